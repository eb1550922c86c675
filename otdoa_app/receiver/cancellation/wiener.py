"""The Wiener filter over time, which turns noisy views of a fading path into its estimate.

A path's gain h(t) is taken to have a flat Doppler spectrum of half-width D and power p, so that
its covariance is p sinc(2 D dt). Over a short block of time this is a sum of a few fixed waves,
h = W' c, with independent coefficients c of variance p (the Karhunen-Loeve expansion; the waves
are prolate spheroidal sequences). Each subframe shows y(t) = h(t) + noise of variance 1 / w(t).
With G = W diag(w) W' and b = W (w y), the estimate of least mean square error is

    c = (G + I / p)^-1 b.

Since E|b|^2 = p |G|^2 + trace(G), the power p follows from b as well.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.receiver.dsp import TINY

#: A block spans at most this many cycles of the fastest Doppler, which bounds its waves to 17.
_BLOCK_CYCLES = 5.3
#: `float32` cannot resolve a wave or mode that is weaker than this against the strongest.
_LEAST_GAIN = 1e-6
#: G's diagonal is raised by this share, so that rounding cannot make G + I / p indefinite.
_RIDGE = 4e-6
#: A power so high that the filter keeps all that the waves can hold.
_UNBOUNDED = 1e12

#: Unsigned, since numba can vectorise a loop only if it knows that no index is negative.
Bounds = NDArray[np.uint64]


class Waves:
    """The waves W of the Doppler spread `spread_hz`, in `subframes` of `subframe_count`."""

    def __init__(self, subframes: Ints, subframe_count: int, spread_hz: float) -> None:
        self.spread_hz = spread_hz
        spacing_s = SUBFRAME_S * (subframes[1:] - subframes[:-1]).min(initial=subframe_count)
        if spacing_s * spread_hz >= 1:
            # The subframes lie so far apart that each has faded anew, and is a block of its own.
            values = np.ones((1, len(subframes)), np.float32)
            rates, bounds = 0 * values, np.arange(len(subframes) + 1)
        else:
            blocks = math.ceil(subframe_count * SUBFRAME_S * spread_hz / _BLOCK_CYCLES)
            length = -(-subframe_count // blocks)
            values, rates = _prolates(length, spread_hz).take(subframes % length, axis=2)
            bounds = np.searchsorted(subframes, length * np.arange(blocks + 1))
        #: Both have the shape (waves, subframes). `rates` is the derivative, per second.
        self.values, self.rates = values, rates
        #: Block n holds the subframes from `bounds[n]` to `bounds[n + 1]`.
        self.bounds: Bounds = bounds.astype(np.uint64)
        #: How many independent values the waves can hold.
        self.dimensions = sum(min(b - a, len(values)) for a, b in pairwise(bounds.tolist()))

    def expand(self, coefficients: Complexes, *, rate: bool = False) -> Complexes:
        """h = W' c, or its rate of change: from (paths, blocks, waves) to (paths, subframes)."""
        return _expand(self.rates if rate else self.values, self.bounds, coefficients)


def waves_of(subframes: Ints, subframe_count: int, spread_hz: float) -> Waves:
    """The same `Waves`, made only once for the many signals that ask for them."""
    return _cached_waves(
        subframes.astype(np.int64, copy=False).tobytes(), subframe_count, spread_hz
    )


@lru_cache(maxsize=128)
def _cached_waves(subframes: bytes, subframe_count: int, spread_hz: float) -> Waves:
    return Waves(np.frombuffer(subframes, np.int64), subframe_count, spread_hz)


@dataclass(frozen=True)
class Solution:
    """The Wiener filter's result for some paths."""

    #: c, with the shape (paths, blocks, waves).
    coefficients: Complexes
    #: p of each path, less one standard error, so that noise mostly gives 0.
    powers: Floats
    #: b^H c: the weighted energy that the estimate explains.
    explained: float
    #: The log-likelihood of the paths with these powers, against that of noise alone.
    nats: float


