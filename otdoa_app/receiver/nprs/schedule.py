"""Finds out from the signal which subframes carry a known cell's NPRS, and in which format.

Each subframe is correlated with the cell's NPRS. A schedule is a set of frames (Part B: a period,
a start and a length) times a set of subframe numbers (Part A). The schedule whose correlations
hold the most energy beyond chance wins; see `dsp.excess_nats`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import FRAME_S, SUBCARRIERS, SUBFRAME_S, SUBFRAMES
from otdoa_app.nbiot.nprs import nprs_index
from otdoa_app.nbiot.schedule import PERIODS_MS
from otdoa_app.receiver.cancellation.carrier_model import NprsPlan
from otdoa_app.receiver.dsp import TINY, excess_nats, phasor, power, unit_energy
from otdoa_app.receiver.nprs.formats import Variant, Witness, aligned, correlations, plan_values
from otdoa_app.receiver.resource_grid import ResourceGrid

#: NPRS is never in the subframes of NPBCH and NPSS.
_FREE_SUBFRAMES = (1, 2, 3, 4, 6, 7, 8, 9)
#: What a schedule must show beyond the number that were tried; each subframe number costs 1.
_LEAST_NATS = 7.0
#: Of many formats, this many get the full search over schedules.
_SHORTLIST = 2


def discover(grid: ResourceGrid, witness: Witness, variants: Sequence[Variant]) -> NprsPlan | None:
    """The variant and the schedule that fit best, if any fits better than chance."""
    subframes = grid.numbered(*_FREE_SUBFRAMES)
    if not variants or not len(subframes):
        return None
    evidence: Complexes = np.zeros((len(variants), len(grid.subframes)), np.complex64)
    steady = phasor(-witness.doppler.centre_hz * SUBFRAME_S * subframes)
    evidence[:, subframes] = correlations(grid, witness, variants, subframes) * steady
    evidence = evidence.reshape(len(variants), -1, SUBFRAMES)
    chosen: Ints = np.arange(len(variants))
    if len(variants) > 2 * _SHORTLIST:
        chosen = _shortlist(evidence, witness)
    nats, place, frames, numbers = _best_schedule(evidence[chosen], witness)
    if nats <= _LEAST_NATS + np.log(len(variants)):
        return None
    subframes, variant = grid.numbered(*numbers.tolist()), variants[chosen[place]]
    plan = NprsPlan(subframes[frames[subframes // SUBFRAMES] > 0], variant.form, variant.sfn)
    return with_part_a(grid, witness, plan)


def with_part_a(grid: ResourceGrid, witness: Witness, plan: NprsPlan) -> NprsPlan:
    """The plan, with whether symbol 5 of each slot holds NPRS; symbol 6 could be NRS."""
    if plan.form.sequence_info is not None:
        return plan
    form = replace(plan.form, part_a=True)
    index = nprs_index(witness.identity, form)
    values = plan_values(witness.identity, form, plan.sfn, plan.subframes)
    matched = unit_energy(aligned(grid, witness, plan.subframes, index) * values.conj())
    symbol = index // SUBCARRIERS % 7
    rest, fifth = matched[:, symbol < 5].mean(axis=1), matched[:, symbol == 5].mean(axis=1)
    expected = power(rest).sum() - len(rest) / (len(index) * np.sum(symbol < 5))
    part_a = np.vdot(rest, fifth).real > expected / 2
    return replace(plan, form=replace(plan.form, part_a=bool(part_a)))


def _shortlist(evidence: Complexes, witness: Witness) -> Ints:
    """The variants with the clearest single subframes, and those with the best long sums."""
    powers = power(evidence)
    scores = [(powers * powers * powers).sum(axis=(1, 2))]
    if witness.weak:
        starts = np.arange(0, evidence.shape[1], _coherent_frames(evidence.shape[1], witness))
        scores.append(power(np.add.reduceat(evidence.sum(axis=2), starts, axis=1)).sum(axis=1))
    return np.unique(np.argsort(scores)[:, -_SHORTLIST:])


def _coherent_frames(frames: int, witness: Witness) -> int:
    """The length of the blocks over which the channel holds still: a third of a Doppler cycle."""
    return -(-frames // int(np.ceil(frames * FRAME_S * 3 * witness.doppler.spread_hz)))


def _best_schedule(evidence: Complexes, witness: Witness) -> tuple[float, int, Floats, Ints]:
    """The nats, variant, frames (as 0 and 1) and subframe numbers that explain `evidence` best.

    `evidence` has the shape (variants, frames, 10), and is 0 in the subframes that were not asked.
    """
    frames = evidence.shape[1]
    evidence = np.ascontiguousarray(evidence[:, :, _FREE_SUBFRAMES].mT)
    sets, asked = _frame_sets(frames), (evidence[0] != 0).astype(np.float32)
    sums = _times(np.concatenate([power(evidence), asked[None]]), sets)
    best = _select(sums[:-1], sums[-1])
    length = _coherent_frames(frames, witness)
    if witness.weak and length >= 4:
        energy = np.zeros((*evidence.shape[:2], sets.shape[1]), np.float32)
        snapshots = np.zeros_like(energy[0])
        for first in range(0, frames, length):
            block = slice(first, first + length)
            parts = [evidence[..., block].real, evidence[..., block].imag, asked[None, :, block]]
            sums = _times(np.concatenate(parts), sets[block])
            squares, count = np.square(sums[:-1]), sums[-1]
            energy += (squares[: len(energy)] + squares[len(energy) :]) / np.maximum(count, 1)
            snapshots += count > 0
        best = max(best, _select(energy, snapshots), key=lambda choice: choice[0])
    nats, variant, place, numbers = best
    return nats, variant, sets[:, place], np.take(_FREE_SUBFRAMES, numbers)


def _times(values: Floats, sets: Floats) -> Floats:
    """`values @ sets` as one matrix product, so that the large `sets` is read only once."""
    sums: Floats = values.reshape(-1, len(sets)) @ sets
    return sums.reshape(*values.shape[:-1], -1)


def _select(energy: Floats, snapshots: Floats) -> tuple[float, int, int, Ints]:
    """The nats, variant, set of frames and subframe numbers with the most energy over chance.

    `energy` has the shape (variants, numbers, sets), and sums `snapshots` powers each.
    """
    mean = energy / (snapshots + TINY)
    each = np.maximum(excess_nats(mean, snapshots) - 1, 0)
    nats = each.sum(axis=1)
    # The first set is every frame, which is as likely as all the others together.
    nats[:, 1:] -= np.log(nats.shape[1])
    variant, place = divmod(int(nats.argmax()), nats.shape[1])
    lift, each = mean[variant, :, place] - 1, each[variant, :, place]
    # A signal that repeats in every frame can lift one number a little; NPRS lifts all alike.
    typical = np.average(lift, weights=each + TINY)
    numbers = np.flatnonzero((each > 0) & (lift > typical / 4))
    return float(nats[variant, place]), variant, place, numbers


@lru_cache(maxsize=4)
def _frame_sets(frames: int) -> Floats:
    """Every frame, then each Part B at each start, as 0 and 1; shape (frames, sets)."""
    frame = np.arange(frames)
    sets = [np.ones((1, frames), bool)]
    for period in (period_ms // SUBFRAMES for period_ms in PERIODS_MS):
        if period < max(2 * frames, 32):
            since = (frame - np.arange(period)[:, None]) % period
            sets += [since < 1 << n for n in range(period.bit_length() - 1)]
    return np.ascontiguousarray(np.concatenate(sets).T, np.float32)
