"""`otdoa scan` and `otdoa measure`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from otdoa_app.cli import options
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

Sheets = Annotated[
    list[Path] | None,
    typer.Option(
        "--output", "-o", metavar="CSV", help="Also write a row a cell, with time and position."
    ),
]


def scan(
    files: options.Files,
    freq: options.Freq = None,
    window: options.Window = None,
    raw_format: options.Format = None,
    rate: options.Rate = None,
    center: options.Center = None,
    jobs: options.Jobs = 1,
    as_json: options.Json = False,
    outputs: Sheets = None,
    force: options.Force = False,
) -> None:
    """Find the NB-IoT carriers and cells in recordings.

    Gives each cell's PCI, frequency, frame timing, SFN, MIB-NB and levels.
    It needs no cell list.

    \b
    Examples:
      otdoa scan captures/*.npz
      otdoa scan band20.bin --format cu8 --rate 1.92M --center 801M
      otdoa scan captures --output coverage.csv
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.formats.recordings.reader import expand_paths
    from otdoa_app.pipeline.batch import scan_files
    from otdoa_app.pipeline.options import Options
    from otdoa_app.report import records
    from otdoa_app.report.export import sheets
    from otdoa_app.report.terminal import tables

    read = options.read_options(raw_format, rate, center)
    settings = Options(read=read, freq_hz=freq, window_s=window, jobs=jobs)
    paths, outputs = expand_paths(files), outputs or []
    targets.check(outputs, [".csv"], force=force, inputs=paths)
    view = show.cells_view(records.scan_record, tables.scan_block, sheets.scan_csv, as_json=as_json)
    work = partial(scan_files, paths, settings)
    raise typer.Exit(show.present("Scanning", len(paths), work, view, outputs, force=force))


def measure(
    files: options.Files,
    cells: options.Cells = None,
    freq: options.Freq = None,
    estimator: options.Estimator = DEFAULT_ESTIMATOR,
    window: options.Window = None,
    raw_format: options.Format = None,
    rate: options.Rate = None,
    center: options.Center = None,
    jobs: options.Jobs = 1,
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
    from otdoa_app.pipeline.options import Options
    from otdoa_app.report import records
    from otdoa_app.report.export import sheets
    from otdoa_app.report.terminal import tables

    settings = Options(
        read=options.read_options(raw_format, rate, center),
        freq_hz=freq,
        cells=cells,
        estimator=estimator,
        window_s=window,
        jobs=jobs,
    )
    paths, outputs = expand_paths(files), outputs or []
    targets.check(outputs, [".csv"], force=force, inputs=targets.read_with(paths, cells))
    view = show.cells_view(
        records.measure_record, tables.measure_block, sheets.measure_csv, as_json=as_json
    )
    work = partial(measure_files, paths, settings)
    raise typer.Exit(show.present("Measuring", len(paths), work, view, outputs, force=force))
