"""What a known cell's NSSS tells: its frame number modulo 8, and which of NRS's delays is true."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    SUBFRAME_S,
    SUBFRAME_SAMPLES,
    SUBFRAMES,
    SYMBOLS,
    TONES,
    Elements,
)
from otdoa_app.nbiot.sync import NSSS_SUBFRAME, nsss
from otdoa_app.receiver.cell_search.correlator import NRS_ALIAS_SAMPLES, band_of
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.dsp import TINY, power, rarity_nats, row_weights, steering, turn
from otdoa_app.receiver.resource_grid import View

#: NSSS must vouch for a cell by this much.
LEAST_NSSS_NATS = 4.0
#: What any choice but the expected one must pay. There are 70, they are rare, and what is left of
#: a cell with a neighbouring root can match one better than it matches the decoys.
_SURPRISE_NATS = 10.0
#: The sum over the symbols, then eight sums that cancel the cell and so serve as decoys.
_SYMBOL_SUMS = turn(np.outer([0, *range(2, 10)], np.arange(11)) / 11)


@dataclass(frozen=True)
class NsssCycle:
    """Where frame 0 lies in NSSS's cycle of eight frames."""

    sfn: int
    #: Some transmitters never shift the sequence; then `sfn` is known modulo 2 only.
    shifted: bool = True

    def rows(self, view: View) -> Ints:
        rows = view.subframes(NSSS_SUBFRAME)
        own: Ints = rows[(rows // SUBFRAMES + self.sfn) % 2 == 0]
        return own

    def shifts(self, rows: Ints) -> Ints:
        shifts: Ints = (rows // SUBFRAMES + self.sfn) // 2 % 4 * self.shifted
        return shifts

    def elements(self, pci: int, rows: Ints) -> Elements:
        four = nsss(pci, 2 * np.arange(4))
        return Elements(four.index, four.values[self.shifts(rows)])


_CYCLES = (*map(NsssCycle, range(8)), NsssCycle(0, shifted=False), NsssCycle(1, shifted=False))


@dataclass(frozen=True)
class NsssMatch:
    cycle: NsssCycle
    delay_samples: float
    nats: float


def shift_steering(delays_samples: Floats) -> Complexes:
    """The factors that undo each cyclic shift and delay; shape (4, delays, tones)."""
    shifts = turn(np.outer(np.arange(4), np.arange(TONES)) / 4)
    return shifts[:, None] * steering(np.arange(TONES), delays_samples).T


def match_nsss(
    view: View, pci: int, delay_samples: float, doppler: Doppler, expected: NsssCycle | None
) -> NsssMatch:
    """The best cycle, at `delay_samples` or at one of its aliases up to a symbol away."""
    aliases = np.array([0, -1, 1])
    delays = delay_samples + NRS_ALIAS_SAMPLES * aliases
    powers = _powers(view, pci, doppler, delays, 0)
    null = powers[:, 1:].ravel()
    null = null[null > 0] if null.any() else null
    best = powers[:, 0]
    if rarity_nats(best.max(), null) > LEAST_NSSS_NATS:
        # A cell that is more than half a symbol off shows best in the neighbouring windows.
        for symbols in (-1, 1):
            far = delay_samples + NRS_ALIAS_SAMPLES * symbols * np.array([2, 3])
            best = np.hstack([best, _powers(view, pci, doppler, far, symbols)[:, 0]])
            delays = np.concatenate([delays, far])
    place, alias = map(int, np.unravel_index(best.argmax(), best.shape))
    cycle = _CYCLES[place]
    # A single NSSS fits two cycles equally well.
    if expected is not None and best[_CYCLES.index(expected), 0] >= best.max():
        cycle, alias = expected, 0
    usual = alias == 0 and expected in (None, cycle)
    nats = float(rarity_nats(best.max(), null)) - _SURPRISE_NATS * (not usual)
    return NsssMatch(cycle, float(delays[alias]), nats)


def _powers(view: View, pci: int, doppler: Doppler, delays: Floats, symbols: int) -> Floats:
    """Shape (cycles, the cell and its decoys, delays), in the windows `symbols` later."""
    rows = view.subframes(NSSS_SUBFRAME)
    sequence = nsss(pci, 0)
    place = ELEMENTS * rows[:, None] + sequence.index + TONES * symbols
    received = view.residual.take(place, mode="clip")
    weights = row_weights(received)
    received *= (sequence.values * doppler.rotation(rows, sequence.index)).conj()
    steer = shift_steering(delays - symbols * SUBFRAME_SAMPLES / SYMBOLS).reshape(-1, TONES)
    paths = (received.reshape(-1, TONES) @ steer.T).reshape(len(rows), 11, 4, len(delays))
    # Every second frame samples the Doppler at 50 Hz, so a wider band would only repeat itself.
    band = band_of(view, Doppler(0.0, min(doppler.spread_hz, 28.0)))
    rotor = turn(-np.outer(band.frequencies_hz, rows * SUBFRAME_S)) * weights
    powers = []
    for cycle in _CYCLES:
        own = np.flatnonzero((rows // SUBFRAMES + cycle.sfn) % 2 == 0)
        series = paths[own, :, cycle.shifts(rows[own])].reshape(len(own), 11 * len(delays))
        sums = _SYMBOL_SUMS @ (rotor[:, own] @ series).reshape(-1, 11, len(delays))
        powers.append(power(sums).sum(axis=0) / (weights[own].sum() + TINY))
    return np.array(powers)
