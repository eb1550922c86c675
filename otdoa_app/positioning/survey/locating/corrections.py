"""Learns from a journey what has changed since the survey: the gain, and each cell's offset.

Both are what the measurements leave of the map along a rough track. An epoch must not confirm
itself, so each row is corrected only by what was learnt at other places. A receiver that stands
still therefore gets no offsets, and is located by its levels.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.survey.locating.likelihood import Corrected, Likelihood
from otdoa_app.positioning.survey.radio_map import (
    LEVEL,
    LEVEL_NOISE_DB,
    RANGE,
    RANGE_NOISE_M,
    UNSURVEYED,
)
from otdoa_app.positioning.tracking.arcs import Arcs, drifting
from otdoa_app.positioning.tracking.effects import UNKNOWN, Factor, fit_effects, share_beyond_clock
from otdoa_app.positioning.tracking.journey import means, numbered, squares

#: Epochs within a square of this size share the errors of the map and of the track.
_PLACE_M = 60.0
#: What a body, a car's roof or another lane does to all of an epoch's levels, at the least.
_LEAST_COMMON_DB = 2.0
#: With fewer places than this, the gain is left free in each epoch.
_LEAST_PLACES = 4


@dataclass(frozen=True)
class Expected:
    """What the map expects of each row along a track."""

    #: Shape [5, rows], as in `RadioMap.values`. The sigmas include the track's own uncertainty.
    values: Floats
    #: Shape [rows, 2].
    points_m: Floats


def expected_along(likelihood: Likelihood, places: list[Ints], chances: list[Floats]) -> Expected:
    """`places` and `chances` give each epoch's posterior."""
    journey, radio_map = likelihood.journey, likelihood.radio_map
    values, points_m = np.zeros((5, len(journey.pci))), np.zeros((len(journey.pci), 2))
    for epoch, (own, chance) in enumerate(zip(places, chances, strict=True)):
        rows = journey.rows_of(epoch)
        at = radio_map.at(likelihood.cell[rows], own).astype(float)
        points_m[rows] = chance @ radio_map.places.points_m[own]
        for column in (LEVEL, RANGE):
            weight = chance * (at[column + 1] < UNSURVEYED)
            share = weight.sum(axis=1)
            mean = np.sum(weight * at[column], axis=1) / (share + 1e-12)
            spread = (at[column] - mean[:, None]) ** 2 + at[column + 1] ** 2
            sigma = np.sqrt(np.sum(weight * spread, axis=1) / (share + 1e-12))
            values[column : column + 2, rows] = mean, np.where(share > 0.5, sigma, np.nan)
    return Expected(values, points_m)


def corrected_levels(likelihood: Likelihood, expected: Expected, outing: Ints) -> Corrected:
    """Takes out each carrier's gain, and measures how far that wanders from epoch to epoch."""
    journey = likelihood.journey
    excess_db, sigma_db = journey.level_db - expected.values[LEVEL], expected.values[LEVEL + 1]
    rows = np.flatnonzero(np.isfinite(excess_db + sigma_db))
    level_db, variance = journey.level_db.copy(), np.full(len(sigma_db), LEVEL_NOISE_DB**2)
    clock, weight = numbered(journey.clock[rows]), 1 / (sigma_db[rows] ** 2 + LEVEL_NOISE_DB**2)
    gain_db, first = (
        means(clock, excess_db[rows], weight),
        rows[np.unique(clock, return_index=True)[1]],
    )
    gain = numbered(journey.carrier, outing[journey.epoch])
    place = squares(expected.points_m[first], _PLACE_M)
    wander_db = np.zeros(len(first))
    for number in range(int(gain.max(initial=-1)) + 1):
        own = gain[first] == number
        if len(np.unique(place[own])) < _LEAST_PLACES and (own.any() or not len(rows)):
            return Corrected(journey.level_db, variance, UNSURVEYED)
        # Each place has one vote, so that a long stop does not set the gain.
        votes_db = means(numbered(place[own]), gain_db[own])
        middle_db = np.median(votes_db) if own.any() else np.nan
        level_db[gain == number] -= middle_db
        wander_db[own] = gain_db[own] - middle_db
    if not len(rows):
        return Corrected(level_db, variance, UNSURVEYED)
    # 1.48 medians make a sigma. Part of the wander is only the noise of each epoch's own mean.
    wander_db2 = (1.48 * np.median(np.abs(wander_db))) ** 2 - np.median(
        1 / np.bincount(clock, weight)
    )
    return Corrected(level_db, variance, float(np.sqrt(max(wander_db2, _LEAST_COMMON_DB**2))))


def corrected_ranges(likelihood: Likelihood, expected: Expected, arcs: Arcs) -> Corrected | None:
    """Takes out each arc's offset, as the other places on that arc show it.

    None if no range is usable, or if the sites drift: the levels alone then do better.
    """
    journey = likelihood.journey
    noise_m2 = journey.sigma_m**2 + RANGE_NOISE_M**2
    excess_m, map_m = arcs.range_m - expected.values[RANGE], expected.values[RANGE + 1]
    rows = np.flatnonzero(np.isfinite(excess_m + map_m))
    if not len(rows):
        return None
    arc, clock = numbered(arcs.arc[rows]), numbered(journey.clock[rows])
    sigma_m = np.sqrt(noise_m2[rows] + map_m[rows] ** 2)
    if drifting(excess_m[rows], sigma_m, arc, clock, arcs.clock_sigma_m):
        return None
    rough_m = means(arc, excess_m[rows])[arc]
    visit = numbered(arc, squares(expected.points_m[rows], _PLACE_M))
    lasting_m = means(visit, map_m[rows])
    clock_m = arcs.clock_sigma_m
    factors = [Factor(clock, clock_m), Factor(arc, UNKNOWN), Factor(visit, 1.0, lasting_m[visit])]
    effects = fit_effects(excess_m[rows] - rough_m, np.sqrt(noise_m2[rows] + 20.0**2), factors)
    offset_m = excess_m[rows] - rough_m - effects.constants[0][clock]
    weight = np.minimum(effects.trust, 1) / noise_m2[rows]
    weight *= share_beyond_clock(weight, clock, clock_m) + 1e-9
    worth = 1 / (1 / np.bincount(visit, weight) + lasting_m**2)
    shown_m, owner = means(visit, offset_m, weight), arc[np.unique(visit, return_index=True)[1]]
    elsewhere = np.bincount(owner, worth)[owner] - worth + 1e-12
    learnt_m = (np.bincount(owner, worth * shown_m)[owner] - worth * shown_m) / elsewhere
    range_m, variance = np.full((2, len(noise_m2)), np.nan)
    range_m[rows] = arcs.range_m[rows] - rough_m - learnt_m[visit]
    variance[rows] = noise_m2[rows] + 1 / elsewhere[visit]
    range_m[variance > UNKNOWN**2 / 100] = np.nan
    return Corrected(range_m, variance, clock_m)
