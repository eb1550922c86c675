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


@dataclass(frozen=True)
class _Finding:
    """What a checked fix says of one capture's place."""

    #: Whether it has enough spare sites to overrule the place.
    sure: bool
    #: None if it agrees with the place.
    objection: str | None


def check_places(
    known_places: Sequence[KnownPlace], index: CellIndex, *, trusted: bool = False
) -> PlaceCheck:
    """Locates a sample of the captures without any offsets, and all of them if one disagrees.

    If half of those that two spare sites check are contradicted, the calibration is refused. If
    fewer are, as after a GNSS jump, they are left out. With `trusted` there are only warnings.
    """
    plain = index.uncalibrated()
    sampled = {id(one): _finding(one, plain) for one in thinned(known_places)}
    if not any(found and found.objection for found in sampled.values()):
        return PlaceCheck(tuple(known_places))
    findings = [
        sampled[id(one)] if id(one) in sampled else _finding(one, plain) for one in known_places
    ]
    checked = [found for found in findings if found]
    objections = [found.objection for found in checked if found.objection]
    wrong = [found.objection for found in checked if found.objection and found.sure]
    if trusted or not wrong:
        warning = f"{_first(objections)}; if that place is wrong, later fixes will be as far off"
        return PlaceCheck(tuple(known_places), None, (warning,))
    if 2 * len(wrong) >= sum(found.sure for found in checked):
        remedy = "correct the place with --at LAT,LON, or give --trust-place if it is right"
        return PlaceCheck((), f"{_first(wrong)}; {remedy}")
    left_out = _suspects(findings)
    kept = tuple(one for number, one in enumerate(known_places) if number not in left_out)
    warning = f"{wrong[0]}, so it was left out"
    if len(left_out) > 1:
        warning += (
            f", with {len(left_out) - 1} more of the {len(known_places)} places that are "
            "contradicted too, or lie unchecked next to such a one"
        )
    return PlaceCheck(kept, None, (warning,))


def _finding(one: KnownPlace, index: CellIndex) -> _Finding | None:
    """None where the capture gives no checked fix."""
    height_m = one.position.height_m
    height_m = RECEIVER_HEIGHT_M if height_m is None else height_m
    fix = locate([one.observation], index, height_m=height_m)
    if fix.status != "fix" or not fix.checked:
        return None
    sites, best = sum(site.used for site in fix.sites), fix.candidates[0]
    away_m, edges = _away(best, one.position)
    text = (
        f"{one.observation.name}: the arrival times of {sites} sites put it at "
        f"{best.lat_deg:.6f},{best.lon_deg:.6f}, which is {away_m:,.0f} m from the place given"
    )
    agrees = away_m < _GNSS_M or edges < _FAR_EDGES
    return _Finding(sites - 3 >= _SURE_SPARE, None if agrees else text)


def _suspects(findings: Sequence[_Finding | None]) -> set[int]:
    """The contradicted captures, and the unchecked ones on either side: a GNSS jump lasts."""
    suspects = set()
    numbered = list(enumerate(findings))
    for order in (numbered, numbered[::-1]):
        in_jump = False
        for number, found in order:
            if found:
                in_jump = found.objection is not None
            if in_jump:
                suspects.add(number)
    return suspects


def _first(objections: Sequence[str]) -> str:
    more = len(objections) - 1
    return objections[0] + (f" (and {more} more are contradicted)" if more else "")


def _away(fix: Candidate, place: Position) -> tuple[float, float]:
    """The distance from a fix to a place: in metres, and in distances to the ellipse's edge."""
    east_m, north_m, up_m = LocalPlane(fix.lat_deg, fix.lon_deg).to_plane(
        place.lat_deg, place.lon_deg
    )
    away_m, ellipse = math.hypot(east_m, north_m, up_m), fix.ellipse95
    angle = math.atan2(east_m, north_m) - math.radians(ellipse.azimuth_deg)
    per_m = math.hypot(math.cos(angle) / ellipse.major_m, math.sin(angle) / ellipse.minor_m)
    return away_m, away_m * per_m
