"""What the maps draw, as longitudes and latitudes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.records import Candidate, Ellipse, SiteUse
from otdoa_app.positioning.survey.summary import Mast
from otdoa_app.report import quantities

#: A polygon of this many sides lies within 0.3% of its ellipse.
_ELLIPSE_SIDES = 48


def ellipse_outline_m(ellipse: Ellipse) -> Floats:
    """The outline in metres east and north of the centre, shape (points, 2).

    It is (major cos t + j minor sin t) turned to the major axis, closed and anticlockwise.
    """
    turn = 2 * np.pi * (np.arange(_ELLIPSE_SIDES + 1) % _ELLIPSE_SIDES) / _ELLIPSE_SIDES
    points = ellipse.major_m * np.cos(turn) + 1j * ellipse.minor_m * np.sin(turn)
    points *= quantities.major_axis(ellipse)
    return np.column_stack([points.real, points.imag])


def ellipse_rings(place: Candidate | Mast) -> list[Floats]:
    """Closed anticlockwise rings of (longitude, latitude): two when the antimeridian cuts it."""
    plane = LocalPlane(place.lat_deg, place.lon_deg)
    lat, lon = plane.to_lat_lon(*ellipse_outline_m(place.ellipse95).T)
    ring = np.column_stack([np.unwrap(lon, period=360), lat])
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        # It goes round a pole, which on a map is an edge.
        pole = np.copysign(90, place.lat_deg)
        ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[0]])
    pieces = (_west_of(-_west_of(-(ring + np.array([turn, 0])))) for turn in (0, -360, 360))
    return [piece for piece in pieces if len(piece) >= 4]


def in_time_order(results: Sequence[LocateResult]) -> list[LocateResult]:
    """Sorted by time if every result has one, and otherwise in the order given."""
    times = [result.time_utc.timestamp() for result in results if result.time_utc]
    if len(times) < len(results):
        return list(results)
    return [results[index] for index in np.argsort(times, kind="stable")]


def track(results: Sequence[LocateResult]) -> list[Floats]:
    """The way from fix to fix as lines of (longitude, latitude), cut at the antimeridian."""
    fixed = in_time_order([result for result in results if result.status == "fix"])
    return cut_line([(fix.lon_deg, fix.lat_deg) for fix in map(quantities.position, fixed) if fix])


def cut_line(points: list[tuple[float, float]]) -> list[Floats]:
    """A line of (longitude, latitude) in parts, none of which crosses the antimeridian."""
    parts = [points[:1]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points):
        if abs(next_lon - lon) > 180:
            edge = float(np.copysign(180, lon))
            share = (edge - lon) / ((next_lon + 2 * edge - lon) or 1)
            crossing = lat + share * (next_lat - lat)
            parts[-1].append((edge, crossing))
            parts.append([(-edge, crossing)])
        parts[-1].append((next_lon, next_lat))
    return [np.array(part) for part in parts if len(part) > 1]


def all_sites(results: Sequence[LocateResult]) -> list[SiteUse]:
    """Each site once, with every PCI heard from it, and used if any result used it."""
    merged: dict[tuple[float, float], SiteUse] = {}
    for result in results:
        for site in quantities.sites(result):
            # Two captures that hear different sectors of a mast may place it metres apart.
            place = (round(site.lat_deg, 4), round(site.lon_deg, 4))
            known = merged.get(place, site)
            merged[place] = replace(
                max(known, site, key=lambda each: len(each.pcis)),
                pcis=tuple(sorted({*known.pcis, *site.pcis})),
                used=known.used or site.used,
            )
    return list(merged.values())


def _west_of(ring: Floats) -> Floats:
    """The part of a closed ring with longitudes up to 180 (Sutherland and Hodgman's clipping)."""
    inside = ring[:, 0] <= 180
    if inside.all() or not inside.any():
        return ring[inside]
    kept = []
    for start, end in pairwise(ring):
        if start[0] <= 180:
            kept.append(start)
        if (start[0] <= 180) != (end[0] <= 180):
            share = (180 - start[0]) / (end[0] - start[0])
            kept.append((180.0, start[1] + share * (end[1] - start[1])))
    return np.array([*kept, kept[0]])
