"""Learns what each place does to each cell's level, arrival time and chance of being heard.

Levels and ranges are Gaussian processes (kriging; Rasmussen and Williams, 2006, eq. 2.25 and
2.26). The prior mean is what the masts predict, so that is what remains away from the surveyed
streets. The prior covariance is that of the place, plus the spread of the masts' predictions from
one draw to the next, so that an uncertain mast predicts little.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.survey.learning.masts import Masts, distance_m, mean_level_db
from otdoa_app.positioning.survey.learning.rows import Rows
from otdoa_app.positioning.survey.radio_map import LEVEL_NOISE_DB, UNSURVEYED, Places
from otdoa_app.positioning.tracking.effects import UNKNOWN, Factor, fit_effects, share_beyond_clock
from otdoa_app.positioning.tracking.journey import means, members, numbered, squares

#: Measurements are averaged over squares of this size, or of one that leaves at most so many.
_SQUARE_M, _MOST_SQUARES = 10.0, 400
_DRAWS = 24
#: The chance of being heard is averaged over a near and a far width, in metres. Both grow with the
#: distance from the streets. The far one counts as this many squares of the near one.
_NEAR_M, _FAR_M, _FAR_SQUARES = 20.0, 100.0, 0.7
_NEIGHBOURS = 24
#: A cell gets no entry where it is heard less often than this.
_LEAST_CHANCE = 2e-3


@dataclass(frozen=True)
class Kernel:
    """The covariance constant^2 + the sum of sigma^2 exp(-distance / length) over `terms`."""

    constant: float
    terms: tuple[tuple[float, float], ...]
    #: The sigma of what differs between two passes of one square, however long each lasts.
    passing: float

    def __call__(self, apart_m: Floats) -> Floats:
        total = np.full_like(apart_m, self.constant**2)
        for sigma, length_m in self.terms:
            total += sigma**2 * np.exp(apart_m / -length_m)
        return total


LEVEL_KERNEL = Kernel(20.0, ((6.0, 200.0), (3.5, 25.0)), 1.5)
RANGE_KERNEL = Kernel(200.0, ((50.0, 200.0), (25.0, 25.0)), 12.0)


def krige_cells(rows: Rows, masts: Masts, places: Places) -> tuple[Ints, Floats]:
    """`RadioMap.keys` and `RadioMap.values`."""
    draws = np.linspace(0, len(masts.points_m) - 1, _DRAWS).astype(int)
    masts = Masts(masts.points_m[draws], masts.azimuth_deg[draws])
    range_m, range_weight = _aligned_ranges(rows, masts)
    level_weight = np.isfinite(rows.level_db) / LEVEL_NOISE_DB**2
    chances = _chances(rows, places)
    keys, values = [], []
    for cell, own in enumerate(members(rows.cell, len(rows.identities))):
        column = slice(*chances.indptr[cell : cell + 2])
        where = chances.indices[column].astype(np.int64)
        mast_m, azimuth_deg = masts.points_m[:, rows.mast[cell], None], masts.azimuth_deg[:, [cell]]
        level = _krige(
            _Values(rows.points_m[own], rows.level_db[own], level_weight[own]),
            partial(mean_level_db, mast_m, azimuth_deg),
            LEVEL_KERNEL,
            places.points_m[where],
        )
        ranges = _krige(
            _Values(rows.points_m[own], range_m[own], range_weight[own]),
            partial(distance_m, mast_m),
            RANGE_KERNEL,
            places.points_m[where],
        )
        keys.append(cell * len(places.side_m) + where)
        values.append(np.column_stack([chances.data[column], *level, *ranges]).astype(np.float32))
    return np.concatenate(keys), np.concatenate(values)


@dataclass(frozen=True)
class _Values:
    points_m: Floats
    value: Floats
    #: The inverse of each value's variance; 0 for one that is missing.
    weight: Floats


def _krige(
    seen: _Values, model: Callable[[Floats], Floats], kernel: Kernel, at_m: Floats
) -> tuple[Floats, Floats]:
    """The mean and sigma at `at_m` [places, 2]. `model` gives [draws, points] for any points."""
    known = seen.weight > 0
    if not known.any():
        return np.zeros(len(at_m)), np.full(len(at_m), UNSURVEYED)
    points_m, weight, side_m = seen.points_m[known], seen.weight[known], _SQUARE_M
    while (square := squares(points_m, side_m)).max() >= _MOST_SQUARES:
        side_m *= 1.3
    value, points_m = means(square, seen.value[known], weight), means(square, points_m, weight)
    predicted = model(np.vstack([points_m, at_m]))
    # Each draw has a transmit power or an offset of its own, which fits it to the values.
    predicted += np.mean(value - predicted[:, : len(value)], axis=1, keepdims=True)
    mean = predicted.mean(axis=0)
    here, there = np.split((predicted - mean) / np.sqrt(len(predicted)), [len(value)], axis=1)
    noise = 1 / np.bincount(square, weight) + kernel.passing**2
    root = cholesky(kernel(cdist(points_m, points_m)) + here.T @ here + np.diag(noise), lower=True)
    across = kernel(cdist(points_m, at_m)) + here.T @ there
    gain = solve_triangular(root, across, lower=True, check_finite=False)
    surprise = solve_triangular(root, value - mean[: len(value)], lower=True)
    variance = kernel(np.zeros(1)) + np.sum(there**2, axis=0) - np.sum(gain**2, axis=0)
    return mean[len(value) :] + surprise @ gain, np.sqrt(variance + kernel.passing**2)


def _aligned_ranges(rows: Rows, masts: Masts) -> tuple[Floats, Floats]:
    """Each row's range without its receiver clock and its arc's offset, and its weight."""
    range_m, weight = np.zeros((2, len(rows.arc)))
    timed = np.flatnonzero((rows.arc >= 0) & (np.bincount(rows.arc + 1)[rows.arc + 1] > 1))
    if not len(timed):
        return range_m, weight
    points_m, mast = rows.points_m[timed], rows.mast[rows.cell[timed]]
    straight_m = sum(distance_m(draw[mast], points_m) for draw in masts.points_m) / _DRAWS
    arc, clock = numbered(rows.arc[timed]), numbered(rows.journey.clock[timed])
    excess_m = rows.range_m[timed] - straight_m
    place = numbered(rows.cell[timed], squares(points_m, 3 * _SQUARE_M))
    clock_m = rows.clock_sigma_m
    factors = [Factor(clock, clock_m), Factor(arc, UNKNOWN), Factor(place, 50.0)]
    effects = fit_effects(excess_m - means(arc, excess_m)[arc], rows.sigma_m[timed], factors)
    range_m[timed] = straight_m + effects.constants[2][place] + effects.residual
    own = np.minimum(effects.trust, 1) / rows.sigma_m[timed] ** 2
    weight[timed] = own * share_beyond_clock(own, clock, clock_m)
    return range_m, weight * (weight > 1e-9)


def _chances(rows: Rows, places: Places) -> sparse.csc_array:
    """Shape [places, cells]: how often each cell is heard when its carrier is."""
    total = sparse.csr_array((len(places.side_m), len(rows.identities)))
    for own in members(rows.journey.carrier, len(rows.journey.carriers)):
        if len(own):
            near, near_weight = _heard_around(rows, own, places, _NEAR_M)
            far, far_weight = _heard_around(rows, own, places, _FAR_M)
            far = sparse.diags_array(_FAR_SQUARES / (far_weight + 1e-3)) @ far
            total += sparse.diags_array(1 / (near_weight + _FAR_SQUARES)) @ (near + far)
    chances = total.tocsc()
    chances.data[chances.data < _LEAST_CHANCE] = 0
    chances.eliminate_zeros()
    chances.sort_indices()
    return chances


def _heard_around(
    rows: Rows, own: Ints, places: Places, width_m: float
) -> tuple[sparse.csr_array, Floats]:
    """Gaussian-weighted sums over the squares near each place: of each cell's share, and of 1."""
    square = squares(rows.points_m[own], width_m / 2)
    clocks = np.bincount(square[np.unique(rows.journey.clock[own], return_index=True)[1]])
    shape = (len(clocks), len(rows.identities))
    shares = sparse.csr_array((1 / clocks[square], (square, rows.cell[own])), shape)
    tree = cKDTree(means(square, rows.points_m[own]))
    apart_m, nearest = tree.query(places.points_m, list(range(1, min(_NEIGHBOURS, tree.n) + 1)))
    width2 = width_m**2 + (0.7 * places.street_m[:, None]) ** 2
    # A long stop counts for little more than a pass, since its epochs all see the same.
    weight = np.exp(-(apart_m**2) / (2 * width2)) * (clocks / (clocks + 1.0))[nearest]
    starts = np.arange(0, weight.size + 1, weight.shape[1])
    around = sparse.csr_array((weight.ravel(), nearest.ravel(), starts), (len(weight), tree.n))
    return around @ shares, weight.sum(axis=1)
