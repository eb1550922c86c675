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
from otdoa_app.receiver.dsp import TINY, phasor, power, steering

#: The FFT window opens in the middle of the prefix, clear of both edges of the strongest cell.
ADVANCE_SAMPLES = 4
#: Each element's time in its subframe.
ELEMENT_TIME_S = np.repeat(USEFUL_START_SAMPLES + SYMBOL_SAMPLES / 2, SUBCARRIERS) / SAMPLE_RATE_HZ
#: Subframes that are gathered at once; they fit the processor's cache.
_BLOCK_SUBFRAMES = 32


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
    """The elements, shape (subframes, 168), and which lie in the samples; the rest are 0."""
    sent = SUBFRAME_SAMPLES * subframes[:, None] + USEFUL_START_SAMPLES
    exact: Floats = lock.start_samples + sent * (1 + lock.clock_error)
    starts = np.rint(exact).astype(np.int64) - ADVANCE_SAMPLES
    valid: Bools = (starts[:, 0] >= 0) & (starts[:, -1] + SYMBOL_SAMPLES <= len(samples))
    elements = np.zeros((len(subframes), ELEMENTS), np.complex64)
    step = lock.offset_hz / SAMPLE_RATE_HZ
    n = np.arange(SYMBOL_SAMPLES)
    subcarriers = phasor(-np.outer(n, SUBCARRIER_OFFSETS / SYMBOL_SAMPLES + step)) / np.float32(
        SYMBOL_SAMPLES
    )
    inside = np.flatnonzero(valid)
    for block in np.array_split(inside, len(inside) // _BLOCK_SUBFRAMES + 1) if len(inside) else ():
        first = starts[block].ravel()
        symbols = sliding_window_view(samples, SYMBOL_SAMPLES)[first] @ subcarriers
        early = (exact[block].ravel() - first).astype(np.float32)
        symbols *= steering(np.arange(SUBCARRIERS), early).T
        symbols *= phasor(-step * first)[:, None]
        elements[block] = symbols.reshape(-1, ELEMENTS)
    return elements, valid


class ResourceGrid:
    """Whole frames on the grid. Row n is subframe n % 10 of frame n // 10."""

    def __init__(self, samples: Complexes, lock: Lock, scale: float | None = None) -> None:
        self.lock = lock
        self.frames = lock.frames_in(len(samples))
        self.subframes: Ints = np.arange(SUBFRAMES * self.frames)
        elements, self.valid = demodulate(samples, lock, self.subframes)
        #: The amplitude, against full scale, of an element of 1. It keeps `float32` in range.
        self.scale = scale or float(np.sqrt(np.mean(np.abs(elements).astype(float) ** 2) + TINY))
        self.received: Complexes = elements / np.float32(self.scale)
        # A stretch of zeros would otherwise pass for the cleanest subframes of all.
        self.valid &= power(self.received).any(axis=1)
        #: What is left after every signal that has been fitted so far.
        self.residual: Complexes = self.received.copy()

    def numbered(self, *numbers: int) -> Ints:
        """The valid subframes that have one of these subframe numbers."""
        wanted = np.zeros(SUBFRAMES, bool)
        wanted[list(numbers)] = True
        return np.flatnonzero(self.valid & np.tile(wanted, self.frames))
