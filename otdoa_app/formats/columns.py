"""The columns of a cell list: the names that they go by, their units and their values."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from otdoa_app.formats.numbers import (
    parse_latitude,
    parse_longitude,
    parse_number,
    parse_time,
    parse_whole,
)
from otdoa_app.formats.text import csv_plain, quoted

REQUIRED = ("pci", "lat", "lon")
BIT_STRINGS = ("nprs_bitmap", "nprs_muting_a", "nprs_muting_b")

#: Each column's names, in lower case without accents or punctuation. A name after "|" counts
#: only when the list has none of those before it.
_NAMES = {
    "pci": "pci npci pcid physcellid phycellid physicalcellid physicalcellidentity"
    " physicalcellidentifier physicallayercellid physicallayercellidentity ncellid nidncell"
    " physcellidnb nbpci nbiotpci | ltepci cellpci pciid",
    "lat": "lat latitude latitud latitudine breite breitengrad breedtegraad antennalat"
    " antennalatitude celllat celllatitude sectorlatitude | sitelat sitelatitude gpslat"
    " gpslatitude | y",
    "lon": "lon long lng longitude longitud longitudine lange laenge langengrad laengengrad"
    " lengtegraad antennalon antennalongitude celllon celllongitude sectorlongitude | sitelon"
    " sitelong sitelongitude gpslon gpslongitude | x",
    "height_m": "height antennaheight antheight antennenhohe antennenhoehe hauteurantenne"
    " | heightagl agl antennaheightagl hohe hoehe hauteur altura altezza",
    "name": "name cellname | sectorname cell | sitename site | label nom nombre nome bezeichnung",
    "azimuth_deg": "azimuth azimut azi az antennaazimuth | dir direction bearing",
    "earfcn": "earfcn dlearfcn earfcndl | ch channel",
    "offset_ns": "offset timeoffset timingoffset txoffset",
    "offset_sigma_ns": "offsetsigma",
    "offset_time": "offsettime",
    "drift_ppb": "drift",
    "drift_sigma_ppb": "driftsigma",
    "nprs_id": "nprsid nprsidentity",
    "nprs_type": "nprstype",
    "nprs_sequence_info": "nprssequenceinfo",
    "nprs_bitmap": "nprsbitmap nprssubframepattern",
    "nprs_period_ms": "nprsperiod",
    "nprs_start_eighths": "nprsstart nprsstartsf",
    "nprs_length_ms": "nprslength nprsnumsf",
    "nprs_muting_a": "nprsmutinga nprsmutinginfoa",
    "nprs_muting_b": "nprsmutingb nprsmutinginfob",
    "system": "system rat radio technology tech",
    "north_south": "ns lathemisphere latitudehemisphere lathem latref latituderef latdir latns",
    "east_west": "ew lonhemisphere longitudehemisphere lonhem lonref longituderef londir lonew",
    "minutes": "latmin latminutes latitudemin latitudeminutes lonmin longmin lonminutes"
    " longitudemin longitudeminutes",
}
_ROLES = {
    name: (role, rank)
    for role, tiers in _NAMES.items()
    for rank, tier in enumerate(tiers.split("|"))
    for name in tier.split()
}

_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "grad"), 1.0)
_COORDINATE = _DEGREES | dict.fromkeys(("dd", "dec", "decimal", "dms", "wgs", "wgs84", "84"), 1.0)
_LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_TIMES = {"ns": 1.0, "us": 1e3, "ms": 1e6}
#: The words that may follow a column's name, with the factor to our unit.
_UNITS: dict[str, Mapping[str, float]] = {
    "lat": _COORDINATE | {"n": 1.0},
    "lon": _COORDINATE | {"e": 1.0},
    "height_m": _LENGTHS | {"ft": 0.3048, "feet": 0.3048, "agl": 1.0},
    "azimuth_deg": _DEGREES,
    "offset_ns": _TIMES,
    "offset_sigma_ns": _TIMES,
    "offset_time": {"utc": 1.0},
    "drift_ppb": {"ppb": 1.0, "ppm": 1e3},
    "drift_sigma_ppb": {"ppb": 1.0, "ppm": 1e3},
    "nprs_period_ms": {"ms": 1.0},
    "nprs_start_eighths": {"eighths": 1.0},
    "nprs_length_ms": {"ms": 1.0},
}
#: Operators' lists also have offsets in dB, so these count only with their unit.
_NEED_UNITS = ("offset_ns", "offset_sigma_ns", "drift_ppb", "drift_sigma_ppb")

#: TS 36.211 for the PCI; TS 36.355 for the rest. NprsSchedule checks the times further.
_WHOLE_RANGES = {
    "pci": (0, 503),
    "earfcn": (0, 262143),
    "nprs_id": (0, 4095),
    "nprs_type": (1, 2),
    "nprs_sequence_info": (0, 174),
    "nprs_period_ms": (1, 2560),
    "nprs_start_eighths": (0, 7),
    "nprs_length_ms": (1, 2560),
}
#: Heights span mines and mountains; an offset may be one whole cycle of the SFN.
_REAL_RANGES = {
    "height_m": (-5e3, 1e4),
    "azimuth_deg": (-360.0, 360.0),
    "offset_ns": (-10.24e9, 10.24e9),
    "offset_sigma_ns": (0.0, 1e9),
    "drift_ppb": (-1e6, 1e6),
    "drift_sigma_ppb": (0.0, 1e6),
}
#: What exports write for a missing value.
BLANKS = frozenset(
    ("", "-", "--", "\u2013", "?", "n/a", "na", "#n/a", "nan", "none", "null", "\\n")
)
_VALUE_AND_UNIT = re.compile(r"(.*[\d.])\s*([a-z]+|°)")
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
        if self.role == "name":
            return text or None
        text = _bare(text)
        if text.lower() in BLANKS:
            return None
        if self.role in ("lat", "lon"):
            return parse_latitude(text) if self.role == "lat" else parse_longitude(text)
        if self.role in _REAL_RANGES:
            return self._parse_real(text, decimal_mark)
        if self.role in _WHOLE_RANGES:
            return parse_whole(_without_words(text), *_WHOLE_RANGES[self.role])
        if self.role in BIT_STRINGS:
            return _parse_bits(field)
        return parse_time(text) if self.role == "offset_time" else text

    def _parse_real(self, text: str, decimal_mark: str) -> float | None:
        if self.role == "azimuth_deg" and text.lower() == "omni":
            return None
        scale = self.scale
        match = _VALUE_AND_UNIT.fullmatch(_fold(text))
        if match and (unit := match[2].replace("°", "deg")) in _UNITS[self.role]:
            text, scale = match[1], _UNITS[self.role][unit]
        value = parse_number(text, decimal_mark) * scale
        low, high = _REAL_RANGES[self.role]
        if not low <= value <= high:
            raise ValueError(f"{quoted(text)} is outside {low / scale:g} to {high / scale:g}")
        return value


def find_columns(titles: list[str]) -> list[Column]:
    """The known columns of a header, the more certain names first."""
    found = [
        Column(match[0], index, title.strip(), match[1], match[2])
        for index, title in enumerate(titles)
        if len(title) < 80 and (match := _recognise(title))
    ]
    return sorted(found, key=lambda column: column.rank)


def title_key(title: str) -> str:
    return "".join(_words(title))


def may_have_lost_zeros(role: str, field: str) -> bool:
    """Whether a spreadsheet could have made this by taking a longer bit string as a number."""
    text = field.strip()
    return text.isdecimal() and len(text) < (10 if role == "nprs_bitmap" else 16)


@lru_cache(maxsize=1024)
def _recognise(title: str) -> tuple[str, float, int] | None:
    words = _words(title)
    for length in range(len(words), 0, -1):
        role, rank = _ROLES.get("".join(words[:length]), ("", 0))
        units = _UNITS.get(role, {})
        rest = words[length:]
        if role and all(word in units for word in rest) and (rest or role not in _NEED_UNITS):
            return role, next((units[word] for word in rest if units[word] != 1), 1.0), rank
    # Names that lost their punctuation, such as HEIGHTM and offsetNs.
    key = "".join(words)
    for role, units in _UNITS.items():
        for unit, scale in units.items():
            found, rank = _ROLES.get(key.removesuffix(unit), ("", 0))
            if found == role and key.endswith(unit) and len(key) > len(unit) + 2:
                return role, scale, rank
    return None


def _fold(text: str) -> str:
    return text.lower().replace("\u00b5", "u").replace("\u03bc", "u")


def _words(title: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", _fold(title))
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _bare(text: str) -> str:
    """Without a remark at its end, and without the marks that keep a number as text."""
    text = text.partition(" #")[0].strip(" \u200b\u200e\u200f\ufeff")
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
