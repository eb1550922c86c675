"""Telling a drive log from a cell list. Both have PCIs and places, but a log's are the phone's."""

import math
import re
from contextlib import suppress

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import Column, find_columns
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import title_key

#: A list may note a level for each cell, but only a log has this many places for each PCI.
_PLACES_PER_PCI = 3
_SAMPLED_ROWS = 500
#: A received level in dBm or dBFS, and not a floor's number or a transmit power.
_LEVEL = re.compile(r"\s*[-\u2212]\d{2,3}(?!\d)")
#: Under a title that we do not know, many decimals make it a coordinate.
_LONE_LEVEL = re.compile(_LEVEL.pattern + r"([.,]\d\d?)?\s*")
#: Network Survey's and TowerCollector's titles for the time of a measurement.
_LOG_TITLES = frozenset(("devicetime", "measuredat"))
#: A trail is one PCI at this many places, each within about 200 m of the one before. A list has
#: fewer, even with a slightly different place for each of a sector's carriers.
_TRAIL_PLACES, _TRAIL_STEP_DEG = 8, 2e-3


def refuse_drive_log(table: Table) -> None:
    """Raises OtdoaError, which points to `survey`, if the table holds measurements."""
    found = {one.role: one for one in reversed(find_columns(table.header, table.options.columns))}
    levels = [found[role] for role in ("nrsrp_dbm", "nrsrp_dbfs") if role in found]
    has_levels = any(_LEVEL.match(row[0]) for one in levels for row in _sample(table, [one]))
    timed = not found.keys().isdisjoint(("epoch", "capture", "time_utc"))
    of_an_app = (
        tuple(table.header) == exports.CELLMAPPER.titles
        or exports.is_gnettrack_log(table.header)
        or not _LOG_TITLES.isdisjoint(map(title_key, table.header))
    )
    # Other apps title their levels in ways of their own.
    any_levels = any(_LONE_LEVEL.fullmatch(text) for row in table.rows[:3] for text in row)
    if (
        "toa_s" in found
        or of_an_app
        or (has_levels and (timed or _moves(table)))
        or ((timed or any_levels) and _has_trails(table))
    ):
        raise OtdoaError(
            f"{table.source}: this is a drive log or an observation table, whose positions are the "
            "receiver's and not the masts'. Give it to `otdoa survey FILE --out DIR`, which "
            "writes a cell list, and then use `otdoa locate --survey DIR`"
        )


def _moves(table: Table) -> bool:
    if not table.chosen.keys() >= {"pci", "lat"}:
        return False
    pairs = set(_sample(table, [table.chosen["pci"], table.chosen["lat"]]))
    return len(pairs) >= _PLACES_PER_PCI * len({pci for pci, _ in pairs})


def _has_trails(table: Table) -> bool:
    """Whether most of the distinct places lie on a trail."""
    identity = table.chosen.get("pci") or table.chosen.get("cell_id")
    if identity is None or not table.chosen.keys() >= {"lat", "lon"}:
        return False
    rows = dict.fromkeys(_sample(table, [identity, table.chosen["lat"], table.chosen["lon"]]))
    trails: dict[str, list[list[list[float]]]] = {}
    for cell, *texts in rows:
        with suppress(ValueError):
            place = [float(text.replace(",", ".")) for text in texts]
            own = trails.setdefault(cell, [])
            if own and math.dist(own[-1][-1], place) < _TRAIL_STEP_DEG:
                own[-1].append(place)
            else:
                own.append([place])
    lengths = [len(trail) for own in trails.values() for trail in own]
    return 2 * sum(length for length in lengths if length >= _TRAIL_PLACES) > len(rows)


def _sample(table: Table, columns: list[Column]) -> list[tuple[str, ...]]:
    last = max(column.index for column in columns)
    rows = (row for row in table.rows[:_SAMPLED_ROWS] if len(row) > last)
    return [tuple(row[column.index] for column in columns) for row in rows]
