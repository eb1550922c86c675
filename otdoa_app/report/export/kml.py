"""Results as KML 2.2, for Google Earth."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import SiteUse
from otdoa_app.report import colours, quantities
from otdoa_app.report.export import shapes
from otdoa_app.report.markup import Content, Markup, element, lines, xml_document
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.report.text import utc

#: For each kind of placemark: its folder, colour, and whether its name shows on the map.
_KINDS = {
    "fix": ("Fixes", colours.BLUE, False),
    "candidate": ("Candidates of ambiguous results", colours.AMBER, True),
    "ellipse": ("95% ellipses", colours.BLUE, False),
    "track": ("Track", colours.BLUE, False),
    "reference": ("Reference positions", colours.ORANGE, False),
    "site": ("Sites", colours.PAPER, True),
}


def kml(results: Sequence[LocateResult]) -> str:
    marks = [mark for result in results for mark in _of_result(result)]
    if parts := shapes.track(results):
        tessellate = element("tessellate", "1")
        track = [element("LineString", tessellate, _coordinates(part)) for part in parts]
        marks.append(_placemark("track", "Track", None, track))
    marks += map(_site, shapes.all_sites(results))
    content = [element("name", "otdoa"), *map(_style, _KINDS)]
    for kind, (folder, _, _) in _KINDS.items():
        if chosen := [mark for its_kind, mark in marks if its_kind == kind]:
            content.append(element("Folder", element("name", folder), lines(chosen)))
    document = element("Document", lines(content))
    return xml_document(element("kml", document, xmlns="http://www.opengis.net/kml/2.2"))


def _of_result(result: LocateResult) -> Iterator[tuple[str, Markup]]:
    name, about = quantities.title(result), " | ".join([locate_line(result), *result.warnings])
    time = element("TimeStamp", element("when", utc(result.time_utc))) if result.time_utc else None
    for candidate in result.candidates:
        kind = "fix" if result.status == "fix" else "candidate"
        yield _placemark(kind, name, about, [_point(candidate.lat_deg, candidate.lon_deg)], time)
        rings = (
            element("LinearRing", _coordinates(ring)) for ring in shapes.ellipse_rings(candidate)
        )
        polygons = [element("Polygon", element("outerBoundaryIs", ring)) for ring in rings]
        yield _placemark("ellipse", name, None, polygons, time)
    if result.reference:
        point = _point(result.reference.lat_deg, result.reference.lon_deg)
        yield _placemark("reference", name, about, [point], time)


def _site(site: SiteUse) -> tuple[str, Markup]:
    about = f"PCI {', '.join(map(str, site.pcis))}; {'used' if site.used else 'not used'}"
    return _placemark("site", site.name, about, [_point(site.lat_deg, site.lon_deg)])


def _placemark(
    kind: str, name: str, about: str | None, parts: Sequence[Markup], time: Content = None
) -> tuple[str, Markup]:
    return kind, element(
        "Placemark",
        element("name", name),
        # A viewer reads the description as HTML once it has read the XML, so it is escaped twice.
        about and element("description", escape(about, quote=False)),
        time,
        element("styleUrl", f"#{kind}"),
        parts if len(parts) == 1 else element("MultiGeometry", parts),
    )


def _style(kind: str) -> Markup:
    _, colour, labelled = _KINDS[kind]
    blue_green_red = colour[5:7] + colour[3:5] + colour[1:3]
    solid = element("color", f"ff{blue_green_red}")
    return element(
        "Style",
        element("IconStyle", solid, element("scale", "1" if labelled else "0.7")),
        element("LabelStyle", element("scale", "0.8" if labelled else "0")),
        element("LineStyle", solid, element("width", "2")),
        element("PolyStyle", element("color", f"40{blue_green_red}")),
        # The default balloon would show the name too, and as HTML.
        element("BalloonStyle", element("text", "$[description]")),
        id=kind,
    )


def _point(lat_deg: float, lon_deg: float) -> Markup:
    return element("Point", _coordinates([(lon_deg, lat_deg)]))


def _coordinates(points: ArrayLike) -> Markup:
    pairs = np.asarray(points).tolist()
    return element("coordinates", " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in pairs))
