"""Networks and their arrival times, made without the package's own geodesy."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from pyproj import Geod, Transformer

from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.locate import locate
from otdoa_app.positioning.records import KnownPlace

LIGHT_M_S = 299_792_458.0
HOME = Position(48.1, 11.5, 1.5)
EPOCH = datetime(2026, 6, 1, 12, tzinfo=UTC)
#: East and north of HOME, in metres.
SIX = [(1500, 300), (200, 1700), (-1300, 900), (-1600, -700), (100, -1200), (1400, -1500)]

_GEOD = Geod(ellps="WGS84")
_CARTESIAN = Transformer.from_crs(4979, 4978)


def moved(east_m, north_m, origin=HOME):
    azimuth_deg = np.degrees(np.arctan2(east_m, north_m))
    lon, lat, _ = _GEOD.fwd(origin.lon_deg, origin.lat_deg, azimuth_deg, np.hypot(east_m, north_m))
    return Position(lat, lon, origin.height_m)


def offset_m(place, origin):
    """East and north from `origin` to anything with a latitude and a longitude."""
    azimuth, _, length = _GEOD.inv(origin.lon_deg, origin.lat_deg, place.lon_deg, place.lat_deg)
    return length * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])


def network(places=SIX, origin=HOME, sectors=1, first_pci=30, height_m=30.0):
    """Site `k` has the PCIs from `first_pci + 3 k`."""
    sites = [moved(*place, origin) for place in places]
    return [
        Cell(first_pci + 3 * k + sector, site.lat_deg, site.lon_deg, height_m)
        for k, site in enumerate(sites)
        for sector in range(sectors)
    ]


def all_round(rng, count):
    """Places 0.6 to 2.5 km away, on every side."""
    turns = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count)
    points = turns * rng.uniform(600, 2500, count) * np.exp(2j * np.pi * rng.random())
    return list(zip(points.real, points.imag, strict=True))


def region(rng, masts, side_m, origin=HOME):
    """Three-sector masts with random PCIs, strewn over a square."""
    east, north = rng.uniform(-side_m / 2, side_m / 2, (2, masts))
    lon, lat, _ = _GEOD.fwd(
        np.full(masts, origin.lon_deg),
        np.full(masts, origin.lat_deg),
        np.degrees(np.arctan2(east, north)),
        np.hypot(east, north),
    )
    firsts = (3 * rng.integers(168, size=masts)).tolist()
    return [
        Cell(first + sector, one_lat, one_lon, 30.0)
        for first, one_lat, one_lon in zip(firsts, lat.tolist(), lon.tolist(), strict=True)
        for sector in range(3)
    ]


def observe(
    cells, at=HOME, *, sigma_m=3.0, rng=None, late_s=0.0, clock_s=0.004, after_s=None, spread_s=0.0
):
    """Exact without `rng`. `sigma_m` and `late_s` are one number, or one for each cell.

    By default each signal shows one path, as in open country.
    """
    receiver = np.array(_CARTESIAN.transform(at.lat_deg, at.lon_deg, at.height_m))
    sites = np.array([_CARTESIAN.transform(c.lat_deg, c.lon_deg, c.height_m) for c in cells])
    sigmas_m = np.broadcast_to(sigma_m, len(cells))
    ranges_m = np.linalg.norm(sites - receiver, axis=1) + (rng.normal(0, sigmas_m) if rng else 0)
    toas_s = (ranges_m / LIGHT_M_S + late_s + clock_s) % 0.01
    arrivals = tuple(
        Arrival(cell.pci, float(toa_s), float(one_m / LIGHT_M_S), delay_spread_s=spread_s)
        for cell, toa_s, one_m in zip(cells, toas_s, sigmas_m, strict=True)
    )
    time_utc = None if after_s is None else EPOCH + timedelta(seconds=after_s)
    return Observation(arrivals, f"at {clock_s:g}", time_utc)


def known_place(cells, at=HOME, **options):
    return KnownPlace(observe(cells, at, **options), at)


def solve(observation, cells, **options):
    return locate([observation], CellIndex(cells), **options)


def with_changes(cells, changed):
    """The list after a calibration."""
    by_place = {(cell.pci, cell.lat_deg): cell for cell in changed}
    return [by_place.get((cell.pci, cell.lat_deg), cell) for cell in cells]


def shuffled_places(cells, others):
    """The PCIs of `cells` at the places of `others`."""
    return [replace(other, pci=cell.pci) for cell, other in zip(cells, others, strict=True)]


def error_m(fix, at=HOME):
    assert fix.status == "fix", fix.reason
    return float(np.hypot(*offset_m(fix.candidates[0], at)))


def to_edge(candidate, at=HOME):
    """How far the truth lies towards the ellipse's edge: 1 is on it."""
    ellipse = candidate.ellipse95
    east, north = offset_m(at, candidate)
    turned = complex(north, east) * np.exp(-1j * np.radians(ellipse.azimuth_deg))
    return float(np.hypot(turned.real / ellipse.major_m, turned.imag / ellipse.minor_m))
