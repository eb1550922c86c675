"""Results as GeoJSON (RFC 7946)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report.export import shapes
from otdoa_app.report.export.sheets import fix_row
from otdoa_app.report.records import DEGREE_DIGITS, Record, ellipse_record, json_line, site_record
from otdoa_app.report.text import printable

_IDENTITY = ("capture", "epoch", "time_utc", "window_start_s", "status")


def geojson(results: Sequence[LocateResult]) -> str:
    """Each feature's `kind` is `fix`, `candidate`, `ellipse`, `reference`, `track` or `site`."""
    features = [each for result in results for each in _of_result(result)]
    if parts := shapes.track(results):
        features.append(feature("track", lines(parts), {}))
    for site in shapes.all_sites(results):
        properties = {**site_record(site), "pcis": " ".join(map(str, site.pcis))}
        features.append(feature("site", point(site.lat_deg, site.lon_deg), properties))
    return collection(features)


def collection(features: Iterable[Record]) -> str:
    """The whole file, with one feature on each line."""
    body = ",\n".join(map(json_line, features))
    return f'{{"type": "FeatureCollection", "features": [\n{body}\n]}}\n'


def feature(kind: str, geometry: Record, properties: Record) -> Record:
    texts = {key: printable(value) for key, value in properties.items() if isinstance(value, str)}
    return {
        "type": "Feature",
        "geometry": geometry,
        "properties": {"kind": kind, **properties, **texts},
    }


def point(lat_deg: float, lon_deg: float) -> Record:
    return _geometry("Point", [[round(lon_deg, DEGREE_DIGITS), round(lat_deg, DEGREE_DIGITS)]])


def lines(parts: Sequence[Floats]) -> Record:
    """Each part has shape (points, 2): longitude and latitude."""
    return _geometry("LineString", [part.round(DEGREE_DIGITS).tolist() for part in parts])


def polygons(rings: Sequence[Floats]) -> Record:
    return _geometry("Polygon", [[ring.round(DEGREE_DIGITS).tolist()] for ring in rings])


def _of_result(result: LocateResult) -> Iterator[Record]:
    row = fix_row(result)
    identity = {key: row[key] for key in _IDENTITY}
    for candidate in result.candidates:
        place = point(candidate.lat_deg, candidate.lon_deg)
        ellipse = {**identity, **ellipse_record(candidate.ellipse95)}
        if result.status == "fix":
            yield feature("fix", place, row)
        else:
            yield feature("candidate", place, {**ellipse, "reason": result.reason})
        yield feature("ellipse", polygons(shapes.ellipse_rings(candidate)), ellipse)
    if result.reference:
        place = point(result.reference.lat_deg, result.reference.lon_deg)
        yield feature("reference", place, {**identity, "reason": result.reason})


def _geometry(kind: str, parts: list[Any]) -> Record:
    if len(parts) == 1:
        return {"type": kind, "coordinates": parts[0]}
    return {"type": f"Multi{kind}", "coordinates": parts}
