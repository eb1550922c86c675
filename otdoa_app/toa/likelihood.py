"""The likelihood of a first path's delay under each delay profile, for Gaussian snapshots."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import SUBCARRIERS
from otdoa_app.toa.profiles import family
from otdoa_app.toa.signals import CellSignals, Signal
from otdoa_app.toa.subcarriers import FIRST_PATH_GRID_S, evaluate, harmonics

#: Snapshots whose SNRs round to the same multiple of this share one covariance.
SNR_STEP_DB = 3.0
#: Delays whose log likelihood is this far under the best are left out of the integral.
NEGLIGIBLE = 12.0
#: The points of that integral.
POINTS = 32
#: A mode with a smaller share of signal moves the log likelihood by less than rounding does.
_LEAST_SHARE = 1e-9

_GRID_TERMS = harmonics(FIRST_PATH_GRID_S)
_VAGUE_S2 = FIRST_PATH_GRID_S.var()
#: The lower triangle of a matrix over the subcarriers, diagonal by diagonal.
_ROW, _COLUMN = np.array(
    [(k + lag, k) for lag in range(SUBCARRIERS) for k in range(SUBCARRIERS - lag)]
).T
_DIAGONAL_STARTS = np.flatnonzero(_COLUMN == 0)


@dataclass(frozen=True)
class Fits:
    """What each profile makes of some sets of snapshots. All have shape (sets, profiles)."""

    log_evidence: Floats
    mean_s: Floats
    variance_s2: Floats


def log_likelihood(cell: CellSignals) -> Complexes:
    """Against noise alone, as a series in the first path's delay; shape (profiles, 12).

    A snapshot y is complex Gaussian with covariance R = I + snr D C D^H, where C is the profile's
    and the diagonal D delays it. The result sums y^H (I - inv(R)) y - log det R over the snapshots.
    """
    forms, log_determinants = zip(*map(_signal_terms, cell), strict=True)
    series: Complexes = np.add.reduceat(sum(forms), _DIAGONAL_STARTS, axis=1)
    series[:, 1:] *= 2
    series[:, 0] -= sum(log_determinants)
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
        fine[point] = turned.real @ np.ones(SUBCARRIERS)
        turned *= turn
    top = fine.max(axis=0)
    density = np.exp(np.maximum(fine - top, -4 * NEGLIGIBLE))
    total, first, second = np.tensordot(np.arange(POINTS) ** np.arange(3.0)[:, None], density, 1)
    mean = first / total
    variance = second / total - mean**2 + 1 / 12
    variance *= step_s**2
    # A likelihood that still rises at the grid's end piles up there, which is no precision.
    # When that of line of sight does, the strongest path is off the grid and no profile holds.
    off_grid = np.isin(coarse.argmax(axis=-1), (0, coarse.shape[-1] - 1))
    variance[off_grid | off_grid[:, :1]] = _VAGUE_S2
    return Fits(top + np.log(total * step_s), start_s + mean * step_s, variance)


def _signal_terms(signal: Signal) -> tuple[Complexes, Floats]:
    """The quadratic form's lower triangle (profiles, 78), and the log determinant (profiles,).

    With covariance `1 + snr C`, each of C's modes adds its power times its share of signal.
    """
    strengths, projectors = _modes(signal.taper.astype(np.float32).tobytes())
    level = np.round(10 / SNR_STEP_DB * np.log10(np.maximum(signal.snr, 1e-3)))
    member = (np.array(sorted(set(level.tolist())))[:, None] == level).astype(float)
    count = member.sum(axis=1)
    snr = (member @ signal.snr / count)[:, None] * strengths[:, None, :]
    scatter = member @ (signal.values[:, _ROW] * signal.values[:, _COLUMN].conj())
    form = _weighted_modes(projectors, snr / (1 + snr), scatter)
    return form, np.log1p(snr).sum(axis=2) @ count


@kernel
def _weighted_modes(projectors: Floats, shares: Floats, scatter: Complexes) -> Complexes:
    """The sum over levels and modes of share * projector * scatter; shape (profiles, 78).

    The shapes are (profiles, modes, 2 * 78), (profiles, levels, modes) and (levels, 78).
    """
    form = np.zeros((len(projectors), scatter.shape[1]), np.complex128)
    wiener = np.empty(projectors.shape[2])
    for profile in range(len(projectors)):
        for level in range(len(scatter)):
            for n in range(len(wiener)):
                wiener[n] = 0.0
            for mode in range(projectors.shape[1]):
                share = shares[profile, level, mode]
                for n in range(len(wiener) if share > _LEAST_SHARE else 0):
                    wiener[n] += share * projectors[profile, mode, n]
            for n in range(scatter.shape[1]):
                form[profile, n] += complex(wiener[2 * n], wiener[2 * n + 1]) * scatter[level, n]
    return form


@lru_cache(maxsize=64)
def _modes(taper_bytes: bytes) -> tuple[Floats, Floats]:
    """Each profile's eigenvalues, and their projectors' lower triangles as pairs of reals."""
    taper = np.frombuffer(taper_bytes, np.float32).astype(float)
    used = np.flatnonzero(taper)
    covariance = family().covariance * np.outer(taper, taper)
    strengths, vectors = np.linalg.eigh(covariance[:, used[:, None], used])
    modes = np.zeros((len(vectors), len(used), SUBCARRIERS), complex)
    modes[..., used] = vectors.mT
    projectors = np.ascontiguousarray(modes[..., _ROW].conj() * modes[..., _COLUMN])
    return np.maximum(strengths, 0), projectors.view(float)
