"""What the receiver is told, and what it reports."""

from dataclasses import dataclass, field
from typing import Literal

from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.nbiot.sib1 import Sib1
from otdoa_app.toa.records import Correlation, Tap


@dataclass(frozen=True)
class CellHint:
    """A listed cell, without its coordinates."""

    pci: int
    nprs: NprsHint = field(default_factory=NprsHint)
    #: Equal for cells on one mast; None when the list has this PCI on several.
    site: int | None = None


@dataclass(frozen=True)
class HeardCell:
    """A cell on the air. Two have the same `pci` where two masts send it at different times."""

    pci: int
    #: The carrier's place in the file, the receiver's clock error included.
    offset_hz: float
    #: From the first sample to the first path of the cell's next frame, in [0, 10 ms).
    toa_s: float
    sigma_s: float
    signal: Literal["nprs", "nrs"]
    #: The number of that frame; None, like `mib`, when the MIB-NB did not decode.
    sfn: int | None
    mib: Mib | None
    #: The power of one pilot element: NRS's, or NPRS's for a cell heard by that alone.
    nrsrp_dbfs: float
    nrsrq_db: float
    sinr_db: float
    taps: tuple[Tap, ...]
    correlation: Correlation
    papr: float
    #: None when SIB1-NB did not decode.
    sib1: Sib1 | None = None
    #: The root-mean-square delay spread of its channel; None when unknown.
    delay_spread_s: float | None = None
    #: Only for a row of an observation table: its carrier's label, and the table's `enb`.
    carrier: str | None = None
    enb: str | None = None


@dataclass(frozen=True)
class Spectrum:
    """Power in each bin, in dBFS, against the offset from the file's centre."""

    start_hz: float
    step_hz: float
    power_dbfs: tuple[float, ...]


@dataclass(frozen=True)
class Reception:
    """The cells of a capture, strongest first, and how they were received."""

    cells: tuple[HeardCell, ...] = ()
    #: Positive when the receiver's clock runs fast; None without a cell.
    clock_ppm: float | None = None
    #: The NPRS that was found, in words; None when there was none.
    nprs: str | None = None
    #: Why no cell was heard.
    reason: str | None = None
    warnings: tuple[str, ...] = ()
