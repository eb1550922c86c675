"""The posterior of a track among listed masts, together with the sites' offsets and drifts.

Motion, levels and ranges each give a Gaussian factor that depends on the track, so the track is
solved for and the factors are fitted again, in turn. A synchronous network differs only in that
its offsets have a narrow prior. The ellipse includes what the offsets' uncertainty adds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.model.excess_path import street_chance
from otdoa_app.positioning.ranges import M_PER_NS
from otdoa_app.positioning.site_clocks import UNKNOWN_DRIFT_PPB
from otdoa_app.positioning.tracking import banded
from otdoa_app.positioning.tracking.effects import UNKNOWN
from otdoa_app.positioning.tracking.journey import means
from otdoa_app.positioning.tracking.level_factors import LevelFactors
from otdoa_app.positioning.tracking.motion import motion_information, steps_with_gaps_s, strides_m
from otdoa_app.positioning.tracking.range_factors import JourneyRanges, RangeFactors

_ROUNDS = 24
#: In a street, so much of a synchronous site's error stays the same along a journey.
_STREET_OFFSET_M = 16.0
#: Sites locked to one frequency drift apart by no more than this, in metres a second.
_LOCKED_DRIFT_M_S = 0.01
#: The rounds in which a synchronous network's offsets, and any network's drifts, are dropped unless
#: they have shown by then.
_SPREAD_ROUND, _DRIFT_ROUND = 5, 10
#: Lasting excess paths pass for offsets of up to so many times a street's own.
_LEAST_SPREAD_STREETS = 6.0
#: An excess path that grows along a street looks like a drift, so there the drifts' variance is
#: taken as this many times larger when they are tested.
_STREET_REPEATS = 8.0
#: Shadowing and excess paths last for about so far, so closer epochs repeat each other.
_LEVELS_LAST_M, _RANGES_LAST_M = 25.0, 12.0
#: An epoch's ranges count for at least this much of a fresh measurement.
_LEAST_WORTH = 0.04
#: Masts of unequal power shift the whole track of the levels, by this share of an epoch's variance.
_LEVEL_BIAS_SHARE = 0.003
#: This share of the variance of an epoch's own ranges stays, however many epochs are averaged.
_LASTING_SHARE = 0.3
#: What the covariance is scaled by in a street, for the errors that last longer than modelled; and
#: what that grows by where the offsets are known, since their uncertainty then covers none of it.
_STREET_INFLATION, _TIED_INFLATION = 2.1, 0.9
#: Learnt offsets absorb what excess paths last, so in a street the track rests on the levels. This
#: share of one epoch's variance from them then stays; with no ranges at all, three times as much.
_UNTIED_SHARE = 0.015
#: Offsets that scatter by this much are as good as unknown.
_UNTIED_M = 100.0
#: Misplaced masts move the whole track, by this share of their sigma.
_MISPLACED_SHARE = 0.35


@dataclass(frozen=True)
class Track:
    #: Shape [epochs, 2], and [epochs, 2, 2].
    points_m: Floats
    covariance: Floats
    #: For each range: measured less predicted, and its chance of being faulty.
    residual_m: Floats
    faulty: Floats
    #: The spread of the sites' drifts; 0 when none showed.
    drift_ppb: float
    #: One sigma of the offsets that sites which passed for synchronous turned out to need, or 0.
    offsets_m: float = 0.0


def smooth_track(
    ranges: JourneyRanges,
    levels: LevelFactors,
    log_prior: Floats,
    time_s: Floats,
    start: tuple[Floats, Floats],
) -> Track:
    """`start` has a rough position and its covariance for each epoch by itself."""
    count, arcs = len(time_s), ranges.arc_count
    unknowns = 2 * count + 2 * arcs + 2
    step_s = steps_with_gaps_s(time_s, start[0])
    points_m, covariance = _first_track(*start, step_s)
    factors = RangeFactors(ranges, log_prior, unknowns) if arcs else None
    free = np.bincount(ranges.arc, ranges.free, arcs) > 0
    street_m = max(_STREET_OFFSET_M * np.mean(list(map(street_chance, log_prior))), 1.0)
    listed_m = np.where(free, UNKNOWN, np.hypot(means(ranges.arc, ranges.listed_sigma_m), street_m))
    offset_m, spread_m = listed_m, UNKNOWN if free.all() else 0.0
    drift_m_s = np.where(free, UNKNOWN_DRIFT_PPB * M_PER_NS, _LOCKED_DRIFT_M_S)
    levels_m2 = np.median(np.trace(levels.alone()[1], axis1=1, axis2=2)) / 2
    bias_m = np.sqrt(_LEVEL_BIAS_SHARE * levels_m2)
    for number in range(_ROUNDS):
        sigmas = np.concatenate([np.full(2 * count, UNKNOWN**2), offset_m, drift_m_s, [bias_m] * 2])
        motion = motion_information(points_m, step_s)
        motion.resize((unknowns, unknowns))
        stride_m = strides_m(points_m, 5)
        worth = np.clip(stride_m / _LEVELS_LAST_M, 1 / count, 1)
        information, pull = _level_terms(levels.about(points_m, covariance), worth, unknowns)
        information += motion + sparse.diags_array(sigmas**-2)
        if factors:
            worth = np.clip(stride_m / _RANGES_LAST_M, max(_LEAST_WORTH, 1 / count), 1)
            more, more_pull = factors.linearised(points_m, worth + (1 - worth) * factors.open)
            information, pull = information + more, pull + more_pull
        posterior = banded.solve(sparse.csr_array(information), pull, count)
        if factors:
            factors.update(posterior)
        points_m = points_m + 0.7 * (posterior.points_m - points_m)
        covariance = posterior.own_covariance + posterior.shared_covariance()
        if not free.all() and number <= _SPREAD_ROUND:
            spread_m = _offset_spread_m(posterior, np.flatnonzero(~free), offset_m[~free])
            if number == _SPREAD_ROUND and spread_m < _LEAST_SPREAD_STREETS * street_m:
                spread_m = 0.0
            offset_m = np.maximum(listed_m, spread_m)
        if factors and free.any() and number == _DRIFT_ROUND:
            repeats = _STREET_REPEATS + (1 - _STREET_REPEATS) * factors.open.mean()
            if not _drifting(posterior, arcs + np.flatnonzero(free), repeats):
                drift_m_s[:] = _LOCKED_DRIFT_M_S
    misplaced = (_MISPLACED_SHARE * levels.place_sigma_m[:, None, None]) ** 2 * np.eye(2)
    if factors is None:
        covariance = _STREET_INFLATION * covariance + 3 * _UNTIED_SHARE * levels_m2 * np.eye(2)
        return Track(points_m, covariance + misplaced, np.zeros(0), np.zeros(0), 0.0)
    # Ranges that fix only a line leave the track's own covariance to bound the other direction.
    own = np.linalg.inv(factors.own_information() + np.linalg.inv(covariance) * _LASTING_SHARE)
    untied = min(spread_m / _UNTIED_M, 1) ** 2
    in_street = _STREET_INFLATION + (1 - untied) * _TIED_INFLATION
    inflation = in_street + (1 - in_street) * factors.open
    covariance = inflation[:, None, None] * covariance + _LASTING_SHARE * own
    unsure_m2 = _UNTIED_SHARE * levels_m2 * untied * (1 - factors.open)
    covariance += unsure_m2[:, None, None] * np.eye(2)
    covariance += misplaced
    drifts_m_s = posterior.constants[arcs : 2 * arcs][drift_m_s > _LOCKED_DRIFT_M_S]
    drift_ppb = float(np.ptp(drifts_m_s)) / M_PER_NS if len(drifts_m_s) else 0.0
    needed_m = 0.0 if free.all() else spread_m
    return Track(
        posterior.points_m, covariance, factors.residual_m, factors.faulty, drift_ppb, needed_m
    )


def _first_track(points_m: Floats, covariance: Floats, step_s: Floats) -> tuple[Floats, Floats]:
    """Smooths rough positions. The motion's weights start from them, so that gaps stay gaps."""
    precision = np.linalg.inv(covariance)
    information = sparse.csr_array(_blocks(precision))
    pull = (precision @ points_m[..., None]).ravel()
    for _ in range(3):
        motion = motion_information(points_m, step_s)
        found = banded.solve(information + motion, pull, len(points_m))
        points_m = found.points_m
    return points_m, found.own_covariance


