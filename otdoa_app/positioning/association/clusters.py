"""The clusters of listed masts that one observation may have heard.

There are only 504 PCIs, so the list of a region has each of them in many places.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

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

#: The row of each arrival, by the arrival's number in its observation.
Rows = dict[int, int]


class Matcher:
    """The places that one observation's cells might be."""

    def __init__(
        self,
        observation: Observation,
        numbers: Sequence[int],
        site_clocks: SiteClocks,
        index: CellIndex,
        near_m: Floats | None,
    ) -> None:
        """`numbers` picks the arrivals to match, one for each PCI. `near_m` is Earth-centred."""
        self._index, self._near_m = index, near_m
        self._heard: list[HeardPci] = []
        for number in numbers:
            arrival = observation.arrivals[number]
            rows = self._limited(index.places(arrival, observation, site_clocks))
            offsets = [site_clocks.offset(row, observation.time_utc) for row in rows.tolist()]
            offset_m = np.array([o.value_ns * M_PER_NS if o else np.nan for o in offsets])
            if (known := np.isfinite(offset_m)).any():
                rows, offset_m = rows[known], offset_m[known]
            if len(rows):
                range_m = arrival.toa_s * LIGHT_M_S
                sigma_m = math.hypot(sigma_m_of(arrival), index.cells[rows[0]].sigma_m or 0.0)
                self._heard.append(
                    HeardPci(number, range_m, sigma_m, rows, index.ground_m[rows], offset_m)
                )

    def around(self, point_m: Floats) -> Rows:
        """Each PCI's nearest place, unless it is far beyond the others."""
        if not self._heard:
            return {}
        rows, away_m = self._nearest_to(point_m)
        typical_m = np.sort(away_m)[len(away_m) // 2]
        near = away_m <= min(max(_ALWAYS_NEAR_M, 4 * typical_m), FARTHEST_SITE_M)
        return self._rows(np.where(near, rows, -1))

    def tightest(self) -> Rows:
        """The cluster whose masts lie closest together, and to the hint, whatever their timing."""
        if all(len(cell.rows) == 1 for cell in self._heard) and self._close_together():
            return {cell.number: int(cell.rows[0]) for cell in self._heard}
        origins_m = np.vstack([view.origin_m for view in self._views])
        gaps_m = np.linalg.norm(np.vstack([view.sites_m[0] for view in self._views]), axis=-1)
        # A cell that is missing here should cost a cluster little more than a distant one.
        looseness = np.log(np.clip(gaps_m, 1e3, FARTHEST_SITE_M)).sum(axis=1)
        return self.around(origins_m[np.argmin(looseness + self._hint_cost(origins_m))])

    def clusters(self) -> list[Rows]:
        """The clusters worth solving: the tightest first, then those that the timing favours."""
        tightest = self.tightest()
        certain = len(tightest) == sum(len(cell.rows) for cell in self._heard)
        if certain or len(self._seeds) < 3:
            return [tightest]
        found = [tightest]
        for rows in [*self._by_timing(self._views, self._seeds), *self._swaps(tightest)]:
            if rows not in found:
                found.append(rows)
        return found

    def another_place(self, number: int, rows: Rows) -> int | None:
        """The row of a second mast with this arrival's PCI, if one is near the cluster."""
        cell = next(cell for cell in self._heard if cell.number == number)
        sites_m = self._index.ground_m[list(rows.values())]
        away_m = np.linalg.norm(cell.ground_m - sites_m.mean(axis=0), axis=1)
        taken = np.linalg.norm(cell.ground_m - self._index.ground_m[rows[number]], axis=1) <= MAST_M
        away_m[taken] = np.inf
        return int(cell.rows[away_m.argmin()]) if away_m.min() < _ALWAYS_NEAR_M else None

    def lookalikes(self, rows: Mapping[int, int], radius_m: float) -> Floats:
        """Earth-centred: the places where all the PCIs of `rows` lie as close together again."""
        first, *others = (cell for cell in self._heard if cell.number in rows)
        here_m = self._index.ground_m[rows[first.number]]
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
        return {cell.number: row for cell, row in pairs if row >= 0}

    def _nearest_to(self, point_m: Floats) -> tuple[Ints, Floats]:
        gaps_m = [np.linalg.norm(cell.ground_m - point_m, axis=1) for cell in self._heard]
        rows = [cell.rows[gap.argmin()] for cell, gap in zip(self._heard, gaps_m, strict=True)]
        return np.array(rows), np.array([gap.min() for gap in gaps_m])

    def _hint_cost(self, points_m: Floats) -> Floats:
        if self._near_m is None:
            return np.zeros(len(points_m))
        away_m: Floats = np.linalg.norm(points_m - self._near_m, axis=1)
        return np.log1p((away_m / FADING_M) ** 2)

    def _close_together(self) -> bool:
        places_m = [cell.ground_m[0] for cell in self._heard]
        return all(math.dist(place_m, places_m[0]) < _ALWAYS_NEAR_M / 2 for place_m in places_m)

    @cached_property
    def _views(self) -> list[Surroundings]:
        return [Surroundings.of(seed, self._heard, self._index) for seed in self._seeds[:_PIVOTS]]

    @cached_property
    def _seeds(self) -> list[int]:
        """The strongest cells, with those that arrive like a stronger one, as sectors do, last."""
        apart: list[int] = []
        alike: list[int] = []
        for number, cell in enumerate(self._heard):
            twin = math.isnan(cell.range_m) or any(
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
