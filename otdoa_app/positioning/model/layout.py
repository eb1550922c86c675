"""From observations and their rows of the cell list to one range for each site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import Matched
from otdoa_app.positioning.chi_square import chi_square_fits
from otdoa_app.positioning.geodesy import LIGHT_M_S, LocalPlane
from otdoa_app.positioning.model.excess_path import clear_chance
from otdoa_app.positioning.model.linking import link, unwrap, without_wild
from otdoa_app.positioning.model.masts import Masts
from otdoa_app.positioning.model.sectors import Pooled, pool
from otdoa_app.positioning.ranges import M_PER_NS, PERIOD_M, Ranges, sigma_m_of
from otdoa_app.positioning.site_clocks import Offset

#: Captures within about this distance, or twice their sigmas, pass as from one spot.
_ONE_SPOT_M = 10.0


#: A listed cell on a carrier: `Matched.carrier`, and its row.
CellKey = tuple[int, int]


@dataclass
class Site:
    """One mast, and what became of its heard cells."""

    #: The row of its strongest cell.
    cell: Cell
    height_m: float
    pcis: tuple[int, ...]
    #: Each timed cell's range less the site's.
    deviation_m: dict[CellKey, float] = field(default_factory=dict)
    #: The cells that its range rests on.
    kept: set[CellKey] = field(default_factory=set)

    def note(self, cells: Sequence[CellKey], pooled: Pooled) -> None:
        """Add what one capture heard of it."""
        for cell, deviation_m, kept in zip(cells, pooled.deviation_m, pooled.kept, strict=True):
            self.deviation_m.setdefault(cell, float(deviation_m))
            if kept:
                self.kept.add(cell)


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
    #: For each site, the chance that its signal has one path only.
    clear: Floats


@dataclass(frozen=True)
class _Timed:
    capture: int
    carrier: int
    row: int
    arrival: Arrival
    offset: Offset


@dataclass(frozen=True)
class _Table:
    """Each capture's range to each site."""

    sites: tuple[Site, ...]
    #: With an entry for each timed cell.
    masts: Masts
    #: Shape (sites, timed cells): each cell's part in its site.
    parts: Floats
    #: Shape (captures, sites), like `range_m`.
    weights: Floats
    range_m: Floats
    clock: Ints


def site_name(cell: Cell) -> str:
    return cell.name or f"PCI {cell.pci}"


def lay_out(
    matched: Sequence[Matched], index: CellIndex, plane: LocalPlane, *, assume: bool
) -> Layout | None:
    """None without a timed cell. `assume` admits cells whose offset had to be assumed.

    A mast gets one range however many sectors, captures and carriers heard it, since they all
    share its paths.
    """
    timed = [
        _Timed(capture, one.carrier, row, arrival, offset)
        for capture, one in sorted(enumerate(matched), key=lambda pair: -len(pair[1].rows))
        for number, arrival in enumerate(one.observation.arrivals)
        if (row := one.rows.get(number)) is not None
        and math.isfinite(arrival.toa_s)
        and (offset := one.site_clocks.offset(row, one.observation.time_utc))
        and (assume or not offset.assumed)
    ]
    if not timed:
        return None
    table = _tabulate(timed, index, plane, len(matched))
    carriers, strays = np.array([one.carrier for one in matched]), np.zeros(len(matched), bool)
    # Carriers have paths of their own, so only captures of one carrier must agree closely.
    for own in carriers == np.unique(carriers)[:, None]:
        strays[own] = _strays(table.range_m[own], table.weights[own])
    if strays.any():
        timed = [cell for cell in timed if not strays[cell.capture]]
        table = _tabulate(timed, index, plane, len(matched))
    offsets = tuple(cell.offset for cell in timed)
    names = tuple(one.observation.name for one, out in zip(matched, strays, strict=True) if out)
    clear = [clear_chance(sigma_m_of(c.arrival), c.arrival.delay_spread_s) for c in timed]
    return Layout(plane, table.sites, _join(table, offsets), offsets, names, table.parts @ clear)


def _tabulate(
    timed: Sequence[_Timed], index: CellIndex, plane: LocalPlane, captures: int
) -> _Table:
    rows = [cell.row for cell in timed]
    masts = Masts.of(rows, index, plane)
    firsts, mast = np.unique(masts.mast, return_inverse=True)
    sites = tuple(
        Site(
            index.cells[rows[first]],
            index.height_m(rows[first], plane.height_m),
            tuple(dict.fromkeys(index.pci[rows][masts.mast == first].tolist())),
        )
        for first in firsts
    )

    capture = np.array([cell.capture for cell in timed])
    range_m = np.array([c.arrival.toa_s * LIGHT_M_S - c.offset.value_ns * M_PER_NS for c in timed])
    sigma_m = np.array([sigma_m_of(cell.arrival) for cell in timed])
    values, weights = np.zeros((2, captures, len(sites)))
    parts = np.zeros((len(sites), len(timed)))
    for number, site in sorted(set(zip(capture.tolist(), mast.tolist(), strict=True))):
        own = np.flatnonzero((capture == number) & (mast == site))
        pooled = pool(range_m[own], sigma_m[own], masts.antennas_m[own], PERIOD_M)
        values[number, site], weights[number, site] = pooled.range_m, pooled.sigma_m**-2
        parts[site, own] = pooled.share / pooled.sigma_m**2
        sites[site].note([(timed[member].carrier, rows[member]) for member in own.tolist()], pooled)
    parts /= parts.sum(axis=1, keepdims=True)
    return _Table(sites, masts, parts, weights, *unwrap(values, weights, PERIOD_M))


def _join(table: _Table, offsets: Sequence[Offset]) -> Ranges:
    joined = link(table.range_m, without_wild(table.range_m, table.weights))
    # Errors of calibration and of place are the same in every capture, so they do not average out.
    offset_sigma_m = [offset.sigma_ns * M_PER_NS for offset in offsets]
    listed_sigma_m = table.parts @ np.hypot(offset_sigma_m, table.masts.sigma_m)
    return Ranges(
        # Averaging the antennas as their ranges were averaged keeps the two consistent.
        sites_m=table.parts @ table.masts.antennas_m,
        range_m=joined.level,
        sigma_m=np.hypot(joined.sigma, listed_sigma_m),
        doubt_m=table.parts @ [offset.doubt_ns * M_PER_NS for offset in offsets],
        clock=table.clock,
        place_sigma_m=float(np.median(table.masts.sigma_m)),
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
