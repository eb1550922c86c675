"""Drives through cities, whose channels were ray-traced in advance.

The rays were traced with Sionna RT through street plans from OpenStreetMap (© OpenStreetMap
contributors, ODbL). Their files are in `cities/`.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.simulation.earth import SPEED_OF_LIGHT_M_S

DRIVES = ("etoile-3", "munich-4")


@dataclass(frozen=True)
class Rays:
    """The paths from one site to one place. Each array has a row for each ray."""

    #: The complex amplitude from two cross-polarised isotropic ports, shape (rays, 2).
    gains: Complexes
    #: How much later than the straight line it arrives.
    excess_s: Floats
    #: The direction in which it leaves the site, clockwise from north.
    bearings_deg: Floats
    #: The cosine of the angle between the direction of travel and the one that it comes from.
    ahead: Floats

    @property
    def powers(self) -> Floats:
        """Each ray's power gain, as the mean of the two ports."""
        powers: Floats = np.mean(np.abs(self.gains) ** 2, axis=1)
        return powers


@dataclass(frozen=True)
class TracedDrive:
    """One file. Coordinates are east, north and up; angles run anticlockwise from east."""

    #: Shape (sites, 3).
    sites_m: Floats
    #: Shape (places, 3).
    points_m: Floats
    #: The direction of travel, shape (places,).
    heading_rad: Floats
    #: Shape (places, sites, rays, 2), and 0 for a ray that is not used.
    gain: Complexes
    #: Each ray's whole flight time, its direction from the site, and the direction that it comes
    #: from. Shape (places, sites, rays).
    delay_s: Floats
    leave_rad: Floats
    arrive_rad: Floats

    def rays(self, point: int, site: int, backwards: bool) -> Rays:
        """The rays at place number `point`. There are none where buildings block every path."""
        used = (point, site, np.flatnonzero(self.gain[point, site].any(axis=1)))
        straight_m = np.linalg.norm(self.points_m[point] - self.sites_m[site])
        heading_rad = self.heading_rad[point] + np.pi * backwards
        return Rays(
            self.gain[used].astype(complex),
            self.delay_s[used].astype(float) - straight_m / SPEED_OF_LIGHT_M_S,
            90 - np.degrees(self.leave_rad[used].astype(float)),
            np.cos(self.arrive_rad[used] - heading_rad),
        )


@cache
def traced_drive(name: str) -> TracedDrive:
    """The drive `name`, which is one of `DRIVES`."""
    path = resources.files("otdoa_app.simulation") / "cities" / f"{name}.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return TracedDrive(**arrays)
