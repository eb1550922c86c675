"""The family of power delay profiles that `bayes` chooses among, and the prior over it."""

from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import TONES
from otdoa_app.toa.tones import TONE_SPACING_RAD_S

#: The decay of the cluster that starts at the first path: from indoors to hilly terrain.
DECAYS_S = np.array([20, 35, 60, 100, 160, 250, 400, 630, 1000, 1600, 2500]) * 1e-9
#: Profiles with echoes: the first cluster's decay, the echoes' decay and their share of the power.
ECHO_CLUSTER_DECAYS_S = np.array([0, 60, 130, 220, 350]) * 1e-9
ECHO_DECAYS_S = np.array([600, 1300, 2600]) * 1e-9
ECHO_SHARES = np.array([0.08, 0.3])
#: Profiles whose first path is obstructed: it has a tenth of the power, and the rest comes later.
LATE_CLUSTER_DELAYS_S = np.array([1000, 2000, 3200, 4500]) * 1e-9
OBSTRUCTED_SHARE = 0.15
#: The prior of line of sight, one cluster, a cluster with echoes, and an obstructed first path.
KIND_PRIOR = (0.25, 0.35, 0.39, 0.01)
#: The rms droop of the outer tones that filters may add to any profile.
DROOP = 0.01

_SPACING = TONE_SPACING_RAD_S * np.subtract.outer(np.arange(TONES), np.arange(TONES))


def _cluster(decay_s: float, start_s: float = 0.0) -> Complexes:
    """The tones' covariance under an exponential profile of unit power."""
    covariance: Complexes = np.exp(-1j * _SPACING * start_s) / (1 + 1j * _SPACING * decay_s)
    return covariance


@cache
def family() -> tuple[Complexes, Floats]:
    """The tones' covariances (profiles, 12, 12) with the first path at delay 0, and their prior."""
    kinds = [
        [_cluster(0)],
        [_cluster(decay) for decay in DECAYS_S],
        [
            (1 - share) * _cluster(decay) + share * _cluster(echo)
            for decay in ECHO_CLUSTER_DECAYS_S
            for echo in ECHO_DECAYS_S
            for share in ECHO_SHARES
        ],
        [
            OBSTRUCTED_SHARE * _cluster(0) + (1 - OBSTRUCTED_SHARE) * _cluster(start / 4, start)
            for start in LATE_CLUSTER_DELAYS_S
        ],
    ]
    prior = [p / len(kind) for p, kind in zip(KIND_PRIOR, kinds, strict=True) for _ in kind]
    droop = DROOP * np.linspace(-1, 1, TONES) ** 2
    return np.concatenate(kinds) + np.outer(droop, droop), np.array(prior)
