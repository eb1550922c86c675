"""The resource grid and its OFDM waveform (10.2.2, 10.2.8)."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Ints

SAMPLE_RATE_HZ = 1.92e6
TONE_SPACING_HZ = 15e3
TS_S = 1 / 30.72e6
FRAME_S = 10e-3
SUBFRAME_S = 1e-3

TONES = 12
SYMBOLS = 14
SUBFRAMES = 10
ELEMENTS = SYMBOLS * TONES
SFN_COUNT = 1024
PCI_COUNT = 504

SYMBOL_SAMPLES = 128
SUBFRAME_SAMPLES = 1920
FRAME_SAMPLES = SUBFRAMES * SUBFRAME_SAMPLES
PREFIX_SAMPLES = np.array([10, 9, 9, 9, 9, 9, 9] * 2)
#: Where each symbol's useful part starts in its subframe.
USEFUL_START_SAMPLES = np.cumsum(PREFIX_SAMPLES + SYMBOL_SAMPLES) - SYMBOL_SAMPLES
#: Each tone's distance from the carrier, in tone spacings.
TONE_OFFSETS = np.arange(TONES) - 5.5


@dataclass(frozen=True)
class Elements:
    """A signal in some subframes: `values[..., i]` sits at `index[i]` = 12 * symbol + tone."""

    index: Ints
    values: Complexes

    def to_grid(self) -> Complexes:
        """The values on an otherwise empty grid, shape (..., 14, 12)."""
        lead = self.values.shape[:-1]
        grid = np.zeros((*lead, ELEMENTS), np.complex64)
        grid[..., self.index] = self.values
        return grid.reshape(*lead, SYMBOLS, TONES)


def modulate(grid: Complexes) -> Complexes:
    """Subframes (n, 14, 12) to n * 1920 samples. An element of 1 is a tone of amplitude 1."""
    samples = np.empty((len(grid), SUBFRAME_SAMPLES), np.complex64)
    for symbol in range(SYMBOLS):
        n = np.arange(-PREFIX_SAMPLES[symbol], SYMBOL_SAMPLES)
        tones = np.exp(2j * np.pi * np.outer(TONE_OFFSETS, n) / SYMBOL_SAMPLES)
        start = USEFUL_START_SAMPLES[symbol]
        samples[:, start + n[0] : start + SYMBOL_SAMPLES] = grid[:, symbol] @ tones.astype("c8")
    return samples.ravel()


def demodulate(samples: Complexes) -> Complexes:
    """The inverse of `modulate`, for whole subframes with perfect timing and frequency."""
    n = np.arange(SYMBOL_SAMPLES)
    tones = np.exp(-2j * np.pi * np.outer(n, TONE_OFFSETS) / SYMBOL_SAMPLES) / SYMBOL_SAMPLES
    symbols = samples.reshape(-1, SUBFRAME_SAMPLES)[:, USEFUL_START_SAMPLES[:, None] + n]
    grid: Complexes = symbols @ tones.astype(np.complex64)
    return grid
