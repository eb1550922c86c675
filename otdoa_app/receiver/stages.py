"""The order in which a segment's cells are found, cancelled from each other, and judged."""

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
from otdoa_app.stopwatch import Stopwatch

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
    """Fit every cell of the segment into `model`, and return those that are on the air.

    Unless `thorough`, NPRS alone will do when it times enough of the listed sites, and further
    frame timings are searched for NPRS only if the first has it.
    """
    watch = Stopwatch(__name__)
    _lock_to(model, reference)
    if (samples := without_phase_noise(model)) is not None:
        model.start_over(samples, ResourceGrid(samples, model.timings[0].grid.lock))
        _lock_to(model, reference)
    first = model.timings[0]
    decode_broadcast(first, first.reference)
    watch.log("reference cell", _reference_in_words(first.reference, samples is not None))
    find_nprs(model, first)
    watch.log("NPRS", _nprs_in_words(model))
    listed = sum(cell.pci in model.hints for cell in first.cells)
    if not thorough and first.plan is not None and listed > _FEW_CELLS:
        _converge(model)
        cells = heard_by_nprs(model, first, [first.reference])
        watch.log("cancellation", f"{len(cells)} of {len(first.cells)} cells heard by NPRS")
        if len(cells) > _FEW_CELLS and _sites(model, cells) >= _AMPLE_SITES:
            return [Detection(first, cell, by_nprs=True, by_always_on=False) for cell in cells]
    # The MIB-NB has told by now whether LTE's CRS overwrites part of NSSS.
    add_nsss(first, first.reference)
    find_cells(model, decode_broadcast)
    fitted = (" ".join(str(cell.pci) for cell in timing.cells) for timing in model.timings)
    watch.log("cells", f"candidate PCIs of each frame timing: {'; '.join(fitted)}")
    for timing in model.timings:
        # An operator that sends no NPRS from the strongest site hardly does from the others.
        if thorough or timing is first or first.plan is not None:
            find_nprs(model, timing)
    watch.log("NPRS", _nprs_in_words(model))
    _converge(model)
    heard = []
    for timing in model.timings:
        by_nrs = heard_by_nrs(model, timing)
        by_nprs = heard_by_nprs(model, timing, by_nrs)
        for cell in timing.cells:
            if cell in by_nrs or cell in by_nprs:
                heard.append(Detection(timing, cell, cell in by_nprs, cell in by_nrs))
    watch.log("cancellation", _verdict_in_words(model, heard))
    return heard


def _lock_to(model: CarrierModel, reference: ReferenceCell) -> None:
    """Fit the strongest cell alone, and take the clock rate from it."""
    add_reference_cell(model.timings[0], reference)
    model.settle(1)
    refine_clock(model)


def _converge(model: CarrierModel) -> None:
    """Fit all cells again and again, with the clock rate that they tell together."""
    # The search's last look has just cancelled the leaks of every timing, and swept it.
    model.settle(1, adapt=True, spare_masts=True, leaks=len(model.timings) > 1)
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


def _reference_in_words(cell: FittedCell, phase_noise: bool) -> str:
    return (
        f"PCI {cell.pci}, Doppler spread {cell.doppler.spread_hz:g} Hz, "
        f"MIB-NB {'decoded' if cell.broadcast else 'not decoded'}"
        f"{', phase noise removed' * phase_noise}"
    )


def _nprs_in_words(model: CarrierModel) -> str:
    plans = [timing.plan for timing in model.timings if timing.plan is not None]
    if not plans:
        return "none found"
    where = f"{len(plans)} of {len(model.timings)} frame timings"
    return (
        f"Type {2 if plans[0].form.type2 else 1} in {len(plans[0].subframes)} subframes, in {where}"
    )


def _verdict_in_words(model: CarrierModel, heard: list[Detection]) -> str:
    cells = [detection.cell for detection in heard]
    faint = [str(c.pci) for timing in model.timings for c in timing.cells if c not in cells]
    return f"{len(heard)} of {len(heard) + len(faint)} candidates heard" + (
        f"; too faint to be sure: PCI {' '.join(faint)}" if faint else ""
    )
