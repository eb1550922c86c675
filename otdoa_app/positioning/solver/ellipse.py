"""The 95% ellipse of a mixture of fits."""

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.records import Ellipse

COVERAGE = 0.95


def enclose(share: Floats, moments: Floats, freedom: Floats) -> Floats:
    """The matrix `S` for which `x' inv(S) x < 1` holds 95% of a mixture of Student's t.

    Each part has a `share` of 1, a matrix (2, 2) of second `moments` about the centre, and its
    degrees of `freedom`. Plain moments would let a part of tiny share and huge size set the shape,
    so the widest 5% count as no wider than the rest. The size then solves
    sum of share x (1 + r^2 / (size x freedom))^(-freedom / 2) = 5%, the tail of a bivariate t.
    """
    spread = np.trace(moments, axis1=1, axis2=2)
    order = np.argsort(spread)
    widest = spread[order][np.argmax(np.cumsum(share[order]) >= COVERAGE)]
    shape: Floats = np.einsum("p,pij->ij", share * np.minimum(widest / spread, 1), moments)
    size = np.einsum("ij,pji->p", np.linalg.inv(shape), moments) / 2
    radius2 = np.geomspace(0.1, 1e4, 200)
    outside = (1 + radius2[:, None] / (size * freedom)) ** (-freedom / 2) @ share
    return shape * float(np.exp(np.interp(COVERAGE, 1 - outside, np.log(radius2))))


def ellipse_of(matrix: Floats) -> Ellipse:
    """The axes of `x' inv(matrix) x = 1`, with `x` east and north."""
    (minor2, major2), axes = np.linalg.eigh(matrix)
    azimuth_deg = float(np.degrees(np.arctan2(axes[0, 1], axes[1, 1])))
    # The second remainder turns the 180.0 that a tiny negative angle gives into 0.
    return Ellipse(float(np.sqrt(major2)), float(np.sqrt(max(minor2, 0))), azimuth_deg % 180 % 180)
