"""From an observation table's fields to the checked measurements of each row."""

import math
from dataclasses import replace
from itertools import repeat

import numpy as np

from otdoa_app.formats import limits
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.coordinates.places import read_places
from otdoa_app.formats.tables.identities import read_identities
from otdoa_app.formats.tables.kinds import CELL_LIST, LEVEL_ROLES, OBSERVATIONS
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.tables.values import Values, start_values, warn_of_absent_titles
from otdoa_app.formats.text import quoted
from otdoa_app.nbiot.grid import FRAME_S

_PLAIN_ROLES = (
    *("epoch", "capture", "window_start_s", "duration_s", "carrier", "toa_s", "sigma_s"),
    *("gain_db", "sinr_db", "delay_spread_ns", "sfn", "accuracy_m", "plmns"),
)
#: Phones report RSRP from -156 to -31 dBm (TS 36.133 9.1.4, and a margin above it). Their apps
#: write other values, such as -200, -164, -24 and 0, for "unknown".
_PHONE_LEVELS_DBM = (-156.0, -25.0)
#: A place this rough came from the network or from Wi-Fi, and would blur a survey.
_MAX_ACCURACY_M = 100.0
#: Arrival times that were rounded to these steps (30 m to 3 km) lose more than a street costs them.
_COARSE_STEPS_S = (1e-5, 1e-6, 1e-7)
#: So many distinct times lie on one of those grids by chance once in 10,000 tables at most.
_MIN_TIMES_ON_GRID = 4


def read_measurements(table: Table) -> Values:
    """Each row has a PCI, and an arrival time or a level. The level is in the role `level_db`."""
    values = start_values(table)
    values.read(_PLAIN_ROLES)
    # Without a label, the frequency tells which rows share a clock, so it cannot be done without.
    values.read(("freq_hz", "earfcn"), dispensable="carrier" in table.chosen)
    _read_times(values)
    _read_levels(values)
    _read_receiver_places(values)
    read_identities(values, derive_enb=repeat(True))
    values.drop_faulty()
    rows = zip(values.lines, *map(values.of, ("pci", "toa_s", "level_db")), strict=True)
    empty = [line for line, pci, *measured in rows if pci is None or measured == [None, None]]
    # A phone's log is full of such rows, for the moments when it had nothing to report.
    note = "left out, as not a PCI with an arrival time or a level"
    values.drop(values.left_out + empty, note if "toa_s" in table.chosen else None)
    _check_frequencies(values)
    _check_arrival_times(values)
    warn_of_absent_titles(values, OBSERVATIONS.roles - CELL_LIST.roles)
    return values


def _read_times(values: Values) -> None:
    chosen = values.table.chosen
    if "time_utc" not in chosen:
        return
    # "Datum" is a date in German and other languages.
    dates = [one for one in values.table.columns if title_key(one.title) == "datum"]
    if column := chosen.get("date", next(iter(dates), None)):
        date, time = column.index, chosen["time_utc"].index
        for row in values.rows:
            if ":" in row[time][:3] and row[date].strip()[:1].isdecimal():
                row[time] = f"{row[date].strip()} {row[time].strip()}"
    values.read(["time_utc"], dispensable=not chosen.keys().isdisjoint(("epoch", "capture")))
    if exports.is_gnettrack_log(values.table.header):
        values.warn([], "G-NetTrack logs the phone's local time, which is taken as UTC")


