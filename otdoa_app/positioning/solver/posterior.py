"""The posterior of the position under late-skewed errors, by adaptive importance sampling.

The posterior is far from Gaussian, so it is summed over points. The first points cover the network
and the least-squares fits. Each later round puts its points where the weight so far lies. A point's
weight is prior x likelihood over the density of all rounds' points there. The points lie on spirals
and are not drawn at random, so the same ranges always give the same fix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.model.epoch import EpochModel, weigh_ranges
from otdoa_app.positioning.model.excess_path import Obstruction
from otdoa_app.positioning.ranges import EDGE_M, Ranges
from otdoa_app.positioning.solver.ellipse import COVERAGE

#: NB-IoT's random access reaches 40 km (TS 36.211 10.1.6), so nobody is served from further.
NEAREST_SITE_M = 40_000.0
#: The points over the network, around each fit, and of each later round.
_NETWORK_POINTS, _FIT_POINTS, _ROUND_POINTS = 200, 40, (160, 240)
#: The points follow Student's t with these degrees of freedom, whose tails outlast the posterior's.
_FREEDOM = 3.0
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Posteriors:
    """One row for each kind of obstruction."""

    #: Shape (rows, 2): the mean.
    position_m: Floats
    #: Shape (rows, 2, 2): that of the Gaussian with the same 95% ellipse.
    covariance: Floats
    #: The likelihood, averaged over the prior of the position.
    log_evidence: Floats
    #: Shape (rows, sites): the chance that each site is faulty.
    faulty: Floats


@dataclass(frozen=True)
class _Spiral:
    """Points that follow a bivariate Student's t."""

    centre_m: Floats
    covariance: Floats
    count: int

    def points_m(self) -> Floats:
        points: Floats = self.centre_m + _unit(self.count) @ np.linalg.cholesky(self.covariance).T
        return np.clip(points, -EDGE_M, EDGE_M)

    def per_m2(self, points_m: Floats) -> Floats:
        (a, b), (_, c) = self.covariance.tolist()
        east, north = (points_m - self.centre_m).T
        determinant = a * c - b * b
        radius2 = (c * east**2 - 2 * b * east * north + a * north**2) / determinant
        shape: Floats = (1 + radius2 / _FREEDOM) ** (-_FREEDOM / 2 - 1)
        return shape * (self.count / (2 * math.pi * math.sqrt(determinant)))


def log_position_prior(ranges: Ranges, points_m: Floats) -> Floats:
    """The density, per square metre, of a receiver that hears these sites.

    It is a bivariate Student's t about their middle, and nothing beyond the reach of the nearest
    site. The more sites are heard, the likelier they stand around the receiver: the law has
    sites - 2 degrees of freedom, which for three sites makes it Cauchy's.
    """
    centre_m, scale_m = _network(ranges)
    freedom = max(len(ranges) - 2, 1)
    away2 = np.sum((points_m - centre_m) ** 2, axis=1) / scale_m**2
    density = -(freedom / 2 + 1) * np.log1p(away2 / freedom) - math.log(2 * math.pi * scale_m**2)
    return np.where(ranges.distances_m(points_m).min(axis=1) < NEAREST_SITE_M, density, -1e3)


def integrate(
    model: EpochModel,
    ranges: Ranges,
    obstructions: Sequence[Obstruction],
    fits_m: Floats,
    fit_covariances: Floats,
) -> Posteriors:
    """`fits_m` (count, 2) and their covariances are places where a narrow peak may hide."""
    centre_m, scale_m = _network(ranges)
    new = [_Spiral(centre_m, np.eye(2) * scale_m**2, _NETWORK_POINTS)]
    new += [_Spiral(*fit, _FIT_POINTS) for fit in zip(fits_m, fit_covariances, strict=True)]
    spirals: list[_Spiral] = []
    rounds = []
    for count in (*_ROUND_POINTS, 0):
        spirals += new
        added_m = np.vstack([spiral.points_m() for spiral in new])
        log_ranges, faulty = weigh_ranges(ranges, added_m, obstructions)
        log_ranges += model.log_levels(added_m) + log_position_prior(ranges, added_m)
        rounds.append((added_m.T, log_ranges, faulty))
        across_m, log_density, faulty = (np.concatenate(p, -1) for p in zip(*rounds, strict=True))
        points_m = across_m.T
        area_m2 = 1 / np.sum([spiral.per_m2(points_m) for spiral in spirals], axis=0)
        log_weight = log_density + np.log(area_m2)
        if count:
            weight = np.exp(log_weight - log_weight.max()).sum(axis=0)
            new = [_Spiral(*_moments(points_m, weight / weight.sum(), area_m2), count)]

    peak = log_weight.max(axis=1, keepdims=True)
    weights = np.exp(log_weight - peak)
    total = weights.sum(axis=1, keepdims=True)
    weights /= total
    means, covariances = zip(*(_moments(points_m, one, area_m2) for one in weights), strict=True)
    return Posteriors(
        np.array(means),
        np.array(
            [_covering(points_m, *one) for one in zip(weights, means, covariances, strict=True)]
        ),
        (peak + np.log(total))[:, 0],
        np.einsum("ksp,kp->ks", faulty, weights),
    )


def _network(ranges: Ranges) -> tuple[Floats, float]:
    """The prior's centre and scale: half the span for three sites, and a third of it for seven."""
    return ranges.sites_m[:, :2].mean(axis=0), max(
        ranges.span_m * math.sqrt(0.75 / len(ranges)), 1.0
    )


def _moments(points_m: Floats, share: Floats, area_m2: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance, without the remotest 1%, which would otherwise set both."""
    distance_m = np.hypot(*(points_m - share @ points_m).T)
    share = share * (distance_m <= _quantile(distance_m, share, 0.99))
    share /= share.sum()
    mean_m = share @ points_m
    lines = points_m - mean_m
    # Where few points hold the weight, the peak may be anywhere in the area that each stands for.
    return mean_m, (lines.T * share) @ lines + np.eye(2) * (share**2 @ area_m2 / 3 + 1e-3)


def _covering(points_m: Floats, share: Floats, mean_m: Floats, covariance: Floats) -> Floats:
    """The covariance, scaled so that a Gaussian's 95% ellipse holds 95% of these points' weight."""
    lines = points_m - mean_m
    radius2 = np.sum(lines @ np.linalg.inv(covariance) * lines, axis=1)
    scale = _quantile(radius2, share, COVERAGE) / (-2 * math.log1p(-COVERAGE))
    return covariance * max(scale, 0.5)


def _quantile(values: Floats, share: Floats, level: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.argmax(np.cumsum(share[order]) >= level)]])


@cache
def _unit(count: int) -> Floats:
    """Shape (count, 2): Vogel's spiral, with its radii at the quantiles of Student's t."""
    steps = np.arange(count) + 0.5
    radius = np.sqrt(_FREEDOM * ((1 - steps / count) ** (-2 / _FREEDOM) - 1))
    turned = radius * np.exp(1j * _GOLDEN_ANGLE * steps)
    return np.column_stack([turned.real, turned.imag])
