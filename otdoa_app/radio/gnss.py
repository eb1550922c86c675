"""Judges gpsd's position reports (its TPV objects), and keeps each GNSS receiver's apart."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.geodesy import distance_m

#: Receivers report once a second, so after this long the fix has been lost.
MAX_AGE_S = 5.0
#: A report this old is the freshest that such a receiver may have, so it serves at any speed.
_FRESH_S = 1.2
#: An older one serves while the way since is no longer than a receiver errs in a street.
MAX_TRAVEL_M = 30.0
#: Over a shorter time, the difference of two positions is mostly noise.
_SPEED_BASE_S = 0.9
#: gpsd repeats a time within one cycle of reports, which lasts a second at the most.
_MAX_REPEAT_S = 2.0
#: A receiver in a street canyon estimates its error at some tens of metres.
MAX_ERROR_M = 100.0
#: A report takes up to a second over a serial line, so a smaller difference shows nothing.
MAX_CLOCK_ERROR_S = 2.0
#: Enough for the longest capture at ten reports a second.
_MAX_REPORTS = 4000
#: Among so many reports, one was hardly delayed.
_REMEMBERED_REPORTS = 10
#: The values of `status` for a position that no satellite gave.
_UNMEASURED = {5: "comes from dead reckoning", 8: "is simulated"}


@dataclass(frozen=True)
class GnssFix:
    """What gpsd knew at one time."""

    #: None when there is no position to trust, and `reason` then says why.
    position: Position | None = None
    reason: str = ""
    #: How far in time the report is from the time asked for.
    age_s: float = 0.0
    #: The receiver's own estimate of its horizontal error.
    error_m: float | None = None
    #: The computer's clock less GNSS time; None unless GNSS time has been seen to run.
    clock_error_s: float | None = None


@dataclass(frozen=True)
class _Report:
    #: When it came, as a POSIX time by the computer's clock.
    arrival_s: float
    position: Position | None
    reason: str = ""
    error_m: float | None = None
    #: `arrival_s` less the report's own time, which includes its delay on the way.
    late_s: float | None = None
    speed_m_s: float | None = None


class ClockMemory:
    """The computer clock's last known error, which outlasts a loss of the fix.

    `boot_s` is the computer's time less its monotonic time. It changes when the clock is set, and
    the error is then no longer known.
    """

    def __init__(self) -> None:
        self._last: tuple[float, tuple[float, ...]] = (math.inf, ())

    def add(self, late_s: float, boot_s: float) -> None:
        self._last = boot_s, (*self._lates_s(boot_s), late_s)[-_REMEMBERED_REPORTS:]

    def error_s(self, boot_s: float) -> float | None:
        return min(self._lates_s(boot_s), default=None)

    def _lates_s(self, boot_s: float) -> tuple[float, ...]:
        last_boot_s, lates_s = self._last
        return lates_s if abs(boot_s - last_boot_s) <= MAX_CLOCK_ERROR_S else ()


class GnssReceiver:
    """The reports of one of gpsd's devices. One thread may `add` while another asks."""

    def __init__(self) -> None:
        self._reports: deque[_Report] = deque(maxlen=_MAX_REPORTS)
        self._last_time_s: float | None = None
        #: When the latest report came whose time was that of the one before.
        self._repeat_s = -math.inf

    def add(self, tpv: Mapping[str, Any], arrival_s: float) -> float | None:
        """Returns `arrival_s` less the report's time, if that time can be trusted."""
        if tpv.get("mode") in (2, 3) and "lat" not in tpv and "lon" not in tpv:
            # gpsd also reports the parts of a cycle, such as the speed alone.
            return None
        error_m = _error_m(tpv)
        if reason := _fault(tpv, error_m):
            self._reports.append(_Report(arrival_s, None, reason))
            return None
        # The height is left out, since the cell list may use another datum.
        position = Position(float(tpv["lat"]), float(tpv["lon"]))
        time_s, last_s, speed_m_s = _time_s(tpv), self._last_time_s, _number(tpv.get("speed"))
        if time_s is None:
            self._reports.append(_Report(arrival_s, position, "", error_m, None, speed_m_s))
            return None
        if time_s == last_s:
            self._repeat_s = arrival_s
            return None
        self._last_time_s, late_s = time_s, arrival_s - time_s
        # An old report and a wrong clock look alike until the reports' time is seen to run.
        if abs(late_s) <= MAX_CLOCK_ERROR_S or (last_s is not None and time_s > last_s):
            self._reports.append(_Report(arrival_s, position, "", error_m, late_s, speed_m_s))
            return late_s
        reason = f"gpsd's report is stale: its time stands still at {tpv['time']}"
        self._reports.append(_Report(arrival_s, None, reason))
        return None

    def fix_at(self, time_s: float) -> GnssFix:
        """The report that came nearest to a POSIX time."""
        reports = self._reports.copy()
        if not reports:
            return GnssFix(reason="gpsd has no fix", age_s=math.inf)
        nearest = min(reports, key=lambda report: abs(report.arrival_s - time_s))
        age_s = abs(nearest.arrival_s - time_s)
        if nearest.position is None:
            return GnssFix(reason=nearest.reason, age_s=age_s)
        repeats = self._repeat_s > nearest.arrival_s + _MAX_REPEAT_S
        if age_s > (_MAX_REPEAT_S if repeats else MAX_AGE_S):
            cause = "its time stands still" if repeats else f"it is {age_s:.0f} s old"
            return GnssFix(reason=f"gpsd's report is stale: {cause}", age_s=age_s)
        if age_s > _FRESH_S and (way_m := age_s * _speed_m_s(nearest, reports)) > MAX_TRAVEL_M:
            cause = f"it is {age_s:.1f} s old, which is {way_m:.0f} m at the receiver's speed"
            return GnssFix(reason=f"gpsd's report is stale: {cause}", age_s=age_s)
        # The report that was least delayed tells the clock's error best.
        lates_s = [
            report.late_s
            for report in reports
            if report.late_s is not None and abs(report.arrival_s - time_s) <= MAX_AGE_S
        ]
        return GnssFix(nearest.position, "", age_s, nearest.error_m, min(lates_s, default=None))


