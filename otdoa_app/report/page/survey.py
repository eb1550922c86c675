"""A survey's HTML report: a map to explore, and tables of the cells and the masts."""

from collections.abc import Iterable

import numpy as np

from otdoa_app.positioning.survey.summary import SurveySummary
from otdoa_app.report import survey
from otdoa_app.report.markup import Content, Markup, element, join
from otdoa_app.report.page import parts, survey_map
from otdoa_app.report.page.document import document, header
from otdoa_app.report.page.parts import Column, number
from otdoa_app.report.page.verdict import ellipse_axes
from otdoa_app.report.text import counted, distance, way_length
from otdoa_app.report.tiles import Tiles


def survey_html(summary: SurveySummary, tiles: Tiles | None = None) -> str:
    """One file, which loads nothing but the tiles, if there are any."""
    headline = (
        f"{counted(len(summary.cells), 'cell')} and {counted(len(summary.masts), 'mast')} "
        f"along {way_length(summary.way_length_m)}"
    )
    return document(
        headline,
        header("survey", (), (point.time_utc for point in summary.way)),
        [element("h1", headline), *_content(summary, tiles)],
        {"survey": survey_map.template},
        tiles,
        ("survey.js",),
    )


def _content(summary: SurveySummary, tiles: Tiles | None) -> Iterable[Content]:
    yield parts.readouts(_readouts(summary))
    if summary.warnings:
        yield parts.h2("Warnings"), parts.warnings(map(parts.sentence, summary.warnings))
    if summary.way or summary.masts:
        yield parts.h2("Map"), survey_map.section(summary, tiles)
    if summary.cells:
        yield parts.h2("Cells"), _cells(summary)
    if summary.masts:
        yield parts.h2("Masts"), _masts(summary)


def _readouts(summary: SurveySummary) -> Iterable[parts.Readout]:
    yield "Epochs", f"{len(summary.way):,}", f"in {counted(len(survey.outings(summary)), 'outing')}"
    operators = sorted({cell.plmn for cell in summary.cells if cell.plmn})
    yield "Carriers", str(len(survey.carriers(summary))), ", ".join(operators[:4])
    if summary.way:
        heard = np.median([len(point.levels_db) for point in summary.way])
        yield "Cells heard", f"{heard:g}", "median in an epoch"
    levels_db = np.array([survey.best_level_db(point) for point in summary.way])
    if len(levels_db := levels_db[np.isfinite(levels_db)]):
        low, median = (number(each, ".0f") for each in np.percentile(levels_db, (5, 50)))
        yield "Best level", f"{median} {summary.level_unit}", f"median; 95% above {low}"
    well_placed = sum(map(survey.is_well_placed, summary.masts))
    yield "Well-placed masts", str(well_placed), f"sigma up to {distance(survey.WELL_PLACED_M)}"


def _cells(summary: SurveySummary) -> Markup:
    """The most often heard first."""
    columns = (
        *(Column("PCI"), Column("Carrier", words=True), Column("Operator", "MCC-MNC", words=True)),
        *(Column("eNB"), Column("Cell ID"), Column("Mast", words=True), Column("Sigma", "m")),
        *(Column("Direction", "deg"), Column("Heard", "epochs"), Column("Strongest", "epochs")),
        Column("Best level", summary.level_unit),
    )
    strongest, rows = survey.best_counts(summary), []
    for index, cell in sorted(enumerate(summary.cells), key=lambda pair: -pair[1].epochs):
        mast = None if cell.mast is None else summary.masts[cell.mast]
        texts = (
            *(str(cell.pci), cell.carrier, cell.plmn or "", cell.enb or ""),
            number(cell.cell_id, "d"),
            *((mast.name, number(mast.sigma_m, ".0f")) if mast else ("", "")),
            "" if cell.azimuth_deg is None else str(round(cell.azimuth_deg) % 360),
            *(str(cell.epochs), str(strongest[index]), number(cell.best_level_db, ".1f")),
        )
        rows.append(parts.Row(texts, {"data_cell": index}))
    advice = (
        "Click a row to see that cell on the map, or a heading to sort. Strongest counts the "
        "epochs in which no cell of its carrier was stronger. Directions are clockwise from north."
    )
    return join(parts.table(columns, rows, "long"), parts.hint(advice))


def _masts(summary: SurveySummary) -> Markup:
    """The best placed first."""
    columns = (
        *(Column("Mast", words=True), Column("Latitude", "deg"), Column("Longitude", "deg")),
        *(Column("Sigma", "m"), Column("95% ellipse", "semi-axes"), Column("PCIs", words=True)),
    )
    pairs = zip(summary.masts, survey.cells_of_masts(summary), strict=True)
    rows = [
        parts.Row(
            (
                *(mast.name, f"{mast.lat_deg:.5f}", f"{mast.lon_deg:.5f}"),
                *(number(mast.sigma_m, ".0f"), ellipse_axes(mast.ellipse95)),
                ", ".join(map(str, sorted({cell.pci for cell in cells}))),
            ),
            {"class_": None if survey.is_well_placed(mast) else "idle"},
        )
        for mast, cells in sorted(pairs, key=lambda pair: pair[0].sigma_m)
    ]
    advice = "Sigma is one standard deviation of the mast's place, along its worst direction."
    return join(parts.table(columns, rows, "long"), parts.hint(advice))
