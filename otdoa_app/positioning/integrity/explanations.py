"""Every explanation of an epoch's ranges, as a Gaussian about a position and its evidence."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.integrity.fault_hypotheses import (
    SIGMA_CHI_SQUARE,
    SIGMA_FREEDOM,
    fault_hypotheses,
    log_evidence,
    weights_of,
)
from otdoa_app.positioning.model.epoch import EpochModel
from otdoa_app.positioning.model.excess_path import OBSTRUCTIONS, SUBURB
from otdoa_app.positioning.ranges import Ranges
from otdoa_app.positioning.solver.least_squares import Fits, evaluate, solve, starts
from otdoa_app.positioning.solver.posterior import integrate

#: The starting points of each fault hypothesis, and so the most minima that it can have.
_TRIES = 4
#: Sigmas over this share of the network's span bend the ranges' hyperbolas within the ellipse, so
#: that a least-squares fit no longer describes the posterior.
_ROUGH_SHARE = 0.04
#: Levels put the two roots of three sites in order, with at most these odds, which drop neither.
_ROOT_LOG_ODDS = math.log(10)
#: A summed posterior's ellipse is as uncertain as a sigma from this many residuals.
_SUMMED_FREEDOM = 30.0
_PEAKS = 2


@dataclass(frozen=True)
class Explanations:
    """One row for each explanation."""

    #: Shape (rows, 2).
    position_m: Floats
    #: Shape (rows, 2, 2), from the sigmas as stated. The residuals multiply it by `scale`, which
    #: is known with `freedom` degrees of freedom.
    covariance: Floats
    scale: Floats
    freedom: Floats
    log_evidence: Floats
    #: Shape (rows, sites): the sites that it takes as sound.
    used: Bools
    #: Its place in `OBSTRUCTIONS`.
    obstruction: Ints
    #: Equal for the minima of one fault hypothesis.
    hypothesis: Ints
    #: Whether it is a posterior summed over points, and not a least-squares fit.
    summed: Bools


def explanations(ranges: Ranges, model: EpochModel) -> Explanations:
    """The least-squares fits of open country, then a posterior for each other kind of place."""
    fitted = _fitted(ranges, model)
    checked = ranges.spare(np.ones(len(ranges), bool)) > 0
    if not checked:
        # With no spare site, nothing can show that the sites have not drifted.
        drift_m = np.minimum(ranges.doubt_m, ranges.span_m)
        ranges = replace(ranges, sigma_m=np.hypot(ranges.sigma_m, drift_m))
    if np.median(ranges.sigma_m) > _ROUGH_SHARE * ranges.span_m:
        return _summed(ranges, model, fitted, first=0)
    summed = _summed(ranges, model, fitted, first=1)
    names = [field.name for field in fields(Explanations)]
    return Explanations(*(np.concatenate([vars(fitted)[n], vars(summed)[n]]) for n in names))


def _fitted(ranges: Ranges, model: EpochModel) -> Explanations:
    points_m = starts(ranges)
    faults = fault_hypotheses(ranges, points_m)
    fits = solve(ranges, faults.weights, points_m, _TRIES)
    hypothesis = np.repeat(np.arange(len(faults.used)), _TRIES)
    evidence = np.where(_repeats(fits), -np.inf, log_evidence(ranges, faults, fits, hypothesis))
    used = faults.used[hypothesis]
    spare = ranges.spare(used)
    log_levels = model.log_levels(fits.position_m)
    if not spare.any():
        log_levels = np.maximum(log_levels, log_levels.max() - _ROOT_LOG_ODDS)
    return Explanations(
        position_m=fits.position_m,
        covariance=fits.covariance,
        scale=(SIGMA_CHI_SQUARE + fits.chi_square) / (SIGMA_FREEDOM + spare),
        freedom=SIGMA_FREEDOM + spare,
        log_evidence=evidence + log_levels + model.log_prior[0],
        used=used,
        obstruction=np.zeros(len(used), int),
        hypothesis=hypothesis,
        summed=np.zeros(len(used), bool),
    )


def _summed(ranges: Ranges, model: EpochModel, fitted: Explanations, first: int) -> Explanations:
    """The posteriors of `OBSTRUCTIONS[first:]`."""
    peaks = _peaks(fitted, ranges.span_m / 20)
    weights = weights_of(fitted.used[peaks], ranges.sigma_m**2 + SUBURB.mean_excess_m**2)
    around = evaluate(ranges, weights, fitted.position_m[peaks])
    covariance = np.linalg.inv(around.information + np.eye(2) / ranges.spread_m**2)
    found = integrate(model, ranges, OBSTRUCTIONS[first:], around.position_m, covariance)
    # As many sites are excluded as are expected to be faulty, even if it is unsure which they are.
    rank = np.argsort(np.argsort(-found.faulty, axis=1), axis=1)
    kinds = np.arange(first, len(OBSTRUCTIONS))
    return Explanations(
        position_m=found.position_m,
        covariance=found.covariance,
        scale=np.ones(len(kinds)),
        freedom=np.full(len(kinds), _SUMMED_FREEDOM),
        log_evidence=found.log_evidence + model.log_prior[first:],
        used=rank >= np.rint(found.faulty.sum(axis=1, keepdims=True) - 0.02 * len(ranges)),
        obstruction=kinds,
        hypothesis=fitted.hypothesis.max() + 1 + kinds,
        summed=np.ones(len(kinds), bool),
    )


def _peaks(fitted: Explanations, apart_m: float) -> list[int]:
    """The rows of the best few fits that lie apart."""
    evidence, peaks = fitted.log_evidence, list[int]()
    while len(peaks) < _PEAKS and (not peaks or np.isfinite(evidence).any()):
        peaks.append(int(evidence.argmax()))
        away_m = np.hypot(*(fitted.position_m - fitted.position_m[peaks[-1]]).T)
        evidence = np.where(away_m <= apart_m, -np.inf, evidence)
    return peaks


def _repeats(fits: Fits) -> Bools:
    """Marks each try that ended where a better try of the same fault hypothesis did."""
    position_m = fits.position_m.reshape(-1, _TRIES, 2)
    lines = position_m[:, :, None] - position_m[:, None]
    information = fits.information.reshape(-1, _TRIES, 2, 2)
    close = np.einsum("mabi,mbij,mabj->mab", lines, information, lines) < 1
    close &= close.transpose(0, 2, 1)
    rank = fits.chi_square.reshape(-1, _TRIES).argsort(axis=1, kind="stable").argsort(axis=1)
    repeated: Bools = np.any(close & (rank[:, None] < rank[:, :, None]), axis=2).ravel()
    return repeated
