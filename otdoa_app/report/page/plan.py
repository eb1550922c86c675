"""The plan of one result or of a journey: sites, hyperbolas, fixes, ellipses and references."""

from collections.abc import Sequence
from string import ascii_uppercase

import numpy as np
from contourpy import contour_generator

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.geodesy import LocalPlane, earth_centred, on_ground
from otdoa_app.positioning.records import Candidate, SiteUse
from otdoa_app.report import quantities
from otdoa_app.report.colours import AMBER, BLUE, INK, ORANGE, RED, SLATE
from otdoa_app.report.export import shapes
from otdoa_app.report.page.layers import (
    Lines,
    Look,
    Map,
    Place,
    Points,
    Tip,
    View,
    metres,
    spread,
    view_around,
)
from otdoa_app.report.page.verdict import STATUS_WORDS, ellipse_axes
from otdoa_app.report.text import coordinates, counted, distance, shortened, utc

#: From the bottom layer to the top one.
LOOKS = {
    "hyperbola": Look("hyperbola", "line", SLATE, 1.1),
    "idle-hyperbola": Look("hyperbola of a site not used", "dashes", RED, 1.1),
    "ellipse": Look("95% ellipse", "ellipse", BLUE, 1.3, fill=0.12),
    "faint-ellipse": Look("95% ellipse", "ellipse", BLUE, 0, fill=0.05),
    "reference-dot": Look("reference position", "circle", ORANGE, 3.5),
    "track": Look("track", "line", BLUE, 1),
    "dot": Look("fix", "circle", BLUE, 4.5, tipped=True),
    "missed": Look("no fix here", "x", RED, 8, tipped=True),
    "site": Look("site", "triangle", INK, 12, tipped=True, labelled=True),
    "idle-site": Look("site not used", "triangle", INK, 12, fill=0, tipped=True, labelled=True),
    "reference": Look("reference position", "cross", ORANGE, 15),
    "candidate": Look("candidate", "circle", AMBER, 9, fill=0, tipped=True, labelled=True),
    "fix": Look("fix", "circle", BLUE, 9, tipped=True),
}

#: A flat plan shortens lengths by under 0.4% out to here.
_REACH_M = 500e3
#: A reference farther off than this many semi-major axes would shrink the ellipse to a dot.
_ZOOM_REACH = 8
#: More ellipses than this merge into a band.
_MAX_ELLIPSES = 80
#: In pixels: about the least room that a view gets, and the width and height of a label's letter.
_VIEW_PIXELS, _LETTER_PIXELS = 400, (7, 14)

#: A result with its number in the list, from 1.
Numbered = tuple[int, LocateResult]


