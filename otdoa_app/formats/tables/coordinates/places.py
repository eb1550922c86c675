"""Each row's place in WGS 84 degrees, from angles in any form or from a map grid."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables.columns import Column, is_blank
from otdoa_app.formats.tables.coordinates import crs, rounding
from otdoa_app.formats.tables.coordinates.qualifiers import crs_names, hemispheres
from otdoa_app.formats.tables.titles import title_key, title_words
from otdoa_app.formats.tables.values import Values
from otdoa_app.formats.tables.vocabulary import EASTINGS, NORTHINGS
from otdoa_app.formats.text import quoted

_AXES = ("lat", "lon")
_GRID_TITLES = tuple(f"{NORTHINGS} {EASTINGS}".split())
_X_OR_Y = re.compile(r"(coord(enada)?|point)?[xy](coord(inate)?|koordinate)?m?")
#: At most three digits before the decimals, which are not groups of three.
_DEGREES = re.compile(r"\D*\d{1,3}(?:[.,]\d+\D*$|\s*[°:NS]|\s\d\d?\s)")
_POINT = re.compile(r"\s*point\s*z?\s*\(\s*(\S+)\s+([^\s)]+)[^)]*\)\s*", re.IGNORECASE)
#: Two coordinates are parted by a semicolon or a slash; else by a comma and a space; and so on.
_PAIR_SEPARATORS = (r"\s*[;/]\s*", r",\s+", r",", r"(?<=[NS])\s+(?=[\dEW])", r"\s+")
_LONGITUDE_FIRST = re.compile(r"(lon|lng)[a-z]*lat|xy$")
_LATITUDE_FIRST = re.compile(r"lat[a-z]*(lon|lng)|yx$")
#: The titles of the columns that may follow whole degrees. Signs such as ' leave an empty key.
_PART_TITLES = {
    "minutes": re.compile(r"(m|mn|min[a-z]*|мин\w*|分)$"),
    "seconds": re.compile(r"(s|sc|se[ckg][a-z]*|сек\w*|秒)$"),
}
_UNDER_SIXTY = re.compile(r"\s*([0-5]?\d|60)([.,]\d*)?\W*")
_WHOLE_DEGREES = re.compile(r"[^\d.,]*\d{1,3}[^\d.,]*")
#: UTM's eastings stay within these, even where a zone is stretched over a whole country.
_UTM_EASTINGS_M = (-1e5, 1.2e6)
#: An uncertainty under this is dropped, as no arrival time could show it.
_MIN_SIGMA_M = 1.5
#: With latitude and longitude swapped, only rows past 90 degrees show it. Two that do are enough,
#: unless they are fewer than this share.
_SWAPPED_SHARE = 0.1


def read_places(values: Values, stated_crs: str | None = None, *, of_masts: bool = False) -> None:
    """Fill the roles `lat` and `lon`, both with None for a row that has no place.

    `stated_crs` outranks what the table says. For places `of_masts`, the role `place_sigma_m` gets
    the standard deviation that rounding and the datum's transformation leave, where there is one.
    """
    if not values.lines:
        return
    codes = _crs_codes(values, stated_crs)
    letters = hemispheres(values)
    columns = _coordinate_columns(values, codes)
    zones = [0] * len(codes)
    if _on_grid(values, columns, codes):
        places = _read_grid(values, columns)
        zones = _zones(values, codes, letters, places)
        steps_m = rounding.grid_steps_m(np.nan_to_num(places))
    else:
        places, texts = _read_angles(values, columns)
        _apply_hemispheres(values, places, letters)
        steps_m = np.zeros(len(places))
        known = np.isfinite(places.sum(axis=1))
        if of_masts and known.any():
            kept = [list(compress(column, known.tolist())) for column in texts]
            steps_m[known] = rounding.angle_steps_m(places[known], kept)
    for row in np.flatnonzero(np.isnan(places).sum(axis=1) == 1):
        values.faults.setdefault(values.lines[row], "a coordinate is missing; fill it in")
    places[np.isnan(places).any(axis=1)] = np.nan
    # Apps write 0,0 for "no place". Only a test network lies around that spot in the Atlantic.
    if not of_masts or (np.abs(places) > 1).any():
        places[~places.any(axis=1)] = np.nan
    accuracy_m = _transform(values, columns, places, list(zip(codes, zones, strict=True)))
    for axis, role in enumerate(_AXES):
        values.by_role[role] = [
            None if math.isnan(one) else one for one in places[:, axis].tolist()
        ]
    sigma_m = np.hypot(rounding.sigma_of_step(steps_m), accuracy_m).round(1)
    if of_masts and sigma_m.max() >= _MIN_SIGMA_M:
        values.by_role["place_sigma_m"] = [
            one if one >= _MIN_SIGMA_M else None for one in sigma_m.tolist()
        ]


def _crs_codes(values: Values, stated: str | None) -> list[str]:
    """Each row's CRS. A row whose CRS is unknown gets a fault, and WGS 84 meanwhile."""
    if stated is not None:
        try:
            crs.is_grid(code := crs.crs_code(stated))
        except ValueError as error:
            raise OtdoaError(f"{values.table.source}: --crs: {error}") from None
        _warn_of_other_datum(values, code)
        return [code] * len(values.lines)
    names, codes, causes = crs_names(values), {}, {}
    for name in set(names) - {None}:
        try:
            crs.is_grid(code := crs.crs_code(name))
            codes[name] = code
        except ValueError as error:
            causes[name] = str(error)
    if set(codes.values()) - {crs.WGS84}:
        causes[None] = "its coordinate system is blank, and other rows' is not WGS 84; fill it in"
    pairs = zip(values.lines, names, strict=True) if causes else ()
    values.reject({line: causes[name] for line, name in pairs if name in causes})
    return [codes.get(name, crs.WGS84) for name in names]


