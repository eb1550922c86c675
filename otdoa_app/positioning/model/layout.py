"""From observations and their rows of the cell list to one range for each site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.positioning.association.index import MAST_M, CellIndex, group_within
from otdoa_app.positioning.chance import chi_square_fits
from otdoa_app.positioning.geodesy import LIGHT_M_S, LocalPlane
from otdoa_app.positioning.model.linking import link, unwrap, without_wild
from otdoa_app.positioning.model.sectors import Pooled, pool
from otdoa_app.positioning.ranges import M_PER_NS, PERIOD_M, Ranges, sigma_m_of
from otdoa_app.positioning.site_clocks import Offset, SiteClocks

#: Captures within about this distance, or twice their sigmas, pass as from one spot.
_ONE_SPOT_M = 10.0


@dataclass(frozen=True)
class Matched:
    """An observation, the row that each listed PCI stands for, and the offsets that apply."""

    observation: Observation
    rows: Mapping[int, int]
    site_clocks: SiteClocks


@dataclass
class Site:
    """One mast, and what became of its heard cells."""

    #: The row of its strongest cell.
    cell: Cell
    height_m: float
    #: Each timed cell's range less the site's, by PCI.
    deviation_m: dict[int, float] = field(default_factory=dict)
    #: The PCIs that its range rests on.
    kept: set[int] = field(default_factory=set)

    def note(self, pcis: Sequence[int], pooled: Pooled) -> None:
        """Add what one capture heard of it."""
        for pci, deviation_m, kept in zip(pcis, pooled.deviation_m, pooled.kept, strict=True):
            self.deviation_m.setdefault(pci, float(deviation_m))
            if kept:
                self.kept.add(pci)


@dataclass(frozen=True)
class Layout:
    """The sites, in the order of `ranges`."""

    plane: LocalPlane
    sites: tuple[Site, ...]
    ranges: Ranges
    #: The offsets that were applied.
    offsets: tuple[Offset, ...]
    #: The names of captures that were left out as made somewhere else.
    elsewhere: tuple[str, ...]


@dataclass(frozen=True)
class _Timed:
    capture: int
    row: int
    arrival: Arrival
    offset: Offset


@dataclass(frozen=True)
class _Table:
    """Each capture's range to each site."""

    plane: LocalPlane
    sites: tuple[Site, ...]
    #: Shape (timed cells, 3).
    antennas_m: Floats
    #: Shape (sites, timed cells): each cell's part in its site.
    parts: Floats
    #: Shape (captures, sites), like `range_m`.
    weights: Floats
    range_m: Floats
    clock: Ints


def site_name(cell: Cell) -> str:
    return cell.name or f"PCI {cell.pci}"


def lay_out(
    matched: Sequence[Matched], index: CellIndex, height_m: float, *, assume: bool
) -> Layout | None:
    """None without a timed cell. `assume` admits cells whose offset had to be assumed."""
    timed = [
        _Timed(number, row, arrival, offset)
        for number, one in enumerate(matched)
        for arrival in one.observation.arrivals
        if (row := one.rows.get(arrival.pci)) is not None
        and (offset := one.site_clocks.offset(row, one.observation.time_utc))
        and (assume or not offset.assumed)
    ]
    if not timed:
        return None
    table = _tabulate(timed, index, height_m, len(matched))
    strays = _strays(table.range_m, table.weights)
    if strays.any():
        timed = [cell for cell in timed if not strays[cell.capture]]
        table = _tabulate(timed, index, height_m, len(matched))
    offsets = tuple(cell.offset for cell in timed)
    names = tuple(one.observation.name for one, out in zip(matched, strays, strict=True) if out)
    return Layout(table.plane, table.sites, _join(table, offsets), offsets, names)


def _tabulate(timed: Sequence[_Timed], index: CellIndex, height_m: float, captures: int) -> _Table:
    rows = [cell.row for cell in timed]
    cells = [index.cells[row] for row in rows]
    heights_m = [index.height_m(row, height_m) for row in rows]
    plane = LocalPlane(cells[0].lat_deg, cells[0].lon_deg, height_m)
    antennas_m = plane.to_plane([c.lat_deg for c in cells], [c.lon_deg for c in cells], heights_m)
    firsts, mast = np.unique(group_within(index.ground_m[rows], MAST_M), return_inverse=True)
    sites = tuple(Site(cells[first], heights_m[first]) for first in firsts)

    capture = np.array([cell.capture for cell in timed])
    range_m = np.array([c.arrival.toa_s * LIGHT_M_S - c.offset.value_ns * M_PER_NS for c in timed])
    sigma_m = np.array([sigma_m_of(cell.arrival) for cell in timed])
    values, weights = np.zeros((2, captures, len(sites)))
    parts = np.zeros((len(sites), len(timed)))
    for number, site in sorted(set(zip(capture.tolist(), mast.tolist(), strict=True))):
        own = np.flatnonzero((capture == number) & (mast == site))
        pooled = pool(range_m[own], sigma_m[own], antennas_m[own], PERIOD_M)
        values[number, site], weights[number, site] = pooled.range_m, pooled.sigma_m**-2
        parts[site, own] = pooled.share / pooled.sigma_m**2
        sites[site].note([cells[member].pci for member in own], pooled)
    parts /= parts.sum(axis=1, keepdims=True)
    return _Table(plane, sites, antennas_m, parts, weights, *unwrap(values, weights, PERIOD_M))


def _join(table: _Table, offsets: Sequence[Offset]) -> Ranges:
    joined = link(table.range_m, without_wild(table.range_m, table.weights))
    # An error of calibration is the same in every capture, so more of them do not reduce it.
    offset_sigma_m = table.parts @ [offset.sigma_ns * M_PER_NS for offset in offsets]
    return Ranges(
        # Averaging the antennas as their ranges were averaged keeps the two consistent.
        sites_m=table.parts @ table.antennas_m,
        range_m=joined.level,
        sigma_m=np.hypot(joined.sigma, offset_sigma_m),
        doubt_m=table.parts @ [offset.doubt_ns * M_PER_NS for offset in offsets],
        clock=table.clock,
    )


def _strays(values: Floats, weights: Floats) -> Bools:
    """The captures whose time differences are not those of the rest, found worst first."""
    lenient = weights / (4 + weights * _ONE_SPOT_M**2)
    strays = np.zeros(len(values), bool)
    # Once half are out, there is no spot that the rest could stand for.
    while 2 * np.count_nonzero(strays) < np.count_nonzero(weights.any(axis=1)):
        kept = np.flatnonzero(~strays)
        sites = np.count_nonzero(lenient[kept], axis=0) > 1
        if not sites.any():
            break
        table, trust = values[np.ix_(kept, sites)], lenient[np.ix_(kept, sites)]
        cleaned = without_wild(table, trust)
        # One wild site is a false detection. Several are another place.
        several = np.count_nonzero(cleaned != trust, axis=1) > 1
        cleaned[several] = trust[several]
        chi_square = np.sum(cleaned * link(table, cleaned).residual ** 2, axis=1)
        freedom = np.maximum(np.count_nonzero(cleaned, axis=1) - 1, 1)
        worst = int(np.argmax(chi_square / freedom))
        if chi_square_fits(float(chi_square[worst]), int(freedom[worst])):
            break
        strays[kept[worst]] = True
    return strays
