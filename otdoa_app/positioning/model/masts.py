"""Which listed cells are one mast, where their antennas are, and how well that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.association.index import MAST_M, CellIndex, group_within
from otdoa_app.positioning.geodesy import LocalPlane

#: Two places of one eNB are one mast unless they are this many sigmas, and `MAST_M`, apart.
_APART_SIGMAS = 3.0


@dataclass(frozen=True)
class Masts:
    """The antennas of some rows of a cell list. Each array has an entry for each row."""

    #: Equal for the rows of one mast: the place of its first row.
    mast: Ints
    #: Shape (rows, 3): east, north and up on the plane.
    antennas_m: Floats
    #: One sigma of the antenna's place.
    sigma_m: Floats

    @classmethod
    def of(cls, rows: Sequence[int], index: CellIndex, plane: LocalPlane) -> Self:
        """Cells are one mast if they lie within `MAST_M`, or share an eNB and could lie together.

        A crowd-sourced list puts each sector somewhere in the area that it serves. The sectors of
        an eNB are then moved to their weighted mean. Their errors may be alike, so the mean is
        taken to be no surer than the best of them.
        """
        cells = [index.cells[row] for row in rows]
        heights_m = [index.height_m(row, plane.height_m) for row in rows]
        antennas_m = plane.to_plane(
            [cell.lat_deg for cell in cells], [cell.lon_deg for cell in cells], heights_m
        )
        sigma_m = np.array([cell.sigma_m or 0.0 for cell in cells])
        enbs = [(cell.plmn, cell.enb) if cell.enb else None for cell in cells]
        waiting = np.array([enb is not None for enb in enbs]) & sigma_m.any()
        for best in np.argsort(sigma_m, kind="stable"):
            if not waiting[best]:
                continue
            apart_m = np.linalg.norm(antennas_m[:, :2] - antennas_m[best, :2], axis=1)
            own = apart_m <= MAST_M + _APART_SIGMAS * np.hypot(sigma_m, sigma_m[best])
            own &= waiting & np.array([enb == enbs[best] for enb in enbs])
            waiting &= ~own
            mean_m = np.average(antennas_m[own, :2], axis=0, weights=1 / (1 + sigma_m[own] ** 2))
            rough = own & (sigma_m > 0)
            antennas_m[rough, :2], sigma_m[own] = mean_m, sigma_m[best]
        return cls(group_within(antennas_m[:, :2], MAST_M), antennas_m, sigma_m)
