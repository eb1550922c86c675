"""A journey's ranges as Gaussian factors, by expectation propagation (Minka, UAI 2001).

A residual r = range - distance - receiver clock - offset - drift * time is late-skewed, as
`model.excess_path` describes. Each is replaced by the Gaussian that gives r the same mean and
variance as that density would, given all the other ranges. The clocks are eliminated by taking
from each range the weighted mean of those that share its clock.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.geodesy import on_ground
from otdoa_app.positioning.model.excess_path import OBSTRUCTIONS, OPEN, STREETS, Obstruction
from otdoa_app.positioning.model.likelihood import FAULT_PRIOR
from otdoa_app.positioning.tracking.banded import Gaussian

#: An exponential law of mean 1 as three Gaussians: their shares, means and sigmas.
_EXPONENTIAL = np.array([[0.35, 0.45, 0.2], [0.22, 0.87, 2.65], [0.16, 0.42, 1.25]])
#: A track has offsets of its own for the errors that last, so its streets have sharper direct paths
#: than a single fix's: this share of them, this blur, and this share of the stated sigma, which
#: covers some lateness too. The other paths are later by this factor. Set on the traced cities.
_DIRECT_SHARE, _BLUR_M, _STATED_SHARE, _STREET_EXCESS = 0.3, 6.0, 0.6, 1.2
#: One sigma of a faulty range.
_FAULT_M = 1_500.0
#: The kind of obstruction is judged from so many epochs together. Over a few, the track absorbs
#: excess paths that change slowly, and a street would pass for open country.
_OBSTRUCTION_EPOCHS = 41
#: For the same reason, ranges that agree must earn so much more in each epoch before they show
#: open country, unless the signals themselves are clear.
_UNCLEAR_NATS = 4.0
_OPEN = OBSTRUCTIONS.index(OPEN)
#: The share of each update that is taken. More makes the factors swing.
_DAMPING = 0.5
#: Every range starts as a Gaussian with this sigma beside its own.
_FIRST_SIGMA_M = 80.0


@dataclass(frozen=True)
class JourneyRanges:
    """One pseudorange for each mast, carrier and epoch. Each array has one entry a range."""

    epoch: Ints
    #: Numbers from 0; at least two ranges share each.
    clock: Ints
    #: Numbers from 0 for the ranges that share an offset and a drift.
    arc: Ints
    #: Shape [ranges, 3].
    antennas_m: Floats
    range_m: Floats
    sigma_m: Floats
    #: Since the middle of its arc.
    since_s: Floats
    #: One sigma of the listed place and offset together. It does not average out.
    listed_sigma_m: Floats
    #: Whether its offset is unknown, since its carrier's sites keep no common time.
    free: Bools

    @property
    def arc_count(self) -> int:
        return int(self.arc.max(initial=-1)) + 1

    def distances_m(self, points_m: Floats) -> tuple[Floats, Floats]:
        """From a track [epochs, 2] to each antenna, and the gradient [ranges, 2] of that."""
        lines_m = on_ground(points_m[self.epoch]) - self.antennas_m
        distance_m = np.linalg.norm(lines_m, axis=1) + 1e-6
        return distance_m, lines_m[:, :2] / distance_m[:, None]


class RangeFactors:
    """The unknowns are the track, each arc's offset, each arc's drift, and then any others."""

    def __init__(self, ranges: JourneyRanges, log_prior: Floats, unknowns: int) -> None:
        """`log_prior` [epochs, obstructions] is what each epoch's signals say of its place."""
        self.ranges, self._log_prior, self._unknowns = ranges, log_prior.copy(), unknowns
        self._log_prior[:, _OPEN] -= _UNCLEAR_NATS * (1 - np.exp(log_prior[:, _OPEN]))
        self.weight = 1 / (ranges.sigma_m**2 + _FIRST_SIGMA_M**2)
        self._mean_m = np.zeros(len(ranges.epoch))
        self._worth: Floats = np.ones(len(ranges.epoch))
        #: Each range's residual and its chance of being faulty, and each epoch's of open country.
        self.residual_m, self.faulty = np.zeros((2, len(ranges.epoch)))
        self.open = np.zeros(len(log_prior))
        self._shares, self._centres_m, self._widths_m2 = _mixtures(ranges.sigma_m)

    def linearised(self, points_m: Floats, worth: Floats) -> tuple[sparse.csr_array, Floats]:
        """The information matrix and vector about a track. `worth` scales each epoch's share."""
        ranges, count = self.ranges, len(points_m)
        self._worth = worth[ranges.epoch]
        weight, rows = self._worth * self.weight, np.arange(len(ranges.epoch))
        distance_m, gradient = ranges.distances_m(points_m)
        columns = [2 * ranges.epoch, 2 * ranges.epoch + 1, 2 * count + ranges.arc]
        columns.append(columns[-1] + ranges.arc_count)
        entries = np.concatenate([*gradient.T, np.ones(len(rows)), ranges.since_s])
        shape = len(rows), self._unknowns
        design = sparse.csr_array((entries, (np.tile(rows, 4), np.concatenate(columns))), shape)
        self._total = np.bincount(ranges.clock, weight)[ranges.clock]
        in_clock = sparse.csr_array((np.ones(len(rows)), (rows, ranges.clock)))
        mean = in_clock @ (in_clock.T @ sparse.diags_array(weight / self._total))
        value_m = ranges.range_m - distance_m + np.sum(gradient * points_m[ranges.epoch], axis=1)
        value_m -= self._mean_m
        self._design, self._value_m = design - mean @ design, value_m - mean @ value_m
        self._gradient = gradient - mean @ gradient
        weighted = self._design.T @ sparse.diags_array(weight)
        return weighted @ self._design, weighted @ self._value_m

    def own_information(self) -> Floats:
        """Shape [epochs, 2, 2]: what each epoch's ranges would tell if the offsets were known."""
        total = np.zeros((len(self.open), 2, 2))
        products = self._gradient[:, :, None] * self._gradient[:, None]
        np.add.at(total, self.ranges.epoch, self.weight[:, None, None] * products)
        return total

    def update(self, posterior: Gaussian) -> None:
        """One step of expectation propagation, from the solution of the last `linearised`."""
        epoch, size = self.ranges.epoch, posterior.points_m.size
        state = np.concatenate([posterior.points_m.ravel(), posterior.constants])
        self.residual_m = self._mean_m + self._value_m - self._design @ state
        shared = self._design[:, size:].toarray() - self._design[:, :size] @ posterior.coupling
        own = np.einsum(
            "ri,rij,rj->r", self._gradient, posterior.own_covariance[epoch], self._gradient
        )
        variance = own + np.sum((shared @ posterior.root) ** 2, axis=1) + 1 / self._total
        # The cavity is what all the other factors say of this residual.
        weight = self._worth * self.weight
        cavity = 1 / np.maximum(1 / variance - weight, 1 / _FAULT_M**2)
        centre_m = self.residual_m + cavity * weight * (self.residual_m - self._mean_m)
        mean_m, variance = self._tilted(centre_m, cavity)
        # Where the density would widen the cavity, the factor keeps a trace of weight.
        weight = np.maximum(1 / variance - 1 / cavity, (1.01 - self.faulty) / (9 * cavity + 1e4))
        pull = mean_m * (1 / cavity + weight) - centre_m / cavity
        pull = (1 - _DAMPING) * self.weight * self._mean_m + _DAMPING * pull
        self.weight = (1 - _DAMPING) * self.weight + _DAMPING * weight
        self._mean_m = pull / self.weight

    def _tilted(self, centre_m: Floats, cavity: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each cavity times the residual's density; all are [ranges].

        The density is a mixture of Gaussians N(m_k, v_k) with shares p_k. Times the cavity N(c, v),
        part k has the weight p_k N(c; m_k, v_k + v), the mean c + (m_k - c) v / (v_k + v) and the
        variance v_k v / (v_k + v).
        """
        epoch = self.ranges.epoch
        total, apart_m = self._widths_m2 + cavity, self._centres_m - centre_m
        density = self._shares * np.exp(-0.5 * np.minimum(apart_m**2 / total, 200)) / np.sqrt(total)
        by_kind = density.sum(axis=1)
        nats = self._log_prior.copy()
        np.add.at(nats, epoch, np.log(by_kind).T)
        span = min(_OBSTRUCTION_EPOCHS, len(nats))
        nats = uniform_filter1d(nats, span, axis=0) * np.sqrt(span)
        kind = np.exp(nats - np.logaddexp.reduce(nats, axis=1, keepdims=True))
        self.open = kind[:, _OPEN]
        share = density * (kind[epoch].T / by_kind)[:, None]
        self.faulty = share[:, -1].sum(axis=0)
        step_m = apart_m * cavity / total
        mean_m = np.sum(share * step_m, axis=(0, 1))
        second = np.sum(share * (step_m**2 + self._widths_m2 * cavity / total), axis=(0, 1))
        return centre_m + mean_m, second - mean_m**2


def _mixtures(sigma_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Shares, means and variances [obstructions, parts, ranges]: direct, three late, and faulty."""
    shares, centres_m, widths_m = [], [], []
    stated = np.array([_STATED_SHARE if kind in STREETS else 1.0 for kind in OBSTRUCTIONS])
    for kind in map(_along_a_track, OBSTRUCTIONS):
        sound = np.array([kind.direct_share, *((1 - kind.direct_share) * _EXPONENTIAL[0])])
        shares.append([*((1 - FAULT_PRIOR) * sound), FAULT_PRIOR])
        centres_m.append([0, *(kind.mean_excess_m * _EXPONENTIAL[1]), 0])
        widths_m.append(
            np.hypot([0, *(kind.mean_excess_m * _EXPONENTIAL[2]), _FAULT_M], kind.blur_m)
        )
    return (
        np.array(shares)[..., None],
        np.array(centres_m)[..., None],
        np.square(widths_m)[..., None] + (stated[:, None, None] * sigma_m) ** 2,
    )


def _along_a_track(kind: Obstruction) -> Obstruction:
    if kind not in STREETS:
        return kind
    mean_excess_m = _STREET_EXCESS * kind.mean_excess_m
    return replace(kind, direct_share=_DIRECT_SHARE, mean_excess_m=mean_excess_m, blur_m=_BLUR_M)
