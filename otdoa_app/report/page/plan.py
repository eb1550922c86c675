"""The plan: sites, hyperbolas, fixes and ellipses, from far and from near."""

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.geodesy import LocalPlane, earth_centred
from otdoa_app.positioning.records import Candidate, Ellipse, SiteUse
from otdoa_app.report import quantities
from otdoa_app.report.export import shapes
from otdoa_app.report.page.drawing import Dots, Drawing, Label, Lines, Mark, path
from otdoa_app.report.page.viewport import Viewport
from otdoa_app.report.text import shortened

PLAN_WIDTH, _HEIGHT, _GAP = 960, 440, 16
_WIDE = 584
_NARROW = PLAN_WIDTH - _WIDE - _GAP
#: A flat plan shortens lengths by under 0.4% out to here.
_REACH_M = 500e3
#: A reference farther off than this many semi-major axes would shrink the ellipse to a dot.
_ZOOM_REACH = 8

_TRIANGLE = path((0, -7), (6, 4), (-6, 4), (0, -7))
_PLUS = (path((-7, 0), (7, 0)), path((0, -7), (0, 7)))
_CROSS = (path((-3, -3), (3, 3)), path((-3, 3), (3, -3)))
_DASH = (path((-9, 0), (9, 0)),)
_OVAL = (shapes.ellipse_outline_m(Ellipse(9, 5, 90)),)
#: For each pen: what it stands for, and its outline or its radius in the legend.
_LEGEND: dict[str, tuple[str, Sequence[Floats] | float]] = {
    "fix": ("fix", 4.5),
    "dot": ("fix", 2.2),
    "candidate": ("candidate", 4.0),
    "ellipse": ("95% ellipse", _OVAL),
    "faint-ellipse": ("95% ellipse", _OVAL),
    "track": ("track", _DASH),
    "reference": ("reference position", _PLUS),
    "reference-dot": ("reference position", 1.8),
    "missed": ("no fix here", _CROSS),
    "site": ("site", (_TRIANGLE,)),
    "idle-site": ("site not used", (_TRIANGLE,)),
    "hyperbola": ("hyperbola", _DASH),
    "idle-hyperbola": ("of a site not used", _DASH),
}

Place = Candidate | SiteUse | Position


@dataclass(frozen=True)
class _Scene:
    """The results that lie in one area, on a plane at the receiver's height."""

    results: Sequence[LocateResult]
    sites: Sequence[SiteUse]
    plane: LocalPlane

    def metres(self, places: Sequence[Place]) -> Floats:
        lats, lons = [each.lat_deg for each in places], [each.lon_deg for each in places]
        return self.plane.to_plane(lats, lons)[:, :2] if places else np.empty((0, 2))

    def candidates(self, status: str) -> list[Candidate]:
        chosen = (result for result in self.results if result.status == status)
        return [candidate for result in chosen for candidate in result.candidates]

    def references(self, *statuses: str) -> list[Position]:
        chosen = (each for each in self.results if not statuses or each.status in statuses)
        return [result.reference for result in chosen if result.reference]

    def ellipses_m(self, candidates: Sequence[Candidate]) -> list[Floats]:
        return [
            centre + shapes.ellipse_outline_m(candidate.ellipse95)
            for centre, candidate in zip(self.metres(candidates), candidates, strict=True)
        ]


