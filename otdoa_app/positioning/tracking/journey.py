"""A sequence of epochs as arrays, with one row for each cell heard at each epoch."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.formats.epoch import Arrival, Epoch, Observation
from otdoa_app.positioning.geodesy import LIGHT_M_S
from otdoa_app.positioning.ranges import sigma_m_of

#: Carriers are at least 180 kHz apart, so frequencies within half of that are one carrier.
_SAME_CARRIER_HZ = 90e3
#: A cell whose arrival time is the same in this share of its rows is the table's time base.
_TIME_BASE_SHARE = 0.9
#: The sites' timing and the receiver's gain are learnt anew after a pause of this length.
_PAUSE_S = 1_800.0


@dataclass(frozen=True)
class Carrier:
    """A carrier, as far as the inputs name it."""

    label: str | None = None
    freq_hz: float | None = None

    def matches(self, other: "Carrier") -> bool | None:
        """Whether the two are one; None when they are not named in the same way."""
        if self.label is not None and other.label is not None:
            return self.label.casefold() == other.label.casefold()
        if self.freq_hz is not None and other.freq_hz is not None:
            return abs(self.freq_hz - other.freq_hz) < _SAME_CARRIER_HZ
        return None

    def __str__(self) -> str:
        return self.label or (f"{self.freq_hz / 1e6:.2f} MHz" if self.freq_hz else "")


@dataclass(frozen=True)
class Journey:
    """The rows are in the order of their epochs. Every array but `time_s` has one entry a row."""

    carriers: tuple[Carrier, ...]
    #: For each epoch, the seconds since the first timed one; NaN for an epoch with no time.
    time_s: Floats
    arrivals: tuple[Arrival, ...]
    epoch: Ints
    carrier: Ints
    #: Rows with the same number share a receiver clock: they are one carrier at one epoch.
    clock: Ints
    pci: Ints
    #: The arrival time as a length, modulo a frame; NaN where it is missing or stale.
    range_m: Floats
    sigma_m: Floats
    #: NaN where it is missing.
    level_db: Floats

    @property
    def epoch_count(self) -> int:
        return len(self.time_s)

    def rows_of(self, epoch: int) -> slice:
        return slice(*np.searchsorted(self.epoch, [epoch, epoch + 1]).tolist())

    def only(self, kept: Bools) -> "Journey":
        """The same epochs, with only the `kept` rows."""
        arrays = ("epoch", "carrier", "clock", "pci", "range_m", "sigma_m", "level_db")
        return replace(
            self,
            arrivals=tuple(self.arrivals[row] for row in np.flatnonzero(kept)),
            **{name: getattr(self, name)[kept] for name in arrays},
        )


def journey_of(epochs: Sequence[Epoch]) -> Journey:
    """The rows follow the epochs, their observations and their arrivals, in that order."""
    carriers: list[Carrier] = []
    heard = [(n, one) for n, epoch in enumerate(epochs) for one in epoch.observations]
    counts = [len(one.arrivals) for _, one in heard]
    arrivals = tuple(arrival for _, one in heard for arrival in one.arrivals)
    carrier = np.repeat([_number(one, carriers) for _, one in heard], counts).astype(int)
    range_m = np.array([arrival.toa_s for arrival in arrivals], float) * LIGHT_M_S
    range_m[_stale(arrivals, carrier)] = np.nan
    times = [epoch.time_utc for epoch in epochs]
    start = next(filter(None, times), None)
    return Journey(
        carriers=tuple(carriers),
        time_s=np.array([(t - start).total_seconds() if t and start else np.nan for t in times]),
        arrivals=arrivals,
        epoch=np.repeat([number for number, _ in heard], counts).astype(int),
        carrier=carrier,
        clock=np.repeat(np.arange(len(heard)), counts),
        pci=np.array([arrival.pci for arrival in arrivals], int),
        range_m=range_m,
        sigma_m=np.array([sigma_m_of(arrival) for arrival in arrivals]),
        level_db=np.array([arrival.level_db for arrival in arrivals], float),
    )


def without_stale_times(epochs: Sequence[Epoch]) -> list[Epoch]:
    """The epochs with NaN for each arrival time that only repeats the cell's last one."""
    usable = iter(np.isfinite(journey_of(epochs).range_m).tolist())

    def fresh(one: Observation) -> Observation:
        arrivals = (a if next(usable) else replace(a, toa_s=np.nan) for a in one.arrivals)
        return replace(one, arrivals=tuple(arrivals))

    return [replace(epoch, observations=tuple(map(fresh, epoch.observations))) for epoch in epochs]


def outings_of(sources: Sequence[str], times: Sequence[datetime | None]) -> Ints:
    """For each epoch, a number from 0 that grows with each new source and each long pause."""
    starts = [
        first != second or bool(start and end and abs((end - start).total_seconds()) > _PAUSE_S)
        for (first, start), (second, end) in pairwise(zip(sources, times, strict=True))
    ]
    return np.cumsum([0, *starts])


def numbered(*keys: Ints) -> Ints:
    """A number from 0 for each distinct combination of `keys`, which have one length."""
    number = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, own = np.unique(key, return_inverse=True)
        number = np.unique(number * len(values) + own, return_inverse=True)[1]
    return number


def members(number: Ints, count: int) -> list[Ints]:
    """For each number below `count`, the places in `number` that hold it."""
    order = np.argsort(number, kind="stable")
    return [*np.split(order, np.searchsorted(number[order], np.arange(count + 1)))[1:-1]]


def squares(points_m: Floats, side_m: float) -> Ints:
    """A number for each of `points_m` [points, 2], equal for those in one square of a grid."""
    return numbered(*np.floor(points_m / side_m).astype(np.int64).T)


def means(group: Ints, values: Floats, weights: Floats | None = None) -> Floats:
    """The weighted mean of `values` [rows] or [rows, k] in each group; 0 for an empty group."""
    weights = np.ones(len(group)) if weights is None else weights
    if values.ndim > 1:
        return np.column_stack([means(group, column, weights) for column in values.T])
    return np.bincount(group, values * weights) / np.maximum(np.bincount(group, weights), 1e-300)


def _number(observation: Observation, carriers: list[Carrier]) -> int:
    """The carrier's place in `carriers`, to which a new one is added."""
    own = Carrier(observation.carrier, observation.freq_hz)
    for number, known in enumerate(carriers):
        if own == known or own.matches(known):
            return number
    if observation.arrivals:
        carriers.append(own)
    return len(carriers) - 1


def _stale(arrivals: Sequence[Arrival], carrier: Ints) -> Bools:
    """Marks each arrival time that only repeats the cell's last one, as some scanners' do."""
    keys = [(number, a.pci, a.enb) for number, a in zip(carrier.tolist(), arrivals, strict=True)]
    last: dict[tuple[int, int, str | None], float] = {}
    repeats = []
    for key, arrival in zip(keys, arrivals, strict=True):
        # Time differences give their reference cell 0 every time.
        repeats.append(arrival.toa_s != 0 and last.get(key) == arrival.toa_s)
        last[key] = arrival.toa_s
    rows = Counter(keys)
    repeated = Counter(key for key, repeat in zip(keys, repeats, strict=True) if repeat)
    base = {key for key, count in repeated.items() if count > _TIME_BASE_SHARE * rows[key]}
    return np.array([r and key not in base for key, r in zip(keys, repeats, strict=True)], bool)
