"""What became of each heard cell and site, for tables and plans."""

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.integrity.hypothesis import AssociationHypothesis
from otdoa_app.positioning.integrity.raim import Mode
from otdoa_app.positioning.model.layout import site_name
from otdoa_app.positioning.records import CellUse, SiteUse


def cell_uses(
    hypothesis: AssociationHypothesis, mode: Mode | None, index: CellIndex
) -> tuple[CellUse, ...]:
    """One for each heard PCI. `mode` is None where there is no fix."""
    sites = hypothesis.layout.sites if hypothesis.layout else ()
    site_of = {pci: number for number, site in enumerate(sites) for pci in site.deviation_m}
    rows = {pci: row for one in reversed(hypothesis.matched) for pci, row in one.rows.items()}
    uses = []
    for pci in dict.fromkeys(a.pci for one in hypothesis.matched for a in one.observation.arrivals):
        name = index.cells[rows[pci]].name if pci in rows else None
        number = site_of.get(pci)
        if number is None:
            uses.append(CellUse(pci, False, _why_untimed(hypothesis, pci, index), name))
            continue
        residual_m = (
            float(mode.residual_m[number]) + sites[number].deviation_m[pci] if mode else None
        )
        reason = None
        if pci not in sites[number].kept:
            reason = "disagrees with the other sectors of its site"
        elif mode is None:
            reason = "no fix"
        elif not mode.used[number]:
            reason = "its site disagrees with the others"
        uses.append(CellUse(pci, reason is None, reason, name, number, residual_m))
    return tuple(uses)


def site_uses(hypothesis: AssociationHypothesis, mode: Mode | None) -> tuple[SiteUse, ...]:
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
            pcis=tuple(site.deviation_m),
            used=bool(mode and mode.used[number]),
            range_difference_m=differences_m[number],
        )
        for number, site in enumerate(hypothesis.layout.sites)
    )


def _why_untimed(hypothesis: AssociationHypothesis, pci: int, index: CellIndex) -> str:
    if not index.rows(pci):
        return "not in the cell list"
    holders = [one for one in hypothesis.matched if pci in one.rows]
    if not holders:
        return "listed only far from the other sites"
    elsewhere = hypothesis.layout.elsewhere if hypothesis.layout else ()
    if any(one.observation.name in elsewhere for one in holders):
        return "heard only in a capture that was left out"
    return "has no timing offset, where other cells do"
