"""Run one step over many files or windows: in order, on several cores, past any bad file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Generic, TypeVar

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.recordings.reader import open_capture, open_recording
from otdoa_app.formats.recordings.segments import Part, parts_of, with_gnss_position
from otdoa_app.pipeline.lists import list_at
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import Result
from otdoa_app.pipeline.workers import ordered_map

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class _Task:
    path: str
    #: None for a file that is one capture.
    window: Part | None = None
    #: How much of its file's work this is.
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
            if task.window:
                recording = self._open(task.path)
                start_s = task.window.start / recording.sample_rate_hz
                capture = with_gnss_position(recording.window(*task.window), self.options.read.gnss)
            else:
                self.opened = None
                capture = open_capture(task.path, self.options.read, self.options.freq_hz)
            result = self.step(capture, task.path, self.options)
        except Exception as error:
            result = self.failed(task.path, _reason(task.path, error))
        return replace(result, window_start_s=start_s), task.share

    def lost(self, task: _Task) -> tuple[R, float]:
        reason = f"{task.path}: its worker process died, perhaps for lack of memory; lower --jobs"
        return self.failed(task.path, reason), task.share

    def _open(self, path: str) -> Capture:
        if not self.opened or self.opened[0] != path:
            self.opened = None
            self.opened = (path, open_recording(path, self.options.read))
        return self.opened[1]


def run(
    step: Callable[[Capture, str, Options], R],
    failed: Callable[[str, str], R],
    paths: Sequence[str],
    options: Options,
    progress: Progress | None,
) -> Iterator[R]:
    """The result of `step` for each capture or window, or of `failed(path, reason)`.

    A recording whose radio was retuned, paused or moved holds several captures.
    """
    job = _Job(step, failed, options)
    tasks = (task for path in paths for task in _tasks(path, options))
    first_tasks = list(islice(tasks, 2))
    jobs = options.jobs if len(first_tasks) > 1 else 1
    if jobs > 1 and options.cells is not None:
        # Forked workers inherit the parsed list. A bad one is reported with each file.
        with suppress(OtdoaError):
            list_at(options.cells, options.lists)
    with closing(ordered_map(job, chain(first_tasks, tasks), jobs, job.lost)) as outcomes:
        for result, share in outcomes:
            if progress:
                progress(share)
            yield result


def _tasks(path: str, options: Options) -> Iterator[_Task]:
    try:
        recording = open_recording(path, options.read)
        parts = parts_of(recording, path, options.freq_hz)
    except Exception:  # The worker meets the same error, and reports it in its turn.
        yield _Task(path)
        return
    if options.window_s is None and parts == [(0, recording.sample_count)]:
        yield _Task(path)
        return
    for part in parts:
        size = part.length
        if options.window_s is not None:
            size = max(1, round(options.window_s * recording.sample_rate_hz))
        # A remainder of under half a window joins the last one, since alone it may be too short.
        count = max(1, (part.length + size // 2) // size)
        for number in range(count):
            length = size if number < count - 1 else part.length - number * size
            yield _Task(path, Part(part.start + number * size, length), 1 / count / len(parts))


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