def plans(results: Sequence[LocateResult], height_m: float) -> list[Drawing]:
    """The whole network and a close view, to stand side by side; none with nothing to draw."""
    placed = [(result, place) for result in results if (place := _anchor(result))]
    if not placed:
        return []
    points = earth_centred(*np.array([(at.lat_deg, at.lon_deg) for _, at in placed]).T)
    middle = int(np.argmin(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    near = np.flatnonzero(np.linalg.norm(points - points[middle], axis=1) < _REACH_M)
    shown = shapes.in_time_order([placed[index][0] for index in near])
    origin = placed[middle][1]
    plane = LocalPlane(origin.lat_deg, origin.lon_deg, height_m)
    scene = _Scene(shown, shapes.all_sites(shown), plane)
    if len(results) == 1:
        return _of_one(scene)
    elsewhere = len(placed) - len(near)
    return _of_many(scene, f"Fixes ({elsewhere} far away not shown)" if elsewhere else "Fixes")


def legend(drawings: Sequence[Drawing]) -> Drawing:
    """The symbols that these drawings use."""
    pens = {
        mark.pen
        for drawing in drawings
        for mark in drawing.marks
        if not isinstance(mark, Label)
        and len(mark.parts if isinstance(mark, Lines) else mark.centres)
    }
    marks: list[Mark] = []
    x = 10.0
    for pen, (meaning, symbol) in _LEGEND.items():
        if pen in pens:
            at = path((x, 11))
            label = Label("note", x + 14, 15, meaning)
            sign = (
                _stamp(pen, symbol, at) if isinstance(symbol, Sequence) else Dots(pen, at, symbol)
            )
            marks += [sign, label]
            x += label.width + 38
    return Drawing(PLAN_WIDTH, 22, "Legend", marks)


def _anchor(result: LocateResult) -> Place | None:
    places: list[Place] = [*result.candidates, *quantities.sites(result)]
    return places[0] if places else result.reference


def _of_one(scene: _Scene) -> list[Drawing]:
    fixes, candidates = scene.candidates("fix"), scene.candidates("ambiguous")
    everything = scene.metres([*scene.sites, *fixes, *candidates, *scene.references()])
    everything = everything[np.linalg.norm(everything, axis=1) < _REACH_M]
    width = _WIDE if fixes else PLAN_WIDTH
    views = {"Network": Viewport.around(everything, width, _HEIGHT, least_span_m=500)}
    if fixes:
        major_m = fixes[0].ellipse95.major_m
        off_m = np.linalg.norm(scene.metres(scene.references()), axis=1)
        radius_m = 1.15 * max([major_m, *off_m[off_m < _ZOOM_REACH * major_m]])
        views["Around the fix"] = Viewport.around(
            scene.metres(fixes), _NARROW, _HEIGHT, least_span_m=max(2 * radius_m, 1)
        )
    drawings = []
    for title, view in views.items():
        ellipses = [view.pixels(outline) for outline in scene.ellipses_m([*fixes, *candidates])]
        others = view.pixels(scene.metres(candidates))
        marks = [
            *view.background(),
            *_hyperbolas(scene, view),
            Lines("ellipse", ellipses),
            *_sites(scene, view, view.pixels(scene.metres([*fixes, *candidates]))),
            _stamp("reference", _PLUS, view.pixels(scene.metres(scene.references()))),
            Dots("fix", view.pixels(scene.metres(fixes)), 4.5),
            Dots("candidate", others, 4),
            *(
                Label("strong", x + 8, y - 7, letter)
                for (x, y), letter in zip(others, ascii_uppercase, strict=False)
            ),
            *view.furniture(title),
        ]
        drawings.append(Drawing(view.width, view.height, title, marks))
    return drawings


def _of_many(scene: _Scene, title: str) -> list[Drawing]:
    fixes = scene.candidates("fix")
    references_m = scene.metres(scene.references())
    references_m = references_m[np.linalg.norm(references_m, axis=1) < _REACH_M]
    ellipses_m = scene.ellipses_m(fixes)
    others_m = scene.metres(scene.candidates("ambiguous"))
    everything = np.vstack([scene.metres([*scene.sites, *fixes]), references_m, others_m])
    width = _NARROW if fixes else PLAN_WIDTH
    views = {"Network": Viewport.around(everything, width, _HEIGHT, least_span_m=500)}
    if fixes:
        typical_m = float(np.median([fix.ellipse95.major_m for fix in fixes]))
        close = np.vstack([scene.metres(fixes), references_m])
        views[title] = Viewport.around(close, _WIDE, _HEIGHT, least_span_m=max(3 * typical_m, 1))
    drawings = []
    for name, view in views.items():
        track = view.pixels(scene.metres(fixes))
        missed = view.pixels(scene.metres(scene.references("no_fix", "ambiguous")))
        detail: list[Mark] = [
            Lines("faint-ellipse", [view.pixels(outline) for outline in ellipses_m]),
            Dots("reference-dot", view.pixels(references_m), 1.8),
        ]
        marks = [
            *view.background(),
            *(detail if name == title else []),
            Lines("track", [track] if len(track) > 1 else []),
            Dots("dot", track, 2.2 if name == title and len(track) < 100 else 1.3),
            Dots("candidate", view.pixels(others_m), 3),
            _stamp("missed", _CROSS, missed),
            *_sites(scene, view, np.empty((0, 2))),
            *view.furniture(name),
        ]
        drawings.append(Drawing(view.width, view.height, name, marks))
    return drawings


def _hyperbolas(scene: _Scene, view: Viewport) -> list[Mark]:
    """Each site's against the one that the range differences are taken from."""
    timed = [
        (site.range_difference_m, site)
        for site in quantities.sites(scene.results[0])
        if site.range_difference_m is not None
    ]
    if not timed:
        return []
    base_difference_m, base = next((pair for pair in timed if pair[1].used), timed[0])
    base_m = scene.plane.to_plane(base.lat_deg, base.lon_deg, base.height_m)
    parts: dict[str, list[Floats]] = {"hyperbola": [], "idle-hyperbola": []}
    for difference_m, site in timed:
        if site is not base:
            site_m = scene.plane.to_plane(site.lat_deg, site.lon_deg, site.height_m)
            pen = "idle-hyperbola" if base.used and not site.used else "hyperbola"
            parts[pen] += view.hyperbola(site_m, base_m, difference_m - base_difference_m)
    return [Lines(pen, lines) for pen, lines in parts.items()]


def _sites(scene: _Scene, view: Viewport, keep_clear: Floats) -> list[Mark]:
    pixels = view.pixels(scene.metres(scene.sites))
    seen = np.all((pixels > 0) & (pixels < (view.width, view.height)), axis=1)
    used = np.array([site.used for site in scene.sites], dtype=bool)
    names = [(pixels[i], shortened(scene.sites[i].name, 22)) for i in range(len(seen)) if seen[i]]
    return [
        _stamp("site", (_TRIANGLE,), pixels[seen & used]),
        _stamp("idle-site", (_TRIANGLE,), pixels[seen & ~used]),
        *view.labels(names, np.vstack([pixels[seen], keep_clear])),
    ]


def _stamp(pen: str, symbol: Sequence[Floats], pixels: Floats) -> Lines:
    return Lines(pen, [at + stroke for at in pixels for stroke in symbol])
