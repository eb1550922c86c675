"""An Excel workbook's table as the text of a CSV file, with one line for each row of its sheet."""

import io
import re
from datetime import date, time
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.tables.kinds import Kind
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.formats.tables.rows import is_other_system
from otdoa_app.formats.tables.table import split_table
from otdoa_app.formats.text import join_rows, quoted
from otdoa_app.formats.xml_tree import scan_xml

#: Every .xlsx and .xlsm file has this member.
WORKBOOK_PART = "xl/workbook.xml"
_REFERENCE = re.compile(r"\$?([A-Z]+)\$?(\d+)")


def workbook_text(
    data: bytes, members: dict[str, bytes], source: str, kind: Kind, options: ListOptions
) -> tuple[str, list[str]]:
    """The visible sheets that hold such a table, and notes on those that were passed over.

    Raises ValueError in words fit for a user.
    """
    for name, content in members.items():
        if name.lower().endswith((".xml", ".rels")) or content.lstrip().startswith(b"<?xml"):
            scan_xml(content, _Extent())
    sheets = _sheets(data)
    # Operators keep a sheet for each system, and NR's has PCIs too.
    sheets = {name: text for name, text in sheets.items() if not is_other_system(name)} or sheets
    headers = {}
    for name, text in sheets.items():
        try:
            headers[name] = split_table(text, source, kind, options).header
        except OtdoaError:
            continue
    if not headers:
        # The caller words what the fullest sheet lacks.
        return max(sheets.values(), key=len, default=""), []
    first = next(iter(headers))
    alike = [name for name, header in headers.items() if header == headers[first]]
    notes = [
        f"the sheet {quoted(name)} is not used, since its columns differ from {quoted(first)}'s"
        for name in headers
        if name not in alike
    ]
    return "".join(sheets[name] for name in alike), notes


class _Extent:
    """Follows a sheet's cells, since the reader allocates the whole rectangle that holds them."""

    def __init__(self) -> None:
        self._row = self._column = self._rows = self._columns = 0

    def __call__(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "row":
            stated = attributes.get("r", "")
            self._row, self._column = int(stated[:12]) if stated.isdecimal() else self._row + 1, 0
        elif tag == "c":
            self._column += 1
            if match := _REFERENCE.fullmatch(attributes.get("r", "").upper()[:20]):
                letters = enumerate(reversed(match[1]))
                self._row = int(match[2])
                self._column = sum((ord(letter) - 64) * 26**place for place, letter in letters)
        elif tag in ("v", "is"):
            self._rows, self._columns = max(self._rows, self._row), max(self._columns, self._column)
        strings = attributes.get("uniqueCount", "") if tag == "sst" else ""
        if self._rows * self._columns > limits.MAX_FIELDS or len(strings) > 8:
            raise ValueError(
                f"a sheet spans more than the limit of {limits.MAX_FIELDS:,} cells; "
                "delete what lies far outside its table"
            )


def _sheets(data: bytes) -> dict[str, str]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            workbook.get_sheet_by_name(one.name)
            for one in workbook.sheets_metadata
            if one.typ == SheetTypeEnum.WorkSheet and one.visible == SheetVisibleEnum.Visible
        ]
        read = {
            one.name: (one.to_python(skip_empty_area=False), one.merged_cell_ranges or [])
            for one in sheets
            if one.height
        }
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # A panic in the library's Rust code is no Exception.
        raise ValueError("the workbook is damaged; open it and save it again") from None
    return {name: _sheet_text(rows, merged) for name, (rows, merged) in read.items()}


def _sheet_text(
    rows: list[list[Any]], merged: list[tuple[tuple[int, int], tuple[int, int]]]
) -> str:
    # A site's place is often merged down over the rows of its sectors.
    for (top, column), (bottom, right) in merged:
        if column == right and top < len(rows) and column < len(rows[top]):
            value = rows[top][column]
            for row in rows[top + 1 : bottom + 1]:
                if row[column] != "":
                    break
                row[column] = value
    return join_rows([_field(value) for value in row] for row in rows)


def _field(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date | time):
        return value.isoformat()
    return " ".join(str(value).split())
