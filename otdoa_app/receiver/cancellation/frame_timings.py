"""Finds the sites that keep a frame timing of their own, by their NPSS in the residual."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import (
    PREFIX_SAMPLES,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOLS,
)
from otdoa_app.nbiot.nrs import USUAL_NRS_SUBFRAMES
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_COVER, NPSS_SUBCARRIERS, NPSS_SUBFRAME
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel
from otdoa_app.receiver.cancellation.signals import add_reference_cell
from otdoa_app.receiver.cell_search.correlator import (
    NRS_ALIAS_SAMPLES,
    Correlator,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.identify import ReferenceCell
from otdoa_app.receiver.cell_search.nsss import LEAST_NSSS_NATS, match_nsss
from otdoa_app.receiver.dsp import TINY, excess_nats, power, steering
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid

MAX_TIMINGS = 12
#: A cell's Doppler can differ from the strongest one's by twice a car's 70 Hz, and two sites'
#: frequencies by 0.1 ppm (TS 36.104 6.5.1).
DOPPLER_REACH_HZ = 160.0
#: The Doppler spreads that are tried for a timing's first cell: standing, in town, and fast.
_SPREADS_HZ = (0.0, 8.0, 28.0, 70.0)
#: What its NRS must show alone, and together with NSSS. It is judged again once it has been fitted,
#: so these only keep the leftovers of strong cells from getting grids of their own.
_NRS_NATS, _BOTH_NATS = 8.0, 28.0
#: NPSS is the sum of all cells with this timing, so it can peak this far beside the strongest one.
_BESIDE_SAMPLES = 12.0
#: Enough for a cell at -12 dB for each element; a clear NPSS needs only the second number.
_IDENTIFY_FRAMES, _FEW_FRAMES = 24, 8
#: An NPSS that is this many times the noise in each frame is clear.
_CLEAR_SCORE = 24.0
_SEARCH_FRAMES = 64
#: The peaks that each search tries, and how clear they must be: noise gives one in 150 searches.
_PEAKS, _LEAST_NATS = 8, 5.0
#: After so many peaks with no cell behind them, the rest are taken to be leftovers too.
_MOST_FAILURES = 4
#: Steps of a twentieth of a symbol lose at most 1.3 dB.
_LAGS = 20
_STRIDE_SAMPLES = SUBFRAME_SAMPLES / SYMBOLS
#: NPSS has sidelobes as far out as it overlaps itself.
_SIDELOBE_SAMPLES = len(NPSS_COVER) * _STRIDE_SAMPLES


class TimingSearch:
    """Adds frame timings to `model`, and remembers the peaks that had no cell behind them."""

    def __init__(self, model: CarrierModel) -> None:
        self._model = model
        self._failed: list[Lock] = []

    def add_timings(self) -> bool:
        """Search once, and give each new timing its first cell. Tells whether there was any."""
        model, first, known = self._model, self._model.timings[0], len(self._model.timings)
        if self._exhausted:
            return False
        model.cancel_leaks(first, everywhere=True)
        for delay_samples, score in npss_peaks(first.grid):
            lock = first.grid.lock.delayed(delay_samples)
            apart = [abs(timing.delay_of(lock.start_samples)) for timing in model.timings]
            failed = [abs(lock.start_samples - other.start_samples) for other in self._failed]
            if min(apart + failed) < NRS_ALIAS_SAMPLES / 2:
                continue
            # Sidelobes look like further peaks until their cell has been taken out.
            if any(samples < _SIDELOBE_SAMPLES for samples in apart[known:]):
                continue
            if not self._add(lock, _FEW_FRAMES if score > _CLEAR_SCORE else _IDENTIFY_FRAMES):
                if len(model.timings) > known:
                    break
                self._failed.append(lock)
            if self._exhausted:
                break
        return len(model.timings) > known

    @property
    def _exhausted(self) -> bool:
        return len(self._model.timings) >= MAX_TIMINGS or len(self._failed) >= _MOST_FAILURES

    def _add(self, lock: Lock, frames: int) -> bool:
        model = self._model
        reference = first_cell(model.new_timing(lock, frames).grid)
        if reference is None:
            return False
        if known := model.cells_near(lock).get(reference.pci):
            timing, cell = known
            if cell.nsss_match is not None:
                return False
            # Its NRS alone had been fitted, at an alias of its delay.
            timing.drop(cell)
        model.timings.append(model.new_timing(lock))
        add_reference_cell(model.timings[-1], reference)
        return True


def first_cell(grid: ResourceGrid) -> ReferenceCell | None:
    """The cell that NRS shows best at the grid's own timing, if its NSSS is there too."""
    frames = min(grid.frames, _IDENTIFY_FRAMES + 1)
    bands = bands_around(frames, 0.0, DOPPLER_REACH_HZ, _SPREADS_HZ)
    subframes = grid.numbered(*USUAL_NRS_SUBFRAMES)[: frames * len(USUAL_NRS_SUBFRAMES)]
    peaks = Correlator(grid, subframes, nrs_combs(), bands, ()).peaks(_NRS_NATS)
    for peak in [peak for peak in peaks if abs(peak.delay_samples) < _BESIDE_SAMPLES][:3]:
        match = match_nsss(grid, peak.identity, peak.delay_samples, peak.doppler, None)
        nats = match.nats + peak.nats
        if (
            match.delay_samples == peak.delay_samples
            and match.nats > LEAST_NSSS_NATS
            and nats > _BOTH_NATS
        ):
            return ReferenceCell(peak.identity, peak.delay_samples, nats)
    return None


