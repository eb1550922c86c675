"""One association of arrivals with rows of the cell list, solved and judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.association import identity
from otdoa_app.positioning.association.clusters import Matcher
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import Matched
from otdoa_app.positioning.geodesy import LocalPlane, earth_centred, local_axes
from otdoa_app.positioning.integrity.raim import Mode, Refusal, assess
from otdoa_app.positioning.model.epoch import EpochModel
from otdoa_app.positioning.model.layout import Layout, lay_out
from otdoa_app.positioning.records import Candidate
from otdoa_app.positioning.solver.ellipse import ellipse_of

#: Beside the solver's refusals. `few`: under two time differences. `scattered`: the captures are
#: not from one spot. `chance`: the PCIs could match by accident.
Failure = Refusal | Literal["few", "scattered", "chance"]


@dataclass(frozen=True)
class Place:
    """A mode, on the Earth."""

    candidate: Candidate
    #: Earth-centred, on the ellipsoid.
    point_m: Floats
    #: From the timing and the PCIs together, to compare with other hypotheses.
    log_weight: float
    mode: Mode


@dataclass(frozen=True)
class AssociationHypothesis:
    """With a failure, `places` serve only to explain it."""

    matched: Sequence[Matched]
    layout: Layout | None
    failure: Failure | None
    places: tuple[Place, ...] = ()
    checked: bool = False
    #: The observations of carriers that were left out, since they fit no place with these.
    aside: Sequence[Matched] = ()


@dataclass(frozen=True)
class Search:
    """What a hypothesis is judged with."""

    index: CellIndex
    height_m: float
    #: The hint, Earth-centred.
    near_m: Floats | None
    #: It found the rows of the observation whose place in `matched` is `lead`.
    matcher: Matcher
    lead: int


def judge_hypothesis(matched: Sequence[Matched], search: Search) -> AssociationHypothesis:
    """Solve with every cell, and if that fails, without those whose offset was assumed."""
    hypothesis = _solved(matched, search, assume=True)
    if (
        hypothesis.failure
        and hypothesis.layout
        and any(o.assumed for o in hypothesis.layout.offsets)
    ):
        without = _solved(matched, search, assume=False)
        # Dropping sites until nothing is left to contradict the rest would prove nothing.
        if not without.failure and (
            without.checked or not matched[search.lead].site_clocks.aligned
        ):
            return without
    return hypothesis


def _solved(matched: Sequence[Matched], search: Search, *, assume: bool) -> AssociationHypothesis:
    if not (rows := matched[search.lead].rows):
        return AssociationHypothesis(matched, None, "few")
    first = search.index.cells[next(iter(rows.values()))]
    plane = LocalPlane(first.lat_deg, first.lon_deg, search.height_m)
    layout = lay_out(matched, search.index, plane, assume=assume)
    if layout and 2 * len(layout.elsewhere) >= sum(bool(one.rows) for one in matched):
        return AssociationHypothesis(matched, layout, "scattered")
    if layout is None or layout.ranges.spare(np.ones(len(layout.ranges), bool)) < 0:
        return AssociationHypothesis(matched, layout, "few")
    solution = assess(layout.ranges, EpochModel.of(matched, search.index, plane, layout))
    unlisted = {pci for one in matched for pci in one.unlisted}
    places = tuple(_place(mode, layout, search.index, unlisted) for mode in solution.modes)
    hypothesis = AssociationHypothesis(matched, layout, solution.refusal, places, solution.checked)
    if hypothesis.failure or _beyond_chance(hypothesis, layout, search, bool(unlisted)):
        return hypothesis
    return replace(hypothesis, failure="chance")


def _place(mode: Mode, layout: Layout, index: CellIndex, unlisted: set[int]) -> Place:
    lat_deg, lon_deg = map(float, layout.plane.to_lat_lon(*mode.position_m))
    # North at the fix is not north at the plane's origin, least of all near a pole.
    turn = local_axes(lat_deg, lon_deg)[:2] @ layout.plane.axes[:2].T
    candidate = Candidate(lat_deg, lon_deg, ellipse_of(turn @ mode.region @ turn.T), mode.hdop)
    # The PCIs vouch for the cluster, not for one of its modes, so they are judged from its middle.
    match = identity.log_pci_match(index, _ground_m(layout)[mode.used], unlisted)
    return Place(candidate, earth_centred(lat_deg, lon_deg), mode.log_evidence + match, mode)


def _beyond_chance(
    hypothesis: AssociationHypothesis, layout: Layout, search: Search, any_unlisted: bool
) -> bool:
    """Whether the PCIs and the timing together make a chance match 20 times less likely."""
    best, index = hypothesis.places[0], search.index
    sites_m = _ground_m(layout)[best.mode.used]
    timing = max(best.mode.log_evidence, 0)
    odds = best.log_weight - best.mode.log_evidence + timing
    odds -= identity.log_places(index, sites_m.mean(axis=0), search.near_m)
    # Strangers heard while nearer listed sites are not: that is how a foreign list looks.
    away_m = np.linalg.norm(sites_m - best.point_m, axis=1)
    heard = {row for one in hypothesis.matched for row in one.rows.values()}
    among, before = (
        identity.silent_sites(index, best.point_m, reach_m, heard)
        for reach_m in (away_m.max(), away_m.min())
    )
    if any_unlisted and among and not hypothesis.checked:
        return False
    odds += identity.log_silence(before, any_unlisted)
    # Each other place with these PCIs was one more throw of the dice for the timing.
    throws = _lookalikes(hypothesis, layout, search)
    return odds >= identity.LEAST_LOG_ODDS and (throws <= 2 or timing >= math.log(throws))


def _lookalikes(hypothesis: AssociationHypothesis, layout: Layout, search: Search) -> int:
    alike_m = search.matcher.lookalikes(
        hypothesis.matched[search.lead].rows, 1.5 * layout.ranges.span_m
    )
    if search.near_m is None:
        return len(alike_m)
    limit_m = identity.hint_limit_m(
        float(np.linalg.norm(hypothesis.places[0].point_m - search.near_m))
    )
    return int(np.count_nonzero(np.linalg.norm(alike_m - search.near_m, axis=1) < limit_m))


def _ground_m(layout: Layout) -> Floats:
    cells = [site.cell for site in layout.sites]
    return earth_centred([cell.lat_deg for cell in cells], [cell.lon_deg for cell in cells])
