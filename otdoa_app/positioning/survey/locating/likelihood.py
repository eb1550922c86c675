"""How well each place of a survey explains one epoch: the cells heard, their levels and times."""

from dataclasses import dataclass, field

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.nbiot.grid import PCI_COUNT
from otdoa_app.positioning.survey.radio_map import (
    HEARD,
    LEVEL,
    LEVEL_NOISE_DB,
    RANGE,
    UNSURVEYED,
    RadioMap,
)
from otdoa_app.positioning.tracking.effects import FREEDOM, student_weight
from otdoa_app.positioning.tracking.journey import Journey

#: The chance of hearing a surveyed cell where the survey never did. It doubles 100 m from the
#: streets. So many cells are taken to have that chance at each place.
_STRAY, _STRAY_M, _STRAY_CELLS = 4e-3, 100.0, 20
#: The chance of each PCI that the survey does not have at all: 3% of rows, over 500 PCIs.
_NEW_CELL = 6e-5
#: A value that no place explains costs as much as one this many sigmas off, from the map's edge.
_WILD_SIGMAS = 3.0
#: The map's sigma at the edge of a cell's entries, for a level and for a range.
_EDGE_SIGMA = (10.0, 120.0)
#: The weights of hearing, levels and ranges. Sectors share their paths, so an epoch's rows are
#: worth fewer independent ones.
WEIGHTS = (0.7, 0.45, 0.6)


@dataclass
class Corrected:
    """A journey's levels or ranges on the survey's scale, as far as that is known yet."""

    #: For each row; NaN where it cannot be used.
    value: Floats
    variance: Floats
    #: The sigma of what all rows of one carrier and epoch share.
    common_sigma: float


@dataclass
class Likelihood:
    radio_map: RadioMap
    journey: Journey
    #: Each row's carrier and cell in the survey; the cell is -1 if it has none.
    carrier: Ints
    cell: Ints
    levels: Corrected = field(init=False)
    ranges: Corrected | None = None

    def __post_init__(self) -> None:
        radio_map = self.radio_map
        variance = np.full(len(self.cell), LEVEL_NOISE_DB**2)
        self.levels = Corrected(self.journey.level_db, variance, UNSURVEYED)
        self._stray = (_STRAY * (1 + radio_map.places.street_m / _STRAY_M)).astype(np.float32)
        cell, place = np.divmod(radio_map.keys, radio_map.place_count)
        #: Shape [carriers, places]: how many cells a receiver like the survey's would hear.
        self._expected = np.tile(_STRAY_CELLS * self._stray, (len(radio_map.carriers), 1))
        carrier = np.array([one.carrier for one in radio_map.cells])[cell]
        np.add.at(self._expected, (carrier, place), radio_map.values[:, HEARD])

    def reach(self, epoch: int) -> Ints:
        """The places that have an entry for one of the epoch's three strongest surveyed cells."""
        rows = self.journey.rows_of(epoch)
        order = np.argsort(-np.nan_to_num(self.journey.level_db[rows], nan=-1e3), kind="stable")
        cells = self.cell[rows][order]
        reached = np.zeros(self.radio_map.place_count, bool)
        for cell in cells[cells >= 0][:3]:
            reached[self.radio_map.places_of(cell)] = True
        return np.flatnonzero(reached)

    def triples(self, rows: slice) -> Ints:
        """Operators give a mast's sectors three PCIs in a row, so these match or fail together."""
        return self.carrier[rows] * PCI_COUNT + self.journey.pci[rows] // 3

    def surveyed_triples(self, epoch: int) -> set[int]:
        rows = self.journey.rows_of(epoch)
        return set(self.triples(rows)[self.cell[rows] >= 0].tolist())

    def against_chance(self, epoch: int, places: Ints) -> float:
        """The log odds that the epoch's PCIs were heard at one of `places`, and not at random."""
        rows = self.journey.rows_of(epoch)
        chance = self.radio_map.at(self.cell[rows], places)[HEARD]
        share = chance / self._expected[:, places][self.carrier[rows]] + _NEW_CELL
        triple = self.triples(rows)
        nats = 1 / np.equal.outer(triple, triple).sum(axis=1) @ np.log(share * PCI_COUNT)
        if not len(places):
            return float(len(np.unique(triple)) * np.log(_NEW_CELL * PCI_COUNT))
        prior = self.radio_map.places[places].prior()
        return float(nats.max() + np.log(prior @ np.exp(nats - nats.max()) / prior.sum()))

    def __call__(self, epoch: int, places: Ints) -> Floats:
        """The log likelihood at `places`, but for a constant.

        The cells heard are draws from those expected, given how many there are. A receiver that
        is deafer than the survey's is so not drawn to the places where little is heard.
        """
        rows = self.journey.rows_of(epoch)
        expected = self.radio_map.at(self.cell[rows], places)
        share = (expected[HEARD] + self._stray[places]) / self._expected[:, places][
            self.carrier[rows]
        ]
        total: Floats = WEIGHTS[0] * np.log(share).sum(axis=0)
        for kind, (column, seen) in enumerate(((LEVEL, self.levels), (RANGE, self.ranges))):
            if seen is not None:
                nats = self._log_fit(rows, seen, expected[column : column + 2], _EDGE_SIGMA[kind])
                total += WEIGHTS[1 + kind] * nats
        return total

    def _log_fit(self, rows: slice, seen: Corrected, expected: Floats, edge_sigma: float) -> Floats:
        """Student's t residuals about a common value, integrated out by Laplace's method.

        `expected` [2, rows, places] is the map's mean and sigma. With precisions w, residuals r and
        their robust mean c, each clock adds (sum (log w - (n + 1) log(1 + w (r - c)^2 / n))
        - log(sum w + w0) - w0 c^2) / 2 at each place, where w0 is the precision of c's prior.
        """
        total = np.zeros(expected.shape[2], np.float32)
        clock = self.journey.clock[rows]
        usable = np.isfinite(seen.value[rows]) & (expected[1].min(axis=1) < UNSURVEYED)
        for number in np.unique(clock[usable]):
            own = usable & (clock == number)
            mean, sigma = expected[:, own]
            noise = seen.variance[rows][own, None].astype(np.float32)
            residual = seen.value[rows][own, None].astype(np.float32) - mean
            precision = (sigma < UNSURVEYED) / (sigma**2 + noise)
            weight, prior = precision, seen.common_sigma**-2
            for _ in range(3):
                common = (weight * residual).sum(axis=0) / (weight.sum(axis=0) + prior)
                squared = (residual - common) ** 2 * precision
                weight = precision * student_weight(squared)
            edge = 1 / (edge_sigma**2 + noise)
            squared = np.where(precision > 0, squared, _WILD_SIGMAS**2)
            precision = np.where(precision > 0, precision, edge)
            nats = np.log(precision) - (FREEDOM + 1) * np.log1p(squared / FREEDOM)
            total += (
                nats.sum(axis=0) - np.log(precision.sum(axis=0) + prior) - prior * common**2
            ) / 2
        return total
