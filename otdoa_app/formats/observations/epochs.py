"""Grouping an observation table's rows into epochs, and each epoch's rows into carriers."""

import math
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Arrival, Epoch, LoggedEpoch, Observation
from otdoa_app.formats.tables.identities import plain_label, split_plmns
from otdoa_app.formats.tables.values import Values
from otdoa_app.nbiot.bands import earfcn_to_hz
from otdoa_app.nbiot.grid import FRAME_S

#: A carrier's label and its frequency. Either may be unknown.
Carrier = tuple[str | None, float | None]

#: Half of the least distance between two carriers, which is one resource block.
_SAME_CARRIER_HZ = 90e3
#: A label that comes again this far away (about 50 m) or this much later is another outing's.
_SAME_PLACE_DEG = 5e-4
_SAME_TIME_S = 10.0
#: Two masts may send one PCI, but a third arrival means that several instants were run together.
_MAX_ARRIVALS_OF_PCI = 2
#: A row that went through a spreadsheet may come back with its last digit changed.
_SAME_ARRIVAL_S = 1e-9


def make_epochs(values: Values) -> tuple[LoggedEpoch, ...]:
    """The rows' epochs, in the order of time. A repeated row counts once."""
    groups = _in_order(values, _group_rows(values))
    _drop_coarse_times(values, groups)
    carriers, arrivals = _carriers(values), _arrivals(values)
    labels, names, times, durations_s, lats, lons = map(
        values.of, ("epoch", "capture", "time_utc", "duration_s", "lat", "lon")
    )
    epochs = []
    for count, rows in enumerate(groups):
        by_carrier: dict[Carrier, list[int]] = {}
        for row in rows:
            by_carrier.setdefault(carriers[row], []).append(row)
        observations = []
        for (carrier, freq_hz), heard in by_carrier.items():
            time_utc = _first(times, heard) or _first(times, rows)
            if time_utc:
                time_utc += timedelta(seconds=(_first(durations_s, heard) or 0) / 2)
            distinct = _distinct(values, heard[0], [arrivals[row] for row in heard])
            name = _first(names, heard) or values.table.source
            observations.append(Observation(distinct, name, time_utc, freq_hz, carrier))
        label = count if labels[rows[0]] is None else _label(labels[rows[0]])
        place = next(
            (Position(lats[row], lons[row]) for row in rows if lats[row] is not None), None
        )
        epochs.append(LoggedEpoch(Epoch(tuple(observations), _first(times, rows)), label, place))
    return tuple(epochs)


def _first(column: list[Any], rows: list[int]) -> Any:
    return next((column[row] for row in rows if column[row] is not None), None)


def _label(text: str) -> int | str:
    plain = plain_label(text)
    return int(plain) if plain.removeprefix("-").isdecimal() and len(plain) < 20 else plain


def _keys(values: Values) -> list[Hashable]:
    """What the rows of one epoch share. A blank takes the value above, as merged cells leave it."""
    keys: list[Any]
    if any(values.of("epoch")):
        keys = [None if text is None else plain_label(text) for text in values.of("epoch")]
        values.by_role["epoch"] = keys
    elif any(values.of("capture")):
        pairs = zip(values.of("capture"), values.of("window_start_s"), strict=True)
        keys = [None if pair == (None, None) else pair for pair in pairs]
    elif any(values.of("time_utc")):
        keys = list(values.of("time_utc"))
        if _whole_minutes(keys):
            keys = list(zip(keys, values.of("lat"), values.of("lon"), strict=True))
    elif set(values.of("toa_s")) != {None} or set(values.of("lat")) == {None}:
        raise OtdoaError(
            f"{values.table.source}: nothing tells which rows were measured together; "
            "add an epoch or a time_utc column, or name yours with --column epoch=TITLE"
        )
    else:
        # CellMapper logs no time, so an epoch is a run of rows at one place.
        places = list(zip(values.of("lat"), values.of("lon"), strict=True))
        keys = [0]
        for before, after in pairwise(places):
            keys.append(keys[-1] + (before != after or after[0] is None))
    for row in range(1, len(keys)):
        if keys[row] is None:
            keys[row] = keys[row - 1]
    return keys


def _group_rows(values: Values) -> list[list[int]]:
    """The rows of each epoch, in the order in which the epochs first appear."""
    times, lats, lons = map(values.of, ("time_utc", "lat", "lon"))

    def together(one: int, other: int) -> bool:
        if times[one] and times[other] and times[one] != times[other]:
            return bool(abs((times[one] - times[other]).total_seconds()) < _SAME_TIME_S)
        if lats[one] is None or lats[other] is None:
            return True
        return bool(math.hypot(lats[one] - lats[other], lons[one] - lons[other]) < _SAME_PLACE_DEG)

    keys = _keys(values)
    groups: list[list[int]] = []
    by_key: dict[Hashable, list[list[int]]] = {}
    for row, key in enumerate(keys):
        if not row or key != keys[row - 1]:
            earlier = by_key.setdefault(key, [])
            group = next((one for one in earlier if together(one[0], row)), [])
            if not group:
                earlier.append(group)
                groups.append(group)
        group.append(row)
    return groups


