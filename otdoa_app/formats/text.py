"""Users' text: decoding it, quoting it in a message, and keeping it from becoming a formula."""

import codecs
import csv
import io
import re
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"\s*[+-](\d++[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*")
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_QUOTED_LENGTH = 48


def csv_safe(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it. Doing it twice adds nothing."""
    runs = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return "'" + text if runs and not _SIGNED_NUMBER.fullmatch(text) else text


def csv_plain(text: str) -> str:
    """Undo `csv_safe`."""
    return text[1:] if text.startswith("'") and csv_safe(text[1:]) == text else text


def join_rows(rows: Iterable[Iterable[str]], separator: str = ",") -> str:
    """The text of a CSV file, in which no field is one that a spreadsheet would run."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows(
        [csv_safe(one.replace("\r\n", "\n").replace("\r", "\n")) for one in row] for row in rows
    )
    return text.getvalue()


def quoted(text: str) -> str:
    """The text for a message: on one line, short, and with no control character."""
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess (Windows-1252) for want of Unicode."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None:
        # UTF-16 without a mark shows in the zero high bytes of its digits and separators.
        head = data[:4096]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) // 4 > 4 * min(even, odd):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is not None:
        return data.decode(encoding, errors="replace"), False
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        # Only the bytes that are not UTF-8, since a list may have been edited in both.
        return data.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY_BYTES), True
