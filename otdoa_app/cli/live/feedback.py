"""What `capture` says of each file: its level, the cells heard, and perhaps a fix."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from otdoa_app.cli import console
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.bands import CHANNEL_RASTER_HZ
from otdoa_app.pipeline.batch import cells_error, locate_error
from otdoa_app.pipeline.live import LiveLocator
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.pipeline.runner import run
from otdoa_app.pipeline.single import scan_one
from otdoa_app.pipeline.workers import Worker
from otdoa_app.radio.gnss import MAX_CLOCK_ERROR_S
from otdoa_app.radio.protocol import Request
from otdoa_app.radio.store import Saved
from otdoa_app.report.quantities import carrier_hz
from otdoa_app.report.records import Record, json_line, locate_record, scan_record
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.report.text import counted

Analysis = CellsResult | LocateResult

#: Enough that the radio's threads come first when there are few cores.
_NICENESS = 5
_POLL_S = 0.05
#: An analysis has hung when it takes this long, and as long again for each second of its capture.
PATIENCE_S = 60.0
#: Short enough that naming the cells takes about as long as a default capture does.
_CARRIER_GLANCE_S = 0.32
_BAND_GLANCE_S = 0.08


class Feedback:
    """Analyses each saved capture and prints its line.

    The analysis has a process of its own. In this one it would hold Python's global interpreter
    lock, and the thread that reads the radio would lose samples.
    """

    def __init__(
        self,
        options: Options,
        *,
        locate: bool,
        as_json: bool,
        requests: Sequence[Request],
        duration_s: float,
    ) -> None:
        """Call this before a radio is open, so that the process inherits none.

        Raises OtdoaError for a survey that cannot be read.
        """
        self._locate, self._as_json, self._requests = locate, as_json, requests
        self._patience_s = PATIENCE_S * (1 + duration_s)
        self._work = partial(
            _analyse, options=options, locator=LiveLocator(options) if locate else None
        )
        self._worker = Worker(self._work, [])
        self._warnings: tuple[str, ...] = ()
        self._explained_gaps = self._explained_clock = False
        self.file_count = self.skipped_count = self.unfixed_count = 0

    def close(self) -> None:
        self._worker.stop()

    def report(self, saved: Saved, in_time: bool, stopped: Callable[[], bool]) -> None:
        self.file_count += 1
        result = self._ask(saved.path, stopped) if in_time and not stopped() else None
        why_not = "stopped" if in_time else "to keep up with the radio"
        self.skipped_count += not in_time
        if self._as_json:
            console.say(json_line(_record(saved, result, why_not)))
        else:
            console.say(_line(saved, result, why_not, self._requests))
        self._warn_of_gnss(saved)
        if saved.meta.gaps and not self._explained_gaps:
            self._explained_gaps = True
            console.warn(
                f"{saved.path}: samples were lost in an overflow or a stream error; if gaps "
                "recur, try another USB port or close other programs"
            )
        if isinstance(result, LocateResult):
            self.unfixed_count += result.status != "fix"
            for warning in result.warnings:
                if warning not in self._warnings:
                    console.warn(f"{saved.path}: {warning}")
            self._warnings = result.warnings

    def _warn_of_gnss(self, saved: Saved) -> None:
        if saved.gnss is None:
            return
        if saved.gnss.position is None:
            console.warn(f"{saved.path}: {saved.gnss.reason}, so no position is stored")
        error_s = saved.gnss.clock_error_s or 0.0
        if abs(error_s) > MAX_CLOCK_ERROR_S and not self._explained_clock:
            self._explained_clock = True
            console.warn(
                f"this computer's clock is {abs(error_s):.0f} s "
                f"{'ahead of' if error_s > 0 else 'behind'} GNSS time, so GNSS time is stored in "
                "the captures; set the clock"
            )

    def _ask(self, path: str, stopped: Callable[[], bool]) -> Analysis | None:
        pipe, deadline_s = self._worker.pipe, time.monotonic() + self._patience_s
        try:
            pipe.send(path)
            while not pipe.poll(_POLL_S):
                if stopped():
                    return None
                if time.monotonic() > deadline_s:
                    return self._restart(path, f"was ended after {self._patience_s:.0f} s")
            result: Analysis = pipe.recv()
        except (EOFError, OSError):
            return None if stopped() else self._restart(path, "ended abruptly")
        return result

    def _restart(self, path: str, what_happened: str) -> Analysis:
        self._worker.stop()
        self._worker = Worker(self._work, [])
        failed = locate_error if self._locate else cells_error
        return failed(path, f"the analysis {what_happened}; the file itself is whole")


def _analyse(path: str, *, options: Options, locator: LiveLocator | None) -> Analysis:
    """Runs in the worker, whose copy of `locator` remembers the journey so far."""
    if sys.platform != "win32":
        os.nice(max(_NICENESS - os.nice(0), 0))
    if locator:
        return locator(path)
    return next(run(_glance, cells_error, [path], options, None))


def _glance(capture: Capture, name: str, options: Options) -> CellsResult:
    """The carrier asked for, or else any other, from the start of the capture."""

    def first(duration_s: float) -> Capture:
        return capture.window(0, round(duration_s * capture.sample_rate_hz))

    result = scan_one(
        first(_CARRIER_GLANCE_S), name, replace(options, freq_hz=capture.center_freq_hz)
    )
    if result.status != "ok":
        result = scan_one(first(_BAND_GLANCE_S), name, replace(options, freq_hz=None))
    return replace(result, duration_s=capture.duration_s)


def _line(saved: Saved, result: Analysis | None, why_not: str, requests: Sequence[Request]) -> str:
    level, gain_db = saved.level, saved.meta.extra.get("gain_db")
    advice = {
        "ok": "",
        "clipping": f", clipping {level.clipped_share:.2%}: lower --gain",
        "low": ", too low: raise --gain",
    }
    parts = [saved.path]
    if len(requests) > 1:
        parts.append(f"{saved.freq_hz / 1e6:.9g} MHz")
    if requests[0].auto_gain and gain_db is not None:
        parts.append(f"gain {gain_db:g} dB")
        advice = {verdict: text.partition(":")[0] for verdict, text in advice.items()}
    parts.append(f"level {level.level_dbfs:.1f} dBFS{advice[level.verdict]}")
    if saved.meta.gaps:
        parts.append(counted(len(saved.meta.gaps), "gap"))
    if result is None:
        parts.append(f"analysis skipped ({why_not})")
    elif result.status == "error":
        parts.append(f"not analysed: {result.reason}")
    else:
        parts.append(_cells(result))
        if isinstance(result, LocateResult):
            parts.append(locate_line(result))
    return "  ".join(parts)


def _cells(result: Analysis) -> str:
    """A carrier other than the one asked for comes with its frequency, to help find one."""
    carriers: dict[str, list[str]] = {}
    for cell in result.reception.cells:
        freq_hz = carrier_hz(result, cell) or 0.0
        elsewhere = abs(freq_hz - (result.center_freq_hz or 0.0)) > CHANNEL_RASTER_HZ / 2
        place = f" at {freq_hz / 1e6:.2f} MHz" if elsewhere else ""
        carriers.setdefault(place, []).append(str(cell.pci))
    heard = [f"cells {' '.join(pcis)}{place}" for place, pcis in carriers.items()]
    return ", ".join(heard) or "no cell heard"


def _record(saved: Saved, result: Analysis | None, why_not: str) -> Record:
    """What `scan` or `locate` would print, and the recorder's own fields."""
    if result is None:
        record = {"capture": saved.path, "status": "skipped", "reason": why_not}
    else:
        record = locate_record(result) if isinstance(result, LocateResult) else scan_record(result)
    return {
        **record,
        "level_dbfs": round(saved.level.level_dbfs, 2),
        "clipped_share": saved.level.clipped_share,
        "level": saved.level.verdict,
        "gain_db": saved.meta.extra.get("gain_db"),
        "gap_count": len(saved.meta.gaps),
    }
