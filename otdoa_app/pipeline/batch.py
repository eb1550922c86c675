"""Many files to a result each, in the order given. A bad file gives status `error`."""

from collections.abc import Iterator, Sequence

from otdoa_app.pipeline.listening import listen
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.pipeline.runner import run
from otdoa_app.pipeline.single import locate_capture, measure_one, scan_one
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
    return run(locate_capture, locate_error, paths, options, progress)


def locate_static(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> LocateResult:
    """One fix from all the files, which were made at one spot. It is named after the first."""
    return join(listen(paths, options, progress), options)


def cells_error(path: str, reason: str) -> CellsResult:
    return CellsResult(capture=path, status="error", reason=reason, reception=Reception())


def locate_error(path: str, reason: str) -> LocateResult:
    return LocateResult(capture=path, status="error", reason=reason, reception=Reception())
