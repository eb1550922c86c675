"""How each mast reaches one place: its delay, its cells' levels and its fading."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.simulation import earth
from otdoa_app.simulation.city import Rays
from otdoa_app.simulation.fading import PORTS, Fading, port_turns
from otdoa_app.simulation.network import Network, Site
from otdoa_app.simulation.route import Waypoint
from otdoa_app.simulation.settings import Channel, Scenario
from otdoa_app.simulation.streams import stream

#: 3GPP's macro-cell model for evaluations at 900 MHz.
_LOSS_AT_1_KM_DB = 120.9
_LOSS_PER_DECADE_DB = 37.6
_BEAM_WIDTH_DEG = 70.0
_FRONT_TO_BACK_DB = 20.0
#: Tracing loses too much behind buildings. This share of its departure from the macro-cell model
#: gives the spread of levels that a scanner measured in Oslo.
_TRACED_SHARE = 0.25


@dataclass(frozen=True)
class Link:
    """One mast as the receiver meets it."""

    site: Site
    range_m: float
    #: For each sector, a pilot element's mean power over the noise in that element.
    levels_db: Floats
    fading: Fading

    def arrival_s(self, count: int) -> float:
        """When the subframe `count` would arrive by the straight line, in the network's time."""
        site = self.site
        sent_s = (count * SUBFRAME_S - site.age_s + site.late_s) * (1 + site.drift)
        return sent_s + self.range_m / earth.SPEED_OF_LIGHT_M_S

    def next_count(self, time_s: float) -> int:
        """The first subframe that arrives at or after `time_s`."""
        return math.ceil((time_s - self.arrival_s(0)) / (SUBFRAME_S * (1 + self.site.drift)))


def draw_links(
    network: Network, scenario: Scenario, at: Waypoint, seed: int, visit: tuple[int, ...]
) -> tuple[Link, ...]:
    """A link for each site that reaches the place.

    Shadowing and echoes belong to the place, and fading to the `visit`.
    """
    place, channel = at.position, scenario.channel
    spot = (round((place.lat_deg + 90) * 1e5), round(place.lon_deg % 360 * 1e5))
    common, *own = stream("shadowing", seed, *spot).standard_normal(len(network.sites) + 1)
    links = []
    for number, site in enumerate(network.sites):
        range_m = earth.distance_m(site.position, place)
        rng = stream("fading", seed, *visit, number)
        if at.rays is None:
            shadow_db = channel.shadowing_db * (common + own[number]) / math.sqrt(2)
            levels_db = _modelled_levels_db(site, place, channel, shadow_db)
            fading = Fading.draw(site.profile, channel.doppler_hz, levels_db, rng)
        elif len(at.rays[number].gains):
            levels_db, fading = _traced(site, at.rays[number], range_m, scenario, rng)
        else:
            continue
        if channel.echo_db is not None:
            rng = stream("echo", seed, *spot, number)
            gain = cmath.rect(10 ** (rng.uniform(*channel.echo_db) / 20), math.tau * rng.random())
            fading = fading.with_echo(gain, rng.uniform(*channel.echo_ns) * 1e-9)
        links.append(Link(site, range_m, levels_db, fading))
    return tuple(links)


def _modelled_levels_db(site: Site, place: Position, channel: Channel, shadow_db: float) -> Floats:
    """Each sector's level: the budget less path loss, shadowing and the antenna's pattern."""
    bearings_deg = np.array([earth.bearing_deg(site.position, place)])
    pattern_db: Floats = _pattern_db(site, bearings_deg)[0]
    if site.level_db is not None:
        return site.level_db + pattern_db
    level_db = channel.budget_db - _path_loss_db(earth.distance_m(site.position, place)) - shadow_db
    levels_db: Floats = np.minimum(level_db + pattern_db, channel.max_level_db)
    return levels_db


def _traced(
    site: Site, rays: Rays, range_m: float, scenario: Scenario, rng: np.random.Generator
) -> tuple[Floats, Fading]:
    """Each sector's level, and the channels. Each ray has its own antenna gain and Doppler."""
    assert scenario.city is not None
    total = float(rays.powers.sum())
    modelled_db = _path_loss_db(range_m)
    loss_db = modelled_db + _TRACED_SHARE * (-10 * math.log10(total) - modelled_db)
    # Power gains, shape (rays, sectors).
    boosts = 10 ** (
        (scenario.channel.budget_db - loss_db + _pattern_db(site, rays.bearings_deg)) / 10
    )
    boosts /= total
    # NPRS's port has the first one's polarisation. The traced phases leave the feeders out.
    feeders = np.exp(2j * np.pi * port_turns((len(site.sectors),), True, rng))
    gains = np.sqrt(boosts)[..., None] * rays.gains[:, None, [0, 1, 0]] * feeders
    late_s = np.repeat([sector.late_s for sector in site.sectors], PORTS)
    top_doppler_hz = scenario.city.speed_m_s * scenario.carrier.freq_hz / earth.SPEED_OF_LIGHT_M_S
    fading = Fading.of_rays(
        np.add.outer(rays.excess_s, late_s),
        top_doppler_hz * rays.ahead,
        gains.reshape(len(gains), -1),
    )
    return 10 * np.log10(rays.powers @ boosts), fading


def _path_loss_db(range_m: float) -> float:
    return _LOSS_AT_1_KM_DB + _LOSS_PER_DECADE_DB * math.log10(max(range_m, 1.0) / 1000)


def _pattern_db(site: Site, bearings_deg: Floats) -> Floats:
    """The antennas' gains, -min(12 (angle / 70 deg)^2, 20), shape (bearings, sectors)."""
    gains_db = np.zeros((len(bearings_deg), len(site.sectors)))
    for column, sector in enumerate(site.sectors):
        if sector.azimuth_deg is not None:
            off_deg = (bearings_deg - sector.azimuth_deg + 180) % 360 - 180
            loss_db = 12 * (off_deg / _BEAM_WIDTH_DEG) ** 2
            gains_db[:, column] = -np.minimum(loss_db, _FRONT_TO_BACK_DB)
    return gains_db
