"""Finds cells by their always-on signals: cancel the strong ones, and search again."""

from collections.abc import Callable

import numpy as np

from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.detection import (
    LEAST_ADMISSION_NATS,
    admission_nats,
    required_nats,
)
from otdoa_app.receiver.cancellation.frame_timings import (
    DOPPLER_REACH_HZ,
    MAX_TIMINGS,
    TimingSearch,
    first_cell,
)
from otdoa_app.receiver.cancellation.signals import (
    add_npbch,
    add_npss,
    add_nrs,
    add_nsss,
    add_reference_cell,
)
from otdoa_app.receiver.cell_search.correlator import (
    NRS_ALIAS_SAMPLES,
    CorrelationPeak,
    Correlator,
    band_of,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.nsss import LEAST_NSSS_NATS, match_nsss
from otdoa_app.receiver.doppler import Doppler

_MAX_ROUNDS = 12
#: Twice the Doppler of a walk at 2 GHz.
_LEAST_REACH_HZ = 20.0
#: A cell that lies farther from a grid's timing than this loses a sixth of each symbol.
_GRID_REACH_SAMPLES = 26.0

#: Sets `FittedCell.broadcast` if it can. A decoded NPBCH is cancelled too, which uncovers weaker
#: cells.
Decoder = Callable[[TimingGroup, FittedCell], None]


def find_cells(model: CarrierModel, decode: Decoder) -> None:
    """Give `model` all cells on the carrier, whatever their frame timing.

    The first look finds the frame timings, and in each the cells that stand out at once. The
    second, with all of those cancelled, tries every delay and Doppler frequency. What that adds
    may uncover further timings.
    """
    search, looked = TimingSearch(model), 0
    for _ in range(2):
        before = looked
        while looked < len(model.timings) or search.add_timings():
            _look(model, model.timings[looked], decode, closely=False)
            looked += 1
        if looked == before:
            return
        grown = [_look(model, timing, decode, closely=True) for timing in model.timings[:]]
        if not any(grown):
            return


def _look(model: CarrierModel, timing: TimingGroup, decode: Decoder, *, closely: bool) -> bool:
    """Each round uncovers the cells about 10 dB under those before. Tells if there were any."""
    count = len(timing.cells)
    # A lone timing has not changed since the first look.
    fresh = closely and len(model.timings) == 1
    if not fresh:
        _complete(model, timing, decode)
    add_npss(timing)
    for _ in range(_MAX_ROUNDS):
        admitted = False
        if not fresh:
            model.settle(1, [timing], adapt=True)
            admitted = _admit(model, timing, wide=False, any_delay=closely)
        if closely and not admitted:
            admitted = _admit(model, timing, wide=True, any_delay=False)
        if admitted or closely:
            _complete(model, timing, decode)
        if not admitted:
            break
        fresh = False
    return len(timing.cells) > count


def _admit(model: CarrierModel, timing: TimingGroup, *, wide: bool, any_delay: bool) -> bool:
    """Fit the cells that stand out at the reference cell's Doppler or, if `wide`, at any.

    A further timing is mostly one mast, whose sectors share the grid's delay. So there the other
    delays are tried only if `any_delay`.
    """
    grid, doppler = timing.grid, timing.reference.doppler
    bands = band_of(grid, doppler)
    if wide:
        reach_hz = _reach_hz(model, timing)
        bands = bands_around(grid.frames, doppler.centre_hz, reach_hz, [doppler.spread_hz])
    combs = nrs_combs() if any_delay or timing is model.timings[0] else nrs_combs(at_zero=True)
    correlator = Correlator(grid, timing.nrs_subframes, combs, bands, {*model.hints, *model.pcis})
    known = model.cells_near(grid.lock)
    least = required_nats if wide else admission_nats
    admitted = False
    for peak in correlator.peaks(LEAST_ADMISSION_NATS):
        if peak.nats > least(model, peak.identity):
            admitted |= _add(timing, peak, known.get(peak.identity))
    return admitted


def _reach_hz(model: CarrierModel, timing: TimingGroup) -> float:
    """How far from the reference cell's Doppler a timing's other cells are sought.

    The cells of a further timing are one mast's, or are locked to each other. Only the receiver's
    motion parts their frequencies, and the timings' first cells show how much that can be.
    """
    if timing is model.timings[0]:
        return DOPPLER_REACH_HZ
    spectra = [other.reference.doppler for other in model.timings]
    apart_hz = float(np.ptp([doppler.centre_hz for doppler in spectra]))
    widest_hz = max(doppler.spread_hz for doppler in spectra)
    return min(max(apart_hz, 2 * widest_hz, _LEAST_REACH_HZ), DOPPLER_REACH_HZ)


def _add(
    timing: TimingGroup, peak: CorrelationPeak, known: tuple[TimingGroup, FittedCell] | None
) -> bool:
    if known is None:
        doppler = Doppler(peak.doppler.centre_hz, timing.reference.doppler.spread_hz)
        if abs(peak.doppler.centre_hz - timing.reference.doppler.centre_hz) > 1e-3:
            # The search tells the frequency only to the width of its bands.
            doppler = Doppler(
                peak.doppler.centre_hz, max(2 * doppler.spread_hz, 100 / timing.grid.frames)
            )
        timing.cells.append(FittedCell(peak.identity, peak.delay_samples, doppler))
        add_nrs(timing, timing.cells[-1])
        return True
    if known[0] is timing and not known[1].nrs:
        add_nrs(timing, known[1])
        return True
    return False


def _complete(model: CarrierModel, timing: TimingGroup, decode: Decoder) -> None:
    """Give the cells that NRS has shown their NSSS and NPBCH, strongest first."""
    heard = [cell for cell in timing.cells if cell.nrs]
    expected = timing.reference.nsss_match.cycle if timing.reference.nsss_match else None
    for cell in sorted(heard, key=lambda cell: -sum(signal.snr for signal in cell.nrs)):
        if cell.nsss_match is None:
            match = match_nsss(timing.grid, cell.pci, cell.delay_samples, cell.doppler, expected)
            if match.nats < LEAST_NSSS_NATS:
                continue
            if abs(match.delay_samples - cell.delay_samples) > NRS_ALIAS_SAMPLES / 2:
                _move(model, timing, cell, match.delay_samples)
                continue
            cell.nsss_match = match
            add_nsss(timing, cell)
        decode(timing, cell)
        add_npbch(timing, cell)


def _move(model: CarrierModel, timing: TimingGroup, cell: FittedCell, delay_samples: float) -> None:
    """A far cell goes to a grid that suits its timing."""
    start = timing.grid.lock.sample(delay_samples)
    near = [t for t in model.timings if abs(t.delay_of(start)) < _GRID_REACH_SAMPLES]
    if not near and (cell.stray or len(model.timings) == MAX_TIMINGS):
        return
    timing.drop(cell)
    if near:
        near[0].cells.append(FittedCell(cell.pci, near[0].delay_of(start), cell.doppler))
        add_nrs(near[0], near[0].cells[-1])
        return
    own = model.new_timing(timing.grid.lock.delayed(delay_samples))
    reference = first_cell(own.grid)
    if reference is None or reference.pci in model.cells_near(own.grid.lock):
        # It stays in the fit, so that it is not found anew, but without NSSS it is not reported.
        timing.cells.append(cell)
        cell.stray = True
        add_nrs(timing, cell)
    else:
        model.timings.append(own)
        add_reference_cell(own, reference)
