"""Cuts each cell's arrival times into arcs, over which its transmit offset holds.

The term is from GNSS, where an arc is a run of carrier phases with one ambiguity. A new arc starts
where a site's timing jumps, where another mast sends the same PCI, and at each wild value. An arc
of one row has an offset of its own, and so says nothing about the position.

The receiver's clock is free in each epoch, unless the arrival times show that it runs on from one
to the next at the network's own rate, as that of a scanner locked to GNSS does. A steady clock
makes a range of every arrival time, even of a cell that is heard alone.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.nbiot.grid import FRAME_S
from otdoa_app.periodic import wrap
from otdoa_app.positioning.geodesy import LIGHT_M_S
from otdoa_app.positioning.tracking.effects import UNKNOWN, Factor, fit_effects
from otdoa_app.positioning.tracking.journey import means, numbered

FRAME_M = FRAME_S * LIGHT_M_S
#: Echoes and one step of a car change a range by less than this, which is 5 us.
_JUMP_M = 1_500.0
#: How many of a cell's latest arcs a row may continue.
_REMEMBERED = 4
#: A steady clock keeps this share of the rows on their arcs, and there must be so many of them.
_STEADY_SHARE, _LEAST_STEADY_ROWS = 0.98, 100
#: The ramp that all arcs of a steady clock share is smaller than this, as a root mean square. The
#: way itself gives up to 82 m in Oslo and Rome; a clock that is 10 ppb off gives 3 m each second.
_MOST_RAMP_M = 120.0
#: One sigma of what a steady clock, and the street, add to all ranges of an epoch.
_STEADY_SIGMA_M = 45.0
#: The root mean square of a ramp that shows drift, and the fewest rows of an arc that can.
_DRIFT_RAMP_M, _LEAST_RAMP_ROWS = 90.0, 10


@dataclass(frozen=True)
class Arcs:
    """One entry for each row."""

    #: Numbers from 0; -1 for a row with no arrival time.
    arc: Ints
    #: The pseudorange less a rough receiver clock, without wraps inside an arc; else NaN.
    range_m: Floats
    #: One sigma of the receiver clock that is left in `range_m`; `UNKNOWN` unless it is steady.
    clock_sigma_m: float

    @property
    def count(self) -> int:
        return int(self.arc.max(initial=-1)) + 1


def find_arcs(range_m: Floats, cell: Ints, clock: Ints) -> Arcs:
    """Follows the rows in order. Those with the same `clock` must be next to each other."""
    free = _follow(range_m, cell, clock, steady=False)
    steady = _follow(range_m, cell, clock, steady=True)
    timed = steady.arc >= 0
    continued, wanted = (np.count_nonzero(timed) - arcs.count for arcs in (steady, free))
    if continued < max(_STEADY_SHARE * wanted, _LEAST_STEADY_ROWS):
        return free
    arc = steady.arc[timed]
    since, grown_m = (x - means(arc, x)[arc] for x in (1.0 * clock[timed], steady.range_m[timed]))
    ramp_m = abs(np.mean(since * grown_m)) / np.std(since)
    return steady if ramp_m < _MOST_RAMP_M else free


def drifting(excess_m: Floats, sigma_m: Floats, arc: Ints, clock: Ints, clock_m: float) -> bool:
    """Whether the sites' offsets move, from each row's range less what a model expects of it.

    Each arc is fitted with an offset and a ramp, beside receiver clocks with the sigma `clock_m`.
    The sites drift if the typical row's arc has a ramp that no error of the model explains.
    """
    arc, clock = numbered(arc), numbered(clock)
    since = clock - means(arc, clock.astype(float))[arc]
    since /= np.sqrt(means(arc, since**2))[arc] + 1e-9
    factors = [Factor(clock, clock_m), Factor(arc, UNKNOWN), Factor(arc, UNKNOWN / 10, since)]
    effects = fit_effects(excess_m - means(arc, excess_m)[arc], sigma_m, factors)
    ramps_m = np.abs(effects.constants[2])[arc[np.bincount(arc)[arc] >= _LEAST_RAMP_ROWS]]
    return bool(len(ramps_m) and np.median(ramps_m) > _DRIFT_RAMP_M)


def _follow(range_m: Floats, cell: Ints, clock: Ints, *, steady: bool) -> Arcs:
    arc, unwrapped_m = np.full(len(cell), -1), np.full(len(cell), np.nan)
    recent: dict[int, list[int]] = {}
    last_m: list[float] = []
    clock_m = 0.0
    timed = np.flatnonzero(np.isfinite(range_m))
    for rows in np.split(timed, np.flatnonzero(np.diff(clock[timed])) + 1):
        pairs = [(row, old) for row in rows.tolist() for old in recent.get(cell[row], ())]
        if pairs and not steady:
            steps_m = np.array([range_m[row] - last_m[old] for row, old in pairs])
            apart_m = wrap(steps_m - steps_m[:, None], FRAME_M)
            agree = np.abs(apart_m) < _JUMP_M
            # The clock is the step that most arcs agree on; of equals, a cell's latest arc wins.
            leader = int(agree.sum(axis=1).argmax())
            clock_m = steps_m[leader] + float(np.median(apart_m[leader, agree[leader]]))
        taken = set()
        for row in rows.tolist():
            own = recent.setdefault(cell[row], [])
            value_m = range_m[row] - clock_m
            fitting = (
                old
                for old in own
                if old not in taken and abs(wrap(value_m - last_m[old], FRAME_M)) < _JUMP_M
            )
            number = next(fitting, len(last_m))
            if number == len(last_m):
                last_m.append(wrap(value_m, FRAME_M))
            last_m[number] += wrap(value_m - last_m[number], FRAME_M)
            own[:] = [number, *(old for old in own if old != number)][:_REMEMBERED]
            taken.add(number)
            arc[row], unwrapped_m[row] = number, last_m[number]
    return Arcs(arc, unwrapped_m, _STEADY_SIGMA_M if steady else UNKNOWN)
