"""Which row of the list each heard PCI stands for, when there are only 504 PCIs for a region."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.positioning.geodesy import LIGHT_M_S, local_axes
from otdoa_app.positioning.index import CellIndex
from otdoa_app.positioning.layout import M_PER_NS, PERIOD_M, sigma_m_of
from otdoa_app.positioning.records import Observation
from otdoa_app.positioning.solver import three_site_roots
from otdoa_app.positioning.timetable import Timetable, wrap

#: The reach of NB-IoT's longest preamble (TS 36.211 10.1.6, format 2).
FARTHEST_SITE_M = 120_000.0
#: The search compares every place of one PCI with every place of another.
MAX_PLACES = 1_000
#: A site this near is plausible wherever the others are.
_ALWAYS_NEAR_M = 15_000.0
#: Beyond this distance a site, or a place from the hint, grows less likely with its square.
_FADING_M = 5_000.0
_SEEDS = 6
#: Of one PCI's places, the true one is among this many nearest to another heard site.
_NEIGHBOURS = 3
_MOST_CLUSTERS = 6
#: A cluster whose rough log-likelihood is this far under the best one's is not solved.
_OUTSCORED = 12.0

#: A row for each PCI.
Rows = dict[int, int]


@dataclass(frozen=True)
class _Heard:
    """One heard cell, and the places that have its PCI."""

    pci: int
    range_m: float
    sigma_m: float
    rows: Ints
    ground_m: Floats
    #: NaN where the offset is unknown.
    offset_m: Floats


class Matcher:
    """The places that one observation's cells might be."""

    def __init__(
        self,
        observation: Observation,
        index: CellIndex,
        timetable: Timetable,
        near_m: Floats | None,
    ) -> None:
        self._index, self._near_m = index, near_m
        self._heard: list[_Heard] = []
        for arrival in observation.arrivals:
            rows = self._limited(index.places(arrival.pci, timetable, observation.freq_hz))
            offsets = [timetable.offset(row, observation.time_utc) for row in rows.tolist()]
            offset_m = np.array([o.value_ns * M_PER_NS if o else np.nan for o in offsets])
            known = np.isfinite(offset_m)
            if known.any():
                rows, offset_m = rows[known], offset_m[known]
            if len(rows):
                range_m, sigma_m = arrival.toa_s * LIGHT_M_S, sigma_m_of(arrival)
                self._heard.append(
                    _Heard(arrival.pci, range_m, sigma_m, rows, index.ground_m[rows], offset_m)
                )

    def around(self, point_m: Floats) -> Rows:
        """Each PCI's nearest place, unless it is far beyond the others."""
        if not self._heard:
            return {}
        rows, away_m = self._nearest_to(point_m)
        typical_m = np.sort(away_m)[len(away_m) // 2]
        near = away_m <= min(max(_ALWAYS_NEAR_M, 4 * typical_m), FARTHEST_SITE_M)
        return {
            cell.pci: int(row) for cell, row, ok in zip(self._heard, rows, near, strict=True) if ok
        }

    def clusters(self) -> list[Rows]:
        """The readings worth solving. The first is the tightest, whatever its timing."""
        if not self._heard:
            return [{}]
        seeds = self._seeds()
        anchors_m = np.vstack([seed.ground_m for seed in seeds[:3]])
        # A cell that is missing here should cost a cluster little more than a distant one.
        looseness = self._hint_cost(anchors_m) + sum(
            np.log(np.clip(_gaps_m(anchors_m, cell.ground_m).min(axis=1), 1e3, FARTHEST_SITE_M))
            for cell in self._heard
        )
        found = [self.around(anchors_m[np.argmin(looseness)])]
        if any(len(cell.rows) > 1 for cell in self._heard) or len(found[0]) < len(self._heard):
            found += [rows for rows in self._by_timing(seeds) if rows != found[0]]
        return found

    def lookalikes(self, rows: Mapping[int, int], radius_m: float) -> Floats:
        """Earth-centred: the places where all the PCIs of `rows` lie as close together again."""
        first, *others = (cell for cell in self._heard if cell.pci in rows)
        alike = (
            np.linalg.norm(first.ground_m - self._index.ground_m[rows[first.pci]], axis=1)
            > radius_m
        )
        for cell in others:
            alike &= _gaps_m(first.ground_m, cell.ground_m).min(axis=1) <= radius_m
        places_m: Floats = first.ground_m[alike]
        return places_m

    def _limited(self, rows: Ints) -> Ints:
        if len(rows) <= MAX_PLACES:
            return rows
        if self._near_m is None:
            raise OtdoaError(
                f"the cell list has PCI {self._index.pci[rows[0]]} in {len(rows):,} places, and "
                f"{MAX_PLACES:,} can be searched; give --near LAT,LON or a shorter list"
            )
        away_m = np.linalg.norm(self._index.ground_m[rows] - self._near_m, axis=1)
        return rows[np.argsort(away_m)[:MAX_PLACES]]

    def _nearest_to(self, point_m: Floats) -> tuple[Ints, Floats]:
        gaps_m = [np.linalg.norm(cell.ground_m - point_m, axis=1) for cell in self._heard]
        rows = [cell.rows[gap.argmin()] for cell, gap in zip(self._heard, gaps_m, strict=True)]
        return np.array(rows), np.array([gap.min() for gap in gaps_m])

    def _hint_cost(self, points_m: Floats) -> Floats:
        if self._near_m is None:
            return np.zeros(len(points_m))
        away_m: Floats = np.linalg.norm(points_m - self._near_m, axis=1)
        return np.log1p((away_m / _FADING_M) ** 2)

    def _seeds(self) -> list[_Heard]:
        """The strongest cells, with those that arrive like a stronger one, as sectors do, last."""
        apart: list[_Heard] = []
        alike: list[_Heard] = []
        for cell in self._heard:
            twin = any(
                abs(cell.range_m - other.range_m) < 2 * math.hypot(cell.sigma_m, other.sigma_m)
                for other in apart
            )
            (alike if twin else apart).append(cell)
        return [*apart, *alike][:_SEEDS]

    def _by_timing(self, seeds: Sequence[_Heard]) -> list[Rows]:
        """Solve triples of seeds about every place of each, and let the other cells vote."""
        if len(seeds) < 3:
            return []
        votes = [self._vote(seeds[first], seeds[first + 1 :]) for first in range(len(seeds) - 2)]
        score, points_m, chosen = (np.concatenate(part) for part in zip(*votes, strict=True))
        score = score - self._hint_cost(points_m)
        found: list[Rows] = []
        for best in np.argsort(-score, kind="stable")[: 8 * _MOST_CLUSTERS]:
            fitting = chosen[best] >= 0
            if score[best] < score.max() - _OUTSCORED or fitting.sum() < 3:
                continue
            # A cell that does not fit stays if it is as near as those that do: it may be faulty.
            reach_m = _gaps_m(points_m[best, None], self._index.ground_m[chosen[best, fitting]])
            nearest, away_m = self._nearest_to(points_m[best])
            picks = np.where(
                fitting, chosen[best], np.where(away_m < 1.5 * reach_m.max(), nearest, -1)
            )
            rows = {
                cell.pci: int(row) for cell, row in zip(self._heard, picks, strict=True) if row >= 0
            }
            if rows not in found:
                found.append(rows)
        return found[:_MOST_CLUSTERS]

    def _vote(self, anchor: _Heard, partners: Sequence[_Heard]) -> tuple[Floats, Floats, Ints]:
        """For each place of `anchor`: the best score, its point, and the rows that fit (or -1)."""
        cells = [self._index.cells[row] for row in anchor.rows]
        axes = local_axes([c.lat_deg for c in cells], [c.lon_deg for c in cells])
        rows, sites_m, range_m = {}, {}, {}
        for cell in self._heard:
            order = np.argsort(_gaps_m(anchor.ground_m, cell.ground_m), axis=1)[:, :_NEIGHBOURS]
            rows[cell.pci] = cell.rows[order]
            sites_m[cell.pci] = (cell.ground_m[order] - anchor.ground_m[:, None]) @ axes.mT
            late_m = cell.offset_m[order] - anchor.offset_m[:, None]
            range_m[cell.pci] = wrap(cell.range_m - anchor.range_m - late_m, PERIOD_M)
        triples = [(anchor, *pair) for pair in combinations(partners, 2)]
        roots_m = three_site_roots(
            np.array([[sites_m[c.pci][:, 0] for c in triple] for triple in triples]).transpose(
                2, 0, 1, 3
            ),
            np.array([[range_m[c.pci][:, 0] for c in triple] for triple in triples]).transpose(
                2, 0, 1
            ),
        ).reshape(len(cells), -1, 1, 2)
        gains = [_gain(roots_m, sites_m[c.pci], range_m[c.pci], c.sigma_m) for c in self._heard]
        score = np.sum([gain.max(axis=2) for gain in gains], axis=0)
        places, best = np.arange(len(cells)), score.argmax(axis=1)
        chosen = [
            np.where(
                gain[places, best].any(axis=1),
                rows[cell.pci][places, gain[places, best].argmax(axis=1)],
                -1,
            )
            for cell, gain in zip(self._heard, gains, strict=True)
        ]
        points_m = anchor.ground_m + (roots_m[places, best] @ axes[:, :2])[:, 0]
        return score[places, best], points_m, np.transpose(chosen)


def _gain(roots_m: Floats, sites_m: Floats, range_m: Floats, sigma_m: float) -> Floats:
    """Roughly the log-likelihood (places, roots, neighbours) that a site adds by fitting a root.

    The anchor is at the origin with range 0. The width allows for the root's own error.
    """
    lines = roots_m - sites_m[:, None, :, :2]
    away_m = np.sqrt(lines[..., 0] ** 2 + lines[..., 1] ** 2 + sites_m[:, None, :, 2] ** 2)
    misfit_m = range_m[:, None] + np.hypot(roots_m[..., 0], roots_m[..., 1]) - away_m
    width_m = 1.5 * math.hypot(sigma_m, 30.0)
    gain = (
        math.log(1e4 / width_m)
        - (misfit_m / width_m) ** 2 / 2
        - np.log1p((away_m / _FADING_M) ** 2)
    )
    counted: Floats = np.fmax(gain, 0)
    return counted


def _gaps_m(first_m: Floats, second_m: Floats) -> Floats:
    """All distances between two sets of Earth-centred points, good to a few centimetres."""
    squares = np.sum(first_m**2, axis=1)[:, None] + np.sum(second_m**2, axis=1)
    gaps_m: Floats = np.sqrt(np.maximum(squares - 2 * first_m @ second_m.T, 0))
    return gaps_m
