"""How late each listed cell transmits at a given time, and how well that is still known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.periodic import wrap

SUBFRAME_NS = 1e6
FRAME_NS = 1e7
#: Sites this close in time are held there on purpose: it is TS 36.133 7.4's widest limit for TDD.
#: Two free-running sites come so close once in fifty times, and three once in three thousand.
ALIGNED_NS = 10_000.0
#: TS 36.104 6.5.1 allows 50 ppb, taken here as two sigmas.
UNKNOWN_DRIFT_PPB = 25.0

# The next four are judgements: no network was watched for long enough to measure them.
#: A site locked to a common frequency wanders by this much in the time below, and up to a limit.
_WANDER_NS, _WANDER_S, _WANDER_LIMIT_NS = 10.0, 600.0, 100.0
#: How fast the drift of an unlocked site changes.
_DRIFT_CHANGE_PPB_S = 0.5 / 3600
#: A calibration is stale after a day, or once its age alone costs 30 m of range.
_STALE_S, _STALE_NS = 86_400.0, 100.0
#: Where drift is possible but was never seen, it is stale after this long.
_UNWATCHED_STALE_S = 3_600.0


def middle_of(values: Floats, period: float) -> float:
    """The value nearest to all others on a circle. Unlike a mean, it ignores a wild one."""
    return float(values[np.abs(wrap(values[:, None] - values, period)).sum(axis=1).argmin()])


def subframe_spread_ns(offsets_ns: Floats) -> float:
    """How far apart sites begin their subframes, whatever the subframes' numbers."""
    return float(np.ptp(wrap(offsets_ns - offsets_ns[0], SUBFRAME_NS)))


@dataclass(frozen=True)
class Offset:
    """One cell's transmit timing at one instant."""

    value_ns: float = 0.0
    sigma_ns: float = 0.0
    #: A further sigma that applies only if the site drifts, which nobody has seen it do.
    doubt_ns: float = 0.0
    #: The list gives other cells an offset, and this one none.
    assumed: bool = False
    #: From the calibration to the capture; None when either has no time.
    age_s: float | None = None
    stale: bool = False


class SiteClocks:
    """The offsets of a cell list, by row."""

    def __init__(self, cells: Mapping[int, Cell], *, exclusive: bool = False) -> None:
        """With `exclusive`, no offset is ever assumed for a row that lacks one."""
        self._cells = {row: cell for row, cell in cells.items() if cell.offset_ns is not None}
        given = self._cells.values()
        offsets_ns = np.array([cell.offset_ns for cell in given])
        drifts_ppb = [abs(cell.drift_ppb) for cell in given if cell.drift_ppb]
        self._drift_ppb = max(drifts_ppb, default=0.0)
        #: Whether the offsets were measured, not typed in as known facts.
        self.measured = any(cell.offset_time or cell.offset_sigma_ns for cell in given)
        #: Whether the sites keep a common time, so that their offsets do not run away.
        self.aligned = not given or (not drifts_ppb and subframe_spread_ns(offsets_ns) < ALIGNED_NS)
        self._blank: Offset | None = None if exclusive else Offset(assumed=bool(given))
        if self.measured and not self.aligned:
            self._blank = None
        elif self.measured and not exclusive:
            about_ns = wrap(offsets_ns - offsets_ns[0], SUBFRAME_NS) + offsets_ns[0]
            self._blank = Offset(float(np.median(about_ns)), float(about_ns.std()), assumed=True)

    def has(self, row: int) -> bool:
        return row in self._cells

    def offset(self, row: int, time_utc: datetime | None) -> Offset | None:
        """None for a cell whose timing is unknown."""
        cell = self._cells.get(row)
        if cell is None or cell.offset_ns is None:
            return self._blank
        sigma_ns = cell.offset_sigma_ns or 0.0
        if time_utc and cell.offset_time:
            return self._aged(cell, cell.offset_ns, (time_utc - cell.offset_time).total_seconds())
        if self.aligned or not self.measured:
            return Offset(cell.offset_ns, sigma_ns)
        # With no age to go by, take the capture for one from the same outing.
        return Offset(cell.offset_ns, math.hypot(sigma_ns, _WANDER_NS), self._drift_ppb * _WANDER_S)

    def _aged(self, cell: Cell, offset_ns: float, age_s: float) -> Offset:
        span_s = abs(age_s)
        wander_ns = _WANDER_NS * math.sqrt(span_s / _WANDER_S)
        wander_ns /= math.hypot(1, wander_ns / _WANDER_LIMIT_NS)
        rate_ppb = cell.drift_sigma_ppb
        if rate_ppb is None:
            # A drift typed in without an uncertainty is taken as good to a tenth.
            rate_ppb = UNKNOWN_DRIFT_PPB if cell.drift_ppb is None else abs(cell.drift_ppb) / 10
        if self._drift_ppb:
            run_ns = math.hypot(rate_ppb, _DRIFT_CHANGE_PPB_S * span_s) * span_s
            growth_ns, doubt_ns = math.hypot(wander_ns, run_ns), 0.0
        else:
            growth_ns, doubt_ns = wander_ns, 0.0 if self.aligned else rate_ppb * span_s
        return Offset(
            value_ns=offset_ns + (cell.drift_ppb or 0.0) * age_s,
            sigma_ns=math.hypot(cell.offset_sigma_ns or 0.0, growth_ns),
            doubt_ns=doubt_ns,
            age_s=age_s,
            stale=span_s > _STALE_S
            or growth_ns > _STALE_NS
            or (doubt_ns > _STALE_NS and span_s > _UNWATCHED_STALE_S),
        )
