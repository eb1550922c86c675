"""What a survey expects of each cell at each place: all that `locate --survey` needs."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.tracking.journey import Carrier

#: The columns of `RadioMap.values`.
HEARD, LEVEL, LEVEL_SIGMA, RANGE, RANGE_SIGMA = range(5)
#: The sigma, in metres or in decibels, of a value that the survey knows nothing of.
UNSURVEYED = 1e4
#: The scatter of a level from one epoch to the next, with fading: 2.2 dB in Oslo and in Rome.
LEVEL_NOISE_DB = 2.5
#: What fading adds to any stated sigma of a range, in a street.
RANGE_NOISE_M = 10.0
#: How far a receiver on a surveyed street is from the line of its GNSS positions.
STREET_M = 10.0
#: How much less likely a square metre far from the surveyed streets is than one on them.
OFF_STREET = 0.004


@dataclass(frozen=True)
class Places:
    """Squares of ground. Every array has one entry a square."""

    #: Shape [places, 2]: east and north of the middle.
    points_m: Floats
    side_m: Floats
    #: The distance from the nearest surveyed street.
    street_m: Floats

    def __getitem__(self, which: Ints) -> "Places":
        return Places(self.points_m[which], self.side_m[which], self.street_m[which])

    def attraction(self, blur_m: Floats | float = 0.0) -> Floats:
        """The prior density of a receiver here, or its mean over a Gaussian step from here."""
        width2 = STREET_M**2 + np.square(blur_m)
        near: Floats = STREET_M / np.sqrt(width2) * np.exp(-(self.street_m**2) / (2 * width2))
        return near + OFF_STREET

    def prior(self, off_street: float = OFF_STREET) -> Floats:
        """In proportion to the chance of each square, before anything is heard."""
        return self.side_m**2 * (self.attraction() - OFF_STREET + off_street)


@dataclass(frozen=True)
class Identity:
    """One cell of a survey."""

    #: Its carrier's number.
    carrier: int
    pci: int
    plmn: str | None
    enb: str | None
    cell_id: int | None

    def may_be(self, plmn: str | None, enb: str | None) -> bool:
        """Whether nothing that both state tells the two apart."""
        pairs = ((self.plmn, plmn), (self.enb, enb))
        return all(ours is None or theirs is None or ours == theirs for ours, theirs in pairs)


@dataclass(frozen=True)
class MapMast:
    """A mast that is placed well enough to be drawn beside a journey."""

    name: str
    lat_deg: float
    lon_deg: float
    #: Its cells' numbers.
    cells: tuple[int, ...]


@dataclass(frozen=True)
class RadioMap:
    """A sparse table of cells and places. A cell has entries only where it may be heard."""

    #: The origin of the plane on which `places` lie.
    lat_deg: float
    lon_deg: float
    carriers: tuple[Carrier, ...]
    cells: tuple[Identity, ...]
    masts: tuple[MapMast, ...]
    places: Places
    #: Each entry's cell * len(places) + place, in ascending order.
    keys: Ints
    #: Shape [entries, 5]: the chance of being heard; the level in dB and its sigma; and the
    #: pseudorange in metres, but for a constant of the cell, and its sigma.
    values: Floats

    @property
    def place_count(self) -> int:
        return len(self.places.side_m)

    def entries_of(self, cell: int) -> slice:
        first = cell * self.place_count
        return slice(*np.searchsorted(self.keys, [first, first + self.place_count]).tolist())

    def places_of(self, cell: int) -> Ints:
        return self.keys[self.entries_of(cell)] % self.place_count

    def at(self, cells: Ints, places: Ints) -> Floats:
        """Shape [5, cells, places]. A cell of -1, like one with no entry, is not expected."""
        keys = cells[:, None] * self.place_count + places
        entry = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        values = self.values.take(entry, axis=0)
        values[self.keys[entry] != keys] = (0, 0, UNSURVEYED, 0, UNSURVEYED)
        return np.ascontiguousarray(np.moveaxis(values, -1, 0))
