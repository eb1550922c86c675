"""The broadcast channel in subframe 0, both ways (10.2.4; TS 36.212 6.4.1)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot import coding
from otdoa_app.nbiot.gold import gold_bits, qpsk
from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, Elements
from otdoa_app.nbiot.mib import PERIOD_FRAMES, Mib

_SYMBOLS = 100
_REPEATS = 8
#: A CRC-16 passes noise once in 65,536 tries, and a search makes hundreds. So the code word must
#: also hold this share of the soft bits' energy; on noise the best word holds about 0.45.
_MIN_AGREEMENT = 0.55


@dataclass(frozen=True)
class Broadcast:
    """What a cell's NPBCH says, pinned to frame 0 of the caller's count."""

    #: The MIB-NB in force in frame 0.
    mib: Mib
    sfn: int
    #: Whether the symbols are rotated anew in each frame; early transmitters do not.
    rotated: bool = True


def npbch_index(pci: int) -> Ints:
    """The places of the 100 elements: all that neither NRS nor LTE's CRS could take."""
    symbol, subcarrier = np.divmod(np.arange(ELEMENTS), SUBCARRIERS)
    reserved = np.isin(symbol, [4, 5, 6, 7, 8, 11, 12, 13]) & (subcarrier % 3 == pci % 3)
    return np.flatnonzero((symbol >= 3) & ~reserved)


def npbch(pci: int, broadcast: Broadcast, frames: Ints) -> Elements:
    """The elements in `frames`, shape (ports, frames, 100). The ports share unit power."""
    period, place = np.divmod(broadcast.sfn % PERIOD_FRAMES + frames, PERIOD_FRAMES)
    periods, which = np.unique(period, return_inverse=True)
    bits = np.array([_matched_bits(broadcast.mib.later(int(n))) for n in periods])
    bits ^= _scrambling(pci)
    blocks = qpsk(bits[:, 0::2], bits[:, 1::2]).reshape(len(periods), -1, _SYMBOLS)
    symbols = blocks[which, place // _REPEATS]
    values = symbols[None] if broadcast.mib.ports == 1 else _diversity(symbols)
    if broadcast.rotated:
        values = values * _rotation(pci)[place % _REPEATS]
    return Elements(npbch_index(pci), values)


def decode_npbch(
    pci: int,
    received: Complexes,
    channel: Complexes,
    frames: Ints,
    sfn_mod_8: int | None,
    like: Broadcast | None = None,
) -> Broadcast | None:
    """The broadcast whose CRC holds, if any.

    `received` (frames, 100) holds the elements at `npbch_index`, scaled to equal noise, and
    `channel` (2, frames, 100) both ports' channels there. `sfn_mod_8` is that of frame 0, if known.
    The frame number, rotation and ports of `like`, a neighbour's broadcast, are tried first.
    """
    if like is not None:
        guess = (like.sfn % PERIOD_FRAMES, like.rotated, like.mib.ports)
        if found := _decode(pci, received, channel, frames, [guess]):
            return found
    starts = range(PERIOD_FRAMES) if sfn_mod_8 is None else range(sfn_mod_8, 64, _REPEATS)
    return _decode(pci, received, channel, frames, product(starts, (True, False), (1, 2)))


def _decode(
    pci: int,
    received: Complexes,
    channel: Complexes,
    frames: Ints,
    guesses: Iterable[tuple[int, bool, int]],
) -> Broadcast | None:
    """Each guess is frame 0's SFN modulo 64, whether the symbols are rotated, and the ports."""
    trials: list[tuple[int, int, int, bool]] = []
    soft: list[Floats] = []
    equalised: dict[tuple[int, bool, int], Complexes] = {}
    for start, rotated, ports in guesses:
        period, place = np.divmod(start + frames, PERIOD_FRAMES)
        key = (start % _REPEATS, rotated, ports)
        if key not in equalised:
            plain = received * _rotation(pci)[place % _REPEATS].conj() if rotated else received
            equalised[key] = _equalise(plain, channel[:ports])
        # Frames of different periods hold different bits: take the period seen longest.
        best = int(np.bincount(period - period.min()).argmax() + period.min())
        kept = period == best
        soft.append(_soft_bits(pci, equalised[key][kept], place[kept] // _REPEATS))
        trials.append((start, best, ports, rotated))
    found = []
    for trial, values, block in zip(trials, soft, coding.viterbi(np.array(soft)), strict=True):
        start, best, ports, rotated = trial
        payload, parity = np.split(block, [coding.PAYLOAD_BITS])
        if not np.array_equal(coding.crc16(payload, ports), parity):
            continue
        match = float(values @ (1.0 - 2.0 * coding.convolve(block)))
        if match > 0 and match**2 > _MIN_AGREEMENT * len(values) * float(values @ values):
            mib = Mib("".join(map(str, payload)), ports).later(-best)
            found.append((match, Broadcast(mib, mib.first_sfn + start, rotated)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


@lru_cache(maxsize=64)
def _matched_bits(mib: Mib) -> Ints:
    block = np.concatenate([mib.payload, coding.crc16(mib.payload, mib.ports)])
    return coding.convolve(block)[coding.rate_matching()]


@lru_cache(maxsize=128)
def _scrambling(pci: int) -> Ints:
    return gold_bits(pci, np.arange(coding.MATCHED_BITS))


@lru_cache(maxsize=128)
def _rotation(pci: int) -> Complexes:
    """Each element's factor for each SFN modulo 8, shape (8, 100)."""
    c_init = (pci + 1) * np.arange(1, _REPEATS + 1)[:, None] ** 3 * 2**9 + pci
    bits = gold_bits(c_init, np.arange(2 * _SYMBOLS))
    return np.take(np.array([1, -1, 1j, -1j], np.complex64), 2 * bits[:, 0::2] + bits[:, 1::2])


def _diversity(symbols: Complexes) -> Complexes:
    """Space-frequency block coding over pairs of elements (6.3.4.3)."""
    second = np.empty_like(symbols)
    second[:, 0::2] = -symbols[:, 1::2].conj()
    second[:, 1::2] = symbols[:, 0::2].conj()
    ports: Complexes = (np.stack([symbols, second]) / np.sqrt(2)).astype(np.complex64)
    return ports


def _equalise(received: Complexes, channel: Complexes) -> Complexes:
    """The matched filter for one port, or for the pairs of `_diversity`."""
    symbols: Complexes = received * channel[0].conj()
    if len(channel) == 2:
        crossed = received.conj() * channel[1]
        symbols[:, 0::2] += crossed[:, 1::2]
        symbols[:, 1::2] -= crossed[:, 0::2]
    return symbols


def _soft_bits(pci: int, symbols: Complexes, block: Ints) -> Floats:
    """Undo repetition, scrambling and rate matching: (frames, 100) symbols to 150 soft bits."""
    blocks = (block == np.arange(PERIOD_FRAMES // _REPEATS)[:, None]) @ symbols
    soft = np.stack([blocks.real, blocks.imag], axis=-1).ravel() * (1.0 - 2.0 * _scrambling(pci))
    return np.bincount(coding.rate_matching(), soft, coding.CODED_BITS).astype(float)
