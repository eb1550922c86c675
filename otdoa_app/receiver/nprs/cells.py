"""Finds a frame timing's NPRS, and separates the cells that send it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Ints
from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES, Elements
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.nprs import IDENTITY_COUNT, SEQUENCE_INFO_COUNT, NprsFormat, nprs_index
from otdoa_app.receiver.cancellation.carrier_model import Cell, Network, NprsPlan, Timing
from otdoa_app.receiver.cancellation.detection import admission_nats, judged, required_nats
from otdoa_app.receiver.cancellation.signals import add_nrs, fitted
from otdoa_app.receiver.cell_search.correlator import Probe, band_of, nprs_combs, nrs_combs
from otdoa_app.receiver.nprs.schedule import Variant, Witness, discover, plan_values, with_part_a

_MAX_ROUNDS = 8
#: Cells that are asked for their schedule: with muting, each sends in a part of it only.
_WITNESSES = 6
#: What a known cell's NPRS must show against the decoys.
_KNOWN_CELL_NATS = 10.0
#: Type 2 differs in every frame, so it is costly to try all PCIs; these serve as decoys.
_TYPE2_DECOYS = range(IDENTITY_COUNT - 60, IDENTITY_COUNT)
#: A cell whose elements are under this share of the noise is weak.
_WEAK_SNR = 0.4


def find_nprs(network: Network, timing: Timing) -> None:
    """Set the timing's plan, and give a stream to each cell that may follow it."""
    had_plan = timing.plan
    for cell in timing.cells:
        if cell.nprs is not None:
            cell.first_delay_samples = cell.delay_samples
            cell.nprs.restore()
            cell.nprs = None
    timing.plan = plan = _find_plan(network, timing) or had_plan
    if plan is None:
        return
    for cell in timing.cells:
        if cell.nrs and not np.array_equal(cell.nrs[0].rows, timing.nrs_rows):
            add_nrs(timing, cell)
        _add_stream(network, timing, plan, cell)
    pcis = {network.nprs_identity(pci): pci for pci in (*range(PCI_COUNT), *network.hints)}
    for _ in range(_MAX_ROUNDS):
        network.exchange()
        timing.sweep([cell.nprs for cell in timing.cells if cell.nprs], review=True)
        known = network.cells
        count = len(timing.cells)
        for echo in _probe(network, timing, plan).echoes(0.0):
            pci = pcis.get(echo.identity)
            if pci is not None and pci not in known and echo.nats > admission_nats(network, pci):
                timing.cells.append(Cell(pci, echo.delay_samples, timing.anchor.doppler))
                _add_stream(network, timing, plan, timing.cells[-1])
        if len(timing.cells) == count:
            break


def heard_by_nprs(network: Network, timing: Timing, vouched: list[Cell]) -> list[Cell]:
    """The cells whose NPRS is there. Other signals have shown that `vouched` are on the air.

    An NPRS identity need not be a PCI, so NPRS alone names a cell only through the cell list.
    """
    if timing.plan is None:
        return []
    probe = _probe(network, timing, timing.plan)
    streams = [cell.nprs for cell in timing.cells if cell.nprs is not None]
    heard = []
    for cell in timing.cells:
        if cell.nprs is not None and (cell in vouched or cell.pci in network.hints):
            identity = network.nprs_identity(cell.pci)
            nats = judged(
                probe, identity, [cell.nprs], streams, periodic=not timing.plan.form.type2
            )
            if nats > (_KNOWN_CELL_NATS if cell in vouched else required_nats(network, cell.pci)):
                heard.append(cell)
    return heard


def _find_plan(network: Network, timing: Timing) -> NprsPlan | None:
    witnesses = _witnesses(network, timing)
    for tier, variants in enumerate(_variants(network, timing)):
        plan = None
        # The search over every format is long, so only the strongest cells take part in it.
        for pci, witness in list(witnesses.items())[: None if tier < 2 else 2]:
            tried = [Variant(plan.form, plan.sfn)] if plan else variants
            for found in _candidates(network, timing, pci, witness, tried):
                if plan is not None and np.isin(found.rows, plan.rows).all():
                    break
                if _is_there(network, timing, found, witness):
                    plan = replace(plan or found, rows=np.union1d(found.rows, (plan or found).rows))
                    break
        if plan is not None:
            return _with_stated_rows(network, timing, plan)
    return None


def _candidates(
    network: Network, timing: Timing, pci: int, witness: Witness, variants: list[Variant]
) -> Iterator[NprsPlan]:
    """The schedule that the user states for a cell, then the one that its signal shows."""
    rows = _stated_rows(network, timing, pci)
    if rows is not None and len(variants) <= 2:
        for variant in variants:
            yield with_part_a(timing.view, witness, NprsPlan(rows, variant.form, variant.sfn))
    if found := discover(timing.view, witness, variants):
        yield found


