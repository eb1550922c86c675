"""From what was heard at one spot to a fix, or to the reason why there is none."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Observation
from otdoa_app.positioning.association.identity import hint_limit_m
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import Matcher, Rows
from otdoa_app.positioning.calibration.reference import (
    moves_untimed,
    reference_site_clocks,
    same_carrier,
)
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.integrity import explain
from otdoa_app.positioning.integrity.hypothesis import (
    AssociationHypothesis,
    Place,
    Search,
    judge_hypothesis,
)
from otdoa_app.positioning.integrity.raim import RIVAL_SHARE
from otdoa_app.positioning.integrity.usage import cell_uses, site_uses
from otdoa_app.positioning.model.layout import Matched
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, CellUse, Fix, Reference
from otdoa_app.positioning.site_clocks import SiteClocks

#: The most that a hint can outweigh: a thousand to one.
_HINT_LOG_ODDS = math.log(1_000)
#: Each costs a solution, so this many take about two seconds.
_MOST_UNTIMED = 100
_UNPAIRED = (
    "the sites drifted between the reference's captures, and with no times stored nothing tells "
    "which of them was made with this one; give only that one as --reference"
)

_Choice = tuple[Place, AssociationHypothesis]


def locate(
    observations: Sequence[Observation],
    index: CellIndex,
    *,
    height_m: float = RECEIVER_HEIGHT_M,
    near: Position | None = None,
    reference: Reference | None = None,
) -> Fix:
    """One fix from one or more observations of the same spot."""
    solve = partial(_locate, observations, index, height_m, near)
    if reference is None or not moves_untimed(reference, observations[0], index):
        return solve(reference)
    # Only the residuals can tell which reference capture was made at the same moment, and it takes
    # two spare sites for the best of many to be more than luck.
    fixes = [
        solve(Reference((known_place,))) for known_place in reference.known_places[:_MOST_UNTIMED]
    ]
    good = [
        (fix.candidates[0].ellipse95.major_m, number)
        for number, fix in enumerate(fixes)
        if fix.status == "fix" and len(fix.sites) == sum(site.used for site in fix.sites) >= 5
    ]
    if not good:
        cells = tuple(CellUse(c.pci, False, "no fix", c.name) for c in fixes[0].cells)
        return Fix("no_fix", _UNPAIRED, cells=cells)
    number = min(good)[1]
    name = reference.known_places[number].observation.name
    note = f"with no times to go by, {name} was taken as the reference, since it fits best"
    return replace(fixes[number], warnings=(*fixes[number].warnings, note))


def _locate(
    observations: Sequence[Observation],
    index: CellIndex,
    height_m: float,
    near: Position | None,
    reference: Reference | None,
) -> Fix:
    richest_first = sorted(observations, key=lambda one: -len(one.arrivals))
    timed = [
        (one, reference_site_clocks(reference, one, index) if reference else index.site_clocks)
        for one in richest_first
        if one.arrivals
    ]
    if not timed:
        return Fix("no_fix", "no cell was heard")
    # A capture of another network, however rich, cannot lead the search.
    timed.sort(key=lambda pair: not any(index.rows(a.pci) for a in pair[0].arrivals))
    near_m = earth_centred(near.lat_deg, near.lon_deg) if near else None
    search = Search(index, height_m, near_m, Matcher(timed[0][0], index, timed[0][1], near_m))
    hypotheses = [
        judge_hypothesis(_match_all(rows, timed, search), search)
        for rows in search.matcher.clusters()
    ]
    choices = _distinct([(p, one) for one in hypotheses if not one.failure for p in one.places])
    kept = _likely(_by_hint(choices, near_m))
    if not kept:
        hypothesis = hypotheses[0]
        reason = explain.refusal(hypothesis, index, near is not None, reference is not None)
        cells, sites = cell_uses(hypothesis, None, index), site_uses(hypothesis, None)
        return Fix(
            "no_fix", reason, (), cells, sites, False, explain.ageing(hypothesis, bool(reference))
        )
    best, hypothesis = kept[0]
    hinted = any(all(place is not other for other, _ in kept) for place, _ in _likely(choices))
    return Fix(
        status="fix" if len(kept) == 1 else "ambiguous",
        reason=None if len(kept) == 1 else explain.ambiguity(kept),
        candidates=tuple(place.candidate for place, _ in kept),
        cells=cell_uses(hypothesis, best.mode, index),
        sites=site_uses(hypothesis, best.mode),
        checked=hypothesis.checked,
        warnings=(
            *explain.cautions(hypothesis, best, height_m),
            *explain.ageing(hypothesis, bool(reference)),
            *explain.hint(best, near_m, hinted),
        ),
    )


def _match_all(
    rows: Rows, timed: Sequence[tuple[Observation, SiteClocks]], search: Search
) -> list[Matched]:
    """Extend the first observation's rows to the others."""
    (lead, site_clocks), index = timed[0], search.index
    matched = [Matched(lead, rows, site_clocks)]
    for other, site_clocks in timed[1:] if rows else ():
        middle_m = np.median(index.ground_m[list(rows.values())], axis=0)
        own = Matcher(other, index, site_clocks, middle_m).around(middle_m)
        if same_carrier(lead, other):
            own |= {a.pci: rows[a.pci] for a in other.arrivals if a.pci in rows}
        matched.append(Matched(other, own, site_clocks))
    return matched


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
