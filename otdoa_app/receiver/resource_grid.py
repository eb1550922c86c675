"""A stretch of samples, demodulated with one frame timing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOL_SAMPLES,
    SYMBOLS,
    USEFUL_START_SAMPLES,
)
from otdoa_app.receiver.dsp import TINY, phasor, steering

#: The FFT window opens in the middle of the prefix, clear of both edges of the strongest cell.
ADVANCE_SAMPLES = 4
#: Each element's time in its subframe.
ELEMENT_TIME_S = np.repeat(USEFUL_START_SAMPLES + SYMBOL_SAMPLES / 2, SUBCARRIERS) / SAMPLE_RATE_HZ
_HALF = SYMBOL_SAMPLES // 2
#: A symbol's start is rounded to so many parts of a sample, which is at most 4 cm off.
_FRACTIONS = 2048
#: For each of those, what turns the subcarriers' phases from the window's middle to that start.
_FRACTION_STEERING = np.ascontiguousarray(
    steering(
        np.arange(SUBCARRIERS),
        ADVANCE_SAMPLES + 0.5 - _HALF + np.linspace(-0.5, 0.5, _FRACTIONS + 1),
    ).T
)
#: The cosine and sine of the six upper subcarriers in a window's second half; shape (6, 2, 64).
_WAVES = np.array(
    [
        [wave.real, wave.imag]
        for wave in steering(np.arange(SUBCARRIERS // 2, SUBCARRIERS), np.arange(_HALF) + 0.5)
    ]
)


@dataclass(frozen=True)
class Lock:
    """Where the frames of a carrier lie in some samples."""

    offset_hz: float
    #: Where frame 0 starts.
    start_samples: float
    #: Positive when the receiver's clock runs fast, so that a frame takes more samples.
    clock_error: float = 0.0

    def sample(self, sent_samples: float) -> float:
        """Where something lies that was sent so long after the start of frame 0."""
        return self.start_samples + sent_samples * (1 + self.clock_error)

    def sent(self, sample: float) -> float:
        """The inverse of `sample`."""
        return (sample - self.start_samples) / (1 + self.clock_error)

    def delayed(self, sent_samples: float) -> Self:
        """The lock on a later cell, with the frame that holds sample 0 as frame 0."""
        frame = FRAME_SAMPLES * (1 + self.clock_error)
        return replace(self, start_samples=-(-self.sample(sent_samples) % frame))

    def frames_in(self, sample_count: int) -> int:
        return int(np.ceil(self.sent(sample_count) / FRAME_SAMPLES))


def demodulate(samples: Complexes, lock: Lock, subframes: Ints) -> tuple[Complexes, Bools]:
    """The elements, shape (subframes, 168), and which subframes lie in the samples; the rest are 0.

    Each symbol's window starts at a whole sample s, and gives for subcarrier k

        mean over n of samples[s + n] exp(-2j pi (f (s + n) + (k - 5.5) (n - e) / 128)),

    where f is the carrier frequency offset (CFO) in cycles a sample, and the symbol's useful part
    starts e samples after s. So the CFO and the clock's drift are taken out without resampling.
    """
    sent = SUBFRAME_SAMPLES * subframes[:, None] + USEFUL_START_SAMPLES
    exact: Floats = lock.start_samples + sent * (1 + lock.clock_error)
    nearest = np.rint(exact)
    starts = nearest.astype(np.int64) - ADVANCE_SAMPLES
    valid: Bools = (starts[:, 0] >= 0) & (starts[:, -1] + SYMBOL_SAMPLES <= len(samples))
    elements = np.zeros((len(subframes), ELEMENTS), np.complex64)
    if not valid.any():
        return elements, valid
    step, first = lock.offset_hz / SAMPLE_RATE_HZ, starts[valid].ravel()
    mixer = phasor(-step * np.arange(SYMBOL_SAMPLES)) / np.float32(SYMBOL_SAMPLES)
    fractions = ((exact - nearest)[valid].ravel() + 0.5) * _FRACTIONS + 0.5
    _transform(
        np.ascontiguousarray(samples, np.complex64),
        first,
        np.array([mixer.real, mixer.imag]),
        _WAVES,
        _FRACTION_STEERING,
        fractions.astype(np.int64),
        phasor(-step * first),
        np.flatnonzero(valid.repeat(SYMBOLS)),
        elements.reshape(-1, SUBCARRIERS),
    )
    return elements, valid


@kernel
def _transform(
    samples: Complexes,
    starts: Ints,
    mixer: Floats,
    waves: Floats,
    steer: Complexes,
    fractions: Ints,
    phases: Complexes,
    rows: Ints,
    symbols: Complexes,
) -> None:
    """Set `symbols[rows]` to the subcarriers of the windows at `starts`, turned by their phases.

    The subcarriers lie in pairs +-f, and the samples in pairs z(+-u) about the window's middle. So
    X(+-f) = C -+ jS, where C sums (z(u) + z(-u)) cos(2 pi f u) and S sums (z(u) - z(-u))
    sin(2 pi f u). That takes a quarter of the products of the plain sum.
    """
    mixed = np.empty((2, SYMBOL_SAMPLES), np.float32)
    folded = np.empty((4, _HALF), np.float32)
    for symbol in range(len(starts)):
        window = samples[starts[symbol] :]
        for n in range(SYMBOL_SAMPLES):
            mixed[0, n] = window[n].real * mixer[0, n] - window[n].imag * mixer[1, n]
            mixed[1, n] = window[n].real * mixer[1, n] + window[n].imag * mixer[0, n]
        for part in range(2):
            for n in range(_HALF):
                later, earlier = mixed[part, _HALF + n], mixed[part, _HALF - 1 - n]
                folded[part, n], folded[2 + part, n] = later + earlier, later - earlier
        row, turns = symbols[rows[symbol]], steer[fractions[symbol]]
        for pair in range(len(waves)):
            c_real = c_imag = s_real = s_imag = np.float32(0)
            for n in range(folded.shape[1]):
                c_real += folded[0, n] * waves[pair, 0, n]
                c_imag += folded[1, n] * waves[pair, 0, n]
                s_real += folded[2, n] * waves[pair, 1, n]
                s_imag += folded[3, n] * waves[pair, 1, n]
            row[SUBCARRIERS // 2 + pair] = complex(c_real + s_imag, c_imag - s_real)
            row[SUBCARRIERS // 2 - 1 - pair] = complex(c_real - s_imag, c_imag + s_real)
        for k in range(SUBCARRIERS):
            row[k] *= turns[k] * phases[symbol]


class ResourceGrid:
    """Whole frames on the grid. Row n is subframe n % 10 of frame n // 10.

    Column 12 * symbol + subcarrier of a row is one resource element.
    """

    def __init__(self, samples: Complexes, lock: Lock, scale: float | None = None) -> None:
        self.lock = lock
        self.frames = lock.frames_in(len(samples))
        self.subframes: Ints = np.arange(SUBFRAMES * self.frames)
        elements, self.valid = demodulate(samples, lock, self.subframes)
        parts = elements.view(np.float32)
        #: The amplitude, against full scale, of an element of 1. It keeps `float32` in range.
        self.scale = scale or float(
            np.sqrt(np.einsum("ij,ij", parts, parts, dtype=float) / max(elements.size, 1) + TINY)
        )
        parts *= np.float32(1 / self.scale)
        self.received: Complexes = elements
        #: The mean power of each subframe's elements.
        self.subframe_powers: Floats = np.einsum("ij,ij->i", parts, parts) / ELEMENTS
        # A stretch of zeros would otherwise pass for the cleanest subframes of all.
        self.valid &= self.subframe_powers > 0
        #: What is left after every signal that has been fitted so far.
        self.residual: Complexes = self.received.copy()
        #: Counts the changes of those signals, so that what is derived from them can be kept.
        self.revision = 0
        self._numbered: dict[tuple[int, ...], Ints] = {}

    def numbered(self, *numbers: int) -> Ints:
        """The valid subframes that have one of these subframe numbers. Do not change the result."""
        if numbers not in self._numbered:
            wanted = np.array([number in numbers for number in range(SUBFRAMES)])
            self._numbered[numbers] = np.flatnonzero(self.valid.reshape(-1, SUBFRAMES) & wanted)
        return self._numbered[numbers]


@kernel
def mean_powers(elements: Complexes, subframes: Ints, index: Ints) -> Floats:
    """The mean power at `index` in each of `subframes`, of a grid of shape (all subframes, 168)."""
    powers = np.empty(len(subframes), np.float32)
    for t in range(len(subframes)):
        total = np.float32(0)
        for n in range(len(index)):
            value = elements[subframes[t], np.uint64(index[n])]
            total += value.real * value.real + value.imag * value.imag
        powers[t] = total / len(index)
    return powers
