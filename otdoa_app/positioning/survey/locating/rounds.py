"""A radio that visits several carriers in turn makes one epoch of each round of them.

One carrier often has too few masts to tell where it was heard, so a round is located as a whole.
"""

from collections.abc import Sequence

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.formats.epoch import Epoch
from otdoa_app.positioning.tracking.journey import Carrier

#: A round lasts no longer than this. A car in a town then stays within 30 m of its middle.
_LONGEST_S = 4.5
#: A longer step from one round to the next is a gap.
_LONGEST_M = 120.0


def rounds_of(epochs: Sequence[Epoch], outing: Ints, *, track: bool) -> Ints:
    """For each epoch, its round's number: a run of epochs of one carrier each, all unlike.

    Epochs without times are known to follow each other closely only on a `track`.
    """
    starts, first = [], 0
    for number, epoch in enumerate(epochs):
        joins = number and outing[number] == outing[first]
        if not (joins and all(_may_join(epoch, other, track) for other in epochs[first:number])):
            first = number
        starts.append(first == number)
    number_of: Ints = np.cumsum(starts) - 1
    return number_of


def joined(epochs: Sequence[Epoch]) -> Epoch:
    """One round as an epoch, at the time of its first visit."""
    return Epoch(tuple(one for epoch in epochs for one in epoch.observations), epochs[0].time_utc)


def along_rounds(points_m: Floats, round_: Ints) -> Floats:
    """Each epoch's point [epochs, 2], from the points [rounds, 2] of the rounds' middles.

    A round moves by the shorter of the steps to its neighbours, since the other may be a gap.
    """
    steps_m = np.pad(np.diff(points_m, axis=0), ((1, 1), (0, 0)), constant_values=np.inf)
    lengths_m = np.linalg.norm(steps_m, axis=1)
    shorter = np.arange(len(points_m)) + (lengths_m[1:] < lengths_m[:-1])
    moves_m = np.where(lengths_m[shorter, None] < _LONGEST_M, steps_m[shorter], 0.0)
    epoch, count = np.arange(len(round_)), np.bincount(round_)
    share = (epoch - (np.bincount(round_, epoch) / count)[round_]) / count[round_]
    moved_m: Floats = points_m[round_] + share[:, None] * moves_m[round_]
    return moved_m


def _may_join(epoch: Epoch, other: Epoch, track: bool) -> bool:
    if len(epoch.observations) != 1 or len(other.observations) != 1:
        return False
    ours, theirs = (Carrier(o.carrier, o.freq_hz) for e in (epoch, other) for o in e.observations)
    start, end = other.time_utc, epoch.time_utc
    close = abs((end - start).total_seconds()) <= _LONGEST_S if start and end else track
    return ours.matches(theirs) is False and close
