"""Which positions the ranges support, which sites are faulty, and whether to believe any of it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.chance import chi_square_fits
from otdoa_app.positioning.integrity.fault_hypotheses import (
    SIGMA_CHI_SQUARE,
    SIGMA_FREEDOM,
    FaultHypotheses,
    fault_hypotheses,
    log_evidence,
    weights_of,
)
from otdoa_app.positioning.ranges import Ranges
from otdoa_app.positioning.solver.ellipse import enclose
from otdoa_app.positioning.solver.least_squares import Fits, evaluate, solve, starts

#: A second position is reported when it has at least this share of the evidence.
RIVAL_SHARE = 0.02
#: Beyond this, a metre of range moves the fix so far that the ellipse no longer describes it.
MAX_HDOP = 50.0
#: An ellipse longer than both this and the network says no more than the PCIs do.
_USELESS_M = 1_000.0
#: Fits further apart than four sigmas are different answers.
_APART = 4.0**2
_TRIES = 4

#: `unsynchronised`: the times differ by more than the distances between the sites. `misfit`: no
#: position explains them. `unconfirmed`: all but one site agree, with too few left to be sure.
#: `geometry`: they fit, but fix no point.
Refusal = Literal["unsynchronised", "misfit", "unconfirmed", "geometry"]


@dataclass(frozen=True)
class Mode:
    """One position, with the evidence of every fault hypothesis that leads there."""

    position_m: Floats
    #: `x' inv(region) x < 1` is the 95% ellipse.
    region: Floats
    hdop: float
    used: Bools
    residual_m: Floats
    log_evidence: float
    #: Whether the used sites pass the chi-square test with their stated sigmas.
    fits: bool

    @property
    def major_m(self) -> float:
        return float(np.sqrt(np.linalg.eigvalsh(self.region)[1]))


@dataclass(frozen=True)
class Solution:
    """The modes, best first. With a refusal they serve only to explain it."""

    modes: tuple[Mode, ...]
    refusal: Refusal | None
    #: Whether a spare site checked the best mode.
    checked: bool = False


def assess(ranges: Ranges) -> Solution:
    """Solve ranges that hold at least two time differences."""
    points_m = starts(ranges)
    faults = fault_hypotheses(ranges, points_m)
    fits = solve(ranges, faults.weights, points_m, _TRIES)
    fault = np.repeat(np.arange(len(faults.used)), _TRIES)
    evidence = np.where(_repeats(fits), -np.inf, log_evidence(ranges, faults, fits, fault))
    modes = tuple(_mode(ranges, faults, fits, fault, part) for part in _split(fits, evidence))
    if not modes:
        return Solution((), _why_no_fit(ranges))
    return Solution(modes, _refusal(ranges, modes), bool(ranges.spare(modes[0].used) > 0))


def _refusal(ranges: Ranges, modes: tuple[Mode, ...]) -> Refusal | None:
    best = modes[0]
    spare = int(ranges.spare(best.used))
    # No error in a list puts a site further out than this: it simply keeps a time of its own.
    plainly_out = np.all(np.abs(best.residual_m[~best.used]) > 2 * ranges.span_m)
    if not (best.fits and plainly_out):
        if not best.used.all() and spare < 2:
            # Among five wrong sites, some four agree too often for that to single one out.
            return "unconfirmed" if best.fits else _why_no_fit(ranges)
        if spare == 0 or best.log_evidence < 0:
            return _why_no_fit(ranges)
    useless_m = max(_USELESS_M, ranges.span_m)
    if all(mode.hdop > MAX_HDOP or mode.major_m > useless_m for mode in modes):
        return "geometry"
    return None


def _why_no_fit(ranges: Ranges) -> Refusal:
    apart_m = np.linalg.norm(ranges.sites_m[:, None] - ranges.sites_m, axis=-1)
    excess_m = np.abs(ranges.range_m[:, None] - ranges.range_m) - apart_m
    shared = ranges.clock[:, None] == ranges.clock
    return "unsynchronised" if np.any(shared & (excess_m > ranges.span_m)) else "misfit"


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


def _split(fits: Fits, evidence: Floats) -> list[Floats]:
    """The evidence of each position that matters, with that of all other fits removed."""
    least = np.logaddexp.reduce(evidence) + np.log(RIVAL_SHARE)
    covariance = fits.covariance()
    parts = []
    while np.logaddexp.reduce(evidence) > least:
        leader = int(evidence.argmax())
        lines = fits.position_m - fits.position_m[leader]
        # A fault hypothesis's fit nearest the leader may lean on either's uncertainty; its others,
        # which are minima of their own, must lie within both.
        length = np.where(np.isfinite(evidence), np.hypot(*lines.T), np.inf).reshape(-1, _TRIES)
        nearest = (length == length.min(axis=1, keepdims=True)).ravel()
        either = _squared(lines, np.linalg.inv(covariance + covariance[leader]))
        both = np.maximum(
            _squared(lines, fits.information), _squared(lines, fits.information[leader, None])
        )
        member = np.where(nearest, either, both) < _APART
        parts.append(np.where(member, evidence, -np.inf))
        evidence = np.where(member, -np.inf, evidence)
    parts.sort(key=lambda part: -np.logaddexp.reduce(part))
    return parts[:1] + [part for part in parts[1:] if np.logaddexp.reduce(part) > least]


def _squared(lines: Floats, information: Floats) -> Floats:
    squared: Floats = (lines[:, None] @ information @ lines[..., None])[:, 0, 0]
    return squared


def _mode(
    ranges: Ranges, faults: FaultHypotheses, fits: Fits, fault: Ints, evidence: Floats
) -> Mode:
    """Average the fits by their evidence, which weighs down a site as far as it is in doubt."""
    total = float(np.logaddexp.reduce(evidence))
    rows = np.flatnonzero(evidence > total - 12)
    share = np.exp(evidence[rows] - total)
    share /= share.sum()
    used_by_fit = faults.used[fault[rows]]
    freedom = SIGMA_FREEDOM + ranges.spare(used_by_fit)
    scale = (SIGMA_CHI_SQUARE + fits.chi_square[rows]) / freedom
    covariance = fits.covariance()[rows] * scale[:, None, None]
    # Weighting by precision too keeps a vague fault hypothesis of small share from dragging the
    # position.
    pull = share / np.trace(covariance, axis1=1, axis2=2) ** 0.5
    position_m = pull @ fits.position_m[rows] / pull.sum()
    lines = fits.position_m[rows] - position_m
    region = enclose(share, covariance + lines[:, :, None] * lines[:, None], freedom)

    same_sites = np.all(used_by_fit[:, None] == used_by_fit, axis=2)
    used = used_by_fit[np.argmax(same_sites @ share)]
    stated_and_even = weights_of(used, np.stack([faults.variance_m2[0], np.ones(len(used))]))
    here = evaluate(ranges, stated_and_even, np.stack([position_m, position_m]))
    return Mode(
        position_m=position_m,
        region=region,
        hdop=float(np.sqrt(np.trace(here.covariance()[1]))),
        used=used,
        residual_m=here.residual_m[0],
        log_evidence=total,
        fits=chi_square_fits(float(here.chi_square[0]), max(int(ranges.spare(used)), 1)),
    )
