"""Many files to a result each, in the order given. A bad file gives status `error`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.observations.reader import is_observation_table
from otdoa_app.pipeline.listening import listen, read_table
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.pipeline.runner import run
from otdoa_app.pipeline.single import locate_capture, locate_received, measure_one, scan_one
from otdoa_app.pipeline.static import join
from otdoa_app.receiver.records import Reception


def scan_files(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> Iterator[CellsResult]:
    return run(scan_one, cells_error, paths, options, progress)


def measure_files(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> Iterator[CellsResult]:
    return run(measure_one, cells_error, paths, options, progress)


def locate_files(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> Iterator[LocateResult]:
    """Each recording, window or epoch of a table by itself, from a cell list."""
    for is_table, own in groupby(paths, is_observation_table):
        if not is_table:
            yield from run(locate_capture, locate_error, [*own], options, progress)
            continue
        for received in (one for path in own for one in read_table(path, options, progress, True)):
            try:
                yield locate_received(received, options)
            except OtdoaError as error:
                yield replace(locate_error(received.capture, str(error)), epoch=received.epoch)


def locate_static(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> LocateResult:
    """One fix from all the files, which were made at one spot. It is named after the first."""
    return join(listen(paths, options, progress), options)


def cells_error(path: str, reason: str) -> CellsResult:
    return CellsResult(capture=path, status="error", reason=reason, reception=Reception())


def locate_error(path: str, reason: str) -> LocateResult:
    return LocateResult(capture=path, status="error", reason=reason, reception=Reception())
