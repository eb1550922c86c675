"""The quantities that the outputs derive from a result."""

import cmath
import math

from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.periodic import wrap
from otdoa_app.pipeline.results import LocateResult, Result
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.records import Candidate, CellUse, Ellipse, SiteUse
from otdoa_app.receiver.records import HeardCell


def is_table(result: Result) -> bool:
    """Whether it is an epoch of an observation table, and not a recording."""
    return result.epoch is not None


def level_unit(result: Result) -> str:
    """The unit of the cells' NRSRP. A table's dBFS have had the radio's gain taken off."""
    if result.in_dbm:
        return "dBm"
    return "dB" if is_table(result) else "dBFS"


def rstd_reference(result: Result, cell: HeardCell) -> HeardCell | None:
    """The strongest cell with an arrival time on this cell's carrier.

    Each carrier of a table has a receiver clock of its own, so no RSTD spans two of them.
    """
    timed = (each for each in result.reception.cells if math.isfinite(each.toa_s))
    return next((each for each in timed if each.carrier == cell.carrier), None)


def rstd_s(result: Result, cell: HeardCell) -> float:
    """The reference signal time difference (TS 36.214 5.1.12); NaN without an arrival time.

    It is how much later this cell's subframe starts than the reference cell's. The standard
    compares the two subframes that are closest in time, so it lies within +-0.5 ms.
    """
    reference = rstd_reference(result, cell)
    if reference is None or not math.isfinite(cell.toa_s):
        return math.nan
    return wrap(cell.toa_s - reference.toa_s, SUBFRAME_S)


def carrier_hz(result: Result, cell: HeardCell) -> float | None:
    """The carrier's radio frequency, with the receiver's clock error taken out."""
    if not result.center_freq_hz or not math.isfinite(cell.offset_hz):
        return None
    return (result.center_freq_hz + cell.offset_hz) * (1 + (result.reception.clock_ppm or 0) * 1e-6)


def enb(cell: HeardCell) -> str | None:
    """The cell's base station, by its SIB1-NB or by its table."""
    return str(cell.sib1.enb) if cell.sib1 else cell.enb


def position(result: LocateResult) -> Candidate | None:
    """The fix. An ambiguous result has none: to pick a candidate would be to guess."""
    return result.candidates[0] if result.status == "fix" else None


def major_axis(ellipse: Ellipse) -> complex:
    """The major axis's direction as a unit vector, with east real and north imaginary."""
    return cmath.rect(1, math.radians(90 - ellipse.azimuth_deg))


def holds_reference(result: LocateResult) -> bool | None:
    """Whether a fix's ellipse holds the reference position; None without either.

    With the reference at u along the major axis and v across it, that is
    (u / major)^2 + (v / minor)^2 <= 1.
    """
    fix, reference = position(result), result.reference
    if fix is None or reference is None:
        return None
    plane, ellipse = LocalPlane(fix.lat_deg, fix.lon_deg), fix.ellipse95
    east, north, up = plane.to_plane(reference.lat_deg, reference.lon_deg)
    turned = complex(east, north) / major_axis(ellipse)
    # `up` keeps the far side of the Earth from passing for the near one.
    across_m = math.hypot(turned.imag, up)
    scaled_m2 = math.hypot(turned.real * ellipse.minor_m, across_m * ellipse.major_m)
    return scaled_m2 <= ellipse.major_m * ellipse.minor_m


def basis(result: LocateResult) -> str | None:
    """What a fix draws on besides its own arrival times, such as `survey and track`."""
    fix = result.fix
    sources = {"survey": fix.surveyed, "track": fix.tracked} if fix else {}
    return " and ".join(name for name, used in sources.items() if used) or None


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
    """The file, and its epoch or window, or the files that were joined to it."""
    if isinstance(result, LocateResult) and len(result.joined) > 1:
        return f"{result.capture} and {len(result.joined) - 1} more"
    if is_table(result):
        return f"{result.capture} epoch {result.epoch}"
    if result.window_start_s is None:
        return result.capture
    return f"{result.capture} at {result.window_start_s:.2f} s"
