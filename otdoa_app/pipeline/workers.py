"""A lazy, ordered map over worker processes.

The standard pools each lack something needed here: `ProcessPoolExecutor` cannot stop a running
task on Ctrl-C, and `Pool` waits for ever when the system kills a worker.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

#: What one worker may need for one capture.
_WORKER_BYTES = 500 << 20


def affordable_jobs() -> int:
    """The cores that this process may use, or fewer if the free memory would not hold them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    with suppress(OSError, ValueError, IndexError):
        free_kb = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]
        limits.append((int(free_kb) << 10) // _WORKER_BYTES)
    # A container has limits of its own. "max" stands for none.
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) // _WORKER_BYTES)
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        limits.append(-(-quota // period))
    return max(min(limits), 1)


def ordered_map(
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    jobs: int,
    lost: Callable[[Task], Outcome],
) -> Generator[Outcome, None, None]:
    """`map(work, tasks)` on up to `jobs` processes. `lost` stands in for a task whose worker died.

    `work` must not raise, and it, the tasks and the outcomes must pickle.
    """
    # A worker of the caller's own pool may have no children.
    if jobs == 1 or multiprocessing.current_process().daemon:
        yield from map(work, tasks)
        return
    waiting = enumerate(tasks)
    workers: dict[Connection, Worker] = {}
    busy: dict[Connection, tuple[int, Task]] = {}
    done: dict[int, Outcome] = {}
    turn = 0
    try:
        while True:
            while len(busy) < jobs and (entry := next(waiting, None)):
                pipe = next((pipe for pipe in workers if pipe not in busy), None)
                if pipe is None:
                    worker = Worker(work, list(workers))
                    pipe, workers[worker.pipe] = worker.pipe, worker
                busy[pipe] = entry
                with suppress(OSError):  # A dead worker shows when its answer is read.
                    pipe.send(entry[1])
            while turn in done:
                yield done.pop(turn)
                turn += 1
            if not busy:
                return
            for pipe in cast(list[Connection], wait(list(busy))):
                number, task = busy.pop(pipe)
                try:
                    done[number] = pipe.recv()
                except (EOFError, OSError):
                    workers.pop(pipe).stop()
                    done[number] = lost(task)
    finally:
        for worker in workers.values():
            worker.stop()


class Worker:
    """One process that answers each task sent down `pipe`."""

    def __init__(self, work: Callable[[Any], Any], other_pipes: Sequence[Connection]) -> None:
        # A fork starts with every module loaded, but is only sound on Linux and from one thread.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.pipe, far_end = context.Pipe()
        inherited = [self.pipe, *other_pipes] if forks else []
        self._process = context.Process(target=_serve, args=(work, far_end, inherited), daemon=True)
        with _script_hidden(), _interrupts_held(spawning=not forks):
            self._process.start()
        far_end.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(work: Callable[[Any], Any], pipe: Connection, inherited: Sequence[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # While a copy of the parent's end stays open here, a killed parent would go unnoticed.
    for other in inherited:
        other.close()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep a spawned worker from running the caller's script again, guarded or not."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _interrupts_held(*, spawning: bool) -> Iterator[None]:
    """A worker inherits the mask, so Ctrl-C cannot reach it before it has begun to ignore it."""
    if sys.platform == "win32":
        yield
        return
    if spawning:
        # Started any later, this helper of `multiprocessing` would lift the mask.
        resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