def _warn_of_other_datum(values: Values, code: str) -> None:
    """`--crs` is also the remedy for a list whose own statement cannot be read."""
    with suppress(OtdoaError, ValueError):
        for name in sorted(filter(None, set(crs_names(values)))):
            own = crs.crs_code(name)
            if own != code and crs.load_crs(own).datum != crs.load_crs(code).datum:
                values.warn([], f"it states {quoted(name)}, but is read as {code}, as --crs says")


def _on_grid(values: Values, columns: list[Column], codes: list[str]) -> bool:
    """Titles such as x and easting are put over degrees too, so the numbers' size decides."""
    if any(map(crs.is_grid, set(codes))):
        return True
    texts = [text for text in values.fields(columns[0])[:20] if not is_blank(text)]
    degrees = sum(bool(_DEGREES.match(text)) for text in texts)
    return _is_grid_title(columns[0]) and 2 * degrees < len(texts)


def _is_grid_title(column: Column) -> bool:
    key = title_key(column.title)
    return (
        key.startswith(_GRID_TITLES)
        or key in ("n", "e", "nm", "em")
        or bool(_X_OR_Y.fullmatch(key))
    )


def _coordinate_columns(values: Values, codes: list[str]) -> list[Column]:
    """Those of latitude and longitude, or of northing and easting; or one that holds both."""
    table = values.table
    if not table.chosen.keys() >= set(_AXES):
        return [table.chosen["lat_lon"]]
    columns = [table.chosen[role] for role in _AXES]
    if any(map(crs.is_grid, set(codes))) and columns[0].rank >= 0:
        # A list may have both kinds, and then a grid's CRS is that of its eastings and northings.
        of_grid = {one.role: one for one in reversed(table.columns) if _is_grid_title(one)}
        columns = [of_grid.get(one.role, one) for one in columns]
    return columns


def _read_grid(values: Values, columns: list[Column]) -> Floats:
    """Northings and eastings, [row, 2], with NaN for a blank."""
    own = _separate(values, columns)
    joined = "\n".join(text for row in own.rows for text in row)
    if re.search(r"\d\.\d{3}[.,]\d", joined):
        own.decimal_mark = ","
    places = np.empty((len(own.rows), 2))
    for axis in range(2):
        title = columns[axis % len(columns)].title
        places[:, axis], faults = own.parse(Column("grid_m", axis, title))
        values.reject(faults)
    # Degrees that were taken for metres would put every site at the grid's origin.
    if (np.abs(places) > 0).any() and not (np.abs(places) > 360).any():
        raise OtdoaError(
            f"{values.table.source}: its coordinates look like degrees, and not like those of a "
            "map grid; give their datum as --crs, which for WGS 84 is EPSG:4326"
        )
    return places


