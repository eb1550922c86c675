"""What a track is like before anything is heard: its velocity changes little from step to step."""

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from otdoa_app.arrays import Floats

#: Epochs with one time stamp, or in the wrong order, are taken to be this far apart.
_LEAST_STEP_S = 0.5
#: One sigma of the change of velocity in a second: so many m/s, and a share of the speed along
#: the way and across it. That lets a walker turn on the spot and a car take a corner at its speed.
#: The law is Cauchy's, whose tails hold the sudden stops and turns.
_CHANGE_M_S, _ALONG_SHARE, _ACROSS_SHARE = 0.5, 0.1, 0.35
#: One sigma of the velocity itself, on each axis.
_SPEED_M_S = 25.0
#: The speed is a mean over so many epochs to each side, which evens out the track's noise.
_SPAN = 3
#: A rough track that jumps by this many of its usual strides, and by this far, has a gap there.
_GAP_STRIDES, _LEAST_GAP_M = 6.0, 200.0


def steps_s(time_s: Floats) -> Floats:
    """The time from each epoch to the next; 1 where either has no time."""
    lengths_s: Floats = np.maximum(np.nan_to_num(np.abs(np.diff(time_s)), nan=1.0), _LEAST_STEP_S)
    return lengths_s


def steps_with_gaps_s(time_s: Floats, points_m: Floats) -> Floats:
    """As `steps_s`, but an untimed jump of a rough track [epochs, 2] takes as long as its way."""
    # A running median removes single wild points, and keeps the edge of a jump.
    points_m = median_filter(points_m, (2 * _SPAN - 1, 1), mode="nearest")
    way_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    stride_m = max(float(np.quantile(strides_m(points_m), 0.7)), 1.0)
    gap = np.isnan(np.diff(time_s)) & (way_m > max(_GAP_STRIDES * stride_m, _LEAST_GAP_M))
    return np.where(gap, way_m / stride_m, steps_s(time_s))


def strides_m(points_m: Floats, span: int = _SPAN) -> Floats:
    """How far a track [epochs, 2] gets in one epoch, about each epoch."""
    epoch = np.arange(len(points_m))
    before, after = np.maximum(epoch - span, 0), np.minimum(epoch + span, epoch[-1])
    way_m: Floats = np.linalg.norm(points_m[after] - points_m[before], axis=1)
    stride_m: Floats = way_m / np.maximum(after - before, 1)
    return stride_m


def motion_information(points_m: Floats, step_s: Floats) -> sparse.csr_array:
    """The prior's inverse covariance [2 epochs, 2 epochs], with its weights from a rough track."""
    count, state = len(points_m), points_m.ravel()
    information = sparse.csr_array((2 * count, 2 * count))
    if count > 1:
        velocity = sparse.diags_array(np.repeat(1 / step_s, 2)) @ _differences(count)
        information += _weighted(velocity, state, np.full(2 * count - 2, _SPEED_M_S))
    if count > 2:
        between_s = (step_s[1:] + step_s[:-1]) / 2
        speed_m_s = strides_m(points_m)[1:-1] / between_s
        change = _differences(count - 1) @ velocity
        heading = np.arctan2(*(points_m[2:] - points_m[:-2]).T)
        for turn, share in ((0.0, _ALONG_SHARE), (np.pi / 2, _ACROSS_SHARE)):
            east, north = (sparse.diags_array(part(heading + turn)) for part in (np.sin, np.cos))
            sigma_m_s = (_CHANGE_M_S + share * speed_m_s) * np.sqrt(between_s)
            information += _weighted(east @ change[::2] + north @ change[1::2], state, sigma_m_s)
    return sparse.csr_array(information)


def _differences(count: int) -> sparse.csr_array:
    """Takes so many pairs of east and north to the steps between them."""
    shape = (2 * count - 2, 2 * count)
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 2], shape=shape, format="csr")


def _weighted(operator: sparse.csr_array, state: Floats, sigma: Floats) -> sparse.csr_array:
    weight = np.minimum(2 / (1 + (operator @ state / sigma) ** 2), 1) / sigma**2
    return operator.T @ sparse.diags_array(weight) @ operator
