"""What became of each heard cell and site, for tables and plans."""

import math
from collections import Counter

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import Matched
from otdoa_app.positioning.integrity.hypothesis import AssociationHypothesis
from otdoa_app.positioning.integrity.raim import Mode
from otdoa_app.positioning.model.layout import site_name
from otdoa_app.positioning.records import CellUse, SiteUse


def cell_uses(
    hypothesis: AssociationHypothesis, mode: Mode | None, index: CellIndex
) -> tuple[CellUse, ...]:
    """One for each PCI on each carrier, or two if it came twice. `mode` is None with no fix."""
    heard: dict[tuple[int, int, int], tuple[Matched, int]] = {}
    for one in hypothesis.matched:
        repeats: Counter[int] = Counter()
        for number, arrival in enumerate(one.observation.arrivals):
            heard.setdefault((one.carrier, arrival.pci, repeats[arrival.pci]), (one, number))
            repeats[arrival.pci] += 1
    uses = [_cell_use(hypothesis, *cell, mode, index) for cell in heard.values()]
    aside = {
        (one.carrier, a.pci): (one, a) for one in hypothesis.aside for a in one.observation.arrivals
    }
    reason = "its carrier disagrees with the others"
    uses += [
        CellUse(a.pci, False, reason, carrier=one.observation.carrier) for one, a in aside.values()
    ]
    return tuple(uses)


def _cell_use(
    hypothesis: AssociationHypothesis,
    one: Matched,
    number: int,
    mode: Mode | None,
    index: CellIndex,
) -> CellUse:
    arrival, row = one.observation.arrivals[number], one.rows.get(number)
    sites = hypothesis.layout.sites if hypothesis.layout else ()
    key = one.carrier, -1 if row is None else row
    site = next((place for place, site in enumerate(sites) if key in site.deviation_m), None)
    reason = residual_m = None
    if site is None:
        reason = _why_untimed(hypothesis, one, number, index)
    elif key not in sites[site].kept:
        reason = "disagrees with the other sectors of its site"
    elif mode is None:
        reason = "no fix"
    elif not mode.used[site]:
        reason = "its site disagrees with the others"
    if mode and site is not None:
        residual_m = float(mode.residual_m[site]) + sites[site].deviation_m[key]
    return CellUse(
        pci=arrival.pci,
        used=reason is None,
        reason=reason,
        name=None if row is None else index.cells[row].name,
        site=site,
        residual_m=residual_m,
        carrier=one.observation.carrier,
        toa_s=arrival.toa_s if math.isfinite(arrival.toa_s) else None,
    )


def site_uses(hypothesis: AssociationHypothesis, mode: Mode | None) -> tuple[SiteUse, ...]:
    """One for each mast that has a range."""
    if hypothesis.layout is None:
        return ()
    ranges = hypothesis.layout.ranges
    differences_m = [
        float(range_m - ranges.range_m[0]) if clock == ranges.clock[0] else None
        for range_m, clock in zip(ranges.range_m, ranges.clock, strict=True)
    ]
    if mode:
        # This is the measured range without its clock, so it also compares across carriers.
        measured_m = ranges.distances_m(mode.position_m) + mode.residual_m
        differences_m = (measured_m - measured_m[mode.used][0]).tolist()
    return tuple(
        SiteUse(
            name=site_name(site.cell),
            lat_deg=site.cell.lat_deg,
            lon_deg=site.cell.lon_deg,
            height_m=site.height_m,
            pcis=site.pcis,
            used=bool(mode and mode.used[number]),
            range_difference_m=differences_m[number],
        )
        for number, site in enumerate(hypothesis.layout.sites)
    )


def _why_untimed(
    hypothesis: AssociationHypothesis, one: Matched, number: int, index: CellIndex
) -> str:
    arrival = one.observation.arrivals[number]
    if not index.rows(arrival.pci):
        return "not in the cell list"
    if contradiction := index.contradiction(arrival, one.observation):
        return contradiction
    if arrival.pci in one.unlisted:
        return "listed only far from the other sites"
    if number not in one.rows:
        return "a second timing of its PCI, from another mast"
    if not math.isfinite(arrival.toa_s):
        return "has a level but no arrival time"
    if hypothesis.layout and one.observation.name in hypothesis.layout.elsewhere:
        return "heard only in a capture that was left out"
    return "has no timing offset, where other cells do"
