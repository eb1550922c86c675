import numpy as np
import pytest

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.geodesy import LocalPlane, distance_m
from tests.positioning.world import moved


@pytest.mark.parametrize("lat, lon", [(0, 0), (-16.8, 179.995), (78.2, 15.6), (-89.99, -120)])
def test_the_plane_agrees_with_geodesics_and_inverts(lat, lon):
    origin = Position(lat, lon, 0.0)
    there = moved(3000, -4000, origin)
    plane = LocalPlane(lat, lon)

    east, north, up = plane.to_plane(there.lat_deg, there.lon_deg)

    assert (east, north) == pytest.approx((3000, -4000), abs=0.01)
    assert up == pytest.approx(-1.96, abs=0.02)
    assert distance_m(origin, there) == pytest.approx(5000)
    assert distance_m(Position(*plane.to_lat_lon(east, north)), there) < 0.01


def test_arrays_keep_their_shape():
    lat, lon = LocalPlane(10, 20).to_lat_lon(np.zeros((2, 3)), np.arange(3) * 1e3)
    assert lat.shape == lon.shape == (2, 3)
    assert lat[0, 2] == pytest.approx(10.0181, abs=1e-4)
