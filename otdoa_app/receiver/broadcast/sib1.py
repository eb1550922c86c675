"""Decodes the SIB1-NB of overlapping cells, by successive interference cancellation.

The cells are tried from the strongest down. A block that decodes is encoded again and subtracted,
which uncovers the cells that send in the same subframes. That goes on until no more blocks decode.

A block names a cell only if its 24-bit CRC holds and its fields are valid, as under 1 in 100 random
blocks' are. So noise names a cell less than once in 10^9 tries; a capture makes a few dozen.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot import diversity
from otdoa_app.nbiot.grid import SFN_COUNT, SUBCARRIER_OFFSETS, SUBCARRIERS, SUBFRAMES, SYMBOLS
from otdoa_app.nbiot.npdsch import CONTENT_FRAMES, Sib1Channel
from otdoa_app.nbiot.schedule import SIB1_SUBFRAME, sib1_eighths
from otdoa_app.nbiot.sib1 import Sib1, parse_sib1
from otdoa_app.receiver.broadcast.channel import port_channels
from otdoa_app.receiver.cancellation.carrier_model import FittedCell, TimingGroup
from otdoa_app.receiver.dsp import TINY, power
from otdoa_app.stopwatch import Stopwatch

#: No block is tried below this energy per bit over the noise density. It is 0 dB, where the code
#: decodes 1 block in 20 in white noise. At 3 dB it decodes 97 in 100.
_LEAST_EB_N0 = 1.0
#: A block that failed is tried again once its energy per bit has grown by this factor.
_RETRY_GAIN = 1.05
#: Interference is measured as the power that the cell's own signal does not explain. Over a few
#: dozen elements, less than this share of that signal cannot be told from none.
_LEAST_INTERFERENCE = 0.15
#: Averages each symbol with its neighbours. Cells with other frame timings start and stop sending
#: in the middle of a subframe.
_NEAR_SYMBOLS = np.exp(-0.5 * (np.subtract.outer(*2 * [np.arange(SYMBOLS)]) / 2.5) ** 2)
#: The symbols in which pilots lie alike: none, NRS, CRS of two ports, and CRS of two more.
_PILOT_PATTERN = np.array([2, 3, 0, 0, 2, 1, 1, 2, 3, 0, 0, 2, 1, 1])


@dataclass(eq=False)
class _Transmission:
    """The subframes in which one cell sends one block."""

    #: The cell's SIB1-NB under each of the two scramblings.
    guesses: tuple[Sib1Channel, Sib1Channel]
    #: The subframes' rows in the residual that is worked on.
    rows: Ints
    #: Each port's channel, shape (ports, subframes, elements).
    channel: Complexes
    #: The energy per bit, over the noise density, at which it last failed to decode.
    failed_eb_n0: float = 0.0

    @property
    def place(self) -> tuple[Ints, Ints]:
        return self.rows[:, None], self.guesses[0].index

    def meets(self, other: "_Transmission") -> bool:
        return not set(self.rows.tolist()).isdisjoint(other.rows.tolist())


def decode_sib1(timing: TimingGroup) -> dict[int, Sib1]:
    """The SIB1-NB, by PCI, of each cell of `timing` that has a MIB-NB and whose block decodes.

    It works on a copy of the residual, from which the cells' NRS must have been cancelled.
    """
    watch = Stopwatch(__name__)
    subframes = timing.grid.numbered(SIB1_SUBFRAME)
    residual = timing.grid.residual[subframes]
    pending = [sent for cell in timing.cells for sent in _transmissions(cell, subframes)]
    pending.sort(key=lambda sent: -float(power(sent.channel).sum()) / len(sent.rows))
    found: dict[int, Sib1] = {}
    untried = list(pending)
    while untried:
        sent = untried.pop(0)
        if decoded := _decode(sent, residual):
            guess, sib1 = decoded
            found.setdefault(guess.pci, sib1)
            pending.remove(sent)
            if hidden := [other for other in pending if other.meets(sent)]:
                _cancel(residual, sent, guess.modulate(sib1.block))
                untried += [other for other in hidden if other not in untried]
    named = ", ".join(f"PCI {pci} is {s.plmns[0]} eNB {s.enb}" for pci, s in found.items())
    watch.log("SIB1-NB", named or "none decoded")
    return found


def _transmissions(cell: FittedCell, subframes: Ints) -> Iterator[_Transmission]:
    """None without a MIB-NB, and two where the block's content changes during the capture."""
    if cell.broadcast is None or not cell.nrs:
        return
    mib = cell.broadcast.mib
    frames = SFN_COUNT * mib.hyper_sfn_lsb + cell.broadcast.sfn + subframes // SUBFRAMES
    carries = sib1_eighths(frames, cell.pci, mib.sib1_scheduling) >= 0
    for content in np.unique(frames[carries] // CONTENT_FRAMES):
        rows = np.flatnonzero(carries & (frames // CONTENT_FRAMES == content))
        current, early = (Sib1Channel(cell.pci, mib, frames[rows], flag) for flag in (False, True))
        channel = port_channels(cell, subframes[rows], current.index)[: mib.ports]
        yield _Transmission((current, early), rows, channel)


def _decode(sent: _Transmission, residual: Complexes) -> tuple[Sib1Channel, Sib1] | None:
    """The scrambling that fits and the block's fields, unless it is hopeless or fails.

    Each element is weighted by the inverse of its interference, so that the quiet ones decide.
    """
    received, index = residual[sent.place], sent.guesses[0].index
    signal = power(sent.channel).mean(axis=0)
    weights = 1 / _interference(power(received), signal, index)
    eb_n0 = float(np.vdot(signal, weights)) / sent.guesses[0].block_bits
    if eb_n0 < max(_LEAST_EB_N0, _RETRY_GAIN * sent.failed_eb_n0):
        return None
    sent.failed_eb_n0 = eb_n0
    symbols = diversity.combine(received * weights, sent.channel)
    for guess in sent.guesses:
        if (block := guess.decode(symbols)) and (sib1 := parse_sib1(block)):
            return guess, sib1
    return None


def _interference(received: Floats, signal: Floats, index: Ints) -> Floats:
    """The power of noise and interference on each element, shape (subframes, elements).

    It is the `received` power less the cell's own `signal`, modelled as a sum of two parts. One
    changes from symbol to symbol, with other cells' traffic. The other is alike in all subframes,
    and lies on other cells' pilots: LTE's CRS, and what cancellation left of NRS.
    """
    symbol, subcarrier = np.divmod(index, SUBCARRIERS)
    in_symbol = (symbol[:, None] == np.arange(SYMBOLS)).astype(np.float32)
    near = _NEAR_SYMBOLS / (in_symbol.sum(axis=0) @ _NEAR_SYMBOLS)
    excess = received - signal
    least = _LEAST_INTERFERENCE * signal.mean(axis=1, keepdims=True) + np.float32(TINY)

    # Quiet subframes show the pilots best.
    quiet = (received.mean(axis=1).astype(float) + TINY) ** -2
    pattern = 3 * _PILOT_PATTERN[symbol] + subcarrier % 3
    sums = np.bincount(pattern, quiet @ excess / quiet.sum())
    steady = sums[pattern] / np.bincount(pattern)[pattern]
    on_pilots = np.maximum(steady - np.median(steady), 0).astype(np.float32)
    by_symbol = (excess - on_pilots) @ in_symbol @ near.astype(np.float32)
    interference: Floats = np.maximum(by_symbol[:, symbol], least) + on_pilots
    return interference


def _cancel(residual: Complexes, sent: _Transmission, values: Complexes) -> None:
    """Subtract a decoded block's `values`, shape (ports, subframes, elements).

    Its 100 to 160 elements show the channel better than NRS's eight. So in each subframe, a
    correction to each port's gain and to its slope over the subcarriers is fitted by least squares.
    """
    left = residual[sent.place] - (values * sent.channel).sum(axis=0)
    paths = values * sent.channel / np.sqrt(power(sent.channel) + np.float32(TINY))
    slope = (SUBCARRIER_OFFSETS[sent.guesses[0].index % SUBCARRIERS] / 6).astype(np.float32)
    basis = np.concatenate([paths, paths * slope]).transpose(1, 2, 0)
    adjoint = basis.conj().transpose(0, 2, 1)
    # The small ridge keeps a port that has no channel from making the equations singular.
    gram = adjoint @ basis + 1e-3 * np.eye(basis.shape[2], dtype=np.float32)
    residual[sent.place] = left - (basis @ np.linalg.solve(gram, adjoint @ left[..., None]))[..., 0]
