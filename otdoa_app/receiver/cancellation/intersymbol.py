"""How a signal appears in FFT windows that do not fit its symbols."""

from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import (
    PREFIX_SAMPLES,
    SUBCARRIER_OFFSETS,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    SYMBOL_SAMPLES,
    SYMBOLS,
    USEFUL_START_SAMPLES,
)
from otdoa_app.receiver.dsp import phasor, steering
from otdoa_app.receiver.resource_grid import ADVANCE_SAMPLES

_SYMBOL_STARTS = USEFUL_START_SAMPLES - PREFIX_SAMPLES


def excess_samples(delay_samples: float) -> int:
    """How much of each window lies in a neighbouring symbol of a cell with this delay."""
    late = round(delay_samples) + ADVANCE_SAMPLES
    return max(-late, late - int(PREFIX_SAMPLES.min()), 0)


def add_intersymbol(
    target: Complexes, source: Complexes, grid_delay: float, own_delay: float
) -> None:
    """Add what `target`'s windows see of the signal on the grid `source`.

    That grid's subframe 0 starts `grid_delay` samples after the target's, and the signal's symbols
    `own_delay` after the grid's.
    """
    into, sent = target.reshape(-1, SYMBOLS, SUBCARRIERS), source.reshape(-1, SYMBOLS, SUBCARRIERS)
    whole = round(grid_delay + own_delay)
    rest = steering(np.arange(SUBCARRIERS), whole - grid_delay)[:, None]
    for symbol, ahead, own, matrix in _overlaps(whole):
        first, last = max(0, -ahead), min(len(into), len(sent) - ahead)
        if first < last:
            into[first:last, symbol] += sent[first + ahead : last + ahead, own] @ (rest * matrix)


@lru_cache(maxsize=256)
def _overlaps(delay: int) -> list[tuple[int, int, int, Complexes]]:
    """Each window, the subframe and symbol of each of the two it overlaps, and their coupling."""
    n = np.arange(SYMBOL_SAMPLES) - ADVANCE_SAMPLES
    analysis = phasor(-np.outer(n, SUBCARRIER_OFFSETS) / SYMBOL_SAMPLES) / np.float32(
        SYMBOL_SAMPLES
    )
    found = []
    for symbol in range(SYMBOLS):
        subframes, within = np.divmod(USEFUL_START_SAMPLES[symbol] + n - delay, SUBFRAME_SAMPLES)
        symbols = (within[:, None] >= _SYMBOL_STARTS).sum(axis=1) - 1
        for own in {int(symbols[0]), int(symbols[-1])}:
            part = symbols == own
            subcarriers = steering(np.arange(SUBCARRIERS), within[part] - USEFUL_START_SAMPLES[own])
            found.append((symbol, int(subframes[part][0]), own, subcarriers @ analysis[part]))
    return found
