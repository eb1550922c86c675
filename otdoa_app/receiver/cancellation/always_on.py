"""Finds cells by their always-on signals: cancel the strong ones, and search again."""

from collections.abc import Callable

from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import (
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIERS,
    SUBFRAMES,
    SYMBOLS,
    modulate,
)
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, npss
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.detection import admission_nats, required_nats
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cancellation.signals import add_npbch, add_nrs, add_nsss, add_reference_cell
from otdoa_app.receiver.cell_search.acquisition import SEARCH_FRAMES, frames_to_identify
from otdoa_app.receiver.cell_search.correlator import (
    NRS_ALIAS_SAMPLES,
    CorrelationPeak,
    Correlator,
    band_of,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.identify import identify
from otdoa_app.receiver.cell_search.nsss import LEAST_NSSS_NATS, match_nsss
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid
from otdoa_app.receiver.sync.npss_search import CLEAN_SCORE, search_timings
from otdoa_app.receiver.sync.npss_tracking import NPSS_START_SAMPLES

_MAX_ROUNDS = 12
_MAX_TIMINGS = 12
#: A cell's Doppler can differ from the strongest one's by twice a car's 70 Hz, and two sites'
#: frequencies by 0.1 ppm (TS 36.104 6.5.1).
_DOPPLER_REACH_HZ = 160.0
#: A cell that lies farther from a grid's timing than this loses a sixth of each symbol.
_GRID_REACH_SAMPLES = 26.0
#: NPSS peaks that are tried in each round, and how clear they must be.
_TIMING_PEAKS, _TIMING_NATS = 8, 3.0
_FAILED_TIMINGS = 4
#: Enough for a cell at -12 dB for each element.
_IDENTIFY_FRAMES = 24

#: Sets `FittedCell.broadcast` if it can. A decoded NPBCH is cancelled too, which uncovers weaker
#: cells.
Decoder = Callable[[TimingGroup, FittedCell], None]


def find_cells(model: CarrierModel, decode: Decoder) -> None:
    """All cells on the carrier, whatever their frame timing."""
    failed: list[float] = []
    searched = 0
    while True:
        for timing in model.timings[searched:]:
            _find_in(model, timing, decode)
            searched += 1
        if searched == len(model.timings) and not _add_timings(model, failed):
            break
    if len(model.timings) > 1:
        model.settle(2)
        for timing in model.timings[:]:
            _find_in(model, timing, decode)


def _find_in(model: CarrierModel, timing: TimingGroup, decode: Decoder) -> None:
    """Each round uncovers the cells about 10 dB under those of the round before."""
    _complete(model, timing, decode)
    if timing.npss is None:
        subframes = timing.grid.numbered(NPSS_SUBFRAME)
        element_set = timing.element_sets.get(subframes, npss().index)
        timing.npss = PortSignal(element_set, npss().values, 0.0, Doppler())
        # It is the sum of all cells, whatever their delays.
        timing.npss.most_shapes = SUBCARRIERS
    for _ in range(_MAX_ROUNDS):
        model.settle(1, adapt=True)
        admitted = _admit(model, timing, wide=False) or _admit(model, timing, wide=True)
        if not admitted:
            break
        _complete(model, timing, decode)
    _complete(model, timing, decode)


def _admit(model: CarrierModel, timing: TimingGroup, *, wide: bool) -> bool:
    """Fit the cells that stand out at the reference cell's Doppler or, if `wide`, at any."""
    grid, doppler = timing.grid, timing.reference.doppler
    bands = band_of(grid, doppler)
    if wide:
        bands = bands_around(grid.frames, doppler.centre_hz, _DOPPLER_REACH_HZ, [doppler.spread_hz])
    known = model.cells
    correlator = Correlator(grid, timing.nrs_subframes, nrs_combs(), bands, {*model.hints, *known})
    least = required_nats if wide else admission_nats
    admitted = False
    for peak in correlator.peaks(0.0):
        if peak.nats > least(model, peak.identity):
            admitted |= _add(timing, peak, known.get(peak.identity))
    return admitted


def _add(
    timing: TimingGroup, peak: CorrelationPeak, known: tuple[TimingGroup, FittedCell] | None
) -> bool:
    if known is None:
        doppler = Doppler(peak.doppler_hz, timing.reference.doppler.spread_hz)
        if abs(peak.doppler_hz - timing.reference.doppler.centre_hz) > 1e-3:
            # The search tells the frequency only to the width of its bands.
            doppler = Doppler(peak.doppler_hz, max(2 * doppler.spread_hz, 100 / timing.grid.frames))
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
    for cell in sorted(heard, key=lambda cell: -sum(signal.level() for signal in cell.nrs)):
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
    near = [t for t in model.timings if abs(_delay(t, start)) < _GRID_REACH_SAMPLES]
    if not near and (cell.stray or len(model.timings) == _MAX_TIMINGS):
        return
    model.drop(cell.pci)
    if near:
        near[0].cells.append(FittedCell(cell.pci, _delay(near[0], start), cell.doppler))
        add_nrs(near[0], near[0].cells[-1])
        return
    own = model.add_timing(timing.grid.lock.delayed(delay_samples))
    reference = identify(own.grid, _IDENTIFY_FRAMES, CLEAN_SCORE)
    if reference is None or reference.pci in model.cells:
        model.timings.pop()
        # It stays in the fit, so that it is not found anew, but without NSSS it is not reported.
        timing.cells.append(cell)
        cell.stray = True
        add_nrs(timing, cell)
    else:
        add_reference_cell(own, reference)


def _add_timings(model: CarrierModel, failed: list[float]) -> bool:
    """Add the frame timings whose NPSS shows in the residual. `failed` collects false ones."""
    grid = model.timings[0].grid
    frames = min(grid.frames, SEARCH_FRAMES[-1])
    left = modulate(grid.residual[: frames * SUBFRAMES].reshape(-1, SYMBOLS, SUBCARRIERS))
    added = False
    for peak in search_timings(Capture.of(left, SAMPLE_RATE_HZ, 0.0), frames, _TIMING_PEAKS):
        full = len(model.timings) == _MAX_TIMINGS or len(failed) >= _FAILED_TIMINGS
        if peak.nats < _TIMING_NATS or full:
            break
        delay_samples = peak.time_s * SAMPLE_RATE_HZ - NPSS_START_SAMPLES
        lock = grid.lock.delayed(delay_samples)
        apart = [_delay(timing, lock.start_samples) for timing in model.timings]
        apart += [lock.start_samples - start for start in failed]
        if min(map(abs, apart)) < NRS_ALIAS_SAMPLES / 2:
            continue
        count = min(frames_to_identify(peak, frames), _IDENTIFY_FRAMES)
        trial = ResourceGrid(left[: count * FRAME_SAMPLES], Lock(0.0, 0.0).delayed(delay_samples))
        # What strong cells leave behind can mimic another, as a strong signal itself can.
        reference = identify(trial, count + 1, CLEAN_SCORE)
        known = model.cells.get(reference.pci) if reference else None
        if reference is None or (known is not None and known[1].nsss_match is not None):
            # NPSS's sidelobes look like further peaks until their cell has been taken out.
            if added:
                break
            failed.append(lock.start_samples)
            continue
        if known is not None:
            model.drop(reference.pci)
        add_reference_cell(model.add_timing(lock), reference)
        added = True
    return added


def _delay(timing: TimingGroup, start_samples: float) -> float:
    """How much later than the grid's nearest frame one starts at `start_samples`."""
    return wrap(timing.grid.lock.sent(start_samples), FRAME_SAMPLES)
