"""Telling a drive log from a cell list. Both have PCIs and places, but a log's are the phone's."""

import math
import re
from contextlib import suppress
from itertools import combinations, pairwise, zip_longest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import Column, find_columns
from otdoa_app.formats.tables.kinds import LEVEL_ROLES
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import IGNORE, ignore_option, title_key
from otdoa_app.formats.text import quoted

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
#: A network uses a PCI again only some kilometres away.
_REUSE_DEG = 0.05
_SECTORS = 3


def refuse_drive_log(table: Table) -> str | None:
    """Raises OtdoaError, which points to `survey`, if the table holds measurements.

    Returns a warning for a list that has a log's columns, and only its places to tell it from one.
    """
    if tuple(table.header) == exports.CELLMAPPER.titles or exports.is_gnettrack_log(table.header):
        raise _log_error(table, [])
    columns = find_columns(table.header, table.options.columns)
    ignored = {title_key(title) for name, title in table.options.columns if name == IGNORE}

    def titles(*roles: str) -> list[str]:
        return [one.title for one in columns if one.role in roles]

    levels = [
        one.title
        for one in columns
        if one.role in LEVEL_ROLES and any(_LEVEL.match(row[0]) for row in _sample(table, [one]))
    ]
    # Other apps title their levels in ways of their own.
    any_levels = [
        title
        for row in table.rows[:3]
        for title, text in zip_longest(table.header, row, fillvalue="")
        if _LONE_LEVEL.fullmatch(text) and title_key(title) not in ignored
    ]
    times = titles("epoch", "capture", "time_utc")
    of_an_app = [title for title in table.header if title_key(title) in _LOG_TITLES - ignored]
    like_a_log = [*(levels if times else ()), *of_an_app]
    signs = titles("toa_s")
    if like_a_log and (titles("epoch", "capture") or not _stand_like_masts(table)):
        signs += like_a_log
    if levels and _moves(table):
        signs += levels
    if (times or any_levels) and _has_trails(table):
        signs += [*times, *any_levels]
    if signs:
        raise _log_error(table, signs)
    if not like_a_log:
        return None
    return (
        f"it has the column {quoted(like_a_log[0].strip())} as a drive log does, but each PCI "
        "stays in its place, so the places are taken as the masts'; if they are the receiver's, "
        "give it to `otdoa survey`"
    )


def _log_error(table: Table, signs: list[str]) -> OtdoaError:
    """`signs` are the titles of the columns without which it would pass as a list."""
    options = " ".join(ignore_option(title) for title in dict.fromkeys(signs) if title.strip())
    return OtdoaError(
        f"{table.source}: this is a drive log or an observation table, whose positions are the "
        "receiver's and not the masts'. Give it to `otdoa survey FILE --out DIR`, which "
        "writes a cell list, and then use `otdoa locate --survey DIR`"
        + (f". If they are the masts', add {options}" if options else "")
    )


def _stand_like_masts(table: Table) -> bool:
    """Whether each PCI has one place in its area, and the places lie apart as masts do."""
    chosen = table.chosen
    identity = chosen.get("pci") or chosen.get("cell_id")
    columns = [chosen[role] for role in ("lat", "lon", "lat_lon") if role in chosen]
    if identity is None or not columns:
        return False
    by_cell: dict[str, set[tuple[str, ...]]] = {}
    for cell, *texts in _sample(table, [identity, *columns]):
        if cell.strip()[:1].isdecimal() and all(map(str.strip, texts)):
            by_cell.setdefault(cell.strip(), set()).add(tuple(texts))
    for own in by_cell.values():
        if any((_apart_deg(*pair) or 0) < _REUSE_DEG for pair in combinations(own, 2)):
            return False
    # Sectors share a mast, so two steps in three from one row to the next may be short.
    places = list(dict.fromkeys(place for own in by_cell.values() for place in sorted(own)))
    steps_deg = [_apart_deg(*pair) for pair in pairwise(places)]
    long = sum(step is None or step >= _TRAIL_STEP_DEG for step in steps_deg)
    return long > 0 and _SECTORS * long >= len(steps_deg) - _SECTORS + 1


def _apart_deg(first: tuple[str, ...], second: tuple[str, ...]) -> float | None:
    """None unless both places are in decimal degrees."""
    try:
        ends = [[float(text.replace(",", ".")) for text in place] for place in (first, second)]
    except ValueError:
        return None
    return math.dist(*ends) if all(abs(value) <= 180 for end in ends for value in end) else None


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
