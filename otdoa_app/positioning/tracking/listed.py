"""Fixes along a journey among listed masts, whether or not those keep a common time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Epoch, Observation
from otdoa_app.positioning.association.index import MAST_M, CellIndex
from otdoa_app.positioning.association.matching import Association, associate
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.model.epoch import EpochModel
from otdoa_app.positioning.model.layout import site_name
from otdoa_app.positioning.model.masts import Masts
from otdoa_app.positioning.records import CellUse, Fix, SiteUse
from otdoa_app.positioning.tracking.journey import journey_of, without_stale_times
from otdoa_app.positioning.tracking.level_factors import LevelFactors
from otdoa_app.positioning.tracking.list_check import ListCheck, check_list
from otdoa_app.positioning.tracking.listed_ranges import WILD, journey_ranges
from otdoa_app.positioning.tracking.smoother import Track, smooth_track
from otdoa_app.positioning.tracking.synchrony import synchronous_carriers
from otdoa_app.positioning.tracking.verdict import CHI_SQUARE_95, USELESS_M, candidate_at
from otdoa_app.stopwatch import Stopwatch

#: An epoch whose own PCIs could match by chance is believed this near to one whose cannot.
_VOUCHED_M = 3_000.0
#: A journey is refused when this share of its ranges fits no path; the right list gives about 1%.
_MOST_FAULTY_SHARE = 0.2
#: With learnt offsets, only the levels show that the list is right. Their mean log odds along
#: the track must be above this; levels that ignore the list give -2.
_LEAST_LEVEL_NATS = -1.0
#: A list that nothing confirms adds a sigma of this share of the area in which the masts stand.
_DOUBT_SHARE = 0.35
_UNCONFIRMED = (
    "the sites keep no common time and the levels do not confirm the list's places, so the ellipse "
    "was widened; check the list, add the sectors' azimuth_deg, or make a survey"
)
_OFFSETS_LEARNT = (
    "some sites are off the common time, or off their listed places, so their offsets were learnt "
    "along the journey; `otdoa survey --cells` names rows that are wrong"
)
_MISPLACED = "{} was left out, since the levels contradict its place; check its coordinates"


def track_with_list(
    epochs: Sequence[Epoch],
    outing: Ints,
    index: CellIndex,
    locate_alone: Callable[[tuple[Observation, ...]], Fix],
    *,
    height_m: float,
    near: Position | None = None,
    may_exclude: bool = True,
) -> list[Fix]:
    """One fix for each epoch. Where the journey adds nothing, it is that of `locate_alone`.

    With `may_exclude`, a mast whose place the levels contradict is left out and named.
    """
    stopwatch = Stopwatch(__name__)
    epochs = without_stale_times(epochs)
    alone = cache(locate_alone)
    associations = [associate(epoch.observations, index, near) for epoch in epochs]
    kept = _believed(associations, index)
    if len(kept) < 2:
        return [alone(epoch.observations) for epoch in epochs]
    matched = [associations[number].matched for number in kept]
    listed = [
        one.rows.get(n, -1)
        for own in matched
        for one in own
        for n in range(len(one.observation.arrivals))
    ]
    known = np.array(listed) >= 0
    rows = np.array(listed)[known]
    journey = journey_of([epochs[number] for number in kept]).only(known)
    observations = [one for number in kept for one in epochs[number].observations]
    verdicts = synchronous_carriers(journey, observations, lambda one: alone((one,)))
    synchronous = verdicts[journey.carrier]
    middle = index.cells[rows[len(rows) // 2]]
    plane = LocalPlane(middle.lat_deg, middle.lon_deg, height_m)
    distinct, entry = np.unique(rows, return_inverse=True)
    each = Masts.of(distinct.tolist(), index, plane)
    masts = Masts(distinct[each.mast][entry], each.antennas_m[entry], each.sigma_m[entry])
    models = [EpochModel.of(own, index, plane) for own in matched]
    heard_m = [
        np.unique(masts.antennas_m[journey.rows_of(n), :2], axis=0) for n in range(len(kept))
    ]
    levels = LevelFactors(models, heard_m)
    check = None if synchronous.any() else check_list(models, levels.middle_m, levels.reach_m)
    if check and check.misplaced_m is not None and may_exclude:
        away_m = np.linalg.norm(masts.antennas_m[:, :2] - check.misplaced_m, axis=1)
        suspect = rows[away_m.argmin()]
        apart_m = index.distances_m(index.ground_m[suspect])
        rest = CellIndex([cell for cell, m in zip(index.cells, apart_m, strict=True) if m > MAST_M])
        again = track_with_list(
            epochs, outing, rest, locate_alone, height_m=height_m, near=near, may_exclude=False
        )
        return _warned(again, _MISPLACED.format(site_name(index.cells[suspect])))
    own_fixes = {
        epoch: single
        for epoch, number in enumerate(kept)
        if synchronous[journey.rows_of(epoch)].all()
        and (single := alone(epochs[number].observations)).status == "fix"
    }
    start = _starts(levels, own_fixes, plane)
    times = [epochs[kept[epoch]].time_utc for epoch in journey.epoch]
    offsets = list(map(index.site_clocks.offset, rows.tolist(), times))
    ranges, into = journey_ranges(journey, masts, outing[kept], offsets, synchronous, start[0])
    log_prior = np.array([model.log_prior for model in models])
    track = smooth_track(ranges, levels, log_prior, journey.time_s, start)
    timing = f"{len(np.unique(ranges.arc[ranges.free]))} of {ranges.arc_count} offsets learnt"
    stopwatch.log(
        "track", f"{len(kept)} of {len(epochs)} epochs, {timing}, drift {track.drift_ppb:.1f} ppb"
    )

    refusal = _refusal(track, levels, check) if check else None
    unconfirmed = check is not None and not check.confirmed
    if unconfirmed:
        doubt_m2 = np.maximum((_DOUBT_SHARE * levels.reach_m) ** 2 - levels.place_sigma_m**2, 0)
        track = replace(track, covariance=track.covariance + doubt_m2[:, None, None] * np.eye(2))
    fixes = {}
    for epoch, number in enumerate(kept):
        own = journey.rows_of(epoch)
        fix = own_fixes.get(epoch) or _uses(
            associations[number], index, height_m, masts.mast[own], into[own], track
        )
        fixes[number] = _placed(fix, plane, track, epoch, refusal)
    found = [fixes.get(n) or alone(epoch.observations) for n, epoch in enumerate(epochs)]
    if track.offsets_m:
        found = _warned(found, _OFFSETS_LEARNT)
    return _warned(found, _UNCONFIRMED) if unconfirmed and not refusal else found


def _warned(fixes: Sequence[Fix], warning: str) -> list[Fix]:
    return [replace(fix, warnings=(*fix.warnings, warning)) for fix in fixes]


def _believed(associations: Sequence[Association], index: CellIndex) -> list[int]:
    """The epochs whose cells are the listed ones beyond chance, or lie beside such an epoch's."""
    middles_m = {
        number: np.median(index.ground_m[rows], axis=0)
        for number, association in enumerate(associations)
        if (rows := [row for one in association.matched for row in one.rows.values()])
    }
    certain = np.array([number for number in middles_m if associations[number].certain], int)
    # Over a long journey, a foreign list passes for certain now and then.
    if not len(certain) or len(certain) < 0.25 * len(middles_m):
        return []
    believed = []
    for number, middle_m in middles_m.items():
        beside = certain[np.argsort(np.abs(certain - number), kind="stable")[:5]]
        if np.median([np.linalg.norm(middles_m[n] - middle_m) for n in beside]) < _VOUCHED_M:
            believed.append(number)
    return believed


