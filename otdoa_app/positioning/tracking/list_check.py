"""Whether a journey's levels bear out the listed places of its masts.

Where the sites' offsets are learnt, almost any list fits the arrival times, so only the levels can
check it. A list's score is the mean, over some epochs, of the log likelihood of their levels at a
place that is unknown. It is held against the same masts in each other's places, which is a
permutation test, and against the list without each mast in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.model.epoch import EpochModel
from otdoa_app.positioning.model.levels import Levels
from otdoa_app.positioning.tracking.level_factors import unit_grid

_EPOCHS, _SIDE, _SHUFFLES = 16, 15, 24
#: A list is confirmed when no more than so many shuffled ones score as well. It is contradicted
#: when more than that score better by so many nats an epoch.
_MOST_RIVALS, _CONTRADICTED_NATS = 2, 1.0
#: A mast is out of place when it costs so many nats in each epoch that hears it, and at least so
#: many epochs do. In the traced cities, Oslo and Rome, no mast of a right list costs over 0.3.
_MISPLACED_NATS, _LEAST_EPOCHS = 0.6, 5


@dataclass(frozen=True)
class ListCheck:
    confirmed: bool
    contradicted: bool
    #: East and north of the mast that contradicts the others, if one does.
    misplaced_m: Floats | None


def check_list(models: Sequence[EpochModel], middle_m: Floats, reach_m: Floats) -> ListCheck:
    """The receiver is sought within `reach_m` [epochs] of `middle_m` [epochs, 2]."""
    unit = unit_grid(_SIDE)
    picked = range(0, len(models), -(-len(models) // _EPOCHS))
    heard = [(one, middle_m[n] + reach_m[n] * unit) for n in picked for one in models[n].levels]
    if not heard:
        return ListCheck(False, False, None)
    places_m, mast = np.unique(
        np.rint(np.vstack([one.masts_m[:, :2] for one, _ in heard])), axis=0, return_inverse=True
    )
    masts = np.split(mast, np.cumsum([len(one.masts_m) for one, _ in heard])[:-1])
    keys = np.random.default_rng(0).random((_SHUFFLES, len(places_m)))
    lead, worth, count = np.zeros(_SHUFFLES), *np.zeros((2, len(places_m)))
    for (levels, points_m), own in zip(heard, masts, strict=True):
        score = _score(levels, points_m)
        for number, key in enumerate(keys):
            shuffled_m = levels.masts_m[np.argsort(key[own])]
            lead[number] += score - _score(replace(levels, masts_m=shuffled_m), points_m)
        for left_out, number in enumerate(own if len(own) > 3 else ()):
            others = _only(levels, np.delete(np.arange(len(own)), left_out))
            worth[number] += score - _score(others, points_m)
            count[number] += 1
    worth = np.where(count >= _LEAST_EPOCHS, worth / np.maximum(count, 1), 0.0)
    misplaced_m = places_m[worth.argmin()] if worth.min() < -_MISPLACED_NATS else None
    margin = float(np.sort(lead)[_MOST_RIVALS]) / len(heard)
    return ListCheck(margin > 0, margin < -_CONTRADICTED_NATS, misplaced_m)


def _score(levels: Levels, points_m: Floats) -> float:
    return float(np.logaddexp.reduce(levels.log_likelihood(points_m)))


def _only(levels: Levels, masts: Ints) -> Levels:
    arrays = ("masts_m", "place_sigma_m", "bearing_odds", "level_db", "variance_db2")
    return Levels(*(getattr(levels, name)[masts] for name in arrays))
