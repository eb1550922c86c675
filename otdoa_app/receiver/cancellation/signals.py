"""Makes and fits a cell's `PortSignal`s: NRS, NSSS, the re-encoded NPBCH, and the shared NPSS."""

from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Ints
from otdoa_app.nbiot.grid import SUBCARRIERS, SUBFRAME_S, SUBFRAMES, Elements
from otdoa_app.nbiot.npbch import npbch
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, nrs_index, nrs_values
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, npss
from otdoa_app.receiver.cancellation.carrier_model import FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.doppler_spectrum import measure_doppler, peak_outside
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cell_search.correlator import nrs_noise_index
from otdoa_app.receiver.cell_search.identify import ReferenceCell
from otdoa_app.receiver.cell_search.nsss import match_nsss
from otdoa_app.receiver.doppler import DOPPLER_REACH_HZ, Doppler, Series
from otdoa_app.receiver.dsp import phasor

#: In-band, LTE's CRS overwrites elements of these symbols.
_CRS_SYMBOLS = (4, 7, 8, 11)


def add_reference_cell(timing: TimingGroup, reference: ReferenceCell) -> None:
    """Fit the first cell of a timing, and measure the Doppler spectrum that the others start from.

    It is fitted with the widest spread first, which tells the noise, and then with its own.
    """
    cell = FittedCell(reference.pci, reference.delay_samples, Doppler())
    timing.cells.append(cell)
    cell.nsss_match = match_nsss(
        timing.grid, cell.pci, cell.delay_samples, cell.doppler, None, far=False
    )
    add_nrs(timing, cell)
    add_nsss(timing, cell)
    timing.sweep(review=True)
    ports = _nrs_series(cell)
    _set_doppler(timing, cell, 0.0, [ports] if cell.nsss is None else [ports, cell.nsss.series()])


def retune(timing: TimingGroup, cell: FittedCell) -> None:
    """Give a cell a Doppler spectrum of its own, if its NRS lies outside the one that it has.

    A site may be 50 ppb off frequency (TS 36.104 6.5.1). A strong one is first seen through its
    sidelobes at the reference cell's frequency, where its NSSS would not be found.
    """
    ports, count = _nrs_series(cell), len(timing.grid.subframes)
    peak_hz = peak_outside(ports, count, cell.doppler.spread_hz, DOPPLER_REACH_HZ)
    if peak_hz is not None:
        steady = ports.values * phasor(-peak_hz * SUBFRAME_S * ports.subframes)
        least_hz = timing.reference.doppler.spread_hz
        _set_doppler(
            timing,
            cell,
            cell.doppler.centre_hz + peak_hz,
            [replace(ports, values=steady)],
            least_hz,
        )
        timing.sweep(cell.nrs, review=True)


def _nrs_series(cell: FittedCell) -> Series:
    values = np.vstack([signal.series().values for signal in cell.nrs])
    return Series(values, cell.nrs[0].subframes, cell.nrs[0].weights)


def _set_doppler(
    timing: TimingGroup,
    cell: FittedCell,
    centre_hz: float,
    series: list[Series],
    least_spread_hz: float = 0.0,
) -> None:
    """Fit the cell anew with the spectrum of `series`, NRS's first, which lack `centre_hz`."""
    ports = series[0]
    # Where NPRS takes NRS's place, the gaps would pass for fast fading.
    sure = np.isin(ports.subframes % SUBFRAMES, SURE_NRS_SUBFRAMES)
    seen = Series(ports.values.compress(sure, axis=1), ports.subframes[sure], ports.weights[sure])
    found = measure_doppler(seen, series, len(timing.grid.subframes))
    cell.doppler = Doppler(centre_hz + found.centre_hz, max(found.spread_hz, least_spread_hz))
    add_nrs(timing, cell)
    add_nsss(timing, cell)


def add_nrs(timing: TimingGroup, cell: FittedCell) -> None:
    """Fit both ports' NRS, in place of any before. A port that is not there is fitted as 0."""
    cell.first_delay_samples = cell.delay_samples
    for signal in cell.nrs:
        signal.restore()
    subframes = timing.nrs_subframes
    values = nrs_values(cell.pci, np.arange(SUBFRAMES))[subframes % SUBFRAMES]
    noise_index = nrs_noise_index(cell.pci)
    ports = [Elements(nrs_index(cell.pci, port), values) for port in range(2)]
    cell.nrs = [fitted(timing, cell, subframes, elements, noise_index) for elements in ports]


def add_npss(timing: TimingGroup) -> None:
    """Every cell sends the same NPSS, so a timing has one, with the sum of their channels."""
    element_set = timing.element_sets.get(timing.grid.numbered(NPSS_SUBFRAME), npss().index)
    timing.npss = PortSignal(element_set, npss().values, 0.0, Doppler())
    timing.npss.most_shapes = SUBCARRIERS


def add_nsss(timing: TimingGroup, cell: FittedCell) -> None:
    """Fit the NSSS that `cell.nsss_match` describes, in place of any before."""
    if cell.nsss is not None:
        cell.nsss.restore()
        cell.nsss = None
    if cell.nsss_match is not None and len(
        subframes := cell.nsss_match.cycle.subframes(timing.grid)
    ):
        elements = cell.nsss_match.cycle.elements(cell.pci, subframes)
        cell.nsss = fitted(timing, cell, subframes, _clear_of_lte(timing, elements))


def add_npbch(timing: TimingGroup, cell: FittedCell) -> None:
    """The NPBCH of a cell whose MIB-NB has been decoded."""
    if cell.broadcast is None or cell.npbch:
        return
    subframes = timing.grid.numbered(0)
    sent = npbch(cell.pci, cell.broadcast, subframes // SUBFRAMES)
    for values in sent.values * np.float32(len(sent.values) ** 0.5):
        elements = _clear_of_lte(timing, Elements(sent.index, values))
        cell.npbch.append(fitted(timing, cell, subframes, elements))


def fitted(
    timing: TimingGroup,
    cell: FittedCell,
    subframes: Ints,
    elements: Elements,
    noise_index: Ints | None = None,
) -> PortSignal:
    """A new signal at the cell's delay and Doppler, already subtracted from the residual."""
    element_set = timing.element_sets.get(subframes, elements.index, noise_index)
    signal = PortSignal(element_set, elements.values, cell.delay_samples, cell.doppler)
    signal.fit()
    return signal


def _clear_of_lte(timing: TimingGroup, elements: Elements) -> Elements:
    """On an in-band carrier, the elements without the symbols that LTE's CRS punctures."""
    broadcast = timing.reference.broadcast
    if broadcast is None or not broadcast.mib.inband:
        return elements
    kept = ~np.isin(elements.index // SUBCARRIERS, _CRS_SYMBOLS)
    return Elements(elements.index[kept], elements.values[:, kept])
