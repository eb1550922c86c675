"""Which row of the list each heard PCI stands for, when there are only 504 PCIs for a region."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.epoch import Observation
from otdoa_app.positioning.association.index import MAST_M, CellIndex, group_within
from otdoa_app.positioning.association.voting import FADING_M, HeardPci, Surroundings, nearest
from otdoa_app.positioning.geodesy import LIGHT_M_S
from otdoa_app.positioning.ranges import M_PER_NS, sigma_m_of
from otdoa_app.positioning.site_clocks import SiteClocks

#: The reach of NB-IoT's longest preamble (TS 36.211 10.1.6, format 2).
FARTHEST_SITE_M = 120_000.0
#: The search compares every place of one PCI with every place of another.
MAX_PLACES = 2_000
#: A site this near is plausible wherever the others are.
_ALWAYS_NEAR_M = 15_000.0
#: The search finds a cluster if it lists three of the seeds, one of them a pivot.
_SEEDS, _PIVOTS = 6, 3
_MOST_CLUSTERS = 6
#: A cluster whose rough log-likelihood is this far under the best one's is not solved.
_OUTSCORED = 12.0

#: A row for each PCI.
Rows = dict[int, int]


class Matcher:
    """The places that one observation's cells might be."""

    def __init__(
        self,
        observation: Observation,
        index: CellIndex,
        site_clocks: SiteClocks,
        near_m: Floats | None,
    ) -> None:
        self._index, self._near_m = index, near_m
        self._heard: list[HeardPci] = []
        for arrival in observation.arrivals:
            rows = self._limited(index.places(arrival.pci, site_clocks, observation.freq_hz))
            offsets = [site_clocks.offset(row, observation.time_utc) for row in rows.tolist()]
            offset_m = np.array([o.value_ns * M_PER_NS if o else np.nan for o in offsets])
            if (known := np.isfinite(offset_m)).any():
                rows, offset_m = rows[known], offset_m[known]
            if len(rows):
                range_m, sigma_m = arrival.toa_s * LIGHT_M_S, sigma_m_of(arrival)
                self._heard.append(
                    HeardPci(arrival.pci, range_m, sigma_m, rows, index.ground_m[rows], offset_m)
                )

    def around(self, point_m: Floats) -> Rows:
        """Each PCI's nearest place, unless it is far beyond the others."""
        if not self._heard:
            return {}
        rows, away_m = self._nearest_to(point_m)
        typical_m = np.sort(away_m)[len(away_m) // 2]
        near = away_m <= min(max(_ALWAYS_NEAR_M, 4 * typical_m), FARTHEST_SITE_M)
        return self._rows(np.where(near, rows, -1))

    def clusters(self) -> list[Rows]:
        """The hypotheses worth solving. The first is the tightest, whatever its timing."""
        if not self._heard:
            return [{}]
        seeds = self._seeds()
        views = [Surroundings.of(seed, self._heard, self._index) for seed in seeds[:_PIVOTS]]
        origins_m = np.vstack([view.origin_m for view in views])
        gaps_m = np.linalg.norm(np.vstack([view.sites_m[0] for view in views]), axis=-1)
        # A cell that is missing here should cost a cluster little more than a distant one.
        looseness = np.log(np.clip(gaps_m, 1e3, FARTHEST_SITE_M)).sum(axis=1)
        tightest = self.around(origins_m[np.argmin(looseness + self._hint_cost(origins_m))])
        certain = len(tightest) == sum(len(cell.rows) for cell in self._heard)
        if certain or len(seeds) < 3:
            return [tightest]
        found = [tightest]
        for rows in [*self._by_timing(views, seeds), *self._swaps(tightest)]:
            if rows not in found:
                found.append(rows)
        return found

    def lookalikes(self, rows: Mapping[int, int], radius_m: float) -> Floats:
        """Earth-centred: the places where all the PCIs of `rows` lie as close together again."""
        first, *others = (cell for cell in self._heard if cell.pci in rows)
        here_m = self._index.ground_m[rows[first.pci]]
        places_m: Floats = first.ground_m[
            np.linalg.norm(first.ground_m - here_m, axis=1) > radius_m
        ]
        for cell in others:
            closest_m = cell.ground_m[nearest(places_m, cell.ground_m, 1)[0]]
            places_m = places_m[np.linalg.norm(places_m - closest_m, axis=1) <= radius_m]
        return places_m

    def _swaps(self, rows: Rows) -> list[Rows]:
        """For three sites, whose timing cannot vote: the hypotheses with one site exchanged."""
        sites_m = self._index.ground_m[list(rows.values())]
        if len(set(group_within(sites_m, MAST_M).tolist())) != 3:
            return []
        middle_m = sites_m.mean(axis=0)
        reach_m = 3 * np.linalg.norm(sites_m - middle_m, axis=1).max()
        places_m = np.vstack([cell.ground_m for cell in self._heard])
        away_m = np.linalg.norm(places_m - middle_m, axis=1)
        swaps = []
        for place in np.argsort(away_m)[: len(rows) + _MOST_CLUSTERS]:
            if away_m[place] < reach_m:
                closest, gaps_m = self._nearest_to(places_m[place])
                swaps.append(rows | self._rows(np.where(gaps_m < MAST_M, closest, -1)))
        return swaps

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

    def _rows(self, picks: Ints) -> Rows:
        pairs = zip(self._heard, picks.tolist(), strict=True)
        return {cell.pci: row for cell, row in pairs if row >= 0}

    def _nearest_to(self, point_m: Floats) -> tuple[Ints, Floats]:
        gaps_m = [np.linalg.norm(cell.ground_m - point_m, axis=1) for cell in self._heard]
        rows = [cell.rows[gap.argmin()] for cell, gap in zip(self._heard, gaps_m, strict=True)]
        return np.array(rows), np.array([gap.min() for gap in gaps_m])

    def _hint_cost(self, points_m: Floats) -> Floats:
        if self._near_m is None:
            return np.zeros(len(points_m))
        away_m: Floats = np.linalg.norm(points_m - self._near_m, axis=1)
        return np.log1p((away_m / FADING_M) ** 2)

    def _seeds(self) -> list[int]:
        """The strongest cells, with those that arrive like a stronger one, as sectors do, last."""
        apart: list[int] = []
        alike: list[int] = []
        for number, cell in enumerate(self._heard):
            twin = any(
                abs(cell.range_m - other.range_m) < 2 * math.hypot(cell.sigma_m, other.sigma_m)
                for other in (self._heard[seed] for seed in apart)
            )
            (alike if twin else apart).append(number)
        return [*apart, *alike][:_SEEDS]

    def _by_timing(self, views: Sequence[Surroundings], seeds: Sequence[int]) -> list[Rows]:
        votes = [view.vote(seeds[k + 1 :]) for k, view in enumerate(views[: len(seeds) - 2])]
        score, points_m, chosen = (np.concatenate(part) for part in zip(*votes, strict=True))
        score = score - self._hint_cost(points_m)
        found: list[Rows] = []
        for best in np.argsort(-score, kind="stable")[: 2 * _PIVOTS * _MOST_CLUSTERS]:
            fitting = chosen[best] >= 0
            if score[best] < score.max() - _OUTSCORED or fitting.sum() < 3:
                continue
            # A cell that does not fit stays if it is as near as those that do: it may be faulty.
            sites_m = self._index.ground_m[chosen[best, fitting]]
            reach_m = 1.5 * np.linalg.norm(sites_m - points_m[best], axis=1).max()
            closest, away_m = self._nearest_to(points_m[best])
            rows = self._rows(np.where(fitting | (away_m > reach_m), chosen[best], closest))
            if rows not in found:
                found.append(rows)
        return found[:_MOST_CLUSTERS]
