"""What positioning is given, and what it concludes."""

from dataclasses import dataclass
from typing import Literal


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


@dataclass(frozen=True)
class SiteUse:
    """One mast with at least one heard cell."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    pcis: tuple[int, ...]
    used: bool
    #: Its measured range less that of the first used site: the hyperbola between the two.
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
