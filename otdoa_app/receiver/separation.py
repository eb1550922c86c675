"""The order in which a piece's cells are found, separated and judged."""

from dataclasses import dataclass

from otdoa_app.receiver.always_on import find_cells
from otdoa_app.receiver.clock import refine_clock
from otdoa_app.receiver.identify import Anchor
from otdoa_app.receiver.network import Cell, Network, Timing
from otdoa_app.receiver.nprs_cells import find_nprs, heard_by_nprs
from otdoa_app.receiver.signals import add_anchor, add_nsss, decode_broadcast
from otdoa_app.receiver.verdict import heard_by_nrs

#: With this many sites a faulty one can be named, so further ones add little.
_AMPLE_SITES = 5
#: So few cells are quick to separate in full, and each of them counts.
_FEW_CELLS = 8


@dataclass(frozen=True)
class Heard:
    """A cell that is on the air, and which of its signals are fit to time it."""

    timing: Timing
    cell: Cell
    by_nprs: bool
    by_always_on: bool


def separate(network: Network, anchor: Anchor, *, thorough: bool) -> list[Heard]:
    """Unless `thorough`, NPRS alone will do when it times enough of the listed sites."""
    first = network.timings[0]
    add_anchor(first, anchor)
    network.settle(1)
    refine_clock(network)
    decode_broadcast(first, first.anchor)
    find_nprs(network, first)
    if not thorough and first.plan is not None and len(first.cells) > _FEW_CELLS:
        _converge(network)
        cells = heard_by_nprs(network, first, [first.anchor])
        if _ample(network, cells):
            return [Heard(first, cell, by_nprs=True, by_always_on=False) for cell in cells]
    # The MIB-NB has told by now whether LTE's CRS overwrites part of NSSS.
    add_nsss(first, first.anchor)
    find_cells(network)
    for timing in network.timings:
        find_nprs(network, timing)
    _converge(network)
    heard = []
    for timing in network.timings:
        by_nrs = heard_by_nrs(network, timing)
        by_nprs = heard_by_nprs(network, timing, by_nrs)
        for cell in timing.cells:
            if cell in by_nrs or cell in by_nprs:
                heard.append(Heard(timing, cell, cell in by_nprs, cell in by_nrs))
    return heard


def _converge(network: Network) -> None:
    network.settle(2, adapt=True)
    refine_clock(network)
    network.settle(1)
    refine_clock(network)
    network.settle(2)


def _ample(network: Network, cells: list[Cell]) -> bool:
    listed = {hint.site for hint in network.hints.values()}
    heard = {network.hints[cell.pci].site for cell in cells if cell.pci in network.hints} - {None}
    return bool(heard) and len(heard) >= min(_AMPLE_SITES, len(listed))
