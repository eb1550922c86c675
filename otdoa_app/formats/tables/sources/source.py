"""A table's file as the text of a CSV file, whatever it was saved as."""

import io
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import PurePosixPath

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.files import GZIP_MAGIC, ZIP_MAGIC, gunzip, read_whole, too_large_unpacked
from otdoa_app.formats.tables.kinds import Kind
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.formats.tables.sources.code_pages import decode_table
from otdoa_app.formats.tables.sources.maps import geojson_text, kml_text
from otdoa_app.formats.tables.sources.workbook import WORKBOOK_PART, workbook_text
from otdoa_app.formats.text import decode
from otdoa_app.formats.xml_tree import is_xml

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or a password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"SQLite format 3": "a database or a GeoPackage",
    b"\x00\x00\x27\x0a": "a shapefile",
    ZIP_MAGIC: "an archive within an archive",
    GZIP_MAGIC: "an archive within an archive",
}
_PACKED_TABLES = (".kml", ".csv", ".tsv", ".txt", ".ntm", ".geojson")
#: What may stand before JSON: a comment, or the fence of a text that it was copied from.
_JSON = re.compile(r'(\s*(//|```).*\n)*\s*(?=\{\s*"|\[\s*\{)')
_MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Source:
    text: str
    #: The code page that the text was taken to be in; None for Unicode.
    code_page: str | None = None
    warnings: tuple[str, ...] = ()


def read_source(path: str, kind: Kind, options: ListOptions) -> Source:
    """Text, a workbook, KML or GeoJSON, also inside gzip or zip. The content tells which."""
    data = read_whole(path)
    try:
        if data.startswith(GZIP_MAGIC):
            data = gunzip(data)
        elif data.startswith(ZIP_MAGIC):
            members = _unzip(data)
            if WORKBOOK_PART in members:
                text, notes = workbook_text(data, members, path, kind, options)
                return Source(text, warnings=tuple(f"{path}: {note}" for note in notes))
            data = _only_table(members)
        for magic, what in _NOT_READ.items():
            if data.startswith(magic):
                raise ValueError(f"this is {what}; save the {kind.noun} as CSV or .xlsx")
        if is_xml(data):
            return Source(kml_text(data, options))
        if start := _JSON.match(decode(data[:1024])[0]):
            return Source(geojson_text(decode(data)[0][start.end() :].rstrip("` \r\n"), options))
    except ValueError as error:
        raise OtdoaError(f"{path}: {error}") from None
    return Source(*decode_table(data, options))


def _unzip(data: bytes) -> dict[str, bytes]:
    """No member is unpacked beyond the size that the index states, and each is checked by CRC."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            unpacked = sum(one.file_size for one in members)
            if unpacked <= limits.MAX_TEXT_BYTES and len(members) <= _MAX_MEMBERS:
                if len({one.filename.lower() for one in members}) < len(members) or any(
                    one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                    for one in members
                ):
                    raise zipfile.BadZipFile
                return {one.filename: archive.open(one).read(one.file_size + 1) for one in members}
    except (zipfile.BadZipFile, RuntimeError, ValueError, EOFError, OverflowError, zlib.error):
        raise ValueError(
            "the workbook or zip archive is cut off, damaged or encrypted; save it again"
        ) from None
    raise too_large_unpacked()


def _only_table(members: dict[str, bytes]) -> bytes:
    """A KMZ file is a zip archive of one KML file and its icons."""
    names = [
        name
        for name in members
        if name.lower().endswith(_PACKED_TABLES) and not PurePosixPath(name).name.startswith(".")
    ]
    if len(names) == 1 or "doc.kml" in names:
        return members["doc.kml" if "doc.kml" in names else names[0]]
    if names:
        raise ValueError(f"this zip archive holds {len(names)} tables; unpack it and name one")
    raise ValueError(
        "this is an .ods or .xlsb workbook, or a zip archive without a table; "
        "save the table as CSV or .xlsx"
    )
