"""SigMF's metadata to and from ours, so that a round trip either way loses nothing.

Our fields travel in the global `otdoa:meta`. Other programs' fields travel in `extra["sigmf"]`.
"""

from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from otdoa_app.formats.capture import Capture, CaptureMeta, Gap, Position, Segment
from otdoa_app.formats.recordings.meta import (
    json_count,
    json_number,
    meta_from_json,
    meta_to_json,
)
from otdoa_app.formats.times import format_time, parse_start_time

Fields = dict[str, Any]

_OUR_KEY = "otdoa:meta"
_EXTENSION = {"name": "otdoa", "version": "1.0.0", "optional": True}
#: These describe the bytes of one file, and each new file gets its own.
_LAYOUT_KEYS = frozenset(
    f"core:{name}"
    for name in (
        *("datatype", "sample_rate", "version", "sha512", "num_channels", "dataset"),
        *("trailing_bytes", "metadata_only", "frequency", "header_bytes"),
    )
)
#: Segments whose times disagree with their samples by more than a host clock's jitter.
_GAP_S = 0.01


@dataclass(frozen=True)
class Document:
    """The three parts of a `.sigmf-meta` file."""

    top: Fields
    segments: list[Fields]
    annotations: list[Any]

    def start(self, segment: Fields) -> int:
        """The segment's first sample in the data file. Raises ValueError for an odd index."""
        start = json_count(segment.get("core:sample_start") or 0)
        offset = json_count(self.top.get("core:offset") or 0)
        # The standard counts from core:offset, but not every writer does.
        from_offset = json_count(self.segments[0].get("core:sample_start") or 0) >= offset
        return start - offset if from_offset else start


def from_sigmf(
    document: Document, rate_hz: float | None, path: str
) -> tuple[CaptureMeta, list[str]]:
    ours = document.top.get(_OUR_KEY)
    meta, warnings = meta_from_json(ours if isinstance(ours, dict) else {}, path)
    first = document.segments[0]
    if first.get("core:datetime") is not None:
        try:
            before = timedelta(seconds=document.start(first) / rate_hz if rate_hz else 0)
            meta = replace(meta, time_utc=parse_start_time(first["core:datetime"]) - before)
        except (ValueError, AttributeError, OverflowError):
            warnings.append("core:datetime is not an ISO 8601 time, and is not used")
    place = _position(first.get("core:geolocation") or document.top.get("core:geolocation"))
    if place and not (meta.position and replace(meta.position, height_m=None) == place):
        meta = replace(meta, position=place)
    meta = replace(meta, gaps=meta.gaps or _gaps(document, rate_hz))
    meta = replace(meta, segments=_segments(document, meta, rate_hz))
    foreign = _foreign_fields(document, meta)
    return replace(meta, extra={"sigmf": foreign, **meta.extra}) if foreign else meta, warnings


def to_sigmf(capture: Capture, *, restore_foreign: bool) -> Fields:
    """Without `restore_foreign`, other programs' fields stay inside ours, where none is checked."""
    ours = meta_to_json(replace(capture.meta, time_utc=None, segments=()))
    foreign = ours.pop("sigmf", {}) if restore_foreign else {}
    top = {
        **foreign.get("global", {}),
        "core:datatype": "cf32_le",
        "core:sample_rate": float(capture.sample_rate_hz),
        _OUR_KEY: ours,
    }
    top["core:extensions"] = [*top.get("core:extensions", []), _EXTENSION]
    own = capture.meta.segments or (
        Segment(0, capture.center_freq_hz, capture.meta.time_utc, capture.meta.position),
    )
    segments = list(foreign.get("captures", [{}]))
    if len(segments) < len(own):
        segments = [_stated_fields(one) for one in own]
    segments[0] = _stated_fields(own[0]) | segments[0]
    document = Document(top, segments, [])
    for place, fields in enumerate(segments):
        start = document.start(fields)
        current = own[bisect_right(own, start, key=lambda one: one.sample) - 1]
        if current.center_hz:
            segments[place] = fields = fields | {"core:frequency": float(current.center_hz)}
        if place and current.sample == start and current.position != own[0].position:
            segments[place] = _stated_fields(replace(current, time_utc=None)) | fields
    return {"global": top, "captures": segments, "annotations": foreign.get("annotations", [])}


