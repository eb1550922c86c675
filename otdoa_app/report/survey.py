"""The quantities that the outputs derive from a survey, and the survey as JSON."""

import math
from collections import Counter

from otdoa_app.positioning.survey.summary import Mast, SurveyedCell, SurveySummary, WayPoint
from otdoa_app.report.records import DEGREE_DIGITS, Record, ellipse_record, rounded

#: A mast is shown as well placed up to this `sigma_m`. Its 95% ellipse then reaches 370 m, which is
#: about the distance between a city's masts, so a larger one says little about which street.
WELL_PLACED_M = 150.0


def is_well_placed(mast: Mast) -> bool:
    return mast.sigma_m <= WELL_PLACED_M


def cell_title(cell: SurveyedCell) -> str:
    """A table need not name its one carrier."""
    return f"PCI {cell.pci} on {cell.carrier}" if cell.carrier else f"PCI {cell.pci}"


def carriers(summary: SurveySummary) -> list[str]:
    return sorted({cell.carrier for cell in summary.cells})


def cells_of_masts(summary: SurveySummary) -> list[list[SurveyedCell]]:
    """Each mast's cells, in the order of `summary.masts`."""
    found: list[list[SurveyedCell]] = [[] for _ in summary.masts]
    for cell in summary.cells:
        if cell.mast is not None:
            found[cell.mast].append(cell)
    return found


def outings(summary: SurveySummary) -> list[list[WayPoint]]:
    found: dict[int, list[WayPoint]] = {}
    for point in summary.way:
        found.setdefault(point.outing, []).append(point)
    return list(found.values())


def best_level_db(point: WayPoint) -> float:
    """NaN where no cell has a level."""
    return next((level for _, level in point.levels_db if math.isfinite(level)), math.nan)


def best_counts(summary: SurveySummary) -> Counter[int]:
    """For each cell's index, the number of epochs in which it was the strongest of its carrier."""
    counts: Counter[int] = Counter()
    for point in summary.way:
        best = {summary.cells[index].carrier: index for index, _ in reversed(point.levels_db)}
        counts.update(best.values())
    return counts


def survey_record(summary: SurveySummary) -> Record:
    """Without the way's points, which the GeoJSON has."""
    return {
        "warnings": list(summary.warnings),
        "epoch_count": len(summary.way),
        "outing_count": len(outings(summary)),
        "way_length_m": rounded(summary.way_length_m, 1),
        "level_unit": summary.level_unit,
        "masts": list(map(mast_record, summary.masts, cells_of_masts(summary))),
        "cells": list(map(cell_record, summary.cells)),
    }


def mast_record(mast: Mast, cells: list[SurveyedCell]) -> Record:
    return {
        "name": mast.name,
        "lat_deg": rounded(mast.lat_deg, DEGREE_DIGITS),
        "lon_deg": rounded(mast.lon_deg, DEGREE_DIGITS),
        "sigma_m": rounded(mast.sigma_m, 1),
        "ellipse95": ellipse_record(mast.ellipse95),
        "pcis": sorted({cell.pci for cell in cells}),
    }


def cell_record(cell: SurveyedCell) -> Record:
    azimuth_deg = cell.azimuth_deg
    return {
        "pci": cell.pci,
        "carrier": cell.carrier,
        "plmn": cell.plmn,
        "enb": cell.enb,
        "cell_id": cell.cell_id,
        "mast": cell.mast,
        "azimuth_deg": None if azimuth_deg is None else rounded(round(azimuth_deg, 1) % 360, 1),
        "epoch_count": cell.epochs,
        "best_level_db": rounded(cell.best_level_db, 1),
    }
