"""Delays as the 12 subcarriers see them.

Every statistic here is a quadratic form `a(delay)^H M a(delay)` in the subcarriers' response `a`.
That is a Fourier series in the delay with 12 terms, so 12 numbers stand for the whole curve.
"""

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import (
    SAMPLE_RATE_HZ,
    SUBCARRIER_OFFSETS,
    SUBCARRIER_SPACING_HZ,
    SUBCARRIERS,
)

SAMPLE_S = 1 / SAMPLE_RATE_HZ
SUBCARRIER_SPACING_RAD_S = 2 * np.pi * SUBCARRIER_SPACING_HZ

#: Where a first path may lie. The strongest paths are within 2 samples of delay 0, and the
#: first is at most the paper's 10 samples before them.
FIRST_PATH_GRID_S = np.arange(-14 * 8, 6 * 8 + 1) * (SAMPLE_S / 8)

_BELOW = np.subtract.outer(np.arange(SUBCARRIERS), np.arange(SUBCARRIERS)).reshape(-1, 1)
#: Sums each diagonal of a flattened matrix; those below the main one stand for their mirror too.
_DIAGONALS = (np.arange(SUBCARRIERS) == _BELOW) * np.where(_BELOW == 0, 1, 2).astype(complex)


def response(delay_s: ArrayLike) -> Complexes:
    """The subcarriers of a path of amplitude 1, shape (..., 12)."""
    subcarriers: Complexes = np.exp(
        -1j * SUBCARRIER_SPACING_RAD_S * np.multiply.outer(delay_s, SUBCARRIER_OFFSETS)
    )
    return subcarriers


def series_of(matrix: Complexes) -> Complexes:
    """The series (..., 12) of the quadratic form of Hermitian matrices (..., 12, 12)."""
    series: Complexes = matrix.reshape(*matrix.shape[:-2], SUBCARRIERS * SUBCARRIERS) @ _DIAGONALS
    return series


def harmonics(delay_s: ArrayLike) -> Complexes:
    """Each term's factor at these delays, shape (..., 12)."""
    turn = np.exp(1j * SUBCARRIER_SPACING_RAD_S * np.asarray(delay_s))
    terms = np.ones((*turn.shape, SUBCARRIERS), complex)
    terms[..., 1:] = turn[..., None]
    np.cumprod(terms, axis=-1, out=terms)
    return terms


def evaluate(series: Complexes, terms: Complexes) -> Floats:
    """Series (..., 12) at the delays whose `harmonics` are `terms` (n, 12); shape (..., n)."""
    pairs = np.ascontiguousarray(series, complex).view(float)
    values: Floats = pairs @ terms.conj().view(float).T
    return values


def vertex(curves: Floats) -> Floats:
    """Where each row peaks, in fractional indices, by a parabola through its top three points."""
    top = np.clip(curves.argmax(axis=-1), 1, curves.shape[-1] - 2)
    left, middle, right = curves[np.arange(len(top)), top + np.arange(-1, 2)[:, None]]
    bend = np.maximum(2 * middle - left - right, np.finfo(float).eps * (1 + np.abs(middle)))
    place: Floats = top + np.clip((right - left) / (2 * bend), -1, 1)
    return place