class WienerFilter:
    """The filter for subframes whose noise has the variance 1 / `weights`."""

    def __init__(self, waves: Waves, weights: Floats) -> None:
        self.waves, self.weights = waves, weights
        self._gram, trace, self._norm = _gram(waves.values, waves.bounds, weights)
        #: The signal-to-noise ratio that all subframes together give a path of unit power.
        self.total_gain = trace

    def solve(self, paths: Complexes, power: float = 0.0) -> Solution:
        """`paths` has the shape (paths, subframes). Without a `power`, each path's is estimated."""
        projections = _project(self.waves.values, self.waves.bounds, self.weights, paths)
        return Solution(*_solve(self._gram, self.total_gain, self._norm, projections, power))

    def misfit(self, path: Complexes) -> tuple[float, int]:
        """The weighted energy of a path (1, subframes) that no wave holds, and what noise gives."""
        energy = float(np.vdot(path, path * self.weights).real)
        spare = max(int(np.count_nonzero(self.weights)) - self.waves.dimensions, 0)
        return energy - self.solve(path, _UNBOUNDED).explained, spare

    @property
    def mode_gains(self) -> Floats:
        """The signal-to-noise ratio that each mode gives a path of unit power.

        The modes are G's eigenvectors. Each sums the subframes coherently as far as the fading
        allows, and they fade independently.
        """
        return self._modes[0]

    def snapshots(self, paths: Complexes) -> Complexes:
        """From (paths, subframes) to each mode's view with unit noise, shape (modes, paths)."""
        projections = _project(self.waves.values, self.waves.bounds, self.weights, paths)
        modes: Complexes = self._modes[1].mT @ projections.transpose(1, 2, 0)
        return modes.reshape(-1, len(paths))

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        gains, vectors = np.linalg.eigh(self._gram)
        kept = gains > _LEAST_GAIN * gains.max() + TINY
        vectors *= (kept / np.sqrt(np.where(kept, gains, 1.0)))[:, None]
        return (gains * kept).ravel().astype(np.float32), vectors.astype(np.float32)


@lru_cache(maxsize=64)
def _prolates(length: int, spread_hz: float) -> Floats:
    """The waves of one block and their rates; shape (2, waves, `length`).

    Gauss-Legendre quadrature of the flat spectrum gives sines and cosines whose products sum to
    the covariance. Their principal components are fewer, and are the prolate sequences.
    """
    pairs = math.ceil(np.pi / 2 * spread_hz * length * SUBFRAME_S) + 2
    nodes, weights = (half[pairs:, None] for half in np.polynomial.legendre.leggauss(2 * pairs))
    time_s = (np.arange(length) - length / 2) * SUBFRAME_S
    speeds = 2j * np.pi * spread_hz * nodes
    phasors = np.exp(speeds * time_s) * np.sqrt(weights)
    both = np.array([np.vstack([part.real, part.imag]) for part in (phasors, speeds * phasors)])
    energies, vectors = np.linalg.eigh(both[0] @ both[0].T)
    principal: Floats = vectors[:, energies > _LEAST_GAIN * energies.max()].T @ both
    return principal.astype(np.float32)


@kernel
def _gram(waves: Floats, bounds: Bounds, weights: Floats) -> tuple[Floats, float, float]:
    """G of each block, shape (blocks, waves, waves); the sum of their traces, and of |G|^2."""
    gram = np.empty((len(bounds) - 1, len(waves), len(waves)))
    trace, norm = 0.0, TINY
    for block in range(len(gram)):
        for i in range(len(waves)):
            for j in range(i + 1):
                total = np.float32(0)
                for t in range(bounds[block], bounds[block + 1]):
                    total += waves[i, t] * waves[j, t] * weights[t]
                gram[block, i, j] = gram[block, j, i] = total
                norm += gram[block, i, j] ** 2 * (1 if i == j else 2)
            trace += gram[block, i, i]
    return gram, trace, norm


