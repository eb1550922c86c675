"""Cell lists: reading them as people save them, and writing them back."""

import csv
import gc
import io
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from itertools import repeat
from typing import Any

from otdoa_app.formats.cell_lists.cell_values import NO_PCI, SCHEDULE_FIELDS, read_cell_values
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.tables.columns import BIT_STRINGS, Column
from otdoa_app.formats.tables.kinds import CELL_LIST, NPRS_ROLES
from otdoa_app.formats.tables.options import NO_OPTIONS
from otdoa_app.formats.tables.options import ListOptions as ListOptions
from otdoa_app.formats.tables.source import read_text
from otdoa_app.formats.tables.table import Table, split_table, used_width
from otdoa_app.formats.tables.values import Values, start_values
from otdoa_app.formats.text import csv_safe
from otdoa_app.formats.times import format_time
from otdoa_app.nbiot.schedule import NprsHint

_PLACE = ("lat", "lon")
_NO_HINT = NprsHint()
#: Each column, and its field in a Cell.
_CELL_FIELDS = {
    "pci": "pci",
    "lat": "lat_deg",
    "lon": "lon_deg",
    "height_m": "height_m",
    "name": "name",
    "azimuth_deg": "azimuth_deg",
    "earfcn": "earfcn",
    "sigma_m": "sigma_m",
    "plmn": "plmn",
    "enb": "enb",
    "cell_id": "cell_id",
    "offset_ns": "offset_ns",
    "offset_sigma_ns": "offset_sigma_ns",
    "offset_time": "offset_time",
    "drift_ppb": "drift_ppb",
    "drift_sigma_ppb": "drift_sigma_ppb",
}


@dataclass(frozen=True, slots=True)
class Cell:
    """One row of a cell list."""

    pci: int
    lat_deg: float
    lon_deg: float
    height_m: float | None = None
    name: str | None = None
    azimuth_deg: float | None = None
    #: In a list of LTE cells this is the host's, not the NB-IoT carrier's.
    earfcn: int | None = None
    #: How late the cell transmits against the common time base, modulo 10 ms.
    offset_ns: float | None = None
    offset_sigma_ns: float | None = None
    #: When the offset held, in UTC.
    offset_time: datetime | None = None
    #: How fast the offset grows, in ns a second.
    drift_ppb: float | None = None
    drift_sigma_ppb: float | None = None
    nprs: NprsHint = _NO_HINT
    #: One standard deviation of its place, along the worst direction; None for an exact place.
    sigma_m: float | None = None
    #: Its operator, as in "206-01". Cells of one operator with the same `enb` are one mast.
    plmn: str | None = None
    enb: str | None = None
    #: The 28-bit cell identity of SIB1-NB.
    cell_id: int | None = None
    #: Where its row starts in the file, from 1; 0 for a cell that came from no file.
    line: int = 0


@dataclass(frozen=True)
class CellList:
    cells: tuple[Cell, ...]
    #: The file's name, for messages.
    source: str
    #: Each begins with the source.
    warnings: tuple[str, ...] = ()
    #: The whole list as it was read, with the columns that we do not use.
    text: str | None = field(default=None, repr=False, compare=False)
    options: ListOptions = field(default=NO_OPTIONS, repr=False, compare=False)
    #: The rows that have a cell identity or an eNB and no PCI, as OpenCelliD's do. Their `pci` is
    #: -1, so they must be matched to a decoded SIB1-NB, and given its PCI, before any other use.
    without_pci: tuple[Cell, ...] = ()


def read_cells(path: PathLike, options: ListOptions = NO_OPTIONS) -> CellList:
    source = os.fspath(path)
    text, code_page = read_text(source, CELL_LIST, options)
    listed = parse_cells(text, source, options)
    if code_page and not all((cell.name or "").isascii() for cell in listed.cells):
        note = f"{source}: names were read as {code_page}; if they look wrong, save it as UTF-8"
        return replace(listed, warnings=(*listed.warnings, note))
    return listed


def parse_cells(text: str, source: str, options: ListOptions = NO_OPTIONS) -> CellList:
    with _collector_paused():
        values = read_cell_values(split_table(text, source, CELL_LIST, options))
        cells = _make_cells(values)
    with_pci = tuple(cell for cell in cells if cell.pci != NO_PCI)
    without_pci = tuple(cell for cell in cells if cell.pci == NO_PCI)
    return CellList(with_pci, source, tuple(values.warnings), text, options, without_pci)


