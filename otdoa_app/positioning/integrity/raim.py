"""Receiver autonomous integrity monitoring (RAIM): finding and excluding a faulty site.

Three sites fix a position and the receiver's clock. Each further site is *spare*: its range can be
checked against the others. A site is *faulty* when its timing or its listed place is wrong, so that
its range has nothing to do with theirs. `assess` goes in four steps.

1. It lists the explanations of the ranges. In open country these are the least-squares fits with
   all sites, without each one in turn, and without those outside a *consensus*, the largest group
   that agrees with the position of some three sites (`fault_hypotheses`).
   Between buildings there is one posterior for each kind of obstruction (`solver.posterior`), which
   gives each site a chance of being faulty. A street makes a range late but never early, so there
   a site is faulty when it is early, or later than the street explains.
2. It gives each explanation its evidence: its prior, times the likelihood of the ranges and of the
   received signal levels. Each excluded site costs the prior of a fault, 2%. Evidence is measured
   against a *wrong list*: one whose masts stand at places unrelated to the ranges.
3. It joins the explanations that lead to one place into a `Mode` of the posterior, whose ellipse
   holds 95% of their mixture. `_mode` uses the set of sites with the most evidence, and excludes
   the rest.
4. It refuses the result if an exclusion leaves fewer than two spare sites to confirm it; one
   suffices for a site that is off by over twice the network's width. It also refuses if the used
   sites fail a chi-square test and a wrong list explains them about as well, or if their geometry
   fixes no point.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from otdoa_app.arrays import Bools, Floats
from otdoa_app.positioning.chi_square import chi_square_fits
from otdoa_app.positioning.integrity.explanations import Explanations, explanations
from otdoa_app.positioning.integrity.fault_hypotheses import weights_of
from otdoa_app.positioning.model.epoch import EpochModel
from otdoa_app.positioning.model.excess_path import (
    OBSTRUCTIONS,
    OPEN,
    STREETS,
    Obstruction,
    street_chance,
)
from otdoa_app.positioning.ranges import Ranges
from otdoa_app.positioning.solver.ellipse import enclose
from otdoa_app.positioning.solver.least_squares import evaluate

#: A second position is reported when it has at least this share of the evidence.
RIVAL_SHARE = 0.02
#: Beyond this, a metre of range moves the fix so far that the ellipse no longer describes it.
MAX_HDOP = 50.0
#: An ellipse longer than both this and the network says no more than the PCIs do.
_USELESS_M = 1_000.0
#: Where the masts' listed coordinates are uncertain, an ellipse of up to this many of their sigmas
#: is still a fix, as long as it is under twice the network's width.
_ROUGH_SIGMAS = 20.0
#: Fits further apart than four sigmas are different answers.
_APART = 4.0**2
#: With this share of the evidence, a summed posterior takes in all the narrow fits that it covers.
_BROAD_SHARE = 0.1
#: Late paths fit a wrong list nearly as well as the right one. A fix in a street needs the first
#: log evidence when nothing else suggests a street, falling to the second when everything does.
_LEAST_IN_STREETS = (0.5, -3.0)
#: It also needs this share of what the sectors' directions should add. scripts/integrity.py
#: measures what these three refuse, of right lists and of wrong ones.
_DIRECTION_SHARE = 0.25
#: Three sites in a street have no evidence to offer, but a log under this contradicts them.
_LEAST_UNCHECKED = -5.0
#: A place counts as built up when its prior for open country is under this.
_OPEN_PRIOR = 0.85

#: `unsynchronised`: the times differ by more than the distances between the sites. `misfit`: no
#: position explains them. `unconfirmed`: all but one site agree, with too few left to be sure.
#: `geometry`: they fit, but fix no point.
Refusal = Literal["unsynchronised", "misfit", "unconfirmed", "geometry"]


@dataclass(frozen=True)
class Mode:
    """One position, with the evidence of every explanation that leads there."""

    position_m: Floats
    #: `x' inv(region) x < 1` is the 95% ellipse.
    region: Floats
    hdop: float
    used: Bools
    residual_m: Floats
    log_evidence: float
    #: Whether the used sites pass the chi-square test with their stated sigmas.
    fits: bool
    #: The likeliest kind of place.
    obstruction: Obstruction
    #: Whether the signals or the masts' spacing speak of buildings.
    built_up: bool
    #: Whether late paths then explain why the ranges disagree, so that the list is not to blame.
    obstructed: bool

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


def assess(ranges: Ranges, model: EpochModel) -> Solution:
    """Solve ranges that hold at least two time differences. `model` adds the levels and priors."""
    found = explanations(ranges, model)
    modes = tuple(_mode(ranges, model, found, part) for part in _split(found))
    if not modes:
        return Solution((), _why_no_fit(ranges))
    return Solution(modes, _refusal(ranges, model, modes), bool(ranges.spare(modes[0].used) > 0))


def _refusal(ranges: Ranges, model: EpochModel, modes: tuple[Mode, ...]) -> Refusal | None:
    """Step 4. The chi-square test suffices, unless a site was excluded for a small error."""
    best = modes[0]
    spare, excluded = int(ranges.spare(best.used)), not best.used.all()
    if excluded and spare < 1:
        return _why_no_fit(ranges)
    # No error in a list puts a site further out than this: it simply keeps a time of its own.
    plainly_out = np.all(np.abs(best.residual_m[~best.used]) > 2 * ranges.span_m)
    if excluded and not plainly_out and spare < 2:
        # Among five wrong sites, some four agree too often for that to single one out.
        return "unconfirmed" if best.fits or best.obstructed else _why_no_fit(ranges)
    if not (best.fits and plainly_out) and best.log_evidence < _least_log_evidence(
        model, best, spare
    ):
        return _why_no_fit(ranges)
    if ranges.place_sigma_m > 1.5 * ranges.span_m:
        return "geometry"
    rough_m = min(_ROUGH_SIGMAS * ranges.place_sigma_m, 2 * ranges.span_m)
    useless_m = max(_USELESS_M, ranges.span_m, rough_m)
    if all((m.hdop > MAX_HDOP and not m.obstructed) or m.major_m > useless_m for m in modes):
        return "geometry"
    return None


def _least_log_evidence(model: EpochModel, best: Mode, spare: int) -> float:
    """What ranges that fail the chi-square test must show, to be believed.

    It is a log evidence: 0 in open country, and in a street `_LEAST_IN_STREETS` at the chance of a
    street, plus a share of the nats that the sectors' directions give a right list.
    """
    if not spare:
        return _LEAST_UNCHECKED if best.obstructed else np.inf
    # Away from towns, masts differ too much in power and height for levels to refuse a place.
    excused = min(float(model.log_levels(best.position_m[None])[0]), 0.0)
    if best.obstruction not in STREETS:
        return excused
    street = street_chance(model.log_prior)
    direction_nats = model.level_weight * sum(one.direction_nats for one in model.levels)
    least = float(np.interp(street, (0, 1), _LEAST_IN_STREETS)) + _DIRECTION_SHARE * direction_nats
    return least if direction_nats > 1 else least + (1 - street) * excused


def _why_no_fit(ranges: Ranges) -> Refusal:
    apart_m = np.linalg.norm(ranges.sites_m[:, None] - ranges.sites_m, axis=-1)
    excess_m = np.abs(ranges.range_m[:, None] - ranges.range_m) - apart_m
    shared = ranges.clock[:, None] == ranges.clock
    return "unsynchronised" if np.any(shared & (excess_m > ranges.span_m)) else "misfit"


def _split(found: Explanations) -> list[Floats]:
    """Step 3: for each position that matters, the log evidence, at minus infinity outside it.

    The explanation with the most evidence gathers those within four sigmas of it, and this is
    repeated with the rest until under `RIVAL_SHARE` is left. Each result has shape (explanations,).
    """
    evidence = found.log_evidence
    total = np.logaddexp.reduce(evidence)
    least = total + np.log(RIVAL_SHARE)
    parts = []
    while np.logaddexp.reduce(evidence) > least:
        summed = np.where(found.summed, evidence, -np.inf)
        broad = np.logaddexp.reduce(summed) > total + np.log(_BROAD_SHARE)
        leader = int((summed if broad else evidence).argmax())
        lines = found.position_m - found.position_m[leader]
        member = _squared(lines, found.covariance + found.covariance[leader]) < _APART
        if broad:
            member |= found.summed
        else:
            # A hypothesis's fit nearest the leader may lean on either's uncertainty. Its other
            # fits are minima of their own, and must lie within both.
            length = np.where(np.isfinite(evidence), np.hypot(*lines.T), np.inf)
            shortest = np.full(found.hypothesis.max() + 1, np.inf)
            np.minimum.at(shortest, found.hypothesis, length)
            both = np.maximum(
                _squared(lines, found.covariance), _squared(lines, found.covariance[leader, None])
            )
            member = np.where(length == shortest[found.hypothesis], member, both < _APART)
            # A summed posterior of small share covers every peak, and is no position of its own.
            member |= found.summed
        parts.append(np.where(member, evidence, -np.inf))
        evidence = np.where(member, -np.inf, evidence)
    parts.sort(key=lambda part: -np.logaddexp.reduce(part))
    return parts[:1] + [part for part in parts[1:] if np.logaddexp.reduce(part) > least]


def _squared(lines: Floats, covariance: Floats) -> Floats:
    """The squared Mahalanobis length of each line."""
    squared: Floats = (lines[:, None] @ np.linalg.inv(covariance) @ lines[..., None])[:, 0, 0]
    return squared


def _mode(ranges: Ranges, model: EpochModel, found: Explanations, evidence: Floats) -> Mode:
    """Step 3: one position from its explanations' log `evidence`, and the sites that it excludes.

    With p_i the explanations' shares of the evidence, the position x is their mean weighted by
    p_i / sigma_i, and the ellipse holds 95% of the mixture with covariances
    C_i + (x_i - x)(x_i - x)'. A doubtful site so counts as far as it is believed.
    """
    total = float(np.logaddexp.reduce(evidence))
    rows = np.flatnonzero(evidence > total - 12)
    share = np.exp(evidence[rows] - total)
    share /= share.sum()
    covariance = found.covariance[rows] * found.scale[rows, None, None]
    # Weighting by precision too keeps a vague explanation of small share from dragging the mean.
    pull = share / np.trace(covariance, axis1=1, axis2=2) ** 0.5
    position_m = pull @ found.position_m[rows] / pull.sum()
    lines = found.position_m[rows] - position_m
    if ranges.place_sigma_m > ranges.span_m / 4:
        # The prior then sets the ellipse, and is centred on the mean of places that are rough.
        covariance = covariance + np.eye(2) * ranges.place_sigma_m**2 / len(ranges)
    region = enclose(share, covariance + lines[:, :, None] * lines[:, None], found.freedom[rows])

    # The exclusion: the set of sites with the most evidence is used, and the rest are not.
    used_by_row = found.used[rows]
    used = used_by_row[np.argmax(np.all(used_by_row[:, None] == used_by_row, axis=2) @ share)]
    stated_and_even = weights_of(used, np.stack([ranges.sigma_m**2, np.ones(len(used))]))
    here = evaluate(ranges, stated_and_even, np.stack([position_m, position_m]))
    kinds = np.bincount(found.obstruction[rows], share)
    obstruction = OPEN if kinds[0] >= 0.5 else OBSTRUCTIONS[1 + int(kinds[1:].argmax())]
    residual_m = here.residual_m[0]
    if obstruction is not OPEN:
        residual_m = _from_earliest(ranges, residual_m, used)
    built_up = bool(model.log_prior[0] < np.log(_OPEN_PRIOR))
    return Mode(
        position_m=position_m,
        region=region,
        hdop=float(np.sqrt(np.trace(here.covariance[1]))),
        used=used,
        residual_m=residual_m,
        log_evidence=total,
        fits=chi_square_fits(float(here.chi_square[0]), max(int(ranges.spare(used)), 1)),
        obstruction=obstruction,
        built_up=built_up,
        obstructed=built_up and kinds[0] < 1 - _BROAD_SHARE,
    )


def _from_earliest(ranges: Ranges, residual_m: Floats, used: Bools) -> Floats:
    """The residuals as excess paths: each clock is set by its earliest sound site."""
    sound = (ranges.clock_matrix.T > 0) & used
    earliest = np.where(sound, residual_m + ranges.sigma_m, np.inf).argmin(axis=1)
    return residual_m - np.where(sound.any(axis=1), residual_m[earliest], 0)[ranges.clock]
