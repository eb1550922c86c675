"""What `survey` found, for the terminal."""

from otdoa_app.positioning.survey.summary import SurveySummary
from otdoa_app.report import survey
from otdoa_app.report.terminal.tables import table
from otdoa_app.report.text import counted, distance, figure, paragraph, shortened, way_length

#: With the lines above them, these fill a terminal of the usual 24 rows.
_MAX_MASTS = 12


def survey_block(summary: SurveySummary) -> str:
    """The way, what each carrier holds, and the masts whose places are best known."""
    well_placed = sum(map(survey.is_well_placed, summary.masts))
    lines = paragraph(
        f"{counted(len(summary.way), 'epoch')} along {way_length(summary.way_length_m)} in "
        f"{counted(len(survey.outings(summary)), 'outing')}: "
        f"{counted(len(summary.cells), 'cell')} and {counted(len(summary.masts), 'mast')}, "
        f"{well_placed} of them with a sigma of {distance(survey.WELL_PLACED_M)} or less"
    )
    if summary.cells:
        rows = [_carrier_row(summary, carrier) for carrier in survey.carriers(summary)]
        headings = ("carrier", "operator", "cells", "masts", f"best level/{summary.level_unit}")
        lines += ["", *table(headings, rows, left="carrier")]
    if summary.masts:
        lines += ["", *_masts(summary)]
    return "\n".join(lines)


def _carrier_row(summary: SurveySummary, carrier: str) -> list[str]:
    cells = [cell for cell in summary.cells if cell.carrier == carrier]
    levels_db = [cell.best_level_db for cell in cells if cell.best_level_db is not None]
    return [
        shortened(carrier or "-", 24),
        shortened(" ".join(sorted({cell.plmn for cell in cells if cell.plmn})) or "-", 23),
        str(len(cells)),
        str(len({cell.mast for cell in cells} - {None})),
        figure(max(levels_db, default=None), ".1f"),
    ]


def _masts(summary: SurveySummary) -> list[str]:
    pairs = zip(summary.masts, survey.cells_of_masts(summary), strict=True)
    ranked = sorted(pairs, key=lambda pair: pair[0].sigma_m)
    rows = [
        [
            shortened(mast.name, 24),
            f"{mast.lat_deg:.5f}",
            f"{mast.lon_deg:.5f}",
            figure(mast.sigma_m, ".0f"),
            shortened(" ".join(map(str, sorted({cell.pci for cell in cells}))), 23),
        ]
        for mast, cells in ranked[:_MAX_MASTS]
    ]
    lines = table(("mast", "latitude", "longitude", "sigma/m", "PCIs"), rows, left="mast")
    if len(ranked) > _MAX_MASTS:
        lines.append(f"and {len(ranked) - _MAX_MASTS} more, whose places are less certain")
    return lines