def _in_order(values: Values, groups: list[list[int]]) -> list[list[int]]:
    """By time; else as they stand, unless the rows were sorted by another column."""
    epochs, times = values.of("epoch"), values.of("time_utc")
    labels = [_label(epochs[rows[0]] or "") for rows in groups]
    scattered = sum(rows[-1] - rows[0] >= len(rows) for rows in groups) * 2 > len(groups)
    if scattered and all(isinstance(label, int) for label in labels):
        groups = [rows for _, rows in sorted(zip(labels, groups, strict=True))]
    if all(_first(times, rows) for rows in groups):
        groups = sorted(groups, key=lambda rows: _first(times, rows))
    return groups


def _whole_minutes(times: Sequence[datetime | None]) -> bool:
    """A spreadsheet may save times without their seconds."""
    return not any(time.second or time.microsecond for time in times if time)


def _drop_coarse_times(values: Values, groups: list[list[int]]) -> None:
    """Many epochs at one time would stop a track's clock."""
    column = values.of("time_utc")
    times: list[datetime] = list(filter(None, (_first(column, rows) for rows in groups)))
    if _whole_minutes(times) and len(set(times)) * 2 <= len(times) and times:
        values.warn([], "the times have lost their seconds, so they are not used")
        del values.by_role["time_utc"]


def _carriers(values: Values) -> list[Carrier]:
    """Each row's carrier. Measured frequencies vary, so a carrier's is the median of its rows'."""
    channels = {earfcn: _channel(earfcn) for earfcn in set(values.of("earfcn"))}
    stated = [
        (
            plain_label(label) if label else None if freq_hz else channels[earfcn][0],
            freq_hz or channels[earfcn][1],
        )
        for label, freq_hz, earfcn in zip(
            *map(values.of, ("carrier", "freq_hz", "earfcn")), strict=True
        )
    ]
    unlabelled_hz = sorted({freq_hz for label, freq_hz in stated if freq_hz and not label})
    lowest_hz = dict(zip(unlabelled_hz[:1], unlabelled_hz, strict=False))
    for below_hz, freq_hz in pairwise(unlabelled_hz):
        lowest_hz[freq_hz] = (
            lowest_hz[below_hz] if freq_hz - below_hz < _SAME_CARRIER_HZ else freq_hz
        )
    keys = [label or lowest_hz.get(freq_hz or 0.0) for label, freq_hz in stated]
    members_hz: dict[Hashable, list[float]] = {}
    for key, (_, freq_hz) in zip(keys, stated, strict=True):
        if freq_hz:
            members_hz.setdefault(key, []).append(freq_hz)
    median_hz = {key: statistics.median_low(members) for key, members in members_hz.items()}
    # In a table of one carrier, a row that does not name it is on it too.
    if len(named := set(keys) - {None}) == 1:
        keys = [*named] * len(keys)
    return [(key if isinstance(key, str) else None, median_hz.get(key)) for key in keys]


def _channel(earfcn: int | None) -> Carrier:
    """A phone also logs bands that have no NB-IoT, and there the number is the label."""
    try:
        return None, None if earfcn is None else earfcn_to_hz(earfcn)
    except OtdoaError:
        return f"EARFCN {earfcn}", None


def _arrivals(values: Values) -> list[Arrival]:
    roles = ("pci", "toa_s", "sigma_s", "level_db", "sinr_db", "delay_spread_ns", "sfn")
    plmns = map(split_plmns, values.of("plmns"))
    rows = zip(*map(values.of, (*roles, "plmn", "enb", "cell_id")), plmns, strict=True)
    return [
        Arrival(
            pci,
            math.nan if toa_s is None else toa_s,
            sigma_s if sigma_s and toa_s is not None else math.nan,
            level_db,
            sinr_db,
            None if spread_ns is None else spread_ns * 1e-9,
            *identities,
        )
        for pci, toa_s, sigma_s, level_db, sinr_db, spread_ns, *identities in rows
    ]


def _distinct(values: Values, row: int, arrivals: list[Arrival]) -> tuple[Arrival, ...]:
    """One carrier's arrivals without repeats, the strongest first."""
    kept: list[Arrival] = []
    for arrival in arrivals:
        twin = next((place for place, one in enumerate(kept) if _same(one, arrival)), None)
        if twin is None:
            kept.append(arrival)
        elif math.isnan(kept[twin].toa_s) and not math.isnan(arrival.toa_s):
            kept[twin] = replace(kept[twin], toa_s=arrival.toa_s, sigma_s=arrival.sigma_s)
    (pci, _), count = Counter((one.pci, one.enb) for one in kept).most_common(1)[0]
    if (
        count > _MAX_ARRIVALS_OF_PCI
        and not any(values.of("epoch"))
        and not any(values.of("capture"))
    ):
        raise values.table.error(
            values.lines[row],
            f"PCI {pci} has {count} arrival times at one time of day, so the times are too coarse "
            "to tell the epochs apart; keep their seconds, or add an epoch column",
        )
    kept.sort(key=lambda one: math.inf if one.level_db is None else -one.level_db)
    return tuple(kept)


def _same(one: Arrival, other: Arrival) -> bool:
    """One PCI is two cells only where its eNBs or its arrival times differ."""
    if one.pci != other.pci or (one.enb and other.enb and one.enb != other.enb):
        return False
    return not abs(math.remainder(one.toa_s - other.toa_s, FRAME_S)) > _SAME_ARRIVAL_S
