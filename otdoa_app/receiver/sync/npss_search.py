"""Where in time and frequency a capture looks like NPSS. This is the coarse estimate of the CFO.

NPSS is one OFDM symbol s, sent 11 times with the signs c[k] (TS 36.211 10.2.7.1). Its correlation
at the lag t and the frequency f = coarse + fine therefore splits into two cheap steps:

    m(t)    = sum over n of r(t + n) conj(s[n]) exp(-j 2 pi coarse n / rate)    every 7 kHz
    x(t, f) = sum over k of c[k] m(t + k T) exp(-j 2 pi f k T)                  every 875 Hz

T is one symbol with its prefix. A frame's *score* is |x|^2 over the power of m around it, so noise
gives 1 and a burst gives no peak. The channel's phase is unknown from frame to frame, so the scores
are summed over the frames, along each line that a clock error could move the peak on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    FRAME_S,
    SUBCARRIER_OFFSETS,
    SUBCARRIER_SPACING_HZ,
    SUBFRAME_S,
    SYMBOLS,
)
from otdoa_app.nbiot.sync import NPSS_COVER, NPSS_SUBCARRIERS
from otdoa_app.receiver.dsp import TINY, excess_nats, phasor
from otdoa_app.receiver.frontend.channeliser import BLOCK_FRAMES, Channeliser

#: The worst clock that is searched for. Cheap RTL-SDR dongles are up to 100 ppm off.
MAX_CLOCK_ERROR = 110e-6
#: The score of an NPSS with no noise.
CLEAN_SCORE = 130.0

#: At the search's rate of 280 kS/s a symbol with its prefix is a whole number of samples.
STRIDE = 20
RATE_HZ = STRIDE * SYMBOLS / SUBFRAME_S
FRAME_LAGS = round(FRAME_S * RATE_HZ)
_FRAME_SYMBOLS = FRAME_LAGS // STRIDE
_PREFIX_S = 9 / 1.92e6
_SYMBOL_TIMES_S = np.arange(STRIDE) / RATE_HZ - _PREFIX_S
#: NPSS's symbol with its prefix, at that rate.
SYMBOL = (
    phasor(np.outer(_SYMBOL_TIMES_S, SUBCARRIER_OFFSETS[:11]) * SUBCARRIER_SPACING_HZ)
    @ NPSS_SUBCARRIERS
)
#: One symbol's correlator loses at most 0.8 dB within a coarse step, and all 11 lose 1.7 dB within
#: a fine one. A coarse step turns the phase by half a cycle in each symbol.
COARSE_HZ = RATE_HZ / STRIDE / 2
_FINE_OFFSETS_HZ = COARSE_HZ / 8 * (np.arange(8) - 3.5)
#: So many coarse frequencies, each with its 165 kHz, fit into one channel.
_CENTRES_IN_CHANNEL = 14


@dataclass(frozen=True)
class NpssPeak:
    """A likely NPSS."""

    offset_hz: float
    #: When one NPSS starts, near the middle of the frames that were searched.
    time_s: float
    #: -ln of how many such peaks noise would give in the whole search.
    nats: float
    #: Its mean score in a frame.
    score: float


def coarse_grid_hz(low_hz: float, high_hz: float) -> Floats:
    """The coarse frequencies that cover a band. One of the fine ones lies in its middle."""
    steps = int(np.ceil((high_hz - low_hz) / COARSE_HZ)) or 1
    middle_hz = (low_hz + high_hz) / 2 + COARSE_HZ / 16
    return middle_hz + COARSE_HZ * (np.arange(steps) - (steps - 1) / 2)


def search_npss(channels: Channeliser, centres_hz: Floats, frames: int) -> list[NpssPeak]:
    """The best peak around each of `centres_hz` in the first `frames` frames, best first.

    `centres_hz` is a `coarse_grid_hz`, or some of one.
    """
    search = _Search(channels, centres_hz, frames)
    peaks = [search.peak(hz, scores) for hz, scores in search.scores()]
    return sorted(peaks, key=lambda peak: -peak.nats)


def _as_real(matrix: Complexes) -> Floats:
    """The real matrix that does the same to real and imaginary parts; real products are faster.

    Shape (2, rows, columns, 2), where each axis of 2 is the real and the imaginary part.
    """
    return np.stack([matrix.conj(), 1j * matrix.conj()])[..., None].view(np.float32)


#: Shape (11 symbols * 2, 2 * 8 fine frequencies): the second step of the correlation.
_COVERS = np.ascontiguousarray(
    _as_real(NPSS_COVER * phasor(-np.outer(_FINE_OFFSETS_HZ, np.arange(11)) * STRIDE / RATE_HZ))
    .reshape(16, 22)
    .T
)
_ADD_PARTS = np.tile(np.eye(8, dtype=np.float32), (2, 1))
#: Shape (140, 150): the mean over the 11 symbols from each one on, and a hundredth of the frame's
#: mean, which keeps silence from scoring.
_LOCAL_MEAN = (
    np.tri(_FRAME_SYMBOLS, _FRAME_SYMBOLS + 10, 10, np.float32)
    - np.tri(_FRAME_SYMBOLS, _FRAME_SYMBOLS + 10, -1, np.float32)
    + 0.01 / (_FRAME_SYMBOLS + 10)
) / STRIDE


class _Search:
    """One search over some coarse frequencies and frames."""

    def __init__(self, channels: Channeliser, centres_hz: Floats, frames: int) -> None:
        self._channels, self._centres_hz = channels, centres_hz
        self._frames = min(frames, channels.frames)
        firsts = np.arange(0, self._frames, BLOCK_FRAMES)
        self._counts = np.minimum(self._frames - firsts, BLOCK_FRAMES).tolist()
        middles = firsts + (np.array(self._counts) - 1) / 2 - (self._frames - 1) // 2
        self._shifts = _drift_shifts(middles)

    def scores(self) -> Iterator[tuple[float, Floats]]:
        """Each coarse frequency, and its summed scores of shape (lags, fine frequencies)."""
        left_hz = self._centres_hz
        while len(left_hz):
            steps = np.rint((left_hz - left_hz[0]) / COARSE_HZ).astype(int)
            steps = steps[steps < _CENTRES_IN_CHANNEL]
            centres_hz, left_hz = np.split(left_hz, [len(steps)])
            middle = int(steps[-1]) // 2
            blocks = [
                self._channels.block(number, centres_hz[0] + middle * COARSE_HZ, RATE_HZ)
                for number in range(len(self._counts))
            ]
            scores = [
                _block_scores(block, steps - middle, count)
                for block, count in zip(blocks, self._counts, strict=True)
            ]
            for centre_hz, own in zip(centres_hz.tolist(), zip(*scores, strict=True), strict=True):
                yield centre_hz, _best_drift(own, self._shifts)

    def peak(self, centre_hz: float, scores: Floats) -> NpssPeak:
        """The best of one coarse frequency's scores."""
        lag, fine = divmod(int(scores.argmax()), len(_FINE_OFFSETS_HZ))
        trials = len(self._centres_hz) * scores.size * len(self._shifts)
        score = float(scores[lag, fine]) / self._frames
        return NpssPeak(
            centre_hz + float(_FINE_OFFSETS_HZ[fine]),
            (self._frames - 1) // 2 * FRAME_S + lag / RATE_HZ,
            float(excess_nats(score, self._frames) - np.log(trials)),
            score,
        )


