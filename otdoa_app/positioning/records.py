"""What positioning is given, and what it concludes."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Observation

#: An antenna held in the hand.
RECEIVER_HEIGHT_M = 1.5


@dataclass(frozen=True)
class KnownPlace:
    """An observation from a known place, whose height is set."""

    observation: Observation
    position: Position


@dataclass(frozen=True)
class Reference:
    """What a second receiver heard."""

    known_places: tuple[KnownPlace, ...]
    #: One for each of its captures that held no cell.
    warnings: tuple[str, ...] = ()
    #: One for each that could not be read.
    errors: tuple[str, ...] = ()


@dataclass(frozen=True)
class Ellipse:
    """Semi-axes, and the major axis's direction clockwise from north."""

    major_m: float
    minor_m: float
    azimuth_deg: float


@dataclass(frozen=True)
class Candidate:
    """A position that fits the arrival times."""

    lat_deg: float
    lon_deg: float
    ellipse95: Ellipse
    #: NaN where levels, a survey or the journey take the place of geometry.
    hdop: float


@dataclass(frozen=True)
class CellUse:
    """What became of one heard cell."""

    pci: int
    used: bool
    #: Why it was not used.
    reason: str | None = None
    #: The label of its row in the cell list.
    name: str | None = None
    #: Its site's place in `Fix.sites`; None when the list does not have it.
    site: int | None = None
    #: Measured less predicted range.
    residual_m: float | None = None
    #: They tell it from another cell with its PCI: on another carrier, or on another mast.
    carrier: str | None = None
    toa_s: float | None = None


@dataclass(frozen=True)
class SiteUse:
    """One mast with at least one heard cell."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    pcis: tuple[int, ...]
    used: bool
    #: Its measured range less that of the first used site, or with no fix the first site.
    range_difference_m: float | None = None


@dataclass(frozen=True)
class Fix:
    """One candidate for `fix`, two or more for `ambiguous`, none for `no_fix`."""

    status: Literal["fix", "ambiguous", "no_fix"]
    reason: str | None = None
    candidates: tuple[Candidate, ...] = ()
    cells: tuple[CellUse, ...] = ()
    sites: tuple[SiteUse, ...] = ()
    #: Whether a spare site let the residuals check the network's timing.
    checked: bool = False
    warnings: tuple[str, ...] = ()
    #: Whether it rests on a survey, and whether it draws on the journey's other epochs.
    surveyed: bool = False
    tracked: bool = False
    #: Whether it was refused because the sites keep no common time.
    no_common_time: bool = False


@dataclass(frozen=True)
class SiteTiming:
    """One site's transmit timing, against the time base of its calibration."""

    name: str
    #: The cells that were heard.
    pcis: tuple[int, ...]
    offset_ns: float
    offset_sigma_ns: float
    #: When the offset held; None when the captures carry no time.
    offset_time: datetime | None
    #: Positive when the site falls further behind; None unless it was heard at two times.
    drift_ppb: float | None
    drift_sigma_ppb: float | None
    #: How many captures heard it.
    captures: int


#: `synchronous`: the sites send their subframes together. `stable`: each has a timing of its own,
#: and kept it. `drifting`: the timings move. `unknown`: they differ, and one instant cannot tell
#: whether they move.
Synchrony = Literal["synchronous", "stable", "drifting", "unknown"]
