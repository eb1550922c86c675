"""Smooths a journey over discrete places, with a hidden Markov model of how people move.

The state is a place and a pace, from standing to driving. Each step is Gaussian with the pace's
length, and the pace seldom changes, so the journey itself shows whether it is a walk or a drive.
The forward-backward algorithm (Rabiner, Proc. IEEE 77(2), 1989) gives each epoch's posterior.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from otdoa_app.arrays import Floats
from otdoa_app.positioning.survey.radio_map import Places
from otdoa_app.positioning.tracking import motion

#: One step's standard deviation on each axis, for each pace: in a second, or where times are
#: missing, from one epoch to the next.
_PACES_M = np.array([1.5, 6.0, 18.0, 50.0])
#: The chance that the pace changes in one step.
_PACE_CHANGE = 0.05
#: The chance of a step of any length: a gap in a table with no times, or a new journey.
_JUMP = 1e-4
#: The area over which such a step lands.
_JUMP_AREA_M2 = 1e5


def smooth(places: Sequence[Places], likelihoods: Sequence[Floats], time_s: Floats) -> list[Floats]:
    """For each epoch, the chance of each of its `places`, given all the epochs' likelihoods."""
    steps_s = motion.steps_s(time_s)
    evidence = [own.prior() * each for own, each in zip(places, likelihoods, strict=True)]
    count = len(_PACES_M)
    change = (1 - _PACE_CHANGE) * np.eye(count) + _PACE_CHANGE / count
    forward = [_normalised(np.tile(evidence[0], (count, 1)))]
    for n, step_s in enumerate(steps_s):
        moves = _moves(places[n], places[n + 1], step_s)
        arriving = (_single(change @ forward[n])[:, None] @ moves)[:, 0]
        forward.append(_normalised((arriving + _JUMP / _JUMP_AREA_M2 / count) * evidence[n + 1]))
    posteriors = [forward[-1].sum(axis=0)]
    backward = np.ones_like(forward[-1])
    for n in reversed(range(len(steps_s))):
        ahead = _normalised(backward * evidence[n + 1])
        moves = _moves(places[n], places[n + 1], steps_s[n])
        leaving = (moves @ _single(ahead)[:, :, None])[:, :, 0]
        backward = change @ leaving + _JUMP / _JUMP_AREA_M2 / count
        posteriors.append(_normalised((forward[n] * backward).sum(axis=0)))
    return posteriors[::-1]


def carried_nats(nats: Floats, change: float) -> Floats:
    """What the other epochs add to each one's log odds of a state that seldom changes.

    This is the forward-backward algorithm on two states. `nats` is each epoch's evidence for the
    first of them, and `change` the chance of going from either to the other in one step.
    """
    total = np.zeros(len(nats))
    for order in (range(len(nats)), reversed(range(len(nats)))):
        carried = 0.0
        for epoch in order:
            total[epoch] += carried
            odds = np.exp(carried + nats[epoch])
            carried = np.log((odds + change) / (1 + odds * change))
    return total


def _moves(start: Places, end: Places, step_s: float) -> Floats:
    """Shape [paces, start, end]: the density of each step, before the end's own prior."""
    halves2 = (cdist(start.points_m, end.points_m, "sqeuclidean") / -2).astype(np.float32)
    # A square's own size widens the step, or the sum over the squares would not be 1.
    blur2 = np.add.outer(*((own.side_m**2 / 6).astype(np.float32) for own in (start, end)))
    density = np.empty((len(_PACES_M), *blur2.shape), np.float32)
    for pace_m, own in zip((_PACES_M * step_s).tolist(), density, strict=True):
        variance = blur2 + pace_m**2
        np.exp(np.maximum(halves2 / variance, -30, out=own), out=own)
        reach = start.attraction(np.hypot(pace_m, start.side_m / 2))
        own /= variance * (2 * np.pi * reach).astype(np.float32)[:, None]
    return density


def _single(chance: Floats) -> Floats:
    """As `float32`, without the tiny values whose products would be subnormal, and so slow."""
    return np.where(chance > 1e-15, chance, 0).astype(np.float32)


def _normalised(weights: Floats) -> Floats:
    share: Floats = (weights + 1e-300) / (weights + 1e-300).sum()
    return share
