"""Multilateration on a local plane.

Each range holds the receiver's unknown clock. Solving for that clock is the same as weighting the
time differences with the full covariance that their shared reference gives them, and it needs no
reference site. Everything is batched, so that many weightings are solved for the price of one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import on_ground
from otdoa_app.positioning.ranges import EDGE_M, Ranges, three_site_roots

#: The most precise sites that start the search: 120 triples.
_STARTING_SITES = 10
_MAX_STEPS = 25
#: A step that would lower chi-square by less has moved the fit by under 0.3% of its sigma.
_SETTLED = 1e-5
#: A poor fit has little evidence, so it may stop once a step gains under this share of chi-square.
_SETTLED_SHARE = 0.01


@dataclass(frozen=True)
class Fits:
    """A least-squares fit for each row of weights."""

    #: Shape (rows, 2).
    position_m: Floats
    #: Shape (rows, sites): measured less predicted.
    residual_m: Floats
    chi_square: Floats
    #: Shape (rows, 2, 2): the inverse of the position's covariance.
    information: Floats
    #: Shape (rows, 2): half of the downhill gradient of chi-square.
    pull: Floats

    @cached_property
    def covariance(self) -> Floats:
        """Finite even where the geometry is singular."""
        (a, b), (_, c) = self.information.T
        a, c = a + EDGE_M**-2, c + EDGE_M**-2
        inverse: Floats = (
            np.array([[c, -b], [-b, a]]) / np.maximum(a * c - b * b, (a + c) * EDGE_M**-2 / 2)
        ).T
        return inverse


def starts(ranges: Ranges) -> Floats:
    """Points (count, 2) from which every minimum is reached: the roots of triples, and rings."""
    precise = np.argsort(ranges.sigma_m, kind="stable")[:_STARTING_SITES]
    triples = np.array(list(combinations(precise, 3)))
    triples = triples[np.ptp(ranges.clock[triples], axis=-1) == 0]
    roots = three_site_roots(ranges.sites_m[triples], ranges.range_m[triples])
    # The rings serve where no three sites share a clock, or no triple has a real root.
    turns = np.exp(2j * np.pi * (np.arange(12) + 0.3) / 12)
    rings = np.outer([0.15, 0.4, 0.8, 2.0], turns).reshape(-1, 1) * ranges.span_m
    around = ranges.sites_m[:, :2].mean(axis=0) + np.hstack([rings.real, rings.imag])
    return np.vstack([roots.reshape(-1, 2), around])


def solve(ranges: Ranges, weights: Floats, points_m: Floats, tries: int) -> Fits:
    """Descend from the `tries` best points, well apart, for each row of `weights`.

    Fit `row * tries + k` is the k-th try of that row. Weights are inverse variances, all positive.
    """
    misfit = ranges.range_m - ranges.distances_m(points_m)
    cost = weights @ (misfit**2).T
    for clock in ranges.clock_matrix.T:
        own = weights * clock
        cost -= (own @ misfit.T) ** 2 / own.sum(axis=1, keepdims=True)
    chosen = []
    for _ in range(tries):
        chosen.append(points_m[cost.argmin(axis=1)])
        apart_m = np.linalg.norm(points_m - chosen[-1][:, None], axis=-1)
        cost[apart_m < ranges.span_m / 20] = np.inf
    return _descend(ranges, np.repeat(weights, tries, axis=0), np.stack(chosen, 1).reshape(-1, 2))


def evaluate(ranges: Ranges, weights: Floats, position_m: Floats) -> Fits:
    """The residuals and the geometry at positions (rows, 2), with the clocks at their best.

    A range changes with the position along the unit vector u from its site. With the weighted mean
    of each clock's sites taken from u and from the residuals r, the information is sum w u u', the
    pull is sum w u r, and chi-square is sum w r^2.
    """
    lines = on_ground(position_m)[:, None] - ranges.sites_m
    distance_m = np.sqrt(np.einsum("rsk,rsk->rs", lines, lines)) + 1e-9
    columns = np.stack(
        [lines[..., 0] / distance_m, lines[..., 1] / distance_m, ranges.range_m - distance_m]
    )
    clocks = ranges.clock_matrix
    columns -= ((columns * weights) @ clocks / (weights @ clocks))[..., ranges.clock]
    products = (columns * weights).transpose(1, 0, 2) @ columns.transpose(1, 2, 0)
    return Fits(position_m, columns[2], products[:, 2, 2], products[:, :2, :2], products[:, :2, 2])


def _descend(ranges: Ranges, weights: Floats, start_m: Floats) -> Fits:
    """Gauss-Newton within a trust radius, on the rows that still move."""
    position_m = start_m.copy()
    here = evaluate(ranges, weights, position_m)
    cost, step_m = here.chi_square.copy(), _newton_step(here)
    radius_m = np.full(len(cost), ranges.span_m)
    moving = np.arange(len(cost))
    for _ in range(_MAX_STEPS):
        length_m = np.linalg.norm(step_m[moving], axis=-1) + 1e-12
        taken_m = np.minimum(length_m, radius_m[moving])
        target_m = position_m[moving] + step_m[moving] * (taken_m / length_m)[:, None]
        trial = evaluate(ranges, weights[moving], np.clip(target_m, -EDGE_M, EDGE_M))
        gain = cost[moving] - trial.chi_square
        better = gain > 0
        rows = moving[better]
        position_m[rows], cost[rows] = trial.position_m[better], trial.chi_square[better]
        step_m[rows] = _newton_step(trial)[better]
        radius_m[moving] = taken_m * np.where(better, 3.0, 0.25)
        left = cost[moving]
        moving = moving[np.abs(gain) > _SETTLED + _SETTLED_SHARE * left**2 / (left + 30)]
        if not len(moving):
            break
    return evaluate(ranges, weights, position_m)


def _newton_step(fits: Fits) -> Floats:
    step: Floats = (fits.covariance @ fits.pull[..., None])[..., 0]
    return step
