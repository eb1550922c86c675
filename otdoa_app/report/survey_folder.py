"""The files of a survey's folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import cells_to_csv
from otdoa_app.formats.files import check_target, write_atomically
from otdoa_app.pipeline.lists import FOLDER_LIST
from otdoa_app.positioning.survey.store import MAP_FILE, radio_map_bytes
from otdoa_app.report.tiles import Tiles

if TYPE_CHECKING:
    from otdoa_app.positioning.survey.learning.learn import Survey

#: The map is written last, and is all that `locate` reads, so it never finds half a survey.
NAMES = (FOLDER_LIST, "report.html", "survey.geojson", "survey.kml", MAP_FILE)


def check_survey_folder(folder: Path, inputs: Sequence[str], *, force: bool) -> None:
    """Raises OtdoaError, before the work, if the survey could not be written there."""
    if folder.exists() and not folder.is_dir():
        raise OtdoaError(f"{folder}: this is not a folder; choose another name for the survey")
    read = {Path(path).resolve() for path in inputs}
    for path in (folder / name for name in NAMES):
        if path.resolve() in read:
            raise OtdoaError(f"{path}: this command reads that file; choose another folder")
        check_target(path, overwrite=force)


def write_survey(folder: Path, survey: "Survey", tiles: Tiles | None, *, force: bool) -> None:
    from otdoa_app.report.export.survey import survey_geojson, survey_kml
    from otdoa_app.report.page.survey import survey_html

    summary = survey.summary
    texts = (
        cells_to_csv(survey.cells),
        survey_html(summary, tiles),
        survey_geojson(summary),
        survey_kml(summary),
    )
    contents = [*(text.encode() for text in texts), radio_map_bytes(survey.radio_map)]
    for name, content in zip(NAMES, contents, strict=True):
        with write_atomically(folder / name, overwrite=force) as file:
            file.write(content)
