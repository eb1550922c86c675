"""Everything that a user can say about how recordings are read and solved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.recordings.reader import ReadOptions
from otdoa_app.formats.tables.options import NO_OPTIONS, ListOptions
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, Reference
from otdoa_app.toa.names import DEFAULT_ESTIMATOR, ESTIMATORS

#: Told of each step as a share of one file: 1, or less for a window of it.
Progress = Callable[[float], None]

#: Two frames always hold one NSSS, without which no cell has a name.
MIN_WINDOW_S = 0.02
#: From below the Dead Sea to above any balloon.
HEIGHT_LIMITS_M = (-1_000.0, 50_000.0)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Raises OtdoaError for a value that no file could be worked with."""

    read: ReadOptions = field(default_factory=ReadOptions)
    #: The radio frequency of the carrier to take from a wide recording.
    freq_hz: float | None = None
    #: The path of a cell list, which overrides those in and beside the captures.
    cells: str | None = None
    #: What the user says about the columns of `cells`, of a list beside a capture, and of tables.
    lists: ListOptions = NO_OPTIONS
    #: The folder of a survey, which takes the place of a cell list.
    survey: str | None = None
    #: Whether the inputs are one journey, in order.
    track: bool = False
    estimator: str = DEFAULT_ESTIMATOR
    #: The receiver's height, on the cell list's datum.
    height_m: float = RECEIVER_HEIGHT_M
    #: Roughly where the receiver is. It chooses among positions that fit equally.
    near: Position | None = None
    #: Give a result for each stretch of this length, not for each file.
    window_s: float | None = None
    jobs: int = 1
    #: What a second receiver heard at a known place, from `load_reference`.
    reference: Reference | None = None
    #: Whether a LocateResult carries the capture's spectrum.
    spectrum: bool = False

    def __post_init__(self) -> None:
        low_m, high_m = HEIGHT_LIMITS_M
        if self.estimator not in ESTIMATORS:
            raise OtdoaError(
                f"there is no estimator {self.estimator!r}; choose from {', '.join(ESTIMATORS)}"
            )
        if self.jobs < 1:
            raise OtdoaError(f"the number of jobs is {self.jobs}; give 1 or more")
        if self.window_s is not None and not MIN_WINDOW_S <= self.window_s < math.inf:
            raise OtdoaError(
                f"a window of {self.window_s:g} s cannot hold a cell; give at least "
                f"{MIN_WINDOW_S:g} s, such as 1.28"
            )
        if not low_m <= self.height_m <= high_m:
            raise OtdoaError(
                f"the receiver's height is {self.height_m:g} m; give {low_m:g} to {high_m:g} m"
            )
        if self.freq_hz is not None and not 0 < self.freq_hz < math.inf:
            raise OtdoaError(f"the frequency is {self.freq_hz:g} Hz; give one such as 806.2e6")
        if self.near and not (abs(self.near.lat_deg) <= 90 and abs(self.near.lon_deg) <= 180):
            raise OtdoaError(
                f"{self.near.lat_deg:g}, {self.near.lon_deg:g} is not on the Earth; "
                "give the latitude first, then the longitude, in degrees"
            )
