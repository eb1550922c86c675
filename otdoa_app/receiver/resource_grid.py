"""A stretch of samples, demodulated with one frame timing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIER_OFFSETS,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOL_SAMPLES,
    USEFUL_START_SAMPLES,
)
from otdoa_app.receiver.dsp import TINY, phasor, steering

#: The FFT window opens in the middle of the prefix, clear of both edges of the strongest cell.
ADVANCE_SAMPLES = 4
#: Each element's time in its subframe.
ELEMENT_TIME_S = np.repeat(USEFUL_START_SAMPLES + SYMBOL_SAMPLES / 2, SUBCARRIERS) / SAMPLE_RATE_HZ
#: Symbols that are gathered at once; they fit the processor's cache.
_BLOCK_SYMBOLS = 256
#: A symbol's start is rounded to so many parts of a sample, which is at most 4 cm off.
_FRACTIONS = 2048
_FRACTION_STEERING = np.ascontiguousarray(
    steering(np.arange(SUBCARRIERS), ADVANCE_SAMPLES + np.linspace(-0.5, 0.5, _FRACTIONS + 1)).T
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
    step = lock.offset_hz / SAMPLE_RATE_HZ
    cycles = np.outer(np.arange(SYMBOL_SAMPLES), SUBCARRIER_OFFSETS / SYMBOL_SAMPLES + step)
    transform = phasor(-cycles) / np.float32(SYMBOL_SAMPLES)
    windows, first = sliding_window_view(samples, SYMBOL_SAMPLES), starts[valid].ravel()
    symbols = np.empty((len(first), SUBCARRIERS), np.complex64)
    for start in range(0, len(first), _BLOCK_SYMBOLS):
        block = slice(start, start + _BLOCK_SYMBOLS)
        np.matmul(windows[first[block]], transform, out=symbols[block])
    fractions = ((exact - nearest)[valid].ravel() + 0.5) * _FRACTIONS + 0.5
    symbols *= _FRACTION_STEERING.take(fractions.astype(np.intp), axis=0)
    symbols *= phasor(-step * first)[:, None]
    elements[valid] = symbols.reshape(-1, ELEMENTS)
    return elements, valid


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

    def numbered(self, *numbers: int) -> Ints:
        """The valid subframes that have one of these subframe numbers."""
        wanted = np.array([number in numbers for number in range(SUBFRAMES)])
        return np.flatnonzero(self.valid.reshape(-1, SUBFRAMES) & wanted)
