"""Multipath profiles (TS 36.101 B.2.1) and the gains of their taps over time."""

import math
from dataclasses import dataclass, replace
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
#: Traced rays are moved onto taps with an error under -80 dB, up to this far from the carrier.
_TAP_ERROR = 1e-4
_TAP_BAND_HZ = 120e3


def port_turns(shape: tuple[int, ...], steady: bool, rng: np.random.Generator) -> Floats:
    """A random phase for each port, in turns, shape (*shape, 3).

    In a `steady` channel NRS's two ports are 60 to 120 degrees apart. Ports in opposition would
    cancel, for good, whatever both of them send.
    """
    turns = rng.random((*shape, PORTS))
    if steady:
        turns[..., 1] = turns[..., 0] + (1 + turns[..., 1]) / 6
    return turns


@dataclass(frozen=True)
class Fading:
    """The channels from a mast's antenna ports. Each tap is a sum of rays with Doppler shifts."""

    #: Each tap's delay after the straight line, shape (taps,).
    delays_s: Floats
    #: Shape (rays,).
    ray_doppler_hz: Floats
    #: Shape (rays, taps, ports). A port's taps together have the mean power of its level.
    ray_gains: Complexes

    @classmethod
    def draw(
        cls, profile: str, doppler_hz: float, levels_db: Floats, rng: np.random.Generator
    ) -> Self:
        """Rayleigh channels for the ports of each sector in turn; `levels_db` has one a sector.

        A tap is sum_n g_n exp(j 2 pi doppler_hz cos(a_n) t), with random phases in g_n and angles
        a_n from all round. That gives Jakes's Doppler spectrum. A line of sight is one steady ray.
        """
        delays_ns, powers_db = PROFILES[profile]
        rays, doppler_hz = (1, 0.0) if profile == "los" else (_RAYS, doppler_hz)
        angles = np.pi * (np.arange(rays) + rng.random(rays)) / rays
        turns = port_turns((rays, len(delays_ns), len(levels_db)), profile == "los", rng)
        shares = 10 ** (np.array(powers_db) / 10)
        powers = np.outer(shares / shares.sum() / rays, 10 ** (levels_db / 10))
        gains = np.sqrt(powers)[..., None] * np.exp(2j * np.pi * turns)
        return cls(
            np.array(delays_ns) * 1e-9,
            doppler_hz * np.cos(angles),
            gains.reshape(rays, len(delays_ns), -1),
        )

    @classmethod
    def of_rays(cls, delays_s: Floats, doppler_hz: Floats, gains: Complexes) -> Self:
        """The channel of rays with `delays_s` and `gains` of shape (rays, ports), on a few taps.

        A narrow band cannot tell a ray from a weighted sum of taps around it:
        exp(-j 2 pi f d) = sum_k L_k(d) exp(-j 2 pi f d_k), where L_k are the Lagrange polynomials
        of K taps d_k. With the taps at Chebyshev's nodes over a span D, the error is at most
        2 (pi f D / 2)^K / K!, so about six taps do the work of 60 rays.
        """
        first_s, last_s = float(delays_s.min()), float(delays_s.max())
        middle_s, span_s = (first_s + last_s) / 2, max(last_s - first_s, 1e-12)
        taps = 1
        while 2 * (np.pi * _TAP_BAND_HZ * span_s / 2) ** taps > _TAP_ERROR * math.factorial(taps):
            taps += 1
        nodes = np.polynomial.chebyshev.chebpts1(taps)
        basis = np.polynomial.chebyshev.chebvander
        at_rays = basis(2 * (delays_s - middle_s) / span_s, taps - 1)
        weights = at_rays @ np.linalg.inv(basis(nodes, taps - 1))
        ray_gains = (weights * gains[..., None]).transpose(0, 2, 1)
        return cls(middle_s + nodes * span_s / 2, doppler_hz, ray_gains)

    def with_echo(self, gain: complex, delay_s: float) -> Self:
        """The channel plus a copy of itself, times `gain` and `delay_s` later, on every port."""
        return replace(
            self,
            delays_s=np.concatenate([self.delays_s, self.delays_s + delay_s]),
            ray_gains=np.concatenate([self.ray_gains, gain * self.ray_gains], axis=1),
        )

    def gains(self, starts_s: Floats, offsets_s: Floats) -> Complexes:
        """The gains at each start plus each offset, shape (starts, offsets, taps, ports)."""
        rays, *shape = self.ray_gains.shape
        turns = self._turns(starts_s)[:, None] * self._turns(offsets_s)
        gains = turns.reshape(-1, rays) @ self.ray_gains.reshape(rays, -1).astype(np.complex64)
        return gains.reshape(len(starts_s), len(offsets_s), *shape)

    def _turns(self, times_s: Floats) -> Complexes:
        """Each ray's phasor exp(j 2 pi f t), shape (times, rays)."""
        turns: Complexes = np.exp(2j * np.pi * np.outer(times_s, self.ray_doppler_hz))
        return turns.astype(np.complex64)
