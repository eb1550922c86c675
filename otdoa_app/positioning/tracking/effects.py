"""Robust least squares for values that are sums of unknown constants, like clocks and offsets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otdoa_app.arrays import Floats, Ints

#: The degrees of freedom of Student's t for every residual of a journey. Arrival times in Oslo and
#: Rome have a 90th percentile of 3.1 to 3.4 medians; 4 degrees give 2.9, and a normal law 2.4.
FREEDOM = 4.0
#: A prior sigma that says nothing, in metres or in decibels.
UNKNOWN = 1e4
_REWEIGHTINGS = 4


@dataclass(frozen=True)
class Factor:
    """A set of unknown constants, of which each row holds one."""

    #: For each row, its constant's number.
    number: Ints
    #: The standard deviation of the constants about 0, before any row is seen.
    prior_sigma: float
    #: What each row multiplies its constant by.
    scale: Floats | float = 1.0


@dataclass(frozen=True)
class Effects:
    #: The constants of each factor.
    constants: tuple[Floats, ...]
    residual: Floats
    #: Each row's `student_weight`.
    trust: Floats


def student_weight(squared: Floats) -> Floats:
    """The weight (n + 1) / (n + z^2) that makes least squares fit Student's t, given z^2."""
    weight: Floats = (FREEDOM + 1) / (FREEDOM + squared)
    return weight


def share_beyond_clock(weight: Floats, clock: Ints, clock_sigma: float) -> Floats:
    """The share of each row's weight that is left once its clock, of that prior sigma, is fitted.

    A cell that is heard alone only sets the clock, unless that is steady.
    """
    share: Floats = 1 - weight / (np.bincount(clock, weight)[clock] + clock_sigma**-2)
    return share


def fit_effects(values: Floats, sigma: Floats, factors: Sequence[Factor]) -> Effects:
    """Fits values[i] = sum over f of scale_f[i] * constants_f[number_f[i]] + noise of sigma[i]."""
    rows = np.arange(len(values))
    blocks = [
        sparse.csc_array((np.broadcast_to(factor.scale, rows.shape), (rows, factor.number)))
        for factor in factors
    ]
    sizes = [block.shape[1] for block in blocks]
    design = sparse.hstack(blocks, format="csr")
    ridge = sparse.diags_array(np.repeat([factor.prior_sigma**-2.0 for factor in factors], sizes))
    trust: Floats = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        weighted = design.T @ sparse.diags_array(trust / sigma**2)
        normal = splu((weighted @ design + ridge).tocsc(), "COLAMD", diag_pivot_thresh=0.0)
        constants = normal.solve(weighted @ values)
        residual = values - design @ constants
        trust = student_weight((residual / sigma) ** 2)
    return Effects(tuple(np.split(constants, np.cumsum(sizes)[:-1])), residual, trust)
