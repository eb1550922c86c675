"""Results as GeoJSON (RFC 7946)."""

from collections.abc import Iterator, Sequence
from typing import Any

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report.export import shapes
from otdoa_app.report.export.sheets import fix_row
from otdoa_app.report.records import DEGREE_DIGITS, Record, ellipse_record, json_line, site_record
from otdoa_app.report.text import printable

_IDENTITY = ("capture", "epoch", "time_utc", "window_start_s", "status")


def geojson(results: Sequence[LocateResult]) -> str:
    """A feature a line. Each one's `kind` says what it is."""
    features = [feature for result in results for feature in _of_result(result)]
    if lines := shapes.track(results):
        features.append(_feature("track", _geometry("LineString", list(map(_list, lines))), {}))
    for site in shapes.all_sites(results):
        properties = {**site_record(site), "pcis": " ".join(map(str, site.pcis))}
        features.append(_feature("site", _point(site.lat_deg, site.lon_deg), properties))
    body = ",\n".join(map(json_line, features))
    return f'{{"type": "FeatureCollection", "features": [\n{body}\n]}}\n'


def _of_result(result: LocateResult) -> Iterator[Record]:
    row = fix_row(result)
    identity = {key: row[key] for key in _IDENTITY}
    for candidate in result.candidates:
        point, ellipse = _point(candidate.lat_deg, candidate.lon_deg), ellipse_record(candidate)
        if result.status == "fix":
            yield _feature("fix", point, row)
        else:
            yield _feature("candidate", point, {**identity, **ellipse, "reason": result.reason})
        polygons = [[_list(ring)] for ring in shapes.ellipse_rings(candidate)]
        yield _feature("ellipse", _geometry("Polygon", polygons), {**identity, **ellipse})
    if result.reference:
        point = _point(result.reference.lat_deg, result.reference.lon_deg)
        yield _feature("reference", point, {**identity, "reason": result.reason})


def _feature(kind: str, geometry: Record, properties: Record) -> Record:
    texts = {key: printable(value) for key, value in properties.items() if isinstance(value, str)}
    return {
        "type": "Feature",
        "geometry": geometry,
        "properties": {"kind": kind, **properties, **texts},
    }


def _point(lat_deg: float, lon_deg: float) -> Record:
    return _geometry("Point", [[round(lon_deg, DEGREE_DIGITS), round(lat_deg, DEGREE_DIGITS)]])


def _geometry(kind: str, parts: list[Any]) -> Record:
    if len(parts) == 1:
        return {"type": kind, "coordinates": parts[0]}
    return {"type": f"Multi{kind}", "coordinates": parts}


def _list(points: Floats) -> Any:
    return points.round(DEGREE_DIGITS).tolist()