@kernel
def _project(waves: Floats, bounds: Bounds, weights: Floats, paths: Complexes) -> Complexes:
    """b of each path and block; shape (paths, blocks, waves)."""
    projections = np.empty((len(paths), len(bounds) - 1, len(waves)), np.complex64)
    parts = np.empty((2, len(weights)), np.float32)
    for path in range(len(paths)):
        for t in range(len(weights)):
            parts[0, t] = paths[path, t].real * weights[t]
            parts[1, t] = paths[path, t].imag * weights[t]
        for block in range(len(bounds) - 1):
            for i in range(len(waves)):
                real, imag = np.float32(0), np.float32(0)
                for t in range(bounds[block], bounds[block + 1]):
                    real += waves[i, t] * parts[0, t]
                    imag += waves[i, t] * parts[1, t]
                projections[path, block, i] = complex(real, imag)
    return projections


@kernel
def _solve(
    gram: Floats, trace: float, norm: float, projections: Complexes, stated_power: float
) -> tuple[Complexes, Floats, float, float]:
    """The fields of a `Solution`, through the Cholesky factor L of each G + I / p.

    The log-likelihood is b^H c - ln det(I + p G).
    """
    paths, blocks, count = projections.shape
    coefficients = np.zeros((paths, blocks, count), np.complex64)
    powers = np.zeros(paths, np.float32)
    # b's real and imaginary parts are two more rows of the matrix, and become those of L^-1 b.
    lower, inverse = np.empty((count + 2, count)), np.empty(count)
    explained, log_det = 0.0, 0.0
    for path in range(paths):
        energy = 0.0
        for block in range(blocks):
            for i in range(count):
                value = projections[path, block, i]
                energy += value.real * value.real + value.imag * value.imag
        power = stated_power if stated_power > 0 else (energy - trace - math.sqrt(norm)) / norm
        if not power > 0:
            continue
        powers[path] = power
        for block in range(blocks):
            for j in range(count):
                for i in range(j, count):
                    lower[i, j] = gram[block, j, i]
                lower[j, j] += _RIDGE * gram[block, j, j] + 1 / power
                lower[count, j] = projections[path, block, j].real
                lower[count + 1, j] = projections[path, block, j].imag
            determinant = 1.0
            for j in range(count):
                for k in range(j):
                    factor = lower[j, k]
                    for i in range(np.uint64(j), np.uint64(count + 2)):
                        lower[i, j] -= lower[i, k] * factor
                pivot = max(lower[j, j], 1 / power)
                determinant *= math.sqrt(pivot * power)
                inverse[j] = 1 / math.sqrt(pivot)
                for i in range(np.uint64(j), np.uint64(count + 2)):
                    lower[i, j] *= inverse[j]
                explained += lower[count, j] ** 2 + lower[count + 1, j] ** 2
            log_det += 2 * math.log(determinant)
            for j in range(count - 1, -1, -1):
                real, imag = lower[count, j], lower[count + 1, j]
                for i in range(np.uint64(j + 1), np.uint64(count)):
                    real -= lower[i, j] * lower[count, i]
                    imag -= lower[i, j] * lower[count + 1, i]
                lower[count, j], lower[count + 1, j] = real * inverse[j], imag * inverse[j]
                coefficients[path, block, j] = complex(lower[count, j], lower[count + 1, j])
    return coefficients, powers, explained, explained - log_det


@kernel
def _expand(waves: Floats, bounds: Bounds, coefficients: Complexes) -> Complexes:
    """W' c of each path, block by block; shape (paths, subframes)."""
    count = waves.shape[1]
    paths = np.empty((len(coefficients), count), np.complex64)
    parts = np.empty((2, count), np.float32)
    for path in range(len(paths)):
        for t in range(count):
            parts[0, t] = parts[1, t] = 0
        for block in range(len(bounds) - 1):
            for i in range(len(waves)):
                value = coefficients[path, block, i]
                for t in range(bounds[block], bounds[block + 1]):
                    parts[0, t] += value.real * waves[i, t]
                    parts[1, t] += value.imag * waves[i, t]
        for t in range(count):
            paths[path, t] = complex(parts[0, t], parts[1, t])
    return paths
