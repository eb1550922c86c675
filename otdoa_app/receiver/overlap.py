"""How a signal with one frame timing appears on the grid of another."""

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import (
    PREFIX_SAMPLES,
    SUBFRAME_SAMPLES,
    SYMBOL_SAMPLES,
    SYMBOLS,
    TONE_OFFSETS,
    TONES,
    USEFUL_START_SAMPLES,
)
from otdoa_app.receiver.dsp import turn
from otdoa_app.receiver.view import ADVANCE_SAMPLES

_SYMBOL_STARTS = USEFUL_START_SAMPLES - PREFIX_SAMPLES


def add_delayed(target: Complexes, source: Complexes, delay_samples: float) -> None:
    """Add what `target`'s FFT windows see of the grid `source`, whose row 0 starts so much later.

    A window overlaps one or two of the source's symbols, and each gives a 12 x 12 matrix.
    """
    into, sent = target.reshape(-1, SYMBOLS, TONES), source.reshape(-1, SYMBOLS, TONES)
    n = np.arange(SYMBOL_SAMPLES) - ADVANCE_SAMPLES
    analysis = turn(-np.outer(n, TONE_OFFSETS) / SYMBOL_SAMPLES) / np.float32(SYMBOL_SAMPLES)
    for symbol in range(SYMBOLS):
        time = USEFUL_START_SAMPLES[symbol] + n - delay_samples
        # A symbol's first sample stands for the half sample before it too.
        rows, within = np.divmod(time + 0.5, SUBFRAME_SAMPLES)
        symbols = np.searchsorted(_SYMBOL_STARTS, within, side="right") - 1
        for own in np.unique(symbols):
            part = symbols == own
            since = within[part] - 0.5 - USEFUL_START_SAMPLES[own]
            matrix = turn(np.outer(TONE_OFFSETS, since) / SYMBOL_SAMPLES) @ analysis[part]
            ahead = int(rows[part][0])
            first, last = max(0, -ahead), min(len(into), len(sent) - ahead)
            if first < last:
                into[first:last, symbol] += sent[first + ahead : last + ahead, own] @ matrix
