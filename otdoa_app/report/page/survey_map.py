"""A survey's map: the way, and the masts with their sectors and ellipses.

survey.js colours the way and the sectors in the browser, for the cells that the reader chooses.
"""

import math
from collections.abc import Sequence

import numpy as np
from bokeh.models import LinearColorMapper
from bokeh.palettes import Category20_20, interp_palette
from bokeh.plotting import figure

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.survey.summary import Mast, SurveyedCell, SurveySummary, WayPoint
from otdoa_app.report import colours, survey
from otdoa_app.report.colours import BLUE, GREY, INK, ORANGE, RULE
from otdoa_app.report.markup import Markup, element, join
from otdoa_app.report.page import maps
from otdoa_app.report.page.document import Sources, data, source
from otdoa_app.report.page.layers import Lines, Look, Map, Place, Points, Tip, metres, view_around
from otdoa_app.report.page.parts import number
from otdoa_app.report.records import Record, rounded
from otdoa_app.report.text import coordinates, distance, shortened, utc
from otdoa_app.report.tiles import Tiles

_BELOW_THE_WAY = {
    "rough-ellipse": Look(
        "95% ellipse of a rough place", "ellipse", GREY, 0.7, fill=0.01, visible=False
    ),
    "ellipse": Look("95% ellipse", "ellipse", colours.SLATE, 0.7, fill=0.03),
    "way": Look("way", "line", RULE, 2),
}
_ABOVE_THE_WAY = {
    "rough-mast": Look("roughly placed mast", "triangle", GREY, 9, fill=0, tipped=True),
    "mast": Look("mast, with wedges for its sectors", "triangle", INK, 12, tipped=True),
}
#: The legend lists these from the last to the first.
_LOOKS = {
    key: (_BELOW_THE_WAY | _ABOVE_THE_WAY)[key]
    for key in ("way", "rough-ellipse", "rough-mast", "ellipse", "mast")
}
#: The strong colours of bokeh's palette and then the pale ones, less its two greys.
_PALETTE = [Category20_20[n] for n in (*range(0, 20, 2), *range(1, 20, 2)) if n not in (14, 15)]
#: A sector is a wedge of a fixed size: it shows a direction, and neither a reach nor a beam width.
_WEDGE_PIXELS, _WEDGE_DEG = 22, 44
#: The map opens on the way and on the well-placed masts that are this near to it.
_NEAR_M = 600.0
_MAX_TIP_CELLS = 9


def template(tiles: Tiles | None) -> figure:
    chart = maps.template(tiles)
    maps.add_layers(chart, _BELOW_THE_WAY)
    chosen = source("chosen", *maps.ELLIPSE)
    chart.ellipse(*maps.ELLIPSE, source=chosen, color=ORANGE, fill_alpha=0.06, line_width=1.5)
    chart.wedge(
        *("x", "y", _WEDGE_PIXELS, "start", "end"),
        radius_units="screen",
        source=source("sectors", "x", "y", "start", "end", "colour", "alpha"),
        fill_color="colour",
        fill_alpha="alpha",
        line_color=None,
    )
    _add_way(chart)
    maps.add_layers(chart, _ABOVE_THE_WAY)
    chart.scatter("x", "y", source=chosen, size=24, fill_color=None, color=ORANGE, line_width=2)
    return chart


