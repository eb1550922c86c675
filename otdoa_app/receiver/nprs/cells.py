"""Finds a frame timing's NPRS, and separates the cells that send it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Ints
from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES, Elements
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.nprs import IDENTITY_COUNT, SEQUENCE_INFO_COUNT, NprsFormat, nprs_index
from otdoa_app.nbiot.schedule import is_sib1
from otdoa_app.receiver.cancellation.carrier_model import (
    CarrierModel,
    FittedCell,
    NprsPlan,
    TimingGroup,
)
from otdoa_app.receiver.cancellation.detection import (
    LEAST_ADMISSION_NATS,
    admission_nats,
    judged,
    required_nats,
)
from otdoa_app.receiver.cancellation.signals import add_nrs, fitted
from otdoa_app.receiver.cell_search.correlator import Correlator, band_of, nprs_combs, nrs_combs
from otdoa_app.receiver.nprs.formats import Variant, Witness, plan_values
from otdoa_app.receiver.nprs.schedule import discover, with_part_a

_MAX_ROUNDS = 8
#: Witnesses are the strong cells that are asked for the schedule. With muting, each sends in a
#: part of it only.
_WITNESSES = 6
#: So many take part in the long search over every format, and speak for a further frame timing,
#: which is mostly one mast.
_FEW_WITNESSES = 2
#: What a known cell's NPRS must show against the CFAR cells.
_KNOWN_CELL_NATS = 10.0
#: Type 2 differs in every frame, so it is costly to try all PCIs; these serve as CFAR cells.
_TYPE2_CFAR_CELLS = range(IDENTITY_COUNT - 60, IDENTITY_COUNT)
#: A cell whose elements are under this share of the noise is weak.
_WEAK_SNR = 0.4


def find_nprs(model: CarrierModel, timing: TimingGroup) -> None:
    """Set the timing's plan, and give a signal to each cell that may follow it."""
    had_plan = timing.plan
    model.cancel_leaks(timing, everywhere=True)
    for cell in timing.cells:
        if cell.nprs is not None:
            cell.first_delay_samples = cell.delay_samples
            cell.nprs.restore()
            cell.nprs = None
    timing.plan = plan = _find_plan(model, timing) or had_plan
    if plan is None:
        return
    for cell in timing.cells:
        if cell.nrs and not np.array_equal(cell.nrs[0].subframes, timing.nrs_subframes):
            add_nrs(timing, cell)
        _add_signal(model, timing, plan, cell)
    pcis = {model.nprs_identity(pci): pci for pci in (*range(PCI_COUNT), *model.hints)}
    for _ in range(_MAX_ROUNDS):
        model.cancel_leaks(timing)
        timing.sweep([cell.nprs for cell in timing.cells if cell.nprs], review=True)
        known = model.cells_near(timing.grid.lock)
        count = len(timing.cells)
        for peak in _correlator(model, timing, plan).peaks(LEAST_ADMISSION_NATS):
            pci = pcis.get(peak.identity)
            if pci is not None and pci not in known and peak.nats > admission_nats(model, pci):
                timing.cells.append(FittedCell(pci, peak.delay_samples, timing.reference.doppler))
                _add_signal(model, timing, plan, timing.cells[-1])
        if len(timing.cells) == count:
            break


def heard_by_nprs(
    model: CarrierModel, timing: TimingGroup, vouched: list[FittedCell]
) -> list[FittedCell]:
    """The cells whose NPRS is there. Other signals have shown that `vouched` are on the air.

    An NPRS identity need not be a PCI, so NPRS alone names a cell only through the cell list.
    """
    if timing.plan is None:
        return []
    correlator = _correlator(model, timing, timing.plan)
    signals = [cell.nprs for cell in timing.cells if cell.nprs is not None]
    heard = []
    for cell in timing.cells:
        if cell.nprs is not None and (cell in vouched or cell.pci in model.hints):
            identity = model.nprs_identity(cell.pci)
            nats = judged(
                correlator, identity, [cell.nprs], signals, periodic=not timing.plan.form.type2
            )
            if nats > (_KNOWN_CELL_NATS if cell in vouched else required_nats(model, cell.pci)):
                heard.append(cell)
    return heard


