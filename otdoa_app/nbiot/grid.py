"""The resource grid and its OFDM waveform (10.2.2, 10.2.8).

A frame is 10 subframes of 1 ms, and the system frame number (SFN) counts frames modulo 1024. A
subframe is 14 OFDM symbols of 12 subcarriers. One subcarrier of one symbol is a resource element,
called an element here. Sample counts are at 1.92 MS/s.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Ints

SAMPLE_RATE_HZ = 1.92e6
SUBCARRIER_SPACING_HZ = 15e3
#: LTE's basic unit of time, Ts, in which RSTD is reported.
TS_S = 1 / 30.72e6
FRAME_S = 10e-3
SUBFRAME_S = 1e-3

SUBCARRIERS = 12
SYMBOLS = 14
SUBFRAMES = 10
ELEMENTS = SYMBOLS * SUBCARRIERS
SFN_COUNT = 1024
PCI_COUNT = 504

SYMBOL_SAMPLES = 128
SUBFRAME_SAMPLES = 1920
FRAME_SAMPLES = SUBFRAMES * SUBFRAME_SAMPLES
#: The cyclic prefix of each symbol.
PREFIX_SAMPLES = np.array([10, 9, 9, 9, 9, 9, 9] * 2)
#: Where each symbol's useful part starts in its subframe.
USEFUL_START_SAMPLES = np.cumsum(PREFIX_SAMPLES + SYMBOL_SAMPLES) - SYMBOL_SAMPLES
#: Each subcarrier's distance from the carrier, in subcarrier spacings.
SUBCARRIER_OFFSETS = np.arange(SUBCARRIERS) - 5.5


@dataclass(frozen=True)
class Elements:
    """A signal on the grid: `values[..., i]` sits at `index[i]` = 12 * symbol + subcarrier."""

    index: Ints
    values: Complexes

    def to_grid(self) -> Complexes:
        """The values on an otherwise empty grid, shape (..., 14, 12)."""
        lead = self.values.shape[:-1]
        grid = np.zeros((*lead, ELEMENTS), np.complex64)
        grid[..., self.index] = self.values
        return grid.reshape(*lead, SYMBOLS, SUBCARRIERS)


def modulate(grid: Complexes) -> Complexes:
    """Subframes (n, 14, 12) to n * 1920 samples. An element of 1 is a subcarrier of amplitude 1.

    A symbol is s[n] = sum_k a[k] exp(j 2 pi (k - 5.5) n / 128), with n counted from the end of its
    prefix. The subcarriers lie between the bins of an FFT, so the prefix is the negated tail.
    """
    samples = np.empty((len(grid), SUBFRAME_SAMPLES), np.complex64)
    for symbol in range(SYMBOLS):
        n = np.arange(-PREFIX_SAMPLES[symbol], SYMBOL_SAMPLES)
        subcarriers = np.exp(2j * np.pi * np.outer(SUBCARRIER_OFFSETS, n) / SYMBOL_SAMPLES)
        start = USEFUL_START_SAMPLES[symbol]
        whole = slice(start + n[0], start + SYMBOL_SAMPLES)
        samples[:, whole] = grid[:, symbol] @ subcarriers.astype(np.complex64)
    return samples.ravel()


def demodulate(samples: Complexes) -> Complexes:
    """The inverse of `modulate`: whole subframes, at exact timing and frequency, to (n, 14, 12)."""
    n = np.arange(SYMBOL_SAMPLES)
    subcarriers = (
        np.exp(-2j * np.pi * np.outer(n, SUBCARRIER_OFFSETS) / SYMBOL_SAMPLES) / SYMBOL_SAMPLES
    )
    symbols = samples.reshape(-1, SUBFRAME_SAMPLES)[:, USEFUL_START_SAMPLES[:, None] + n]
    grid: Complexes = symbols @ subcarriers.astype(np.complex64)
    return grid