def plan(results: Sequence[LocateResult], height_m: float) -> Map | None:
    """None with nothing to draw. Results on another part of the Earth are left out."""
    placed = [(n, each, at) for n, each in enumerate(results, 1) if (at := _place(each))]
    if not placed:
        return None
    points = earth_centred(*np.array([(at.lat_deg, at.lon_deg) for _, _, at in placed]).T)
    middle = int(np.argmin(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    origin = placed[middle][2]
    plane = LocalPlane(origin.lat_deg, origin.lon_deg, height_m)
    if len(results) == 1:
        return _of_one(results[0], plane)
    near = np.flatnonzero(np.linalg.norm(points - points[middle], axis=1) < _REACH_M)
    elsewhere = len(placed) - len(near)
    title = f"Journey ({elsewhere} far away not shown)" if elsewhere else "Journey"
    return _of_many([placed[index][:2] for index in near], plane, title)


def _place(result: LocateResult) -> Place | None:
    places: list[Place] = [*result.candidates, *quantities.sites(result)]
    return places[0] if places else result.reference


def _of_one(result: LocateResult, plane: LocalPlane) -> Map:
    sites, found = quantities.sites(result), result.candidates
    found_m, ellipses = metres(plane, found), [each.ellipse95 for each in found]
    reference_m = _within_reach(metres(plane, [result.reference] if result.reference else []))
    everything_m = _within_reach(np.vstack([metres(plane, sites), found_m, reference_m]))
    network = view_around("Network", everything_m, 500)
    tips = [_tip(quantities.title(result), result, each) for each in found]
    layers = {
        **_hyperbolas(sites, plane, network),
        **_sites(sites, plane, network),
        "ellipse": Points(found_m, ellipses=ellipses),
        "reference": Points(reference_m),
    }
    if result.status != "fix":
        letters = [ascii_uppercase[n : n + 1] for n in range(len(found))]
        return Map(plane, {**layers, "candidate": Points(found_m, tips, letters)}, [network])
    major_m, off_m = ellipses[0].major_m, np.linalg.norm(reference_m, axis=1)
    radius_m = max([major_m, *off_m[off_m < _ZOOM_REACH * major_m]])
    close = view_around("Around the fix", found_m, max(2 * radius_m, 1))
    views = [network, close] if sites else [close]
    return Map(plane, {**layers, "fix": Points(found_m, tips)}, views)


def _of_many(numbered: Sequence[Numbered], plane: LocalPlane, title: str) -> Map:
    results = [result for _, result in numbered]
    sites = shapes.all_sites(results)
    fixes, others = (_found(numbered, status, plane) for status in ("fix", "ambiguous"))
    in_order = shapes.in_time_order([result for result in results if result.status == "fix"])
    track_m = metres(plane, [result.candidates[0] for result in in_order])
    references_m = _within_reach(metres(plane, [r.reference for r in results if r.reference]))
    missed = [(n, r, r.reference) for n, r in numbered if r.status != "fix" and r.reference]
    drawn = _thinned(fixes)
    layers: dict[str, Points | Lines] = {
        "faint-ellipse": Points(
            fixes.centres_m[drawn], ellipses=[fixes.ellipses[index] for index in drawn]
        ),
        "reference-dot": Points(references_m),
        "track": Lines([track_m] if len(track_m) > 1 else []),
        "dot": fixes,
        "candidate": others,
        "missed": Points(
            metres(plane, [reference for _, _, reference in missed]),
            [_tip(_numbered_title(number, result), result) for number, result, _ in missed],
        ),
    }
    way_m = np.vstack([track_m, references_m])
    everything_m = np.vstack([metres(plane, sites), way_m, others.centres_m])
    least_span_m = max(3 * float(np.median([e.major_m for e in fixes.ellipses] or [100.0])), 1)
    views = [view_around(title, everything_m, least_span_m)]
    close = view_around(title, way_m, least_span_m) if len(way_m) else views[0]
    # A second view is worth its room only if it shows the way at twice the scale.
    if 2 * close.span_m < views[0].span_m:
        views = [close, view_around("Network", everything_m, 500)]
    return Map(plane, {**layers, **_sites(sites, plane, views[-1])}, views)


def _thinned(fixes: Points) -> list[int]:
    """The fixes whose ellipses are drawn: all of a few, or else some that lie apart."""
    if len(fixes) <= _MAX_ELLIPSES:
        return list(range(len(fixes)))
    # One for each square of the ellipses' own size, so that a long stop makes no dark blot.
    side_m = max(float(np.median([each.minor_m for each in fixes.ellipses])), 1.0)
    _, firsts = np.unique(fixes.centres_m // side_m, axis=0, return_index=True)
    firsts.sort()
    return [int(firsts[index]) for index in spread(len(firsts), _MAX_ELLIPSES)]


def _found(numbered: Sequence[Numbered], status: str, plane: LocalPlane) -> Points:
    found = [(n, r, each) for n, r in numbered if r.status == status for each in r.candidates]
    return Points(
        metres(plane, [each for _, _, each in found]),
        [_tip(_numbered_title(n, result), result, each) for n, result, each in found],
        ellipses=[each.ellipse95 for _, _, each in found],
    )


def _numbered_title(number: int, result: LocateResult) -> str:
    title = quantities.title(result)
    # The end is what tells the results of a journey apart.
    return f"No. {number}: {title if len(title) <= 26 else '...' + title[-23:]}"


def _tip(heading: str, result: LocateResult, candidate: Candidate | None = None) -> Tip:
    tip = [heading, *([utc(result.time_utc)] if result.time_utc else [])]
    if result.status != "fix":
        tip.append(f"{STATUS_WORDS[result.status]}: {shortened(result.reason or '', 150)}")
    if candidate:
        tip.append(coordinates(candidate.lat_deg, candidate.lon_deg))
        tip.append(f"95% ellipse {ellipse_axes(candidate.ellipse95)}")
    if result.error_m is not None:
        tip.append(f"Error {distance(result.error_m)}")
    return [*tip, f"{counted(len(result.reception.cells), 'cell')} heard"]


def _sites(sites: Sequence[SiteUse], plane: LocalPlane, view: View) -> dict[str, Points | Lines]:
    labels = dict(zip(sites, _labels(sites, plane, view), strict=True))
    layers: dict[str, Points | Lines] = {}
    for name, used in (("site", True), ("idle-site", False)):
        chosen = [site for site in sites if site.used == used]
        tips = [
            (
                site.name,
                coordinates(site.lat_deg, site.lon_deg),
                f"PCI {', '.join(map(str, site.pcis))}",
                "Used" if used else "Not used",
            )
            for site in chosen
        ]
        layers[name] = Points(metres(plane, chosen), tips, [labels[site] for site in chosen])
    return layers


def _labels(sites: Sequence[SiteUse], plane: LocalPlane, view: View) -> list[str]:
    """Each site's name, or nothing where it would cover an earlier name in this view."""
    pixels = metres(plane, sites) * _VIEW_PIXELS / view.span_m
    letter_width, letter_height = _LETTER_PIXELS
    labels: list[str] = []
    for site, place in zip(sites, pixels, strict=True):
        name = shortened(site.name, 22)
        covers = any(
            other and east < letter_width * (len(name) + len(other)) / 2 and north < letter_height
            for other, (east, north) in zip(labels, np.abs(pixels - place), strict=False)
        )
        labels.append("" if covers else name)
    return labels


def _hyperbolas(
    sites: Sequence[SiteUse], plane: LocalPlane, view: View
) -> dict[str, Points | Lines]:
    """For each site s, the ground points p with |p - s| - |p - b| = its range difference.

    b is the first used site, and the ranges are in three dimensions. The curves are contours on a
    grid that reaches well beyond the view, and that grows fine towards the origin, where the fix
    is, so that they stay true when the reader zooms in on it.
    """
    stated = [(site.range_difference_m, site) for site in sites]
    timed = [(d_m, site) for d_m, site in stated if d_m is not None and np.isfinite(d_m)]
    if not timed:
        return {}
    reach_m = 3 * np.abs(view.corners_m).max()
    steps_m = reach_m * np.sinh(np.linspace(-3, 3, 121)) / np.sinh(3)
    ground_m = on_ground(np.stack(np.meshgrid(steps_m, steps_m), axis=-1))

    def ranges_m(site: SiteUse) -> Floats:
        mast_m = plane.to_plane(site.lat_deg, site.lon_deg, site.height_m)
        return np.asarray(np.linalg.norm(ground_m - mast_m, axis=-1))

    base_difference_m, base = next((pair for pair in timed if pair[1].used), timed[0])
    base_ranges_m = ranges_m(base)
    parts: dict[str, list[Floats]] = {"hyperbola": [], "idle-hyperbola": []}
    for difference_m, site in timed:
        if site is not base:
            contours = contour_generator(
                steps_m, steps_m, ranges_m(site) - base_ranges_m, line_type="Separate"
            )
            name = "idle-hyperbola" if base.used and not site.used else "hyperbola"
            parts[name] += map(np.asarray, contours.lines(difference_m - base_difference_m))
    return {name: Lines(lines) for name, lines in parts.items()}


def _within_reach(points_m: Floats) -> Floats:
    return np.asarray(points_m[np.linalg.norm(points_m, axis=1) < _REACH_M])
