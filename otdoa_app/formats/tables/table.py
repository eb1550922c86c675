"""Finding the table in a file's text: its separator, its header and its rows."""

import csv
import io
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import FREE_TEXT, Column, find_columns
from otdoa_app.formats.tables.kinds import CELL_LIST, Kind
from otdoa_app.formats.tables.options import NO_OPTIONS, ListOptions
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.text import quoted

_SEPARATORS = ",;\t| "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
#: How far down the header is looked for, and the longest line that may be one.
_HEADER_LINES = 200
#: How far down the first row is looked for, in an export that has no header.
_TITLE_LINES = 10
_HEADER_LENGTH = 20_000
_WRAPPED_TITLES = 12
_WRAPPED = r'"((?:[^"\r\n]|"")*+)"(?=[\r\n]|$)'
_WRAPPED_LINE = re.compile(r"(?<![^\r\n])" + _WRAPPED)
_WRAPPED_HEADER = re.compile(rf"(?:{_WRAPPED}\s*){{2}}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")
_COMMENT_STARTS = ("#", "//")


@dataclass(frozen=True)
class Table:
    source: str
    kind: Kind
    options: ListOptions
    separator: str
    #: The rows above the header.
    preamble: list[list[str]]
    header: list[str]
    #: The columns that this kind of table uses, the more certain first.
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

    @cached_property
    def required(self) -> list[Column]:
        """The columns that fill the kind's required roles."""
        roles = {role for group in self.kind.required for role in group}
        return [column for role, column in self.chosen.items() if role in roles]

    def error(self, line: int, message: str) -> OtdoaError:
        return OtdoaError(f"{self.source}, line {line}: {message}")

    def is_comment(self, row: list[str]) -> bool:
        """A cell named like "#3 Hill" in the first column is no comment."""
        first = row[0].lstrip()
        if not first.startswith(_COMMENT_STARTS) or (
            len(row) > 1 and _SPREADSHEET_ERROR.fullmatch(first)
        ):
            return False
        numeric = any(column.index == 0 and column.role not in FREE_TEXT for column in self.columns)
        return numeric or len(row) != len(self.header) or not first[1:2].isdecimal()


def used_width(row: list[str]) -> int:
    """The number of fields, without the empty ones at the end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def split_table(
    text: str, source: str, kind: Kind = CELL_LIST, options: ListOptions = NO_OPTIONS
) -> Table:
    """Raises OtdoaError unless some line is a header with the columns that `kind` requires."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise OtdoaError(f"{source}: the {kind.noun} is empty; it needs a header: {kind.example}")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_ROWS + _HEADER_LINES:
        raise OtdoaError(
            f"{source}: it has more than the limit of {limits.MAX_ROWS:,} rows; "
            "keep only the region where you measure"
        )
    stream = io.StringIO(_unwrapped(text), newline="")
    head = list(islice(stream, _HEADER_LINES))
    place, separator, headerless = _find_headerless(head, kind, options) or (
        *_find_header(head, source, kind, options),
        None,
    )
    start = sum(map(len, head[:place]))
    # NetMonster quotes nothing, so an address may have a lone quotation mark.
    unquoted = headerless is exports.NETMONSTER and any(
        line.count('"') % 2 for line in text.splitlines()
    )
    rows, lines = _read_rows(stream, start, separator, place, source, None if unquoted else '"')
    if headerless:
        header = list(headerless.titles)
        if missing := _missing(header, kind, options):
            raise _missing_error(missing, header, source, kind)
    else:
        header = rows[0][1:] if separator == " " and rows[0][0] == "#" else rows[0]
        rows, lines = rows[1:], lines[1:]
    preamble = [_split(line[:_HEADER_LENGTH], separator) for line in head[:place]]
    columns, ends_line = known_columns(header, kind, options), text.endswith(("\n", "\r"))
    return Table(
        source, kind, options, separator, preamble, header, columns, rows, lines, ends_line
    )


