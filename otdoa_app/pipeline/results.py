"""One record for each file (or window of a file) that a command works on."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.records import Fix
from otdoa_app.receiver.records import Reception, Spectrum


@dataclass(frozen=True, kw_only=True)
class Result:
    """What every command reports."""

    #: The path as given.
    capture: str
    #: Why the status is not the good one.
    reason: str | None = None
    #: From the reader, the receiver and the solver together.
    warnings: tuple[str, ...] = ()
    time_utc: datetime | None = None
    #: Where in the file this result's window starts; None for a whole file.
    window_start_s: float | None = None
    #: The radio frequency at 0 Hz of the file; None when unknown.
    center_freq_hz: float | None = None
    #: The position stored in the file, by the user, GNSS or the simulator.
    reference: Position | None = None
    reception: Reception


@dataclass(frozen=True, kw_only=True)
class CellsResult(Result):
    """The outcome of `scan` and of `measure`."""

    status: Literal["ok", "no_cell", "error"]


@dataclass(frozen=True, kw_only=True)
class LocateResult(Result):
    """The outcome of `locate`."""

    status: Literal["fix", "ambiguous", "no_fix", "error"]
    #: None after an error.
    fix: Fix | None = None
    #: The distance from a fix to `reference`.
    error_m: float | None = None
    #: Present when it was asked for.
    spectrum: Spectrum | None = None
