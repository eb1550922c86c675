"""A survey as GeoJSON and as KML: the way, the masts, their ellipses and their sectors."""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.survey.summary import Mast, SurveySummary, WayPoint
from otdoa_app.report import colours, survey
from otdoa_app.report.export import geojson, kml, shapes
from otdoa_app.report.records import Record, rounded
from otdoa_app.report.text import counted, distance, utc

#: A sector is a line from its mast. This length shows at the scale of a few streets.
_SECTOR_M = 60.0
#: KML has no colour scales, so the way is drawn in classes of level that are this wide.
_CLASS_DB = 10


def survey_geojson(summary: SurveySummary) -> str:
    """Each feature's `kind` is `way`, `epoch`, `mast`, `ellipse` or `cell`."""
    features = [
        geojson.feature("way", geojson.lines(parts), {"outing": points[0].outing})
        for points in survey.outings(summary)
        if (parts := _line(points))
    ]
    for point in summary.way:
        place = geojson.point(point.lat_deg, point.lon_deg)
        features.append(geojson.feature("epoch", place, _epoch_properties(summary, point)))
    for mast, cells in zip(summary.masts, survey.cells_of_masts(summary), strict=True):
        record, place = survey.mast_record(mast, cells), geojson.point(mast.lat_deg, mast.lon_deg)
        ellipse = {"name": mast.name, "sigma_m": record["sigma_m"], **record.pop("ellipse95")}
        pcis = " ".join(map(str, record["pcis"]))
        features.append(geojson.feature("mast", place, {**record, "pcis": pcis}))
        features.append(
            geojson.feature("ellipse", geojson.polygons(shapes.ellipse_rings(mast)), ellipse)
        )
        for cell in cells:
            sector = _sector(mast, cell.azimuth_deg)
            properties = {**survey.cell_record(cell), "mast": mast.name}
            features.append(
                geojson.feature("cell", geojson.lines(sector) if sector else place, properties)
            )
    return geojson.collection(features)


def survey_kml(summary: SurveySummary) -> str:
    """The ellipses of the roughly placed masts start hidden, since they would cover the town."""
    classes = sorted({_level_class(point) for point in summary.way} - {None}, key=lambda c: c or 0)
    shades = np.linspace(0, len(colours.LEVELS) - 1, len(classes)).round().astype(int)
    kinds = {
        "mast": kml.Kind("Masts", colours.PAPER, labelled=True),
        "rough-mast": kml.Kind("Roughly placed masts", colours.GREY),
        "cell": kml.Kind("Sectors", colours.ORANGE, width=3),
        "ellipse": kml.Kind("95% ellipses", colours.BLUE),
        "rough-ellipse": kml.Kind("95% ellipses of rough places", colours.GREY, visible=False),
        **{
            f"level{low}": kml.Kind(
                f"Way, {low} to {(low or 0) + _CLASS_DB} {summary.level_unit}",
                colours.LEVELS[shade],
                width=5,
            )
            for low, shade in zip(classes, shades, strict=True)
        },
        "levelNone": kml.Kind("Way, with no level", colours.GREY, width=5),
    }
    return kml.document("otdoa survey", kinds, [*_mast_marks(summary), *_way_marks(summary)])


def _epoch_properties(summary: SurveySummary, point: WayPoint) -> Record:
    best = summary.cells[point.levels_db[0][0]] if point.levels_db else None
    return {
        "outing": point.outing,
        "time_utc": point.time_utc and utc(point.time_utc),
        "cells_heard": len(point.levels_db),
        "pci": best and best.pci,
        "carrier": best and best.carrier,
        "level_db": rounded(survey.best_level_db(point), 1),
    }


def _mast_marks(summary: SurveySummary) -> Iterator[kml.Placemark]:
    for mast, cells in zip(summary.masts, survey.cells_of_masts(summary), strict=True):
        rough = "" if survey.is_well_placed(mast) else "rough-"
        about = "; ".join([f"sigma {distance(mast.sigma_m)}", *map(survey.cell_title, cells)])
        yield kml.Placemark(f"{rough}mast", mast.name, about, kml.point(mast.lat_deg, mast.lon_deg))
        outline = kml.polygons(shapes.ellipse_rings(mast))
        yield kml.Placemark(f"{rough}ellipse", mast.name, None, outline)
        for cell in cells:
            if sector := _sector(mast, cell.azimuth_deg):
                title = survey.cell_title(cell)
                about = f"{title}, of {mast.name}; heard in {counted(cell.epochs, 'epoch')}"
                yield kml.Placemark("cell", title, about, kml.line_strings(sector))


def _way_marks(summary: SurveySummary) -> Iterator[kml.Placemark]:
    """One line for each stretch whose best level stays in one class."""
    for points in survey.outings(summary):
        for low, run in groupby(pairwise(points), key=lambda step: _level_class(step[0])):
            steps = list(run)
            stretch = kml.line_strings(_line([steps[0][0], *(end for _, end in steps)]))
            yield kml.Placemark(f"level{low}", f"Outing {points[0].outing + 1}", None, stretch)


def _level_class(point: WayPoint) -> int | None:
    """The lower edge of the class that holds the best level."""
    level_db = survey.best_level_db(point)
    return _CLASS_DB * math.floor(level_db / _CLASS_DB) if math.isfinite(level_db) else None


def _line(points: list[WayPoint]) -> list[Floats]:
    return shapes.cut_line([(point.lon_deg, point.lat_deg) for point in points])


def _sector(mast: Mast, azimuth_deg: float | None) -> list[Floats]:
    """Nothing where the direction is unknown."""
    if azimuth_deg is None:
        return []
    angle = math.radians(azimuth_deg)
    plane = LocalPlane(mast.lat_deg, mast.lon_deg)
    lat, lon = plane.to_lat_lon(_SECTOR_M * math.sin(angle), _SECTOR_M * math.cos(angle))
    return shapes.cut_line([(mast.lon_deg, mast.lat_deg), (float(lon), float(lat))])
