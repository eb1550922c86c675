"""Coordinate reference systems (CRS) by the names that lists give them, and the way to WGS 84.

pyproj does the geodesy. It is slow to load, so a list in WGS 84 degrees never imports it. Each
function raises ValueError in words fit for a user.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.text import quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from pyproj import CRS

WGS84 = "EPSG:4326"
#: Everyday names, where they differ from those in the EPSG register.
_NICKNAMES = {
    **dict.fromkeys(("wgs84", "wgs1984", "wgs", "gps", "crs84", "utm", "utmwgs84"), 4326),
    **dict.fromkeys(("wgs84utm", "gcswgs1984", "urnogcdefcrsogc13crs84", "ogccrs84"), 4326),
    **dict.fromkeys(("bng", "britishnationalgrid"), 27700),
    **dict.fromkeys(("ed1950", "european1950", "europeandatum1950"), 4230),
    **dict.fromkeys(("tokyodatum", "日本測地系"), 4301),
    **dict.fromkeys(("lambert93", "l93"), 2154),
    **dict.fromkeys(("rd", "rdnew"), 28992),
    **{"osgb": 4277, "osgb1936": 4277, "potsdam": 4314, "rgf93": 4171},
    **{"lv95": 2056, "lv03": 21781, "cgcs2000": 4490, "sirgas": 4674, "mga94": 4283},
    **{"mga2020": 7844, "sk42": 4284, "nztm": 2193, "puwg1992": 2180, "lambert72": 31370},
}
_CODE = re.compile(r"(?:.*epsg\D*(?:0/|[\d.]+:)?)?(\d{4,5})(?:\.0)?", re.IGNORECASE)
_UTM_NAME = re.compile(r"(?:wgs84)?utm(?:zone)?(\d\d?)([ns])(?:orth|outh)?(?:wgs84)?")
_ZONE = re.compile(r"(?:utm|zone|\s)*(-?\d\d?)(?:\.0)?\s*(north|south|[c-hj-np-x])?", re.IGNORECASE)
#: The northings of MGRS's latitude band S, from 32 to 40 degrees north. Read as southern ones they
#: lie from 50 to 58 degrees south, where only the zones of Patagonia and the Falklands have towns.
_BAND_S_NORTHINGS_M = (3.54e6, 4.44e6)
_FAR_SOUTH_ZONES = range(18, 22)
#: CGCS2000 is within centimetres of WGS 84, but the register has no transformation between them.
_CGCS2000 = 4490
#: How far outside its official area a CRS is still used. Norway keeps one UTM zone for all of its
#: 26 degrees of longitude.
_MARGIN_LAT_DEG, _MARGIN_LON_DEG = 3.0, 15.0


@lru_cache(maxsize=256)
def crs_code(name: str) -> str:
    """As in "EPSG:27700", from a code, a nickname or the exact name in the EPSG register."""
    key = title_key(name)
    if key in _NICKNAMES:
        return f"EPSG:{_NICKNAMES[key]}"
    if match := _CODE.fullmatch(name.strip()):
        return f"EPSG:{match[1]}"
    if (match := _UTM_NAME.fullmatch(key)) and 1 <= int(match[1]) <= 60:
        return f"EPSG:{(32600 if match[2] == 'n' else 32700) + int(match[1])}"
    if key not in _registered():
        raise ValueError(
            f"{quoted(name)} is not a known coordinate system; give its code, as in --crs "
            "EPSG:27700. If its column states something else, add --column ignore=TITLE"
        )
    return _registered()[key]


@lru_cache(maxsize=1)
def _registered() -> dict[str, str]:
    """pyproj's own look-up by name takes near matches, which could be another datum."""
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    found = query_crs_info("EPSG", [PJType.GEOGRAPHIC_2D_CRS, PJType.PROJECTED_CRS])
    return {re.sub(r"[\W_]", "", one.name.lower()): f"EPSG:{one.code}" for one in found}


