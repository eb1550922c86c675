"""Cell lists: reading them as people save them, and writing them back."""

import csv
import gc
import io
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from datetime import datetime
from itertools import repeat
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.cell_lists.cell_values import Values, read_values
from otdoa_app.formats.files import PathLike, reading
from otdoa_app.formats.numbers import format_time
from otdoa_app.formats.tables.columns import BIT_STRINGS, REQUIRED, Column
from otdoa_app.formats.tables.table import Table, split_table, used_width
from otdoa_app.formats.text import csv_safe, decode
from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule

_NO_HINT = NprsHint()
#: Each column, and its field in a Cell or in an NprsSchedule.
_CELL_FIELDS = {
    "pci": "pci",
    "lat": "lat_deg",
    "lon": "lon_deg",
    "height_m": "height_m",
    "name": "name",
    "azimuth_deg": "azimuth_deg",
    "earfcn": "earfcn",
    "offset_ns": "offset_ns",
    "offset_sigma_ns": "offset_sigma_ns",
    "offset_time": "offset_time",
    "drift_ppb": "drift_ppb",
    "drift_sigma_ppb": "drift_sigma_ppb",
}
_SCHEDULE_FIELDS = {
    "nprs_bitmap": "bitmap",
    "nprs_period_ms": "period_ms",
    "nprs_start_eighths": "start_eighths",
    "nprs_length_ms": "length_ms",
    "nprs_muting_a": "muting_a",
    "nprs_muting_b": "muting_b",
}
_NPRS_COLUMNS = ("nprs_id", "nprs_type", "nprs_sequence_info", *_SCHEDULE_FIELDS)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook (.xlsx or .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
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


def read_cells(path: PathLike) -> CellList:
    source = os.fspath(path)
    with reading(source) as file:
        too_large = os.fstat(file.fileno()).st_size > limits.MAX_TEXT_BYTES
        data = b"" if too_large else file.read(limits.MAX_TEXT_BYTES + 1)
    if too_large or len(data) > limits.MAX_TEXT_BYTES:
        raise OtdoaError(
            f"{source}: it is over the limit of 256 MB for a cell list; "
            "keep only the region where you measure"
        )
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise OtdoaError(
                f"{source}: this is {kind}, not text; open it and save the list as CSV"
            )
    text, guessed = decode(data)
    listed = parse_cells(text, source)
    if guessed and not all((cell.name or "").isascii() for cell in listed.cells):
        note = f"{source}: names were read as Windows-1252; if they look wrong, save it as UTF-8"
        return CellList(listed.cells, source, (*listed.warnings, note), text)
    return listed


def parse_cells(text: str, source: str) -> CellList:
    with _collector_paused():
        values = read_values(split_table(text, source))
        cells = _make_cells(values)
    if not any(values.by_role["pci"]) and len(set(values.by_role["lat"])) > 2:
        raise OtdoaError(
            f"{source}: every PCI is 0, so the list has no PCIs (OpenCelliD's exports are like "
            "this); fill them in from `otdoa scan`"
        )
    return CellList(cells, source, tuple(values.warnings), text)


def cells_to_csv(cells: Iterable[Cell]) -> str:
    """A list in our own form, with the columns that some cell needs."""
    records = [_column_values(cell) for cell in cells]
    roles = [
        role
        for role in (*_CELL_FIELDS, *_NPRS_COLUMNS)
        if role in REQUIRED or any(record.get(role) is not None for record in records)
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
    table = split_table(cell_list.text, cell_list.source)
    mark = read_values(table).decimal_mark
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
    columns |= {"nprs": _hints(values), "line": values.lines}
    cells = tuple(map(object.__new__, repeat(Cell, len(values.lines))))
    for slot in fields(Cell):
        deque(
            map(getattr(Cell, slot.name).__set__, cells, columns.get(slot.name, repeat(None))),
            maxlen=0,
        )
    return cells


def _hints(values: Values) -> Iterable[NprsHint]:
    if not values.by_role.keys() & set(_NPRS_COLUMNS):
        return repeat(_NO_HINT)
    blank = [None] * len(values.lines)
    rows = list(zip(*(values.by_role.get(role, blank) for role in _NPRS_COLUMNS), strict=True))
    hints = {}
    for row, line in zip(rows, values.lines, strict=True):
        if row not in hints:
            try:
                hints[row] = _hint(*row)
            except ValueError as error:
                raise values.table.error(line, str(error)) from None
    return [hints[row] for row in rows]


def _hint(
    identity: int | None, kind: int | None, sequence_info: int | None, *plan: Any
) -> NprsHint:
    named = zip(_SCHEDULE_FIELDS.values(), plan, strict=True)
    stated = {name: value for name, value in named if value is not None}
    if "period_ms" not in stated and stated.keys() & {"start_eighths", "length_ms"}:
        raise ValueError("an NPRS start or length needs nprs_period_ms")
    schedule = NprsSchedule(**stated) if stated else None
    return NprsHint(identity, None if kind is None else kind == 2, sequence_info, schedule)


def _column_values(cell: Cell) -> dict[str, Any]:
    values = {role: getattr(cell, name) for role, name in _CELL_FIELDS.items()}
    hint = cell.nprs
    kind = None if hint.type2 is None else 1 + hint.type2
    values |= {
        "nprs_id": hint.identity,
        "nprs_type": kind,
        "nprs_sequence_info": hint.sequence_info,
    }
    values |= {role: getattr(hint.schedule, name, None) for role, name in _SCHEDULE_FIELDS.items()}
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
