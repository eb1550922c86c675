"""What received levels say about a position: path loss, sector antennas and shadowing.

A cell's level is G - path_loss_db(distance) + antenna_gain_db(angle) + shadowing. G holds the
transmit power and the receiver's gain; it is unknown, and the same for all cells of a carrier. The
sectors of one mast share their shadowing, so the differences between them tell the direction in
which the signal left the mast, and what they have in common tells the distance.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Floats, Ints

#: 3GPP's macro cell at 900 MHz: loss at 1 km and for each tenfold distance, and its antenna.
LOSS_AT_1_KM_DB, LOSS_PER_DECADE_DB = 120.9, 37.6
BEAMWIDTH_DEG, FRONT_TO_BACK_DB = 70.0, 20.0
#: One sigma of a sector's level against the other sectors of its mast.
SECTOR_SCATTER_DB = 2.0

#: A place's shadowing is even or uneven, with equal priors. The levels themselves tell which.
_SHADOWINGS_DB = np.array([3.5, 7.0])
#: The degrees of freedom of the sectors' scatter, which is Student's t.
_SECTOR_FREEDOM = 4.0
#: A signal leaves its mast towards the receiver, give or take these sigmas, with these chances.
#: The rest of the time it leaves in any direction and is reflected.
_DEPARTURES = ((7.0, 0.5), (25.0, 0.35))
#: The chance that a listed sector is not heard although it should be, as when it is switched off.
_SILENT_PRIOR = 0.15
#: The chance of hearing a cell falls from 73% to 27% within this much of the weakest heard level.
_HEARING_EDGE_DB = 3.0
#: Masts' levels scatter by one of these sigmas when the list has nothing to do with them.
_UNRELATED_DB = np.array([3.0, 9.0])
#: Nearer than this, a receiver is under the antenna's beam, and the level rises no further.
_NEAREST_M = 30.0
_STEP_DEG = 3.0
_BEARINGS_DEG = np.arange(0, 360, _STEP_DEG)


def path_loss_db(distance_m: ArrayLike) -> Floats:
    """The mean loss over a distance."""
    distance_km = np.maximum(distance_m, _NEAREST_M) / 1e3
    loss_db: Floats = LOSS_AT_1_KM_DB + LOSS_PER_DECADE_DB * np.log10(distance_km)
    return loss_db


def antenna_gain_db(off_axis_deg: ArrayLike) -> Floats:
    """-min(12 (angle / beamwidth)^2, front-to-back ratio); 0 for NaN, an unknown direction."""
    angle_deg = (np.asarray(off_axis_deg, float) + 180) % 360 - 180
    loss_db = np.minimum(12 * (angle_deg / BEAMWIDTH_DEG) ** 2, FRONT_TO_BACK_DB)
    return np.where(np.isnan(loss_db), 0.0, -loss_db)


@dataclass(frozen=True)
class Levels:
    """The levels of one carrier, reduced to three curves over the bearing from each mast."""

    #: Shape (masts, 3): east, north and up from the receiver's height.
    masts_m: Floats
    #: Shape (masts,): one sigma of each mast's place.
    place_sigma_m: Floats
    #: Shape (masts, bearings), like the next two: the likelihood of the bearing, with mean 1.
    bearing_odds: Floats
    #: The level that an antenna with no pattern would give, and its variance.
    level_db: Floats
    variance_db2: Floats

    @classmethod
    def of(
        cls,
        antennas_m: Floats,
        azimuth_deg: Floats,
        level_db: Floats,
        mast: Ints,
        place_sigma_m: ArrayLike = 0.0,
    ) -> Self:
        """From cells: `antennas_m` is (cells, 3), and the others are (cells,).

        Cells with equal `mast` are sectors of one mast. An unknown azimuth is NaN. So is the level
        of a listed sector that was not heard, which counts only beside a heard one.
        """
        heard = np.isfinite(level_db)
        member = (mast == np.unique(mast[heard])[:, None]).astype(float)
        weight = member * heard / (member @ heard)[:, None]
        aimed = np.isfinite(azimuth_deg)
        # Of a mast's sectors with no azimuth, only the strongest is likely to face the receiver.
        strongest_db = np.where(weight > 0, level_db, -np.inf).max(axis=1, initial=-np.inf)
        counted = heard & (aimed | (level_db >= strongest_db @ member))
        count = member @ counted
        gain_db = antenna_gain_db(_BEARINGS_DEG - azimuth_deg[:, None])
        bare_db = np.where(counted[:, None], level_db[:, None] - gain_db, 0)
        mean_db = member @ bare_db / count[:, None]
        scatter = (member @ bare_db**2 - count[:, None] * mean_db**2) / SECTOR_SCATTER_DB**2
        log_fit = np.log1p(scatter / _SECTOR_FREEDOM) * (1 - _SECTOR_FREEDOM - count[:, None]) / 2
        margin_db = member.T @ mean_db + gain_db - level_db[heard].min(initial=np.inf)
        missed = (1 - np.tanh(margin_db / (2 * _HEARING_EDGE_DB))) / 2
        log_fit += (member * (aimed & ~heard)) @ np.log(_SILENT_PRIOR + missed)

        # So far the angle is that of departure. Averaging over it gives curves over the bearing.
        fit = np.exp(log_fit - log_fit.max(axis=1, keepdims=True))
        fit /= fit.mean(axis=1, keepdims=True)
        odds, first, second = np.stack([fit, fit * mean_db, fit * mean_db**2]) @ _departure()
        variance_db2 = np.maximum(second / odds - (first / odds) ** 2, 0)
        sigma_m = weight @ np.broadcast_to(place_sigma_m, len(mast))
        return cls(weight @ antennas_m, sigma_m, odds, first / odds, variance_db2)

    @property
    def direction_nats(self) -> float:
        """What the sectors tell of the bearings: the log odds expected at the right place."""
        return float(np.mean(self.bearing_odds * np.log(self.bearing_odds), axis=1).sum())

    def log_likelihood(self, points_m: Floats) -> Floats:
        """At points (count, 2), against levels that have nothing to do with the masts' places."""
        if not len(self.masts_m):
            return np.zeros(len(points_m))
        east_m, north_m = points_m.T[:, None] - self.masts_m.T[:2, :, None]
        ground2 = east_m**2 + north_m**2
        steps = np.rint(np.degrees(np.arctan2(east_m, north_m)) / _STEP_DEG).astype(int)
        at = np.arange(len(self.masts_m))[:, None], steps % len(_BEARINGS_DEG)
        # A mast whose place is uncertain by s turns the bearing by s / distance.
        place2 = self.place_sigma_m[:, None] ** 2
        vague = place2 / (place2 + ground2 / 4 + 1)
        log_odds = np.log(vague + (1 - vague) * self.bearing_odds[at]).sum(axis=0)

        distance2 = ground2 + self.masts_m[:, 2:] ** 2 + place2
        gain_db = self.level_db[at] + path_loss_db(np.sqrt(distance2))
        variance_db2 = self.variance_db2[at] + (LOSS_PER_DECADE_DB / 2.3) ** 2 * place2 / distance2
        related = _log_agreement(gain_db, variance_db2 + _SHADOWINGS_DB[:, None, None] ** 2)
        total: Floats = log_odds + np.logaddexp(*related) - self._log_unrelated
        return total

    @cached_property
    def _log_unrelated(self) -> float:
        typical_db = np.mean(self.bearing_odds * self.level_db, axis=1, keepdims=True)
        variance_db2 = np.ones_like(typical_db) * _UNRELATED_DB[:, None, None] ** 2
        return float(np.logaddexp(*_log_agreement(typical_db, variance_db2))[0])


def _log_agreement(value_db: Floats, variance_db2: Floats) -> Floats:
    """The log density of Gaussian values (..., masts, points), their common mean integrated out.

    With w = 1 / variance it is (sum log w - log sum w - sum w (value - mean)^2) / 2, but for a
    constant, where the mean is weighted by w.
    """
    weight = 1 / variance_db2
    total = weight.sum(axis=-2)
    squares = (weight * value_db**2).sum(axis=-2) - (weight * value_db).sum(axis=-2) ** 2 / total
    density: Floats = (np.log(weight).sum(axis=-2) - np.log(total) - squares) / 2
    return density


@cache
def _departure() -> Floats:
    """The chance of each angle of departure, given the bearing; shape (bearings, bearings)."""
    apart_deg = (_BEARINGS_DEG[:, None] - _BEARINGS_DEG + 180) % 360 - 180
    chance = np.full(apart_deg.shape, 1 - sum(share for _, share in _DEPARTURES)) / len(apart_deg)
    for sigma_deg, share in _DEPARTURES:
        bell = np.exp(-((apart_deg / sigma_deg) ** 2) / 2)
        chance += share * bell / bell.sum(axis=0)
    return chance
