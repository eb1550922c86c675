"""The whole measurement model of one epoch: its ranges and levels, as a likelihood of any point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import Matched
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.model.excess_path import OBSTRUCTIONS, Obstruction, log_obstruction_prior
from otdoa_app.positioning.model.layout import Layout, lay_out
from otdoa_app.positioning.model.levels import Levels
from otdoa_app.positioning.model.likelihood import integrate_clock
from otdoa_app.positioning.model.masts import Masts
from otdoa_app.positioning.ranges import Ranges, spacing_m

#: The chance that levels follow no model: masts of unequal power, or a receiver indoors. It limits
#: what levels can hold against a place that the ranges support.
_UNRULY_LEVELS_PRIOR = 0.1


@dataclass(frozen=True)
class EpochModel:
    """Points have shape (count, 2): east and north on the plane, at the plane's height.

    Each likelihood is a ratio, against measurements that have nothing to do with the cell list.
    """

    #: None when no listed cell has both an arrival time and a known offset.
    ranges: Ranges | None
    #: One for each carrier.
    levels: tuple[Levels, ...]
    #: For each of `OBSTRUCTIONS`, from the signals alone, before their ranges are compared.
    log_prior: Floats
    #: Distinct masts over the masts of all carriers, since carriers share a mast's shadowing.
    level_weight: float = 1.0

    @classmethod
    def of(
        cls,
        matched: Sequence[Matched],
        index: CellIndex,
        plane: LocalPlane,
        layout: Layout | None = None,
    ) -> Self:
        """`layout` spares making it again."""
        layout = layout or lay_out(matched, index, plane, assume=True)
        richest: dict[int, Matched] = {}
        for one in sorted(matched, key=lambda one: len(one.rows)):
            if not layout or one.observation.name not in layout.elsewhere:
                richest[one.carrier] = one
        levels = tuple(filter(None, (_levels(one, index, plane) for one in richest.values())))
        places = [(round(x), round(y)) for one in levels for x, y, _ in one.masts_m.tolist()]
        return cls(
            layout.ranges if layout else None,
            levels,
            log_obstruction_prior(layout.clear, spacing_m(layout.ranges.sites_m))
            if layout
            else log_obstruction_prior(np.empty(0)),
            len(set(places)) / max(len(places), 1),
        )

    @property
    def place_sigma_m(self) -> float:
        """The typical sigma of the heard masts' listed places."""
        sigmas_m = [sigma_m for one in self.levels for sigma_m in one.place_sigma_m]
        return float(np.median(sigmas_m)) if sigmas_m else 0.0

    def log_likelihood(self, points_m: Floats) -> Floats:
        """Of ranges and levels together, summed over the kinds of obstruction; shape (count,)."""
        ranges: Floats = np.logaddexp.reduce(self.log_ranges(points_m) + self.log_prior[:, None])
        return ranges + self.log_levels(points_m)

    def log_levels(self, points_m: Floats) -> Floats:
        """Of the levels alone; shape (count,). It needs no common time."""
        if not self.levels:
            return np.zeros(len(points_m))
        total = self.level_weight * sum(one.log_likelihood(points_m) for one in self.levels)
        ruled = total + math.log1p(-_UNRULY_LEVELS_PRIOR)
        either: Floats = np.logaddexp(ruled, math.log(_UNRULY_LEVELS_PRIOR))
        return either

    def log_ranges(self, points_m: Floats) -> Floats:
        """Of the ranges alone; shape (obstructions, count)."""
        if self.ranges is None:
            return np.zeros((len(OBSTRUCTIONS), len(points_m)))
        return weigh_ranges(self.ranges, points_m, OBSTRUCTIONS)[0]


def weigh_ranges(
    ranges: Ranges, points_m: Floats, obstructions: Sequence[Obstruction]
) -> tuple[Floats, Floats]:
    """The log-likelihood (kinds, points), and the chances of faults (kinds, sites, points)."""
    misfit_m = (ranges.range_m - ranges.distances_m(points_m)).T
    total = np.zeros((len(obstructions), len(points_m)))
    faulty = np.zeros((len(obstructions), *misfit_m.shape))
    for own in ranges.clock_matrix.T > 0:
        for kind, obstruction in enumerate(obstructions):
            part, faulty[kind, own] = integrate_clock(
                misfit_m[own], ranges.sigma_m[own], obstruction, ranges.spread_m
            )
            total[kind] += part
    return total, faulty


def _levels(one: Matched, index: CellIndex, plane: LocalPlane) -> Levels | None:
    arrivals = one.observation.arrivals
    level_db = {row: arrivals[number].level_db for number, row in one.rows.items()}
    heard = {row: db for row, db in level_db.items() if db is not None and math.isfinite(db)}
    if len(heard) < 2:
        return None
    rows = [*heard, *index.other_sectors(heard, {arrival.pci for arrival in arrivals})]
    masts = Masts.of(rows, index, plane)
    return Levels.of(
        masts.antennas_m,
        np.array([index.cells[row].azimuth_deg for row in rows], float),
        np.array([heard.get(row, math.nan) for row in rows]),
        masts.mast,
        masts.sigma_m,
    )
