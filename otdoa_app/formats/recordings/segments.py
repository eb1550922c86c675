"""Cutting a recording into captures where its radio was retuned, paused or moved."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Segment
from otdoa_app.formats.gnss import read_track

#: The receiver follows its cells through a short loss of samples, and hosts' clocks jitter by less.
_PAUSE_S = 0.1
#: A recorder may note its place many times a second, and a shorter capture would lose weak cells.
_MIN_MOVING_S = 0.1
#: Two frames always hold one NSSS, without which no cell has a name.
_MIN_PART_S = 0.02


class Part(NamedTuple):
    """The arguments of `Capture.window`."""

    start: int
    length: int


def parts_of(recording: Capture, path: str, freq_hz: float | None = None) -> list[Part]:
    """The stretches that are one capture each; with `freq_hz`, only those that were tuned to it."""
    segments, rate_hz = recording.meta.segments, recording.sample_rate_hz
    if not segments:
        return [Part(0, recording.sample_count)]
    firsts = [segments[0]]
    for before, segment in pairwise(segments):
        moved = segment.position != firsts[-1].position
        if (
            segment.center_hz != before.center_hz
            or _paused(before, segment, rate_hz)
            or (moved and segment.sample - firsts[-1].sample >= _MIN_MOVING_S * rate_hz)
        ):
            firsts.append(segment)
    ends = [*(one.sample for one in firsts[1:]), recording.sample_count]
    parts = {Part(one.sample, end - one.sample): one for one, end in zip(firsts, ends, strict=True)}
    tunings_hz = dict.fromkeys(one.center_hz for one in firsts)
    if freq_hz is not None and len(tunings_hz) > 1:
        parts = {
            part: one for part, one in parts.items() if abs(one.center_hz - freq_hz) < rate_hz / 2
        }
        if not parts:
            listed = ", ".join([f"{one / 1e6:.10g}" for one in tunings_hz if one][:12])
            raise OtdoaError(
                f"{path}: none of its tunings ({listed} MHz) holds {freq_hz / 1e6:.10g} MHz; "
                "give one of them as --freq, or leave --freq out"
            )
    # What a radio gives while it settles is too short to hold a cell.
    return [part for part in parts if part.length >= _MIN_PART_S * rate_hz] or list(parts)


def with_gnss_position(capture: Capture, track_path: str | None) -> Capture:
    """A capture that has no position gets the track's at its middle, or a warning of why not."""
    if track_path is None:
        return capture
    track, meta = read_track(track_path), capture.meta
    if meta.segments:
        ends = [*(one.sample for one in meta.segments[1:]), capture.sample_count]
        placed = [
            with_gnss_position(capture.window(one.sample, end - one.sample), track_path)
            for one, end in zip(meta.segments, ends, strict=True)
        ]
        pairs = zip(meta.segments, placed, strict=True)
        segments = tuple(replace(one, position=own.meta.position) for one, own in pairs)
        warnings = dict.fromkeys(warning for own in placed for warning in own.warnings)
        meta = replace(meta, position=segments[0].position, segments=segments)
        return replace(capture, meta=meta, warnings=tuple(warnings))
    if meta.position is not None:
        return capture
    if meta.time_utc is None:
        cause = "the recording has no time in UTC"
    else:
        middle = meta.time_utc + timedelta(seconds=capture.duration_s / 2)
        if position := track.position_at(middle):
            return replace(capture, meta=replace(meta, position=position))
        cause = track.why_not(middle)
    return replace(capture, warnings=(*capture.warnings, f"--gnss gives no position: {cause}"))


def _paused(before: Segment, after: Segment, rate_hz: float) -> bool:
    if before.time_utc is None or after.time_utc is None:
        return False
    elapsed_s = (after.time_utc - before.time_utc).total_seconds()
    return abs(elapsed_s - (after.sample - before.sample) / rate_hz) > _PAUSE_S
