"""What a street adds to a range: an excess path, which is never negative and often long.

A range residual is the measured range less the straight line, with every clock removed. With the
chance `direct_share` the signal came straight, and the residual is Gaussian noise. Otherwise it
came round or over buildings, and is late by an exponentially distributed excess path as well.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Floats

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Obstruction:
    """How obstructed a place is. All sites that are heard there share it."""

    name: str
    #: The share of places that are like this, before anything is heard.
    prior: float
    #: The chance that a site's first path is the straight line.
    direct_share: float
    #: The mean excess path of the other sites.
    mean_excess_m: float
    #: A sigma beside the stated one, for echoes too close to the first path to be seen.
    blur_m: float
    #: The share of such places where nearly every signal is clear: it shows one path only.
    clear_share: float


OPEN = Obstruction("open country", 0.45, 1.0, 1.0, 0.0, 0.5)
SUBURB = Obstruction("suburb", 0.1, 0.5, 30.0, 4.0, 0.03)
STREET = Obstruction("street", 0.25, 0.25, 110.0, 16.0, 0.05)
DEEP_STREET = Obstruction("deep street", 0.2, 0.15, 190.0, 20.0, 0.05)
STREETS = (STREET, DEEP_STREET)
OBSTRUCTIONS = (OPEN, SUBURB, *STREETS)

#: The share of clear signals in a clear place, and in any other. The second is the traced cities'.
#: Open country need not be clear: 3GPP's fading channels scatter, and still have direct paths.
_CLEAR_SIGNALS = np.array([[0.95], [0.25]])
#: Masts stand closer where buildings are denser. The priors above hold at this spacing, and the
#: odds of the two kinds of street go with the masts per square kilometre, within these limits.
TOWN_SPACING_M, _DENSITY_LIMITS = 500.0, (0.05, 4.0)
#: A signal is as likely clear as not at this stated sigma, or at this rms delay spread.
_CLEAR_SIGMA_M, _CLEAR_SPREAD_S = 4.0, 15e-9


def clear_chance(sigma_m: float, delay_spread_s: float | None) -> float:
    """The chance that a signal is clear. The receiver states a small sigma only for one that is."""
    ratio = sigma_m / _CLEAR_SIGMA_M
    if delay_spread_s is not None:
        ratio = min(ratio, delay_spread_s / _CLEAR_SPREAD_S)
    return 1 / (1 + min(ratio, 1e3) ** 6)


def log_obstruction_prior(clear: Floats, spacing_m: float = TOWN_SPACING_M) -> Floats:
    """The log chance of each of `OBSTRUCTIONS`, given each site's `clear_chance`, by Bayes' rule.

    `spacing_m` is the typical distance from a heard mast to the next.
    It is what keeps a faulty site in open country from passing as a street's late path.
    """
    signals = np.log(_CLEAR_SIGNALS * clear + (1 - _CLEAR_SIGNALS) * (1 - clear)).sum(axis=1)
    share, prior = np.array([(kind.clear_share, kind.prior) for kind in OBSTRUCTIONS]).T
    log_chance = np.logaddexp(signals[0] + np.log(share), signals[1] + np.log1p(-share))
    log_chance += np.log(prior)
    density = np.clip((TOWN_SPACING_M / max(spacing_m, 1.0)) ** 2, *_DENSITY_LIMITS)
    log_chance[-len(STREETS) :] += math.log(density)
    normalised: Floats = log_chance - np.logaddexp.reduce(log_chance)
    return normalised


def street_chance(log_prior: Floats) -> float:
    """The chance of either kind of street, from the log chance of each of `OBSTRUCTIONS`."""
    return float(np.exp(log_prior[-len(STREETS) :]).sum())


def residual_density(residual_m: Floats, sigma_m: ArrayLike, obstruction: Obstruction) -> Floats:
    """The probability density of range residuals, per metre. The arrays broadcast.

    With s = hypot(sigma, blur), mu the mean excess and p the direct share, it is
    p N(r; 0, s) + (1 - p) g(r). g is a Gaussian that turns into exp(-r / mu) at r = s^2 / mu, where
    their slopes meet. It stands in for their convolution, which would need
    the error function of every residual. The result has the precision of `residual_m`.
    """
    s = np.hypot(sigma_m, obstruction.blur_m)
    knee = s / obstruction.mean_excess_m
    # Page's approximation of the normal distribution function is good to 2e-4.
    below_knee = (1 + np.tanh(0.7979 * knee * (1 + 0.044715 * knee**2))) / 2
    area_m = s * (_ROOT_TWO_PI * below_knee + np.exp(-(knee**2) / 2) / knee)
    share, kind = obstruction.direct_share, np.result_type(residual_m, np.float32)
    z = residual_m / s.astype(kind)
    gaussian_part = np.minimum(z, knee.astype(kind))
    late = _exp(gaussian_part * (gaussian_part / 2 - z)) * ((1 - share) / area_m).astype(kind)
    density: Floats = late + _exp(z * z / -2) * (share / _ROOT_TWO_PI / s).astype(kind)
    return density


def _exp(exponent: Floats) -> Floats:
    """Stops short of the subnormal numbers, with which arithmetic is very slow."""
    return np.exp(np.maximum(exponent, -60))
