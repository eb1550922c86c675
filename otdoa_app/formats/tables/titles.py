"""The titles that a cell list's columns go by, and the units in them."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

#: Each column's names, in lower case without accents or punctuation. A name after "|" counts
#: only when the list has none of those before it.
_NAMES = {
    "pci": "pci npci pcid physcellid phycellid physicalcellid physicalcellidentity"
    " physicalcellidentifier physicallayercellid physicallayercellidentity ncellid nidncell"
    " physcellidnb nbpci nbiotpci | ltepci pcilte cellpci pciid",
    "lat": "lat latitude latitud latitudine breite breitengrad breedtegraad antennalat"
    " antennalatitude celllat celllatitude sectorlatitude | sitelat sitelatitude gpslat"
    " gpslatitude wgs84lat wgs84latitude | y",
    "lon": "lon long lng longitude longitud longitudine lange laenge langengrad laengengrad"
    " lengtegraad antennalon antennalongitude celllon celllongitude sectorlongitude | sitelon"
    " sitelong sitelongitude gpslon gpslongitude wgs84lon wgs84long wgs84longitude | x",
    "height_m": "height antennaheight antheight antennenhohe antennenhoehe hauteurantenne"
    " | heightagl agl antennaheightagl heightaboveground mastheight towerheight siteheight hohe"
    " hoehe hauteur altura altezza",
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
_COORDINATE = _DEGREES | dict.fromkeys(
    ("dd", "dec", "decimal", "dms", "wgs", "wgs84", "84", "epsg", "4326"), 1.0
)
_LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_TIMES = {"ns": 1.0, "us": 1e3, "ms": 1e6}
#: The words that may follow a column's name, with the factor to our unit.
UNITS: dict[str, Mapping[str, float]] = {
    "pci": {"0": 1.0, "503": 1.0},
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
_NEEDUNITS = ("offset_ns", "offset_sigma_ns", "drift_ppb", "drift_sigma_ppb")


@lru_cache(maxsize=1024)
def recognise(title: str) -> tuple[str, float, int] | None:
    """Our name for the column, the factor to our unit, and the rank of the title; or None."""
    words = _words(title)
    for length in range(len(words), 0, -1):
        role, rank = _ROLES.get("".join(words[:length]), ("", 0))
        units = UNITS.get(role, {})
        rest = [word for word in words[length:] if word != "in"]
        if _ROLES.get("".join(rest), ("", 0))[0] == role:  # As in "Physical cell ID (PCI)".
            rest = []
        if role and all(word in units for word in rest) and (rest or role not in _NEEDUNITS):
            return role, next((units[word] for word in rest if units[word] != 1), 1.0), rank
    # Names that lost their punctuation, such as HEIGHTM and offsetNs.
    key = "".join(words)
    for role, units in UNITS.items():
        for unit, scale in units.items():
            found, rank = _ROLES.get(key.removesuffix(unit), ("", 0))
            if found == role and unit.isalpha() and key.endswith(unit) and len(key) > len(unit) + 2:
                return role, scale, rank
    return None


def title_key(title: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(_words(title))


def fold(text: str) -> str:
    """In lower case, with either micro sign as "u"."""
    return text.lower().replace("\u00b5", "u").replace("\u03bc", "u")


def _words(title: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", fold(title))
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
