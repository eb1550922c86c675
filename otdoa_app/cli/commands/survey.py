"""`otdoa survey`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options


@shared.takes(*shared.LIST, "estimator", *shared.RECORDINGS)
def survey(
    settings: "Options",
    files: options.Files,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The survey's folder.")],
    tiles: options.Tiles = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Learn an area's network from a journey with GNSS positions.

    Takes captures, observation tables and drive logs, and needs no cell list;
    with --cells it refines one. Writes the masts to DIR/cells.csv and a map to
    DIR/report.html. "locate --survey DIR" then works there on any later day.

    \b
    Examples:
      otdoa survey monday --out town
      otdoa survey walk.csv drive.csv --out town --tiles osm
      otdoa survey monday --gnss phone.gpx --cells masts.csv --out town
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.journey import survey_files
    from otdoa_app.report.records import json_line
    from otdoa_app.report.survey import survey_record
    from otdoa_app.report.survey_folder import check_survey_folder, write_survey
    from otdoa_app.report.terminal.survey import survey_block

    paths, street_map = expand_paths(files), options.tiles(tiles)
    check_survey_folder(out, [*paths, *filter(None, [settings.cells])], force=force)
    targets.check_folder(out)
    with console.progress("Surveying", len(paths)) as advance:
        result = survey_files(paths, settings, advance)
    messages = show.Messages()
    for one in result.inputs:
        messages.tell(one)
    messages.close()
    record = {"capture": paths[0], "status": "ok", "reason": result.reason}
    if result.survey is None:
        if as_json:
            console.say(json_line({**record, "status": "error"}))
        console.fail(f"{result.reason}")
    summary = result.survey.summary
    for warning in summary.warnings:
        console.warn(warning)
    write_survey(out, result.survey, street_map, force=force)
    console.say(json_line(record | survey_record(summary)) if as_json else survey_block(summary))
    console.note(
        f"wrote {out}: open {out / 'report.html'}, or run: otdoa locate FILE... --survey {out}"
    )
    raise typer.Exit(
        console.EXIT_ERROR if any(one.status == "error" for one in result.inputs) else 0
    )
