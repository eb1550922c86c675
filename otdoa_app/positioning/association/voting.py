"""Scores every listed place of one heard PCI, the *pivot*, by the other cells' timing.

At each place, the pivot and two other cells give a position in closed form. Each heard cell then
votes for it if a mast with its PCI lies nearby at the right range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.periodic import wrap
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.geodesy import local_axes
from otdoa_app.positioning.ranges import PERIOD_M, three_site_roots

#: Beyond this distance a site, or a place from the hint, grows less likely with its square.
FADING_M = 5_000.0
#: Of one PCI's places, the true one is among this many nearest to another heard site.
_NEIGHBOURS = 3
#: The range of a cell that is somewhere else misses by about this much.
_UNRELATED_M = 10_000.0
#: A root of three sites is itself off, so a vote is no sharper than this.
_BLUR_M = 30.0


@dataclass(frozen=True)
class HeardPci:
    """One heard cell, and the places that have its PCI."""

    #: Its place in the observation.
    number: int
    #: NaN where only a level was measured.
    range_m: float
    sigma_m: float
    rows: Ints
    ground_m: Floats
    #: NaN where the offset is unknown.
    offset_m: Floats


@dataclass(frozen=True)
class Surroundings:
    """For each place of a pivot cell, the nearest places of every heard cell, nearest first."""

    pivot: int
    origin_m: Floats
    axes: Floats
    sigma_m: Floats
    #: Shape (neighbours, places, cells), like `range_m`; `sites_m` adds east, north and up.
    rows: Ints
    sites_m: Floats
    #: Less the pivot's.
    range_m: Floats

    @classmethod
    def of(cls, pivot: int, heard: Sequence[HeardPci], index: CellIndex) -> Self:
        own = heard[pivot]
        cells = [index.cells[row] for row in own.rows]
        axes = local_axes([cell.lat_deg for cell in cells], [cell.lon_deg for cell in cells])
        rows, range_m = [], []
        for cell in heard:
            near = nearest(own.ground_m, cell.ground_m, _NEIGHBOURS)
            rows.append(cell.rows[near])
            range_m.append(cell.range_m - cell.offset_m[near] - (own.range_m - own.offset_m))
        every_row = np.stack(rows, axis=-1)
        return cls(
            pivot,
            own.ground_m,
            axes,
            np.array([cell.sigma_m for cell in heard]),
            every_row,
            (index.ground_m[every_row] - own.ground_m[:, None]) @ axes.mT,
            wrap(np.stack(range_m, axis=-1), PERIOD_M),
        )

    def vote(self, partners: Sequence[int]) -> tuple[Floats, Floats, Ints]:
        """Solve the pivot with each pair of `partners`, and let every cell vote on the roots.

        Gives, for each place, the best score, its Earth-centred point, and each cell's row that
        fits there, or -1.
        """
        triples = [(self.pivot, *pair) for pair in combinations(partners, 2)]
        roots_m = three_site_roots(self.sites_m[0][:, triples], self.range_m[0][:, triples])
        roots_m = roots_m.reshape(len(self.axes), -1, 2)
        gain = self._gain(roots_m)
        score = gain.max(axis=0).sum(axis=-1)
        places, best = np.arange(len(roots_m)), score.argmax(axis=1)
        gain = gain[:, places, best]
        rows = np.take_along_axis(self.rows, gain.argmax(axis=0)[None], axis=0)[0]
        points_m = self.origin_m + np.einsum("pi,pik->pk", roots_m[places, best], self.axes[:, :2])
        return score[places, best], points_m, np.where(gain.any(axis=0), rows, -1)

    def _gain(self, roots_m: Floats) -> Floats:
        """Roughly the log-likelihood (neighbours, places, roots, cells) that each cell adds.

        It is log(U / w) - log(1 + d^2 / F^2) - r^2 / (2 w^2), and at least 0. The misfit r has the
        width w, an unrelated range is spread over U, and masts further than F are seldom heard.
        """
        east, north = np.moveaxis(roots_m[:, :, None].astype(np.float32), -1, 0)
        x, y, z = np.moveaxis(self.sites_m[:, :, None], -1, 0).astype(np.float32, order="C")
        away2 = (east - x) ** 2 + (north - y) ** 2 + z**2
        misfit_m = self.range_m[:, :, None].astype(np.float32) + np.hypot(east, north)
        misfit_m -= np.sqrt(away2)
        width_m = (1.5 * np.hypot(self.sigma_m, _BLUR_M)).astype(np.float32)
        gain = np.log(_UNRELATED_M / width_m / (1 + away2 / FADING_M**2))
        counted: Floats = np.fmax(gain - (misfit_m / width_m) ** 2 / 2, 0)
        return counted


def nearest(points_m: Floats, others_m: Floats, count: int) -> Ints:
    """Shape (count, points): the nearest of `others_m` to each point. Too few are repeated."""
    # The squared distance, less the part that is the same along a row.
    cost = points_m @ (-2 * others_m.T)
    cost += np.sum(others_m**2, axis=1)
    found = []
    for _ in range(count):
        found.append(cost.argmin(axis=1))
        cost[np.arange(len(cost)), found[-1]] = np.inf
    return np.array(found)
