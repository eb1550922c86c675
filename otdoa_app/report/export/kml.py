"""Results as KML 2.2, for Google Earth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import SiteUse
from otdoa_app.report import colours, quantities
from otdoa_app.report.export import shapes
from otdoa_app.report.markup import Markup, element, lines, xml_document
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.report.text import utc


@dataclass(frozen=True)
class Kind:
    """Placemarks that share a folder and a style."""

    folder: str
    colour: str
    #: Whether their names show on the map.
    labelled: bool = False
    #: Of lines, in pixels.
    width: int = 2
    visible: bool = True


@dataclass(frozen=True)
class Placemark:
    kind: str
    name: str
    #: The text of its balloon.
    about: str | None
    geometry: Sequence[Markup]
    time_utc: datetime | None = None


_KINDS = {
    "fix": Kind("Fixes", colours.BLUE),
    "candidate": Kind("Candidates of ambiguous results", colours.AMBER, labelled=True),
    "ellipse": Kind("95% ellipses", colours.BLUE),
    "track": Kind("Track", colours.BLUE),
    "reference": Kind("Reference positions", colours.ORANGE),
    "site": Kind("Sites", colours.PAPER, labelled=True),
}


def kml(results: Sequence[LocateResult]) -> str:
    marks = [mark for result in results for mark in _of_result(result)]
    if parts := shapes.track(results):
        marks.append(Placemark("track", "Track", None, line_strings(parts)))
    marks += map(_site, shapes.all_sites(results))
    return document("otdoa", _KINDS, marks)


def document(name: str, kinds: Mapping[str, Kind], marks: Sequence[Placemark]) -> str:
    """A style for each kind, and a folder for each kind that has a placemark."""
    content = [element("name", name), *(_style(key, kind) for key, kind in kinds.items())]
    for key, kind in kinds.items():
        hidden = None if kind.visible else element("visibility", "0")
        if chosen := [_placemark(mark, hidden) for mark in marks if mark.kind == key]:
            content.append(element("Folder", element("name", kind.folder), hidden, lines(chosen)))
    root = element("Document", lines(content))
    return xml_document(element("kml", root, xmlns="http://www.opengis.net/kml/2.2"))


def point(lat_deg: float, lon_deg: float) -> list[Markup]:
    return [element("Point", _coordinates([(lon_deg, lat_deg)]))]


def line_strings(parts: Sequence[Floats]) -> list[Markup]:
    """Lines of (longitude, latitude) that follow the ground."""
    return [element("LineString", element("tessellate", "1"), _coordinates(part)) for part in parts]


def polygons(rings: Sequence[Floats]) -> list[Markup]:
    outlines = (element("LinearRing", _coordinates(ring)) for ring in rings)
    return [element("Polygon", element("outerBoundaryIs", outline)) for outline in outlines]


def _of_result(result: LocateResult) -> Iterator[Placemark]:
    name, about = quantities.title(result), " | ".join([locate_line(result), *result.warnings])
    kind, time = "fix" if result.status == "fix" else "candidate", result.time_utc
    for candidate in result.candidates:
        yield Placemark(kind, name, about, point(candidate.lat_deg, candidate.lon_deg), time)
        yield Placemark("ellipse", name, None, polygons(shapes.ellipse_rings(candidate)), time)
    if reference := result.reference:
        yield Placemark("reference", name, about, point(reference.lat_deg, reference.lon_deg), time)


def _site(site: SiteUse) -> Placemark:
    about = f"PCI {', '.join(map(str, site.pcis))}; {'used' if site.used else 'not used'}"
    return Placemark("site", site.name, about, point(site.lat_deg, site.lon_deg))


def _placemark(mark: Placemark, hidden: Markup | None) -> Markup:
    return element(
        "Placemark",
        element("name", mark.name),
        hidden,
        # A viewer reads the description as HTML once it has read the XML, so it is escaped twice.
        mark.about and element("description", escape(mark.about, quote=False)),
        element("TimeStamp", element("when", utc(mark.time_utc))) if mark.time_utc else None,
        element("styleUrl", f"#{mark.kind}"),
        mark.geometry if len(mark.geometry) == 1 else element("MultiGeometry", mark.geometry),
    )


def _style(key: str, kind: Kind) -> Markup:
    blue_green_red = kind.colour[5:7] + kind.colour[3:5] + kind.colour[1:3]
    solid = element("color", f"ff{blue_green_red}")
    return element(
        "Style",
        element("IconStyle", solid, element("scale", "1" if kind.labelled else "0.7")),
        element("LabelStyle", element("scale", "0.8" if kind.labelled else "0")),
        element("LineStyle", solid, element("width", str(kind.width))),
        element("PolyStyle", element("color", f"40{blue_green_red}")),
        # The default balloon would show the name too, and as HTML.
        element("BalloonStyle", element("text", "$[description]")),
        id=key,
    )


def _coordinates(points: ArrayLike) -> Markup:
    pairs = np.asarray(points).tolist()
    return element("coordinates", " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in pairs))
