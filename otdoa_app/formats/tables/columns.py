"""The columns of a table, and the values that each may hold."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from otdoa_app.formats.numbers import (
    parse_latitude,
    parse_longitude,
    parse_number,
    parse_whole,
)
from otdoa_app.formats.tables.titles import (
    fold,
    recognise,
    role_named,
    title_key,
    title_words,
    unit_scale,
)
from otdoa_app.formats.tables.vocabulary import UNITS
from otdoa_app.formats.text import csv_plain, quoted
from otdoa_app.formats.times import parse_log_time, parse_time

BIT_STRINGS = ("nprs_bitmap", "nprs_muting_a", "nprs_muting_b")
#: The rank of a column that the user named with `--column`.
STATED_RANK = -1
#: These hold the user's own words, which are kept as they are.
FREE_TEXT = ("name", "capture")

#: TS 36.211 for the PCI, TS 36.331 for the identities, TS 36.355 for NPRS.
_WHOLE_RANGES = {
    "pci": (0, 503),
    "earfcn": (0, 262143),
    "cell_id": (0, 2**28 - 1),
    "range_m": (0, 10**8),
    "sfn": (0, 1023),
    "nprs_id": (0, 4095),
    "nprs_type": (1, 2),
    "nprs_sequence_info": (0, 174),
    "nprs_period_ms": (1, 2560),
    "nprs_start_eighths": (0, 7),
    "nprs_length_ms": (1, 2560),
}
#: Heights span mines and mountains; an offset may be one whole cycle of the SFN.
_REAL_RANGES = {
    "lat": (-90.0, 90.0),
    "lon": (-180.0, 180.0),
    "height_m": (-5e3, 1e4),
    "azimuth_deg": (-360.0, 360.0),
    "grid_m": (-1e8, 1e8),
    "sigma_m": (0.0, 1e7),
    "offset_ns": (-10.24e9, 10.24e9),
    "offset_sigma_ns": (0.0, 1e9),
    "drift_ppb": (-1e6, 1e6),
    "drift_sigma_ppb": (0.0, 1e6),
    **dict.fromkeys(("lat_minutes", "lat_seconds", "lon_minutes", "lon_seconds"), (0.0, 60.0)),
    **dict.fromkeys(("window_start_s", "duration_s", "accuracy_m"), (0.0, 1e9)),
    **dict.fromkeys(("nrsrp_dbm", "nrsrp_dbfs", "sinr_db", "gain_db"), (-300.0, 300.0)),
    "freq_hz": (0.0, 100e9),
    "toa_s": (-1e10, 1e10),
    "sigma_s": (0.0, 0.01),
    "delay_spread_ns": (0.0, 1e7),
}
#: An arrival time up to this size keeps its picoseconds in a float.
_EXACT_TOA_S = 1e3
#: Android reports an unknown number as the largest that its type holds, and its apps as -1 too.
_UNKNOWN = frozenset(("2147483647", "9223372036854775807"))
_UNKNOWN_WHOLE = {
    "pci": ("-1", "65535"),
    "earfcn": ("-1",),
    "cell_id": ("-1", "268435455"),
    "enb": ("-1",),
}
_HEMISPHERES = {"lat": ("N", "S"), "lon": ("E", "W")}
#: What exports write for a missing value.
_BLANKS = frozenset(
    ("", "-", "--", "\u2013", "\u2014", "?", "n/a", "na", "#n/a", "nan", "none", "null", "\\n")
)
#: East Asian keyboards type their own forms of digits and signs.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_VALUE_AND_UNIT = re.compile(r"(.*[\d.])\s*([a-z]+|°)")
_DECIMAL = re.compile(r"[+-]?\d{4,}([.,]\d*)?")
_GROUP_MARKS = re.compile(r"[,.'\s](?=\d{3}\b)")
#: Accountants' number formats and some databases write a negative number as (80) or as 80-.
_NEGATIVE = re.compile(r"([\d.,]+)-|\(([\d.,]+)\)")
_BITS = re.compile(r"(?:0?b|')?([01]+)(?:'b?)?")


@dataclass(frozen=True)
class Column:
    """A column that we know, in one file."""

    #: Our own name for it.
    role: str
    index: int
    title: str
    #: From the file's unit to ours.
    scale: float = 1.0
    #: Lower for a more certain name.
    rank: int = 0

    def parse(self, field: str, decimal_mark: str) -> Any:
        """The value, or None for a blank. Raises ValueError in words fit for a user."""
        text = csv_plain(field.strip()).strip()
        if self.role in FREE_TEXT:
            return text.replace("\0", "") or None
        text = _bare(text)
        if text.lower() in _BLANKS or self._is_unknown(text):
            return None
        # Brackets around a coordinate may be only brackets.
        negative = _NEGATIVE.fullmatch(text) if self.role in _REAL_RANGES else None
        if negative and (negative[1] or self.role not in _HEMISPHERES):
            text = f"-{negative[1] or negative[2]}"
        if self.role in ("lat", "lon"):
            degrees = parse_latitude(text) if self.role == "lat" else parse_longitude(text)
            return degrees if self.scale > 0 else -abs(degrees)
        if self.role in _REAL_RANGES:
            return self._parse_real(text, decimal_mark)
        if self.role in _WHOLE_RANGES:
            return parse_whole(_without_words(text), *_WHOLE_RANGES[self.role], decimal_mark)
        if self.role in BIT_STRINGS:
            return _parse_bits(field)
        if self.role == "time_utc":
            return parse_log_time(text)
        return parse_time(text) if self.role == "offset_time" else text

    def parse_plain(self, fields: list[str], decimal_mark: str) -> list[Any] | None:
        """What `parse` would give for each field, many times faster; None unless all are plain."""
        joined = "\n".join(fields)
        if self.role in FREE_TEXT:
            marked = "\0" in joined or re.search(r"'\s*[=+\-@]|'[\t\r]", joined)
            return None if marked else [field.strip() or None for field in fields]
        if self.role not in _REAL_RANGES or self.scale < 0 or joined.count("\n") >= len(fields):
            return None
        if self.role in _HEMISPHERES:
            joined = _signed_degrees(joined, *_HEMISPHERES[self.role])
        elif ("." if decimal_mark == "," else ",") in joined:
            return None
        if re.search(r"[^\d.,+\-eE \n]", joined):
            return None
        try:
            texts = joined.replace(",", ".").split("\n")
            values = [float(text) * self.scale if text else None for text in texts]
        except ValueError:
            return None
        present = [value for value in values if value is not None]
        low, high = _REAL_RANGES[self.role]
        if self.role == "toa_s":
            low, high = -_EXACT_TOA_S, _EXACT_TOA_S
        elif not _UNKNOWN.isdisjoint(texts):
            return None
        return values if present and low <= min(present) and max(present) <= high else None

    def _is_unknown(self, text: str) -> bool:
        whole = _GROUP_MARKS.sub("", text) if len(text) > 12 else text.removesuffix(".0")
        return whole in _UNKNOWN_WHOLE.get(self.role, ()) or (
            whole in _UNKNOWN and self.role not in ("toa_s", "offset_ns", "epoch")
        )

    def _parse_real(self, text: str, decimal_mark: str) -> float | None:
        if self.role == "azimuth_deg" and text.lower() == "omni":
            return None
        scale = self.scale
        if self.role == "grid_m":
            text = re.sub(r"(?<=\d) ?m ?[ENS]$", "", text)  # As Google Earth shows UTM.
        match = _VALUE_AND_UNIT.fullmatch(fold(text))
        if match and (unit := match[2].replace("°", "deg")) in UNITS.get(self.role, ()):
            text, scale = match[1], UNITS[self.role][unit]
        if self.role == "grid_m":
            # No place on a grid is given in millimetres, so "334,339" has its thousands grouped.
            text = text.replace("." if decimal_mark == "," else ",", "")
        value = parse_number(text, decimal_mark) * scale
        low, high = _REAL_RANGES[self.role]
        if not low <= value <= high:
            raise ValueError(f"{quoted(text)} is outside {low / scale:g} to {high / scale:g}")
        if self.role == "toa_s" and abs(value) > _EXACT_TOA_S and _DECIMAL.fullmatch(text):
            # A float rounds a Unix time to 240 ns, so the whole seconds go first.
            return float(Decimal(text.replace(",", ".")) * Decimal(str(scale)) % 1)
        return value


def find_columns(titles: list[str], stated: tuple[tuple[str, str], ...] = ()) -> list[Column]:
    """The known columns of a header, the more certain first.

    `stated` are the user's pairs of a role and a title. They outrank every title that we know.
    """
    names = {title_key(title) or title.strip(): name for name, title in stated}
    found = []
    for index, title in enumerate(titles):
        name = names.get(title_key(title) or title.strip()) if names else None
        if name is None:
            if len(title) < 80 and (known := recognise(title)):
                found.append(Column(known.role, index, title.strip(), known.scale, known.rank))
        elif named := role_named(name):
            scale = named.scale if named.scale != 1 else unit_scale(named.role, title_words(title))
            found.append(Column(named.role, index, title.strip(), scale, STATED_RANK))
    return sorted(found, key=lambda column: column.rank)


def is_blank(field: str) -> bool:
    return csv_plain(field.strip()).lower() in _BLANKS


def may_have_lost_zeros(role: str, field: str) -> bool:
    """Whether a spreadsheet could have made this by taking a longer bit string as a number."""
    text = field.strip()
    return text.isdecimal() and len(text) < (10 if role == "nprs_bitmap" else 16)


def _signed_degrees(lines: str, positive: str, negative: str) -> str:
    """Lines such as "33.87° S" as signed numbers. Any other line keeps a fault for float()."""
    if not re.search(f"[°{positive}{negative}]", lines) or re.search(r"[eE][+-]?\d", lines):
        return lines
    signs, signed = {positive: "+", negative: "-"}, []
    for line in lines.split("\n"):
        sign = signs.get(line[-1:], "")
        number = (line[:-1] if sign else line).rstrip(" ").removesuffix("°")
        signed.append(sign + number or line)
    return "\n".join(signed)


def _bare(text: str) -> str:
    """Without a remark at its end, and without the marks that keep a number as text."""
    text = text.translate(_FULL_WIDTH).partition(" #")[0].strip(" ;\u200b\u200e\u200f\ufeff\0")
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


def _without_words(text: str) -> str:
    """LPP spells its values ms160, sf10 and type2."""
    return re.sub(r"^(ms|sf|type) ?(?=\d)|(?<=\d) ?ms$", "", text, flags=re.IGNORECASE)


def _parse_bits(field: str) -> str:
    match = _BITS.fullmatch(re.sub(r'[\s_="]', "", field.lower()))
    if match:
        return match[1]
    cause = "is not a string of bits"
    if re.fullmatch(r"[\d.,]+(e\+?\d+)?", field.strip().lower()):
        cause += " (a spreadsheet may have turned it into a number)"
    raise ValueError(f"{quoted(field.strip())} {cause}; write 0b before the bits, as in 0b0110")
