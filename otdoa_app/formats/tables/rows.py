"""Which rows of a table hold data, and not comments, headings, totals or other systems."""

import re
from dataclasses import dataclass, field

from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import is_blank
from otdoa_app.formats.tables.table import Table, is_header, known_columns
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.nbiot.bands import BANDS
from otdoa_app.nbiot.grid import PCI_COUNT

#: Rows of these systems have no NB-IoT PCI, though NR's look like one.
_OTHER_SYSTEMS = re.compile(
    r"\s*(gsm|gprs|edge|umts|wcdma|hs[du]?pap?|cdma|cd2|evdo|td-?scdma|tetra|wimax|wlan|wi-?fi|nr"
    r"|[235]g(nr)?)(?![a-z])",
    re.IGNORECASE,
)
_OUR_SYSTEMS = re.compile(r"lte|4g|iot", re.IGNORECASE)
#: NR's bands are n1, n78 and so on, where operators write N800 or NB800 for NB-IoT at 800 MHz.
_OTHER_BANDS = re.compile(r"\s*(n\d\d?|(nr|gsm|umts|g|u) ?\d{3,4})\s*$", re.IGNORECASE)
#: NB-IoT lists write N8 as well, for band 8.
_NUMBERED_BAND = re.compile(r"\s*n(\d\d?)\s*", re.IGNORECASE)
_NR_TITLE = re.compile(r"gn(ode)?b|ssb|gscn|nci$|nr(arfcn|pci|cell|band)|5g")
_LAST_EARFCN = max(last for _, _, last in BANDS.values())
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_RUN_TOGETHER = re.compile(r"\d[.,]\d+\s*[;,\t|]\s*-?\d+[.,]\d")


@dataclass(frozen=True)
class Selection:
    #: Each reaches every named column.
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    #: The lines that hold no data, and are not plainly something else.
    left_out: list[int] = field(default_factory=list)
    #: The lines of the bands of other systems.
    other_bands: list[int] = field(default_factory=list)
    #: Whether bands such as N8 were taken as NB-IoT's, with nothing to confirm it.
    bands_assumed: bool = False
    #: For each line whose fields do not fit the header, the reason.
    faults: dict[int, str] = field(default_factory=dict)


def select_rows(table: Table) -> Selection:
    width, total_line = table.width, _total_line(table)
    identity = next(table.chosen[role] for role in table.kind.required[0] if role in table.chosen)
    other_systems = _lines_matching(table, "system", _OTHER_SYSTEMS)
    other_bands = _lines_matching(table, "band", _OTHER_BANDS)
    numbered = _nbiot_band_lines(table) if other_bands else set()
    confirmed = _lines_of_iot(table) & numbered if numbered else set()
    assumed = numbered != confirmed and _lacks_signs_of_nr(table, numbered | other_systems)
    other_bands -= numbered if assumed else confirmed
    # G-NetTrack writes a field more than it has titles, and newer CellMappers add fields.
    open_ended = exports.is_gnettrack_log(table.header) or (
        tuple(table.header) == exports.CELLMAPPER.titles
    )
    selection = Selection(bands_assumed=assumed and bool(numbered - confirmed - other_systems))
    for row, line in zip(table.rows, table.lines, strict=True):
        if line in other_systems:
            continue
        # The cheap test that nearly every row of a long table passes.
        ordinary = (
            (len(row) == width or (len(row) > width and (open_ended or not any(row[width:]))))
            and row[identity.index][:1].isdecimal()
            and row[0][:1] not in ("#", "/")
        )
        if not ordinary and _is_filler(table, row, line):
            continue
        if line in other_bands:
            selection.other_bands.append(line)
        elif not ordinary and (fault := _misfit(table, row, line, open_ended=open_ended)):
            selection.faults[line] = fault
        elif line == total_line or not (ordinary or _has_numbers(table, row)):
            selection.left_out.append(line)
        else:
            selection.rows.append(row if ordinary else row + [""] * (width - len(row)))
            selection.lines.append(line)
    return selection


def is_other_system(name: str) -> bool:
    return bool(_OTHER_SYSTEMS.match(name)) and not _OUR_SYSTEMS.search(name)


