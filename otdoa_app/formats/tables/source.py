"""A table's file as text, within the limits on size."""

import os

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.files import reading
from otdoa_app.formats.tables.kinds import Kind
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.formats.text import decode

_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook (.xlsx or .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}


def read_text(source: str, kind: Kind, options: ListOptions) -> tuple[str, str | None]:
    """The text, and the code page that it was taken to be in if it is not Unicode."""
    with reading(source) as file:
        too_large = os.fstat(file.fileno()).st_size > limits.MAX_TEXT_BYTES
        data = b"" if too_large else file.read(limits.MAX_TEXT_BYTES + 1)
    if too_large or len(data) > limits.MAX_TEXT_BYTES:
        raise OtdoaError(
            f"{source}: it is over the limit of 256 MB; keep only the region where you measure"
        )
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise OtdoaError(
                f"{source}: this is {what}, not text; open it and save the list as CSV"
            )
    text, guessed = decode(data)
    return text, "Windows-1252" if guessed else None
