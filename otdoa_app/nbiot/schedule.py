"""Which subframes carry NSSS, SIB1-NB and NPRS (10.2.6A.3; TS 36.355 PRS-Info-NB).

A subframe's `count` is 10 * SFN + its number in the frame. NPRS has two kinds of schedule: Part A
is a bitmap of subframes, and Part B a periodic run of subframes, called an occasion.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Bools, Ints
from otdoa_app.nbiot.grid import SFN_COUNT, SUBFRAMES
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, NSSS_SUBFRAME

PERIODS_MS = (160, 320, 640, 1280, 2560)
LENGTHS_MS = (10, 20, 40, 80, 160, 320, 640, 1280, 2560)
SIB1_SUBFRAME = 4
#: One repetition of SIB1-NB is spread over this many subframes.
SIB1_EIGHTHS = 8
#: The values of the MIB-NB's schedulingInfoSIB1 from here on are reserved.
SIB1_SCHEDULINGS = 12


def is_nsss(count: Ints) -> Bools:
    """Whether each subframe carries NSSS."""
    carries: Bools = count % (2 * SUBFRAMES) == NSSS_SUBFRAME
    return carries


def is_free(count: Ints) -> Bools:
    """Whether each subframe is left free by NPBCH, NPSS and NSSS."""
    free: Bools = (count % NPSS_SUBFRAME != 0) & ~is_nsss(count)
    return free


def sib1_eighths(sfn: Ints, pci: int, scheduling: int) -> Ints:
    """Which eighth (0..7) of SIB1-NB each frame carries, or -1 for none (TS 36.213 16.4.1.3).

    `scheduling` is the MIB-NB's schedulingInfoSIB1. Modulo 3 it gives 4, 8 or 16 repetitions in
    256 frames. A repetition takes every other one of 16 frames, and the PCI picks its start.
    """
    if scheduling >= SIB1_SCHEDULINGS:
        return np.full(np.shape(sfn), -1)
    spacing, start = [(64, 16 * (pci % 4)), (32, 16 * (pci % 2)), (16, pci % 2)][scheduling % 3]
    since = (sfn - start) % spacing
    return np.where((since % 2 == 0) & (since < 2 * SIB1_EIGHTHS), since // 2, -1)


def is_sib1(count: Ints, pci: int, scheduling: int) -> Bools:
    """Whether each subframe carries this cell's SIB1-NB."""
    in_frame = sib1_eighths(count // SUBFRAMES, pci, scheduling) >= 0
    carries: Bools = in_frame & (count % SUBFRAMES == SIB1_SUBFRAME)
    return carries


@dataclass(frozen=True)
class NprsSchedule:
    """A cell's NPRS subframes. Bit strings start at SFN 0, and a muting bit of 0 is silence.

    Raises ValueError, in words fit for a user, for what the standard does not allow.
    """

    #: Part A: 10 or 40 bits.
    bitmap: str | None = None
    #: Part B: an occasion of `length_ms` starts `start_eighths` into each period.
    period_ms: int | None = None
    start_eighths: int = 0
    length_ms: int = 10
    #: One bit for each frame.
    muting_a: str | None = None
    #: One bit for each Part B occasion.
    muting_b: str | None = None

    def __post_init__(self) -> None:
        if self.bitmap is None and self.period_ms is None:
            raise ValueError("an NPRS schedule needs a bitmap (Part A), a period (Part B) or both")
        _check_bits("NPRS bitmap", self.bitmap, (10, 40))
        _check_bits("Part A muting", self.muting_a, (2, 4, 8, 16))
        _check_bits("Part B muting", self.muting_b, (2, 4, 8, 16))
        if self.muting_a is not None and self.bitmap is None:
            raise ValueError("Part A muting needs an NPRS bitmap")
        if self.period_ms is None:
            if self.muting_b is not None:
                raise ValueError("Part B muting needs an NPRS period")
        elif self.period_ms not in PERIODS_MS:
            raise ValueError(f"the NPRS period is {self.period_ms} ms; use one of {PERIODS_MS}")
        elif self.length_ms not in LENGTHS_MS or self.length_ms > self.period_ms:
            raise ValueError(
                f"the NPRS length is {self.length_ms} ms; use one of {LENGTHS_MS}, "
                "and no more than the period"
            )
        elif not 0 <= self.start_eighths < 8:
            raise ValueError(f"the NPRS start is {self.start_eighths} eighths; use 0 to 7")

    def reserved(self, count: Ints, sib1: Bools | None = None) -> Bools:
        """Whether each subframe is set aside for NPRS.

        A cell never sends NPRS in the subframes of its own SIB1-NB. `sib1` marks them, as `is_sib1`
        does. Without it, the result holds the subframes that any cell with this schedule may use.
        """
        reserved = is_free(count) if sib1 is None else is_free(count) & ~sib1
        if self.bitmap is not None:
            reserved &= _bit(self.bitmap, count)
        if self.period_ms is not None:
            reserved &= self._since_start(count) % self.period_ms < self.length_ms
        return reserved

    def sent(self, count: Ints, sib1: Bools | None = None) -> Bools:
        """Whether each subframe is set aside for NPRS and not muted."""
        sent = self.reserved(count, sib1)
        if self.muting_a is not None:
            sent &= _bit(self.muting_a, count // SUBFRAMES)
        if self.muting_b is not None and self.period_ms is not None:
            sent &= _bit(self.muting_b, self._since_start(count) // self.period_ms)
        return sent

    def _since_start(self, count: Ints) -> Ints:
        start_ms = (self.period_ms or 0) * self.start_eighths // 8
        return (count - start_ms) % (SFN_COUNT * SUBFRAMES)


@dataclass(frozen=True)
class NprsHint:
    """What a user states about a cell's NPRS. The receiver finds out whatever is None."""

    identity: int | None = None
    type2: bool | None = None
    sequence_info: int | None = None
    schedule: NprsSchedule | None = None


def _bit(bits: str, place: Ints) -> Bools:
    return np.array([bit == "1" for bit in bits])[place % len(bits)]


def _check_bits(name: str, bits: str | None, lengths: tuple[int, ...]) -> None:
    if bits is not None and (len(bits) not in lengths or set(bits) - {"0", "1"}):
        allowed = " or ".join(map(str, lengths))
        raise ValueError(f"the {name} is {bits!r}; write {allowed} digits, each 0 or 1")
