"""Pseudoranges: arrival times as lengths, which still hold the receiver's unknown clock."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.formats.epoch import Arrival
from otdoa_app.positioning.geodesy import LIGHT_M_S, on_ground
from otdoa_app.positioning.site_clocks import SUBFRAME_NS

M_PER_NS = LIGHT_M_S * 1e-9
#: Sites may be aligned only to the subframe (TS 36.214 5.1.12), so ranges repeat every 300 km.
PERIOD_M = SUBFRAME_NS * M_PER_NS
#: No antenna's place is known better.
LEAST_SIGMA_M = 0.3
#: Where the search stops. It is beyond any NB-IoT cell's reach.
EDGE_M = 150_000.0
#: A wrong range misses by at least this much, and by this many of the sigmas of a right one.
_LEAST_SPREAD_M, _SPREAD_SIGMAS = 1_000.0, 20.0
#: An arrival time with no stated sigma gets the first, and the second for each unit of noise to
#: signal in amplitude, up to the third. A scanner's times in Oslo and Rome scatter by 50 m at an
#: SINR over 10 dB and by 135 m under -10 dB, the streets' excess paths included.
_UNSTATED_M, _UNSTATED_NOISE_M, _MOST_UNSTATED_M = 30.0, 25.0, 135.0


@dataclass(frozen=True)
class Ranges:
    """One pseudorange for each site."""

    #: Shape (sites, 3): east, north and up, with the receiver at the height of the origin.
    sites_m: Floats
    range_m: Floats
    sigma_m: Floats
    #: A further sigma that applies only if the sites have drifted since their calibration.
    doubt_m: Floats
    #: Numbers from 0. Ranges with equal numbers share a clock.
    clock: Ints
    #: The typical sigma of the sites' listed places. `sigma_m` includes each site's own.
    place_sigma_m: float = 0.0

    def __len__(self) -> int:
        return len(self.range_m)

    @cached_property
    def span_m(self) -> float:
        """The longest distance between two sites."""
        return float(np.linalg.norm(self.sites_m[:, None] - self.sites_m, axis=-1).max())

    @cached_property
    def spread_m(self) -> float:
        """By how much ranges miss when the list is wrong: about the size of the network."""
        return max(self.span_m, _LEAST_SPREAD_M, _SPREAD_SIGMAS * float(np.median(self.sigma_m)))

    def spare(self, used: Bools) -> Ints:
        """The degrees of freedom that each choice (..., sites) of sites leaves for a check."""
        clocks = np.count_nonzero(used @ self.clock_matrix, axis=-1)
        spare: Ints = np.count_nonzero(used, axis=-1) - clocks - 2
        return spare

    @cached_property
    def clock_matrix(self) -> Floats:
        """Shape (sites, clocks): 1 where a range holds that clock."""
        return np.eye(int(self.clock.max()) + 1)[self.clock]

    def distances_m(self, position_m: Floats) -> Floats:
        """From positions (..., 2) to each site."""
        east, north, up = np.moveaxis(on_ground(position_m)[..., None], -2, 0)
        x, y, z = self.sites_m.T
        distances: Floats = np.sqrt((east - x) ** 2 + (north - y) ** 2 + (up - z) ** 2)
        return distances


def spacing_m(sites_m: Floats) -> float:
    """The median distance from each of sites (count, 3) to its nearest neighbour; 0 for one."""
    apart_m = np.sort(np.linalg.norm(sites_m[:, None] - sites_m, axis=-1))
    return float(np.median(apart_m[:, :2].max(axis=1)))


def sigma_m_of(arrival: Arrival) -> float:
    """The sigma of an arrival time as a length: the stated one, else one from its SINR."""
    if math.isfinite(arrival.sigma_s):
        return max(arrival.sigma_s * LIGHT_M_S, LEAST_SIGMA_M)
    noise = 10 ** (min(-(arrival.sinr_db or 0.0), 60.0) / 20)
    return min(math.hypot(_UNSTATED_M, _UNSTATED_NOISE_M * noise), _MOST_UNSTATED_M)


def three_site_roots(sites_m: Floats, range_m: Floats) -> Floats:
    """Both roots (..., 2, 2) of sites (..., 3, 3) with pseudoranges (..., 3), in closed form.

    In the unknowns (east, north, distance to the first site) the two differences are planes. The
    line they share meets the first site's cone at most twice. Where it misses, or a root stands
    for negative distances, the point given is merely a start.
    """
    lines = sites_m[..., 1:, :2] - sites_m[..., :1, :2]
    steps = range_m[..., 1:] - range_m[..., :1]
    up2 = sites_m[..., 2] ** 2
    normals = np.concatenate([lines, steps[..., None]], axis=-1)
    levels = (np.sum(lines**2, axis=-1) + up2[..., 1:] - up2[..., :1] - steps**2) / 2
    first, second = normals[..., 0, :], normals[..., 1, :]
    along = np.cross(first, second)
    cone = np.array([1.0, 1.0, -1.0])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        base = levels[..., :1] * np.cross(second, along) + levels[..., 1:] * np.cross(along, first)
        base /= np.sum(along**2, axis=-1, keepdims=True)
        a, b, c = along**2 @ cone, (base * along) @ cone, base**2 @ cone + up2[..., 0]
        q = -(b + np.copysign(np.sqrt(np.maximum(b**2 - a * c, 0)), b))
        t = np.stack([q / a, c / q], axis=-1)
        roots = base[..., None, :2] + t[..., None] * along[..., None, :2]
    roots_m: Floats = np.clip(np.nan_to_num(roots), -EDGE_M, EDGE_M) + sites_m[..., :1, :2]
    return roots_m
