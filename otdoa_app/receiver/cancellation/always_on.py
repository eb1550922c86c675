"""Finds cells by their always-on signals: cancel the strong ones, and search again."""

from collections.abc import Callable

from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import (
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBFRAMES,
    SYMBOLS,
    TONES,
    modulate,
)
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, npss
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cancellation.carrier_model import Cell, Network, Timing
from otdoa_app.receiver.cancellation.detection import admission_nats, required_nats
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.cancellation.signals import add_anchor, add_npbch, add_nrs, add_nsss
from otdoa_app.receiver.cell_search.acquisition import SEARCH_FRAMES, frames_to_identify
from otdoa_app.receiver.cell_search.correlator import (
    NRS_ALIAS_SAMPLES,
    Echo,
    Probe,
    band_of,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.identify import identify
from otdoa_app.receiver.cell_search.nsss import LEAST_NSSS_NATS, match_nsss
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.resource_grid import Lock, View
from otdoa_app.receiver.sync.npss_search import CLEAN_SCORE, search_timings
from otdoa_app.receiver.sync.npss_tracking import NPSS_START_SAMPLES

_MAX_ROUNDS = 12
_MAX_TIMINGS = 12
#: A cell's Doppler can differ from the strongest one's by twice a car's 70 Hz, and two sites'
#: frequencies by 0.1 ppm (TS 36.104 6.5.1).
_DOPPLER_REACH_HZ = 160.0
#: A cell that lies farther from a view's timing than this loses a sixth of each symbol.
_VIEW_REACH_SAMPLES = 26.0
#: NPSS peaks that are tried in each round, and how clear they must be.
_TIMING_PEAKS, _TIMING_NATS = 8, 3.0
_FAILED_TIMINGS = 4
#: Enough for a cell at -12 dB for each element.
_IDENTIFY_FRAMES = 24

#: Sets `Cell.broadcast` if it can. A decoded NPBCH is cancelled too, which uncovers weaker cells.
Decoder = Callable[[Timing, Cell], None]


def find_cells(network: Network, decode: Decoder) -> None:
    """All cells on the carrier, whatever their frame timing."""
    failed: list[float] = []
    searched = 0
    while True:
        for timing in network.timings[searched:]:
            _find_in(network, timing, decode)
            searched += 1
        if searched == len(network.timings) and not _add_timings(network, failed):
            break
    if len(network.timings) > 1:
        network.settle(2)
        for timing in network.timings[:]:
            _find_in(network, timing, decode)


def _find_in(network: Network, timing: Timing, decode: Decoder) -> None:
    """Each round uncovers the cells about 10 dB under those of the round before."""
    _complete(network, timing, decode)
    if timing.npss is None:
        rows = timing.view.subframes(NPSS_SUBFRAME)
        slot = timing.slots.get(rows, npss().index)
        timing.npss = Stream(slot, npss().values, 0.0, Doppler())
        # It is the sum of all cells, whatever their delays.
        timing.npss.most_shapes = TONES
    for _ in range(_MAX_ROUNDS):
        network.settle(1, adapt=True)
        admitted = _admit(network, timing, wide=False) or _admit(network, timing, wide=True)
        if not admitted:
            break
        _complete(network, timing, decode)
    _complete(network, timing, decode)


def _admit(network: Network, timing: Timing, *, wide: bool) -> bool:
    """Fit the cells that stand out at the anchor's Doppler or, if `wide`, at any."""
    view, doppler = timing.view, timing.anchor.doppler
    bands = band_of(view, doppler)
    if wide:
        bands = bands_around(view.frames, doppler.centre_hz, _DOPPLER_REACH_HZ, [doppler.spread_hz])
    known = network.cells
    probe = Probe(view, timing.nrs_rows, nrs_combs(), bands, {*network.hints, *known})
    least = required_nats if wide else admission_nats
    admitted = False
    for echo in probe.echoes(0.0):
        if echo.nats > least(network, echo.identity):
            admitted |= _add(timing, echo, known.get(echo.identity))
    return admitted


def _add(timing: Timing, echo: Echo, known: tuple[Timing, Cell] | None) -> bool:
    if known is None:
        doppler = Doppler(echo.doppler_hz, timing.anchor.doppler.spread_hz)
        if abs(echo.doppler_hz - timing.anchor.doppler.centre_hz) > 1e-3:
            # The search tells the frequency only to the width of its bands.
            doppler = Doppler(echo.doppler_hz, max(2 * doppler.spread_hz, 100 / timing.view.frames))
        timing.cells.append(Cell(echo.identity, echo.delay_samples, doppler))
        add_nrs(timing, timing.cells[-1])
        return True
    if known[0] is timing and not known[1].nrs:
        add_nrs(timing, known[1])
        return True
    return False


def _complete(network: Network, timing: Timing, decode: Decoder) -> None:
    """Give the cells that NRS has shown their NSSS and NPBCH, strongest first."""
    heard = [cell for cell in timing.cells if cell.nrs]
    expected = timing.anchor.nsss_match.cycle if timing.anchor.nsss_match else None
    for cell in sorted(heard, key=lambda cell: -sum(stream.level() for stream in cell.nrs)):
        if cell.nsss_match is None:
            match = match_nsss(timing.view, cell.pci, cell.delay_samples, cell.doppler, expected)
            if match.nats < LEAST_NSSS_NATS:
                continue
            if abs(match.delay_samples - cell.delay_samples) > NRS_ALIAS_SAMPLES / 2:
                _move(network, timing, cell, match.delay_samples)
                continue
            cell.nsss_match = match
            add_nsss(timing, cell)
        decode(timing, cell)
        add_npbch(timing, cell)


def _move(network: Network, timing: Timing, cell: Cell, delay_samples: float) -> None:
    """A far cell goes to a view that suits its timing."""
    start = timing.view.lock.sample(delay_samples)
    near = [t for t in network.timings if abs(_delay(t, start)) < _VIEW_REACH_SAMPLES]
    if not near and (cell.stray or len(network.timings) == _MAX_TIMINGS):
        return
    network.drop(cell.pci)
    if near:
        near[0].cells.append(Cell(cell.pci, _delay(near[0], start), cell.doppler))
        add_nrs(near[0], near[0].cells[-1])
        return
    own = network.add_timing(timing.view.lock.delayed(delay_samples))
    anchor = identify(own.view, _IDENTIFY_FRAMES, CLEAN_SCORE)
    if anchor is None or anchor.pci in network.cells:
        network.timings.pop()
        # It stays in the fit, so that it is not found anew, but without NSSS it is not reported.
        timing.cells.append(cell)
        cell.stray = True
        add_nrs(timing, cell)
    else:
        add_anchor(own, anchor)


def _add_timings(network: Network, failed: list[float]) -> bool:
    """Add the frame timings whose NPSS shows in the residual. `failed` collects false ones."""
    view = network.timings[0].view
    frames = min(view.frames, SEARCH_FRAMES[-1])
    left = modulate(view.residual[: frames * SUBFRAMES].reshape(-1, SYMBOLS, TONES))
    added = False
    for peak in search_timings(Capture.of(left, SAMPLE_RATE_HZ, 0.0), frames, _TIMING_PEAKS):
        full = len(network.timings) == _MAX_TIMINGS or len(failed) >= _FAILED_TIMINGS
        if peak.nats < _TIMING_NATS or full:
            break
        delay_samples = peak.time_s * SAMPLE_RATE_HZ - NPSS_START_SAMPLES
        lock = view.lock.delayed(delay_samples)
        apart = [_delay(timing, lock.start_samples) for timing in network.timings]
        apart += [lock.start_samples - start for start in failed]
        if min(map(abs, apart)) < NRS_ALIAS_SAMPLES / 2:
            continue
        count = min(frames_to_identify(peak, frames), _IDENTIFY_FRAMES)
        trial = View(left[: count * FRAME_SAMPLES], Lock(0.0, 0.0).delayed(delay_samples))
        # What strong cells leave behind can mimic another, as a strong signal itself can.
        anchor = identify(trial, count + 1, CLEAN_SCORE)
        known = network.cells.get(anchor.pci) if anchor else None
        if anchor is None or (known is not None and known[1].nsss_match is not None):
            # NPSS's sidelobes look like further peaks until their cell has been taken out.
            if added:
                break
            failed.append(lock.start_samples)
            continue
        if known is not None:
            network.drop(anchor.pci)
        add_anchor(network.add_timing(lock), anchor)
        added = True
    return added


def _delay(timing: Timing, start_samples: float) -> float:
    """How much later than the view's nearest frame one starts at `start_samples`."""
    return wrap(timing.view.lock.sent(start_samples), FRAME_SAMPLES)
