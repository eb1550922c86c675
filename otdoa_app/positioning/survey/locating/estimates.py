"""From each epoch's posterior over the map's places to a point and its covariance.

The point assumes that the receiver is most likely on a surveyed street. The covariance is wary of
that, since a street next to it can sound much the same. The constants were set on Oslo and Rome,
whole and with stretches of a survey left out; docs/survey.md has the share inside the ellipses.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from otdoa_app.arrays import Floats
from otdoa_app.positioning.survey.locating.posterior import WARY, Posteriors
from otdoa_app.positioning.survey.radio_map import Places

#: What the survey's own positions are off by, through GNSS errors and a lag behind the receiver.
_SURVEY_SIGMA_M = 20.0
#: The share of an epoch's wary spread that its own ellipse gets.
_ALONE_SHARE = 0.7
#: A track's ellipse gets these shares of the track's spread and of the wary one. The map's errors
#: last for many epochs, so the second does not average out; it is a mean over so many epochs.
_TRACK_SHARE, _LASTING_SHARE, _LASTING_EPOCHS = 0.5, 0.07, 9
#: Off the streets the map is only the masts' model, whose errors are the same from epoch to epoch.
#: There the wary spread gets this further share, and the sigma this share of the way to a street.
_OFF_STREET_SHARE, _SIGMA_PER_M = 0.4, 0.25


def estimates(
    places: Places, alone: Posteriors, tracked: Posteriors | None
) -> list[tuple[Floats, Floats, float]]:
    """Each epoch's point [2], its covariance [2, 2] and its distance from the streets."""
    best = tracked or alone
    points_m, spreads, street_m, wary, off_street = [], [], [], [], []
    for epoch, (own, chance) in enumerate(zip(best.places, best.chances, strict=True)):
        here, around = places[own], places[alone.places[epoch]]
        points_m.append(_median_point_m(here, chance))
        spreads.append(_spread_m2(here, chance, points_m[-1]))
        street_m.append(float(chance @ here.street_m))
        weight = alone.chances[epoch] * around.prior(WARY) / around.prior()
        weight /= weight.sum()
        wary.append(_spread_m2(around, weight, points_m[-1]))
        off = WARY * around.side_m**2 / around.prior(WARY)
        off_street.append((weight @ off, weight @ around.street_m))
    off, away_m = uniform_filter1d(np.array(off_street), _LASTING_EPOCHS, axis=0).T[..., None, None]
    covariance = (_ALONE_SHARE + _OFF_STREET_SHARE * off) * np.array(wary)
    if tracked:
        lasting = uniform_filter1d(np.array(wary), _LASTING_EPOCHS, axis=0)
        # A short journey is little better than its epochs.
        share = max(_LASTING_SHARE, _ALONE_SHARE / np.sqrt(len(wary))) + _OFF_STREET_SHARE * off
        covariance = _TRACK_SHARE * np.array(spreads) + share * lasting
    covariance += (_SURVEY_SIGMA_M**2 + (_SIGMA_PER_M * away_m) ** 2) * np.eye(2)
    return list(zip(points_m, covariance, street_m, strict=True))


def _median_point_m(places: Places, chance: Floats) -> Floats:
    """The point [2] with the least expected distance, by Weiszfeld's iteration.

    Unlike the mean, it stays with the likelier of two places. Within 20 m it is the mean.
    """
    point_m: Floats = chance @ places.points_m
    for _ in range(8):
        weight = chance / np.sqrt(np.sum((places.points_m - point_m) ** 2, axis=1) + 20.0**2)
        point_m = weight @ places.points_m / weight.sum()
    return point_m


def _spread_m2(places: Places, chance: Floats, about_m: Floats) -> Floats:
    """The second moments [2, 2] of a position about a point, the squares' own size included."""
    apart_m = places.points_m - about_m
    moments: Floats = (apart_m.T * chance) @ apart_m + np.eye(2) * (chance @ places.side_m**2) / 12
    return moments
