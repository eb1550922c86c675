"""What each epoch's levels say about its position, as a Gaussian that suits the track so far."""

from collections.abc import Sequence

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.model.epoch import EpochModel

#: The levels' likelihood is tabulated on a square grid of so many points a side. It reaches this
#: many times as far from the heard masts' middle as most of them stand, and at least so far.
_SIDE, _REACH, _LEAST_REACH_M = 37, 1.5, 600.0
#: The likelihood is rugged, so it is fitted over at least so many steps of the grid.
_BLUR_STEPS = 1.5
#: The power to which the likelihood is raised for a first track, which must not be too sure.
_FIRST_POWER = 0.7
#: Where the places' sigma is this share of the grid's reach, its edge costs so many nats.
_ROUGH_SHARE, _AMONG_NATS = 0.4, 3.0


def unit_grid(side: int) -> Floats:
    """Shape [side^2, 2]: east and north of a square from -1 to 1, row by row."""
    line = np.linspace(-1, 1, side)
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)


class LevelFactors:
    """Every epoch must have heard a listed mast."""

    def __init__(self, models: Sequence[EpochModel], masts_m: Sequence[Floats]) -> None:
        """`masts_m` has the places [masts, 2] of the masts that each epoch heard."""
        self._unit = unit_grid(_SIDE)
        self.middle_m = np.array([np.median(own, axis=0) for own in masts_m])
        away_m = (
            np.linalg.norm(a - b, axis=1) for a, b in zip(masts_m, self.middle_m, strict=True)
        )
        self.reach_m = np.maximum(
            [_REACH * np.quantile(own, 0.8) for own in away_m], _LEAST_REACH_M
        )
        self._nats = np.array(
            [
                model.log_levels(middle_m + reach_m * self._unit)
                for model, middle_m, reach_m in zip(
                    models, self.middle_m, self.reach_m, strict=True
                )
            ],
            np.float32,
        )
        # Rough places look best from far away, where all are equally distant. The more so they
        # are, the more it counts that a receiver is among the masts that it hears.
        self.place_sigma_m = np.array([model.place_sigma_m for model in models])
        among = np.minimum(self.place_sigma_m / (_ROUGH_SHARE * self.reach_m), 1) ** 2
        self._among = (-_AMONG_NATS * among[:, None] * np.sum(self._unit**2, axis=1)).astype(
            np.float32
        )

    def alone(self) -> tuple[Floats, Floats]:
        """Each epoch's mean [epochs, 2] and covariance from its levels, among its masts."""
        return self._moments(_FIRST_POWER * self._nats - np.sum(self._unit**2, axis=1))

    def about(self, points_m: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The precision [epochs, 2, 2] and the precision times the mean, near a track.

        This is a step of expectation propagation: the Gaussian that changes the moments of a
        window about the track as the likelihood does. The window is widened to a few grid steps.
        """
        blur_m = _BLUR_STEPS * self.reach_m * 2 / (_SIDE - 1)
        window = np.linalg.inv(covariance + blur_m[:, None, None] ** 2 * np.eye(2))
        lines_m = (self.middle_m - points_m)[:, None] + self.reach_m[:, None, None] * self._unit
        log_window = -0.5 * np.sum(lines_m @ window * lines_m, axis=-1)
        before_m, before = self._moments(log_window)
        after_m, after = self._moments(log_window + self._nats + self._among)
        values, axes = np.linalg.eigh(np.linalg.inv(after) - np.linalg.inv(before))
        # Where the likelihood curves upwards it pulls all the same, but adds no precision.
        least = 1 / self.reach_m[:, None] ** 2
        precision = (axes * np.maximum(values, least)[:, None]) @ axes.transpose(0, 2, 1)
        pull = (np.linalg.inv(before) + precision) @ (after_m - before_m)[..., None]
        return precision, (pull + precision @ before_m[..., None])[..., 0]

    def evidence(self, points_m: Floats) -> Floats:
        """Each epoch's log odds of its levels at a point, against levels that ignore the list."""
        steps = ((points_m - self.middle_m) / self.reach_m[:, None] + 1) * (_SIDE - 1) / 2
        east, north = np.clip(np.rint(steps), 0, _SIDE - 1).astype(int).T
        nats: Floats = self._nats[np.arange(len(points_m)), north * _SIDE + east]
        return nats

    def _moments(self, nats: Floats) -> tuple[Floats, Floats]:
        weight = np.exp(nats - nats.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        mean = weight @ self._unit
        squares = weight @ (self._unit[:, :, None] * self._unit[:, None]).reshape(-1, 4)
        covariance = squares.reshape(-1, 2, 2) - mean[:, :, None] * mean[:, None]
        covariance += np.eye(2) * (2 / (_SIDE - 1)) ** 2 / 12
        scale_m = self.reach_m[:, None]
        return self.middle_m + scale_m * mean, scale_m[..., None] ** 2 * covariance
