"""Other programs' exports that have no header, or titles with a meaning of their own."""

import re
from dataclasses import dataclass

from otdoa_app.formats.tables.titles import title_key


@dataclass(frozen=True)
class Headerless:
    """A format that is known by the shape of its rows."""

    #: Matches the start of a row, once its fields are joined by semicolons.
    row: re.Pattern[str]
    #: The header that it would have.
    titles: tuple[str, ...]


_DEGREES = r"-?\d{1,3}([.,]\d+)?([eE][+-]?\d+)?"
#: Java writes a small number as 5.0E-4.
_NUMERIC = r"[^;A-Za-z]*([eE][+-]?\d+)?"
NETMONSTER = Headerless(
    re.compile(r"([2-5]G|CD2|CDMA);\d*;\d*;([^;]*;){6}"),
    ("system", "mcc", "mnc", "ci", "tac", "enb", "pci", "lat", "lon", "name", "earfcn"),
)
OPENCELLID = Headerless(
    re.compile(rf"(GSM|UMTS|LTE|NR|NBIOT|CDMA);(\d+;){{4}}-?\d*;{_DEGREES};{_DEGREES};"),
    (
        *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
        *("changeable", "created", "updated", "averageSignal"),
    ),
)
CELLMAPPER = Headerless(
    re.compile(rf"{_DEGREES};{_DEGREES};({_NUMERIC};){{6}}(GSM|UMTS|LTE|NR|NB-?I[Oo]T|CDMA);"),
    (
        *("lat", "lon", "altitude", "mcc", "mnc", "tac", "eci", "rsrp", "system", "subtype"),
        *("earfcn", "pci"),
    ),
)
#: The cell list format (CLF) of Symbian and Android monitors. It has no field for a PCI.
CLF = re.compile(r"//\s*cell list exchange format|\d{5,6};(0x)?[\dA-F]+;(0x)?[\dA-F]+;\w+;-?\d+\.")


def headerless_format(fields: list[str]) -> Headerless | None:
    """The format that a row belongs to."""
    row = ";".join(field.strip().replace(";", " ") for field in fields)
    return next((one for one in (NETMONSTER, OPENCELLID, CELLMAPPER) if one.row.match(row)), None)


def is_opencellid(titles: list[str]) -> bool:
    """Its `cell` is the cell identity, and not a name. Mozilla's exports had the same titles."""
    return {"mcc", "net", "area", "cell"}.issubset(map(title_key, titles))


def is_gnettrack_log(titles: list[str]) -> bool:
    return {"timestamp", "networktech", "level"}.issubset(map(title_key, titles))
