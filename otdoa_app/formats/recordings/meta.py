"""A capture's metadata to and from JSON, format version 1."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap, Position, Segment
from otdoa_app.formats.times import format_time, parse_start_time

FORMAT_VERSION = 1


def meta_to_json(meta: CaptureMeta) -> dict[str, Any]:
    """Plain JSON values, without the fields that are missing."""
    known = {
        "format_version": FORMAT_VERSION,
        "time_utc": meta.time_utc,
        "position": meta.position and asdict(meta.position),
        "position_age_s": meta.position_age_s,
        "gaps": [asdict(gap) for gap in meta.gaps] or None,
        "segments": [asdict(segment) for segment in meta.segments] or None,
        "cells_csv": meta.cells_csv,
        "truth": meta.truth,
    }
    present = {key: value for key, value in known.items() if value is not None}
    fields: dict[str, Any] = plain_json({**present, **meta.extra, **present})
    return fields


def meta_from_json(fields: Mapping[str, Any], source: str) -> tuple[CaptureMeta, list[str]]:
    """The metadata, and a warning for each field that is not in our form.

    Such a field stays in `extra` with the unknown ones, so that a conversion loses nothing.
    """
    extra = dict(fields)
    _check_version(extra.pop("format_version", None), source)
    known, warnings = {}, []
    for key, parse in _PARSERS.items():
        value = extra.pop(key, None)
        if value is None:
            continue
        try:
            known[key] = parse(value)
        except (ValueError, TypeError, KeyError, AttributeError):
            extra[key] = value
            warnings.append(f"the metadata's {key} is not in a known form, and is not used")
    return CaptureMeta(**known, extra=extra), warnings


def load_object(text: str) -> dict[str, Any]:
    """A JSON object with null for each NaN and infinity. Raises ValueError for anything else."""
    try:
        fields = plain_json(json.loads(text))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def plain_json(value: Any) -> Any:
    """The value in the types of strict JSON."""
    if isinstance(value, Mapping):
        return {str(key): plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain_json(value.tolist())
    if isinstance(value, datetime):
        return format_time(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_number(value: Any, low: float = -1e300, high: float = 1e300) -> float:
    """A number within bounds, also one that came in quotes. Raises ValueError otherwise."""
    number = float(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float) or not low <= number <= high:
        raise ValueError("not a number within bounds")
    return float(number)


def json_count(value: Any) -> int:
    number = json_number(value, 0, 2**53)
    if not number.is_integer():
        raise ValueError("not a whole number")
    return int(number)


def _check_version(version: Any, source: str) -> None:
    try:
        number = json_number(version)
    except ValueError:
        return
    if number >= FORMAT_VERSION + 1:
        raise OtdoaError(
            f"{source}: its format version is {number:g}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade otdoa"
        )


def _position(fields: Any) -> Position:
    height_m = fields.get("height_m")
    return Position(
        json_number(fields["lat_deg"], -90, 90),
        json_number(fields["lon_deg"], -180, 180),
        None if height_m is None else json_number(height_m),
    )


def _gap(fields: Any) -> Gap:
    lost = fields.get("lost_samples")
    return Gap(
        json_count(fields["sample"]),
        json_count(fields.get("span_samples") or 0),
        None if lost is None else json_count(lost),
    )


def _segments(listed: Any) -> tuple[Segment, ...]:
    segments = tuple(
        Segment(
            json_count(fields["sample"]),
            json_number(fields["center_hz"], 0),
            None if fields.get("time_utc") is None else parse_start_time(fields["time_utc"]),
            None if fields.get("position") is None else _position(fields["position"]),
        )
        for fields in listed
    )
    starts = [segment.sample for segment in segments]
    if starts[:1] != [0] or starts != sorted(set(starts)):
        raise ValueError("not in order")
    return segments


def _truth(fields: Any) -> Any:
    """Whoever prints the error relies on the coordinates, where there are any."""
    if "lat_deg" in fields.keys() or "lon_deg" in fields:  # noqa: SIM118 (only a mapping passes)
        place = _position(fields)
        return {**fields, "lat_deg": place.lat_deg, "lon_deg": place.lon_deg}
    return fields


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("not text")
    return value.encode(errors="replace").decode()  # JSON can hold half a surrogate pair.


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "time_utc": parse_start_time,
    "position": _position,
    "position_age_s": json_number,
    "gaps": lambda gaps: tuple(map(_gap, gaps)),
    "segments": _segments,
    "cells_csv": _text,
    "truth": _truth,
}
