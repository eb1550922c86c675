"""Other programs' exports that have no header, or titles with a meaning of their own."""

import re
from dataclasses import dataclass

from otdoa_app.formats.tables.titles import title_key


@dataclass(frozen=True)
class Headerless:
    """A format that is known by the shape of its rows."""

    #: Matches the start of an LTE row, or of any row.
    row: re.Pattern[str]
    separator: str
    #: The header that it would have.
    titles: tuple[str, ...]


_DEGREES = r"-?\d{1,3}(\.\d+)?"
NETMONSTER = Headerless(
    re.compile(r"([2-5]G|CD2|CDMA);\d*;\d*;([^;]*;){6}"),
    ";",
    ("system", "mcc", "mnc", "ci", "tac", "enb", "pci", "lat", "lon", "name", "earfcn"),
)
OPENCELLID = Headerless(
    re.compile(rf"(GSM|UMTS|LTE|NR|NBIOT|CDMA),(\d+,){{4}}-?\d*,{_DEGREES},{_DEGREES},"),
    ",",
    (
        *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
        *("changeable", "created", "updated", "averageSignal"),
    ),
)
CELLMAPPER = Headerless(
    re.compile(rf"{_DEGREES},{_DEGREES},-?[\d.]*,(-?\d*,){{5}}(GSM|UMTS|LTE|NR|CDMA),"),
    ",",
    (
        *("lat", "lon", "altitude", "mcc", "mnc", "tac", "eci", "rsrp", "system", "subtype"),
        *("earfcn", "pci"),
    ),
)
#: The cell list format (CLF) of Symbian and Android monitors. It has no field for a PCI.
CLF = re.compile(r"//\s*cell list exchange format|\d{5,6};(0x)?[\dA-F]+;(0x)?[\dA-F]+;\w+;-?\d+\.")


def headerless_format(head: list[str]) -> Headerless | None:
    """The format that the first row of a file belongs to. A comment may come before it."""
    rows = (line.strip() for line in head)
    first = next((row for row in rows if row and not row.startswith(("#", "//"))), "")
    return next((one for one in (NETMONSTER, OPENCELLID, CELLMAPPER) if one.row.match(first)), None)


def is_opencellid(titles: list[str]) -> bool:
    """Its `cell` is the cell identity, and not a name. Mozilla's exports had the same titles."""
    return {"mcc", "net", "area", "cell"}.issubset(map(title_key, titles))


def is_gnettrack_log(titles: list[str]) -> bool:
    return {"timestamp", "networktech", "level"}.issubset(map(title_key, titles))