def _lines_matching(table: Table, role: str, pattern: re.Pattern[str]) -> set[int]:
    if role not in table.chosen:
        return set()
    index = table.chosen[role].index
    fields = [row[index] if len(row) > index else "" for row in table.rows]
    others = {one for one in set(fields) if pattern.match(one) and not _OUR_SYSTEMS.search(one)}
    return {line for line, one in zip(table.lines, fields, strict=True) if one in others}


def _fields(table: Table, role: str) -> dict[int, str]:
    """Each line's field in a role's column, if the table has one."""
    if role not in table.chosen:
        return {}
    index, rows = table.chosen[role].index, zip(table.lines, table.rows, strict=True)
    return {line: row[index].strip() for line, row in rows if len(row) > index}


def _nbiot_band_lines(table: Table) -> set[int]:
    """The lines whose band is an N and the number of a band that may carry NB-IoT."""
    return {
        line
        for line, text in _fields(table, "band").items()
        if (match := _NUMBERED_BAND.fullmatch(text)) and int(match[1]) in BANDS
    }


def _lines_of_iot(table: Table) -> set[int]:
    return {line for line, text in _fields(table, "system").items() if "iot" in text.lower()}


def _lacks_signs_of_nr(table: Table, alike: set[int]) -> bool:
    """Whether every cell is on the lines `alike`, and no title, PCI or channel is one of NR's."""
    if any(_NR_TITLE.match(title_key(title)) for title in table.header):
        return False
    pcis, earfcns = (
        {line: float(text) for line, text in _fields(table, role).items() if text.isdecimal()}
        for role in ("pci", "earfcn")
    )
    return (
        bool(pcis)
        and pcis.keys() <= alike
        and max(pcis.values()) < PCI_COUNT
        and max(earfcns.values(), default=0) <= _LAST_EARFCN
    )


def _total_line(table: Table) -> int | None:
    """A spreadsheet's last row may add up the columns, and the sums may look like data."""
    for row, line in zip(reversed(table.rows), reversed(table.lines), strict=True):
        if "".join(row).strip():
            return line if _TOTAL.fullmatch(row[0]) else None
    return None


def _is_filler(table: Table, row: list[str], line: int) -> bool:
    """An empty row, a comment, or the header again, as where two files were joined."""
    if not "".join(row).strip() or table.is_comment(row):
        return True
    if any(row[one.index][:1].isdecimal() for one in table.required if one.index < len(row)):
        return False
    if not is_header(row, table.kind, table.options):
        return False
    columns = known_columns(row, table.kind, table.options)
    if {(one.role, one.index, one.scale) for one in columns} != {
        (one.role, one.index, one.scale) for one in table.columns
    }:
        raise table.error(line, "a second header has other columns; join the rows under one header")
    return True


def _has_numbers(table: Table, row: list[str]) -> bool:
    """False for a row of words, such as units or a heading."""
    fields = [row[column.index] for column in table.required if column.index < len(row)]
    alone = sum(not is_blank(one) for one in row) == 1
    return not alone and any(_DIGIT.search(one) for one in fields)


def _misfit(table: Table, row: list[str], line: int, *, open_ended: bool) -> str | None:
    """A field too many or too few puts values under the wrong titles."""
    width = table.width
    if len(row) < width and any(_RUN_TOGETHER.search(one) for one in row):
        return f"its separator is not the header's {table.separator!r}; use that"
    if not _has_numbers(table, row):
        return None
    # Unquoted decimal commas spill into the untitled columns, where notes may stand otherwise.
    numbers = "".join(row[column.index] for column in table.required if column.index < len(row))
    split_decimals = table.separator == "," and "." not in numbers
    surplus = "".join(row[width if split_decimals else len(table.header) :]).strip()
    if surplus and not surplus.startswith("#") and not open_ended:
        return (
            f"it has {len(row)} fields and the header has {width}; put quotes around a name or a "
            f"number that holds the separator {table.separator!r}, or name every column"
        )
    if len(row) >= width:
        return None
    if table.separator == " ":
        return "a field is missing, and spaces do not show which; use commas"
    cut_off = line == table.lines[-1] and not table.ends_line
    in_use = any(one.index == len(row) - 1 and one.role != "name" for one in table.columns)
    if cut_off and in_use and {len(above) >= width for above in table.rows[-4:-1]} == {True}:
        return "the file seems cut off in this row; complete or remove it"
    return None
