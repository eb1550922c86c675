"""Joins a capture's segments through their time differences, which lost samples leave whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.nbiot.grid import FRAME_S, SAMPLE_RATE_HZ, SFN_COUNT
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cancellation.carrier_model import ECHO_REACH_SAMPLES
from otdoa_app.receiver.records import HeardCell, Reception

_ECHO_REACH_S = ECHO_REACH_SAMPLES / SAMPLE_RATE_HZ


@dataclass(frozen=True)
class Part:
    """One segment's cells. Its times hold if no sample was lost before it."""

    reception: Reception
    start_s: float
    duration_s: float

    @property
    def clock_error(self) -> float:
        return (self.reception.clock_ppm or 0.0) * 1e-6


def combine(parts: Sequence[Part]) -> Reception:
    """The cells of all parts, on the first part's time base, with a warning of PCI collisions."""
    joined = parts[0].reception if len(parts) == 1 else _joined(parts)
    return replace(joined, warnings=tuple(_collision_warnings(joined.cells)))


def _joined(parts: Sequence[Part]) -> Reception:
    """A part that shares no cell with those before it is left out."""
    # The variance of a drift falls with the cube of its duration.
    weights = [part.duration_s**3 for part in parts]
    clock_error = float(np.average([part.clock_error for part in parts], weights=weights))
    seen: list[list[HeardCell]] = []
    for part in parts:
        cells, known = _at_rate(part, clock_error), list(map(_merged, seen))
        late_s = _late_s(cells, known) if seen else 0.0
        if late_s is None:
            continue
        for cell in (_moved(cell, -late_s, lost=bool(late_s)) for cell in cells):
            same = next((n for n, other in enumerate(known) if _same_cell(cell, other)), None)
            if same is None:
                seen.append([cell])
            else:
                seen[same].append(cell)
    longest = max(parts, key=lambda part: (part.reception.nprs is not None, part.duration_s))
    cells = sorted(map(_merged, seen), key=lambda cell: -cell.nrsrp_dbfs)
    return Reception(tuple(cells), clock_error * 1e6, longest.reception.nprs)


def _collision_warnings(cells: Sequence[HeardCell]) -> Iterator[str]:
    """One for each PCI that was heard at more than one frame timing."""
    for pci in dict.fromkeys(cell.pci for cell in cells):
        times_s = [cell.toa_s for cell in cells if cell.pci == pci]
        if len(times_s) > 1:
            apart_ms = abs(wrap(times_s[1] - times_s[0], FRAME_S)) * 1e3
            yield (
                f"PCI collision: {len(times_s)} masts send PCI {pci}, with frame timings "
                f"{apart_ms:.3f} ms apart; each is reported as a cell of its own"
            )


def lost_samples(before: Part, after: Part) -> float | None:
    """How many samples at 1.92 MS/s are missing between two parts, modulo a frame."""
    rate = max(before, after, key=lambda part: part.duration_s).clock_error
    late_s = _late_s(_at_rate(after, rate), _at_rate(before, rate))
    return None if late_s is None else -late_s * SAMPLE_RATE_HZ


def _same_cell(cell: HeardCell, other: HeardCell) -> bool:
    """One PCI at two timings that no echo explains is two cells."""
    return cell.pci == other.pci and abs(wrap(cell.toa_s - other.toa_s, FRAME_S)) < _ECHO_REACH_S


def _at_rate(part: Part, clock_error: float) -> list[HeardCell]:
    """The cells with their times carried back to the first sample at another clock rate."""
    middle_s = part.start_s + part.duration_s / 2
    shift_s = middle_s / (1 + clock_error) - middle_s / (1 + part.clock_error)
    return [_moved(cell, shift_s, lost=False) for cell in part.reception.cells]


def _moved(cell: HeardCell, by_s: float, *, lost: bool) -> HeardCell:
    """The cell `by_s` later. If samples were `lost`, so were unknown frames, and its SFN."""
    frames, toa_s = divmod(cell.toa_s + by_s, FRAME_S)
    sfn = None if cell.sfn is None else (cell.sfn - int(frames)) % SFN_COUNT
    if lost and abs(by_s) * SAMPLE_RATE_HZ > 1e3:
        return replace(cell, toa_s=toa_s, sfn=None, mib=None)
    return replace(cell, toa_s=toa_s, sfn=sfn)


def _late_s(cells: Sequence[HeardCell], earlier: Sequence[HeardCell]) -> float | None:
    """How much later the cells that both have arrive in `cells`."""
    pairs = [(new, old) for new in cells for old in earlier if new.pci == old.pci]
    if not pairs:
        return None
    weights = np.array([1 / (new.sigma_s**2 + old.sigma_s**2) for new, old in pairs])
    differences = np.array([new.toa_s - old.toa_s for new, old in pairs])
    # A PCI that two masts send also pairs each with the other. Most pairs tell the true difference,
    # and among as many, the best timed.
    apart_s = wrap(differences - differences[:, None], FRAME_S)
    agreeing = np.abs(apart_s) < _ECHO_REACH_S
    pivot = np.lexsort((weights, agreeing.sum(axis=1)))[-1]
    mean_s = np.average(apart_s[pivot], weights=weights * agreeing[pivot])
    return float(wrap(differences[pivot], FRAME_S) + mean_s)


def _merged(cells: Sequence[HeardCell]) -> HeardCell:
    """One cell from its records in several segments, at their weighted mean time.

    Multipath does not average out from one segment to the next, so the best sigma stays.
    """
    best = min(cells, key=lambda cell: cell.sigma_s)
    weights = np.array([cell.sigma_s**-2 for cell in cells])
    errors_s = np.array([wrap(cell.toa_s - cells[0].toa_s, FRAME_S) for cell in cells])
    mean_s = float(np.average(errors_s, weights=weights))
    scatter_s = float(np.sqrt(np.average((errors_s - mean_s) ** 2, weights=weights)))
    decoded = next((n for n, cell in enumerate(cells) if cell.mib is not None), 0)
    first = _moved(cells[decoded], mean_s - float(errors_s[decoded]), lost=False)
    return replace(
        best,
        toa_s=first.toa_s,
        sigma_s=max(best.sigma_s, scatter_s),
        signal="nprs" if any(cell.signal == "nprs" for cell in cells) else "nrs",
        sfn=first.sfn,
        mib=first.mib,
        sib1=next((cell.sib1 for cell in cells if cell.sib1), None),
    )
