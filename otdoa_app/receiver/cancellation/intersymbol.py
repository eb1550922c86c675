"""How signals appear in FFT windows that do not fit their symbols.

A window of 128 samples overlaps at most two symbols of another frame timing. If its samples
n = a .. b - 1 lie in a symbol whose useful part starts at n = d, then that symbol's subcarrier k
adds to the window's subcarrier l

    X[k] exp(-2j pi (k - 5.5) d / 128) / 128 * sum over n of exp(2j pi (k - l) n / 128).

This is exact, and needs no samples. The coefficients are the same in every frame, so the arrays
here have the frames last: shape (140 symbols, 12 subcarriers, real and imaginary, frames).
"""

import cmath
from collections.abc import Iterable, Sequence

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import (
    FRAME_SAMPLES,
    PREFIX_SAMPLES,
    SUBCARRIER_OFFSETS,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOL_SAMPLES,
    SYMBOLS,
    USEFUL_START_SAMPLES,
)
from otdoa_app.receiver.resource_grid import ADVANCE_SAMPLES, ResourceGrid

FRAME_SYMBOLS = SUBFRAMES * SYMBOLS
#: Where each symbol of a frame has its useful part, and where it ends.
_STARTS = (SUBFRAME_SAMPLES * np.arange(SUBFRAMES)[:, None] + USEFUL_START_SAMPLES).ravel()
_ENDS = _STARTS + SYMBOL_SAMPLES
_SYMBOL_OF_SAMPLE = np.searchsorted(_ENDS, np.arange(FRAME_SAMPLES), "right").astype(np.int16)
#: The sum over a window's first samples, for k - l from -11 to 11; shape (129, 23).
_TERMS = np.outer(np.arange(SYMBOL_SAMPLES) - ADVANCE_SAMPLES, np.arange(-11, 12))
_SUMS = np.cumsum(np.exp(2j * np.pi * _TERMS / SYMBOL_SAMPLES), axis=0) / SYMBOL_SAMPLES
_SUMS = np.vstack([np.zeros(23), _SUMS])
_SHORT_PREFIX_SAMPLES = int(PREFIX_SAMPLES.min())


def excess_samples(delay_samples: float) -> int:
    """How much of each window lies in a neighbouring symbol of a cell with this delay."""
    late = round(delay_samples) + ADVANCE_SAMPLES
    return max(-late, late - _SHORT_PREFIX_SAMPLES, 0)


class Waveform:
    """The sum of some signals of one grid, whose symbols start `delay_samples` after the grid's.

    Each signal is its subframes, its elements' index, and its values of shape (subframes, index).
    """

    def __init__(
        self, frames: int, delay_samples: int, signals: Iterable[tuple[Ints, Ints, Complexes]]
    ) -> None:
        self.delay_samples = delay_samples
        self.planes = np.empty((FRAME_SYMBOLS, SUBCARRIERS, 2, frames), np.float32)
        #: The symbols that hold anything. The planes of the others are never set or read.
        self.used = np.zeros(FRAME_SYMBOLS, bool)
        for signal in signals:
            _place(self.planes, self.used, *signal)


class Leak:
    """What has been taken out of a grid's residual for symbols that do not fit its windows."""

    def __init__(self, grid: ResourceGrid) -> None:
        self._grid = grid
        #: Shape (subframes, 168), as the residual's; None while there has been no leak.
        self.subtracted: Complexes | None = None
        #: The waveforms of the last update, and the symbols in which their leak is out already.
        self._sources: list[Waveform] = []
        self._done = np.ones(FRAME_SYMBOLS, bool)

    def update(
        self, own: Sequence[Waveform], others: Sequence[tuple[Waveform, float]], wanted: Bools
    ) -> None:
        """Subtract the leak of these waveforms, and no other, in each frame's `wanted` symbols.

        `own` are the grid's signals that overrun the cyclic prefix; what fits of them has been
        subtracted already. `others` come each with how many samples later its grid starts.
        """
        sources = [*own, *(sent for sent, _ in others)]
        if sources != self._sources:
            self._sources, self._done = sources, np.zeros(FRAME_SYMBOLS, bool)
        wanted = wanted & ~self._done
        self._done |= wanted
        if not wanted.any():
            return
        if self.subtracted is None:
            self.subtracted = np.zeros_like(self._grid.residual)
        planes = np.zeros((FRAME_SYMBOLS, SUBCARRIERS, 2, self._grid.frames), np.float32)
        for sent in own:
            _couple(planes, wanted, sent.planes, sent.used, sent.delay_samples, 0.0, 1.0)
        for sent, late in others:
            whole = round(late + sent.delay_samples)
            _couple(planes, wanted, sent.planes, sent.used, whole, late, 0.0)
        _replace(self._grid.residual, self.subtracted, self._grid.valid, planes, wanted)


