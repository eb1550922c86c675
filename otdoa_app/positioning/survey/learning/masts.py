"""Where each mast stands and where its sectors point, from arrival times and levels together.

A range is the distance to the mast, and a level is the antenna's gain less the path loss. The
posterior of a mast is often a long arc, and beside a straight street it has a mirror image, so it
is sampled, not approximated. Many Markov chains each hold the whole network, and update one mast
after another by Metropolis steps, given the rest. Their spread is the mast's uncertainty.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.association.index import DEFAULT_RISE_M
from otdoa_app.positioning.model.levels import antenna_gain_db, path_loss_db
from otdoa_app.positioning.survey.learning.residuals import (
    Conditional,
    conditionals,
    reduced_levels,
    reduced_ranges,
    without_outliers,
)
from otdoa_app.positioning.survey.learning.rows import Rows
from otdoa_app.positioning.tracking.journey import means, members

_CHAINS = 32
#: Sweeps over all masts: with the ranges' weight growing, then with outliers weighed down, and of
#: those the last few are kept. Each makes so many steps for each mast.
_WARM_WEIGHTS, _SWEEPS, _KEPT_SWEEPS, _STEPS = (0.125, 0.25, 0.5, 1.0), 7, 4, 22
#: How many draws from the prior each mast's chains are started from.
_STARTS = 1_500
#: A mast lies about this far from where it was heard best, with Cauchy's tails.
_USUAL_RANGE_M = 500.0
#: The scatter's scale is itself uncertain, as if it had been measured on this many values.
_SCALE_FREEDOM = 6.0
#: Sectors of one mast and carrier are seldom closer in direction than this.
_SECTORS_APART_DEG = 50.0


@dataclass(frozen=True)
class Masts:
    """Draws from the posterior of the whole network."""

    #: Shape [draws, masts, 2]: east and north.
    points_m: Floats
    #: Shape [draws, cells]: clockwise from north.
    azimuth_deg: Floats


@dataclass(frozen=True)
class Listed:
    """What a cell list says of one mast."""

    point_m: Floats
    sigma_m: float
    #: By the cell's number; a cell whose direction is not listed is left out.
    azimuth_deg: Mapping[int, float]


def distance_m(masts_m: Floats, points_m: Floats) -> Floats:
    """From antennas [..., 2] of the usual height to receivers [..., 2]; the shapes broadcast."""
    east_m, north_m = (points_m[..., k] - masts_m[..., k] for k in range(2))
    distance: Floats = np.sqrt(east_m**2 + north_m**2 + DEFAULT_RISE_M**2)
    return distance


def bearing_deg(masts_m: Floats, points_m: Floats) -> Floats:
    """Clockwise from north, as the mast sees it."""
    east_m, north_m = (points_m[..., k] - masts_m[..., k] for k in range(2))
    bearing: Floats = np.degrees(np.arctan2(east_m, north_m))
    return bearing


def mean_level_db(masts_m: Floats, azimuth_deg: Floats, points_m: Floats) -> Floats:
    """A sector's level without shadowing, but for the transmit power and the receiver's gain."""
    gain_db = antenna_gain_db(bearing_deg(masts_m, points_m) - azimuth_deg)
    return gain_db - path_loss_db(distance_m(masts_m, points_m))


def place_masts(rows: Rows, listed: Mapping[int, Listed]) -> tuple[Masts, Masts]:
    """The posterior, and that of each mast without its own entry in `listed`.

    `listed` has the priors of the masts, by number, whose place a cell list gives.
    """
    sampler = _Sampler(rows, listed)
    masts = sampler.run()
    return masts, sampler.unlisted(masts)


class _Sampler:
    """The chains. A mast's state [chains, 2 + sectors] is its place and its sectors' turns.

    A turn is the azimuth less the bearing to where that sector was heard best. So a step of the
    mast turns its sectors with it, and is not refused for pointing them away from their signals.
    """

    def __init__(self, rows: Rows, listed: Mapping[int, Listed]) -> None:
        self._rng = np.random.default_rng(0)
        self._listed, self._count = dict(listed), int(rows.mast.max()) + 1
        self._cells = members(rows.mast, self._count)
        self._carrier = np.array([one.carrier for one in rows.identities])
        self._data = [reduced_ranges(rows), reduced_levels(rows)]
        self._parts = [conditionals(data, self._count) for data in self._data]
        level_db = np.nan_to_num(rows.level_db - np.nanmax(np.append(rows.level_db, -1e3)), nan=-99)
        strength = 10 ** (level_db / 10)
        self._best_m = means(rows.cell, rows.points_m, strength)
        self._middle_m = means(rows.mast[rows.cell], rows.points_m, strength)
        self._points_m = np.tile(self._middle_m, (_CHAINS, 1, 1))
        self._azimuth_deg = np.zeros((_CHAINS, len(rows.mast)))
        self._states: list[Floats] = []
        self._residuals = [self._start_residual(kind) for kind in range(2)]

    def run(self) -> Masts:
        self._states = [self._start(mast) for mast in range(self._count)]
        for mast in range(self._count):
            self._adopt(mast)
        for range_weight in _WARM_WEIGHTS:
            self._sweep(range_weight)
        for kind, residual in enumerate(self._residuals):
            typical = np.median(residual, axis=0)
            self._data[kind] = without_outliers(self._data[kind], self._parts[kind], typical)
            self._parts[kind] = conditionals(self._data[kind], self._count)
        draws = []
        for _ in range(_SWEEPS):
            self._sweep(1.0)
            draws.append((self._points_m.copy(), self._azimuth_deg % 360))
        points_m, azimuth_deg = zip(*draws[-_KEPT_SWEEPS:], strict=True)
        return Masts(np.concatenate(points_m), np.concatenate(azimuth_deg))

    def unlisted(self, masts: Masts) -> Masts:
        """Draws each listed mast again without its listing, while the others keep theirs."""
        points_m, azimuth_deg = masts.points_m.copy(), masts.azimuth_deg.copy()
        listed, self._listed = self._listed, {}
        for mast in listed:
            states, draws = self._start(mast), []
            # A mode that is sharp enough for the fresh draws to miss must still get its chance.
            states[::8] = self._states[mast][::8]
            for range_weight in (*_WARM_WEIGHTS, *[1.0] * _SWEEPS):
                self._walk(mast, states, range_weight)
                draws.append(states.copy())
            kept = np.concatenate(draws[-_KEPT_SWEEPS:])
            points_m[:, mast] = kept[:, :2]
            azimuth_deg[:, self._cells[mast]] = self._azimuths(mast, kept) % 360
        return Masts(points_m, azimuth_deg)

    def _start_residual(self, kind: int) -> Floats:
        """With every mast 300 m from wherever it was heard, which favours none."""
        data = self._data[kind]
        return np.tile(data.value + (path_loss_db(300.0) if kind else 0.0), (_CHAINS, 1))

    def _start(self, mast: int) -> Floats:
        """Draws from the prior, resampled by a flattened likelihood."""
        rng, listed = self._rng, self._listed.get(mast)
        radius_m = _USUAL_RANGE_M * np.sqrt(rng.uniform(0.02, 1, _STARTS) ** -2 - 1)
        turn = np.exp(2j * np.pi * rng.random(_STARTS)) * radius_m * rng.choice([0.3, 1], _STARTS)
        points_m = self._middle_m[mast] + np.column_stack([turn.real, turn.imag])
        if listed:
            points_m = listed.point_m + listed.sigma_m * rng.standard_normal((_STARTS, 2))
        turns_deg = 40 * rng.standard_normal((_STARTS, len(self._cells[mast])))
        states = np.hstack([points_m, turns_deg])
        shifts = [shift[:1] for shift in self._shifts(mast)]
        score = self._log_posterior(mast, states, shifts, 0.25) / 2 + rng.gumbel(size=_STARTS)
        return states[np.argsort(score)[-_CHAINS:][rng.permutation(_CHAINS)]]

    def _sweep(self, range_weight: float) -> None:
        for mast in range(self._count):
            self._walk(mast, self._states[mast], range_weight)
            self._adopt(mast)

    def _walk(self, mast: int, states: Floats, range_weight: float) -> None:
        """Metropolis steps, in place."""
        shifts = self._shifts(mast)
        here = self._log_posterior(mast, states, shifts, range_weight)
        for step_m in self._steps(mast, states):
            trial = states + step_m
            there = self._log_posterior(mast, trial, shifts, range_weight)
            taken = there - here > -self._rng.exponential(size=_CHAINS)
            states[taken], here[taken] = trial[taken], there[taken]

    def _steps(self, mast: int, states: Floats) -> Floats:
        """Symmetric proposals [steps, chains, state], of which half are random at any scale.

        The rest are differences of two chains (ter Braak, Statistics and Computing 16, 2006),
        which have the posterior's own shape and can jump between its modes.
        """
        rng, shape = self._rng, (_STEPS, _CHAINS)
        steps = rng.standard_normal((*shape, states.shape[1]))
        steps[..., :2] *= 10 ** rng.uniform(0.5, 2.7, (*shape, 1))
        steps[..., 2:] *= 10 ** rng.uniform(0.3, 1.8, (*shape, 1))
        steps[..., :2] *= (moves_mast := rng.random((*shape, 1)) < 0.6)
        steps[..., 2:] *= ~moves_mast
        first, second = rng.integers(_CHAINS, size=(2, _STEPS // 2, _CHAINS))
        size = rng.choice([0.2, 0.5, 1.0], (*first.shape, 1))
        steps[1::2] = size * (states[first] - states[second])
        return steps

    def _shifts(self, mast: int) -> list[Floats]:
        """For ranges and levels [chains, own]: the values, less what the other masts explain."""
        return [
            data.value[parts[mast].own] + residual[:, parts[mast].others] @ parts[mast].coupling.T
            for data, parts, residual in zip(self._data, self._parts, self._residuals, strict=True)
        ]

    def _azimuths(self, mast: int, states: Floats) -> Floats:
        return bearing_deg(states[:, None, :2], self._best_m[self._cells[mast]]) + states[:, 2:]

    def _model(self, kind: int, mast: int, states: Floats, azimuth_deg: Floats, at: Ints) -> Floats:
        data = self._data[kind]
        if kind == 0:
            return distance_m(states[:, None, :2], data.points_m[at])
        own_deg = azimuth_deg[:, np.searchsorted(self._cells[mast], data.cell[at])]
        return mean_level_db(states[:, None, :2], own_deg, data.points_m[at])

    def _log_posterior(
        self, mast: int, states: Floats, shifts: list[Floats], range_weight: float
    ) -> Floats:
        azimuth_deg = self._azimuths(mast, states)
        total = self._log_prior(mast, states, azimuth_deg)
        for kind, weight in enumerate((range_weight, 1.0)):
            part = self._parts[kind][mast]
            if part.freedom:
                residual = shifts[kind] - self._model(kind, mast, states, azimuth_deg, part.own)
                total += weight * _log_student(residual, part)
        return total

    def _log_prior(self, mast: int, states: Floats, azimuth_deg: Floats) -> Floats:
        """Shape [chains]. A listed mast's place is Gaussian. Any other has the density
        (1 + d^2 / `_USUAL_RANGE_M`^2)^-2, at the distance d from where it was heard best.

        Two sectors in one direction cost 3 nats. A listed direction has von Mises's law, whose
        concentration of 33 is a sigma of 10 degrees.
        """
        cells, listed = self._cells[mast], self._listed.get(mast)
        # A sector is heard more often from in front than from behind.
        total: Floats = np.cos(np.radians(states[:, 2:])).sum(axis=1)
        if len(cells) > 1:
            apart_deg = (azimuth_deg[:, :, None] - azimuth_deg[:, None] + 180) % 360 - 180
            crowded = np.maximum(1 - np.abs(apart_deg) / _SECTORS_APART_DEG, 0)
            carrier = self._carrier[cells]
            total -= 1.5 * np.sum(crowded * np.equal.outer(carrier, carrier), axis=(1, 2))
        if listed is None:
            away2 = np.sum((states[:, :2] - self._middle_m[mast]) ** 2, axis=1)
            total -= 2 * np.log1p(away2 / _USUAL_RANGE_M**2)
            return total
        for cell, listed_deg in listed.azimuth_deg.items():
            off_rad = np.radians(azimuth_deg[:, np.searchsorted(cells, cell)] - listed_deg)
            # A listed direction is right to 10 degrees, or now and then quite wrong.
            total += np.log(0.01 + np.exp(33 * (np.cos(off_rad) - 1)))
        total -= np.sum((states[:, :2] - listed.point_m) ** 2, axis=1) / listed.sigma_m**2 / 2
        return total

    def _adopt(self, mast: int) -> None:
        states = self._states[mast]
        states[:, 2:] = (states[:, 2:] + 180) % 360 - 180
        azimuth_deg = self._azimuths(mast, states)
        self._points_m[:, mast], self._azimuth_deg[:, self._cells[mast]] = (
            states[:, :2],
            azimuth_deg,
        )
        for kind, data in enumerate(self._data):
            own = np.flatnonzero(data.mast == mast)
            model = self._model(kind, mast, states, azimuth_deg, own)
            self._residuals[kind][:, own] = data.value[own] - model


def _log_student(residual: Floats, part: Conditional) -> Floats:
    """-(n + f) / 2 log(1 + chi^2 / n): a Gaussian's log density with its scale integrated out."""
    chi_square = np.sum((residual @ part.whitening) ** 2, axis=1)
    density: Floats = np.log1p(chi_square / _SCALE_FREEDOM) * (_SCALE_FREEDOM + part.freedom) / -2
    return density
