"""The likelihood of a first path's delay under each delay profile, for Gaussian looks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import TONES
from otdoa_app.toa.profiles import family
from otdoa_app.toa.signals import Cell, Signal
from otdoa_app.toa.tones import FIRST_PATH_GRID_S, evaluate, harmonics, series_of

#: Looks whose SNRs round to the same multiple of this share one covariance.
SNR_STEP_DB = 3.0
#: Delays whose log likelihood is this far under the best are left out of the integral.
NEGLIGIBLE = 12.0
#: The points of that integral.
POINTS = 32

_GRID_TERMS = harmonics(FIRST_PATH_GRID_S)


@dataclass(frozen=True)
class Fits:
    """What each profile makes of some sets of looks. All have shape (sets, profiles)."""

    log_evidence: Floats
    mean_s: Floats
    variance_s2: Floats


def log_likelihood(cell: Cell) -> Complexes:
    """Against noise alone, as a series in the first path's delay; shape (profiles, 12)."""
    series: Complexes = np.sum([_signal_series(signal) for signal in cell], axis=0)
    return series


def integrate(series: Complexes) -> Fits:
    """Integrates likelihoods (sets, profiles, 12) over the delay, under a flat prior.

    The posterior may be nanoseconds or microseconds wide, so a coarse grid finds where it lies
    and a fine one spans just that.
    """
    coarse = evaluate(series, _GRID_TERMS)
    likely = coarse > coarse.max(axis=-1, keepdims=True) - NEGLIGIBLE
    spacing_s = FIRST_PATH_GRID_S[1] - FIRST_PATH_GRID_S[0]
    start_s = FIRST_PATH_GRID_S[likely.argmax(axis=-1)] - spacing_s
    stop_s = FIRST_PATH_GRID_S[::-1][likely[..., ::-1].argmax(axis=-1)] + spacing_s
    step_s = (stop_s - start_s) / (POINTS - 1)

    fine = np.empty((POINTS, *step_s.shape))
    turned, turn = series * harmonics(start_s), harmonics(step_s)
    for point in range(POINTS):
        fine[point] = turned.real @ np.ones(TONES)
        turned *= turn
    top = fine.max(axis=0)
    density = np.exp(np.maximum(fine - top, -4 * NEGLIGIBLE))
    total, first, second = np.tensordot(np.arange(POINTS) ** np.arange(3.0)[:, None], density, 1)
    mean = first / total
    variance = second / total - mean**2 + 1 / 12
    return Fits(top + np.log(total * step_s), start_s + mean * step_s, variance * step_s**2)


def _signal_series(signal: Signal) -> Complexes:
    """With covariance `1 + snr C`, each of C's modes adds its power times its share of signal."""
    strengths, projectors = _modes(signal.taper.astype(np.float32).tobytes())
    level = np.round(10 / SNR_STEP_DB * np.log10(np.maximum(signal.snr, 1e-3)))
    member = np.unique(level)[:, None] == level
    count = member.sum(axis=1)
    snr = (member @ signal.snr / count)[:, None, None] * strengths
    scatter = (member[:, None] * signal.values.T) @ signal.values.conj()
    share = (snr / (1 + snr)).transpose(1, 2, 0)
    weighted = share.reshape(-1, len(count)) @ scatter.reshape(len(count), -1).view(float)
    series = series_of((weighted.view(complex).reshape(projectors.shape) * projectors).sum(axis=1))
    series[:, 0] -= count @ np.log1p(snr).sum(axis=2)
    return series


@lru_cache(maxsize=64)
def _modes(taper_bytes: bytes) -> tuple[Floats, Complexes]:
    taper = np.frombuffer(taper_bytes, np.float32).astype(float)
    strengths, vectors = np.linalg.eigh(family()[0] * np.outer(taper, taper))
    rank = min(8, np.count_nonzero(taper))
    modes = vectors.transpose(0, 2, 1)[:, -rank:]
    return np.maximum(strengths[:, -rank:], 0), modes.conj()[..., None] * modes[..., None, :]