def _stated_fields(segment: Segment) -> Fields:
    fields: Fields = {"core:sample_start": segment.sample}
    if segment.time_utc:
        fields["core:datetime"] = format_time(segment.time_utc)
    if segment.position:
        # SigMF's third coordinate is above the ellipsoid, and ours may be above anything.
        coordinates = [float(segment.position.lon_deg), float(segment.position.lat_deg)]
        fields["core:geolocation"] = {"type": "Point", "coordinates": coordinates}
    return fields


def _segments(document: Document, meta: CaptureMeta, rate_hz: float | None) -> tuple[Segment, ...]:
    """Each segment's own tuning, time and place. What it does not state goes on from before.

    Where later segments state their places, the radio moved, so one that states none has none.
    """
    if len(document.segments) == 1:
        return ()
    places = [_position(fields.get("core:geolocation")) for fields in document.segments]
    usual = _position(document.top.get("core:geolocation"))
    usual = usual if any(places[1:]) else meta.position
    lost = {gap.sample: gap.lost_samples or 0 for gap in meta.gaps}
    segments = [Segment(0, 0.0, meta.time_utc, meta.position)]
    for number, (fields, place) in enumerate(zip(document.segments, places, strict=True)):
        before = segments[-1]
        start, time = document.start(fields) if number else 0, None
        with suppress(ValueError, KeyError, AttributeError):
            time = parse_start_time(fields["core:datetime"]) if number else None
        if time is None and before.time_utc and rate_hz:
            with suppress(OverflowError):
                elapsed_s = (start - before.sample + lost.get(start, 0)) / rate_hz
                time = before.time_utc + timedelta(seconds=elapsed_s)
        stated_hz = fields.get("core:frequency")
        segment = Segment(
            start,
            before.center_hz if stated_hz is None else json_number(stated_hz),
            time if number else meta.time_utc,
            (place or usual) if number else meta.position,
        )
        segments[len(segments) - (start == before.sample) :] = [segment]
    return tuple(segments)


def _foreign_fields(document: Document, meta: CaptureMeta) -> Fields:
    """Whatever `to_sigmf` would not write by itself."""
    top = _without_layout(document.top)
    top.pop(_OUR_KEY, None)
    if isinstance(top.get("core:extensions"), list):
        top["core:extensions"] = [one for one in top["core:extensions"] if one != _EXTENSION]
    for default in ("core:extensions", "core:offset"):
        if not top.get(default):
            top.pop(default, None)
    segments = [_without_layout(segment) for segment in document.segments]
    implied = _stated_fields(Segment(0, 0.0, meta.time_utc, meta.position))
    segments[0] = {key: value for key, value in segments[0].items() if implied.get(key) != value}
    parts = {"global": top, "captures": segments, "annotations": document.annotations}
    return {name: part for name, part in parts.items() if part and part != [{}]}


def _without_layout(fields: Mapping[str, Any]) -> Fields:
    return {key: value for key, value in fields.items() if key not in _LAYOUT_KEYS}


def _position(point: Any) -> Position | None:
    with suppress(ValueError, TypeError, LookupError):
        lon_deg, lat_deg = point["coordinates"][:2]
        return Position(json_number(lat_deg, -90, 90), json_number(lon_deg, -180, 180))
    return None


def _gaps(document: Document, rate_hz: float | None) -> tuple[Gap, ...]:
    """A new segment follows lost samples if its index in the radio's stream, or its time, jumps."""
    gaps = []
    for before, after in zip(document.segments, document.segments[1:], strict=False):
        start = document.start(after)
        length = start - document.start(before)
        with suppress(ValueError, KeyError, AttributeError):
            if "core:global_index" in after:
                index = before.get("core:global_index", before.get("core:sample_start", 0))
                lost = json_count(after["core:global_index"]) - json_count(index) - length
                if lost:
                    gaps.append(Gap(start, 0, lost if lost > 0 else None))
            elif rate_hz:
                elapsed = parse_start_time(after["core:datetime"]) - parse_start_time(
                    before["core:datetime"]
                )
                if abs(elapsed.total_seconds() - length / rate_hz) > _GAP_S:
                    gaps.append(Gap(start))
    return tuple(gaps)