def _read_angles(values: Values, columns: list[Column]) -> tuple[Floats, list[list[str]]]:
    """Latitudes and longitudes, [row, 2], with NaN for a blank; and their texts."""
    own = _separate(values, columns)
    places = np.empty((len(own.rows), 2))
    for axis, role in enumerate(_AXES):
        column = columns[axis % len(columns)]
        parts = _parts(values, column, role)
        for part in parts:
            for row, text in zip(own.rows, values.fields(part), strict=True):
                row[axis] = f"{row[axis].strip()} {text.strip()}".strip()
        places[:, axis], faults = own.parse(replace(column, role=role, index=axis))
        values.reject(faults)
        if len(columns) == 2 and not parts:
            values.check_twins(column)
        _refuse_lost_letters(values, [row[axis] for row in own.rows], "SW"[axis], places[:, axis])
        swapped = [line for line, cause in faults.items() if "swapped" in cause]
        if len(swapped) >= max(2, _SWAPPED_SHARE * len(own.rows)):
            raise values.table.error(swapped[0], faults[swapped[0]])
        if "dms" in title_words(column.title):
            _refuse_decimals(values, column, [row[axis] for row in own.rows])
    return places, [[row[axis] for row in own.rows] for axis in range(2)]


def _parts(values: Values, degrees: Column, role: str) -> list[Column]:
    """The columns of minutes and seconds: by their titles, or as they follow whole degrees."""
    table, parts = values.table, []

    def holds(column: Column, pattern: re.Pattern[str]) -> bool:
        texts = replace(values, rows=values.rows[:20]).fields(column)
        return 2 * sum(bool(pattern.fullmatch(text)) for text in texts) > len(texts)

    # A title such as lat_m or lat_s reads as a second latitude, in metres or in the south.
    taken = {one.index for one in table.columns if one.role != role}
    index, whole = degrees.index + 1, holds(degrees, _WHOLE_DEGREES)
    for name, pattern in _PART_TITLES.items():
        part = table.chosen.get(f"{role}_{name}")
        if part is None and whole and index < len(table.header) and index not in taken:
            following = Column(name, index, table.header[index])
            key = title_key(following.title)
            named = key in ("", title_key(degrees.title)) or pattern.search(key)
            part = following if named and holds(following, _UNDER_SIXTY) else None
        if part is None:
            break
        parts.append(part)
        index = part.index + 1
    return parts


def _refuse_lost_letters(values: Values, texts: list[str], letter: str, angles: Floats) -> None:
    """Where most rows have an S or a W, one that has no letter is not in the other hemisphere."""
    if 2 * "".join(texts).count(letter) > len(texts) and 2 * (angles < 0).sum() > len(texts):
        values.reject(
            {
                values.lines[row]: f"{quoted(texts[row])} has no hemisphere, and other rows have "
                f"{letter}; add its letter"
                for row in np.flatnonzero(angles > 0)
                if not any(map(str.isalpha, texts[row]))
            }
        )


def _separate(values: Values, columns: list[Column]) -> Values:
    """The rows with only their two coordinates, north first."""
    if len(columns) == 2:
        north, east = (column.index for column in columns)
        return replace(values, rows=[[row[north], row[east]] for row in values.rows])
    key, texts = title_key(columns[0].title), values.fields(columns[0])
    east_first = bool(_LONGITUDE_FIRST.search(key))
    if not (east_first or _LATITUDE_FIRST.search(key)):
        # GeoJSON's arrays have the longitude first, and those of web maps the latitude.
        values.reject(
            {
                line: f"{quoted(text)} does not show which is the latitude; title the column "
                "lat_lon or lon_lat"
                for line, text in zip(values.lines, texts, strict=True)
                if text.lstrip().startswith("[")
            }
        )
    return replace(values, rows=[_split_pair(text, east_first=east_first) for text in texts])


def _split_pair(text: str, *, east_first: bool) -> list[str]:
    """Well-known text (WKT) has the longitude first, and people put the latitude first."""
    if match := _POINT.fullmatch(text):
        return [match[2], match[1]]
    for separator in _PAIR_SEPARATORS:
        parts = re.split(separator, text.strip().strip("()[]"))
        if len(parts) == 2:
            return parts[::-1] if east_first else parts
    return [text, text if is_blank(text) else ""]


def _refuse_decimals(values: Values, column: Column, texts: list[str]) -> None:
    """Under such a title, 33.5119 may be a calculator's form of 33 degrees, 51' and 19"."""
    values.reject(
        {
            line: f"column {quoted(column.title)}: {quoted(text)} may be decimal degrees, or "
            "minutes and seconds after a point; write it like 33°51'19\", or retitle the column"
            for line, text in zip(values.lines, texts, strict=True)
            if re.fullmatch(r"\s*-?\d{1,3}[.,][0-5]\d([0-5]\d*)?\s*", text)
        }
    )


