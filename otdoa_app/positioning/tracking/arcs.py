"""Cuts each cell's arrival times into arcs, over which its transmit offset holds.

The term is from GNSS, where an arc is a run of carrier phases with one ambiguity. A new arc starts
where a site's timing jumps, where another mast sends the same PCI, and at each wild value. An arc
of one row has an offset of its own, and so says nothing about the position.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.nbiot.grid import FRAME_S
from otdoa_app.periodic import wrap
from otdoa_app.positioning.geodesy import LIGHT_M_S

FRAME_M = FRAME_S * LIGHT_M_S
#: Echoes and one step of a car change a range by less than this, which is 5 us.
_JUMP_M = 1_500.0
#: How many of a cell's latest arcs a row may continue.
_REMEMBERED = 4


@dataclass(frozen=True)
class Arcs:
    """One entry for each row."""

    #: Numbers from 0; -1 for a row with no arrival time.
    arc: Ints
    #: The pseudorange less a rough receiver clock, without wraps inside an arc; else NaN.
    range_m: Floats

    @property
    def count(self) -> int:
        return int(self.arc.max(initial=-1)) + 1


def find_arcs(range_m: Floats, cell: Ints, clock: Ints) -> Arcs:
    """Follows the rows in order. Those with the same `clock` must be next to each other."""
    arc, unwrapped_m = np.full(len(cell), -1), np.full(len(cell), np.nan)
    recent: dict[int, list[int]] = {}
    last_m: list[float] = []
    clock_m = 0.0
    timed = np.flatnonzero(np.isfinite(range_m))
    for rows in np.split(timed, np.flatnonzero(np.diff(clock[timed])) + 1):
        pairs = [(row, old) for row in rows.tolist() for old in recent.get(cell[row], ())]
        if pairs:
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
    return Arcs(arc, unwrapped_m)
