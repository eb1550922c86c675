"""Finds cells by their always-on signals, through successive interference cancellation.

The always-on signals are NPSS, NSSS, NRS and NPBCH, which every cell sends. The residual is
searched for the NRS of all 504 PCIs. What stands out is fitted and subtracted, which uncovers
weaker cells for the next search.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.detection import (
    LEAST_ADMISSION_NATS,
    admission_nats,
    required_nats,
)
from otdoa_app.receiver.cancellation.frame_timings import (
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
    retune,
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
from otdoa_app.receiver.doppler import DOPPLER_REACH_HZ, Doppler

_MAX_ROUNDS = 12
#: Twice the Doppler of a walk at 2 GHz.
_LEAST_REACH_HZ = 20.0
#: A cell that lies farther from a grid's timing than this loses a sixth of each symbol.
_GRID_REACH_SAMPLES = 26.0
#: The search's steps and a street's echoes put a mast's sectors this far from its grid's timing.
_SAME_MAST_SAMPLES = 4.0

#: Sets `FittedCell.broadcast` if it can. A decoded NPBCH is cancelled too, which uncovers weaker
#: cells.
Decoder = Callable[[TimingGroup, FittedCell], None]


@dataclass(frozen=True)
class _Scope:
    """Where NRS is sought: at every delay or `at_zero`, and how far from the timing's Doppler."""

    at_zero: bool = False
    reach_hz: float = 0.0


def find_cells(model: CarrierModel, decode: Decoder) -> None:
    """Give `model` all cells on the carrier, whatever their frame timing.

    The first timing holds the whole of a synchronous network, so it is searched at every delay
    and Doppler frequency. A further timing is mostly one mast, whose sectors share the grid's
    delay. Once all timings have been found and cancelled, each gets a second look.
    """
    search, looked = TimingSearch(model), 1
    _look(model, model.timings[0], decode, [_Scope(), _Scope(reach_hz=DOPPLER_REACH_HZ)])
    for _ in range(2):
        before = looked
        while looked < len(model.timings) or search.add_timings():
            _look(model, model.timings[looked], decode, [_Scope(at_zero=True)])
            looked += 1
        if looked == before:
            return
        scopes = [_Scope(), _Scope(at_zero=True, reach_hz=_motion_hz(model))]
        grown = [_look(model, timing, decode, scopes) for timing in model.timings[:]]
        if not any(grown):
            return


def _look(model: CarrierModel, timing: TimingGroup, decode: Decoder, scopes: list[_Scope]) -> bool:
    """Fit and search in turn, in the first of `scopes` that shows a cell. Tells if any did.

    Each round uncovers the cells about 10 dB under those of the round before.
    """
    count = len(timing.cells)
    if timing.npss is None:
        _complete(model, timing, decode)
        add_npss(timing)
    for _ in range(_MAX_ROUNDS):
        model.cancel_leaks(timing)
        timing.sweep(review=True, adapt=True)
        admitted = any(_admit(model, timing, scope) for scope in scopes)
        _complete(model, timing, decode)
        if not admitted:
            break
    return len(timing.cells) > count


def _admit(model: CarrierModel, timing: TimingGroup, scope: _Scope) -> bool:
    """Fit the cells whose NRS stands out of the residual."""
    grid, doppler = timing.grid, timing.reference.doppler
    bands = band_of(grid, doppler)
    if scope.reach_hz:
        bands = bands_around(grid.frames, doppler.centre_hz, scope.reach_hz, [doppler.spread_hz])
    combs = nrs_combs(at_zero=True) if scope.at_zero else nrs_combs()
    correlator = Correlator(grid, timing.nrs_subframes, combs, bands, {*model.hints, *model.pcis})
    known = model.cells_near(grid.lock)
    least = required_nats if scope.reach_hz else admission_nats
    admitted = False
    for peak in correlator.peaks(LEAST_ADMISSION_NATS):
        if peak.nats > least(model, peak.identity):
            admitted |= _add(timing, peak, known.get(peak.identity))
    return admitted


def _motion_hz(model: CarrierModel) -> float:
    """How far the receiver's motion can part two sectors' Doppler, by the timings' first cells."""
    spectra = [other.reference.doppler for other in model.timings]
    apart_hz = float(np.ptp([doppler.centre_hz for doppler in spectra]))
    widest_hz = max(doppler.spread_hz for doppler in spectra)
    return min(max(apart_hz, 2 * widest_hz, _LEAST_REACH_HZ), DOPPLER_REACH_HZ)


def _add(
    timing: TimingGroup, peak: CorrelationPeak, known: tuple[TimingGroup, FittedCell] | None
) -> bool:
    """Fit a peak's NRS. `known` is a cell that has its PCI already, perhaps from NPRS alone."""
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
    """Give the cells that NRS has shown their NSSS and NPBCH, strongest first.

    NSSS also tells whether the delay that NRS gave is true, or an alias.
    """
    heard = [cell for cell in timing.cells if cell.nrs]
    expected = timing.reference.nsss_match.cycle if timing.reference.nsss_match else None
    for cell in sorted(heard, key=lambda cell: -sum(signal.snr for signal in cell.nrs)):
        if cell.nsss_match is None:
            retune(timing, cell)
            # A sector of the mast that a further timing is locked to cannot be a symbol away.
            far = timing is model.timings[0] or abs(cell.delay_samples) > _SAME_MAST_SAMPLES
            match = match_nsss(
                timing.grid, cell.pci, cell.delay_samples, cell.doppler, expected, far=far
            )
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
    """Move a cell whose true delay lies outside its grid to a grid that suits it, or a new one."""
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
    reference = first_cell(own.grid, exact=False)
    if reference is None or reference.pci in model.cells_near(own.grid.lock):
        # It stays in the fit, so that it is not found anew, but without NSSS it is not reported.
        timing.cells.append(cell)
        cell.stray = True
        add_nrs(timing, cell)
    else:
        model.timings.append(own)
        add_reference_cell(own, reference)
