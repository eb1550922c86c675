"""What was heard at one instant: all that positioning is given, by the receiver or by a table."""

import math
from dataclasses import dataclass
from datetime import datetime

from otdoa_app.formats.capture import Position


@dataclass(frozen=True, slots=True)
class Arrival:
    """One cell at one instant."""

    pci: int
    #: When its frame arrived, modulo 10 ms and from any origin; NaN where only a level is known.
    toa_s: float = math.nan
    #: One standard deviation of `toa_s`; NaN when it was not stated.
    sigma_s: float = math.nan
    #: NRSRP on any scale that holds for a whole outing: dBm, or dBFS less the radio's gain.
    level_db: float | None = None
    sinr_db: float | None = None
    #: The root-mean-square delay spread of its channel.
    delay_spread_s: float | None = None
    #: The number of the frame that arrived.
    sfn: int | None = None
    #: Its operator, as in "206-01", and its identities there.
    plmn: str | None = None
    enb: str | None = None
    cell_id: int | None = None
    #: Every operator that it serves, `plmn` first; empty where no more than `plmn` is known.
    plmns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Observation:
    """The arrivals on one carrier, which share a receiver clock; the strongest cell comes first.

    A PCI comes twice where two masts send it.
    """

    arrivals: tuple[Arrival, ...]
    #: The capture's name, for messages.
    name: str = ""
    #: The middle of the capture.
    time_utc: datetime | None = None
    freq_hz: float | None = None
    #: A table's own label for the carrier, which outranks `freq_hz`.
    carrier: str | None = None
    #: The capture's length; 0 for a table's epoch. Frame numbers refer to its first sample.
    duration_s: float = 0.0


@dataclass(frozen=True)
class Epoch:
    """What was measured together, on one or more carriers. It holds no position."""

    observations: tuple[Observation, ...]
    time_utc: datetime | None = None


@dataclass(frozen=True)
class LoggedEpoch:
    """An epoch of an observation table, and what the table says about it."""

    epoch: Epoch
    #: The value of the `epoch` column, a whole number where it is one; else a count from 0.
    label: int | str
    #: Where the receiver was. It is never used to compute a fix.
    position: Position | None = None


@dataclass(frozen=True)
class ObservationTable:
    """An observation table or a drive log, in the order of time."""

    epochs: tuple[LoggedEpoch, ...]
    #: Whether the levels are in dBm. If not, they are in dBFS less any stated gain.
    in_dbm: bool = False
    #: What the reader had to assume or skip.
    warnings: tuple[str, ...] = ()
