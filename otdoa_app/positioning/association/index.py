"""A cell list arranged for look-up, however large it is. A cell is known by its row number."""

import copy
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.nbiot.bands import earfcn_to_hz
from otdoa_app.positioning.association import broadcast
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.site_clocks import SiteClocks

#: Antennas on one mast or roof lie within this, and no two macro sites do.
MAST_M = 50.0
#: Closer than this, two antennas differ by less than any arrival time can show.
_SAME_ANTENNA_M = 3.0
#: An antenna without a height stands this far above the receiver: a 30 m mast, seen from the hand.
DEFAULT_RISE_M = 28.5
#: Users count their sites from 1, so an eNB with fewer digits may equal one of them by chance.
_TELLING_ENB_DIGITS = 5


def group_within(points_m: Floats, radius_m: float) -> Ints:
    """For each point, the number of the first point of its group."""
    group = np.full(len(points_m), -1)
    for first, point_m in enumerate(points_m):
        if group[first] < 0:
            group[(group < 0) & (np.linalg.norm(points_m - point_m, axis=1) <= radius_m)] = first
    return group


class CellIndex:
    """The rows of a list by PCI and by place."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        self.pci = np.array([cell.pci for cell in cells], int)
        #: Earth-centred, on the ellipsoid, shape (rows, 3).
        self.ground_m = earth_centred([c.lat_deg for c in cells], [c.lon_deg for c in cells])
        self._radius2 = np.sum(self.ground_m**2, axis=1)
        self.site_clocks = SiteClocks(dict(enumerate(cells)))
        self._rows: dict[int, list[int]] = defaultdict(list)
        for row, cell in enumerate(cells):
            self._rows[cell.pci].append(row)

    def uncalibrated(self) -> Self:
        """The same list with no offsets."""
        plain = copy.copy(self)
        plain.site_clocks = SiteClocks({})
        return plain

    def rows(self, pci: int) -> list[Cell]:
        return [self.cells[row] for row in self._rows.get(pci, ())]

    def possible_rows(self, arrival: Arrival, observation: Observation) -> list[int]:
        """The rows with an arrival's PCI, less those that its broadcast identity contradicts."""
        rows = self._rows.get(arrival.pci, [])
        if not (arrival.plmn or arrival.plmns or arrival.enb):
            return rows
        rows = [row for row in rows if not broadcast.other_operator(self.cells[row], arrival)]
        same = [row for row in rows if not broadcast.other_enb(self.cells[row], arrival)]
        return same if len(same) == len(rows) or self._has_true_enbs(observation) else rows

    def contradiction(self, arrival: Arrival, observation: Observation) -> str | None:
        """Why no row can be an arrival's although some have its PCI; None if that is not so."""
        cells = self.rows(arrival.pci)
        if not cells or self.possible_rows(arrival, observation):
            return None
        return broadcast.contradiction(cells, arrival)

    def _has_true_enbs(self, observation: Observation) -> bool:
        """Whether a decoded eNB is listed. If none is, `enb` may be the user's own site numbers."""
        return any(
            (cell.pci == arrival.pci or len(arrival.enb) >= _TELLING_ENB_DIGITS)
            and not broadcast.other_operator(cell, arrival)
            for arrival in observation.arrivals
            if arrival.enb
            for cell in self._numbered.get(arrival.enb, ())
        )

    @cached_property
    def _numbered(self) -> dict[str | None, list[Cell]]:
        """The rows of each `enb` that is a number."""
        by_enb: dict[str | None, list[Cell]] = {}
        for cell in self.cells:
            if broadcast.is_number(cell.enb):
                by_enb.setdefault(cell.enb, []).append(cell)
        return by_enb

    def places(self, arrival: Arrival, observation: Observation, site_clocks: SiteClocks) -> Ints:
        """One row for each place that may have sent an arrival.

        These are its possible rows, or of them those with its eNB if there are any.

        Of several rows for one antenna, as for each of its LTE carriers, it is the one with an
        offset and the nearest frequency. An EARFCN rules nothing out, since it may be the host's.
        """
        best: dict[tuple[float, float], int] = {}
        rows, freq_hz = self.possible_rows(arrival, observation), observation.freq_hz
        named = [row for row in rows if self.cells[row].enb == arrival.enb] if arrival.enb else []
        for row in named or rows:
            place = self.cells[row].lat_deg, self.cells[row].lon_deg
            if (rival := best.setdefault(place, row)) != row:
                best[place] = min(
                    rival,
                    row,
                    key=lambda r: (not site_clocks.has(r), self._detuning_hz(r, freq_hz)),
                )
        return np.array(list(best.values()), int)

    def _detuning_hz(self, row: int, freq_hz: float | None) -> float:
        """How far a row's EARFCN lies from a carrier; 0 when either is unknown."""
        earfcn = self.cells[row].earfcn
        if earfcn is None or freq_hz is None:
            return 0.0
        try:
            return abs(earfcn_to_hz(earfcn) - freq_hz)
        except OtdoaError:  # A band without NB-IoT.
            return math.inf

    def distances_m(self, point_m: Floats) -> Floats:
        """From an Earth-centred point to every row, within 0.2 m."""
        squares = self._radius2 + self.ground_m @ (-2 * point_m) + point_m @ point_m
        distances: Floats = np.sqrt(np.maximum(squares, 0))
        return distances

    def height_m(self, row: int, receiver_height_m: float) -> float:
        height_m = self.cells[row].height_m
        return receiver_height_m + DEFAULT_RISE_M if height_m is None else height_m

    @cached_property
    def _boxes(self) -> Ints:
        """For each row, the number of the cube of side `MAST_M` that holds it."""
        # The Earth is under 2**19 boxes across.
        boxes: Ints = np.round(self.ground_m / MAST_M).astype(np.int64) @ (
            1 << np.array([40, 20, 0])
        )
        return boxes

    @cached_property
    def first_of_mast(self) -> Ints:
        """About one row for each mast: enough to count them."""
        return np.unique(self._boxes, return_index=True)[1]

    def other_sectors(self, rows: Collection[int], pcis: Collection[int]) -> list[int]:
        """The rows that share a mast, an operator and an EARFCN with `rows`, and none of `pcis`."""

        def mast(row: int) -> tuple[int, str | None, int | None]:
            return int(self._boxes[row]), self.cells[row].plmn, self.cells[row].earfcn

        masts = set(map(mast, rows))
        beside = np.flatnonzero(np.isin(self._boxes, self._boxes[list(rows)])).tolist()
        return [row for row in beside if self.cells[row].pci not in pcis and mast(row) in masts]

    def shared_antennas(self) -> dict[int, int | None]:
        """For each PCI, a number shared by the cells that must arrive together; None if unsure."""
        single = [
            rows[0]
            for rows in self._rows.values()
            if all(
                math.dist(self.ground_m[row], self.ground_m[rows[0]]) <= _SAME_ANTENNA_M
                for row in rows
            )
        ]
        numbers: dict[tuple[int, float], int] = {}
        shared: dict[int, int | None] = dict.fromkeys(sorted(self._rows))
        groups = group_within(self.ground_m[single], _SAME_ANTENNA_M)
        for row, group in zip(single, groups, strict=True):
            cell = self.cells[row]
            shared[cell.pci] = numbers.setdefault((group, cell.offset_ns or 0.0), len(numbers))
        return shared
