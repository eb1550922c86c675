"""One record for each file (or window of a file) that a command works on."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.records import Candidate, CellUse, Ellipse, Fix, SiteTiming, Synchrony
from otdoa_app.receiver.records import HeardCell, Reception, Spectrum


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
    #: How much of the recording the result rests on; 0 after an error.
    duration_s: float = 0.0
    #: The radio frequency at 0 Hz of the file; None when unknown.
    center_freq_hz: float | None = None
    #: The position stored in the file, by the user, GNSS or the simulator.
    reference: Position | None = None
    #: The radio's gain, which levels of different captures must be taken less of; None if unknown.
    gain_db: float | None = None
    #: Only for an observation table: which of its epochs this is. The cells then have no taps,
    #: NaN for each number that the table lacks, and its levels, on any scale, as `nrsrp_dbfs`.
    epoch: int | str | None = None
    #: Whether such a table gave its levels in dBm.
    in_dbm: bool = False
    reception: Reception

    @property
    def clock_ppm(self) -> float | None:
        """Positive when the receiver's clock runs fast; None without a cell."""
        return self.reception.clock_ppm


@dataclass(frozen=True, kw_only=True)
class CellsResult(Result):
    """The outcome of `scan` and of `measure`."""

    status: Literal["ok", "no_cell", "error"]

    @property
    def cells(self) -> tuple[HeardCell, ...]:
        """The cells heard, strongest first."""
        return self.reception.cells


@dataclass(frozen=True)
class LocatedCell(HeardCell):
    """A heard cell, and whether the fix rests on it."""

    used: bool = False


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
    #: For a fix joined from several captures: all their paths, and why any could not be read.
    joined: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        """One position for `fix`, several for `ambiguous`, else none."""
        return self.fix.candidates if self.fix else ()

    @property
    def lat_deg(self) -> float | None:
        """None unless the status is `fix`, like `lon_deg` and `ellipse95`."""
        return self.candidates[0].lat_deg if self.status == "fix" else None

    @property
    def lon_deg(self) -> float | None:
        return self.candidates[0].lon_deg if self.status == "fix" else None

    @property
    def ellipse95(self) -> Ellipse | None:
        return self.candidates[0].ellipse95 if self.status == "fix" else None

    @property
    def cells(self) -> tuple[LocatedCell, ...]:
        """The cells heard, strongest first."""
        return tuple(
            LocatedCell(**vars(cell), used=self.use_of(cell).used) for cell in self.reception.cells
        )

    def use_of(self, cell: HeardCell) -> CellUse:
        """What became of one heard cell."""
        uses = [use for use in (self.fix.cells if self.fix else ()) if use.pci == cell.pci]
        return max(
            uses,
            key=lambda use: (use.carrier == cell.carrier, use.toa_s == cell.toa_s),
            default=CellUse(cell.pci, used=False),
        )


@dataclass(frozen=True, kw_only=True)
class CalibrationResult:
    """The outcome of `calibrate`."""

    #: The cell list with its offsets, as CSV; None when no capture heard two listed sites.
    csv_text: str | None
    sites: tuple[SiteTiming, ...] = ()
    synchrony: Synchrony | None = None
    #: What kind of network this is and what to do about it; without `csv_text`, why there is none.
    verdict: str
    #: What each file gave. One that could not be used has status `error` or `no_cell`.
    captures: tuple[CellsResult, ...] = ()
    warnings: tuple[str, ...] = ()
