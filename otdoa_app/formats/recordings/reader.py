"""Opening a recording of any format as a Capture."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.capture import Capture, Segment
from otdoa_app.formats.files import PathLike, reading
from otdoa_app.formats.recordings import names
from otdoa_app.formats.recordings.mat import is_mat, read_mat
from otdoa_app.formats.recordings.npz import read_npy, read_npz
from otdoa_app.formats.recordings.paths import dataset_of
from otdoa_app.formats.recordings.paths import expand_paths as expand_paths
from otdoa_app.formats.recordings.samples import Encoding, Recording, sample_reader
from otdoa_app.formats.recordings.sdriq import read_sdriq
from otdoa_app.formats.recordings.segments import parts_of, with_gnss_position
from otdoa_app.formats.recordings.storage import file_bytes
from otdoa_app.formats.recordings.strangers import HEAD_BYTES, what_it_is
from otdoa_app.formats.recordings.wav import is_wav, read_wav
from otdoa_app.formats.sample_type import check_sample_type
from otdoa_app.formats.text import quoted

_RAW_ENCODINGS = {
    "cu8": Encoding("u", 1),
    "cs8": Encoding("i", 1),
    "cs16": Encoding("i", 2),
    "cf32": Encoding("f", 4),
    "cf64": Encoding("f", 8),
    "cu16": Encoding("u", 2),
}
#: How much of a headerless file is looked at, to see that it has the stated format.
_CHECKED_BYTES = 2**16
_RAW_OPTIONS = "--format cu8|cs8|cs16|cf32 --rate R --center F"


@dataclass(frozen=True)
class ReadOptions:
    """What the user states about a recording. It overrides the metadata and the file's name."""

    #: `cu8`, `cs8`, `cs16`, `cf32` or `cf64`, for files without a header.
    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    #: The path of a GPX or NMEA track, for a recording that has a time and no position.
    gnss: str | None = None


NO_OPTIONS = ReadOptions()


def open_capture(
    path: PathLike, options: ReadOptions = NO_OPTIONS, freq_hz: float | None = None
) -> Capture:
    """A recording as one capture. Samples are read on demand, and may raise OtdoaError too.

    Of a recording with several captures this is the first, or the first that holds `freq_hz`.
    """
    capture = open_recording(path, options)
    if capture.meta.segments:
        first, *others = parts_of(capture, os.fspath(path), freq_hz)
        capture = capture.window(*first)
        if others:
            note = (
                f"only the first of its {len(others) + 1} captures is read; the commands read all"
            )
            capture = replace(capture, warnings=(*capture.warnings, note))
    return with_gnss_position(capture, options.gnss)


def open_recording(path: PathLike, options: ReadOptions = NO_OPTIONS) -> Capture:
    """All of a recording, with its `meta.segments` and without the positions of `options.gnss`."""
    path = os.fspath(path)
    named = names.read_name(path)
    recording = _read_header(path, options.format, named.format)
    if recording.sample_count == 0:
        raise OtdoaError(f"{path}: the recording is empty; record it again")
    limits.check_sample_count(recording.sample_count, path)
    warnings = list(recording.warnings)
    if recording.byte_count % recording.encoding.sample_bytes:
        warnings.append("the file ends in the middle of a sample, which is left out")

    rate_hz = _first(options.rate_hz, recording.rate_hz, named.rate_hz)
    if rate_hz is None:
        cause = "".join(f" ({warning})" for warning in warnings[:1])
        raise OtdoaError(
            f"{path}: the file does not tell its sample rate{cause}; add it, as in --rate 1.92M"
        )
    limits.check_rate_hz(rate_hz, f"{path}: the sample rate")
    center_hz = _first(options.center_hz, recording.center_hz, named.center_hz)
    segments = _segments(recording, path, options.center_hz, named.center_hz)
    if segments:
        center_hz = segments[0].center_hz if any(one.center_hz for one in segments) else None
    if center_hz is None:
        note = "the file does not tell its centre frequency; add it, as in --center 806.2M"
        if recording.needs_center:
            raise OtdoaError(f"{path}: {note}")
        warnings.append(note)
    limits.check_center_hz(center_hz or 0.0, f"{path}: the centre frequency")

    meta = replace(recording.meta, time_utc=recording.meta.time_utc or named.time_utc)
    if segments and segments[0].time_utc is None:
        segments = (replace(segments[0], time_utc=meta.time_utc), *segments[1:])
    meta = replace(meta, segments=segments if len(segments) > 1 else ())
    read = sample_reader(recording, path)
    return Capture(read, recording.sample_count, rate_hz, center_hz or 0.0, meta, tuple(warnings))


