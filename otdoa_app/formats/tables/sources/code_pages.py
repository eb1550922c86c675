"""Decoding a table that is not in Unicode. The code page is the one in which its titles read."""

import codecs
import re

from otdoa_app.formats.tables.columns import find_columns
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.formats.text import decode

#: What spreadsheets on Windows, DOS and old Macs save in each region. An earlier one wins a tie.
_CODE_PAGES = {
    "cp1252": "Windows-1252",
    "cp1250": "Windows-1250",
    "cp1251": "Windows-1251",
    "gb18030": "GBK",
    "cp932": "Shift JIS",
    "cp949": "EUC-KR",
    "cp950": "Big5",
    "cp1254": "Windows-1254",
    "cp1253": "Windows-1253",
    "cp1256": "Windows-1256",
    "cp874": "Windows-874",
    "cp1258": "Windows-1258",
    "euc_jp": "EUC-JP",
    "iso8859_2": "ISO 8859-2",
    "koi8_r": "KOI8-R",
    "cp866": "code page 866",
    "cp850": "code page 850",
    "mac_roman": "Mac Roman",
}
_WESTERN = "cp1252"
_HEAD_BYTES, _HEAD_LINES = 2**16, 12
#: Western words have an accent here and there, and other alphabets' words are all high bytes.
_OTHER_ALPHABET = re.compile(rb"[\x80-\xff]{4}")
_FIELD_SEPARATORS = re.compile(r"[,;\t|]")


def decode_table(data: bytes, options: ListOptions) -> tuple[str, str | None]:
    """The text, and the name of the code page that it was taken to be in; None for Unicode."""
    text, guessed = decode(data)
    if not guessed:
        return text, None
    # A file that was edited both as UTF-8 and in a code page reads best as `decode` has it.
    lines = [line for line in data[:_HEAD_BYTES].splitlines() if not line.isascii()][:_HEAD_LINES]
    head = b"\n".join(lines)
    known = {page: _known_titles(head.decode(page, "replace"), options) for page in _CODE_PAGES}
    known[_WESTERN] = _known_titles(decode(head)[0], options)
    best = max(known, key=known.__getitem__)
    if not known[best] and _OTHER_ALPHABET.search(head):
        best = _likeliest(data)
    return text if best == _WESTERN else data.decode(best, "replace"), _CODE_PAGES[best]


def _known_titles(head: str, options: ListOptions) -> int:
    """Only titles that are not ASCII can tell code pages apart, and only as words."""
    fields = [one for one in _FIELD_SEPARATORS.split(head.replace("\n", ",")) if not one.isascii()]
    words = [one for one in fields if all(c.isascii() or c.isalpha() or c == "°" for c in one)]
    return len(find_columns(words, options.columns))


def _likeliest(data: bytes) -> str:
    """With titles in English, only the names' letters can tell, and only the names depend on it."""
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", data[:_HEAD_BYTES]))
    match = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    pages = {codecs.lookup(page).name: page for page in _CODE_PAGES}
    return pages.get(codecs.lookup(match.encoding).name, _WESTERN) if match else _WESTERN
