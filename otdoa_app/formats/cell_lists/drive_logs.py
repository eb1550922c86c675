"""Telling a drive log from a cell list. Both have PCIs and places, but a log's are the phone's."""

import re

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import Column, find_columns
from otdoa_app.formats.tables.table import Table

#: A list may note a level for each cell, but only a log has this many places for each PCI.
_PLACES_PER_PCI = 3
_SAMPLED_ROWS = 500
#: A received level in dBm or dBFS, and not a floor's number or a transmit power.
_LEVEL = re.compile(r"\s*[-\u2212]\d{2,3}(?!\d)")


def refuse_drive_log(table: Table) -> None:
    """Raises OtdoaError, which points to `survey`, if the table holds measurements."""
    found = {one.role: one for one in reversed(find_columns(table.header, table.options.columns))}
    levels = [found[role] for role in ("nrsrp_dbm", "nrsrp_dbfs") if role in found]
    has_levels = any(_LEVEL.match(row[0]) for one in levels for row in _sample(table, [one]))
    timed = not found.keys().isdisjoint(("epoch", "capture", "time_utc"))
    headerless = tuple(table.header) == exports.CELLMAPPER.titles
    if "toa_s" in found or headerless or (has_levels and (timed or _moves(table))):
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


def _sample(table: Table, columns: list[Column]) -> list[tuple[str, ...]]:
    last = max(column.index for column in columns)
    rows = (row for row in table.rows[:_SAMPLED_ROWS] if len(row) > last)
    return [tuple(row[column.index] for column in columns) for row in rows]