def _speed_m_s(report: _Report, reports: Iterable[_Report]) -> float:
    """As it states; else from the position of a report close in time; else 0."""
    if report.speed_m_s is not None:
        return abs(report.speed_m_s)
    others = {
        apart_s: other.position
        for other in reports
        if other.position
        and _SPEED_BASE_S <= (apart_s := abs(other.arrival_s - report.arrival_s)) <= 2 * MAX_AGE_S
    }
    if not others or report.position is None:
        return 0.0
    apart_s = min(others)
    return distance_m(report.position, others[apart_s]) / apart_s


def _fault(tpv: Mapping[str, Any], error_m: float | None) -> str:
    """Why the report's position cannot be used; empty if it can."""
    lat_deg, lon_deg = _number(tpv.get("lat")), _number(tpv.get("lon"))
    if tpv.get("mode") not in (2, 3):
        return "gpsd has no fix"
    if lat_deg is None or lon_deg is None or abs(lat_deg) > 90 or abs(lon_deg) > 180:
        return "gpsd's coordinates are not on the Earth"
    if lat_deg == lon_deg == 0:
        return "gpsd's position is 0,0, which a receiver sends when it has no fix"
    for status, origin in _UNMEASURED.items():
        if tpv.get("status") == status:
            return f"gpsd's position {origin} (status {status})"
    if error_m is not None and error_m > MAX_ERROR_M:
        return f"gpsd's position is uncertain by {error_m:.0f} m (eph), over {MAX_ERROR_M:.0f} m"
    return ""


def _error_m(tpv: Mapping[str, Any]) -> float | None:
    """`eph`, or where an old gpsd lacks it, the errors in longitude and latitude."""
    whole_m, east_m, north_m = (_number(tpv.get(key)) for key in ("eph", "epx", "epy"))
    if whole_m is None and east_m is not None and north_m is not None:
        return math.hypot(east_m, north_m)
    return whole_m


def _time_s(tpv: Mapping[str, Any]) -> float | None:
    with suppress(KeyError, ValueError, TypeError):
        time_utc = datetime.fromisoformat(tpv["time"])
        time_utc = time_utc.replace(tzinfo=time_utc.tzinfo or UTC)
        # A capture's time is stored near it, and dates end at the year 9999.
        return time_utc.timestamp() if 1970 < time_utc.year < 9000 else None
    return None


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else None