def _blocks(matrices: Floats) -> sparse.bsr_array:
    """The block diagonal matrix of [epochs, 2, 2]."""
    return sparse.bsr_array((matrices, np.arange(len(matrices)), np.arange(len(matrices) + 1)))


def _level_terms(
    factor: tuple[Floats, Floats], worth: Floats, unknowns: int
) -> tuple[sparse.csr_array, Floats]:
    """The levels see each position plus one bias, which is the last two unknowns."""
    precision, pull = factor
    rows = np.arange(2 * len(worth))
    columns = np.concatenate([rows, unknowns - 2 + rows % 2])
    design = sparse.csr_array(
        (np.ones(len(columns)), (np.tile(rows, 2), columns)), (len(rows), unknowns)
    )
    information = design.T @ _blocks(worth[:, None, None] * precision) @ design
    return information, design.T @ (worth[:, None] * pull).ravel()


def _offset_spread_m(posterior: banded.Gaussian, arcs: Ints, prior_m: Floats) -> float:
    """One sigma of the offsets of sites that are nearly synchronous, from the solution so far.

    This is MacKay's update, sigma^2 = mean(offset^2) / mean(1 - variance / prior^2), with medians
    for the first mean so that one faulty site does not set it.
    """
    offsets_m, root = posterior.constants[arcs], posterior.root[arcs]
    determined = np.mean(1 - np.sum(root**2, axis=1) / prior_m**2)
    scatter_m = 1.48 * np.median(np.abs(offsets_m - np.median(offsets_m)))
    return float(scatter_m / np.sqrt(max(determined, 0.25)))


def _drifting(posterior: banded.Gaussian, drifts: Ints, repeats: float) -> bool:
    """Whether the data favour drifts, by the Savage-Dickey ratio of their density at 0."""
    prior_m_s = UNKNOWN_DRIFT_PPB * M_PER_NS
    root, mean = posterior.root[drifts] / prior_m_s, posterior.constants[drifts] / prior_m_s
    covariance = repeats * (root @ root.T)
    return bool(mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1] > 0)