def _read_levels(values: Values) -> None:
    """One scale serves the whole table: dBm if any row has it, else dBFS less the radio's gain."""
    for role in LEVEL_ROLES:
        levels_db: list[float | None] = [None] * len(values.lines)
        # TowerCollector fills `rsrp` on some phones only, and `dbm` on all.
        for column in (one for one in values.table.columns if one.role == role):
            parsed, faults = values.parse(column)
            if role == "nrsrp_dbm" and not title_key(column.title).startswith("nrsrp"):
                low, high = _PHONE_LEVELS_DBM
                parsed = [one if one is not None and low <= one <= high else None for one in parsed]
            known = {line for line, one in zip(values.lines, levels_db, strict=True) if one}
            faults = {line: cause for line, cause in faults.items() if line not in known}
            # A row that has an arrival time is of use without its level.
            (values.take_as_blank if "toa_s" in values.by_role else values.reject)(faults)
            pairs = zip(levels_db, parsed, strict=True)
            levels_db = [other if one is None else one for one, other in pairs]
        if any(level is not None for level in levels_db):
            values.by_role[role] = levels_db
            gains_db = values.of("gain_db") if role == "nrsrp_dbfs" else [None] * len(levels_db)
            values.by_role["level_db"] = [
                None if level is None else level - (gain or 0.0)
                for level, gain in zip(levels_db, gains_db, strict=True)
            ]
            return


def _read_receiver_places(values: Values) -> None:
    """A row with a bad place keeps its measurements, since `locate` needs no place."""
    chosen = values.table.chosen
    if chosen.keys().isdisjoint(("lat", "lon", "lat_lon")):
        return
    if "lat_lon" not in chosen and not chosen.keys() >= {"lat", "lon"}:
        role = "lon" if "lat" in chosen else "lat"
        values.warn([], f"it has no places without a {role} column; try --column {role}=TITLE")
        return
    places = replace(values, faults={})
    read_places(places)
    if len(places.faults) * 2 >= len(values.lines):
        places.drop_faulty()
    values.take_as_blank(places.faults)
    rows = zip(values.lines, values.of("accuracy_m"), strict=True)
    rough = {line for line, accuracy_m in rows if (accuracy_m or 0) > _MAX_ACCURACY_M}
    if rough:
        values.warn(
            sorted(rough), f"the place is not used: its accuracy is over {_MAX_ACCURACY_M:g} m"
        )
    for role in ("lat", "lon"):
        values.by_role[role] = [
            None if line in rough or line in places.faults else one
            for line, one in zip(values.lines, places.of(role), strict=True)
        ]


def _check_frequencies(values: Values) -> None:
    """A frequency under 1 MHz is one in MHz whose title has no unit, or a blank written as 0."""
    if "freq_hz" in values.by_role:
        values.by_role["freq_hz"] = [
            one if one is None or one >= limits.MIN_FREQUENCY_HZ else one * 1e6 or None
            for one in values.by_role["freq_hz"]
        ]


def _check_arrival_times(values: Values) -> None:
    """Refuse times of no known unit, allow for their rounding, and take them modulo a frame."""
    times_s = np.array(list(set(values.of("toa_s")) - {None}))
    if not times_s.size:
        return
    title = values.table.chosen["toa_s"].title
    unitless = title_key(title) in ("toa", "timeofarrival", "arrivaltime")
    if unitless and values.table.chosen["toa_s"].rank >= 0 and np.abs(times_s).max() > 2 * FRAME_S:
        raise values.table.error(
            values.lines[0],
            f"the column {quoted(title)} has no unit; title it toa_s, toa_ms, toa_us or toa_ns",
        )
    for step_s in _COARSE_STEPS_S if times_s.size >= _MIN_TIMES_ON_GRID else ():
        # A spreadsheet's scientific format keeps more decimals of small values, so they are passed.
        steps = times_s[np.abs(times_s) >= np.median(np.abs(times_s))] / step_s
        if steps.size >= _MIN_TIMES_ON_GRID and np.abs(steps - steps.round()).max() < 1e-3:
            values.warn(
                [],
                f"the arrival times are rounded to {step_s * 1e9:,.0f} ns, as a spreadsheet may do "
                "when it saves, and count for less; keep nine decimals of a second",
            )
            floor_s = step_s / math.sqrt(12)
            values.by_role["sigma_s"] = [max(one or 0.0, floor_s) for one in values.of("sigma_s")]
            break
    values.by_role["toa_s"] = [None if one is None else one % FRAME_S for one in values.of("toa_s")]
