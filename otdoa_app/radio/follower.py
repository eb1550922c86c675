"""Works through finished captures in a thread, and skips some rather than fall behind."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

T = TypeVar("T")

#: A result this late is of no use in a car.
MAX_LAG_S = 10.0
#: A run of so few captures is analysed in full, however slow the computer.
SHORT_RUN = 5


class Follower(Generic[T]):
    """Calls `handle(item, in_time)` once for each item, in order.

    Once an item has waited `MAX_LAG_S`, it and all that wait are out of time, but for the newest
    `kept`. `handle` must then return at once, so that the queue empties.
    """

    def __init__(self, handle: Callable[[T, bool], None], kept: int) -> None:
        self._handle, self._kept = handle, kept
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
        last_skipped = last_kept = 0
        for number, (item, added_s) in enumerate(iter(self._waiting.get, None), 1):
            # Those that were kept all get their turn, so that no carrier of a round is starved.
            if number > last_kept and time.monotonic() - added_s > MAX_LAG_S:
                last_kept = self._added
                last_skipped = last_kept - self._kept
            self._handle(item, number > last_skipped)
