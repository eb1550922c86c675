"""Places on WGS 84. Kept apart from the solver's geodesy, so that a mistake cannot cancel."""

import math

import numpy as np
from pyproj import Geod

from otdoa_app.formats.capture import Position

SPEED_OF_LIGHT_M_S = 299_792_458.0
_GEOD = Geod(ellps="WGS84")


def moved(start: Position, bearing_deg: float, range_m: float, height_m: float) -> Position:
    """The place at the end of a geodesic. Bearings run clockwise from north."""
    lon_deg, lat_deg, _ = _GEOD.fwd(start.lon_deg, start.lat_deg, bearing_deg, range_m)
    return Position(lat_deg, lon_deg, height_m)


def displaced(start: Position, east_m: float, north_m: float, height_m: float) -> Position:
    """The place at these coordinates on the azimuthal equidistant map around `start`."""
    towards_deg = math.degrees(math.atan2(east_m, north_m))
    return moved(start, towards_deg, math.hypot(east_m, north_m), height_m)


def bearing_deg(start: Position, end: Position) -> float:
    return float(_GEOD.inv(start.lon_deg, start.lat_deg, end.lon_deg, end.lat_deg)[0])


def distance_m(start: Position, end: Position) -> float:
    """The length of the straight line between two antennas."""
    return math.dist(_cartesian_m(start), _cartesian_m(end))


def anywhere(rng: np.random.Generator) -> Position:
    """A place drawn evenly from the whole globe."""
    return Position(math.degrees(math.asin(rng.uniform(-1, 1))), rng.uniform(-180, 180))


def _cartesian_m(place: Position) -> tuple[float, float, float]:
    """Earth-centred, Earth-fixed coordinates."""
    lat, lon = math.radians(place.lat_deg), math.radians(place.lon_deg)
    height_m = place.height_m or 0.0
    normal_m = _GEOD.a / math.sqrt(1 - _GEOD.es * math.sin(lat) ** 2)
    axis_m = (normal_m + height_m) * math.cos(lat)
    north_m = (normal_m * (1 - _GEOD.es) + height_m) * math.sin(lat)
    return axis_m * math.cos(lon), axis_m * math.sin(lon), north_m
