"""Which rows of a cell list are cells, and not comments, headings, totals or other systems."""

import re
from dataclasses import dataclass

from otdoa_app.formats.tables.columns import REQUIRED, find_columns, is_blank
from otdoa_app.formats.tables.table import Table

#: Rows of these systems have no NB-IoT PCI, though NR's look like one.
_OTHER_SYSTEMS = re.compile(
    r"(gsm|umts|wcdma|cdma|evdo|td-?scdma|tetra|wimax|wlan|wi-?fi|nr|[235]g)(?![a-z])",
    re.IGNORECASE,
)
_OUR_SYSTEMS = re.compile(r"lte|4g|iot", re.IGNORECASE)
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_RUN_TOGETHER = re.compile(r"\d[.,]\d+\s*[;,\t|]\s*-?\d+[.,]\d")


@dataclass(frozen=True)
class CellRows:
    #: Each reaches every named column.
    rows: list[list[str]]
    lines: list[int]
    #: The lines that are neither cells nor plainly something else.
    left_out: list[int]


def select_rows(table: Table) -> CellRows:
    width = table.width
    pci, lat = table.chosen["pci"].index, table.chosen["lat"].index
    other_systems = _other_systems(table)
    system = table.chosen["system"].index if other_systems else 0
    total_line = _total_line(table)
    selected = CellRows([], [], [])
    for row, line in zip(table.rows, table.lines, strict=True):
        if len(row) > system and row[system] in other_systems:
            continue
        # The cheap test that nearly every row of a long list passes. No blank is this long.
        ordinary = (
            (len(row) == width or (len(row) > width and not any(row[width:])))
            and len(row[lat]) > 5
            and row[pci][:1].isdecimal()
            and row[0][:1] not in ("#", "/")
        )
        if not ordinary and _is_filler(table, row, line):
            continue
        if line == total_line or not (ordinary or _is_cell(table, row, line)):
            selected.left_out.append(line)
        else:
            selected.rows.append(row if ordinary else _padded(row, width))
            selected.lines.append(line)
    return selected


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _other_systems(table: Table) -> set[str]:
    if "system" not in table.chosen:
        return set()
    index = table.chosen["system"].index
    systems = {row[index] for row in table.rows if len(row) > index}
    return {
        name for name in systems if _OTHER_SYSTEMS.match(name) and not _OUR_SYSTEMS.search(name)
    }


def _total_line(table: Table) -> int | None:
    """A spreadsheet's last row may add up the columns, and the sums may look like a cell."""
    for row, line in zip(reversed(table.rows), reversed(table.lines), strict=True):
        if "".join(row).strip():
            return line if _TOTAL.fullmatch(row[0]) else None
    return None


def _is_filler(table: Table, row: list[str], line: int) -> bool:
    """An empty row, a comment, or the header again, as where two lists were joined."""
    if not "".join(row).strip() or table.is_comment(row):
        return True
    pci_index = table.chosen["pci"].index
    if len(row) > pci_index and row[pci_index][:1].isdecimal():
        return False
    columns = {(column.role, column.index, column.scale) for column in find_columns(row)}
    if not {role for role, _, _ in columns}.issuperset(REQUIRED):
        return False
    if columns != {(column.role, column.index, column.scale) for column in table.columns}:
        raise table.error(
            line, "a second header has other columns; join the lists under one header"
        )
    return True


def _is_cell(table: Table, row: list[str], line: int) -> bool:
    """False for a row of words (units, a heading), and for a site yet to be filled in."""
    if len(row) < table.width and any(_RUN_TOGETHER.search(field) for field in row):
        raise table.error(line, f"its separator is not the header's {table.separator!r}; use that")
    full = _padded(row, table.width)
    pci, lat, lon = (full[table.chosen[role].index] for role in REQUIRED)
    if is_blank(pci) or (is_blank(lat) and is_blank(lon)) or not _DIGIT.search(pci + lat + lon):
        return False
    _check_width(table, row, line, split_decimals=table.separator == "," and "." not in lat + lon)
    return True


def _check_width(table: Table, row: list[str], line: int, *, split_decimals: bool) -> None:
    """A field too many or too few puts values under the wrong titles."""
    width = table.width
    surplus = "".join(row[width if split_decimals else len(table.header) :]).strip()
    if surplus and not surplus.startswith("#"):
        raise table.error(
            line,
            f"it has {len(row)} fields and the header has {width}; put quotes around a name or a "
            f"number that holds the separator {table.separator!r}, or name every column",
        )
    if len(row) >= width:
        return
    if table.separator == " ":
        raise table.error(line, "a field is missing, and spaces do not show which; use commas")
    cut_off = line == table.lines[-1] and not table.ends_line
    required = len(row) - 1 in (table.chosen[role].index for role in REQUIRED)
    if cut_off and required and {len(above) >= width for above in table.rows[-4:-1]} == {True}:
        raise table.error(line, "the file seems cut off in this row; complete or remove it")
