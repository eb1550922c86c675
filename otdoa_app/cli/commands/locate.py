"""`otdoa locate`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.formats.capture import Position
    from otdoa_app.pipeline.options import Options
    from otdoa_app.pipeline.results import LocateResult
    from otdoa_app.positioning.records import Reference

Static = Annotated[
    bool, typer.Option("--static", help="Join captures from one spot into one better fix.")
]
References = Annotated[
    list[str] | None,
    typer.Option(
        "--reference",
        metavar="FILE...",
        help="A second receiver's captures, from a known place: all names up to the next option.",
    ),
]
ReferenceAt = Annotated[
    str | None,
    typer.Option(
        "--reference-at",
        metavar="LAT,LON",
        help="Where the second receiver stood. Default: the positions in its captures.",
    ),
]


class LocateCommand(TyperCommand):
    """Lets `--reference` take several files.

    A shell turns `--reference base/*.npz` into many words, and an ordinary option would take the
    first and leave the rest to be located.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _with_references_marked(args))


@shared.takes("survey", "track", *shared.LIST, "height", "near", "estimator", *shared.RECORDINGS)
def locate(
    settings: "Options",
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE", help=options.FILES_HELP)
    ] = None,
    outputs: options.Outputs = None,
    tiles: options.Tiles = None,
    force: options.Force = False,
    as_json: options.Json = False,
    details: options.Details = False,
    static: Static = False,
    references: References = None,
    reference_at: ReferenceAt = None,
) -> None:
    """Find where each capture was made, with a 95% ellipse.

    Says "ambiguous" or "no_fix", and why, when the signals do not settle it.

    \b
    Examples:
      otdoa locate thursday --survey town --track -o drive.html
      otdoa locate captures/*.npz --cells cells.csv
      otdoa locate walk.csv --cells cells.csv --track
      otdoa locate captures -o drive.html -o drive.kml --jobs 4
      otdoa locate long.sigmf-meta --window 1.28 --json
      otdoa locate car --reference base/*.npz --reference-at -33.87,151.21
    """
    _check_call(files, references, reference_at)
    journey = settings.track or settings.survey is not None
    if journey and (static or references):
        console.fail(
            f"--{'static' if static else 'reference'} does not go with --track or --survey, which "
            "follow stops and learn the sites' timing by themselves; leave one of them out"
        )

    from otdoa_app.cli import show, targets
    from otdoa_app.formats.observations.reader import is_observation_table
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.batch import locate_files, locate_static
    from otdoa_app.pipeline.journey import locate_journey
    from otdoa_app.report.outputs import LOCATE_SUFFIXES, shows_spectrum

    outputs, base_at = outputs or [], options.position(reference_at, "--reference-at")
    settings, street_map = replace(settings, spectrum=shows_spectrum(outputs)), options.tiles(tiles)
    paths, base_paths = expand_paths(files or []), expand_paths(references or [])
    inputs = targets.read_with([*paths, *base_paths], settings.cells)
    targets.check(outputs, LOCATE_SUFFIXES, force=force, inputs=inputs)

    if base_paths:
        settings = replace(settings, reference=_reference(base_paths, base_at, settings))

    def work(advance: Callable[[float], None]) -> Iterable["LocateResult"]:
        if journey:
            return locate_journey(paths, settings, advance)
        if static:
            return [locate_static(paths, settings, advance)]
        return locate_files(paths, settings, advance)

    parts = settings.window_s is not None or any(map(is_observation_table, paths))
    blocks = details or static or (len(paths) == 1 and not parts)
    view = show.locate_view(
        paths, settings.height_m, street_map, as_json=as_json, blocks=blocks, parts=parts
    )
    status = show.present("Locating", len(paths), work, view, outputs, force=force)
    unread = settings.reference and settings.reference.errors
    raise typer.Exit(console.EXIT_ERROR if unread else status)


def _reference(paths: list[str], at: "Position | None", settings: "Options") -> "Reference":
    from otdoa_app.pipeline.reference import load_reference

    with console.progress("Reading the reference", len(paths)) as advance:
        reference = load_reference(paths, at, settings, advance)
    for warning in reference.warnings:
        console.warn(warning)
    for error in reference.errors:
        console.complain(error)
    return reference


def _check_call(files: list[str] | None, references: list[str] | None, at: str | None) -> None:
    if not files and references:
        console.fail(
            "no capture to locate: --reference takes every name up to the next option, "
            "so put the captures to locate before it"
        )
    if not files:
        console.fail("no capture to locate; name some, as in: otdoa locate captures/*.npz")
    if at is not None and not references:
        console.fail("--reference-at needs --reference, with the second receiver's captures")


def _with_references_marked(arguments: Sequence[str]) -> list[str]:
    """`--reference a b --json` becomes `--reference a --reference b --json`."""
    marked: list[str] = []
    for index, argument in enumerate(arguments):
        if argument == "--":
            return [*marked, *arguments[index:]]
        if marked[-2:-1] == ["--reference"] and not argument.startswith("-"):
            marked.append("--reference")
        marked.append(argument)
    return marked