@lru_cache(maxsize=256)
def load_crs(code: str, zone: int = 0) -> CRS:
    """The CRS; or with a `zone`, negative in the south, that UTM zone on its datum."""
    from pyproj import CRS
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(code).to_2d()
    except CRSError:
        raise ValueError(f"{code} is not in the EPSG register; check the number") from None
    if not (crs.is_geographic or crs.is_projected):
        raise ValueError(f"{code} ({crs.name}) has no map coordinates; check the number")
    if not zone:
        return crs
    conversion = UTMConversion(str(abs(zone)), "N" if zone > 0 else "S")
    return ProjectedCRS(conversion, f"UTM zone {abs(zone)}", geodetic_crs=crs.geodetic_crs)


def is_grid(code: str) -> bool:
    """Whether coordinates in this CRS are eastings and northings, and not angles."""
    return code != WGS84 and bool(load_crs(code).is_projected)


def zone_number(text: str) -> int | None:
    match = _ZONE.fullmatch(text.strip())
    return abs(int(match[1])) if match and 1 <= abs(int(match[1])) <= 60 else None


def parse_zone(text: str, hemisphere: str | None, northing_m: float) -> int:
    """A UTM zone, negative in the south, from "56S", "56 south" or MGRS's "56H".

    `hemisphere` is the N or S of another column. "S" may mean south, or MGRS's band S, which is in
    the north. The northing tells them apart, except in the Americas.
    """
    match, number = _ZONE.fullmatch(text.strip()), zone_number(text)
    if match is None or number is None:
        raise ValueError(f"{quoted(text)} is not a UTM zone; write it like 33N or 56S")
    letter = (match[2] or "").upper()
    if match[1].startswith("-") or letter == "SOUTH" or (hemisphere == "S" and letter in "S"):
        return -number
    if letter == "NORTH" or (hemisphere == "N" and letter in "S"):
        return number
    if not letter:
        raise ValueError(f"the UTM zone {number} has no hemisphere; write {number}N or {number}S")
    if letter == "S" and _BAND_S_NORTHINGS_M[0] < northing_m < _BAND_S_NORTHINGS_M[1]:
        if number in _FAR_SOUTH_ZONES:
            raise ValueError(
                f"the zone {quoted(text)} may be in the south or in the northern band S; "
                f"write {number} north or {number} south"
            )
        return number
    return -number if letter == "S" or letter < "N" else number


def to_wgs84(crs: CRS, east: Floats, north: Floats) -> tuple[Floats, Floats, float]:
    """Latitudes and longitudes, each [row], and the transformation's accuracy in metres.

    A point that lies far outside the area of the CRS gives NaN.
    """
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    datum = crs.geodetic_crs or crs
    try:
        # A "ballpark" transformation ignores the datum's shift, which may be hundreds of metres.
        transformer = Transformer.from_crs(
            crs, WGS84, always_xy=True, allow_ballpark=datum.to_epsg() == _CGCS2000
        )
        lon_deg, lat_deg = map(np.array, transformer.transform(east.tolist(), north.tolist()))
    except ProjError:
        raise ValueError(
            f"no transformation from {crs.name} to WGS 84 is known; convert the list yourself"
        ) from None
    inside = _in_area(crs if crs.area_of_use else datum, lat_deg, lon_deg)
    accuracy_m = transformer.accuracy
    if accuracy_m < 0 and inside.any():
        # There are several transformations, and the one that serves depends on the place.
        transformer.transform(float(east[inside][0]), float(north[inside][0]))
        try:
            accuracy_m = transformer.get_last_used_operation().accuracy
        except ProjError:
            accuracy_m = 0.0
    return np.where(inside, lat_deg, np.nan), np.where(inside, lon_deg, np.nan), max(accuracy_m, 0)


def _in_area(crs: CRS, lat_deg: Floats, lon_deg: Floats) -> NDArray[np.bool_]:
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
    span_deg = (east - west if east > west else east - west + 360) + 2 * _MARGIN_LON_DEG
    with np.errstate(invalid="ignore"):
        along = (lon_deg - west + _MARGIN_LON_DEG) % 360 <= span_deg
    return along & (south - _MARGIN_LAT_DEG <= lat_deg) & (lat_deg <= north + _MARGIN_LAT_DEG)
