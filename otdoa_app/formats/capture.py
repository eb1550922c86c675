"""A recording as the rest of the program sees it, whatever file it came from."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:  # The command line needs `Position` before it can afford to load numpy.
    from otdoa_app.arrays import Complexes


@dataclass(frozen=True)
class Position:
    """A place on WGS 84."""

    lat_deg: float
    lon_deg: float
    height_m: float | None = None


@dataclass(frozen=True)
class Gap:
    """Samples that the radio reported lost, somewhere from `sample` to `sample + span_samples`."""

    sample: int
    span_samples: int = 0
    lost_samples: int | None = None


@dataclass(frozen=True)
class Segment:
    """What holds from `sample` on, in a recording whose radio was retuned, paused or moved."""

    sample: int
    #: 0.0 when the file does not tell.
    center_hz: float = 0.0
    time_utc: datetime | None = None
    position: Position | None = None


@dataclass(frozen=True)
class CaptureMeta:
    """What a file says about its samples. Every field may be missing."""

    #: The time of the first sample, with a time zone.
    time_utc: datetime | None = None
    #: Where the receiver stood, by `--at` or GNSS. It is never used to compute a fix.
    position: Position | None = None
    position_age_s: float | None = None
    gaps: tuple[Gap, ...] = ()
    #: A cell list, as the text of a CSV file.
    cells_csv: str | None = None
    #: The simulator's truth: `lat_deg`, `lon_deg`, `clock_ppm`, `offset_hz` and `cells`.
    truth: Mapping[str, Any] | None = None
    #: Every other key (radio, gain, level, a foreign file's own fields), kept as JSON values.
    extra: Mapping[str, Any] = field(default_factory=dict)
    #: Two or more, in order and from sample 0; or none. The receiver is only given windows of a
    #: recording that has them.
    segments: tuple[Segment, ...] = ()


@dataclass(frozen=True)
class Capture:
    """Samples that are read on demand, so that a long recording need not fit in memory."""

    #: Takes a first sample and a count, both within the capture. Gives finite `complex64` with
    #: full scale 1.0, which the caller must not change.
    read: Callable[[int, int], Complexes]
    sample_count: int
    sample_rate_hz: float
    #: The radio frequency at 0 Hz; 0.0 when the file does not tell.
    center_freq_hz: float
    meta: CaptureMeta = field(default_factory=CaptureMeta)
    #: What the reader had to assume or repair.
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        iq: Complexes,
        sample_rate_hz: float,
        center_freq_hz: float,
        meta: CaptureMeta | None = None,
    ) -> Self:
        """A capture of samples that are in memory."""

        def read(start: int, count: int) -> Complexes:
            return iq[start : start + count]

        return cls(read, len(iq), sample_rate_hz, center_freq_hz, meta or CaptureMeta())

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    def window(self, start: int, count: int) -> Self:
        """Up to `count` samples from `start`, with the tuning, time, place and gaps of those."""
        count = min(count, self.sample_count - start)
        gaps = []
        for gap in self.meta.gaps:
            first, last = gap.sample - start, gap.sample + gap.span_samples - start
            if last > 0 and first < count:
                first = max(first, 0)
                gaps.append(Gap(first, min(last, count) - first, gap.lost_samples))
        meta = self.meta
        segments = meta.segments or (Segment(0, self.center_freq_hz, meta.time_utc, meta.position),)
        segment = segments[bisect_right(segments, start, key=lambda one: one.sample) - 1]
        time_utc = segment.time_utc
        if time_utc is not None:
            time_utc += timedelta(seconds=(start - segment.sample) / self.sample_rate_hz)
        return replace(
            self,
            read=lambda first, length: self.read(start + first, length),
            sample_count=count,
            center_freq_hz=segment.center_hz,
            meta=replace(
                meta, time_utc=time_utc, position=segment.position, gaps=tuple(gaps), segments=()
            ),
        )
