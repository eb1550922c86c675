"""What a known cell's NSSS tells: its frame number modulo 8, and which of NRS's delays is true."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    SUBCARRIERS,
    SUBFRAME_S,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOLS,
    Elements,
)
from otdoa_app.nbiot.sync import NSSS_SUBFRAME, nsss
from otdoa_app.receiver.cell_search.correlator import NRS_ALIAS_SAMPLES, band_of
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.dsp import TINY, phasor, power, rarity_nats, steering, subframe_weights
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S, ResourceGrid

#: NSSS must vouch for a cell by this much.
LEAST_NSSS_NATS = 4.0
#: What any choice but the expected one must pay. There are 70, they are rare, and what is left of
#: a cell with a neighbouring root can match one better than it matches the CFAR cells.
_SURPRISE_NATS = 10.0
#: The sum over the symbols, then eight sums that cancel the cell and so serve as CFAR cells.
_SYMBOL_SUMS = phasor(np.outer([0, *range(2, 10)], np.arange(11)) / 11)


@dataclass(frozen=True)
class NsssCycle:
    """Where frame 0 lies in NSSS's cycle of eight frames."""

    sfn: int
    #: Some transmitters never shift the sequence; then `sfn` is known modulo 2 only.
    shifted: bool = True

    def subframes(self, grid: ResourceGrid) -> Ints:
        subframes = grid.numbered(NSSS_SUBFRAME)
        own: Ints = subframes[(subframes // SUBFRAMES + self.sfn) % 2 == 0]
        return own

    def shifts(self, subframes: Ints) -> Ints:
        shifts: Ints = (subframes // SUBFRAMES + self.sfn) // 2 % 4 * self.shifted
        return shifts

    def elements(self, pci: int, subframes: Ints) -> Elements:
        four = nsss(pci, 2 * np.arange(4))
        return Elements(four.index, four.values[self.shifts(subframes)])


_CYCLES = (*map(NsssCycle, range(8)), NsssCycle(0, shifted=False), NsssCycle(1, shifted=False))
_CYCLE_SFNS, _CYCLE_SHIFTED = np.array([(cycle.sfn, cycle.shifted) for cycle in _CYCLES]).T


@dataclass(frozen=True)
class NsssMatch:
    cycle: NsssCycle
    delay_samples: float
    nats: float


def shift_steering(delays_samples: Floats) -> Complexes:
    """The factors that undo each cyclic shift and delay; shape (4, delays, subcarriers)."""
    shifts = phasor(np.outer(np.arange(4), np.arange(SUBCARRIERS)) / 4)
    return shifts[:, None] * steering(np.arange(SUBCARRIERS), delays_samples).T


def match_nsss(
    grid: ResourceGrid,
    pci: int,
    delay_samples: float,
    doppler: Doppler,
    expected: NsssCycle | None,
    *,
    far: bool,
) -> NsssMatch:
    """The best cycle, at `delay_samples` or at one of NRS's aliases of it.

    Those are the two nearest, and if `far` also the four that lie up to a symbol away.
    `expected` is the cycle of the grid's first cell, which its neighbours mostly share.
    """
    matcher = _Matcher(grid, pci, doppler)
    delays = delay_samples + NRS_ALIAS_SAMPLES * np.array([0, -1, 1])
    powers = matcher.powers(delays, 0, _SYMBOL_SUMS)
    null = powers[:, 1:].ravel()
    null = null[null > 0] if null.any() else null
    best = powers[:, 0]
    if far and rarity_nats(best.max(), null) > LEAST_NSSS_NATS:
        # A cell that is more than half a symbol off shows best in the neighbouring windows.
        for symbols in (-1, 1):
            more = delay_samples + NRS_ALIAS_SAMPLES * symbols * np.array([2, 3])
            best = np.hstack([best, matcher.powers(more, symbols, _SYMBOL_SUMS[:1])[:, 0]])
            delays = np.concatenate([delays, more])
    place, alias = map(int, np.unravel_index(best.argmax(), best.shape))
    cycle = _CYCLES[place]
    # A single NSSS fits two cycles equally well.
    if expected is not None and best[_CYCLES.index(expected), 0] >= best.max():
        cycle, alias = expected, 0
    usual = alias == 0 and expected in (None, cycle)
    nats = float(rarity_nats(best.max(), null)) - _SURPRISE_NATS * (not usual)
    return NsssMatch(cycle, float(delays[alias]), nats)


class _Matcher:
    """Correlates every subframe 9 of the residual with one PCI's NSSS."""

    def __init__(self, grid: ResourceGrid, pci: int, doppler: Doppler) -> None:
        subframes, sequence = grid.numbered(NSSS_SUBFRAME), nsss(pci, 0)
        self._residual, self._place = grid.residual, ELEMENTS * subframes[:, None] + sequence.index
        within = phasor(doppler.centre_hz * ELEMENT_TIME_S[sequence.index])
        self._matched = (sequence.values * within).conj()
        # Every second frame samples the Doppler at 50 Hz, so a wider band would only repeat itself.
        band = band_of(grid, Doppler(doppler.centre_hz, min(doppler.spread_hz, 28.0)))
        self._rotor = phasor(-np.outer(band.frequencies_hz, subframes * SUBFRAME_S))
        self._frames = subframes // SUBFRAMES

    def powers(self, delays_samples: Floats, symbols: int, symbol_sums: Complexes) -> Floats:
        """Shape (cycles, rows of `symbol_sums`, delays), in the windows `symbols` later.

        It is the sum over the band's frequencies f of |sum over the cycle's subframes t of
        w(t) m(t) exp(-2j pi f t)|^2, where m is the match with that subframe's cyclic shift.
        """
        received = self._residual.take(self._place + SUBCARRIERS * symbols, mode="clip")
        weights = subframe_weights(received)
        received *= self._matched
        steer = shift_steering(delays_samples - symbols * SUBFRAME_SAMPLES / SYMBOLS)
        by_symbol = received.reshape(len(received), -1, SUBCARRIERS).swapaxes(0, 1)
        summed = symbol_sums @ by_symbol.reshape(len(by_symbol), -1)
        matches = summed.reshape(-1, SUBCARRIERS) @ steer.reshape(-1, SUBCARRIERS).T
        matches = matches.reshape(len(symbol_sums), len(received), 4, len(delays_samples))
        powers = np.zeros((len(_CYCLES), len(symbol_sums), len(delays_samples)), np.float32)
        # Each cycle has NSSS in every second frame, so the two halves are summed apart.
        for parity in range(2):
            cycles, rows = parity == _CYCLE_SFNS % 2, np.flatnonzero(self._frames % 2 == parity)
            sfns = self._frames[rows, None] + _CYCLE_SFNS[cycles]
            series = matches.transpose(1, 2, 0, 3)[
                rows[:, None], sfns // 2 % 4 * _CYCLE_SHIFTED[cycles]
            ]
            sums = (self._rotor[:, rows] * weights[rows]) @ series.reshape(
                len(rows), powers.size // 2
            )
            total = power(sums).sum(axis=0) / (weights[rows].sum() + TINY)
            powers[cycles] = total.reshape(-1, *powers.shape[1:])
        return powers