def _segments(
    recording: Recording, path: str, stated_hz: float | None, named_hz: float | None
) -> tuple[Segment, ...]:
    """Those that have samples. A stated centre replaces a lone tuning, or fills a missing one."""
    segments = [one for one in recording.meta.segments if one.sample < recording.sample_count]
    if stated_hz is not None and len({one.center_hz for one in segments} - {0.0}) <= 1:
        return tuple(replace(one, center_hz=stated_hz) for one in segments)
    for one in segments:
        limits.check_center_hz(one.center_hz, f"{path}: the centre at sample {one.sample}")
    if any(one.center_hz for one in segments):
        named_hz = None
    unknown_hz = _first(stated_hz, named_hz) or 0.0
    return tuple(replace(one, center_hz=one.center_hz or unknown_hz) for one in segments)


def _read_header(path: str, stated_format: str | None, named_format: str | None) -> Recording:
    """A file with a header keeps its own format, so that --format can serve a mixed batch."""
    if stated_format is not None and stated_format.lower() not in names.FORMAT_ALIASES:
        raise OtdoaError(
            f"{path}: the format {quoted(stated_format)} is unknown; use {_RAW_OPTIONS}"
        )
    raw_format = names.FORMAT_ALIASES[stated_format.lower()] if stated_format else named_format
    if path == "-" and not Path(path).exists():
        raise OtdoaError(
            "-: standard input cannot be read, since the receiver passes over a recording more "
            "than once; save the samples to a file first"
        )
    if os.path.exists(path) and not (Path(path).is_file() or Path(path).is_dir()):  # noqa: PTH110
        raise OtdoaError(f"{path}: this is a pipe or a device; save the samples to a file first")
    with reading(path) as file:
        head = file.read(HEAD_BYTES)
        size = file.seek(0, os.SEEK_END)
    suffix = Path(path).suffix.lower()
    if size == 0:
        raise OtdoaError(f"{path}: the file is empty; record or copy it again")
    if sigmf := _read_sigmf(path, may_be_raw=raw_format is not None):
        return sigmf
    if is_wav(head):
        return read_wav(path)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, size)
    if is_mat(head):
        return read_mat(path, size)
    if suffix == ".sdriq":
        return read_sdriq(path, size)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and suffix not in (".xlsx", ".kmz"):
        return read_npz(path)
    if stranger := what_it_is(path, head):
        raise OtdoaError(f"{path}: {stranger}")
    if suffix == ".mat":
        raise OtdoaError(f"{path}: not a .mat file of version 5 to 7; save it with '-v7'")
    if suffix in (".npz", ".npy", ".wav"):
        raise OtdoaError(
            f"{path}: not a {suffix} file, despite its name; if it is raw IQ, rename it and "
            f"add {_RAW_OPTIONS}"
        )
    if raw_format is None:
        raise OtdoaError(
            f"{path}: not a known kind of recording (.npz, SigMF, IQ WAV, .sdriq, .npy or .mat); "
            f"if it is raw IQ, add {_RAW_OPTIONS}"
        )
    middle = size // 32 * 16 if size > 2 * _CHECKED_BYTES else 0
    check_sample_type(file_bytes(path)(middle, min(size, _CHECKED_BYTES)), raw_format, path)
    return Recording(file_bytes(path), size, _RAW_ENCODINGS[raw_format])


def _read_sigmf(path: str, *, may_be_raw: bool) -> Recording | None:
    # A dataset that its metadata names may have any extension.
    beside = os.path.splitext(path)[0] + names.SIGMF_META  # noqa: PTH122 (it never raises)
    name = path.lower()
    if not name.endswith(names.SIGMF_DATA) and dataset_of(beside) == os.path.normpath(path):
        path, name = beside, beside.lower()
    if not name.endswith((names.SIGMF_META, names.SIGMF_DATA, *names.SIGMF_ARCHIVES)):
        return None
    if (
        may_be_raw
        and name.endswith(names.SIGMF_DATA)
        and not Path(path).with_suffix(names.SIGMF_META).exists()
    ):
        return None
    from otdoa_app.formats.recordings.sigmf import (
        reader as sigmf_reader,
    )  # The sigmf package is slow to import.

    archive = name.endswith(names.SIGMF_ARCHIVES)
    return sigmf_reader.read_archive(path) if archive else sigmf_reader.read_pair(path)


def _first(*values: float | None) -> float | None:
    return next((float(value) for value in values if value is not None), None)
