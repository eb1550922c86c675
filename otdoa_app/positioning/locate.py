"""From what was heard at one spot to a fix, or to the reason why there is none.

Each likely association of the arrivals with the cell list is solved and judged. The positions of
those that pass are ranked by their evidence; one is a fix, and several are ambiguous.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Observation
from otdoa_app.positioning.association.identity import hint_limit_m
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import (
    Timed,
    alternatives,
    leading,
    with_shared_identities,
)
from otdoa_app.positioning.calibration.reference import (
    clock_error_s,
    moves_untimed,
    reference_site_clocks,
)
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.integrity import messages
from otdoa_app.positioning.integrity.hypothesis import (
    AssociationHypothesis,
    Place,
    Search,
    judge_hypothesis,
)
from otdoa_app.positioning.integrity.raim import RIVAL_SHARE
from otdoa_app.positioning.integrity.usage import cell_uses, site_uses
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, Fix, Reference
from otdoa_app.stopwatch import Stopwatch

#: The most that a hint can outweigh: a thousand to one.
_HINT_LOG_ODDS = math.log(1_000)
#: Each costs a solution, so this many take about two seconds.
_MOST_UNTIMED = 100
_UNPAIRED = (
    "the sites drifted between the reference's captures, and with no times stored nothing tells "
    "which of them was made with this one; give only that one as --reference"
)

_Choice = tuple[Place, AssociationHypothesis]
#: A fix, and the verdict for the log.
_Outcome = tuple[Fix, str]


def locate(
    observations: Sequence[Observation],
    index: CellIndex,
    *,
    height_m: float = RECEIVER_HEIGHT_M,
    near: Position | None = None,
    reference: Reference | None = None,
) -> Fix:
    """One fix from observations of one spot: several captures, or the carriers of one epoch."""
    stopwatch = Stopwatch(__name__)
    fix, verdict = _paired(
        partial(_locate, observations, index, height_m, near), observations, index, reference
    )
    if reference and (unpaired := _unpaired(fix, reference, observations, index)):
        fix, verdict = unpaired, f"{unpaired.status} (the reference's time is wrong)"
    stopwatch.log("solver", verdict)
    return fix


def _paired(
    solve: Callable[[Reference | None], _Outcome],
    observations: Sequence[Observation],
    index: CellIndex,
    reference: Reference | None,
) -> _Outcome:
    """Solves with the reference as a whole, or with the one of its captures that fits."""
    if not reference or not observations or not moves_untimed(reference, observations[0], index):
        return solve(reference)
    # Only the residuals can tell which reference capture was made at the same moment, and it takes
    # two spare sites for the best of many to be more than luck.
    outcomes = [
        solve(Reference((known_place,))) for known_place in reference.known_places[:_MOST_UNTIMED]
    ]
    fixes = [fix for fix, _ in outcomes]
    good = [
        (fix.candidates[0].ellipse95.major_m, number)
        for number, fix in enumerate(fixes)
        if fix.status == "fix" and len(fix.sites) == sum(site.used for site in fix.sites) >= 5
    ]
    if not good:
        return _withdrawn(fixes[0], _UNPAIRED), "no fix (unpaired reference)"
    number = min(good)[1]
    name = reference.known_places[number].observation.name
    note = f"with no times to go by, {name} was taken as the reference, since it fits best"
    return replace(fixes[number], warnings=(*fixes[number].warnings, note)), outcomes[number][1]


def _unpaired(
    fix: Fix, reference: Reference, observations: Sequence[Observation], index: CellIndex
) -> Fix | None:
    """What becomes of a fix if the SFNs show that the two computers' clocks disagree.

    The reference's offsets are then of another time. That is harmless if the sites keep a common
    time, and a spare site shows whether they have drifted. Otherwise nothing does.
    """
    for observation in observations:
        if (error_s := clock_error_s(reference, observation)) is not None:
            text = messages.clock_error(error_s)
            harmless = fix.checked or reference_site_clocks(reference, observation, index).aligned
            if fix.status != "no_fix" and harmless:
                return replace(fix, warnings=(*fix.warnings, text))
            return _withdrawn(fix, text)
    return None


def _withdrawn(fix: Fix, reason: str) -> Fix:
    cells = (replace(c, used=False, reason="no fix", site=None, residual_m=None) for c in fix.cells)
    return Fix("no_fix", reason, cells=tuple(cells))


def _locate(
    observations: Sequence[Observation],
    index: CellIndex,
    height_m: float,
    near: Position | None,
    reference: Reference | None,
) -> _Outcome:
    timed = [
        (one, reference_site_clocks(reference, one, index) if reference else index.site_clocks)
        for one in with_shared_identities(observations)
        if one.arrivals
    ]
    if not timed:
        return Fix("no_fix", "no cell was heard"), "no fix (no cell)"
    near_m = earth_centred(near.lat_deg, near.lon_deg) if near else None
    hypotheses = _hypotheses(timed, index, height_m, near_m)
    choices = _distinct([(p, one) for one in hypotheses if not one.failure for p in one.places])
    kept = _likely(_by_hint(choices, near_m))
    if not kept:
        hypothesis = hypotheses[0]
        reason = messages.refusal(hypothesis, index, near is not None, reference is not None)
        cells, sites = cell_uses(hypothesis, None, index), site_uses(hypothesis, None)
        fix = Fix(
            status="no_fix",
            reason=reason,
            cells=cells,
            sites=sites,
            warnings=messages.ageing(hypothesis, bool(reference)),
            no_common_time=hypothesis.failure == "unsynchronised",
        )
        return fix, f"no fix ({hypothesis.failure}) from {len(sites)} sites"
    best, hypothesis = kept[0]
    hinted = any(all(place is not other for other, _ in kept) for place, _ in _likely(choices))
    fix = Fix(
        status="fix" if len(kept) == 1 else "ambiguous",
        reason=None if len(kept) == 1 else messages.ambiguity(kept),
        candidates=tuple(place.candidate for place, _ in kept),
        cells=cell_uses(hypothesis, best.mode, index),
        sites=site_uses(hypothesis, best.mode),
        checked=hypothesis.checked,
        warnings=(
            *messages.cautions(hypothesis, best, height_m),
            *messages.ageing(hypothesis, bool(reference)),
            *messages.hint(best, near_m, hinted),
        ),
    )
    return fix, f"{fix.status}, {messages.verdict(best)}"


def _hypotheses(
    timed: Sequence[Timed], index: CellIndex, height_m: float, near_m: Floats | None
) -> list[AssociationHypothesis]:
    """Every association, judged. If the carriers fit no place together, each is tried alone.

    One operator may keep a common time where another does not.
    """
    lead = leading(timed, index)
    together = [
        judge_hypothesis(matched, Search(index, height_m, near_m, matcher, lead))
        for matched, matcher in alternatives(timed, index, near_m)
    ]
    first = together[0].matched
    carriers = {one.carrier for one in first}
    if len(carriers) == 1 or not all(hypothesis.failure for hypothesis in together):
        return together
    for carrier in sorted(carriers):
        own = [pair for pair, one in zip(timed, first, strict=True) if one.carrier == carrier]
        aside = tuple(one for one in first if one.carrier != carrier)
        together += [
            replace(hypothesis, aside=aside)
            for hypothesis in _hypotheses(own, index, height_m, near_m)
            if hypothesis.checked
        ]
    return together


def _distinct(choices: Sequence[_Choice]) -> list[_Choice]:
    """Best first, without the places that a better hypothesis of the same cluster also found."""
    kept: list[_Choice] = []
    for place, hypothesis in sorted(choices, key=lambda choice: -choice[0].log_weight):
        if not any(
            found_by is not hypothesis
            and np.linalg.norm(place.point_m - other.point_m) < 2 * other.mode.major_m
            for other, found_by in kept
        ):
            kept.append((place, hypothesis))
    return kept


def _likely(choices: Sequence[_Choice]) -> list[_Choice]:
    """Those of hypotheses that the best does not outweigh. A hypothesis keeps all of its places."""
    if not choices:
        return []
    least = choices[0][0].log_weight + math.log(RIVAL_SHARE)
    strong = {id(hypothesis) for place, hypothesis in choices if place.log_weight > least}
    return [choice for choice in choices if id(choice[1]) in strong]


def _by_hint(choices: Sequence[_Choice], near_m: Floats | None) -> Sequence[_Choice]:
    """A hint chooses among the likely. It does not revive what the timing has all but ruled out."""
    if near_m is None or not choices:
        return choices
    plausible = [c for c in choices if c[0].log_weight > choices[0][0].log_weight - _HINT_LOG_ODDS]
    away_m = [float(np.linalg.norm(place.point_m - near_m)) for place, _ in plausible]
    limit_m = hint_limit_m(min(away_m))
    return [choice for choice, gap_m in zip(plausible, away_m, strict=True) if gap_m < limit_m]
