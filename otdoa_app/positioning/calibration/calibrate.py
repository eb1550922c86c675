"""A calibrated cell list, and a verdict on how the network keeps time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.periodic import wrap
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.calibration.offsets import Offsets, measure_offsets
from otdoa_app.positioning.chi_square import chi_square_fits
from otdoa_app.positioning.integrity.messages import some, span
from otdoa_app.positioning.records import KnownPlace, SiteTiming, Synchrony
from otdoa_app.positioning.site_clocks import ALIGNED_NS, FRAME_NS, SUBFRAME_NS, subframe_spread_ns

#: A drift of this much costs 90 m in five minutes. A watch that could not see it proves nothing.
_TELLING_PPB = 1.0


@dataclass(frozen=True)
class Calibration:
    """The rows that changed, and what they say."""

    cells: tuple[Cell, ...]
    sites: tuple[SiteTiming, ...]
    synchrony: Synchrony
    verdict: str
    warnings: tuple[str, ...]


def calibrate(known_places: Sequence[KnownPlace], index: CellIndex) -> Calibration | None:
    """None unless some capture heard two listed sites."""
    offsets = measure_offsets(known_places, index)
    if offsets is None:
        return None
    warnings = list(_warnings(offsets, known_places))
    shift_ns = _shift_to_earlier_ns(offsets, index)
    if shift_ns is not None:
        sites = (
            replace(site, offset_ns=round(wrap(site.offset_ns + shift_ns, FRAME_NS), 1))
            for site in offsets.sites
        )
        offsets = replace(offsets, sites=tuple(sites))
    cells = offsets.cells(index)
    earlier = [
        row for row in range(len(index.cells)) if index.site_clocks.has(row) and row not in cells
    ]
    if earlier and shift_ns is None:
        cells |= {row: _without_timing(index.cells[row]) for row in earlier}
        warnings.append(
            f"the earlier offsets of PCI {some(index.pci[earlier])} are not in the new list, "
            "since these captures cannot tie them to the new time base"
        )
    return Calibration(
        tuple(cells.values()), offsets.sites, *_verdict(offsets, known_places), tuple(warnings)
    )


def _shift_to_earlier_ns(offsets: Offsets, index: CellIndex) -> float | None:
    """What puts the new offsets on the list's own time base, if two shared sites agree on it."""
    shifts_ns, sigmas_ns = [], []
    for site, rows in zip(offsets.sites, offsets.rows, strict=True):
        row = next((row for row in rows if index.site_clocks.has(row)), None)
        if row is not None and (earlier := index.site_clocks.offset(row, site.offset_time)):
            shifts_ns.append(earlier.value_ns - site.offset_ns)
            sigmas_ns.append(np.hypot(earlier.sigma_ns, site.offset_sigma_ns))
    if len(shifts_ns) < 2 or offsets.moved or any(cell.drift_ppb for cell in index.cells):
        return None
    about_ns = wrap(np.array(shifts_ns) - shifts_ns[0], FRAME_NS)
    if not _equal(about_ns, np.array(sigmas_ns)):
        return None
    return shifts_ns[0] + float(np.average(about_ns, weights=np.array(sigmas_ns) ** -2))


def _equal(values: Floats, sigmas: Floats) -> bool:
    mean = np.average(values, weights=sigmas**-2)
    return chi_square_fits(float(np.sum(((values - mean) / sigmas) ** 2)), len(values) - 1)


def _without_timing(cell: Cell) -> Cell:
    return replace(
        cell,
        offset_ns=None,
        offset_sigma_ns=None,
        offset_time=None,
        drift_ppb=None,
        drift_sigma_ppb=None,
    )


def _verdict(offsets: Offsets, known_places: Sequence[KnownPlace]) -> tuple[Synchrony, str]:
    sites = offsets.sites
    drifts_ppb = [site.drift_ppb for site in sites if site.drift_ppb is not None]
    if offsets.moved and not drifts_ppb:
        return "drifting", (
            "the network is not synchronous: the offsets differ between the captures, which carry "
            "no times to measure a drift by; check that they come from the place given, or use "
            "`locate --reference`"
        )
    if offsets.moved:
        return "drifting", (
            "the network is not synchronous: its sites drift apart by up to "
            f"{np.ptp(drifts_ppb):.3g} ppb; `locate` follows the drift for a while, and "
            "`locate --reference` for as long as a second receiver listens"
        )
    offsets_ns = np.array([site.offset_ns for site in sites])
    spread_ns = subframe_spread_ns(offsets_ns)
    if spread_ns < ALIGNED_NS:
        sigmas_ns = np.array([site.offset_sigma_ns for site in sites])
        if _equal(wrap(offsets_ns - offsets_ns[0], SUBFRAME_NS), sigmas_ns):
            return "synchronous", (
                f"the network is synchronous: its sites agree within {spread_ns:.0f} ns, as well "
                "as these captures can measure, so `locate` does best with no offsets"
            )
        return "synchronous", (
            f"the network is synchronous, but its sites differ by up to {spread_ns:,.0f} ns; use "
            "the calibrated list, if the place given and the sites' coordinates are right"
        )
    sigmas_ppb = [site.drift_sigma_ppb for site in sites if site.drift_sigma_ppb is not None]
    times = [one.observation.time_utc for one in known_places if one.observation.time_utc]
    if sigmas_ppb and np.median(sigmas_ppb) < _TELLING_PPB:
        return "stable", (
            "the network is not synchronous, but each site kept its own timing over "
            f"{span((max(times) - min(times)).total_seconds())}; use the calibrated list"
        )
    return "unknown", (
        "the network is not synchronous: each site has a timing of its own; use the calibrated "
        "list, and calibrate from timed captures some minutes apart to learn whether they drift"
        + (
            "; until then, three sites give a fix only for a minute or so"
            if len(sites) == 3
            else ""
        )
    )


def _warnings(offsets: Offsets, known_places: Sequence[KnownPlace]) -> Iterator[str]:
    if offsets.unlisted:
        yield f"the cell list has no site here for PCI {some(offsets.unlisted)}"
    if offsets.unlinked:
        yield f"PCI {some(offsets.unlinked)} got no offset: it was never heard with the rest"
    if len(offsets.sites) < 3:
        yield "only two sites were calibrated, and a fix needs three"
    if untimed := [
        one.observation.name for one in known_places if one.observation.time_utc is None
    ]:
        yield f"no time is stored in {some(untimed, 3)}, so the offsets have no time and no drift"
