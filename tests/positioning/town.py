"""Journeys through a made-up town, as arrival times and levels. No signal is simulated."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival, Epoch, Observation
from tests.positioning.world import error_m, moved, to_edge

LIGHT_M_S = 299_792_458.0
START = datetime(2026, 5, 4, 9, tzinfo=UTC)
MASTS_M = np.array(
    [[-350, 60], [-80, 390], [330, 300], [420, -90], [90, -380], [-260, -330]], float
)
BLOCK_M = np.array([[-200, -200], [200, -200], [200, 200], [-200, 200], [-200, -100]], float)


def way(corners_m=BLOCK_M, step_m=25.0):
    along_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1))]
    at_m = np.arange(0, along_m[-1], step_m)
    return np.column_stack([np.interp(at_m, along_m, axis) for axis in np.transpose(corners_m)])


@dataclass(frozen=True)
class Town:
    """Three sectors on each mast. Its shadowing and excess paths stay from day to day."""

    seed: int = 0
    first_pci: int = 30
    excess_m: float = 30.0
    sigma_m: float = 15.0

    @property
    def cells(self):
        places = [moved(*point_m) for point_m in MASTS_M]
        return [
            Cell(self.first_pci + 3 * n + k, at.lat_deg, at.lon_deg, 30.0, None, 17.0 * n + 120 * k)
            for n, at in enumerate(places)
            for k in range(3)
        ]

    def drive(self, points_m, day=0, *, free=True, drift_ppb=0.0, gain_db=0.0, timed=True):
        """The epochs, 2 s apart, and where each was made."""
        rng = np.random.default_rng([self.seed, day])
        late_s = rng.uniform(0, 0.01, len(MASTS_M)) * free
        drift = rng.uniform(-1, 1, len(MASTS_M)) * drift_ppb * 1e-9
        epochs = []
        for number, point_m in enumerate(points_m):
            east_m, north_m = (point_m - MASTS_M).T
            range_m = np.sqrt(east_m**2 + north_m**2 + 28.5**2)
            shadow, excess = self._fields(point_m)
            toa_s = (range_m + self.excess_m * excess**2) / LIGHT_M_S + late_s + drift * 2 * number
            toa_s += rng.uniform(0, 0.01)
            heard = []
            for place, cell in enumerate(self.cells):
                n = place // 3
                off_deg = math.remainder(
                    math.degrees(math.atan2(east_m[n], north_m[n])) - cell.azimuth_deg, 360
                )
                level_db = 20 - 37.6 * math.log10(range_m[n]) - min(12 * (off_deg / 70) ** 2, 20)
                level_db += 5 * shadow[n] + rng.normal(0, 2) + gain_db
                own_s = (toa_s[n] + rng.normal(0, self.sigma_m) / LIGHT_M_S) % 0.01
                heard.append(Arrival(cell.pci, own_s, self.sigma_m / LIGHT_M_S, level_db))
            heard.sort(key=lambda arrival: -arrival.level_db)
            time_utc = START + timedelta(days=day, seconds=2 * number) if timed else None
            epochs.append(Epoch((Observation(tuple(heard[:11]), "", time_utc),), time_utc))
        return epochs, [moved(*point_m) for point_m in points_m]

    def _fields(self, point_m):
        """Two smooth random fields of unit variance for each mast."""
        rng = np.random.default_rng(self.seed)
        waves = rng.normal(0, 1 / 60, (2, len(MASTS_M), 24, 2))
        phases = waves @ point_m + rng.uniform(0, 2 * np.pi, waves.shape[:-1])
        return np.cos(phases).sum(axis=-1) / np.sqrt(12)


def changed(epochs, change):
    """The epochs with `change(epoch's number, arrival)` in the place of each arrival."""
    return [
        replace(
            e,
            observations=tuple(
                replace(o, arrivals=tuple(change(n, a) for a in o.arrivals)) for o in e.observations
            ),
        )
        for n, e in enumerate(epochs)
    ]


def scored(fixes, places):
    """Each fix's error in metres, and its way to the ellipse's edge."""
    assert [fix.reason for fix in fixes if fix.status != "fix"] == []
    pairs = list(zip(fixes, places, strict=True))
    return np.array([(error_m(fix, at), to_edge(fix.candidates[0], at)) for fix, at in pairs]).T


def table_text(epochs, places=None):
    lines = ["epoch,time_utc,lat_deg,lon_deg,pci,toa_s,sigma_s,nrsrp_dbm"]
    for n, epoch in enumerate(epochs):
        at = f"{places[n].lat_deg},{places[n].lon_deg}" if places else ","
        for a in epoch.observations[0].arrivals:
            lines.append(
                f"{n},{epoch.time_utc.isoformat()},{at},{a.pci},{a.toa_s},{a.sigma_s},{a.level_db}"
            )
    return "\n".join(lines) + "\n"


def on_carrier(epoch, freq_hz):
    return replace(epoch, observations=(replace(epoch.observations[0], freq_hz=freq_hz),))
