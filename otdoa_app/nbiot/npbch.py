"""The broadcast channel (NPBCH) in subframe 0, both ways (10.2.4; TS 36.212 6.4.1).

The MIB-NB's 34 bits get a CRC-16 and the tail-biting code, and are repeated to 1600 bits. These are
scrambled, and cut into eight blocks of 100 QPSK symbols. Each block is sent in eight frames
running, so the whole takes a period of 64 frames.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot import coding, diversity
from otdoa_app.nbiot.gold import gold_bits, qpsk
from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, Elements
from otdoa_app.nbiot.mib import PERIOD_FRAMES, Mib

_PAYLOAD_BITS = 34
_BLOCK_BITS = _PAYLOAD_BITS + 16
_MATCHED_BITS = 1600
_SYMBOLS = 100
_REPEATS = 8
#: A CRC-16 passes noise once in 65,536 tries, and a search makes hundreds. So the code word must
#: also hold this share of the soft bits' energy; on noise the best word holds about 0.45.
_MIN_AGREEMENT = 0.55
#: Whether the symbols are rotated, and the ports. The form of public networks comes first.
_FORMS = ((True, 2), (True, 1), (False, 1), (False, 2))


@dataclass(frozen=True)
class Broadcast:
    """What a cell's NPBCH says. Frame 0 is the frame that the caller counts from."""

    #: The MIB-NB in force in frame 0.
    mib: Mib
    #: The SFN of frame 0.
    sfn: int
    #: Whether the symbols are rotated anew in each frame; early transmitters do not.
    rotated: bool = True


@lru_cache(maxsize=128)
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
    values = diversity.precode(symbols, broadcast.mib.ports)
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
    starts = np.arange(PERIOD_FRAMES).reshape(-1, _REPEATS).T
    starts = starts if sfn_mod_8 is None else starts[[sfn_mod_8]]
    guesses = [(starts, rotated, ports) for rotated, ports in _FORMS]
    if like is not None:
        guesses.insert(0, (np.array([[like.sfn % PERIOD_FRAMES]]), like.rotated, like.mib.ports))
    for starts, rotated, ports in guesses:
        if found := _decode(pci, received, channel[:ports], frames, starts, rotated):
            return found
    return None


def _decode(
    pci: int, received: Complexes, channel: Complexes, frames: Ints, starts: Ints, rotated: bool
) -> Broadcast | None:
    """Try each of `starts` as frame 0's SFN modulo 64. Those in one row are equal modulo 8."""
    ports = len(channel)
    period, place = np.divmod(starts[..., None] + frames, PERIOD_FRAMES)
    # Frames of different periods hold different bits, so only the period seen longest is kept.
    periods = np.arange(period.min(), period.max() + 1)
    longest = periods[(period[..., None] == periods).sum(axis=-2).argmax(axis=-1)]
    blocks = np.where(period == longest[..., None], place // _REPEATS, -1)
    rows = []
    for row_places, row_blocks in zip(place, blocks, strict=True):
        plain = received * _rotation(pci)[row_places[0] % _REPEATS].conj() if rotated else received
        rows.append(_soft_bits(pci, diversity.combine(plain, channel), row_blocks))
    soft = np.concatenate(rows)
    payloads, parities = np.split(decoded := coding.viterbi(soft), [_PAYLOAD_BITS], axis=1)
    found = []
    for trial in np.flatnonzero((_parity(payloads, ports) == parities).all(axis=1)):
        values = soft[trial].astype(float)
        match = float(values @ (1.0 - 2.0 * coding.convolve(decoded[trial])))
        if match > 0 and match**2 > _MIN_AGREEMENT * len(values) * float(values @ values):
            mib = Mib("".join(map(str, payloads[trial])), ports).later(-int(longest.flat[trial]))
            found.append((match, Broadcast(mib, mib.first_sfn + int(starts.flat[trial]), rotated)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _parity(payload: Ints, ports: int) -> Ints:
    """The 16 CRC bits, which are inverted for two antenna ports (TS 36.212 5.3.1.1)."""
    return coding.crc(payload, coding.CRC16) ^ (ports - 1)


@lru_cache(maxsize=64)
def _matched_bits(mib: Mib) -> Ints:
    block = np.concatenate([mib.payload, _parity(mib.payload, mib.ports)])
    return coding.convolve(block)[coding.rate_matching(_BLOCK_BITS, _MATCHED_BITS)]


@lru_cache(maxsize=128)
def _scrambling(pci: int) -> Ints:
    return gold_bits(pci, np.arange(_MATCHED_BITS))


@lru_cache(maxsize=128)
def _rotation(pci: int) -> Complexes:
    """Each element's factor for each SFN modulo 8, shape (8, 100)."""
    c_init = (pci + 1) * np.arange(1, _REPEATS + 1)[:, None] ** 3 * 2**9 + pci
    bits = gold_bits(c_init, np.arange(2 * _SYMBOLS))
    return np.take(np.array([1, -1, 1j, -1j], np.complex64), 2 * bits[:, 0::2] + bits[:, 1::2])


def _soft_bits(pci: int, symbols: Complexes, blocks: Ints) -> Floats:
    """Undo repetition, scrambling and rate matching: (frames, 100) symbols to (trials, 150) bits.

    `blocks` (trials, frames) tells which of the eight blocks each frame holds, or -1 to skip it.
    """
    held = blocks[:, None] == np.arange(PERIOD_FRAMES // _REPEATS)[:, None]
    parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
    sent = (held.astype(np.float32) @ parts).reshape(len(blocks), _MATCHED_BITS)
    sent *= 1 - 2 * _scrambling(pci).astype(np.int8)
    # Rate matching repeats one order of the coded bits.
    order = coding.rate_matching(_BLOCK_BITS, coding.STREAMS * _BLOCK_BITS)
    padded = np.zeros((len(blocks), _MATCHED_BITS + -_MATCHED_BITS % len(order)), np.float32)
    padded[:, :_MATCHED_BITS] = sent
    soft = np.empty((len(blocks), len(order)), np.float32)
    soft[:, order] = padded.reshape(len(blocks), -1, len(order)).sum(axis=1)
    return soft
