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
from otdoa_app.receiver.resource_grid import ResourceGrid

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
    grid: ResourceGrid, pci: int, delay_samples: float, doppler: Doppler, expected: NsssCycle | None
) -> NsssMatch:
    """The best cycle, at `delay_samples` or at one of its aliases up to a symbol away."""
    aliases = np.array([0, -1, 1])
    delays = delay_samples + NRS_ALIAS_SAMPLES * aliases
    powers = _powers(grid, pci, doppler, delays, 0)
    null = powers[:, 1:].ravel()
    null = null[null > 0] if null.any() else null
    best = powers[:, 0]
    if rarity_nats(best.max(), null) > LEAST_NSSS_NATS:
        # A cell that is more than half a symbol off shows best in the neighbouring windows.
        for symbols in (-1, 1):
            far = delay_samples + NRS_ALIAS_SAMPLES * symbols * np.array([2, 3])
            best = np.hstack([best, _powers(grid, pci, doppler, far, symbols)[:, 0]])
            delays = np.concatenate([delays, far])
    place, alias = map(int, np.unravel_index(best.argmax(), best.shape))
    cycle = _CYCLES[place]
    # A single NSSS fits two cycles equally well.
    if expected is not None and best[_CYCLES.index(expected), 0] >= best.max():
        cycle, alias = expected, 0
    usual = alias == 0 and expected in (None, cycle)
    nats = float(rarity_nats(best.max(), null)) - _SURPRISE_NATS * (not usual)
    return NsssMatch(cycle, float(delays[alias]), nats)


def _powers(grid: ResourceGrid, pci: int, doppler: Doppler, delays: Floats, symbols: int) -> Floats:
    """Shape (cycles, the cell and its CFAR cells, delays), in the windows `symbols` later."""
    subframes = grid.numbered(NSSS_SUBFRAME)
    sequence = nsss(pci, 0)
    place = ELEMENTS * subframes[:, None] + sequence.index + SUBCARRIERS * symbols
    received = grid.residual.take(place, mode="clip")
    weights = subframe_weights(received)
    received *= (sequence.values * doppler.phase_ramp(subframes, sequence.index)).conj()
    steer = shift_steering(delays - symbols * SUBFRAME_SAMPLES / SYMBOLS).reshape(-1, SUBCARRIERS)
    paths = (received.reshape(-1, SUBCARRIERS) @ steer.T).reshape(
        len(subframes), 11, 4, len(delays)
    )
    # Every second frame samples the Doppler at 50 Hz, so a wider band would only repeat itself.
    band = band_of(grid, Doppler(0.0, min(doppler.spread_hz, 28.0)))
    rotor = phasor(-np.outer(band.frequencies_hz, subframes * SUBFRAME_S)) * weights
    powers = []
    for cycle in _CYCLES:
        own = np.flatnonzero((subframes // SUBFRAMES + cycle.sfn) % 2 == 0)
        series = paths[own, :, cycle.shifts(subframes[own])].reshape(len(own), 11 * len(delays))
        sums = _SYMBOL_SUMS @ (rotor[:, own] @ series).reshape(-1, 11, len(delays))
        powers.append(power(sums).sum(axis=0) / (weights[own].sum() + TINY))
    return np.array(powers)