def section(summary: SurveySummary, tiles: Tiles | None) -> Markup:
    """The controls, the map and the data for survey.js. The survey must have a point or a mast."""
    places: Sequence[Place] = summary.way or summary.masts
    middle = places[len(places) // 2]
    plane = LocalPlane(middle.lat_deg, middle.lon_deg)
    projection = maps.Projection(plane, tiles is not None)
    way_m, masts_m = metres(plane, summary.way), metres(plane, summary.masts)
    sectors = {
        index: (cell.mast, cell.azimuth_deg)
        for index, cell in enumerate(summary.cells)
        if cell.mast is not None and cell.azimuth_deg is not None
    }
    bearings = np.radians([90 - azimuth_deg for _, azimuth_deg in sectors.values()])
    half = math.radians(_WEDGE_DEG / 2)
    sources: Sources = {
        "epochs": {**projection.columns(way_m), "head": list(map(_point_title, summary.way))},
        "sectors": {
            **projection.columns(masts_m[[mast for mast, _ in sectors.values()]]),
            "start": (bearings - half).round(3).tolist(),
            "end": (bearings + half).round(3).tolist(),
        },
    }
    view = view_around("", _opening_m(summary, way_m, masts_m), 300)
    shown = Map(plane, _layers(summary, plane), [view])
    every_mast = Points(masts_m, ellipses=[mast.ellipse95 for mast in summary.masts])
    scale_db = _scale_db(summary)
    for_script = {
        "scale": scale_db or (0, 1),
        **_measurements(summary),
        "sectors": [
            {"cell": index, "rough": not survey.is_well_placed(summary.masts[mast])}
            for index, (mast, _) in sectors.items()
        ],
        "masts": maps.columns(every_mast, projection),
        **{"palette": _PALETTE, "other": "#9aa3ad", "sector": BLUE},
    }
    cell_key = element("div", id="cell-key", class_="key")
    return join(
        _controls(summary, scale_db),
        maps.section("survey", shown, _LOOKS, tiles, sources, cell_key),
        data(for_script, "survey"),
    )


def _add_way(chart: figure) -> None:
    """Dots in two colourings, and unseen ones that answer the pointer where nothing was heard."""
    palette = interp_palette(colours.LEVELS, 128)
    mapper = LinearColorMapper(palette=palette, nan_color=GREY, name="levels")
    epochs = source("epochs", "x", "y", "size", "level", "colour", "head", "tip")
    by_level = {"field": "level", "transform": mapper}
    for name, colour in (("by level", by_level), ("by cell", "colour")):
        chart.scatter(
            *("x", "y", "size"),
            source=epochs,
            fill_color=colour,
            line_color=None,
            name=name,
            visible=False,
        )
    maps.add_tips(chart, chart.scatter("x", "y", 12, source=epochs, color=None), "below")


def _layers(summary: SurveySummary, plane: LocalPlane) -> dict[str, Points | Lines]:
    layers: dict[str, Points | Lines] = {
        "way": Lines([metres(plane, points) for points in survey.outings(summary)])
    }
    pairs = list(zip(summary.masts, survey.cells_of_masts(summary), strict=True))
    for prefix, well_placed in (("", True), ("rough-", False)):
        chosen = [pair for pair in pairs if survey.is_well_placed(pair[0]) == well_placed]
        centres_m = metres(plane, [mast for mast, _ in chosen])
        ellipses = [mast.ellipse95 for mast, _ in chosen]
        tips = [_mast_tip(mast, cells) for mast, cells in chosen]
        layers[f"{prefix}mast"] = Points(centres_m, tips, ellipses=ellipses)
        layers[f"{prefix}ellipse"] = Points(centres_m, ellipses=ellipses)
    return layers


def _opening_m(summary: SurveySummary, way_m: Floats, masts_m: Floats) -> Floats:
    if not len(way_m):
        return masts_m
    near = [
        place_m
        for mast, place_m in zip(summary.masts, masts_m, strict=True)
        if survey.is_well_placed(mast) and np.linalg.norm(way_m - place_m, axis=1).min() < _NEAR_M
    ]
    return np.vstack([way_m, *near])


def _scale_db(summary: SurveySummary) -> tuple[int, int] | None:
    """The levels at the ends of the colour scale; None for a survey with no level.

    One scale serves every choice of cells, so that colours can be compared between them.
    """
    levels_db = np.array([level for point in summary.way for _, level in point.levels_db])
    if not np.isfinite(levels_db).any():
        return None
    low, high = np.percentile(levels_db[np.isfinite(levels_db)], (2, 99.5))
    return 5 * math.floor(low / 5), 5 * math.floor(high / 5) + 5


def _measurements(summary: SurveySummary) -> Record:
    carriers = survey.carriers(summary)
    return {
        "unit": join(summary.level_unit),
        "cells": [
            {
                "title": join(_title(cell)),
                "carrier": carriers.index(cell.carrier),
                "mast": cell.mast,
            }
            for cell in summary.cells
        ],
        "heard": [
            [each for cell, level in point.levels_db for each in (int(cell), rounded(level, 1))]
            for point in summary.way
        ],
    }


def _controls(summary: SurveySummary, scale_db: tuple[int, int] | None) -> Markup:
    carriers, groups = survey.carriers(summary), []
    for index, carrier in enumerate(carriers):
        own = sorted((c.pci, n) for n, c in enumerate(summary.cells) if c.carrier == carrier)
        name = shortened(carrier, 24) or "an unnamed carrier"
        options = [_option(summary.cells[n], n) for _, n in own]
        whole = element("option", f"All cells on {name}", value=f"carrier {index}")
        several = len(carriers) > 1
        groups.append(element("optgroup", whole, options, label=name) if several else join(options))
    choice = element("select", element("option", "All cells", value="all"), groups, id="choice")
    colouring = element(
        "select",
        element("option", "Level", value="level"),
        element("option", "Best cell", value="cell"),
        id="colouring",
    )
    controls = [element("label", "Show", choice), element("label", "Colour by", colouring)]
    if scale_db:
        low, high = (number(level_db, "d") for level_db in scale_db)
        bar = element("i", style=f"background:linear-gradient(90deg,{','.join(colours.LEVELS)})")
        scale = (f"NRSRP {low}", bar, f"{high} {summary.level_unit}")
        controls.append(element("span", scale, id="scale"))
    return element("div", controls, class_="controls")


def _option(cell: SurveyedCell, index: int) -> Markup:
    """With its eNB, since two masts may share a PCI."""
    enb = f", eNB {shortened(cell.enb, 12)}" if cell.enb else ""
    return element("option", _title(cell) + enb, value=f"cell {index}")


def _title(cell: SurveyedCell) -> str:
    return shortened(survey.cell_title(cell), 36)


def _point_title(point: WayPoint) -> str:
    time = f"\n{utc(point.time_utc)}" if point.time_utc else ""
    return coordinates(point.lat_deg, point.lon_deg) + time


def _mast_tip(mast: Mast, cells: Sequence[SurveyedCell]) -> Tip:
    tip = [mast.name, coordinates(mast.lat_deg, mast.lon_deg), f"Sigma {distance(mast.sigma_m)}"]
    for cell in cells[:_MAX_TIP_CELLS]:
        facing = "" if cell.azimuth_deg is None else f", {round(cell.azimuth_deg) % 360}\xb0"
        tip.append(_title(cell) + facing)
    if len(cells) > _MAX_TIP_CELLS:
        tip.append(f"and {len(cells) - _MAX_TIP_CELLS} more")
    return tip
