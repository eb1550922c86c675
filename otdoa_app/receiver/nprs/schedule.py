"""Finds out from the signal which subframes carry a known cell's NPRS, and in which format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import FRAME_S, SUBCARRIERS, SUBFRAME_S, SUBFRAMES
from otdoa_app.nbiot.nprs import NprsFormat, nprs_index, nprs_values
from otdoa_app.nbiot.schedule import PERIODS_MS
from otdoa_app.receiver.cancellation.carrier_model import NprsPlan
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.dsp import TINY, excess_nats, phasor, power, steering, unit_energy
from otdoa_app.receiver.resource_grid import ResourceGrid

#: NPRS is never in the subframes of NPBCH and NPSS.
_FREE_SUBFRAMES = (1, 2, 3, 4, 6, 7, 8, 9)
#: What a schedule must show beyond the number that were tried; each subframe number costs 1.
_LEAST_NATS = 7.0
#: Of many formats, this many get the full search over schedules.
_SHORTLIST = 2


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
    form: NprsFormat
    #: Frame 0's SFN modulo 64, for Type 2.
    sfn: int = 0


def discover(grid: ResourceGrid, witness: Witness, variants: Sequence[Variant]) -> NprsPlan | None:
    """The variant and the schedule that fit best, if any fits better than chance."""
    seen = [(variant, _evidence(grid, witness, variant)) for variant in variants]
    if len(seen) > 2 * _SHORTLIST:
        seen = _shortlist(seen, witness)
    best: tuple[float, NprsPlan] | None = None
    for variant, evidence in seen:
        nats, subframes = _best_schedule(grid, evidence, witness)
        if nats > _LEAST_NATS + np.log(len(variants)) and (best is None or nats > best[0]):
            best = nats, NprsPlan(subframes, variant.form, variant.sfn)
    return with_part_a(grid, witness, best[1]) if best else None


def with_part_a(grid: ResourceGrid, witness: Witness, plan: NprsPlan) -> NprsPlan:
    """The plan, with whether symbol 5 of each slot holds NPRS; symbol 6 could be NRS."""
    if plan.form.sequence_info is not None:
        return plan
    variant = Variant(replace(plan.form, part_a=True), plan.sfn)
    index, matched = _matched(grid, witness, variant, plan.subframes)
    symbol = index // SUBCARRIERS % 7
    matched = unit_energy(matched)
    rest, fifth = matched[:, symbol < 5].mean(axis=1), matched[:, symbol == 5].mean(axis=1)
    expected = power(rest).sum() - len(rest) / (len(index) * np.sum(symbol < 5))
    part_a = np.vdot(rest, fifth).real > expected / 2
    return replace(plan, form=replace(plan.form, part_a=bool(part_a)))


def plan_values(identity: int, form: NprsFormat, sfn: int, subframes: Ints) -> Complexes:
    """An identity's values in `subframes`, when frame 0 has the number `sfn`."""
    frames, numbers = np.divmod(subframes, SUBFRAMES)
    if form.type2:
        return nprs_values(identity, form, numbers, sfn + frames)
    return nprs_values(identity, form, np.arange(SUBFRAMES))[numbers]


def _matched(
    grid: ResourceGrid, witness: Witness, variant: Variant, subframes: Ints
) -> tuple[Ints, Complexes]:
    index = nprs_index(witness.identity, variant.form)
    values = plan_values(witness.identity, variant.form, variant.sfn, subframes)
    steer = steering(index % SUBCARRIERS, witness.delay_samples)
    return index, grid.residual[subframes[:, None], index] * values.conj() * steer


