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


def rounds_of(epochs: Sequence[Epoch], outing: Ints) -> Ints:
    """For each epoch, its round's number: a run of epochs of one carrier each, all unlike."""
    starts, first = [], 0
    for number, epoch in enumerate(epochs):
        joins = number and outing[number] == outing[first]
        if not (joins and all(_may_join(epoch, other) for other in epochs[first:number])):
            first = number
        starts.append(first == number)
    number_of: Ints = np.cumsum(starts) - 1
    return number_of


def joined(epochs: Sequence[Epoch]) -> Epoch:
    """One round as an epoch, at the time of its first visit."""
    return Epoch(tuple(one for epoch in epochs for one in epoch.observations), epochs[0].time_utc)


def along_rounds(points_m: Floats, round_: Ints) -> Floats:
    """Each epoch's point [epochs, 2], on the lines between the points [rounds, 2] of the rounds."""
    epoch = np.arange(len(round_))
    middles = np.bincount(round_, epoch) / np.bincount(round_)
    return np.column_stack([np.interp(epoch, middles, axis) for axis in points_m.T])


def _may_join(epoch: Epoch, other: Epoch) -> bool:
    if len(epoch.observations) != 1 or len(other.observations) != 1:
        return False
    ours, theirs = (Carrier(o.carrier, o.freq_hz) for e in (epoch, other) for o in e.observations)
    start, end = other.time_utc, epoch.time_utc
    apart = start and end and abs((end - start).total_seconds()) > _LONGEST_S
    return ours.matches(theirs) is False and not apart
