"""The quantities that the outputs derive from a result."""

from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.periodic import wrap
from otdoa_app.pipeline.results import LocateResult, Result
from otdoa_app.positioning.records import Candidate, CellUse, SiteUse
from otdoa_app.receiver.records import HeardCell


def rstd_s(result: Result, cell: HeardCell) -> float:
    """How much later than the strongest cell's a subframe of this cell starts (TS 36.214 5.1.12).

    The standard compares the two subframes that are closest in time, so this wraps at 0.5 ms.
    """
    later_s = cell.toa_s - result.reception.cells[0].toa_s
    return wrap(later_s, SUBFRAME_S)


def carrier_hz(result: Result, cell: HeardCell) -> float | None:
    """The carrier's radio frequency, with the receiver's clock error taken out."""
    if not result.center_freq_hz:
        return None
    return (result.center_freq_hz + cell.offset_hz) * (1 + (result.reception.clock_ppm or 0) * 1e-6)


def position(result: LocateResult) -> Candidate | None:
    """The fix. An ambiguous result has none: to pick a candidate would be to guess."""
    return result.candidates[0] if result.status == "fix" else None


def sites(result: LocateResult) -> tuple[SiteUse, ...]:
    return result.fix.sites if result.fix else ()


def used_site_count(result: LocateResult) -> int:
    return sum(site.used for site in sites(result))


def cell_uses(result: LocateResult) -> list[tuple[HeardCell, CellUse]]:
    """Each heard cell with what became of it."""
    return [(cell, result.use_of(cell)) for cell in result.reception.cells]


def cell_name(result: LocateResult, use: CellUse) -> str | None:
    """The cell's own label, or else its site's."""
    return use.name or (None if use.site is None else sites(result)[use.site].name)


def title(result: Result) -> str:
    """The file, and the window of it or the files that were joined to it."""
    if isinstance(result, LocateResult) and len(result.joined) > 1:
        return f"{result.capture} and {len(result.joined) - 1} more"
    if result.window_start_s is None:
        return result.capture
    return f"{result.capture} at {result.window_start_s:.2f} s"
