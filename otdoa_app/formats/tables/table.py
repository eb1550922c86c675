"""Finding the table in a cell list's text: its separator, its header and its rows."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.tables.columns import REQUIRED, Column, find_columns
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.text import quoted

_SEPARATORS = ",;\t| "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
#: How far down the header is looked for, and the longest line that may be one.
_HEADER_LINES = 200
_HEADER_LENGTH = 20_000
_WRAPPED_TITLES = 12
#: OpenCelliD's exports of one country come without a header.
_OPENCELLID_ROW = re.compile(
    r"(GSM|UMTS|LTE|NR|NBIOT|CDMA),(\d+,){4}-?\d*,-?\d+\.?\d*,-?\d+\.?\d*,"
)
_OPENCELLID_TITLES = {"mcc", "net", "area", "cell", "unit"}
_WRAPPED = r'"((?:[^"\r\n]|"")*+)"(?=[\r\n]|$)'
_WRAPPED_LINE = re.compile(r"(?<![^\r\n])" + _WRAPPED)
_WRAPPED_HEADER = re.compile(rf"(?:{_WRAPPED}\s*){{2}}")
_COMMENT_STARTS = ("#", "//")


@dataclass(frozen=True)
class Table:
    source: str
    separator: str
    #: The rows above the header.
    preamble: list[list[str]]
    header: list[str]
    columns: list[Column]
    #: Everything below the header, empty rows and comments too, with the line of each.
    rows: list[list[str]]
    lines: list[int]
    #: Whether the text ends with a line break.
    ends_line: bool

    @cached_property
    def chosen(self) -> dict[str, Column]:
        """For each role, the first column with the most certain name."""
        return {column.role: column for column in reversed(self.columns)}

    @cached_property
    def width(self) -> int:
        return used_width(self.header)

    def error(self, line: int, message: str) -> OtdoaError:
        return OtdoaError(f"{self.source}, line {line}: {message}")

    def is_comment(self, row: list[str]) -> bool:
        """A cell named like "#3 Hill" in the first column is no comment."""
        first = row[0].lstrip()
        if not first.startswith(_COMMENT_STARTS):
            return False
        numeric = any(column.index == 0 and column.role != "name" for column in self.columns)
        return numeric or len(row) != len(self.header) or not first[1:2].isdecimal()


def used_width(row: list[str]) -> int:
    """The number of fields, without the empty ones at the end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def split_table(text: str, source: str) -> Table:
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise OtdoaError(f"{source}: the cell list is empty; it needs the columns pci, lat and lon")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_CELL_ROWS + _HEADER_LINES:
        raise OtdoaError(
            f"{source}: it has more than the limit of {limits.MAX_CELL_ROWS:,} rows; "
            "keep only the region where you measure"
        )
    stream = io.StringIO(_unwrapped(text), newline="")
    head = list(islice(stream, _HEADER_LINES))
    place, separator = _find_header(head, source)
    stream.seek(sum(map(len, head[:place])))
    body = (line.strip() + "\n" for line in stream) if separator == " " else stream
    rows, lines = _read_rows(body, separator, place, source)
    preamble = [_split(line[:_HEADER_LENGTH], separator) for line in head[:place]]
    header = rows[0][1:] if separator == " " and rows[0][0] == "#" else rows[0]
    columns, ends_line = find_columns(header), text.endswith(("\n", "\r"))
    return Table(source, separator, preamble, header, columns, rows[1:], lines[1:], ends_line)


def _unwrapped(text: str) -> str:
    """A spreadsheet that expected another separator puts each line in one field, and quotes it."""
    if not _WRAPPED_HEADER.match(text):
        return text
    return _WRAPPED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def _split(line: str, separator: str) -> list[str]:
    lines = io.StringIO(line.strip("\r\n "), newline="")
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])


