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
#: The score of an NPSS with no noise.
CLEAN_SCORE = 130.0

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
            blocks = [
                self._channels.block(number, centres_hz[0] + middle * COARSE_HZ, RATE_HZ)
                for number in range(len(self._counts))
            ]
            planes = [np.stack([block.real, block.imag]) for block in blocks]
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
    """`_add_scores`'s filter and covers for the coarse frequency `step` steps from 0 Hz."""
    matched = (SYMBOL * phasor(step * COARSE_HZ * _SYMBOL_TIMES_S)).conj()
    turns = phasor(np.outer(_FINE_OFFSETS_HZ[4:], np.arange(11) * STRIDE / RATE_HZ))
    covers = turns * NPSS_COVER * (-1.0) ** (step * np.arange(11))
    return (
        np.array([matched.real, matched.imag], np.float32),
        np.stack([covers.real, covers.imag], axis=1).astype(np.float32),
    )


@kernel
def _add_scores(
    block: Floats, matched_filter: Floats, covers: Floats, frames: int, scores: Floats
) -> None:
    """Add the scores of a block's first `frames` frames at one coarse frequency to `scores`.

    `block` has the shape (2, samples) and `matched_filter` (2, 20), as real and imaginary parts.
    `scores` has the shape (8 fine frequencies, lags). The fine frequencies come in pairs +-f, which
    share the sums C and S of the 11 symbols with the weights c[k] cos(2 pi f k T) and
    c[k] sin(2 pi f k T), since x(+-f) = C -+ jS. `covers` holds those, in the shape (4, 2, 11).
    """
    matched = np.empty((3, _FRAME_SPAN), np.float32)
    real, imag, squares = matched[0], matched[1], matched[2]
    energies = np.empty(_FRAME_SPAN // STRIDE, np.float32)
    work = np.empty((5, FRAME_LAGS), np.float32)
    weights, c_real, c_imag, s_real, s_imag = work[0], work[1], work[2], work[3], work[4]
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
        for pair in range(4):
            cosines, sines = covers[pair, 0], covers[pair, 1]
            for part, cosine_sums, sine_sums in ((real, c_real, s_real), (imag, c_imag, s_imag)):
                for lag in range(FRAME_LAGS):
                    cosine_sum = sine_sum = zero
                    for k in range(11):
                        cosine_sum += cosines[k] * part[lag + STRIDE * k]
                        sine_sum += sines[k] * part[lag + STRIDE * k]
                    cosine_sums[lag], sine_sums[lag] = cosine_sum, sine_sum
            above, below = scores[4 + pair], scores[3 - pair]
            for lag in range(FRAME_LAGS):
                c, s = c_real[lag] ** 2 + c_imag[lag] ** 2, s_real[lag] ** 2 + s_imag[lag] ** 2
                cross = c_real[lag] * s_imag[lag] - c_imag[lag] * s_real[lag]
                above[lag] += weights[lag] * (c + s + cross + cross)
                below[lag] += weights[lag] * (c + s - cross - cross)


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