def _with_stated_rows(network: Network, timing: Timing, plan: NprsPlan) -> NprsPlan:
    """If the signal bears out one stated schedule, the other cells' are believed too."""
    stated = [_stated_rows(network, timing, pci) for pci in network.hints]
    known = [rows for rows in stated if rows is not None]
    if not any(np.isin(rows, plan.rows).all() for rows in known):
        return plan
    return replace(plan, rows=np.unique(np.concatenate([plan.rows, *known])))


def _stated_rows(network: Network, timing: Timing, pci: int) -> Ints | None:
    schedule, broadcast = network.nprs_hint(pci).schedule, timing.anchor.broadcast
    if schedule is None or broadcast is None:
        return None
    view = timing.view
    rows = view.rows[view.valid & schedule.sent(view.rows + SUBFRAMES * broadcast.sfn)]
    return rows if len(rows) else None


def _witnesses(network: Network, timing: Timing) -> dict[int, Witness]:
    """The strongest cells by PCI, whether their NRS has been fitted or only glimpsed."""
    witnesses = {}
    for cell in [cell for cell in timing.cells if cell.nrs][:_WITNESSES]:
        snr = max(stream.level() * float(np.median(stream.weights)) for stream in cell.nrs)
        identity = network.nprs_identity(cell.pci)
        witnesses[cell.pci] = Witness(identity, cell.delay_samples, cell.doppler, snr < _WEAK_SNR)
    if len(witnesses) == 1:
        doppler = timing.anchor.doppler
        bands = band_of(timing.view, doppler)
        probe = Probe(timing.view, timing.nrs_rows, nrs_combs(), bands, network.hints)
        for echo in probe.echoes(_KNOWN_CELL_NATS)[: _WITNESSES - 1]:
            identity = network.nprs_identity(echo.identity)
            witness = Witness(identity, echo.delay_samples, doppler, weak=False)
            witnesses.setdefault(echo.identity, witness)
    return witnesses


def _variants(network: Network, timing: Timing) -> Iterator[list[Variant]]:
    """What the cell list states, what the MIB-NB implies, then every place in LTE's band."""
    anchor = timing.anchor
    mib = anchor.broadcast.mib if anchor.broadcast else None
    sfns = list(range(PERIOD_FRAMES))
    if anchor.broadcast is not None:
        sfns = [anchor.broadcast.sfn % PERIOD_FRAMES]
    elif anchor.nsss_match is not None:
        cycle = anchor.nsss_match.cycle
        sfns = sfns[cycle.sfn :: 8 if cycle.shifted else 2]
    listed = anchor.pci if anchor.pci in network.hints else next(iter(network.hints), anchor.pci)
    hint = network.nprs_hint(listed)
    told = mib.nprs_sequence_info if mib else None
    stated = told if hint.sequence_info is None else hint.sequence_info
    both = [False, True]
    tiers = [([stated], both if hint.type2 is None else [hint.type2]), ([stated, told], both)]
    if mib is None or mib.inband:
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


def _is_there(network: Network, timing: Timing, plan: NprsPlan, witness: Witness) -> bool:
    if not len(plan.rows):
        return False
    echoes = _probe(network, timing, plan, witness).echoes(_KNOWN_CELL_NATS)
    return any(echo.identity == witness.identity for echo in echoes)


def _probe(
    network: Network, timing: Timing, plan: NprsPlan, witness: Witness | None = None
) -> Probe:
    suspects = {network.nprs_identity(pci) for pci in (*network.hints, *network.cells)}
    suspects |= {witness.identity} if witness else set()
    identities, counts = {*suspects, *range(PCI_COUNT)}, None
    if plan.form.type2:
        identities = {*suspects, *_TYPE2_DECOYS}
        counts = tuple((plan.rows + SUBFRAMES * plan.sfn).tolist())
    combs = nprs_combs(tuple(sorted(identities)), plan.form, counts)
    bands = band_of(timing.view, (witness or timing.anchor).doppler)
    return Probe(timing.view, plan.rows, combs, bands, suspects)


def _add_stream(network: Network, timing: Timing, plan: NprsPlan, cell: Cell) -> None:
    identity = network.nprs_identity(cell.pci)
    sfn = cell.broadcast.sfn if cell.broadcast else plan.sfn
    values = plan_values(identity, plan.form, sfn, plan.rows)
    cell.nprs = fitted(timing, cell, plan.rows, Elements(nprs_index(identity, plan.form), values))