def _starts(
    levels: LevelFactors, fixes: dict[int, Fix], plane: LocalPlane
) -> tuple[Floats, Floats]:
    """Each epoch's position and covariance: from its own fix if it has one, else its levels."""
    points_m, covariance = levels.alone()
    for epoch, fix in fixes.items():
        best = fix.candidates[0]
        points_m[epoch] = plane.to_plane(best.lat_deg, best.lon_deg)[:2]
        covariance[epoch] = np.eye(2) * best.ellipse95.major_m**2 / CHI_SQUARE_95
    return points_m, covariance


def _refusal(track: Track, levels: LevelFactors, check: ListCheck) -> str | None:
    misfit = len(track.faulty) and track.faulty.mean() > _MOST_FAULTY_SHARE
    if misfit or check.contradicted or levels.evidence(track.points_m).mean() < _LEAST_LEVEL_NATS:
        return (
            f"no track explains the {'arrival times' if misfit else 'levels'} with these masts, "
            "even with their offsets free; check that the list is this network's and that its "
            "places and directions are right, or make one with `otdoa survey`"
        )
    return None


def _uses(
    association: Association,
    index: CellIndex,
    height_m: float,
    mast: Ints,
    into: Ints,
    track: Track,
) -> Fix:
    """An epoch's cells and sites. `mast` and `into` have an entry for each of its listed cells."""
    entries = zip(mast.tolist(), into.tolist(), strict=True)
    pcis: dict[int, list[int]] = {}
    cells = []
    for one in association.matched:
        for number, arrival in enumerate(one.observation.arrivals):
            use = CellUse(arrival.pci, False, carrier=one.observation.carrier, toa_s=arrival.toa_s)
            if number not in one.rows:
                contradiction = index.contradiction(arrival, one.observation)
                use = replace(use, reason=contradiction or "not in the cell list")
            else:
                own, range_number = next(entries)
                pcis.setdefault(own, []).append(arrival.pci)
                faulty = range_number == WILD or (
                    range_number >= 0 and track.faulty[range_number] > 0.5
                )
                use = replace(
                    use,
                    reason="its site disagrees with the others" if faulty else None,
                    name=index.cells[one.rows[number]].name,
                    site=list(pcis).index(own),
                    residual_m=float(track.residual_m[range_number]) if range_number >= 0 else None,
                )
            cells.append(replace(use, used=use.reason is None))
    sites = tuple(
        SiteUse(
            site_name(index.cells[row]),
            index.cells[row].lat_deg,
            index.cells[row].lon_deg,
            index.height_m(row, height_m),
            tuple(heard),
            any(use.used and use.site == number for use in cells),
        )
        for number, (row, heard) in enumerate(pcis.items())
    )
    return Fix("no_fix", cells=tuple(cells), sites=sites)


def _placed(fix: Fix, plane: LocalPlane, track: Track, epoch: int, refusal: str | None) -> Fix:
    candidate = candidate_at(plane, track.points_m[epoch], track.covariance[epoch])
    useless_m = max(USELESS_M, fix.candidates[0].ellipse95.major_m if fix.candidates else 0.0)
    if refusal is None and candidate.ellipse95.major_m > useless_m:
        refusal = (
            "even along the journey the position is uncertain by more than a kilometre; it needs "
            "more masts, a longer way among them, or the sectors' azimuth_deg in the list"
        )
    if refusal:
        cells = tuple(replace(use, used=False, reason=use.reason or "no fix") for use in fix.cells)
        sites = tuple(replace(site, used=False) for site in fix.sites)
        return Fix("no_fix", refusal, cells=cells, sites=sites, tracked=True)
    if fix.candidates:
        candidate = replace(candidate, hdop=fix.candidates[0].hdop)
    return replace(fix, status="fix", reason=None, candidates=(candidate,), tracked=True)