def _find_header(head: list[str], source: str) -> tuple[int, str]:
    """The line that names the most required columns, and its separator.

    A title or a comment may name them too, so a line's claim is weaker if it is a comment,
    splits only at spaces, or has no row of numbers under it.
    """
    declared = _DECLARATION.fullmatch(head[0].strip("\r\n "))
    separators = _SEPARATORS + (declared[1].strip('"') if declared else "")
    candidates = []
    for place, line in enumerate(head):
        # A title that was wrapped in its spreadsheet cell spans lines.
        for more in head[place + 1 : place + _WRAPPED_TITLES]:
            if line.count('"') % 2 == 0:
                break
            line += more
        if len(line) > _HEADER_LENGTH:
            continue
        comment = line.lstrip(' "').startswith(_COMMENT_STARTS)
        for separator in separators:
            titles = _split(line, separator)
            roles = {column.role for column in find_columns(titles)}.intersection(REQUIRED)
            if roles:
                heads_numbers = _heads_numbers(head[place + 1 : place + 2], separator)
                claim = (len(roles), separator != " ", not comment, heads_numbers, -place)
                if claim[:4] == (len(REQUIRED), True, True, True):
                    return place, separator
                candidates.append((claim, place, separator, titles, roles))
    if not candidates:
        if "\0" in "".join(head):
            raise OtdoaError(f"{source}: this is not a text file; save the cell list as CSV")
        if _OPENCELLID_ROW.match(head[0]):
            raise _opencellid_error([_split(line[:200], ",") for line in head], 5, source)
        raise OtdoaError(
            f"{source}: no header found, and the first line is {quoted(head[0].strip())}; a cell "
            "list is a CSV file with a line that names its columns, such as pci,lat,lon"
        )
    _, place, separator, titles, roles = max(candidates, key=lambda candidate: candidate[0])
    missing = [role for role in REQUIRED if role not in roles]
    keys = [title_key(title) for title in titles]
    if missing == ["pci"] and _OPENCELLID_TITLES.issubset(keys):
        rows = [_split(line[:_HEADER_LENGTH], separator) for line in head[place + 1 :]]
        raise _opencellid_error(rows, keys.index("unit"), source)
    if missing:
        raise _missing_error(missing, titles, f"{source}, line {place + 1}")
    return place, separator


def _heads_numbers(following: list[str], separator: str) -> bool:
    return any(separator in line and re.search(r"\d", line) for line in following)


def _missing_error(missing: list[str], titles: list[str], where: str) -> OtdoaError:
    found = ", ".join(quoted(title.strip()) for title in titles[:12]) + ", ..." * (len(titles) > 12)
    remedy = (
        "name the column of physical cell identities (0 to 503) pci"
        if missing == ["pci"]
        else "the header needs pci, lat and lon, with coordinates in WGS 84 degrees"
    )
    return OtdoaError(f"{where}: no {' or '.join(missing)} column among {found}; {remedy}")


def _opencellid_error(rows: list[list[str]], unit_index: int, source: str) -> OtdoaError:
    units = {row[unit_index].strip() for row in rows if len(row) > unit_index and "UMTS" not in row}
    cause = (
        "which has no PCIs: its unit column, meant for them, holds only 0 or -1"
        if units <= {"", "0", "-1"}
        else "whose unit column cannot be trusted to hold PCIs"
    )
    return OtdoaError(
        f"{source}: this is an OpenCelliD export, {cause}. Its positions are also estimates from "
        "phones' reports, not masts. List the sites with the columns pci, lat and lon; "
        "`otdoa scan` shows the PCIs on the air"
    )


def _read_rows(
    body: Iterator[str], separator: str, lines_above: int, source: str
) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    line = lines_above + 1
    try:
        for row in reader:
            following = lines_above + reader.line_num + 1
            if following > line + 1 and rows and _swallows_rows(row, separator, len(rows[0])):
                raise csv.Error
            rows.append(row)
            lines.append(line)
            line = following
    except csv.Error:
        raise OtdoaError(
            f'{source}, line {line}: a quotation mark (") is not closed, or a field is far too '
            "long; close or remove it"
        ) from None
    return rows, lines


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a field of several lines is really rows, run together by an unclosed quote."""
    inner = [line for field in row for line in field.splitlines()[1:]]
    decimals = re.compile(r"\d[.,]\d")
    return any(
        line.count(separator) >= min(width - 1, 2) and len(decimals.findall(line)) >= 2
        for line in inner
    )
