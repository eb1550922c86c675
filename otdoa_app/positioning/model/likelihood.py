"""The likelihood of pseudoranges at any points, with the receiver's clock integrated out."""

import math

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.model.excess_path import Obstruction, residual_density

#: The chance that a site is faulty: its timing or its listed place has nothing to do with the rest.
FAULT_PRIOR = 0.02
#: The midpoints of the steps in which the clock is summed, as shares of a stretch.
_SOUND, _ONE_EARLY = ((np.arange(count, dtype=np.float32) + 0.5) / count for count in (9, 4))
#: No sound range is early by more than this many sigmas, in effect.
_EARLIEST_SIGMAS = 2.7


def integrate_clock(
    misfit_m: Floats, sigma_m: Floats, obstruction: Obstruction, spread_m: float
) -> tuple[Floats, Floats]:
    """The log-likelihood (points,) of ranges that share a clock, and each site's chance of a fault.

    `misfit_m` (sites, points) is each pseudorange less the distance. A faulty range is uniform over
    `spread_m`, as is the clock c. Against ranges that are all faulty, the likelihood is

        integral dc / spread  product over sites of  (1 - F) spread density(misfit - c) + F,

    with F the prior of a fault. Since paths are never early, c lies just under the least misfit,
    or under the next if that site is faulty. The integral is a sum over those two stretches.
    """
    sites, points = misfit_m.shape
    if sites < 2:
        return np.zeros(points), np.zeros((sites, points))
    blurred_m = np.hypot(sigma_m, obstruction.blur_m)
    limit_m = misfit_m + _EARLIEST_SIGMAS * blurred_m[:, None]
    first, column = limit_m.argmin(axis=0), np.arange(points)
    top_m = limit_m[first, column]
    limit_m[first, column] = np.inf
    second = limit_m.argmin(axis=0)
    gap_m = limit_m[second, column] - top_m
    # If every site's path is indirect, the least excess has a mean of mean_excess / sites.
    depth_m = 2 * _EARLIEST_SIGMAS * blurred_m + 2 * obstruction.mean_excess_m / sites
    sound_m, early_m = depth_m[first], np.minimum(depth_m[second], gap_m)
    clock_m = np.vstack([-_SOUND[:, None] * sound_m, gap_m - _ONE_EARLY[:, None] * early_m])
    counts = len(_SOUND), len(_ONE_EARLY)
    step_m = np.repeat([sound_m / counts[0], early_m / counts[1]], counts, axis=0)

    residual_m = (misfit_m - top_m).astype(np.float32)[:, None] - clock_m.astype(np.float32)
    odds = residual_density(residual_m, sigma_m[:, None, None], obstruction)
    odds *= (1 - FAULT_PRIOR) * spread_m
    odds += FAULT_PRIOR
    log_product = np.log(odds).sum(axis=0)
    peak = log_product.max(axis=0)
    weight = np.exp(np.maximum(log_product - peak, -40)) * (step_m + 1e-3).astype(np.float32)
    total = weight.sum(axis=0)
    faulty = FAULT_PRIOR * (weight / odds).sum(axis=1) / total
    return (peak + np.log(total)).astype(float) - math.log(spread_m), faulty