def _evidence(grid: ResourceGrid, witness: Witness, variant: Variant) -> Complexes:
    """Each subframe's correlation, shape (frames, 10), whose mean power is 1 without NPRS."""
    subframes = grid.numbered(*_FREE_SUBFRAMES)
    index, matched = _matched(grid, witness, variant, subframes)
    if not (witness.weak and variant.form.sequence_info is not None):
        # NRS lies in symbols 5 and 6 in every frame, and would pass for a weak NPRS.
        matched = matched[:, index // SUBCARRIERS % 7 < 5]
    evidence = np.zeros(len(grid.subframes), np.complex64)
    steady = phasor(-witness.doppler.centre_hz * SUBFRAME_S * subframes)
    evidence[subframes] = unit_energy(matched).sum(axis=1) * steady
    return evidence.reshape(-1, SUBFRAMES)


def _shortlist(
    seen: list[tuple[Variant, Complexes]], witness: Witness
) -> list[tuple[Variant, Complexes]]:
    """The variants with the clearest single subframes, and those with the best long sums."""
    bursts = [np.sum(power(evidence) ** 3) for _, evidence in seen]
    chosen = set(np.argsort(bursts)[-_SHORTLIST:].tolist())
    if witness.weak:
        sums = [power(_blocks(evidence, witness).sum(axis=(1, 2))).sum() for _, evidence in seen]
        chosen |= set(np.argsort(sums)[-_SHORTLIST:].tolist())
    return [seen[place] for place in sorted(chosen)]


def _blocks(evidence: Complexes, witness: Witness) -> Complexes:
    """The frames in blocks over which the channel holds still: shape (blocks, frames, 10)."""
    count = int(np.ceil(len(evidence) * FRAME_S * 3 * witness.doppler.spread_hz))
    length = -(-len(evidence) // count)
    padded = np.pad(evidence, ((0, -len(evidence) % length), (0, 0)))
    return padded.reshape(-1, length, SUBFRAMES)


def _best_schedule(grid: ResourceGrid, evidence: Complexes, witness: Witness) -> tuple[float, Ints]:
    """The best set of frames times set of subframe numbers, and its nats."""
    sets = _frame_sets(len(evidence))
    snapshots = sets @ (evidence != 0)
    best = _select(sets @ power(evidence), snapshots)
    blocks = _blocks(evidence, witness)
    if witness.weak and blocks.shape[1] >= 4:
        energy, snapshots = np.zeros_like(snapshots), np.zeros_like(snapshots)
        for place, block in enumerate(blocks):
            own = sets[:, place * len(block) : (place + 1) * len(block)]
            count = own @ (block[: own.shape[1]] != 0)
            energy += power(own @ block[: own.shape[1]]) / np.maximum(count, 1)
            snapshots += count > 0
        best = max(best, _select(energy, snapshots), key=lambda choice: choice[0])
    nats, place, numbers = best
    subframes = grid.numbered(*numbers.tolist())
    return nats, subframes[sets[place, subframes // SUBFRAMES] > 0]


def _select(energy: Floats, snapshots: Floats) -> tuple[float, int, Ints]:
    """From each set's and subframe number's energy: the nats, the set and its numbers."""
    mean = energy / (snapshots + TINY)
    each = np.maximum(excess_nats(mean, snapshots) - 1, 0)
    nats = each.sum(axis=1)
    # The first set is every frame, which is as likely as all the others together.
    nats[1:] -= np.log(len(nats))
    place = int(nats.argmax())
    # A signal that repeats in every frame can lift one number a little; NPRS lifts all alike.
    typical = np.average(mean[place] - 1, weights=each[place] + TINY)
    numbers = np.flatnonzero((each[place] > 0) & (mean[place] - 1 > typical / 4))
    return float(nats[place]), place, numbers


@lru_cache(maxsize=4)
def _frame_sets(frames: int) -> Floats:
    """Every frame, then each Part B at each start, as subframes of 0 and 1."""
    frame = np.arange(frames)
    sets = [np.ones((1, frames), bool)]
    for period in (period_ms // SUBFRAMES for period_ms in PERIODS_MS):
        if period < max(2 * frames, 32):
            since = (frame - np.arange(period)[:, None]) % period
            sets += [since < 1 << n for n in range(period.bit_length() - 1)]
    return np.concatenate(sets).astype(np.float32)