def _find_plan(model: CarrierModel, timing: TimingGroup) -> NprsPlan | None:
    """The first format that a witness bears out, in the subframes of all the witnesses."""
    witnesses = _witnesses(model, timing)
    for tier, variants in enumerate(_variants(model, timing)):
        plan = None
        for asked, (pci, witness) in enumerate(witnesses.items()):
            if asked >= _FEW_WITNESSES and (tier >= 2 or not (plan or timing is model.timings[0])):
                break
            tried = [Variant(plan.form, plan.sfn)] if plan else variants
            for found in _candidates(model, timing, pci, witness, tried):
                if plan is not None and np.isin(found.subframes, plan.subframes).all():
                    break
                if _is_there(model, timing, found, witness):
                    plan = replace(
                        plan or found,
                        subframes=np.union1d(found.subframes, (plan or found).subframes),
                    )
                    break
        if plan is not None:
            return _with_stated_subframes(model, timing, plan)
    return None


def _candidates(
    model: CarrierModel, timing: TimingGroup, pci: int, witness: Witness, variants: list[Variant]
) -> Iterator[NprsPlan]:
    """The schedule that the user states for a cell, then the one that its signal shows."""
    subframes = _stated_subframes(model, timing, pci)
    if subframes is not None and len(variants) <= 2:
        for variant in variants:
            yield with_part_a(timing.grid, witness, NprsPlan(subframes, variant.form, variant.sfn))
    if found := discover(timing.grid, witness, variants):
        yield found


def _with_stated_subframes(model: CarrierModel, timing: TimingGroup, plan: NprsPlan) -> NprsPlan:
    """If the signal bears out one stated schedule, the other cells' are believed too."""
    stated = [_stated_subframes(model, timing, pci) for pci in model.hints]
    known = [subframes for subframes in stated if subframes is not None]
    if not any(np.isin(subframes, plan.subframes).all() for subframes in known):
        return plan
    return replace(plan, subframes=np.unique(np.concatenate([plan.subframes, *known])))


def _stated_subframes(model: CarrierModel, timing: TimingGroup, pci: int) -> Ints | None:
    schedule, broadcast = model.nprs_hint(pci).schedule, timing.reference.broadcast
    if schedule is None or broadcast is None:
        return None
    grid = timing.grid
    subframes = grid.subframes[
        grid.valid & schedule.sent(grid.subframes + SUBFRAMES * broadcast.sfn)
    ]
    return subframes if len(subframes) else None


def _witnesses(model: CarrierModel, timing: TimingGroup) -> dict[int, Witness]:
    """The strongest cells by PCI, whether their NRS has been fitted or only glimpsed."""
    witnesses = {}
    for cell in [cell for cell in timing.cells if cell.nrs][:_WITNESSES]:
        snr = max(signal.snr / signal.subtracted.size for signal in cell.nrs)
        identity = model.nprs_identity(cell.pci)
        witnesses[cell.pci] = Witness(identity, cell.delay_samples, cell.doppler, snr < _WEAK_SNR)
    if timing.npss is None:  # The search for the other cells has not run yet.
        doppler = timing.reference.doppler
        bands = band_of(timing.grid, doppler)
        correlator = Correlator(timing.grid, timing.nrs_subframes, nrs_combs(), bands, model.hints)
        for peak in correlator.peaks(_KNOWN_CELL_NATS)[: _WITNESSES - 1]:
            identity = model.nprs_identity(peak.identity)
            witness = Witness(identity, peak.delay_samples, doppler, weak=False)
            witnesses.setdefault(peak.identity, witness)
    return witnesses


