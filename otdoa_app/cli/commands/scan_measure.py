"""`otdoa scan` and `otdoa measure`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options

Sheets = Annotated[
    list[Path] | None,
    typer.Option(
        "--output", "-o", metavar="CSV", help="Also write an observation table: a row a cell."
    ),
]


@shared.takes(*shared.RECORDINGS)
def scan(
    settings: "Options",
    files: options.Files,
    as_json: options.Json = False,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="Also write a .csv with a row a cell, or a .pcap.",
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Find the NB-IoT carriers and cells in recordings.

    Gives each cell's PCI, operator, identity, frequency, frame timing, SFN,
    MIB-NB and levels. It needs no cell list.

    \b
    Examples:
      otdoa scan captures/*.npz
      otdoa scan band20.bin --format cu8 --rate 1.92M --center 801M
      otdoa scan captures --output coverage.csv
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.batch import scan_files
    from otdoa_app.report import records
    from otdoa_app.report.export import sheets
    from otdoa_app.report.terminal import tables

    paths, outputs = expand_paths(files), outputs or []
    targets.check(outputs, [".csv", ".pcap"], force=force, inputs=paths)
    view = show.cells_view(records.scan_record, tables.scan_block, sheets.scan_csv, as_json=as_json)
    work = partial(scan_files, paths, settings)
    raise typer.Exit(show.present("Scanning", len(paths), work, view, outputs, force=force))


@shared.takes(*shared.LIST, "estimator", *shared.RECORDINGS)
def measure(
    settings: "Options",
    files: options.Files,
    as_json: options.Json = False,
    outputs: Sheets = None,
    force: options.Force = False,
) -> None:
    """Measure each cell's arrival time, RSTD and channel taps.

    Takes the carrier nearest the file's centre, or the one at --freq. A cell
    list is optional, and helps to find weak cells.

    \b
    Examples:
      otdoa measure captures/*.npz --cells cells.csv
      otdoa measure wide.sigmf-meta --freq 801.1925M --json
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.batch import measure_files
    from otdoa_app.report import records
    from otdoa_app.report.export import sheets
    from otdoa_app.report.terminal import tables

    paths, outputs = expand_paths(files), outputs or []
    targets.check(outputs, [".csv"], force=force, inputs=targets.read_with(paths, settings.cells))
    view = show.cells_view(
        records.measure_record, tables.measure_block, sheets.measure_csv, as_json=as_json
    )
    work = partial(measure_files, paths, settings)
    raise typer.Exit(show.present("Measuring", len(paths), work, view, outputs, force=force))
