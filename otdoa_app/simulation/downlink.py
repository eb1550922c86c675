"""The resource grids that one cell sends."""

from functools import cache

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.gold import pilots
from otdoa_app.nbiot.grid import ELEMENTS, PCI_COUNT, SFN_COUNT, SUBCARRIERS, SUBFRAMES, Elements
from otdoa_app.nbiot.npbch import Broadcast, npbch
from otdoa_app.nbiot.npdsch import CONTENT_FRAMES, Sib1Channel
from otdoa_app.nbiot.nprs import lte_turn, nprs, prb_place
from otdoa_app.nbiot.nrs import nrs, nrs_index
from otdoa_app.nbiot.schedule import is_free, is_nsss, is_sib1
from otdoa_app.nbiot.sib1 import encode_sib1
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_SUBFRAME, npss, nsss
from otdoa_app.simulation.fading import NPRS_PORT, PORTS
from otdoa_app.simulation.network import Sector, Site
from otdoa_app.simulation.settings import Carrier, Scenario
from otdoa_app.simulation.streams import stream

_QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)
_NUMBERS = np.arange(SUBFRAMES)


def downlink(
    scenario: Scenario, site: Site, sector: Sector, counts: Ints, rng: np.random.Generator
) -> Complexes:
    """The subframes `counts` (10 * frame + subframe number), shape (ports, subframes, 168).

    A pilot has unit power on its port. The two ports share unit power for everything else.
    """
    carrier = scenario.carrier
    grids = np.zeros((PORTS, len(counts), ELEMENTS), np.complex64)
    free = is_free(counts)
    with_sib1 = is_sib1(counts, sector.pci, carrier.sib1_scheduling) & (sector.sib1 is not None)
    reserved = np.zeros_like(free)
    if site.schedule and scenario.nprs:
        reserved = scenario.nprs.reserved(site.schedule, counts, with_sib1)
    busy = free & ~reserved & ~with_sib1 & (rng.random(len(counts)) < site.traffic)
    _add_traffic(grids[: carrier.ports], busy, _data_index(sector.pci, carrier), rng)
    _add_broadcast(grids[: carrier.ports], sector, counts)
    _add_sib1(grids[: carrier.ports], sector, carrier, counts, with_sib1)
    with_nrs = free | (counts % SUBFRAMES == 0)
    if site.schedule and scenario.nprs:
        sent = site.schedule.sent(counts) & reserved
        frames, numbers = np.divmod(counts[sent], SUBFRAMES)
        form = scenario.nprs.form(carrier)
        _put(grids[NPRS_PORT], sent, nprs(sector.nprs_id, form, numbers, frames % SFN_COUNT))
        if form.part_a:
            with_nrs &= ~reserved
    for port in range(carrier.ports):
        _put(grids[port], with_nrs, nrs(sector.pci, port, counts[with_nrs] % SUBFRAMES))
    if carrier.inband:
        _add_lte(grids[: carrier.ports], sector.pci, carrier, counts, site.traffic, rng)
    if carrier.evm:
        _distort(grids.reshape(-1), carrier.evm, rng)
    return grids


def lte_crs(pci: int, port: int, sequence_info: int) -> Elements:
    """LTE's cell reference signal (6.10.1) in this PRB, for subframes 0 to 9."""
    symbol = np.repeat([0, 4, 7, 11] if port < 2 else [1, 8], 2)
    m = np.arange(len(symbol)) % 2
    shifted = symbol % 7 == 4 if port < 2 else symbol == 8
    subcarrier = 6 * m + (3 * (shifted != port % 2) + pci) % 6
    prb, odd = prb_place(sequence_info)
    values = pilots(pci, _NUMBERS[:, None], symbol, m + 110 + 2 * prb - odd)
    turn = lte_turn(sequence_info, _NUMBERS[:, None], symbol)
    return Elements(SUBCARRIERS * symbol + subcarrier, values * turn)


def _put(grid: Complexes, rows: Bools, elements: Elements, gain: Floats | float = 1.0) -> None:
    """Write `elements` into the subframes that `rows` marks in one port's grid."""
    grid[np.flatnonzero(rows)[:, None], elements.index] = gain * elements.values