def known_columns(titles: list[str], kind: Kind, options: ListOptions) -> list[Column]:
    stated = options.columns
    if "cell" in map(title_key, titles) and exports.is_opencellid(titles):
        stated = (("cell_id", "cell"), *stated)
    return [column for column in find_columns(titles, stated) if column.role in kind.roles]


def is_header(titles: list[str], kind: Kind, options: ListOptions) -> bool:
    return not _missing(titles, kind, options)


def _missing(titles: list[str], kind: Kind, options: ListOptions) -> list[str]:
    roles = {column.role for column in known_columns(titles, kind, options)}
    return [group[0] for group in kind.required if roles.isdisjoint(group)]


def _unwrapped(text: str) -> str:
    """A spreadsheet that expected another separator puts each line in one field, and quotes it."""
    if not _WRAPPED_HEADER.match(text):
        return text
    return _WRAPPED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def _split(line: str, separator: str) -> list[str]:
    lines = io.StringIO(line.strip("\r\n "), newline="")
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])


def _find_headerless(
    head: list[str], kind: Kind, options: ListOptions
) -> tuple[int, str, exports.Headerless] | None:
    """The first row of an export that has no header, its separator, and its format."""
    for place, line in enumerate(head[:_TITLE_LINES]):
        for separator in _SEPARATORS.strip():
            fields = _split(line[:_HEADER_LENGTH], separator)
            if found := exports.headerless_format(fields):
                return place, separator, found
            if len(kind.required) - len(_missing(fields, kind, options)) >= 2:
                return None
    return None


def _find_header(head: list[str], source: str, kind: Kind, options: ListOptions) -> tuple[int, str]:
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
            missing = _missing(titles, kind, options)
            if len(missing) < len(kind.required):
                heads_numbers = _heads_numbers(head[place + 1 : place + 2], separator)
                claim = (-len(missing), separator != " ", not comment, heads_numbers, -place)
                if claim[:4] == (0, True, True, True):
                    return place, separator
                candidates.append((claim, place, separator, titles, missing))
    if not candidates:
        raise _no_header_error(head, source, kind)
    _, place, separator, titles, missing = max(candidates, key=lambda candidate: candidate[0])
    if missing:
        raise _missing_error(missing, titles, f"{source}, line {place + 1}", kind)
    return place, separator


def _heads_numbers(following: list[str], separator: str) -> bool:
    return any(separator in line and re.search(r"\d", line) for line in following)


def _no_header_error(head: list[str], source: str, kind: Kind) -> OtdoaError:
    if "\0" in "".join(head):
        return OtdoaError(f"{source}: this is not a text file; save the {kind.noun} as CSV")
    if exports.CLF.match(head[0]):
        return OtdoaError(
            f"{source}: this is a CLF list, and CLF 3 has no PCIs; export the cells with their "
            "PCIs, as CSV or as NetMonster's .ntm"
        )
    return OtdoaError(
        f"{source}: no header found, and the first line is {quoted(head[0].strip())}; add a line "
        f"that names the columns, such as {kind.example}, or name yours with --column pci=TITLE"
    )


def _missing_error(missing: list[str], titles: list[str], where: str, kind: Kind) -> OtdoaError:
    found = ", ".join(quoted(title.strip()) for title in titles[:12]) + ", ..." * (len(titles) > 12)
    if "toa_s" in missing:
        remedy = "an observation table needs arrival times (toa_s) or levels (nrsrp_dbm)"
        if is_header(titles, CELL_LIST, NO_OPTIONS):
            remedy += ". If this is a cell list, give it with --cells"
    else:
        remedy = f"the header needs {kind.example}; or name yours with --column {missing[0]}=TITLE"
    return OtdoaError(f"{where}: no {' or '.join(missing)} column among {found}; {remedy}")


def _read_rows(
    stream: io.StringIO, start: int, separator: str, lines_above: int, source: str, mark: str | None
) -> tuple[list[list[str]], list[int]]:
    """The rows from the character `start` on, and the line of each. `mark` encloses a field."""
    stream.seek(start)
    body = (line.strip() + "\n" for line in stream) if separator == " " else stream
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, quotechar=mark)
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
