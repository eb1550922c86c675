"""What a track is like before anything is heard: its velocity changes little from step to step."""

import numpy as np
from scipy import sparse

from otdoa_app.arrays import Floats
from otdoa_app.positioning.tracking.effects import student_weight

#: Epochs with one time stamp, or in the wrong order, are taken to be this far apart.
_LEAST_STEP_S = 0.5
#: One sigma of the change of velocity in a second: so many m/s, and this share of the speed. That
#: lets a walker turn on the spot and a car take a corner. Harder turns are Student's tails.
_CHANGE_M_S, _CHANGE_SHARE = 0.5, 0.32
#: One sigma of the velocity itself, on each axis.
_SPEED_M_S = 25.0
#: The speed is a mean over so many epochs to each side, which evens out the track's noise.
_SPAN = 3


def steps_s(time_s: Floats) -> Floats:
    """The time from each epoch to the next; 1 where either has no time."""
    lengths_s: Floats = np.maximum(np.nan_to_num(np.abs(np.diff(time_s)), nan=1.0), _LEAST_STEP_S)
    return lengths_s


def strides_m(points_m: Floats, span: int = _SPAN) -> Floats:
    """How far a track [epochs, 2] gets in one epoch, about each epoch."""
    epoch = np.arange(len(points_m))
    before, after = np.maximum(epoch - span, 0), np.minimum(epoch + span, epoch[-1])
    way_m: Floats = np.linalg.norm(points_m[after] - points_m[before], axis=1)
    stride_m: Floats = way_m / np.maximum(after - before, 1)
    return stride_m


def motion_information(points_m: Floats, time_s: Floats) -> sparse.csr_array:
    """The prior's inverse covariance [2 epochs, 2 epochs], with its weights from a rough track."""
    count, step_s = len(points_m), steps_s(time_s)
    information = sparse.csr_array((count, count))
    if count > 1:
        velocity = sparse.diags_array(1 / step_s) @ _differences(count)
        information += _weighted(velocity, points_m, np.full(count - 1, _SPEED_M_S))
    if count > 2:
        between_s = (step_s[1:] + step_s[:-1]) / 2
        speed_m_s = strides_m(points_m)[1:-1] / between_s
        sigma_m_s = (_CHANGE_M_S + _CHANGE_SHARE * speed_m_s) * np.sqrt(between_s)
        information += _weighted(_differences(count - 1) @ velocity, points_m, sigma_m_s)
    return sparse.kron(information, sparse.eye_array(2), format="csr")


def _differences(count: int) -> sparse.csr_array:
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count), format="csr")


def _weighted(operator: sparse.csr_array, points_m: Floats, sigma: Floats) -> sparse.csr_array:
    squared = np.sum((operator @ points_m) ** 2, axis=1) / sigma**2
    weight = np.minimum(student_weight(squared / 2), 1) / sigma**2
    return operator.T @ sparse.diags_array(weight) @ operator
