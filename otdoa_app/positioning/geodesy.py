"""WGS 84: distances, Earth-centred coordinates and the plane that touches the Earth at a place."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position

# pyproj is loaded on first use, so that `scan` does not wait for it.
if TYPE_CHECKING:
    from pyproj import Transformer

LIGHT_M_S = 299_792_458.0
#: The mean radius. It only says how fast the ground falls away from a local plane.
EARTH_RADIUS_M = 6_371_000.0


@cache
def _cartesian() -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def distance_m(first: Position, second: Position) -> float:
    """The length of the shortest way over the ground."""
    from pyproj import Geod

    ends = (first.lon_deg, first.lat_deg, second.lon_deg, second.lat_deg)
    return float(Geod(ellps="WGS84").inv(*ends)[2])


def earth_centred(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike = 0.0) -> Floats:
    """Earth-centred, Earth-fixed metres, shape (..., 3)."""
    given = np.array(np.broadcast_arrays(lon_deg, lat_deg, height_m), dtype=float)
    lon, lat, height = given.reshape(3, -1).tolist()
    return np.array(_cartesian().transform(lon, lat, height)).T.reshape(*given.shape[1:], 3)


def local_axes(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """East, north and up as rows of Earth-centred unit vectors, shape (..., 3, 3)."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


class LocalPlane:
    """East, north and up in metres from one place. It has no seam at the antimeridian or a pole."""

    def __init__(self, lat_deg: float, lon_deg: float, height_m: float = 0.0) -> None:
        self.height_m = height_m
        self.origin = earth_centred(lat_deg, lon_deg, height_m)
        self.axes = local_axes(lat_deg, lon_deg)

    def to_plane(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike | None = None
    ) -> Floats:
        """East, north and up, shape (..., 3). The height defaults to the origin's."""
        height_m = self.height_m if height_m is None else height_m
        return (earth_centred(lat_deg, lon_deg, height_m) - self.origin) @ self.axes.T

    def to_lat_lon(self, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
        """The latitudes and longitudes of points at the origin's height."""
        ground = np.stack(np.broadcast_arrays(east_m, north_m), axis=-1).astype(float)
        x, y, z = (on_ground(ground) @ self.axes + self.origin).reshape(-1, 3).T.tolist()
        lon, lat, _ = _cartesian().transform(x, y, z, direction="INVERSE")
        return np.reshape(lat, ground.shape[:-1]), np.reshape(lon, ground.shape[:-1])


def on_ground(east_north_m: Floats) -> Floats:
    """Add the third coordinate to points (..., 2) that keep the height of the plane's origin."""
    drop_m = np.sum(east_north_m**2, axis=-1, keepdims=True) / (2 * EARTH_RADIUS_M)
    return np.concatenate([east_north_m, -drop_m], axis=-1)
