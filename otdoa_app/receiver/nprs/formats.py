"""Correlates each subframe with one cell's NPRS in many formats at once (TS 36.211 10.2.6A).

All formats cut their values from one sequence r(m) of 220 pilots for each symbol. They differ in
where they start, and in-band in a phase. So the sequence is made once, and then only indexed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.gold import pilots
from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, SUBFRAMES, SYMBOLS
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.nprs import NprsFormat, lte_turn, nprs_index, nprs_values, prb_place
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.dsp import steering, unit_energy
from otdoa_app.receiver.resource_grid import ResourceGrid

_SEQUENCE_LENGTH = 220
#: Where a standalone or guard-band carrier starts in the sequence.
_STANDALONE_START = 109
#: Variants times subframes that are worked on at once; they fit the processor's cache.
_BLOCK = 4096


@dataclass(frozen=True)
class Witness:
    """A cell whose delay is known, so that each subframe can be asked for its NPRS."""

    identity: int
    delay_samples: float
    doppler: Doppler
    #: Under the noise: it needs sums over many frames, and its NRS disturbs nothing.
    weak: bool


@dataclass(frozen=True)
class Variant:
    """One hypothesis about the values that NPRS has."""

    form: NprsFormat
    #: Frame 0's SFN modulo 64, for Type 2.
    sfn: int = 0


def plan_values(identity: int, form: NprsFormat, sfn: int, subframes: Ints) -> Complexes:
    """An identity's values, shape (subframes, elements), when frame 0 has the number `sfn`."""
    frames, numbers = np.divmod(subframes, SUBFRAMES)
    if form.type2:
        return nprs_values(identity, form, numbers, sfn + frames)
    return nprs_values(identity, form, np.arange(SUBFRAMES))[numbers]


def aligned(grid: ResourceGrid, witness: Witness, subframes: Ints, index: Ints) -> Complexes:
    """The residual at `index` in `subframes`, with the witness's delay undone."""
    elements = grid.residual.take(ELEMENTS * subframes[:, None] + index)
    return elements * steering(index % SUBCARRIERS, witness.delay_samples)


def correlations(
    grid: ResourceGrid, witness: Witness, variants: Sequence[Variant], subframes: Ints
) -> Complexes:
    """Shape (variants, subframes). Their mean power is 1 where there is no NPRS."""
    alike: dict[tuple[bool, bool, bool], list[int]] = {}
    for place, variant in enumerate(variants):
        form = variant.form
        key = (form.sequence_info is None, form.part_a, form.four_lte_ports)
        alike.setdefault(key, []).append(place)
    found = np.empty((len(variants), len(subframes)), np.complex64)
    for places in alike.values():
        found[places] = _on_same_elements(grid, witness, [variants[n] for n in places], subframes)
    return found


def _on_same_elements(
    grid: ResourceGrid, witness: Witness, variants: list[Variant], subframes: Ints
) -> Complexes:
    """`correlations` for variants that differ only in their values: sum of y conj(r(m))."""
    inband = variants[0].form.sequence_info is not None
    index = nprs_index(witness.identity, variants[0].form)
    if not (witness.weak and inband):
        # NRS lies in symbols 5 and 6 in every frame, and would pass for a weak NPRS.
        index = index[index // SUBCARRIERS % 7 < 5]
    symbols = index // SUBCARRIERS
    received = unit_energy(aligned(grid, witness, subframes, index)).conj()
    sequence = _sequence(witness.identity, tuple(symbols[::2].tolist()))
    frames, numbers = np.divmod(subframes, SUBFRAMES)
    blocks = []
    size = _BLOCK // max(len(subframes), 1) + 1
    for first in range(0, len(variants), size):
        block = variants[first : first + size]
        starts, steps, sfns = np.array(
            [(_start(v.form.sequence_info), 2 * v.form.type2, v.sfn) for v in block]
        ).T[:, :, None]
        m = (starts + steps * ((sfns + frames) % PERIOD_FRAMES)) % _SEQUENCE_LENGTH
        values = sequence.take(numbers * _SEQUENCE_LENGTH + m, axis=0)
        if inband:
            turns = np.array([_turns(v.form.sequence_info) for v in block])
            values *= turns[:, :, symbols].take(numbers % 2, axis=1)
        values *= received
        blocks.append((values @ np.ones(len(index), np.complex64)).conj())
    return np.concatenate(blocks)


@cache
def _start(sequence_info: int | None) -> int:
    if sequence_info is None:
        return _STANDALONE_START
    prb, odd = prb_place(sequence_info)
    return _STANDALONE_START + 1 + 2 * prb - odd


@cache
def _turns(sequence_info: int) -> Complexes:
    """LTE's phase in even and odd subframes; shape (2, 14)."""
    return lte_turn(sequence_info, np.arange(2)[:, None], np.arange(SYMBOLS))


@lru_cache(maxsize=32)
def _sequence(identity: int, symbols: tuple[int, ...]) -> Complexes:
    """r(m) and r(m + 1) of each symbol, in a row for each subframe number and m."""
    numbers, m = np.ogrid[:SUBFRAMES, :_SEQUENCE_LENGTH]
    values = pilots(identity, numbers[:, :, None], symbols, m[:, :, None])
    return np.stack([values, np.roll(values, -1, axis=1)], axis=3).reshape(-1, 2 * len(symbols))
