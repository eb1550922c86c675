"""Files that are given as recordings and are none, told by their first bytes."""

import re

from otdoa_app.formats.recordings.names import SIGMF_COLLECTION, TABLE_SUFFIXES
from otdoa_app.formats.text import decode

HEAD_BYTES = 4096
#: Ten of the 256 byte values are digits, and the rows of a table have far more.
_MIN_DIGIT_SHARE = 0.15
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
#: A sample on a line: I and Q, perhaps after its time, or one complex number.
_IQ_LINE = re.compile(
    rf"\(?{_NUMBER}(?:(?:\s*[,;\s]\s*{_NUMBER}){{1,2}}|\s*[-+]\s*{_NUMBER}[ij])\)?,?", re.IGNORECASE
)
#: Those of I and Q, or any two, which are too few for a table.
_IQ_TITLES = re.compile(
    r"(\w+\W+)?(i\W+q|re(al)?\W+im(ag(inary)?)?)\W*|\W*\w+\W+\w+\W*", re.IGNORECASE
)


def what_it_is(path: str, head: bytes) -> str | None:
    """For a file that is plainly no recording, what it is and what to do; else None."""
    name = path.lower()
    if name.endswith(SIGMF_COLLECTION):
        return "this is a SigMF collection, which only lists recordings; name one of those"
    if is_iq_text(head):
        return (
            "these are IQ samples as text, which is not read; load them with numpy.loadtxt, "
            "and save I + jQ with numpy.save"
        )
    if name.endswith(TABLE_SUFFIXES) or is_table_text(head):
        return (
            "this is a table, not a recording; a cell list goes with --cells, and an observation "
            "table or a drive log goes to `otdoa locate`, `survey` or `calibrate`"
        )
    if name.endswith((".gpx", ".nmea")):
        return "this is a GNSS track, not a recording; it goes with --gnss"
    if name.endswith((".kml", ".kmz", ".geojson")):
        return "this is a map, not a recording; a cell list goes with --cells"
    return None


def is_iq_text(head: bytes) -> bool:
    """Whether a file is samples written as text, with no titles or with those of I and Q."""
    lines = [line for line in _lines(head) if not line.startswith(("#", "%"))]
    if lines and _IQ_TITLES.fullmatch(lines[0]):
        lines = lines[1:]
    return len(lines) >= 2 and all(map(_IQ_LINE.fullmatch, lines))


def is_table_text(head: bytes) -> bool:
    """Whether a file is lines of separated fields. 8-bit samples may be, but with few digits."""
    lines = _lines(head)
    text = "".join(lines)
    return (
        len(re.findall("[0-9]", text)) > _MIN_DIGIT_SHARE * len(text)
        and sum(len(re.findall(r"[,;\t|]", line)) >= 2 for line in lines) >= 2
        and not re.search(r"[\0-\x08\x0b\x0c\x0e-\x19\x1c-\x1f]", text)
        and not lines[0].startswith(("{", "<", "$"))
    )


def _lines(head: bytes) -> list[str]:
    """The whole lines that are not empty."""
    lines = re.split(r"[\r\n]+", decode(head)[0])
    whole = lines[:-1] if len(head) == HEAD_BYTES else lines
    return [line.strip() for line in whole if line.strip()]
