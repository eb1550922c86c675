"""Records captures from a radio. The entry point is `Recorder.run`.

The radio is read in the calling thread, while one thread converts and another writes. A radio that
is not read in time loses samples, so the reading thread does nothing else.
"""

import itertools
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Gap
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.assembly import Assembly, Recording
from otdoa_app.radio.autogain import settle_gain
from otdoa_app.radio.protocol import Block, Radio, Request
from otdoa_app.stopwatch import Stopwatch

T = TypeVar("T")

#: Two frames always hold one NSSS. A capture is held in memory, at 15 MB a second.
DURATION_LIMITS_S = (0.02, 300.0)
#: Samples that may wait for conversion: 128 MB, which is 1.6 s at 10 MS/s.
MAX_BACKLOG_SAMPLES = 16_000_000
#: Finished captures that may wait for the disk when the next one starts.
MAX_UNSAVED = 1
_POLL_S = 0.005


@dataclass(frozen=True, kw_only=True)
class Plan:
    """When to record. Raises OtdoaError for what cannot be done.

    A round is one capture of each carrier.
    """

    duration_s: float
    #: How many rounds; None for no end.
    count: int | None = 1
    #: From the start of one round to the start of the next, at the least.
    interval_s: float = 0.0

    def __post_init__(self) -> None:
        shortest_s, longest_s = DURATION_LIMITS_S
        if not shortest_s <= self.duration_s <= longest_s:
            raise OtdoaError(
                f"--duration {self.duration_s:g} s is out of range; give {shortest_s:g} to "
                f"{longest_s:g} s, and use --count for more"
            )
        held_bytes = min(self.count or math.inf, MAX_UNSAVED + 1) * self.capture_bytes
        if held_bytes > _memory_bytes():
            raise OtdoaError(
                f"--duration {self.duration_s:g} s needs {held_bytes / 1e9:.1f} GB, more than this "
                "computer's memory; give less, and use --count for more"
            )
        if self.interval_s < 0:
            raise OtdoaError(f"--interval {self.interval_s:g} s is negative; give 0 or more")

    @property
    def capture_bytes(self) -> float:
        return 8 * SAMPLE_RATE_HZ * self.duration_s


def _memory_bytes() -> float:
    if sys.platform == "win32":
        return math.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


class _Worker:
    """A thread that does jobs in order. A job's weight is its size, in samples or in captures."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, name)
        self._jobs: deque[tuple[Future[Any], int]] = deque()
        self._weight = 0

    def submit(self, job: Callable[[], T], weight: int) -> Future[T]:
        future = self._executor.submit(job)
        self._jobs.append((future, weight))
        self._weight += weight
        return future

    def backlog(self) -> int:
        """The weight of the jobs that are left. Raises what a finished job raised."""
        while self._jobs and self._jobs[0][0].done():
            future, weight = self._jobs.popleft()
            self._weight -= weight
            future.result()
        return self._weight

    def finish(self) -> None:
        self._executor.shutdown()


class Recorder:
    """Runs a plan. Reading never waits: when the computer lags, the next capture starts late."""

    def __init__(
        self,
        radio: Radio,
        requests: Sequence[Request],
        plan: Plan,
        *,
        save: Callable[[Recording], None],
        stopped: Callable[[], bool],
        warn: Callable[[str], None],
    ) -> None:
        """`requests` has one entry a carrier, and with only one the radio is already tuned to it.

        `save` is called in a thread of its own. Once `stopped`, a capture underway is lost.
        """
        self._radio, self._requests, self._plan = radio, requests, plan
        #: The gain that each carrier was last recorded with, from which `--gain auto` starts.
        self._gains_db: dict[float, float] = {}
        self._save, self._stopped, self._warn = save, stopped, warn
        self._converter = _Worker("convert")
        self._writer = _Worker("write")
        #: The monotonic time by which a real radio would have made the samples read so far.
        self._air_time_s = 0.0
        self._warned = False

    def run(self) -> None:
        """Returns, or raises the first fault, once every finished capture has been saved."""
        due_s = time.monotonic()
        count, carriers = self._plan.count, len(self._requests)
        try:
            for number in itertools.count() if count is None else range(count * carriers):
                self._wait_for_turn(due_s if number % carriers == 0 else 0.0)
                if number % carriers == 0:
                    due_s = time.monotonic() + self._plan.interval_s
                request = self._requests[number % carriers]
                self._prepare(request)
                if not self._capture(request):
                    break
        finally:
            self._radio.pause()
            self._converter.finish()
            self._writer.finish()
        self._converter.backlog()
        self._writer.backlog()

    def _wait_for_turn(self, due_s: float) -> None:
        """Waits for the time and for room in memory. A stream that goes unread is paused."""

        def has_room() -> bool:
            return self._writer.backlog() <= MAX_UNSAVED

        if time.monotonic() < due_s:
            self._radio.pause()
            self._wait(lambda: has_room() and time.monotonic() >= due_s)
        elif not self._wait_while_ahead(has_room):
            self._radio.pause()
            if not self._warned and not self._stopped():
                self._warn("the disk or the processor lags, so captures start later than asked")
            self._warned = True
            self._wait(has_room)

    def _prepare(self, request: Request) -> None:
        """Tunes to the carrier and chooses the gain, which then stay as they are."""
        radio = self._radio
        if len(self._requests) > 1:
            radio.retune(request.freq_hz)
            if request.freq_hz in self._gains_db:
                radio.set_gain(self._gains_db[request.freq_hz])
        if request.auto_gain:
            settle_gain(radio, self._stopped)
            if radio.tuning.gain:
                self._gains_db[request.freq_hz] = radio.tuning.gain.total_db

    def _capture(self, request: Request) -> bool:
        """Whether the capture was read to its end."""
        tuning, watch = self._radio.tuning, Stopwatch(__name__)
        assembly = Assembly(request, tuning, self._plan.duration_s)
        remaining, dropped = assembly.needed_samples, 0
        self._air_time_s = time.monotonic()
        while remaining:
            if self._stopped():
                return False
            self._writer.backlog()
            block = self._radio.read(remaining)
            count = len(block.iq)
            self._air_time_s += count / tuning.sample_rate_hz
            if not self._wait_while_ahead(lambda: self._converter.backlog() < MAX_BACKLOG_SAMPLES):
                dropped += count
            elif count:
                self._convert(assembly, block, dropped)
                remaining, dropped = remaining - count, 0
        watch.log(
            "radio", f"{assembly.needed_samples:,} samples at {tuning.center_freq_hz:,.0f} Hz"
        )
        finished = self._converter.submit(assembly.finish, 0)
        self._writer.submit(lambda: self._save(finished.result()), 1)
        return True

    def _convert(self, assembly: Assembly, block: Block, dropped: int) -> None:
        if dropped:
            gaps = (Gap(0), *block.meta.gaps)
            block = Block(block.iq, replace(block.meta, gaps=gaps))
        self._converter.submit(lambda: assembly.add(block), len(block.iq))

    def _wait_while_ahead(self, ready: Callable[[], bool]) -> bool:
        """Whether `ready`, after waiting no longer than the radio is ahead of real time.

        A real radio is never ahead, so this holds up only a simulator.
        """
        self._wait(lambda: ready() or time.monotonic() >= self._air_time_s)
        return ready()

    def _wait(self, ready: Callable[[], bool]) -> None:
        while not ready() and not self._stopped():
            time.sleep(_POLL_S)
