"""How each mast reaches one place: its delay, its cells' levels and its fading."""

import math
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.simulation import earth
from otdoa_app.simulation.fading import Fading
from otdoa_app.simulation.network import Network, Site
from otdoa_app.simulation.settings import Channel
from otdoa_app.simulation.streams import stream

#: 3GPP's macro-cell model for evaluations at 900 MHz.
_LOSS_AT_1_KM_DB = 120.9
_LOSS_PER_DECADE_DB = 37.6
_BEAM_WIDTH_DEG = 70.0
_FRONT_TO_BACK_DB = 20.0


@dataclass(frozen=True)
class Link:
    """One mast as the receiver meets it."""

    site: Site
    range_m: float
    #: For each sector, a pilot element's mean power over the noise in that element.
    levels_db: Floats
    fading: Fading

    def arrival_s(self, count: int) -> float:
        """When the first path of the subframe `count` arrives, in the network's time."""
        site = self.site
        sent_s = (count * SUBFRAME_S - site.age_s + site.late_s) * (1 + site.drift)
        return sent_s + self.range_m / earth.SPEED_OF_LIGHT_M_S

    def next_count(self, time_s: float) -> int:
        """The first subframe that arrives at or after `time_s`."""
        return math.ceil((time_s - self.arrival_s(0)) / (SUBFRAME_S * (1 + self.site.drift)))


def draw_links(
    network: Network, channel: Channel, place: Position, seed: int, visit: tuple[int, ...]
) -> tuple[Link, ...]:
    """Shadowing belongs to the place, and fading to the `visit`."""
    spot = (round((place.lat_deg + 90) * 1e5), round(place.lon_deg % 360 * 1e5))
    common, *own = stream("shadowing", seed, *spot).standard_normal(len(network.sites) + 1)
    links = []
    for number, site in enumerate(network.sites):
        range_m = earth.distance_m(site.position, place)
        level_db = site.level_db
        if level_db is None:
            shadow_db = channel.shadowing_db * (common + own[number]) / math.sqrt(2)
            level_db = channel.budget_db - _path_loss_db(range_m) - shadow_db
        levels_db = level_db - _antenna_losses_db(site, place)
        if site.level_db is None:
            levels_db = np.minimum(levels_db, channel.max_level_db)
        rng = stream("fading", seed, *visit, number)
        fading = Fading.draw(site.profile, channel.doppler_hz, levels_db, rng)
        links.append(Link(site, range_m, levels_db, fading))
    return tuple(links)


def _path_loss_db(range_m: float) -> float:
    return _LOSS_AT_1_KM_DB + _LOSS_PER_DECADE_DB * math.log10(max(range_m, 1.0) / 1000)


def _antenna_losses_db(site: Site, place: Position) -> Floats:
    bearing_deg = earth.bearing_deg(site.position, place)
    azimuths = [sector.azimuth_deg for sector in site.sectors]
    aims_deg = np.array([bearing_deg if azimuth is None else azimuth for azimuth in azimuths])
    off_deg = (bearing_deg - aims_deg + 180) % 360 - 180
    losses_db: Floats = np.minimum(12 * (off_deg / _BEAM_WIDTH_DEG) ** 2, _FRONT_TO_BACK_DB)
    return losses_db