def cells_to_csv(cells: Iterable[Cell]) -> str:
    """A list in our own form, with the columns that some cell needs."""
    records = [_column_values(cell) for cell in cells]
    for record in records:
        # A reader would take an exact place with few decimals for a rounded one.
        if record["sigma_m"] is None and all(round(record[r], 4) == record[r] for r in _PLACE):
            record["sigma_m"] = 0
    roles = [
        role
        for role in (*_CELL_FIELDS, *NPRS_ROLES)
        if role in ("pci", *_PLACE) or any(record.get(role) is not None for record in records)
    ]
    rows = ([_format(role, record.get(role), ".") for role in roles] for record in records)
    return _to_csv([roles, *rows], ",")


def rewrite_cells(cell_list: CellList, updated: Sequence[Cell]) -> str:
    """The user's list with the updated cells' new values in the rows of the same `line`.

    Other rows and columns, the separator and the decimal mark stay. A cell of no row is appended.
    """
    if cell_list.text is None:
        by_line = {cell.line: cell for cell in updated if cell.line}
        kept = [by_line.pop(cell.line, cell) for cell in cell_list.cells]
        return cells_to_csv([*kept, *by_line.values(), *(c for c in updated if not c.line)])
    table = split_table(cell_list.text, cell_list.source, CELL_LIST, cell_list.options)
    mark = start_values(table).decimal_mark
    columns = dict(table.chosen)
    header, rows = list(table.header), dict(zip(table.lines, table.rows, strict=True))
    originals = {cell.line: cell for cell in cell_list.cells}
    for cell in updated:
        before = _column_values(originals[cell.line]) if cell.line in originals else {}
        row = rows[cell.line] if before else rows.setdefault(max(rows) + 1, [])
        for role, value in _column_values(cell).items():
            if value != before.get(role):
                if role not in columns:
                    columns[role] = _add_column(table, header, role)
                column = columns[role]
                row += [""] * (column.index + 1 - len(row))
                scaled = value / column.scale if isinstance(value, float) else value
                row[column.index] = _format(role, scaled, mark)
    for line in originals:
        rows[line] += [""] * (len(header) - len(rows[line]))
    if table.separator != " ":
        return _to_csv([*table.preamble, header, *rows.values()], table.separator)
    # Spaces cannot show an empty field, so the cells get commas and the rest stays as words.
    above = [[" ".join(row)] for row in table.preamble]
    below = [[" ".join(row)] if row and table.is_comment(row) else row for row in rows.values()]
    return _to_csv([*above, header, *below], ",")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them for some takes a third of a long list's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _make_cells(values: Values) -> tuple[Cell, ...]:
    """Fills each slot for all cells at once, several times faster than a frozen `__init__`."""
    columns: dict[str, Iterable[Any]] = {
        name: values.by_role.get(role, repeat(None)) for role, name in _CELL_FIELDS.items()
    }
    columns |= {"nprs": values.by_role.get("nprs", repeat(_NO_HINT)), "line": values.lines}
    cells = tuple(map(object.__new__, repeat(Cell, len(values.lines))))
    for slot in fields(Cell):
        deque(
            map(getattr(Cell, slot.name).__set__, cells, columns.get(slot.name, repeat(None))),
            maxlen=0,
        )
    return cells


def _column_values(cell: Cell) -> dict[str, Any]:
    values = {role: getattr(cell, name) for role, name in _CELL_FIELDS.items()}
    hint = cell.nprs
    kind = None if hint.type2 is None else 1 + hint.type2
    values |= {
        "nprs_id": hint.identity,
        "nprs_type": kind,
        "nprs_sequence_info": hint.sequence_info,
    }
    values |= {role: getattr(hint.schedule, name, None) for role, name in SCHEDULE_FIELDS.items()}
    if values["nprs_period_ms"] is None:
        values |= {"nprs_start_eighths": None, "nprs_length_ms": None}
    return values


def _add_column(table: Table, header: list[str], role: str) -> Column:
    """To the right of every field in use, in the place of a trailing separator if there is one."""
    rows = [header, *(row for row in table.rows if row and not table.is_comment(row))]
    index = max(map(used_width, rows))
    header += [""] * (index + 1 - len(header))
    header[index] = role
    return Column(role, index, role)


def _format(role: str, value: Any, decimal_mark: str) -> str:
    if value is None:
        return ""
    if role in BIT_STRINGS:
        return f"0b{value}"  # A spreadsheet leaves this as text, with its leading zeros.
    if isinstance(value, datetime):
        return format_time(value)
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0").replace(".", decimal_mark)
    return str(value)


def _to_csv(rows: Iterable[Sequence[str]], separator: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows(
        [csv_safe(one.replace("\r\n", "\n").replace("\r", "\n")) for one in row] for row in rows
    )
    return text.getvalue()
