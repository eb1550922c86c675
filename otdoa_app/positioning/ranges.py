"""Pseudoranges: arrival times as lengths, which still hold the receiver's unknown clock."""

from dataclasses import dataclass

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

    def __len__(self) -> int:
        return len(self.range_m)

    @property
    def span_m(self) -> float:
        """The longest distance between two sites."""
        return float(np.linalg.norm(self.sites_m[:, None] - self.sites_m, axis=-1).max())

    def spare(self, used: Bools) -> Ints:
        """The degrees of freedom that each choice (..., sites) of sites leaves for a check."""
        clocks = np.count_nonzero(used @ self.clock_matrix, axis=-1)
        spare: Ints = np.count_nonzero(used, axis=-1) - clocks - 2
        return spare

    @property
    def clock_matrix(self) -> Floats:
        """Shape (sites, clocks): 1 where a range holds that clock."""
        return np.eye(int(self.clock.max()) + 1)[self.clock]

    def distances_m(self, position_m: Floats) -> Floats:
        """From positions (..., 2) to each site."""
        lines = on_ground(position_m)[..., None, :] - self.sites_m
        distances: Floats = np.linalg.norm(lines, axis=-1)
        return distances


def sigma_m_of(arrival: Arrival) -> float:
    return max(arrival.sigma_s * LIGHT_M_S, LEAST_SIGMA_M)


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
