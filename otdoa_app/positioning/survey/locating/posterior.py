"""Each epoch's position in a surveyed area, alone or along the journey.

The levels give a first track, with the gain free in each epoch. The gain and the cells' offsets
are learnt along it, the arrival times then give a better track, and that is repeated once.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.survey.locating.corrections import (
    corrected_levels,
    corrected_ranges,
    expected_along,
)
from otdoa_app.positioning.survey.locating.likelihood import Likelihood
from otdoa_app.positioning.survey.locating.markov import smooth
from otdoa_app.positioning.tracking.arcs import find_arcs
from otdoa_app.positioning.tracking.journey import numbered
from otdoa_app.positioning.tracking.motion import strides_m

#: A prior of being off the surveyed streets (see `OFF_STREET`) that errs on the safe side.
WARY = 0.02
#: An epoch's position is sought among so many places: the likeliest of itself and of so many
#: neighbours in time to each side, with the log likelihood scaled by `_MARGIN`.
_CANDIDATES, _NEIGHBOURS, _MARGIN = 500, 4, 0.7
#: The last track keeps so many of them, and the rough ones before it so many.
_TRACKED, _ROUGHLY_TRACKED = 200, 110
_ROUNDS = 2
#: The errors of the map last for about this far, so epochs that are closer repeat each other.
_FRESH_M = 25.0
#: What an epoch counts for on a track: at a stop, before the pace is known, and at the most.
_LEAST_WORTH, _FIRST_WORTH, _MOST_WORTH = 0.07, 0.4, 0.75


@dataclass(frozen=True)
class Posteriors:
    """For each epoch, some of the map's places and the chance of each."""

    places: list[Ints]
    chances: list[Floats]


def posteriors(likelihood: Likelihood, outing: Ints) -> tuple[Posteriors, Posteriors]:
    """Those of each epoch alone, and those along the track.

    Every epoch must have heard a surveyed cell. `outing` numbers the epochs' outings.
    """
    journey = likelihood.journey
    channel = numbered(journey.carrier, journey.pci, outing[journey.epoch])
    arcs = find_arcs(journey.range_m, channel, journey.clock)
    epochs = range(journey.epoch_count)
    first = [_likeliest(likelihood, epoch, likelihood.reach(epoch)) for epoch in epochs]
    candidates = [_with_neighbours(first, epoch, _CANDIDATES) for epoch in epochs]
    nats = [likelihood(epoch, own) for epoch, own in enumerate(candidates)]
    worth = np.full(len(epochs), _FIRST_WORTH)
    for _ in range(_ROUNDS):
        track = _tracked(likelihood, candidates, nats, worth, _ROUGHLY_TRACKED)
        expected = expected_along(likelihood, track.places, track.chances)
        likelihood.levels = corrected_levels(likelihood, expected, outing)
        likelihood.ranges = corrected_ranges(likelihood, expected, arcs)
        nats = [likelihood(epoch, own) for epoch, own in enumerate(candidates)]
        worth = _worth(likelihood, track)
    prior = likelihood.radio_map.places.prior()
    alone = [_chances(prior[own], each) for own, each in zip(candidates, nats, strict=True)]
    return Posteriors(candidates, alone), _tracked(likelihood, candidates, nats, worth, _TRACKED)


def _chances(prior: Floats, nats: Floats) -> Floats:
    weight = prior * np.exp(nats - nats.max())
    chance: Floats = weight / weight.sum()
    return chance


def _likeliest(likelihood: Likelihood, epoch: int, places: Ints) -> tuple[Ints, Floats]:
    """The best of `places`, and their votes. The likelihood is flattened, to leave a margin."""
    prior = likelihood.radio_map.places[places].prior(WARY)
    votes = _chances(prior, _MARGIN * likelihood(epoch, places))
    best = np.argsort(-votes)[:_CANDIDATES]
    return places[best], votes[best]


def _with_neighbours(likeliest: list[tuple[Ints, Floats]], epoch: int, most: int) -> Ints:
    near = range(max(epoch - _NEIGHBOURS, 0), min(epoch + _NEIGHBOURS + 1, len(likeliest)))
    places, number = np.unique(np.concatenate([likeliest[n][0] for n in near]), return_inverse=True)
    votes = np.concatenate([likeliest[n][1] / (1 + abs(n - epoch)) for n in near])
    return np.sort(places[np.argsort(-np.bincount(number, votes))[:most]])


def _tracked(
    likelihood: Likelihood, candidates: list[Ints], nats: list[Floats], worth: Floats, most: int
) -> Posteriors:
    """A step costs the product of two epochs' places, so each keeps only its better ones."""
    all_places, kept, likelihoods = likelihood.radio_map.places, [], []
    for own, each, share in zip(candidates, nats, worth, strict=True):
        weight = np.exp(share * (each - each.max()))
        best = np.argsort(-weight * all_places[own].attraction() * all_places.side_m[own])
        kept.append(own[best[:most]])
        likelihoods.append(weight[best[:most]])
    places = [all_places[own] for own in kept]
    return Posteriors(kept, smooth(places, likelihoods, likelihood.journey.time_s))


def _worth(likelihood: Likelihood, track: Posteriors) -> Floats:
    """How much of a fresh measurement each epoch is, from the pace of an earlier track."""
    all_m = likelihood.radio_map.places.points_m
    points_m = np.array(
        [c @ all_m[own] for own, c in zip(track.places, track.chances, strict=True)]
    )
    least = max(_LEAST_WORTH, 1 / len(points_m))
    worth: Floats = np.clip(strides_m(points_m) / _FRESH_M, least, 1) * _MOST_WORTH
    return worth
