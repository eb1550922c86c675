"""Whether the arrival times agree with the place that a calibration is said to be made at.

A wrong place goes into the offsets, and then moves every later fix by as much, with no sign of it.
Where the sites keep a common time, the uncalibrated ranges give a fix of their own, which shows it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.calibration.reference import thinned
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.locate import locate
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, Candidate, KnownPlace

#: A fix contradicts a place that is this many times as far as its ellipse's edge, and further than
#: a GNSS receiver errs between buildings.
_FAR_EDGES, _GNSS_M = 3.0, 50.0
#: With one spare site, sites with offsets of their own fit a wrong place about once in 100 times.
_SURE_SPARE = 2


@dataclass(frozen=True)
class PlaceCheck:
    """The captures to calibrate from, or why there should be no calibration."""

    known_places: tuple[KnownPlace, ...]
    refusal: str | None = None
    warnings: tuple[str, ...] = ()


def check_places(
    known_places: Sequence[KnownPlace], index: CellIndex, *, trusted: bool = False
) -> PlaceCheck:
    """Locates a sample of the captures without any offsets, and compares.

    If half of those that two spare sites check are contradicted, the calibration is refused. If
    fewer are, as after a GNSS jump, they are left out. With `trusted` there are only warnings.
    """
    plain, sure = index.uncalibrated(), 0
    wrong: dict[int, str] = {}
    warnings = []
    for one in thinned(known_places):
        height_m = one.position.height_m
        height_m = RECEIVER_HEIGHT_M if height_m is None else height_m
        fix = locate([one.observation], plain, height_m=height_m)
        if fix.status != "fix" or not fix.checked:
            continue
        sites = sum(site.used for site in fix.sites)
        sure += sites - 3 >= _SURE_SPARE
        best = fix.candidates[0]
        away_m, edges = _away(best, one.position)
        if away_m < _GNSS_M or edges < _FAR_EDGES:
            continue
        text = (
            f"{one.observation.name}: the arrival times of {sites} sites put it at "
            f"{best.lat_deg:.6f},{best.lon_deg:.6f}, which is {away_m:,.0f} m from the place given"
        )
        if trusted or sites - 3 < _SURE_SPARE:
            warnings.append(f"{text}; if that place is wrong, later fixes will be as far off")
        else:
            wrong[id(one)] = text
    if wrong and 2 * len(wrong) >= sure:
        remedy = "correct the place with --at LAT,LON, or give --trust-place if it is right"
        return PlaceCheck((), f"{next(iter(wrong.values()))}; {remedy}")
    warnings += [f"{text}, so it was left out" for text in wrong.values()]
    kept = tuple(one for one in known_places if id(one) not in wrong)
    return PlaceCheck(kept, None, tuple(warnings))


def _away(fix: Candidate, place: Position) -> tuple[float, float]:
    """The distance from a fix to a place: in metres, and in distances to the ellipse's edge."""
    east_m, north_m, up_m = LocalPlane(fix.lat_deg, fix.lon_deg).to_plane(
        place.lat_deg, place.lon_deg
    )
    away_m, ellipse = math.hypot(east_m, north_m, up_m), fix.ellipse95
    angle = math.atan2(east_m, north_m) - math.radians(ellipse.azimuth_deg)
    per_m = math.hypot(math.cos(angle) / ellipse.major_m, math.sin(angle) / ellipse.minor_m)
    return away_m, away_m * per_m
