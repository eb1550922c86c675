"""What a survey found, as its reports show it."""

from dataclasses import dataclass
from datetime import datetime

from otdoa_app.positioning.records import Ellipse


@dataclass(frozen=True)
class Mast:
    """A mast, where the survey places it."""

    name: str
    lat_deg: float
    lon_deg: float
    #: One standard deviation of its place along the worst direction, and the 95% ellipse.
    sigma_m: float
    ellipse95: Ellipse


@dataclass(frozen=True)
class SurveyedCell:
    """One sector on one carrier."""

    pci: int
    #: A table's label, or the frequency in words.
    carrier: str
    #: Its place in `SurveySummary.masts`; None for a cell that was heard too seldom to place.
    mast: int | None
    #: Clockwise from north; None when the survey cannot tell.
    azimuth_deg: float | None
    #: How many epochs heard it.
    epochs: int
    best_level_db: float | None
    plmn: str | None = None
    enb: str | None = None
    cell_id: int | None = None


@dataclass(frozen=True)
class WayPoint:
    """One epoch of the surveyed way."""

    lat_deg: float
    lon_deg: float
    #: Numbers from 0. A line joins successive points of one outing only.
    outing: int
    time_utc: datetime | None
    #: Each heard cell's place in `SurveySummary.cells` and its level (NaN if none), best first.
    levels_db: tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class SurveySummary:
    """The masts, their cells, and the way along which they were heard."""

    masts: tuple[Mast, ...]
    cells: tuple[SurveyedCell, ...]
    way: tuple[WayPoint, ...]
    way_length_m: float
    #: "dBm", or "dB" for a receiver whose gain is unknown.
    level_unit: str
    warnings: tuple[str, ...] = ()
