"""`otdoa calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options


@shared.takes(*shared.LIST, "height", "estimator", *shared.RECORDINGS)
def calibrate(
    settings: "Options",
    files: options.Files,
    out: Annotated[
        Path, typer.Option("--out", metavar="CSV", help="The calibrated cell list to write.")
    ],
    at: Annotated[
        str | None,
        typer.Option(
            "--at",
            metavar="LAT,LON",
            help="Where the captures were made. Default: the positions stored in them.",
        ),
    ] = None,
    trust_place: Annotated[
        bool,
        typer.Option("--trust-place", help="Calibrate even if the timing shows another place."),
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Learn the sites' timing from captures at a known place.

    Writes the cell list again with each cell's offset_ns, for "locate". Captures
    some minutes apart also tell whether the sites drift.

    \b
    Examples:
      otdoa calibrate captures --at -33.87,151.21 --cells cells.csv --out cal.csv
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.calibrate import calibrate_files
    from otdoa_app.report.records import json_line
    from otdoa_app.report.terminal.calibration import calibration_block, calibration_record

    place = options.position(at, "--at")
    paths = expand_paths(files)
    # With --force the new list may replace the old, whose rows and columns it keeps.
    targets.check([out], None, force=force, inputs=paths)
    with console.progress("Calibrating", len(paths)) as advance:
        result = calibrate_files(paths, place, settings, advance, trust_place=trust_place)

    messages = show.Messages()
    for capture in result.captures:
        messages.tell(capture)
    messages.close()
    for warning in result.warnings:
        console.warn(warning)
    status = max(map(show.exit_status, result.captures), default=0)
    if (text := result.csv_text) is None:
        status = max(status, console.EXIT_NO_RESULT)
    elif not targets.write([out], lambda _: text.encode(), force=force):
        status = console.EXIT_ERROR
    console.say(json_line(calibration_record(result)) if as_json else calibration_block(result))
    raise typer.Exit(status)
