"""What a known cell's NSSS tells: its frame number modulo 8, and which of NRS's delays is true."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBFRAME_S, SUBFRAMES, TONES, Elements
from otdoa_app.nbiot.sync import NSSS_SUBFRAME, nsss
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.dsp import TINY, power, rarity_nats, steering, turn
from otdoa_app.receiver.probe import NRS_ALIAS_SAMPLES, band_of
from otdoa_app.receiver.slot import row_weights
from otdoa_app.receiver.view import View

#: What any choice but the expected one must pay. There are 30, they are rare, and what is left of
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
    """The best cycle, at `delay_samples` or one of its two nearest aliases."""
    rows = view.subframes(NSSS_SUBFRAME)
    sequence = nsss(pci, 0)
    received = view.residual[rows][:, sequence.index]
    weights = row_weights(received)
    matched = received * (sequence.values * doppler.rotation(rows, sequence.index)).conj()
    delays = delay_samples + NRS_ALIAS_SAMPLES * np.array([0, -1, 1])
    sums = _SYMBOL_SUMS @ matched.reshape(len(rows), 11, TONES)
    paths = sums.reshape(-1, TONES) @ shift_steering(delays).reshape(-1, TONES).T
    paths = paths.reshape(len(rows), len(_SYMBOL_SUMS), 4, len(delays))
    # Every second frame samples the Doppler at 50 Hz, so a wider band would only repeat itself.
    band = band_of(view, Doppler(0.0, min(doppler.spread_hz, 28.0)))
    rotor = turn(-np.outer(band.frequencies_hz, rows * SUBFRAME_S)) * weights
    powers = np.zeros((len(_CYCLES), len(_SYMBOL_SUMS), len(delays)))
    for total, cycle in zip(powers, _CYCLES, strict=True):
        own = np.flatnonzero((rows // SUBFRAMES + cycle.sfn) % 2 == 0)
        series = paths[own, :, cycle.shifts(rows[own])].reshape(len(own), total.size)
        total.flat[:] = power(rotor[:, own] @ series).sum(axis=0) / (weights[own].sum() + TINY)
    null = powers[:, 1:].ravel()
    nats = rarity_nats(powers[:, 0], null[null > 0] if null.any() else null)
    place, alias = np.unravel_index(nats.argmax(), nats.shape)
    cycle = _CYCLES[place]
    # A single NSSS fits two cycles equally well.
    if expected is not None and nats[_CYCLES.index(expected), 0] >= nats.max():
        cycle, alias = expected, np.intp(0)
    usual = alias == 0 and expected in (None, cycle)
    return NsssMatch(cycle, float(delays[alias]), float(nats.max()) - _SURPRISE_NATS * (not usual))
