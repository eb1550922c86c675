"""KML's placemarks and GeoJSON's features as the text of a CSV file, with one row for each.

Each function raises ValueError in words fit for a user.
"""

import html
import json
import re
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from otdoa_app.formats import limits
from otdoa_app.formats.tables.columns import find_columns
from otdoa_app.formats.tables.kinds import PLACE_ROLES
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.formats.tables.vocabulary import CRS_NAME
from otdoa_app.formats.text import join_rows, quoted
from otdoa_app.formats.xml_tree import parse_xml

_TABLE_ROW = re.compile(r"</t[dh]>\s*<t[dh][^<>]*>", re.IGNORECASE)
_LINE_END = re.compile(r"</?(br|tr|p|div|li)\b[^<>]*>", re.IGNORECASE)
_TAG = re.compile(r"<[^<>]*>")
_NEXT_PAIR = re.compile(r"[\n;|]|,\s*(?=[^\W\d][\w ]{0,30}[:=])")
#: As in "Hill north (PCI 64)", but not "PCI 64/65/66" or "PCI 64, 65".
_PCI_IN_WORDS = re.compile(r"\bN?PCI\W{0,3}(\d{1,4})\b(?!\s*[,/-]\s*\d)", re.IGNORECASE)


@dataclass(frozen=True)
class _Feature:
    properties: dict[str, str]
    #: Its longitude and latitude, or easting and northing, as they were written.
    point: tuple[str, str] | None


def kml_text(data: bytes, options: ListOptions) -> str:
    root = parse_xml(data)
    features = [_placemark(one) for one in root.iter("Placemark")]
    if not features:
        raise ValueError(
            f"this is XML ({quoted(root.tag)}) with no KML placemark; save the table as CSV, .xlsx "
            "or KML" + (". A GPX track goes with --gnss" if root.tag == "gpx" else "")
        )
    return _table_text(features, None, options)


def geojson_text(text: str, options: ListOptions) -> str:
    """A FeatureCollection, a feature on each line, or a plain list of objects."""
    documents, decoder, place = [], json.JSONDecoder(parse_float=str, strict=False), 0
    try:
        while match := re.compile(r"[^\s\x1e]").search(text, place):
            document, place = decoder.raw_decode(text, match.start())
            documents += document if isinstance(document, list) else [document]
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ValueError(f"this is not valid JSON ({cause}); export it again") from None
    features, crs = [], None
    for document in map(_object, documents):
        # RFC 7946 allows only WGS 84, but mapping programs still write the older member `crs`.
        if stated := _object(document.get("crs")):
            names = _object(stated.get("properties"))
            crs = _scalar(names.get("name") or names.get("code")) or "an unnamed CRS"
        members = document.get("features", [document])
        for member in members if isinstance(members, list) else ():
            features += _features(_object(member))
    return _table_text(features, crs, options)


def _placemark(placemark: Element) -> _Feature:
    name = (placemark.findtext("name") or "").strip()
    description = html.unescape(
        _TAG.sub(
            "", _LINE_END.sub("\n", _TABLE_ROW.sub("=", placemark.findtext("description") or ""))
        )
    )
    properties = {"name": name} if name else {}
    for pair in _NEXT_PAIR.split(description):
        title, *value = re.split(r"\s*[:=]+\s*", pair.strip(), maxsplit=1)
        if value and 0 < len(title) < 40:
            properties[title] = value[0]
    for data in placemark.iter("Data"):
        properties[data.get("name", "")] = data.findtext("value") or ""
    for data in placemark.iter("SimpleData"):
        properties[data.get("name", "")] = data.text or ""
    roles = {column.role for column in find_columns(list(properties))}
    if (
        "pci" not in roles
        and len(pcis := set(_PCI_IN_WORDS.findall(f"{name}\n{description}"))) == 1
    ):
        properties["pci"] = pcis.pop()
    point = placemark.find(".//Point")
    if point is None:
        return _Feature(properties, None)
    lon, lat, height = [*(point.findtext("coordinates") or "").split(","), "", ""][:3]
    if (
        "height_m" not in roles
        and (point.findtext("altitudeMode") or "").strip() == "relativeToGround"
    ):
        properties["height_m"] = height.strip().removesuffix(".0").lstrip("0")
    return _Feature(properties, (lon.strip(), lat.strip()))


