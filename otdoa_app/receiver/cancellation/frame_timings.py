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
from otdoa_app.receiver.cancellation.carrier_model import ECHO_REACH_SAMPLES, CarrierModel
from otdoa_app.receiver.cancellation.signals import add_reference_cell
from otdoa_app.receiver.cell_search.correlator import (
    NRS_ALIAS_SAMPLES,
    Correlator,
    band_of,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.identify import ReferenceCell
from otdoa_app.receiver.cell_search.nsss import LEAST_NSSS_NATS, match_nsss
from otdoa_app.receiver.doppler import DOPPLER_REACH_HZ
from otdoa_app.receiver.dsp import TINY, excess_nats, power, steering
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid

MAX_TIMINGS = 12
#: The Doppler spreads that are tried for a timing's first cell: standing, in town, and fast.
_SPREADS_HZ = (0.0, 8.0, 28.0, 70.0)
#: What its NRS must show alone, and together with NSSS. It is judged again once it has been fitted,
#: so these only keep the leftovers of strong cells from getting grids of their own.
_NRS_NATS, _BOTH_NATS = 8.0, 28.0
_TRIED_CELLS = 3
#: NPSS is the sum of all cells with this timing, so it can peak this far beside the strongest one.
_BESIDE_SAMPLES = 12.0
#: An NPSS with this score is clear, and its cell shows in so many frames; a fainter one in more.
_CLEAR_SCORE, _FEW_FRAMES = 16.0, 12
#: A peak waits for the next search if one that is so many times as high has yet to be cancelled.
_OVERSHADOWED = 4.0
#: A strong cell leaves peaks up to this score within its echoes' reach.
_LEFTOVER_SCORE = 3.0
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
        highest = 0.0
        for delay_samples, score in npss_peaks(first.grid):
            if self._exhausted or score < min(highest / _OVERSHADOWED, _CLEAR_SCORE):
                break
            lock = first.grid.lock.delayed(delay_samples)
            apart = [abs(timing.delay_of(lock.start_samples)) for timing in model.timings]
            failed = [abs(lock.start_samples - other.start_samples) for other in self._failed]
            near = ECHO_REACH_SAMPLES if score < _LEFTOVER_SCORE else NRS_ALIAS_SAMPLES / 2
            # Sidelobes look like further peaks until their cell has been taken out.
            if min(apart + failed) < near or min(apart[known:], default=np.inf) < _SIDELOBE_SAMPLES:
                continue
            if self._add(lock, score):
                highest = max(highest, score)
            else:
                self._failed.append(lock)
        return len(model.timings) > known

    @property
    def _exhausted(self) -> bool:
        return len(self._model.timings) >= MAX_TIMINGS or len(self._failed) >= _MOST_FAILURES

    def _add(self, lock: Lock, score: float) -> bool:
        """Give an NPSS peak a grid, and keep that if NRS and NSSS show a new cell there."""
        own = self._model.new_timing(lock)
        near = self._model.cells_near(lock)
        # Beside a known timing the peak may be a sidelobe, and the cell lie an alias of NRS away.
        frames = max(_FEW_FRAMES, round(_FEW_FRAMES * _CLEAR_SCORE / score))
        reference = first_cell(own.grid, frames, exact=not near)
        if reference is None and frames < 0.75 * min(own.grid.frames, _SEARCH_FRAMES):
            reference = first_cell(own.grid, exact=not near)
        if reference is None:
            return False
        if known := near.get(reference.pci):
            timing, cell = known
            if cell.nsss_match is not None:
                return False
            # Its NRS alone had been fitted, at an alias of its delay.
            timing.drop(cell)
            self._model.cancel_leaks(own)
        self._model.timings.append(own)
        add_reference_cell(own, reference)
        return True


def first_cell(
    grid: ResourceGrid, frames: int = _SEARCH_FRAMES, *, exact: bool
) -> ReferenceCell | None:
    """The cell that NRS shows best in the grid's first frames, if its NSSS has the same delay.

    Unless the grid is known to start at the cell's `exact` delay, that is measured.
    """
    frames = min(grid.frames, frames, _SEARCH_FRAMES)
    bands = bands_around(frames, 0.0, DOPPLER_REACH_HZ, _SPREADS_HZ)
    subframes = grid.numbered(*USUAL_NRS_SUBFRAMES)[: frames * len(USUAL_NRS_SUBFRAMES)]
    correlator = Correlator(grid, subframes, nrs_combs(at_zero=True), bands, ())
    for peak in correlator.peaks(_NRS_NATS)[:_TRIED_CELLS]:
        delay = 0.0
        if not exact:
            again = Correlator(grid, subframes, nrs_combs(), band_of(grid, peak.doppler), ())
            delays = {other.identity: other.delay_samples for other in again.peaks(_NRS_NATS)}
            delay = delays.get(peak.identity, 0.0)
        match = match_nsss(grid, peak.identity, delay, peak.doppler, None, far=not exact)
        vouched = match.delay_samples == delay and match.nats > LEAST_NSSS_NATS
        if vouched and match.nats + peak.nats > _BOTH_NATS and abs(delay) < _BESIDE_SAMPLES:
            return ReferenceCell(peak.identity, delay, match.nats + peak.nats)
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
