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
from functools import cache

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.compiled import kernel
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

#: At the search's rate of 280 kS/s a symbol with its prefix is a whole number of samples.
STRIDE = 20
RATE_HZ = STRIDE * SYMBOLS / SUBFRAME_S
FRAME_LAGS = round(FRAME_S * RATE_HZ)
#: A frame's lags, and the ten further symbols of an NPSS that starts at the last.
_FRAME_SPAN = FRAME_LAGS + 10 * STRIDE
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
#: Of each upper fine frequency, 1 to 5 symbols after NPSS's middle one; shape (4, 5).
_TURNS = phasor(np.outer(_FINE_OFFSETS_HZ[4:], np.arange(1, 6) * STRIDE / RATE_HZ))
_COSINES, _SINES = _TURNS.real.copy(), _TURNS.imag.copy()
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
        """Each coarse frequency, and its summed scores of shape (fine frequencies, lags)."""
        left_hz = self._centres_hz
        while len(left_hz):
            steps = np.rint((left_hz - left_hz[0]) / COARSE_HZ).astype(int)
            steps = steps[steps < _CENTRES_IN_CHANNEL]
            centres_hz, left_hz = np.split(left_hz, [len(steps)])
            middle = int(steps[-1]) // 2
            blocks = self._channels.blocks(
                range(len(self._counts)), centres_hz[0] + middle * COARSE_HZ, RATE_HZ
            )
            planes = np.stack([blocks.real, blocks.imag], axis=1)
            for centre_hz, step in zip(centres_hz.tolist(), (steps - middle).tolist(), strict=True):
                scores = np.zeros((len(blocks), len(_FINE_OFFSETS_HZ), FRAME_LAGS), np.float32)
                for plane, count, own in zip(planes, self._counts, scores, strict=True):
                    _add_scores(plane, *_weights(step), count, own)
                best = scores[0]
                if len(blocks) > 1:
                    _best_line(scores, self._shifts, best := np.empty_like(best))
                yield centre_hz, best

    def peak(self, centre_hz: float, scores: Floats) -> NpssPeak:
        """The best of one coarse frequency's scores."""
        fine, lag = divmod(int(scores.argmax()), FRAME_LAGS)
        trials = len(self._centres_hz) * scores.size * len(self._shifts)
        score = float(scores[fine, lag]) / self._frames
        return NpssPeak(
            centre_hz + float(_FINE_OFFSETS_HZ[fine]),
            (self._frames - 1) // 2 * FRAME_S + lag / RATE_HZ,
            float(excess_nats(score, self._frames) - np.log(trials)),
            score,
        )


@cache
def _weights(step: int) -> tuple[Floats, Floats]:
    """`_add_scores`'s filter and signs for the coarse frequency `step` steps from 0 Hz."""
    matched = (SYMBOL * phasor(step * COARSE_HZ * _SYMBOL_TIMES_S)).conj()
    signs = NPSS_COVER * (-1.0) ** (step * np.arange(11))
    return np.array([matched.real, matched.imag], np.float32), signs.astype(np.float32)


