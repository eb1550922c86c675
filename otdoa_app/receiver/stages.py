"""The order in which a segment's cells are found, separated and judged."""

from itertools import pairwise

from otdoa_app.nbiot.grid import SUBCARRIERS
from otdoa_app.receiver.broadcast.mib import decode_broadcast
from otdoa_app.receiver.cancellation.always_on import find_cells
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, FittedCell
from otdoa_app.receiver.cancellation.clock import refine_clock
from otdoa_app.receiver.cancellation.detection import Detection, heard_by_nrs
from otdoa_app.receiver.cancellation.phase_noise import without_phase_noise
from otdoa_app.receiver.cancellation.signals import add_nsss, add_reference_cell
from otdoa_app.receiver.cell_search.identify import ReferenceCell
from otdoa_app.receiver.nprs.cells import find_nprs, heard_by_nprs
from otdoa_app.receiver.resource_grid import ResourceGrid

#: This many sites leave two to spare, so further ones add little to a sound network's fix.
_AMPLE_SITES = 5
#: So few cells are quick to separate in full, and each of them counts.
_FEW_CELLS = 8
#: Multipath and noise put the sectors of one mast about this far apart.
_SAME_SITE_SAMPLES = 0.5
#: A correction of the clock by less than this over the segment leaves none worth a second try.
_SETTLED_SAMPLES = 0.1


def detect_cells(
    model: CarrierModel, reference: ReferenceCell, *, thorough: bool
) -> list[Detection]:
    """Unless `thorough`, NPRS alone will do when it times enough of the listed sites."""
    _lock_to(model, reference)
    if (samples := without_phase_noise(model)) is not None:
        model.start_over(samples, ResourceGrid(samples, model.timings[0].grid.lock))
        _lock_to(model, reference)
    first = model.timings[0]
    decode_broadcast(first, first.reference)
    find_nprs(model, first)
    listed = sum(cell.pci in model.hints for cell in first.cells)
    if not thorough and first.plan is not None and listed > _FEW_CELLS:
        _converge(model)
        cells = heard_by_nprs(model, first, [first.reference])
        if len(cells) > _FEW_CELLS and _sites(model, cells) >= _AMPLE_SITES:
            return [Detection(first, cell, by_nprs=True, by_always_on=False) for cell in cells]
    # The MIB-NB has told by now whether LTE's CRS overwrites part of NSSS.
    add_nsss(first, first.reference)
    find_cells(model, decode_broadcast)
    for timing in model.timings:
        find_nprs(model, timing)
    _converge(model)
    heard = []
    for timing in model.timings:
        by_nrs = heard_by_nrs(model, timing)
        by_nprs = heard_by_nprs(model, timing, by_nrs)
        for cell in timing.cells:
            if cell in by_nrs or cell in by_nprs:
                heard.append(Detection(timing, cell, cell in by_nprs, cell in by_nrs))
    return heard


def _lock_to(model: CarrierModel, reference: ReferenceCell) -> None:
    add_reference_cell(model.timings[0], reference)
    model.settle(1)
    refine_clock(model)


def _converge(model: CarrierModel) -> None:
    model.settle(2, adapt=True)
    if refine_clock(model) > _SETTLED_SAMPLES:
        model.settle(1)
        refine_clock(model)
    # With the cells apart, a strong one's late echoes can be taken out too.
    for timing in model.timings:
        for signal in timing.signals:
            signal.most_shapes = SUBCARRIERS
    model.settle(2)


def _sites(model: CarrierModel, cells: list[FittedCell]) -> int:
    """Where the list has a PCI on several masts, only a delay of its own shows a further site."""
    hints = [model.hints[cell.pci] for cell in cells if cell.pci in model.hints]
    delays = sorted(cell.delay_samples for cell in cells if cell.pci in model.hints)
    if any(hint.site is None for hint in hints):
        return 1 + sum(later - earlier > _SAME_SITE_SAMPLES for earlier, later in pairwise(delays))
    return len({hint.site for hint in hints})
