"""The SAGE estimator of Hu, Li and Rusek (arXiv:1711.03832), for a correlation of one's own."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.toa import paper
from otdoa_app.toa.subcarriers import response

#: An OFDM symbol with its cyclic prefix. Further apart, two copies of it do not overlap.
_SYMBOL_S = 1e-3 / 14


@dataclass(frozen=True)
class SageResult:
    """The channel's taps, earliest first."""

    #: The first tap's delay after the correlation's first lag: the time of arrival.
    toa_s: float
    #: The taps' indices into the correlation.
    lags: Ints
    #: Shape (taps,), or (snapshots, taps) for a correlation with several rows.
    amplitudes: Complexes


def sage(
    correlation: ArrayLike, acf: ArrayLike | None = None, *, rate_hz: float = SAMPLE_RATE_HZ
) -> SageResult:
    """The first path and the taps in a correlation, by the paper's Algorithms 1 and 2.

    `correlation` is the complex R[d] = sum over n of y[n + d] conj(s[n]), of the received samples y
    with the reference signal s, at consecutive lags. Several rows are snapshots that share their
    taps' delays. `acf` is the same sum with s in place of y, of odd length with lag 0 in the
    middle, on any scale. The default is that of 12 equally strong subcarriers about 0 Hz, as in
    NPRS. The model is R[d] = sum over taps of amplitude x acf[d - lag] / acf[0], plus noise.

    The taps lie on whole samples, which are 156 m apart at 1.92 MS/s.
    """
    values = _numbers(correlation, "correlation")
    if values.ndim not in (1, 2) or values.shape[-1] < paper.PAPER.initial_taps:
        raise OtdoaError(
            f"the correlation has shape {values.shape}; give (lags,) or (snapshots, lags), with "
            f"{paper.PAPER.initial_taps} lags or more"
        )
    if not 0 < rate_hz < math.inf:
        raise OtdoaError(f"rate_hz is {rate_hz}; give the lags' rate in samples a second")
    rows, count = np.atleast_2d(values), values.shape[-1]
    shape = _nprs_acf(count, rate_hz) if acf is None else _padded(_numbers(acf, "acf"), count)
    # The paper counts its windows in samples at 1.92 MS/s.
    stretch = rate_hz / SAMPLE_RATE_HZ
    parameters = replace(
        paper.PAPER,
        half_window=math.ceil(paper.PAPER.half_window * stretch),
        max_spread=math.ceil(paper.PAPER.max_spread * stretch),
    )
    channel = paper.sage(paper.Correlations(rows, np.tile(shape, (len(rows), 1))), parameters)
    lags = np.unique(channel.lags)
    amplitudes = channel.amplitudes @ (channel.lags[:, None] == lags)
    return SageResult(float(lags[0] / rate_hz), lags, amplitudes.reshape(*values.shape[:-1], -1))


def _numbers(given: ArrayLike, name: str) -> Complexes:
    try:
        values = np.asarray(given, complex)
    except (TypeError, ValueError):
        raise OtdoaError(f"the {name} must be an array of complex numbers") from None
    if not np.isfinite(values).all() or not values.any():
        raise OtdoaError(f"the {name} must be finite, and not empty or all zero")
    return values


def _nprs_acf(count: int, rate_hz: float) -> Complexes:
    """At the lags from 1 - count to count - 1."""
    delay_s = np.arange(1 - count, count) / rate_hz
    overlap = np.maximum(1 - np.abs(delay_s) / _SYMBOL_S, 0)
    acf: Complexes = response(delay_s).mean(axis=1) * overlap
    return acf


def _padded(acf: Complexes, count: int) -> Complexes:
    """Scaled to 1 at lag 0, and cut or padded to the lags from 1 - count to count - 1."""
    middle = acf.size // 2
    if acf.ndim != 1 or acf.size % 2 == 0 or abs(acf[middle]) < 0.999 * np.abs(acf).max():
        raise OtdoaError("the acf must be one row of odd length, with its peak in the middle")
    scaled: Complexes = np.pad(acf / acf[middle], count)[middle + 1 : middle + 2 * count]
    return scaled
