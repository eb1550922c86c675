"""Files that are given as recordings and are none, told by their first bytes."""

import re

from otdoa_app.formats.text import decode

HEAD_BYTES = 4096
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
#: A sample on a line: I and Q, perhaps after its time, or one complex number.
_IQ_LINE = re.compile(
    rf"\(?{_NUMBER}(?:(?:\s*[,;\s]\s*{_NUMBER}){{1,2}}|\s*[-+]\s*{_NUMBER}[ij])\)?,?", re.IGNORECASE
)
_IQ_TITLES = re.compile(r"(\w+\W+)?(i\W+q|re(al)?\W+im(ag(inary)?)?)\W*", re.IGNORECASE)


def is_iq_text(head: bytes) -> bool:
    """Whether a file is samples written as text, with no titles or with those of I and Q."""
    lines = _lines(head)
    if lines and _IQ_TITLES.fullmatch(lines[0]):
        lines = lines[1:]
    return len(lines) >= 2 and all(map(_IQ_LINE.fullmatch, lines))


def is_table_text(head: bytes) -> bool:
    """Whether a file is lines of separated fields. Quiet 8-bit samples have no such lines."""
    lines = _lines(head)
    return (
        sum(len(re.findall(r"[,;\t|]", line)) >= 2 for line in lines) >= 2
        and not re.search(r"[\0-\x08\x0e-\x19]", "".join(lines))
        and not lines[0].startswith(("{", "<", "$"))
    )


def _lines(head: bytes) -> list[str]:
    """The whole lines that are not empty."""
    lines = decode(head)[0].splitlines()
    whole = lines[:-1] if len(head) == HEAD_BYTES else lines
    return [line.strip() for line in whole if line.strip()]