def npss_peaks(grid: ResourceGrid) -> Iterator[tuple[float, float]]:
    """The delays in samples at which the residual looks like NPSS, best first, and their scores.

    NPSS is one symbol, sent 11 times with the signs `NPSS_COVER`. So the residual's symbols are
    summed with those signs, and any two neighbours are matched against that one symbol at 20
    lags. A score is the power of the match over that of the symbols, averaged over the frames.
    Noise gives 1, and so does a burst of traffic.
    """
    frames = min(grid.frames, _SEARCH_FRAMES)
    count, length = frames * SUBFRAMES * SYMBOLS, len(NPSS_COVER)
    symbols = np.zeros((count + length + 1, SUBCARRIERS), np.complex64)
    known = grid.residual.reshape(-1, SUBCARRIERS)[: len(symbols)]
    symbols[: len(known)] = known
    parts = symbols.view(np.float32)
    covered = np.zeros_like(parts[: count + 1])
    for place, sign in enumerate(NPSS_COVER):
        (np.add if sign > 0 else np.subtract)(covered, parts[place:][: count + 1], out=covered)
    energy = np.einsum("ij,ij->i", parts, parts) / SUBCARRIERS
    local = np.convolve(energy, np.array([0.5, *np.ones(length - 1), 0.5]), "valid")[:count]
    scales = (1 / (local + 0.01 * energy.mean() + TINY) / frames).astype(np.float32)
    sums = covered.view(np.complex64)
    squares = (np.hstack([sums[:-1], sums[1:]]) @ _matched_filter()).view(np.float32)
    squares *= squares
    total = np.einsum(
        "fsl,fs->sl", squares.reshape(frames, -1, 2 * _LAGS), scales.reshape(frames, -1)
    )
    scores = total.reshape(-1, 2).sum(axis=1)
    left = scores.copy()
    for _ in range(_PEAKS):
        lag = int(left.argmax())
        if excess_nats(left[lag], frames) - np.log(len(scores)) < _LEAST_NATS:
            return
        left[(lag + np.arange(-3, 4)) % len(left)] = 0
        before, at, after = np.sqrt(scores.take([lag - 1, lag, lag + 1], mode="wrap")).tolist()
        beside = np.clip((after - before) / (2 * (2 * at - before - after) + TINY), -0.5, 0.5)
        first_symbol = (lag + float(beside)) / _LAGS - FIRST_SYMBOL - NPSS_SUBFRAME * SYMBOLS
        yield first_symbol * _STRIDE_SAMPLES, at**2


@cache
def _matched_filter() -> Complexes:
    """From two symbols' subcarriers to the match at each lag, with unit gain for noise."""
    times = np.arange(_LAGS) * _STRIDE_SAMPLES / _LAGS - PREFIX_SAMPLES.min()
    waves = steering(np.arange(SUBCARRIERS), times)
    template = (NPSS_SUBCARRIERS @ waves[: len(NPSS_SUBCARRIERS)]).conj()
    shifted = np.array([np.pad(template, (lag, _LAGS - lag)) for lag in range(_LAGS)]).T
    matrix: Complexes = np.vstack([waves @ shifted[:_LAGS], waves @ shifted[_LAGS:]])
    matrix /= np.sqrt(power(matrix).sum(axis=0))
    return matrix
