"""One range for each listed mast, carrier and epoch of a journey."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.periodic import wrap
from otdoa_app.positioning.model.masts import Masts
from otdoa_app.positioning.model.sectors import pool
from otdoa_app.positioning.ranges import M_PER_NS, PERIOD_M
from otdoa_app.positioning.site_clocks import Offset, middle_of
from otdoa_app.positioning.tracking.arcs import FRAME_M, find_arcs
from otdoa_app.positioning.tracking.journey import Journey, means, members, numbered
from otdoa_app.positioning.tracking.motion import steps_s
from otdoa_app.positioning.tracking.range_factors import JourneyRanges

#: A site's drift is taken as steady for this long, and is then learnt anew.
_STEADY_S = 1_200.0
#: A range this far from the others of its epoch is a faulty site's or a false cell's. It is left
#: out at once, since the smoother would not recover from starting with it.
_WILD_M = 2_500.0
#: What such a row has in the place of its range's number.
WILD = -2


def journey_ranges(
    journey: Journey,
    masts: Masts,
    outing: Ints,
    offsets: Sequence[Offset | None],
    synchronous: Bools,
    points_m: Floats,
) -> tuple[JourneyRanges, Ints]:
    """The ranges, and the one that each row went into, or -1 or `WILD`.

    `masts`, `offsets` and `synchronous` have an entry for each row. Where a row's carrier is not
    synchronous, its offset is to be learnt. `points_m` is a rough track, which leaves only small
    offsets to solve for.
    """
    (known, into), (free, free_into) = (
        _ranges(
            replace(journey, range_m=np.where(own, journey.range_m, np.nan)),
            masts,
            outing,
            stated,
            points_m,
        )
        for own, stated in ((synchronous, offsets), (~synchronous, None))
    )
    free = replace(
        free, clock=free.clock + len(np.unique(known.clock)), arc=free.arc + known.arc_count
    )
    both = {name: np.concatenate([own, vars(free)[name]]) for name, own in vars(known).items()}
    return JourneyRanges(**both), np.where(free_into >= 0, free_into + len(known.arc), into)


def _ranges(
    journey: Journey,
    masts: Masts,
    outing: Ints,
    offsets: Sequence[Offset | None] | None,
    points_m: Floats,
) -> tuple[JourneyRanges, Ints]:
    """As `journey_ranges`, where all offsets are listed or none is."""
    range_m, listed_m = journey.range_m.copy(), masts.sigma_m.copy()
    if offsets is not None:
        range_m -= [offset.value_ns * M_PER_NS if offset else np.nan for offset in offsets]
        listed_m = np.hypot(
            listed_m, [offset.sigma_ns * M_PER_NS if offset else 0 for offset in offsets]
        )
    timed = np.flatnonzero(np.isfinite(range_m))
    site = numbered(journey.clock[timed], masts.mast[timed])
    into = np.full(len(range_m), -1)
    first = timed[np.unique(site, return_index=True)[1]]
    value_m, sigma_m, antennas_m = range_m[first], journey.sigma_m[first], masts.antennas_m[first]
    period_m = FRAME_M if offsets is None else PERIOD_M
    for site_number, own in enumerate(timed[rows] for rows in members(site, len(first))):
        pooled = pool(range_m[own], journey.sigma_m[own], masts.antennas_m[own], period_m)
        value_m[site_number], sigma_m[site_number] = pooled.range_m, pooled.sigma_m
        antennas_m[site_number] = pooled.share @ masts.antennas_m[own]
        into[own[pooled.kept]] = site_number

    epoch, clock = journey.epoch[first], journey.clock[first]
    time_s = np.concatenate([[0], np.cumsum(steps_s(journey.time_s))])[epoch]
    excess_m = value_m - np.hypot(*(points_m[epoch] - antennas_m[:, :2]).T)
    straight_m = value_m - excess_m
    arc = numbered(masts.mast[first], journey.carrier[first], outing[epoch])
    if offsets is None:
        arcs = find_arcs(excess_m, arc, clock)
        arc = numbered(arcs.arc, (time_s // _STEADY_S).astype(int))
        excess_m = arcs.range_m - means(arcs.arc, arcs.range_m)[arcs.arc]
        kept, wild = np.bincount(arc)[arc] > 1, np.zeros(len(arc), bool)
    else:
        for both in members(numbered(clock), len(np.unique(clock))):
            excess_m[both] = wrap(excess_m[both] - middle_of(excess_m[both], PERIOD_M), PERIOD_M)
        wild = np.abs(excess_m) > _WILD_M + 3 * listed_m[first]
        kept = ~wild
    kept &= np.bincount(clock, kept)[clock] > 1
    arc = numbered(arc[kept])
    ranges = JourneyRanges(
        epoch=epoch[kept],
        clock=numbered(clock[kept]),
        arc=arc,
        antennas_m=antennas_m[kept],
        range_m=(excess_m + straight_m)[kept],
        # A mast that is out of place adds an error that changes as the receiver moves about it.
        sigma_m=np.hypot(sigma_m, masts.sigma_m[first] / 2)[kept],
        since_s=time_s[kept] - means(arc, time_s[kept])[arc],
        listed_sigma_m=listed_m[first][kept],
        free=np.full(len(arc), offsets is None),
    )
    number = np.select([kept, wild], [np.cumsum(kept) - 1, WILD], -1)
    return ranges, np.append(number, -1)[into]
