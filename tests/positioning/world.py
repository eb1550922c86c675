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


def town(rng, count=7):
    """Three-sector masts 250 to 600 m away, on every side."""
    turns = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count)
    points = turns * rng.uniform(250, 600, count) * np.exp(2j * np.pi * rng.random())
    cells = network(zip(points.real, points.imag, strict=True), sectors=3)
    azimuths = (rng.uniform(0, 120, (count, 1)) + np.array([0, 120, 240])).ravel().tolist()
    return [replace(c, azimuth_deg=a) for c, a in zip(cells, azimuths, strict=True)]


def in_street(cells, rng, at=HOME, late_s=0.0):
    """What a `town` sounds like: three sites in four are late, by 150 m on average."""
    count = len(cells) // 3
    indirect = rng.random(count) < 0.75
    excess_m = indirect * rng.exponential(150, count) + rng.normal(0, 15, count)
    late_s = np.repeat(excess_m / LIGHT_M_S + late_s, 3)
    heard = observe(cells, at, sigma_m=15, late_s=late_s, spread_s=2e-7)
    east, north = np.array([offset_m(at, cell) for cell in cells]).T
    leave_deg = np.degrees(np.arctan2(east, north)) + np.repeat(
        indirect * rng.normal(0, 25, count), 3
    )
    off_deg = (leave_deg - [cell.azimuth_deg for cell in cells] + 180) % 360 - 180
    levels_db = -37.6 * np.log10(np.hypot(east, north)) - np.minimum(12 * (off_deg / 70) ** 2, 20)
    levels_db += np.repeat(rng.normal(0, 5, count), 3) + rng.normal(0, 1.5, len(cells))
    pairs = zip(heard.arrivals, levels_db.tolist(), strict=True)
    return replace(heard, arrivals=tuple(replace(a, level_db=db) for a, db in pairs))


def misplaced(cells, rng, sigma_m):
    """The list with each row moved at random, and saying so."""
    places = [moved(*rng.normal(0, sigma_m, 2), Position(c.lat_deg, c.lon_deg)) for c in cells]
    return [
        replace(cell, lat_deg=place.lat_deg, lon_deg=place.lon_deg, sigma_m=sigma_m)
        for cell, place in zip(cells, places, strict=True)
    ]


def with_twin(observation, twin):
    """The observation with one more arrival, the strongest."""
    return replace(observation, arrivals=(*observe([twin]).arrivals, *observation.arrivals))
