"""Filtering by FFT in overlapping blocks (overlap-save), with a response that may change."""

from collections.abc import Callable

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.periodic import wrap

BLOCK_SAMPLES = 1 << 13
#: How far an impulse response may reach to either side of its middle.
REACH_SAMPLES = 32


def bin_offsets_hz(offset_hz: float) -> Floats:
    """How far each of a block's bins lies from the carrier at `offset_hz`, the short way round."""
    return wrap(np.fft.fftfreq(BLOCK_SAMPLES, 1 / SAMPLE_RATE_HZ) - offset_hz, SAMPLE_RATE_HZ)


def filtered(samples: Complexes, response: Callable[[int], Complexes]) -> Complexes:
    """`response` gives the factor for each bin, in the block around the sample that it is given."""
    step = BLOCK_SAMPLES - 2 * REACH_SAMPLES
    padded = np.pad(samples, (REACH_SAMPLES, BLOCK_SAMPLES))
    result = np.empty(len(padded), np.complex64)
    for start in range(0, len(samples), step):
        spectrum = np.fft.fft(padded[start : start + BLOCK_SAMPLES], norm="ortho")
        block = np.fft.ifft(spectrum * response(start + step // 2), norm="ortho")
        result[start : start + step] = block[REACH_SAMPLES:-REACH_SAMPLES]
    return result[: len(samples)]