def _variants(model: CarrierModel, timing: TimingGroup) -> Iterator[list[Variant]]:
    """What the cell list states, what the MIB-NB implies, then every place in LTE's band.

    That place is the carrier's, so any cell's MIB-NB tells it, and it is searched for only once.
    """
    reference = timing.reference
    cells = [reference, *(cell for other in model.timings for cell in other.cells)]
    mib = next((cell.broadcast.mib for cell in cells if cell.broadcast), None)
    sfns = list(range(PERIOD_FRAMES))
    if reference.broadcast is not None:
        sfns = [reference.broadcast.sfn % PERIOD_FRAMES]
    elif reference.nsss_match is not None:
        cycle = reference.nsss_match.cycle
        sfns = sfns[cycle.sfn :: 8 if cycle.shifted else 2]
    listed = (
        reference.pci if reference.pci in model.hints else next(iter(model.hints), reference.pci)
    )
    hint = model.nprs_hint(listed)
    told = mib.nprs_sequence_info if mib else None
    stated = told if hint.sequence_info is None else hint.sequence_info
    # TS 37.355 expects Type 2 on a standalone or guard-band carrier.
    both = [True, False]
    tiers = [([stated], both if hint.type2 is None else [hint.type2]), ([stated, told], both)]
    if timing is not model.timings[0]:
        tiers += [([other.plan.form.sequence_info], both) for other in model.timings if other.plan]
    elif mib is None or (mib.inband and told is None):
        tiers.append(([None, *range(SEQUENCE_INFO_COUNT)], both))
    tried: set[Variant] = set()
    four_ports = mib is not None and mib.lte_ports == 4
    for infos, types in tiers:
        variants = dict.fromkeys(
            Variant(NprsFormat(info, type2, four_lte_ports=four_ports), sfn)
            for info in infos
            for type2 in types
            for sfn in (sfns if type2 else [0])
        )
        yield [variant for variant in variants if variant not in tried]
        tried |= set(variants)


def _is_there(model: CarrierModel, timing: TimingGroup, plan: NprsPlan, witness: Witness) -> bool:
    """Whether the witness's NPRS in the plan's subframes stands out against the CFAR cells."""
    if not len(plan.subframes):
        return False
    peaks = _correlator(model, timing, plan, witness).peaks(_KNOWN_CELL_NATS)
    return any(peak.identity == witness.identity for peak in peaks)


def _correlator(
    model: CarrierModel, timing: TimingGroup, plan: NprsPlan, witness: Witness | None = None
) -> Correlator:
    """The plan's NPRS of all known identities and of absent ones, at the witness's Doppler."""
    suspects = {model.nprs_identity(pci) for pci in (*model.hints, *model.pcis)}
    suspects |= {witness.identity} if witness else set()
    identities, counts = {*suspects, *range(PCI_COUNT)}, None
    if plan.form.type2:
        identities = {*suspects, *_TYPE2_CFAR_CELLS}
        counts = tuple((plan.subframes + SUBFRAMES * plan.sfn).tolist())
    combs = nprs_combs(tuple(sorted(identities)), plan.form, counts)
    bands = band_of(timing.grid, (witness or timing.reference).doppler)
    return Correlator(timing.grid, plan.subframes, combs, bands, suspects)


def _add_signal(model: CarrierModel, timing: TimingGroup, plan: NprsPlan, cell: FittedCell) -> None:
    """Fit and subtract the NPRS that `cell` sends if it follows the plan."""
    identity = model.nprs_identity(cell.pci)
    sfn = cell.broadcast.sfn if cell.broadcast else plan.sfn
    values = plan_values(identity, plan.form, sfn, plan.subframes)
    if cell.broadcast is not None:
        # A cell's SIB1-NB takes the place of its NPRS (TS 36.211 10.2.6A.3).
        count = plan.subframes + SUBFRAMES * sfn
        taken = is_sib1(count, cell.pci, cell.broadcast.mib.sib1_scheduling)
        if not taken.all():
            values[taken] = 0
    cell.nprs = fitted(
        timing, cell, plan.subframes, Elements(nprs_index(identity, plan.form), values)
    )
