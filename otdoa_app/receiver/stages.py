"""The order in which a piece's cells are found, separated and judged."""

from itertools import pairwise

from otdoa_app.nbiot.grid import TONES
from otdoa_app.receiver.broadcast.mib import decode_broadcast
from otdoa_app.receiver.cancellation.always_on import find_cells
from otdoa_app.receiver.cancellation.carrier_model import Cell, Network
from otdoa_app.receiver.cancellation.clock import refine_clock
from otdoa_app.receiver.cancellation.detection import Heard, heard_by_nrs
from otdoa_app.receiver.cancellation.phase_noise import steadied
from otdoa_app.receiver.cancellation.signals import add_anchor, add_nsss
from otdoa_app.receiver.cell_search.identify import Anchor
from otdoa_app.receiver.nprs.cells import find_nprs, heard_by_nprs
from otdoa_app.receiver.resource_grid import View

#: This many sites leave two to spare, so further ones add little to a sound network's fix.
_AMPLE_SITES = 5
#: So few cells are quick to separate in full, and each of them counts.
_FEW_CELLS = 8
#: Multipath and noise put the sectors of one mast about this far apart.
_SAME_SITE_SAMPLES = 0.5


def separate(network: Network, anchor: Anchor, *, thorough: bool) -> list[Heard]:
    """Unless `thorough`, NPRS alone will do when it times enough of the listed sites."""
    _lock_to(network, anchor)
    if (samples := steadied(network)) is not None:
        network.start_over(samples, View(samples, network.timings[0].view.lock))
        _lock_to(network, anchor)
    first = network.timings[0]
    decode_broadcast(first, first.anchor)
    find_nprs(network, first)
    listed = sum(cell.pci in network.hints for cell in first.cells)
    if not thorough and first.plan is not None and listed > _FEW_CELLS:
        _converge(network)
        cells = heard_by_nprs(network, first, [first.anchor])
        if len(cells) > _FEW_CELLS and _sites(network, cells) >= _AMPLE_SITES:
            return [Heard(first, cell, by_nprs=True, by_always_on=False) for cell in cells]
    # The MIB-NB has told by now whether LTE's CRS overwrites part of NSSS.
    add_nsss(first, first.anchor)
    find_cells(network, decode_broadcast)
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


def _lock_to(network: Network, anchor: Anchor) -> None:
    add_anchor(network.timings[0], anchor)
    network.settle(1)
    refine_clock(network)


def _converge(network: Network) -> None:
    network.settle(2, adapt=True)
    refine_clock(network)
    network.settle(1)
    refine_clock(network)
    # With the cells apart, a strong one's late echoes can be taken out too.
    for timing in network.timings:
        for stream in timing.streams:
            stream.most_shapes = TONES
    network.settle(2)


def _sites(network: Network, cells: list[Cell]) -> int:
    """Where the list has a PCI on several masts, only a delay of its own shows a further site."""
    hints = [network.hints[cell.pci] for cell in cells if cell.pci in network.hints]
    delays = sorted(cell.delay_samples for cell in cells if cell.pci in network.hints)
    if any(hint.site is None for hint in hints):
        return 1 + sum(later - earlier > _SAME_SITE_SAMPLES for earlier, later in pairwise(delays))
    return len({hint.site for hint in hints})
