"""Works through finished captures in a thread, and skips some rather than fall behind."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

T = TypeVar("T")

#: A result this late is of no use in a car.
MAX_LAG_S = 10.0
#: This many may wait however long, so that even a slow computer analyses a short burst in full.
MAX_WAITING = 4


class Follower(Generic[T]):
    """Calls `handle(item, in_time)` once for each item, in order. The newest is always in time."""

    def __init__(self, handle: Callable[[T, bool], None]) -> None:
        self._handle = handle
        self._waiting: queue.SimpleQueue[tuple[T, float] | None] = queue.SimpleQueue()
        self._added = 0
        self._executor = ThreadPoolExecutor(1, "follow")
        self._run = self._executor.submit(self._follow)

    def add(self, item: T) -> None:
        """Never waits."""
        self._added += 1
        self._waiting.put((item, time.monotonic()))

    def failed(self) -> bool:
        return self._run.done() and self._run.exception() is not None

    def close(self) -> None:
        """Waits for what is left, and raises what `handle` raised."""
        self._waiting.put(None)
        self._executor.shutdown()
        self._run.result()

    def _follow(self) -> None:
        skip_until = 0
        for number, (item, added_s) in enumerate(iter(self._waiting.get, None), 1):
            if time.monotonic() - added_s > MAX_LAG_S and self._added - number > MAX_WAITING:
                skip_until = self._added
            self._handle(item, number >= skip_until)
