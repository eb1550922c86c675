"""The narrowband positioning reference signal (NPRS): its elements (10.2.6A).

Type 1 is the same in every frame, and Type 2 moves along its sequence with the SFN. TS 37.355 has a
device assume no Type 1 on a standalone or guard-band carrier. An in-band carrier is one physical
resource block (PRB) of an LTE host, and its NPRS is that PRB's part of a sequence as wide as LTE.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.gold import pilots
from otdoa_app.nbiot.grid import (
    SAMPLE_RATE_HZ,
    SUBCARRIER_SPACING_HZ,
    SUBCARRIERS,
    SUBFRAME_SAMPLES,
    USEFUL_START_SAMPLES,
    Elements,
)

IDENTITY_COUNT = 4096
SEQUENCE_INFO_COUNT = 175


@dataclass(frozen=True)
class NprsFormat:
    """Everything but the identity that decides what an NPRS subframe holds."""

    #: LPP's nprsSequenceInfo (0..174) when in-band; None when standalone or in a guard band.
    sequence_info: int | None = None
    type2: bool = False
    #: Whether a subframe bitmap is configured. Without one, NRS keeps symbols 5 and 6.
    part_a: bool = True
    #: Whether the host LTE cell has four CRS ports; in-band only.
    four_lte_ports: bool = False

    @property
    def symbols(self) -> Ints:
        """The symbols (0..13) that carry two elements each."""
        if self.sequence_info is not None:
            return np.array([3, 5, 6, *([] if self.four_lte_ports else [8]), 9, 10, 12, 13])
        every = np.arange(14)
        return every if self.part_a else every[every % 7 < 5]


def prb_place(sequence_info: int) -> tuple[int, bool]:
    """The PRB's index from the middle of LTE's band, and whether the band's PRB count is odd."""
    odd = sequence_info < 75
    return sequence_info - (37 if odd else 125), odd


def sequence_info_of(prb: int, odd: bool) -> int:
    """The inverse of `prb_place`."""
    return prb + (37 if odd else 125)


def lte_offset_hz(sequence_info: int) -> float:
    """The PRB's centre less LTE's centre, which skips the unused subcarrier at DC."""
    prb, odd = prb_place(sequence_info)
    beside = 0.5 * float(np.sign(prb)) if odd else (6.5 if prb >= 0 else 5.5)
    return SUBCARRIER_SPACING_HZ * (12 * prb + beside)


def lte_turn(sequence_info: int, subframe: ArrayLike, symbol: ArrayLike) -> Complexes:
    """The phase that a signal with LTE's phase reference has on the NB-IoT carrier (10.2.8).

    It is exp(-j 2 pi f T), where f is `lte_offset_hz`, and T is the start of the symbol's useful
    part since the last even subframe. `subframe` and `symbol` broadcast.
    """
    start = np.asarray(subframe) % 2 * SUBFRAME_SAMPLES + USEFUL_START_SAMPLES[np.asarray(symbol)]
    turn: Complexes = np.exp(-2j * np.pi * lte_offset_hz(sequence_info) * start / SAMPLE_RATE_HZ)
    return turn.astype(np.complex64)


def nprs_index(identity: int, form: NprsFormat) -> Ints:
    """The places of the elements: subcarriers 6m + (6 - l + identity) mod 6 of a slot's symbol l.

    Identities that are equal modulo 6 share them.
    """
    symbol = form.symbols[:, None]
    index: Ints = SUBCARRIERS * symbol + 6 * np.arange(2) + (6 - symbol % 7 + identity) % 6
    return index.ravel()


def nprs_values(
    identity: ArrayLike, form: NprsFormat, subframe: ArrayLike, sfn: ArrayLike = 0
) -> Complexes:
    """The values at `nprs_index`, as an NB-IoT receiver sees them: shape (..., elements).

    They are the pilots r(m + 109) or, in-band, r(m + 110 + 2 prb - odd). Type 2 adds
    2 (SFN mod 64) to that index, modulo 220. The arrays broadcast to the leading shape.
    """
    symbol = np.repeat(form.symbols, 2)
    subframe = np.asarray(subframe)[..., None]
    m = np.arange(len(symbol)) % 2
    if form.sequence_info is None:
        m = m + 109
    else:
        prb, odd = prb_place(form.sequence_info)
        m = m + 110 + 2 * prb - odd
    if form.type2:
        m = (m + 2 * (np.asarray(sfn)[..., None] % 64)) % 220
    values = pilots(np.asarray(identity)[..., None], subframe, symbol, m)
    if form.sequence_info is None:
        return values
    return values * lte_turn(form.sequence_info, subframe, symbol)


def nprs(identity: int, form: NprsFormat, subframe: ArrayLike, sfn: ArrayLike = 0) -> Elements:
    """One cell's NPRS in the subframes numbered `subframe` (0..9) of the frames `sfn`."""
    return Elements(nprs_index(identity, form), nprs_values(identity, form, subframe, sfn))
