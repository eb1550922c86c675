"""Where the receiver is at each of its captures."""

import cmath
import math
from dataclasses import dataclass

from otdoa_app.formats.capture import Position
from otdoa_app.simulation import earth
from otdoa_app.simulation.city import Rays, traced_drive
from otdoa_app.simulation.settings import Receiver, Scenario
from otdoa_app.simulation.streams import stream


@dataclass(frozen=True)
class Waypoint:
    """The place of one capture."""

    position: Position
    #: In a traced city, the rays from each site.
    rays: tuple[Rays, ...] | None = None


def waypoint(
    scenario: Scenario, centre: Position, seed: int, receiver: int, index: int, backwards: bool
) -> Waypoint:
    """The place of capture number `index`. A drive `backwards` starts at the route's last place.

    At either end of a city's route the receiver turns round, so any index has a place.
    """
    step = scenario.receiver.captures - 1 - index if backwards else index
    if scenario.city is None:
        return Waypoint(_on_arc(centre, scenario.receiver, seed, receiver, step))
    drive = traced_drive(scenario.city.drive)
    lap, point = divmod(step, len(drive.points_m))
    if lap % 2:
        point, backwards = len(drive.points_m) - 1 - point, not backwards
    east_m, north_m, height_m = drive.points_m[point].tolist()
    return Waypoint(
        earth.displaced(centre, east_m, north_m, height_m),
        tuple(drive.rays(point, site, backwards) for site in range(len(drive.sites_m))),
    )


def _on_arc(centre: Position, settings: Receiver, seed: int, receiver: int, steps: int) -> Position:
    """The place after `steps` equal steps with equal turns: the sum of a geometric series.

    North is the real axis here, and east the imaginary one.
    """
    rng = stream("spot", seed, receiver)
    spot = cmath.rect(settings.within_m * math.sqrt(rng.random()), math.tau * rng.random())
    step = cmath.rect(settings.step_m, math.radians(settings.heading_deg))
    turn = cmath.rect(1, math.radians(settings.turn_deg % 360))
    spot += step * (steps if turn == 1 else (turn**steps - 1) / (turn - 1))
    return earth.displaced(centre, spot.imag, spot.real, settings.height_m)
