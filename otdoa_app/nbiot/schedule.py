"""Which subframes carry NPRS: Part A, Part B and muting (10.2.6A.3; TS 36.355 PRS-Info-NB)."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Bools, Ints
from otdoa_app.nbiot.grid import SFN_COUNT, SUBFRAMES
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, NSSS_SUBFRAME

PERIODS_MS = (160, 320, 640, 1280, 2560)
LENGTHS_MS = (10, 20, 40, 80, 160, 320, 640, 1280, 2560)


def is_nsss(count: Ints) -> Bools:
    """Whether each subframe, counted as 10 * SFN + subframe number, carries NSSS."""
    carries: Bools = count % (2 * SUBFRAMES) == NSSS_SUBFRAME
    return carries


def is_free(count: Ints) -> Bools:
    """Whether each subframe is left free by NPBCH, NPSS and NSSS."""
    free: Bools = (count % NPSS_SUBFRAME != 0) & ~is_nsss(count)
    return free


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

    def reserved(self, count: Ints) -> Bools:
        """Whether each subframe (10 * SFN + subframe number) is set aside for NPRS."""
        reserved = is_free(count)
        if self.bitmap is not None:
            reserved &= _bit(self.bitmap, count)
        if self.period_ms is not None:
            reserved &= self._since_start(count) % self.period_ms < self.length_ms
        return reserved

    def sent(self, count: Ints) -> Bools:
        """Whether each subframe is set aside for NPRS and not muted."""
        sent = self.reserved(count)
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
