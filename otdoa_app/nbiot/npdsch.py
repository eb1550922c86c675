"""The shared channel (NPDSCH) where it carries SIB1-NB, both ways (10.2.3; TS 36.212 6.4).

A transport block gets a CRC-24A and the tail-biting code, and is rate-matched to fill eight
subframes. That is one *repetition*; each subframe carries one *eighth* of it. The bits are
scrambled anew for each repetition, and sent as QPSK. `schedule.sib1_eighths` tells when.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot import coding, diversity
from otdoa_app.nbiot.gold import gold_bits, qpsk
from otdoa_app.nbiot.grid import ELEMENTS, SFN_COUNT, SUBCARRIERS
from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.nrs import nrs_index
from otdoa_app.nbiot.schedule import SIB1_EIGHTHS, SIB1_SUBFRAME, sib1_eighths
from otdoa_app.nbiot.sync import FIRST_SYMBOL

#: The transport block's size for each schedulingInfoSIB1 // 3 (TS 36.213 table 16.4.1.5.2-1).
BLOCK_BITS = (208, 328, 440, 680)
#: The block holds the top 8 of the hyper-frame number's 10 bits, so it changes every 40.96 s.
CONTENT_FRAMES = 4 * SFN_COUNT
_CRC_BITS = 24
#: The identity that all system information is addressed to (TS 36.321 7.1).
_SI_RNTI = 0xFFFF


@lru_cache(maxsize=128)
def npdsch_index(pci: int, mib: Mib) -> Ints:
    """The elements that SIB1-NB takes, in the order in which it fills them (10.2.3.4).

    It leaves out the NRS that is really sent. In-band it also leaves out LTE's CRS, and the first
    three symbols, whatever the size of LTE's control region (TS 36.213 16.4.1.4).
    """
    symbol, subcarrier = np.divmod(np.arange(ELEMENTS), SUBCARRIERS)
    usable = symbol >= FIRST_SYMBOL * mib.inband
    for port in range(mib.ports):
        usable[nrs_index(pci, port)] = False
    if mib.lte_ports == 1:
        usable &= ~(np.isin(symbol, [4, 7, 11]) & (subcarrier % 6 == (pci + 3 * (symbol != 7)) % 6))
    elif mib.inband:
        crs_symbols = [4, 7, 8, 11] if mib.lte_ports == 4 else [4, 7, 11]
        usable &= ~(np.isin(symbol, crs_symbols) & (subcarrier % 3 == pci % 3))
    return np.flatnonzero(usable)


@dataclass(frozen=True, eq=False)
class Sib1Channel:
    """Some subframes that carry one and the same SIB1-NB block of a cell."""

    pci: int
    mib: Mib
    #: The SFN of each subframe, for which `sib1_eighths` must give an eighth.
    sfns: Ints
    #: Whether it is scrambled like any other NPDSCH, as by transmitters from early in Release 13.
    early: bool = False

    @property
    def block_bits(self) -> int:
        return BLOCK_BITS[self.mib.sib1_scheduling // 3]

    @property
    def index(self) -> Ints:
        return npdsch_index(self.pci, self.mib)

    def modulate(self, block: bytes) -> Complexes:
        """The values at `index`, shape (ports, subframes, elements). The ports share unit power."""
        payload = np.unpackbits(np.frombuffer(block, np.uint8))
        coded = coding.convolve(np.concatenate([payload, coding.crc(payload, coding.CRC24A)]))
        places, scrambling = self._bits
        bits = coded[places] ^ scrambling
        return diversity.precode(qpsk(bits[:, 0::2], bits[:, 1::2]), self.mib.ports)

    def decode(self, symbols: Complexes) -> bytes | None:
        """The transport block, if its CRC holds.

        `symbols` (subframes, elements) are soft QPSK symbols, weighted by their reliability. The
        copies of each coded bit add up, and a bit that no subframe holds counts as unknown.
        """
        places, scrambling = self._bits
        soft = np.stack([symbols.real, symbols.imag], axis=-1).ravel()
        soft *= 1 - 2 * scrambling.ravel().astype(np.int8)
        coded = np.bincount(places.ravel(), soft, coding.STREAMS * (self.block_bits + _CRC_BITS))
        bits = coding.viterbi(coded[None].astype(np.float32))[0]
        if coding.crc(bits, coding.CRC24A).any():
            return None
        return np.packbits(bits[: self.block_bits]).tobytes()

    @cached_property
    def _bits(self) -> tuple[Ints, Ints]:
        """For each sent bit, which coded bit it is and its scrambling bit (10.2.3.1).

        Both have the shape (subframes, 2 * elements).
        """
        eighths = sib1_eighths(self.sfns, self.pci, self.mib.sib1_scheduling)
        first_sfns = (self.sfns - 2 * eighths) % SFN_COUNT
        if self.early:
            c_init = _SI_RNTI * 2**14 + first_sfns % 2 * 2**13 + SIB1_SUBFRAME * 2**9 + self.pci
        else:
            c_init = _SI_RNTI * 2**15 + (self.pci + 1) * (first_sfns % 61 + 1)
        width = 2 * len(self.index)
        sent = width * eighths[:, None] + np.arange(width)
        matching = coding.rate_matching(self.block_bits + _CRC_BITS, SIB1_EIGHTHS * width)
        return matching[sent], gold_bits(c_init[:, None], sent)
