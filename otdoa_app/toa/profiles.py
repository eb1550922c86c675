"""The family of power delay profiles that `bayes` chooses among, and the prior over it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import SUBCARRIERS
from otdoa_app.toa.subcarriers import SUBCARRIER_SPACING_RAD_S

#: The decay of the cluster that starts at the first path: from indoors to hilly terrain.
DECAYS_S = np.array([20, 35, 60, 100, 160, 250, 400, 630, 1000, 1600, 2500]) * 1e-9
#: The first path's own share of that cluster. With none, wide profiles come out 20 m early.
FIRST_PATH_SHARE = 0.12
#: Profiles with a second cluster: the first one's decay, the second's mean delay and its share.
ECHO_FIRST_DECAYS_S = np.array([0, 60, 130, 220, 350]) * 1e-9
ECHO_DELAYS_S = np.array([600, 1300, 2600]) * 1e-9
ECHO_SHARES = np.array([0.05, 0.2])
#: Profiles whose first path is obstructed: the mean delay and the share of what comes after it.
DETOUR_DELAYS_S = np.array([1200, 2200, 3400, 5000]) * 1e-9
DETOUR_SHARE = 0.85
#: The prior of line of sight, one cluster, two clusters, and an obstructed first path.
KIND_PRIOR = (0.35, 0.3, 0.34, 0.01)
#: The rms droop of the outer subcarriers that filters may add to any profile.
DROOP = 0.02

_SPACING_RAD_S = SUBCARRIER_SPACING_RAD_S * np.subtract.outer(
    np.arange(SUBCARRIERS), np.arange(SUBCARRIERS)
)


@dataclass(frozen=True)
class Family:
    """The profiles, each of unit power and with its first path at delay 0."""

    #: Between the subcarriers; shape (profiles, 12, 12).
    covariance: Complexes
    prior: Floats
    mean_delay_s: Floats
    #: The root-mean-square delay spread.
    spread_s: Floats


@cache
def family() -> Family:
    """Line of sight first, then the other kinds in the order of `KIND_PRIOR`."""
    kinds = [
        [_first_cluster(0)],
        [_first_cluster(decay) for decay in DECAYS_S],
        [
            (1 - share) * _first_cluster(decay) + share * _cluster(delay / 2, delay / 2)
            for decay in ECHO_FIRST_DECAYS_S
            for delay in ECHO_DELAYS_S
            for share in ECHO_SHARES
        ],
        [
            1 - DETOUR_SHARE + DETOUR_SHARE * _cluster(0.8 * delay, 0.2 * delay)
            for delay in DETOUR_DELAYS_S
        ],
    ]
    prior = [p / len(kind) for p, kind in zip(KIND_PRIOR, kinds, strict=True) for _ in kind]
    covariance = np.array([profile for kind in kinds for profile in kind], complex)
    mean_delay_s = -np.angle(covariance[:, 1, 0]) / SUBCARRIER_SPACING_RAD_S
    # Neighbouring subcarriers correlate by exp(-(2 pi 15 kHz spread)^2 / 2), to second order.
    spread_s = np.sqrt(np.abs(2 * np.log(np.abs(covariance[:, 1, 0])))) / SUBCARRIER_SPACING_RAD_S
    droop = DROOP * np.linspace(-1, 1, SUBCARRIERS) ** 2
    return Family(covariance + np.outer(droop, droop), np.array(prior), mean_delay_s, spread_s)


def _cluster(start_s: float, decay_s: float) -> Complexes:
    """The subcarriers' covariance under an exponential profile of unit power."""
    turn = np.exp(-1j * _SPACING_RAD_S * start_s)
    covariance: Complexes = turn / (1 + 1j * _SPACING_RAD_S * decay_s)
    return covariance


def _first_cluster(decay_s: float) -> Complexes:
    return FIRST_PATH_SHARE + (1 - FIRST_PATH_SHARE) * _cluster(0, decay_s)
