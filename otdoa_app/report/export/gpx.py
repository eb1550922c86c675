"""Results as GPX 1.1: a waypoint for each fix or candidate, and the track through the fixes."""

import math
from collections.abc import Sequence

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import Candidate
from otdoa_app.report import quantities
from otdoa_app.report.export import shapes
from otdoa_app.report.markup import Markup, element, lines, xml_document
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.report.text import utc


def gpx(results: Sequence[LocateResult]) -> str:
    content = [
        _point("wpt", result, candidate) for result in results for candidate in result.candidates
    ]
    fixed = shapes.in_time_order([result for result in results if result.status == "fix"])
    if len(fixed) > 1:
        points = (_point("trkpt", result, result.candidates[0]) for result in fixed)
        content.append(element("trk", element("name", "otdoa"), element("trkseg", lines(points))))
    namespace = "http://www.topografix.com/GPX/1/1"
    return xml_document(
        element("gpx", lines(content), version="1.1", creator="otdoa", xmlns=namespace)
    )


def _point(tag: str, result: LocateResult, candidate: Candidate) -> Markup:
    """The schema fixes the order of the children, and allows -180 but not 180."""
    lon_deg = (round(candidate.lon_deg, 8) + 180) % 360 - 180
    return element(
        tag,
        element("time", utc(result.time_utc)) if result.time_utc else None,
        element("name", quantities.title(result)),
        element("desc", locate_line(result)),
        element("type", "fix" if result.status == "fix" else "candidate"),
        element("hdop", f"{candidate.hdop:.2f}") if math.isfinite(candidate.hdop) else None,
        lat=f"{candidate.lat_deg:.8f}",
        lon=f"{lon_deg:.8f}",
    )
