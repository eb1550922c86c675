"""Cell lists: reading them as people save them, and writing them back."""

import gc
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from itertools import repeat
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cell_values import NO_PCI, SCHEDULE_FIELDS, read_cell_values
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.tables.columns import BIT_STRINGS, STATED_RANK, Column
from otdoa_app.formats.tables.kinds import CELL_LIST, NPRS_ROLES
from otdoa_app.formats.tables.options import NO_OPTIONS
from otdoa_app.formats.tables.options import ListOptions as ListOptions
from otdoa_app.formats.tables.sources.source import read_source
from otdoa_app.formats.tables.table import Table, split_table, used_width
from otdoa_app.formats.tables.values import Values, start_values
from otdoa_app.formats.text import join_rows
from otdoa_app.formats.times import format_time
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.stopwatch import Stopwatch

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
    """The cell list in a file of any form. Raises OtdoaError if it is none, or could be misread."""
    source, stopwatch = os.fspath(path), Stopwatch(__name__)
    content = read_source(source, CELL_LIST, options)
    listed = parse_cells(content.text, source, options)
    warnings = [*content.warnings, *listed.warnings]
    if content.code_page and not all((cell.name or "").isascii() for cell in listed.cells):
        warnings.append(
            f"{source}: names were read as {content.code_page}; "
            "if they look wrong, save it as UTF-8"
        )
    stopwatch.log(
        "cell list", f"{len(listed.cells)} cells, {len(listed.without_pci)} without a PCI"
    )
    return replace(listed, warnings=tuple(warnings))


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
    return join_rows([roles, *rows], ",")


def rewrite_cells(cell_list: CellList, updated: Sequence[Cell]) -> str:
    """The user's list with the updated cells' new values in the rows of the same `line`.

    Other rows and columns, the separator and the decimal mark stay. A cell of no row is appended.
    Where a new place cannot be written in the list's own coordinates, the list takes our own form.
    """
    listed = (*cell_list.cells, *cell_list.without_pci)
    by_line = {cell.line: cell for cell in updated if cell.line}
    kept = [by_line.pop(cell.line, cell) for cell in listed]
    cells = [*kept, *by_line.values(), *(cell for cell in updated if not cell.line)]
    if cell_list.text is None:
        return cells_to_csv(cells)
    if _places(cells) == _places(listed):
        return _edited(cell_list, cell_list.text, updated)
    with suppress(OtdoaError):
        written = parse_cells(text := _edited(cell_list, cell_list.text, updated), "")
        if _places((*written.cells, *written.without_pci)) == _places(cells):
            return text
    return cells_to_csv(cells)


def _places(cells: Iterable[Cell]) -> list[tuple[float, float]]:
    return sorted((cell.lat_deg, cell.lon_deg) for cell in cells)


def _edited(cell_list: CellList, text: str, updated: Sequence[Cell]) -> str:
    table = split_table(text, cell_list.source, CELL_LIST, cell_list.options)
    mark = start_values(table).decimal_mark
    columns = dict(table.chosen)
    header, rows = list(table.header), dict(zip(table.lines, table.rows, strict=True))
    originals = {cell.line: cell for cell in (*cell_list.cells, *cell_list.without_pci)}
    # What `--column` and `--crs` said goes into the list, which then reads without them.
    for column in table.chosen.values():
        if column.rank == STATED_RANK and column.scale == 1 and cell_list.options.columns:
            header[column.index] = column.role
    if cell_list.options.crs:
        columns["crs"] = _add_column(table, header, "crs")
        for line in originals:
            _set_field(rows[line], columns["crs"], cell_list.options.crs)
    if not cell_list.cells and updated:
        lines = {cell.line for cell in updated}
        updated = [*updated, *(cell for cell in cell_list.without_pci if cell.line not in lines)]
    for cell in updated:
        before = _column_values(originals[cell.line]) if cell.line in originals else {}
        row = rows[cell.line] if before else rows.setdefault(max(rows) + 1, [])
        after = _column_values(cell) | ({"pci": None} if cell.pci == NO_PCI else {})
        if before.get("pci") == NO_PCI:
            # The reader infers these only where PCIs are lacking, so now they must be stated.
            before |= {"sigma_m": None, "enb": None}
        for role, value in after.items():
            if value != before.get(role):
                if role not in columns:
                    columns[role] = _add_column(table, header, role)
                column = columns[role]
                scaled = value / column.scale if isinstance(value, float) else value
                _set_field(row, column, _format(role, scaled, mark))
    for line in originals:
        rows[line] += [""] * (len(header) - len(rows[line]))
    if table.separator != " ":
        return join_rows([*table.preamble, header, *rows.values()], table.separator)
    # Spaces cannot show an empty field, so the cells get commas and the rest stays as words.
    above = [[" ".join(row)] for row in table.preamble]
    below = [[" ".join(row)] if row and table.is_comment(row) else row for row in rows.values()]
    return join_rows([*above, header, *below], ",")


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


def _set_field(row: list[str], column: Column, text: str) -> None:
    row += [""] * (column.index + 1 - len(row))
    row[column.index] = text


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