def _data_index(pci: int, carrier: Carrier) -> Ints:
    usable = np.arange(ELEMENTS) >= (FIRST_SYMBOL * SUBCARRIERS if carrier.inband else 0)
    for port in range(carrier.ports):
        usable[nrs_index(pci, port)] = False
    return np.flatnonzero(usable)


def _add_traffic(grids: Complexes, busy: Bools, index: Ints, rng: np.random.Generator) -> None:
    """Random QPSK on each port, which interferes as real data with transmit diversity does."""
    choices = rng.integers(0, 4, (len(grids), int(busy.sum()), len(index)), np.uint8)
    for grid, values in zip(grids, (_QPSK / len(grids) ** 0.5).take(choices), strict=True):
        _put(grid, busy, Elements(index, values))


def _add_broadcast(grids: Complexes, sector: Sector, counts: Ints) -> None:
    """NPSS, NSSS and NPBCH."""
    frames, numbers = np.divmod(counts, SUBFRAMES)
    npss_signs = 1 - 2 * (frames[numbers == NPSS_SUBFRAME, None] % 2)
    primary, secondary = npss(), nsss(sector.pci, frames[is_nsss(counts)])
    broadcast = npbch(sector.pci, Broadcast(sector.mib, sfn=0), frames[numbers == 0])
    for port, grid in enumerate(grids):
        # The standard leaves these signals' ports open. Real cells change NPSS's between frames.
        _put(grid, numbers == NPSS_SUBFRAME, primary, npss_signs**port / len(grids) ** 0.5)
        _put(grid, is_nsss(counts), secondary, 1 / len(grids) ** 0.5)
        _put(grid, numbers == 0, Elements(broadcast.index, broadcast.values[port]))


def _add_sib1(
    grids: Complexes, sector: Sector, carrier: Carrier, counts: Ints, carries: Bools
) -> None:
    """Fill the subframes that `carries` marks. The block changes with the hyper-frame number."""
    if sector.sib1 is None:
        return
    frames = counts // SUBFRAMES
    for content in np.unique(frames[carries] // CONTENT_FRAMES).tolist():
        rows = carries & (frames // CONTENT_FRAMES == content)
        channel = Sib1Channel(sector.pci, sector.mib, frames[rows], carrier.sib1 == "early")
        hyper_sfn = content * CONTENT_FRAMES // SFN_COUNT
        block = encode_sib1(sector.sib1, hyper_sfn, channel.block_bits, inband=carrier.inband)
        for grid, values in zip(grids, channel.modulate(block), strict=True):
            _put(grid, rows, Elements(channel.index, values))


def _add_lte(
    grids: Complexes,
    pci: int,
    carrier: Carrier,
    counts: Ints,
    traffic: float,
    rng: np.random.Generator,
) -> None:
    """The host cell's control region, and its CRS, which punctures whatever else is there."""
    busy = rng.random(len(counts)) < traffic
    _add_traffic(grids, busy, np.arange(FIRST_SYMBOL * SUBCARRIERS), rng)
    gain = 10 ** (carrier.lte_db / 20)
    grids[:, :, : FIRST_SYMBOL * SUBCARRIERS] *= gain
    # NPBCH leaves room only for a host whose CRS falls on the same subcarriers.
    lte_pci = pci if carrier.mode == "inband-same-pci" else (pci + 6) % PCI_COUNT
    for port in range(4 if carrier.four_lte_ports else carrier.ports):
        crs = lte_crs(lte_pci, port, carrier.sequence_info)
        grids[:, :, crs.index] = 0
        grids[port % len(grids)][:, crs.index] = gain * crs.values[counts % SUBFRAMES]


def _distort(elements: Complexes, evm: float, rng: np.random.Generator) -> None:
    """Give each element that is sent an error of `evm` times its own size."""
    sent = np.flatnonzero(elements != 0)
    errors = _unit_errors().take(rng.integers(0, 2**16, len(sent), np.uint16))
    elements[sent] *= 1 + evm * errors


@cache
def _unit_errors() -> Complexes:
    """Picking from a table is several times as fast as drawing Gaussian numbers."""
    parts = stream("errors").standard_normal(2**17, np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)
