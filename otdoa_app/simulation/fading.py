"""Multipath profiles (TS 36.101 B.2.1) and the gains of their taps over time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from otdoa_app.arrays import Complexes, Floats

#: A cell's antenna ports: NRS's two, then NPRS's own.
PORTS = 3
NPRS_PORT = 2
#: Each tap's delay in ns and power in dB.
PROFILES = {
    "los": ((0,), (0,)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
#: Enough to follow Jakes's autocorrelation for ten Doppler periods.
_RAYS = 64


@dataclass(frozen=True)
class Fading:
    """The channels from a mast's antenna ports: each tap is a sum of rays from all round."""

    delays_s: Floats
    ray_doppler_hz: Floats
    #: Shape (rays, taps, ports). A port's taps together have the mean power of its level.
    ray_gains: Complexes

    @classmethod
    def draw(
        cls, profile: str, doppler_hz: float, levels_db: Floats, rng: np.random.Generator
    ) -> Self:
        """Channels for the ports of each sector in turn. A line of sight is one steady ray."""
        delays_ns, powers_db = PROFILES[profile]
        rays, doppler_hz = (1, 0.0) if profile == "los" else (_RAYS, doppler_hz)
        angles = np.pi * (np.arange(rays) + rng.random(rays)) / rays
        turns = rng.random((rays, len(delays_ns), len(levels_db), PORTS))
        if profile == "los":
            # Near quadrature: opposed ports would cancel, for good, whatever both of them send.
            turns[..., 1] = turns[..., 0] + (1 + turns[..., 1]) / 6
        shares = 10 ** (np.array(powers_db) / 10)
        powers = np.outer(shares / shares.sum() / rays, 10 ** (levels_db / 10))
        gains = np.sqrt(powers)[..., None] * np.exp(2j * np.pi * turns)
        return cls(
            np.array(delays_ns) * 1e-9,
            doppler_hz * np.cos(angles),
            gains.reshape(rays, len(delays_ns), -1),
        )

    def gains(self, starts_s: Floats, offsets_s: Floats) -> Complexes:
        """The gains at each start plus each offset, shape (starts, offsets, taps, ports)."""
        rays, *shape = self.ray_gains.shape
        turns = self._turns(starts_s)[:, None] * self._turns(offsets_s)
        gains = turns.reshape(-1, rays) @ self.ray_gains.reshape(rays, -1).astype(np.complex64)
        return gains.reshape(len(starts_s), len(offsets_s), *shape)

    def _turns(self, times_s: Floats) -> Complexes:
        turns: Complexes = np.exp(2j * np.pi * np.outer(times_s, self.ray_doppler_hz))
        return turns.astype(np.complex64)