def _features(member: dict[str, Any]) -> list[_Feature]:
    """One for each PCI, where a site lists those of its sectors."""
    geometry = _object(member.get("geometry"))
    properties = _object(member.get("properties")) if "geometry" in member else member
    coordinates = geometry.get("coordinates")
    if (
        geometry.get("type") == "MultiPoint"
        and isinstance(coordinates, list)
        and len(coordinates) == 1
    ):
        coordinates = coordinates[0]
    point = None
    if (
        isinstance(coordinates, list)
        and len(coordinates) >= 2
        and all(map(_scalar, coordinates[:2]))
    ):
        point = _scalar(coordinates[0]), _scalar(coordinates[1])
    plain = {title: _scalar(value) for title, value in properties.items()}
    lists = [title for title, value in properties.items() if isinstance(value, list)]
    for column in find_columns(lists):
        if column.role == "pci":
            title = lists[column.index]
            return [_Feature(plain | {title: _scalar(pci)}, point) for pci in properties[title]]
    return [_Feature(plain, point)]


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _scalar(value: Any) -> str:
    """JSON can hold half of a surrogate pair, which no file can."""
    return str(value).encode(errors="replace").decode() if isinstance(value, str | int) else ""


def _refuse_other_datum(features: list[_Feature], titles: list[str]) -> None:
    """The points should be in WGS 84, and a feature's datum may tell only where they came from."""
    for text in sorted({one.properties.get(title, "") for one in features for title in titles}):
        if (name := CRS_NAME.search(text)) and not re.search("84|4326", name[0]):
            raise ValueError(
                f"its points may be in WGS 84, as the format demands, or in {quoted(name[0])}, as "
                "a feature states; give the right one with --crs, which for WGS 84 is EPSG:4326"
            )


def _table_text(features: list[_Feature], crs: str | None, options: ListOptions) -> str:
    titles = list(dict.fromkeys(title for one in features for title in one.properties))
    if len(titles) * len(features) > limits.MAX_FIELDS:
        raise ValueError(f"it has more than the limit of {limits.MAX_FIELDS:,} values; split it")
    columns = find_columns(titles, options.columns)
    roles = {column.role for column in columns}
    # Features may spell one title in several ways, such as PCI and pci.
    groups: dict[object, list[str]] = {index: [title] for index, title in enumerate(titles)}
    for column in columns:
        groups.setdefault(column.title.lower(), []).extend(groups.pop(column.index))
    # A converter that knew nothing of a datum column leaves the geometry on that datum too.
    own_places = roles >= {"lat", "lon", "crs"} or not any(one.point for one in features)
    if not (own_places or crs or options.crs or roles & {"lat", "lon", "lat_lon"}):
        _refuse_other_datum(features, [one.title for one in columns if one.role == "crs"])
    if not own_places:
        outdated = PLACE_ROLES if roles & {"lat", "lon", "lat_lon"} else ()
        for column in columns:
            if column.role in outdated:
                groups.pop(column.title.lower(), None)
    header = [_scalar(group[0]) for group in groups.values()]
    rows = [
        [next(filter(None, map(one.properties.get, group)), "") for group in groups.values()]
        for one in features
    ]
    if not own_places:
        header = ["lon", "lat", *(["crs"] if crs else []), *header]
        rows = [
            [*(one.point or ("", "")), *([crs] if crs else []), *row]
            for one, row in zip(features, rows, strict=True)
        ]
    return join_rows([" ".join(field.split()) for field in row] for row in [header, *rows])
