"""Gives a cell the streams of its always-on signals: NRS, NSSS and the re-encoded NPBCH."""

import numpy as np

from otdoa_app.arrays import Ints
from otdoa_app.nbiot.grid import SUBFRAMES, TONES, Elements
from otdoa_app.nbiot.npbch import npbch
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, nrs_index, nrs_values
from otdoa_app.receiver.cancellation.carrier_model import Cell, Timing
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.cell_search.correlator import nrs_noise_index
from otdoa_app.receiver.cell_search.identify import Anchor
from otdoa_app.receiver.cell_search.nsss import match_nsss
from otdoa_app.receiver.doppler import Doppler, Series, measure_doppler

#: In-band, LTE's CRS overwrites elements of these symbols.
_CRS_SYMBOLS = (4, 7, 8, 11)


def add_anchor(timing: Timing, anchor: Anchor) -> None:
    """The first cell of a timing, whose Doppler spectrum the others start from."""
    cell = Cell(anchor.pci, anchor.delay_samples, Doppler())
    timing.cells.append(cell)
    cell.nsss_match = match_nsss(timing.view, cell.pci, cell.delay_samples, cell.doppler, None)
    add_nrs(timing, cell)
    add_nsss(timing, cell)
    timing.sweep(review=True)
    rows, weights = cell.nrs[0].rows, cell.nrs[0].weights
    ports = Series(np.hstack([stream.series().values for stream in cell.nrs]), rows, weights)
    more = [ports] if cell.nsss is None else [ports, cell.nsss.series()]
    # Where NPRS takes NRS's place, the gaps would pass for fast fading.
    sure = np.isin(rows % SUBFRAMES, SURE_NRS_SUBFRAMES)
    seen = Series(ports.values[sure], rows[sure], weights[sure])
    cell.doppler = measure_doppler(seen, more, len(timing.view.rows))
    add_nrs(timing, cell)
    add_nsss(timing, cell)


def add_nrs(timing: Timing, cell: Cell) -> None:
    """Both ports; a second port that is not there is fitted as nothing."""
    cell.first_delay_samples = cell.delay_samples
    for stream in cell.nrs:
        stream.restore()
    rows = timing.nrs_rows
    values = nrs_values(cell.pci, np.arange(SUBFRAMES))[rows % SUBFRAMES]
    noise_index = nrs_noise_index(cell.pci)
    ports = [Elements(nrs_index(cell.pci, port), values) for port in range(2)]
    cell.nrs = [fitted(timing, cell, rows, elements, noise_index) for elements in ports]


def add_nsss(timing: Timing, cell: Cell) -> None:
    if cell.nsss is not None:
        cell.nsss.restore()
        cell.nsss = None
    if cell.nsss_match is not None and len(rows := cell.nsss_match.cycle.rows(timing.view)):
        elements = cell.nsss_match.cycle.elements(cell.pci, rows)
        cell.nsss = fitted(timing, cell, rows, _clear_of_lte(timing, elements))


def add_npbch(timing: Timing, cell: Cell) -> None:
    """The NPBCH of a cell whose MIB-NB has been decoded."""
    if cell.broadcast is None or cell.npbch:
        return
    rows = timing.view.subframes(0)
    sent = npbch(cell.pci, cell.broadcast, rows // SUBFRAMES)
    for values in sent.values * np.float32(len(sent.values) ** 0.5):
        elements = _clear_of_lte(timing, Elements(sent.index, values))
        cell.npbch.append(fitted(timing, cell, rows, elements))


def fitted(
    timing: Timing, cell: Cell, rows: Ints, elements: Elements, noise_index: Ints | None = None
) -> Stream:
    slot = timing.slots.get(rows, elements.index, noise_index)
    stream = Stream(slot, elements.values, cell.delay_samples, cell.doppler)
    stream.fit()
    return stream


def _clear_of_lte(timing: Timing, elements: Elements) -> Elements:
    broadcast = timing.anchor.broadcast
    if broadcast is None or not broadcast.mib.inband:
        return elements
    kept = ~np.isin(elements.index // TONES, _CRS_SYMBOLS)
    return Elements(elements.index[kept], elements.values[:, kept])
