"""Run one step over many files or windows: in order, on several cores, past any bad file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.recordings.reader import open_capture
from otdoa_app.pipeline.lists import list_at
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import Result
from otdoa_app.pipeline.workers import ordered_map

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class _Task:
    path: str
    #: The first sample and the count; None for the whole file.
    window: tuple[int, int] | None = None
    share: float = 1.0


@dataclass
class _Job(Generic[R]):
    """What each worker is given once. It keeps a file open from one window to the next."""

    step: Callable[[Capture, str, Options], R]
    failed: Callable[[str, str], R]
    options: Options
    opened: tuple[str, Capture] | None = None

    def __call__(self, task: _Task) -> tuple[R, float]:
        start_s = None
        try:
            capture = self._open(task)
            if task.window:
                start_s = task.window[0] / capture.sample_rate_hz
                capture = capture.window(*task.window)
            result = self.step(capture, task.path, self.options)
        except Exception as error:
            result = self.failed(task.path, _reason(task.path, error))
        return replace(result, window_start_s=start_s), task.share

    def lost(self, task: _Task) -> tuple[R, float]:
        reason = f"{task.path}: its worker process died, perhaps for lack of memory; lower --jobs"
        return self.failed(task.path, reason), task.share

    def _open(self, task: _Task) -> Capture:
        if self.opened and self.opened[0] == task.path:
            return self.opened[1]
        self.opened = None
        capture = open_capture(task.path, self.options.read)
        self.opened = (task.path, capture) if task.window else None
        return capture


def run(
    step: Callable[[Capture, str, Options], R],
    failed: Callable[[str, str], R],
    paths: Sequence[str],
    options: Options,
    progress: Progress | None,
) -> Iterator[R]:
    """The result of `step` for each file or window, or of `failed(path, reason)`."""
    job = _Job(step, failed, options)
    jobs = options.jobs if len(paths) > 1 or options.window_s else 1
    if jobs > 1 and options.cells is not None:
        # Forked workers inherit the parsed list. A bad one is reported with each file.
        with suppress(OtdoaError):
            list_at(options.cells)
    tasks = (task for path in paths for task in _tasks(path, options))
    with closing(ordered_map(job, tasks, jobs, job.lost)) as outcomes:
        for result, share in outcomes:
            if progress:
                progress(share)
            yield result


def _tasks(path: str, options: Options) -> Iterator[_Task]:
    if options.window_s is None:
        yield _Task(path)
        return
    try:
        total, size = _window_size(path, options, options.window_s)
    except Exception:  # The worker meets the same error, and reports it in its turn.
        yield _Task(path)
        return
    # A remainder of under half a window joins the last one, since alone it may be too short.
    count = max(1, (total + size // 2) // size)
    for number in range(count):
        start = number * size
        yield _Task(path, (start, size if number < count - 1 else total - start), 1 / count)


def _window_size(path: str, options: Options, window_s: float) -> tuple[int, int]:
    capture = open_capture(path, options.read)
    return capture.sample_count, max(1, round(window_s * capture.sample_rate_hz))


def _reason(path: str, error: Exception) -> str:
    if isinstance(error, OtdoaError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{path}: memory ran out; work on it in pieces with --window 1.28"
    if isinstance(error, OSError):
        return f"{path}: reading failed ({error.strerror or error}); check the file and its disk"
    return (
        f"{path}: otdoa failed on this file ({type(error).__name__}: {error}); "
        "that is a bug, so please report it with the file"
    )