@kernel
def _add_scores(
    block: Floats, matched_filter: Floats, signs: Floats, frames: int, scores: Floats
) -> None:
    """Add the scores of a block's first `frames` frames at one coarse frequency to `scores`.

    `block` has the shape (2, samples) and `matched_filter` (2, 20), as real and imaginary parts.
    `scores` has the shape (8 fine frequencies, lags). Let y[k] be the k-th symbol from the middle
    one, times its sign. The fine frequencies come in pairs +-f, and x(+-f) = C -+ jS, where C sums
    (y[k] + y[-k]) cos(2 pi f k T) and S sums (y[k] - y[-k]) sin(2 pi f k T).
    """
    matched = np.empty((3, _FRAME_SPAN), np.float32)
    real, imag, squares = matched[0], matched[1], matched[2]
    energies = np.empty(_FRAME_SPAN // STRIDE, np.float32)
    weights = np.empty(FRAME_LAGS, np.float32)
    # For the real and then the imaginary part: C and S of each pair. Flat, since the compiler must
    # see that the rows cannot overlap.
    sums = np.empty((2, 8 * FRAME_LAGS), np.float32)
    zero = np.float32(0)
    for frame in range(frames):
        for lag in range(_FRAME_SPAN):
            real[lag] = imag[lag] = zero
        # The compiler puts the lags into vector instructions only if the loop within is short.
        for first in range(0, STRIDE, 4):
            start = frame * FRAME_LAGS + first
            in_real, in_imag = block[0, start:], block[1, start:]
            a, b = matched_filter[0, first:], matched_filter[1, first:]
            for lag in range(_FRAME_SPAN):
                sum_real, sum_imag = real[lag], imag[lag]
                for tap in range(4):
                    sum_real += a[tap] * in_real[lag + tap] - b[tap] * in_imag[lag + tap]
                    sum_imag += a[tap] * in_imag[lag + tap] + b[tap] * in_real[lag + tap]
                real[lag], imag[lag] = sum_real, sum_imag
        for lag in range(_FRAME_SPAN):
            squares[lag] = real[lag] ** 2 + imag[lag] ** 2
        floor = TINY
        for symbol in range(len(energies)):
            energy = zero
            for tap in range(STRIDE):
                energy += squares[STRIDE * symbol + tap]
            energies[symbol] = energy
            # A hundredth of the frame's mean keeps silence from scoring.
            floor += 0.01 * float(energy) / len(energies)
        for symbol in range(FRAME_LAGS // STRIDE):
            local = floor
            for k in range(11):
                local += energies[symbol + k]
            for tap in range(STRIDE):
                weights[STRIDE * symbol + tap] = STRIDE / local
        sign = signs[5]
        later = (signs[6], signs[7], signs[8], signs[9], signs[10])
        earlier = (signs[4], signs[3], signs[2], signs[1], signs[0])
        for part in range(2):
            m, out = matched[part], sums[part]
            for lag in range(FRAME_LAGS):
                c0 = c1 = c2 = c3 = sign * m[lag + 5 * STRIDE]
                s0 = s1 = s2 = s3 = zero
                for k in range(5):
                    after = later[k] * m[lag + (6 + k) * STRIDE]
                    before = earlier[k] * m[lag + (4 - k) * STRIDE]
                    even, odd = after + before, after - before
                    c0, s0 = c0 + _COSINES[0, k] * even, s0 + _SINES[0, k] * odd
                    c1, s1 = c1 + _COSINES[1, k] * even, s1 + _SINES[1, k] * odd
                    c2, s2 = c2 + _COSINES[2, k] * even, s2 + _SINES[2, k] * odd
                    c3, s3 = c3 + _COSINES[3, k] * even, s3 + _SINES[3, k] * odd
                out[lag], out[lag + FRAME_LAGS] = c0, s0
                out[lag + 2 * FRAME_LAGS], out[lag + 3 * FRAME_LAGS] = c1, s1
                out[lag + 4 * FRAME_LAGS], out[lag + 5 * FRAME_LAGS] = c2, s2
                out[lag + 6 * FRAME_LAGS], out[lag + 7 * FRAME_LAGS] = c3, s3
        for fine in range(8):
            pair, side = (fine - 4, np.float32(1)) if fine >= 4 else (3 - fine, np.float32(-1))
            own, of_real, of_imag = (
                scores[fine],
                sums[0, 2 * pair * FRAME_LAGS :],
                sums[1, 2 * pair * FRAME_LAGS :],
            )
            for lag in range(FRAME_LAGS):
                x_real = of_real[lag] + side * of_imag[lag + FRAME_LAGS]
                x_imag = of_imag[lag] - side * of_real[lag + FRAME_LAGS]
                own[lag] += weights[lag] * (x_real * x_real + x_imag * x_imag)


def _drift_shifts(middles: Floats) -> Ints:
    """For each clock rate worth trying, how many lags the peak has moved in each block.

    `middles` counts the frames from the middle of the search to that of each block. From one
    line to the next, the farthest block moves by half a lag.
    """
    farthest = float(np.abs(middles).max()) or 1.0
    most = int(np.ceil(MAX_CLOCK_ERROR * farthest * FRAME_LAGS)) * (len(middles) > 1)
    shifts: Floats = np.rint(np.outer(np.arange(-most, most + 0.1, 0.5), middles / farthest))
    return shifts.astype(np.int64)


@kernel
def _best_line(scores: Floats, shifts: Ints, best: Floats) -> None:
    """Set `best` to the highest sum of the blocks' scores along any of the lines `shifts`.

    The shapes are (blocks, fine frequencies, lags), (lines, blocks) and (fine frequencies, lags).
    """
    total = np.empty(FRAME_LAGS, np.float32)
    best[:] = 0
    for fine in range(len(best)):
        for line in shifts:
            total[:] = 0
            for block in range(len(scores)):
                # Lags go round with the frame.
                shift = line[block] % FRAME_LAGS
                later, wrapped = scores[block, fine, shift:], total[FRAME_LAGS - shift :]
                for lag in range(len(later)):
                    total[lag] += later[lag]
                for lag in range(len(wrapped)):
                    wrapped[lag] += scores[block, fine, lag]
            for lag in range(FRAME_LAGS):
                best[fine, lag] = max(best[fine, lag], total[lag])
