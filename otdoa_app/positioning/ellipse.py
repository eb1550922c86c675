"""The 95% ellipse of a mixture of fits."""

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.records import Ellipse

COVERAGE = 0.95


def enclose(share: Floats, moments: Floats, freedom: Floats) -> Floats:
    """The matrix `S` for which `x' inv(S) x < 1` holds 95% of a mixture of Student's t.

    Each part has a `share`, a matrix (2, 2) of second `moments` about the centre, and its degrees
    of `freedom`. Plain moments would let a part of tiny share and huge size set the ellipse.
    """
    order = np.argsort(np.trace(moments, axis1=1, axis2=2), kind="stable")
    share, moments, freedom = share[order] / share.sum(), moments[order], freedom[order]
    counted = np.clip(COVERAGE - (np.cumsum(share) - share), 0, share)
    shape: Floats = np.einsum("p,pij->ij", counted, moments) / COVERAGE
    size = np.einsum("ij,pji->p", np.linalg.inv(shape), moments) / 2
    radius2 = np.geomspace(1, 1e4, 100)
    outside = (1 + radius2[:, None] / (size * freedom)) ** (-freedom / 2) @ share
    return shape * float(np.exp(np.interp(COVERAGE, 1 - outside, np.log(radius2))))


def ellipse_of(matrix: Floats) -> Ellipse:
    """The axes of `x' inv(matrix) x = 1`, with `x` east and north."""
    (minor2, major2), axes = np.linalg.eigh(matrix)
    azimuth_deg = float(np.degrees(np.arctan2(axes[0, 1], axes[1, 1])))
    # The second remainder turns the 180.0 that a tiny negative angle gives into 0.
    return Ellipse(float(np.sqrt(major2)), float(np.sqrt(max(minor2, 0))), azimuth_deg % 180 % 180)