@kernel
def _place(planes: Floats, used: Bools, subframes: Ints, index: Ints, values: Complexes) -> None:
    """Add one signal's `values`, shape (subframes, index), to a waveform's planes."""
    numbers = np.zeros(SUBFRAMES, np.bool_)
    for t in range(len(subframes)):
        numbers[subframes[t] % SUBFRAMES] = True
    rows = planes.reshape(FRAME_SYMBOLS * SUBCARRIERS, 2, planes.shape[3])
    for number in range(SUBFRAMES):
        for n in range(len(index)):
            symbol = SYMBOLS * number + index[n] // SUBCARRIERS
            if numbers[number] and not used[symbol]:
                used[symbol] = True
                planes[symbol].fill(0)
    for t in range(len(subframes)):
        frame = np.uint64(subframes[t] // SUBFRAMES)
        first = subframes[t] % SUBFRAMES * SYMBOLS * SUBCARRIERS
        for n in range(len(index)):
            rows[np.uint64(first + index[n]), 0, frame] += values[t, n].real
            rows[np.uint64(first + index[n]), 1, frame] += values[t, n].imag


@kernel
def _couple(
    target: Floats,
    wanted: Bools,
    source: Floats,
    used: Bools,
    edge_delay: int,
    phase_delay: float,
    removed: float,
) -> None:
    """Add to `target` what its windows see of `source`, less `removed` times the source itself.

    The source's symbols start `edge_delay` samples after the target's, and its subcarriers' phases
    count from `phase_delay` samples after the target's.
    """
    matrix = np.empty((SUBCARRIERS, SUBCARRIERS), np.complex64)
    for window in range(FRAME_SYMBOLS):
        first = 0 if wanted[window] else SYMBOL_SAMPLES
        while first < SYMBOL_SAMPLES:
            sent = _STARTS[window] - ADVANCE_SAMPLES + first - edge_delay
            ahead, within = sent // FRAME_SAMPLES, sent % FRAME_SAMPLES
            symbol = _SYMBOL_OF_SAMPLE[within]
            last = min(first + _ENDS[symbol] - within, SYMBOL_SAMPLES)
            if used[symbol]:
                late = ahead * FRAME_SAMPLES + _STARTS[symbol] - _STARTS[window] + phase_delay
                turn = -2j * np.pi * late / SYMBOL_SAMPLES
                phase, step = cmath.exp(turn * SUBCARRIER_OFFSETS[0]), cmath.exp(turn)
                for k in range(SUBCARRIERS):
                    for out in range(SUBCARRIERS):
                        apart = np.uint64(k - out + SUBCARRIERS - 1)
                        matrix[out, k] = phase * (_SUMS[last, apart] - _SUMS[first, apart])
                    if symbol == window and ahead == 0:
                        matrix[k, k] -= removed
                    phase *= step
                into, frame = np.uint64(max(0, -ahead)), np.uint64(max(0, ahead))
                count = min(target.shape[3] - max(0, -ahead), source.shape[3] - max(0, ahead))
                for out in range(SUBCARRIERS):
                    for k in range(SUBCARRIERS):
                        a, b = matrix[out, k].real, matrix[out, k].imag
                        for n in range(np.uint64(max(count, 0))):
                            real = source[symbol, k, 0, frame + n]
                            imag = source[symbol, k, 1, frame + n]
                            target[window, out, 0, into + n] += a * real - b * imag
                            target[window, out, 1, into + n] += a * imag + b * real
            first = last


@kernel
def _replace(
    residual: Complexes, subtracted: Complexes, valid: Bools, planes: Floats, wanted: Bools
) -> None:
    """In the `wanted` symbols, put the old leak back into `residual` and take `planes` out."""
    for window in range(FRAME_SYMBOLS):
        first = np.uint64(window % SYMBOLS * SUBCARRIERS)
        for frame in range(planes.shape[3] if wanted[window] else 0):
            row = np.uint64(SUBFRAMES * frame + window // SYMBOLS)
            for k in range(np.uint64(SUBCARRIERS if valid[row] else 0)):
                leak = complex(planes[window, k, 0, frame], planes[window, k, 1, frame])
                residual[row, first + k] += subtracted[row, first + k] - np.complex64(leak)
                subtracted[row, first + k] = leak