def _block_scores(block: Complexes, steps: Ints, frames: int) -> Iterator[Floats]:
    """For each coarse frequency, `steps` from the block's 0 Hz, the sum of the frames' scores.

    Each has the shape (lags, fine frequencies). Lag 20 i + p of frame n is kept in row i and
    column 20 n + p, so the 11 symbols of every lag are 11 rows, and both steps of the correlation
    are matrix products.
    """
    rows = _FRAME_SYMBOLS + 10
    filters = _as_real((SYMBOL * phasor(np.outer(steps * COARSE_HZ, _SYMBOL_TIMES_S))).conj())
    parts = np.ascontiguousarray(block.view(np.float32).reshape(-1, 2).T)
    strides = parts.itemsize * np.array([1, len(block), STRIDE, FRAME_LAGS, 1])
    windows = as_strided(parts, (STRIDE, 2, rows, frames, STRIDE), tuple(strides))
    matched = filters.reshape(-1, 2 * STRIDE) @ windows.reshape(2 * STRIDE, -1)
    by_step = matched.reshape(2, len(steps), rows, -1).transpose(1, 2, 0, 3)
    symbols = np.empty(by_step.shape[1:], np.float32)
    runs = sliding_window_view(symbols.reshape(2 * rows, -1), 22, axis=0)[::2]
    squares = np.empty((_FRAME_SYMBOLS, frames * STRIDE, 16), np.float32)
    signs = np.resize(np.array([1, -1], np.float32), (rows, 1, 1))
    for step, own in zip(steps.tolist(), by_step, strict=True):
        np.multiply(own, signs if step % 2 else 1, out=symbols)
        energies = (np.square(symbols).reshape(-1, STRIDE) @ np.ones(STRIDE, np.float32)).reshape(
            rows, 2, frames
        )
        weights = 1 / (_LOCAL_MEAN @ (energies[:, 0] + energies[:, 1]) + TINY)
        np.square(np.matmul(runs, _COVERS, out=squares), out=squares)
        summed = weights[:, None] @ squares.reshape(_FRAME_SYMBOLS, frames, -1)
        yield summed.reshape(FRAME_LAGS, 16) @ _ADD_PARTS


def _drift_shifts(middles: Floats) -> list[list[int]]:
    """For each clock rate worth trying, how many lags the peak has moved in each block.

    `middles` counts the frames from the middle of the search to that of each block. From one
    line to the next, the farthest block moves by one lag.
    """
    farthest = float(np.abs(middles).max()) or 1.0
    most = int(np.ceil(MAX_CLOCK_ERROR * farthest * FRAME_LAGS)) * (len(middles) > 1)
    shifts = np.rint(np.outer(np.arange(-most, most + 1), middles / farthest))
    return [line.tolist() for line in shifts.astype(int)]


def _best_drift(scores: tuple[Floats, ...], shifts: list[list[int]]) -> Floats:
    """The highest sum of the blocks' scores along any of the lines `shifts`."""
    if len(scores) == 1:
        return scores[0]
    reach = max(map(abs, shifts[0]))
    wrapped = [np.concatenate([own[FRAME_LAGS - reach :], own, own[:reach]]) for own in scores]
    best, total = np.zeros_like(scores[0]), np.empty_like(scores[0])
    for line in shifts:
        first, *others = (
            own[reach + shift : reach + shift + FRAME_LAGS]
            for own, shift in zip(wrapped, line, strict=True)
        )
        for other in others:
            first = np.add(first, other, out=total)
        np.maximum(best, total, out=best)
    return best
