"""From a cell list's table to checked values, a column at a time, which keeps long lists fast."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.columns import (
    BIT_STRINGS,
    BLANKS,
    REQUIRED,
    Column,
    may_have_lost_zeros,
    title_key,
)
from otdoa_app.formats.table import Table
from otdoa_app.formats.text import quoted

#: Rows of these systems have no NB-IoT PCI, though NR's look like one.
_OTHER_SYSTEMS = re.compile(
    r"(gsm|umts|wcdma|cdma|evdo|td-?scdma|tetra|wimax|wlan|wi-?fi|nr|[235]g)(?![a-z])",
    re.IGNORECASE,
)
_OUR_SYSTEMS = re.compile(r"lte|4g|iot", re.IGNORECASE)
#: Titles that suggest something we would use, had we understood them.
_NEAR_MISSES = re.compile(r"nprs|offset|drift|(antenna)?height|alt(itude)?m?$|elevationm?$")
_HEMISPHERES = {"north_south": ("lat", "N", "S"), "east_west": ("lon", "E", "W")}
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True)
class Values:
    """The rows that are cells. Each role has one value for each line, None for a blank."""

    lines: list[int]
    by_role: dict[str, list[Any]]
    decimal_mark: str
    warnings: list[str]


def read_values(table: Table) -> Values:
    columns = chosen_columns(table)
    if "minutes" in columns:
        raise OtdoaError(
            f"{table.source}: the column {quoted(columns['minutes'].title)} suggests degrees and "
            "minutes in columns of their own; give each coordinate in one column"
        )
    rows, lines, warnings = _cell_rows(table, columns)
    if not rows:
        raise OtdoaError(
            f"{table.source}: the list has no LTE or NB-IoT cell; "
            "add a row with a PCI, a latitude and a longitude for each"
        )
    fields = {column: [row[column.index] for row in rows] for column in table.columns}
    # Coordinates never group thousands, so they show the file's decimal mark.
    mark = "," if "," in "".join(fields[columns["lat"]] + fields[columns["lon"]]) else "."
    by_role = {
        role: _parse_column(table, column, fields[column], lines, mark)
        for role, column in columns.items()
    }
    for twin in table.columns:
        column = columns[twin.role]
        if twin is not column and twin.rank == column.rank and twin.role not in ("name", "system"):
            values = _parse_column(table, twin, fields[twin], lines, mark)
            _check_agreement(table, lines, {column: by_role[twin.role], twin: values})
    _check_zeros(table, lines, {c: fields[c] for c in columns.values() if c.role in BIT_STRINGS})
    _apply_hemispheres(table, lines, by_role)
    return Values(lines, by_role, mark, warnings + _unused_columns(table, columns))


def chosen_columns(table: Table) -> dict[str, Column]:
    """For each role, the first column with the most certain name."""
    return {column.role: column for column in reversed(table.columns)}


def _cell_rows(
    table: Table, columns: dict[str, Column]
) -> tuple[list[list[str]], list[int], list[str]]:
    """The rows that are cells, at the header's width; their lines; and warnings of the others."""
    width = len(table.header)
    while not table.header[width - 1].strip():
        width -= 1
    pci, lat, lon = (columns[role].index for role in REQUIRED)
    other_systems = _other_systems(table, columns.get("system"))
    system = columns["system"].index if other_systems else 0
    rows, lines, left_out = [], [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        if len(row) > system and row[system] in other_systems:
            continue
        ordinary = (
            len(row) == width
            and row[pci].isdecimal()
            and row[lat][-1:].isdecimal()
            and row[lon][-1:].isdecimal()
            and not row[0].startswith(("#", "/"))
        )
        if not ordinary:
            if not "".join(row).strip() or table.is_comment(row) or row == table.header:
                continue
            full = row + [""] * (width - len(row))
            if not _is_cell(table, line, full[pci], full[lat], full[lon], alone=not any(row[1:])):
                left_out.append(line)
                continue
            _check_width(table, line, row, width, (lat, lon))
            row = full
        rows.append(row)
        lines.append(line)
    return rows, lines, [_left_out(table, left_out)] if left_out else []


def _other_systems(table: Table, column: Column | None) -> set[str]:
    if column is None:
        return set()
    systems = {row[column.index] for row in table.rows if len(row) > column.index}
    return {
        name for name in systems if _OTHER_SYSTEMS.match(name) and not _OUR_SYSTEMS.search(name)
    }


def _is_cell(table: Table, line: int, pci: str, lat: str, lon: str, *, alone: bool) -> bool:
    """False for a row of words (a unit, a heading, a total), and for a site yet to be filled in."""
    if (
        alone
        and len(_DIGIT.findall(pci + lat + lon)) > 8
        and re.search(r"\d[;,\t]\s*-?\d", pci + lat + lon)
    ):
        raise table.error(
            line, f"its separator is not the header's {table.separator!r}; use that one"
        )
    no_pci, no_lat, no_lon = (field.strip().lower() in BLANKS for field in (pci, lat, lon))
    return not (no_pci or (no_lat and no_lon) or not _DIGIT.search(pci + lat + lon))


def _check_width(
    table: Table, line: int, row: list[str], width: int, angles: tuple[int, int]
) -> None:
    surplus = "".join(row[width:]).strip()
    if (
        surplus
        and not surplus.startswith("#")
        and (len(row) > len(table.header) or table.separator == ",")
    ):
        raise table.error(
            line,
            f"it has {len(row)} fields and the header has {width}; put quotes around a name or a "
            f"decimal comma that holds the separator {table.separator!r}, or name every column",
        )
    if table.separator == " " and len(row) < width:
        raise table.error(line, "a field is missing, and spaces do not show which; use commas")
    cut_off = len(row) < width and line == table.lines[-1] and not table.ends_line
    if (
        cut_off
        and len(row) - 1 in angles
        and all(len(above) >= width for above in table.rows[-4:-1])
    ):
        raise table.error(
            line, "the file seems cut off in a coordinate; complete or remove this row"
        )


def _left_out(table: Table, lines: list[int]) -> str:
    listed = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" if lines[5:] else "")
    return f"{table.source}, line{'s' * (len(lines) > 1)} {listed}: left out for want of a PCI or a position"


def _parse_column(
    table: Table, column: Column, fields: list[str], lines: list[int], mark: str
) -> list[Any]:
    if column.role in ("lat", "lon") and (angles := _plain_angles(fields, column.role)):
        return angles
    values = dict.fromkeys(fields)
    for field in values:
        try:
            values[field] = column.parse(field, mark)
            if values[field] is None and column.role in REQUIRED:
                raise ValueError("the value is missing; fill it in, or remove the row")
        except ValueError as error:
            line = lines[fields.index(field)]
            raise table.error(line, f"column {quoted(column.title)}: {error}") from None
    return [values[field] for field in fields]


def _plain_angles(fields: list[str], role: str) -> list[float] | None:
    """The usual case at speed; None leaves the column to the full parser and its messages."""
    limit = 90 if role == "lat" else 180
    try:
        angles = [float(field.replace(",", ".").replace("_", "x")) for field in fields]
    except ValueError:
        return None
    return angles if all(-limit <= angle <= limit for angle in angles) else None


def _check_agreement(table: Table, lines: Sequence[int], twins: dict[Column, list[Any]]) -> None:
    for line, first, second in zip(lines, *twins.values(), strict=True):
        if first != second:
            titles = " and ".join(quoted(column.title) for column in twins)
            raise table.error(line, f"the columns {titles} disagree; rename the one not to be used")


def _check_zeros(table: Table, lines: Sequence[int], bit_fields: dict[Column, list[str]]) -> None:
    """A spreadsheet turns 0011 into 11. One bit string that kept its zero shows that none did."""
    if any(re.fullmatch(r"0[01]+", f.strip()) for fields in bit_fields.values() for f in fields):
        return
    for column, fields in bit_fields.items():
        for line, field in zip(lines, fields, strict=True):
            if may_have_lost_zeros(column.role, field):
                raise table.error(
                    line,
                    f"column {quoted(column.title)}: a spreadsheet may have stripped leading zeros "
                    f"from {quoted(field.strip())}; write 0b before all of its bits, as in 0b0110",
                )


def _apply_hemispheres(table: Table, lines: Sequence[int], by_role: dict[str, list[Any]]) -> None:
    for role, (angle, positive, negative) in _HEMISPHERES.items():
        for place, word in enumerate(by_role.get(role, ())):
            letter = (word or "")[:1].upper()
            if letter == negative:
                by_role[angle][place] = -abs(by_role[angle][place])
            elif letter == positive and by_role[angle][place] < 0:
                raise table.error(
                    lines[place], f"{angle} is negative but its hemisphere is {letter}"
                )


def _unused_columns(table: Table, columns: dict[str, Column]) -> list[str]:
    known = {column.index for column in table.columns}
    return [
        f"{table.source}: the column {quoted(title.strip())} is not used; if it should be, name it "
        "as we do, with its unit (height_m, offset_ns, drift_ppb, nprs_id and so on)"
        for index, title in enumerate(table.header)
        if index not in known
        and _NEAR_MISSES.match(key := title_key(title))
        and not ("height_m" in columns and key.startswith(("h", "a", "e")))
        and not key.endswith("db")
    ]