def _apply_hemispheres(values: Values, places: Floats, columns: list[list[str]]) -> None:
    for letters in columns:
        for axis, (positive, negative) in enumerate((("N", "S"), ("E", "W"))):
            angles = places[:, axis]
            claimed = np.array([positive in one for one in letters])
            flipped = np.array([negative in one for one in letters])
            blank = np.array([not row for row in letters]) & (angles > 0) & flipped.any()
            for row in np.flatnonzero(blank | (claimed & (angles < 0))):
                values.faults.setdefault(
                    values.lines[row],
                    f"the hemisphere {quoted(letters[row])} does not fit the {_AXES[axis]} of "
                    f"{angles[row]}; write {positive} or {negative} and no sign",
                )
            angles[flipped] = -np.abs(angles[flipped])


def _zones(values: Values, codes: list[str], letters: list[list[str]], places: Floats) -> list[int]:
    """Each row's UTM zone, negative in the south; 0 where its CRS is a grid by itself."""
    column = values.table.chosen.get("zone")
    if column is None and not any(map(crs.is_grid, set(codes))) and not values.faults:
        raise OtdoaError(
            f"{values.table.source}: its coordinates are on a map grid, and it does not say which; "
            "add --crs with the grid's code, as in --crs EPSG:27700, or a column of UTM zones"
        )
    zones = []
    for row, text in enumerate(values.fields(column) if column else [""] * len(codes)):
        zone, northing_m, easting_m = 0, places[row, 0], places[row, 1]
        try:
            if crs.is_grid(codes[row]):
                _check_zone(text, codes[row], northing_m)
            elif northing_m or easting_m:
                stated = "".join(one[row] for one in letters)
                hemisphere = next((one for one in "NS" if one in stated), None)
                zone = 0 if np.isnan(northing_m) else crs.parse_zone(text, hemisphere, northing_m)
                if easting_m < _UTM_EASTINGS_M[0] or easting_m > _UTM_EASTINGS_M[1]:
                    raise ValueError(
                        f"{easting_m:.0f} is no UTM easting (are the columns swapped?)"
                    )
        except ValueError as error:
            values.faults.setdefault(values.lines[row], str(error))
            places[row] = np.nan
        zones.append(zone)
    return zones


def _check_zone(text: str, code: str, northing_m: float) -> None:
    """Raises ValueError if a row's zone or its hemisphere is not that of the grid."""
    own = (crs.load_crs(code).utm_zone or "") if text else ""
    number, stated = crs.zone_number(own), crs.zone_number(text)
    fits = stated in (None, number)
    with suppress(ValueError):  # A zone that does not tell its hemisphere fits either.
        fits &= (crs.parse_zone(text, None, northing_m) < 0) == own.endswith("S")
    if number and not fits:
        raise ValueError(f"its zone is {quoted(text)}, and that of {code} is {own}; correct one")


def _transform(
    values: Values, columns: list[Column], places: Floats, systems: list[tuple[str, int]]
) -> Floats:
    """Turn `places` into WGS 84 degrees, in place. Gives each row's accuracy in metres."""
    accuracy_m = np.zeros(len(places))
    for code, zone in set(systems) - {(crs.WGS84, 0)}:
        rows = np.flatnonzero([one == (code, zone) for one in systems] & ~np.isnan(places[:, 0]))
        if not rows.size:
            continue
        north, east = places[rows].T
        system = crs.load_crs(code, zone)
        try:
            lat_deg, lon_deg, accuracy_m[rows] = crs.to_wgs84(system, east, north)
            x_is_north = any(
                (one.abbrev.lower(), one.direction) == ("x", "north") for one in system.axis_info
            )
            if (
                x_is_north
                and columns[0].rank >= 0
                and _X_OR_Y.fullmatch(title_key(columns[0].title))
            ):
                # Surveyors there call the northing x, and mapping programs call the easting so.
                other = crs.to_wgs84(system, north, east)
                if np.isnan(lat_deg).all():
                    lat_deg, lon_deg, accuracy_m[rows] = other
                elif not np.isnan(other[0]).all():
                    raise ValueError(
                        f"in {system.name}, x may be the northing or the easting; "
                        "title the columns northing and easting"
                    )
        except ValueError as error:
            raise OtdoaError(f"{values.table.source}: {error}") from None
        places[rows] = np.column_stack([lat_deg, lon_deg])
        for row in rows[np.isnan(lat_deg)]:
            values.faults.setdefault(
                values.lines[row],
                f"its place is far outside the area of {system.name}; check the coordinate system, "
                "and the order of the coordinates",
            )
    return accuracy_m
