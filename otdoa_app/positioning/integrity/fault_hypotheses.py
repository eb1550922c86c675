"""The fault hypotheses of open country, where range errors are Gaussian, and their evidence.

A fault hypothesis says which sites are sound, and gives each of those a variance. Its evidence is
its prior times the likelihood of the ranges, with the position, the clocks and a common scale of
the sigmas integrated out. The likelihood is a ratio, against ranges that have nothing to do with
the list. An excluded site adds a ratio of 1 and costs the prior of a fault, so leaving it out pays
only when it fits the others about 50 times worse than a random range would.
"""

import math
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.model.likelihood import FAULT_PRIOR
from otdoa_app.positioning.ranges import Ranges
from otdoa_app.positioning.solver.least_squares import Fits
from otdoa_app.positioning.solver.posterior import NEAREST_SITE_M, log_position_prior

#: The sigmas are estimates. They are trusted as if they came from this many residuals.
SIGMA_FREEDOM = 14.0
#: The chi-square of those residuals, such that each sigma is still its error's standard deviation.
SIGMA_CHI_SQUARE = SIGMA_FREEDOM - 2

# The priors are judgements. scripts/integrity.py measures the error rates that they lead to.
#: An error of every site's coordinates or timing, in metres, and its prior.
_SITE_ERRORS = ((0.0, 0.9), (15.0, 0.05), (50.0, 0.035), (150.0, 0.015))
_EXCLUDED_VARIANCE = 1e24
_CONSENSUS_SETS = 3


@dataclass(frozen=True)
class FaultHypotheses:
    """One row for each fault hypothesis. The first takes every site at its word."""

    used: Bools
    variance_m2: Floats
    log_prior: Floats

    @property
    def weights(self) -> Floats:
        return weights_of(self.used, self.variance_m2)


def weights_of(used: Bools, variance_m2: Floats) -> Floats:
    """Inverse variances. An excluded site keeps a trace of weight, so no clock is left free."""
    return 1 / np.where(used, variance_m2, _EXCLUDED_VARIANCE)


def fault_hypotheses(ranges: Ranges, points_m: Floats) -> FaultHypotheses:
    """All sites, each one left out, and the sets that agree at one of `points_m` (count, 2).

    Each of these sets of sites comes once for each of `_SITE_ERRORS`, and once more if the sites
    may have drifted since their calibration.
    """
    count = len(ranges)
    stated = ranges.sigma_m**2
    levels = [(stated + error_m**2, prior) for error_m, prior in _SITE_ERRORS]
    spare = int(ranges.spare(np.ones(count, bool)))
    if ranges.doubt_m.any():
        # Drift is as likely as not, and only a spare site can speak against it.
        drifted = np.minimum(ranges.doubt_m, ranges.span_m) ** 2
        levels = [*levels, (stated + drifted, 1.0)] if spare else [(stated + drifted, 1.0)]
    rows = [
        (used, variance, prior * FAULT_PRIOR ** int(np.count_nonzero(~used)))
        for used in _subsets(ranges, points_m)
        for variance, prior in levels
    ]
    used, variance, prior = map(np.array, zip(*rows, strict=True))
    return FaultHypotheses(used, variance, np.log(prior))


def log_evidence(ranges: Ranges, faults: FaultHypotheses, fits: Fits, fault: Ints) -> Floats:
    """For each fit, whose hypothesis is `fault`. Minus infinity out of the sites' reach.

    By Laplace's method, with w = 1 / variance and D = `ranges.spread_m`, the evidence is

        prior x product over sound sites of D sqrt(w / 2 pi)
              / product over clocks of D sqrt(sum of w / 2 pi)
              x P(the receiver is within the fit's covariance) x exp(-chi_square / 2).
    """
    used, weights = faults.used[fault], faults.weights[fault]
    spare = ranges.spare(used)
    reachable = np.where(used, ranges.distances_m(fits.position_m), np.inf).min(1) < NEAREST_SITE_M
    if not spare.any():
        # Both roots of three sites fit exactly, and nothing but their reach may favour one.
        return np.where(reachable, faults.log_prior[fault] - fits.chi_square / 2, -np.inf)
    spread_m = ranges.spread_m
    densities = np.log(weights * spread_m**2 / (2 * np.pi)) / 2
    clocks = np.log(weights @ ranges.clock_matrix * spread_m**2 / (2 * np.pi)) / 2
    total = (
        faults.log_prior[fault]
        + np.sum(densities, axis=1, where=used)
        - np.sum(clocks, axis=1, where=used @ ranges.clock_matrix > 0)
        + _log_position_chance(ranges, fits)
        + _log_misfit(fits.chi_square, spare)
    )
    return np.where(reachable, total, -np.inf)


def _log_position_chance(ranges: Ranges, fits: Fits) -> Floats:
    """The prior's density at each fit, times its Gaussian's area, 2 pi sqrt(det covariance)."""
    area_m2 = 2 * np.pi * np.sqrt(np.abs(np.linalg.det(fits.covariance))) + 1e-12
    chance: Floats = np.log(area_m2) + log_position_prior(ranges, fits.position_m)
    return np.minimum(chance, 0)


def _log_misfit(chi_square: Floats, spare: Ints) -> Floats:
    """What `-chi_square / 2` becomes when the scale of the sigmas is uncertain.

    With an inverse chi-square prior on that scale, it is the log of a multivariate Student's t with
    `SIGMA_FREEDOM` degrees of freedom, in `spare` dimensions.
    """
    half = (SIGMA_FREEDOM + spare) / 2
    gammas = np.array([math.lgamma(value) for value in half]) - math.lgamma(SIGMA_FREEDOM / 2)
    tail = half * np.log1p(chi_square / SIGMA_CHI_SQUARE)
    misfit: Floats = gammas + spare / 2 * math.log(2 / SIGMA_CHI_SQUARE) - tail
    return misfit


def _subsets(ranges: Ranges, points_m: Floats) -> Bools:
    """Every site first; then smaller sets that still have a site to spare."""
    everything = np.ones((1, len(ranges)), bool)
    one_out = ~np.eye(len(ranges), dtype=bool)
    agreeing = _consensus(ranges, points_m)
    smaller = np.unique(np.vstack([one_out, agreeing, agreeing[0] & one_out]), axis=0)
    return np.vstack([everything, smaller[(ranges.spare(smaller) > 0) & ~smaller.all(axis=1)]])


def _consensus(ranges: Ranges, points_m: Floats) -> Bools:
    """The largest sets of sites that agree at some point. They find several faults at once."""
    misfit = ranges.range_m - ranges.distances_m(points_m)
    for own in ranges.clock_matrix.T > 0:
        # The lower median is one of the sites, so it lies among the majority.
        middle = np.sort(misfit[:, own], axis=1)[:, (np.count_nonzero(own) - 1) // 2]
        misfit[:, own] -= middle[:, None]
    # A root of three sites is itself off by a few of their sigmas.
    tolerance_m = 4 * np.hypot(ranges.sigma_m, np.median(ranges.sigma_m)) + 50
    cost = np.minimum((misfit / tolerance_m) ** 2, 1).sum(axis=1)
    agrees = (np.abs(misfit) < tolerance_m)[np.argsort(cost, kind="stable")]
    _, first = np.unique(np.packbits(agrees[:20], axis=1), axis=0, return_index=True)
    sets: Bools = agrees[np.sort(first)[:_CONSENSUS_SETS]]
    return sets
