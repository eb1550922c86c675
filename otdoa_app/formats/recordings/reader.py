"""Opening a recording of any format as a Capture."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.files import PathLike, reading
from otdoa_app.formats.recordings import names
from otdoa_app.formats.recordings.npz import read_npz
from otdoa_app.formats.recordings.paths import expand_paths as expand_paths
from otdoa_app.formats.recordings.samples import Encoding, Recording, sample_reader
from otdoa_app.formats.recordings.storage import file_bytes
from otdoa_app.formats.recordings.wav import is_wav, read_wav
from otdoa_app.formats.text import quoted

_RAW_ENCODINGS = {
    "cu8": Encoding("u", 1),
    "cs8": Encoding("i", 1),
    "cs16": Encoding("i", 2),
    "cf32": Encoding("f", 4),
}
_RAW_OPTIONS = "--format cu8|cs8|cs16|cf32 --rate R --center F"


@dataclass(frozen=True)
class ReadOptions:
    """What the user states about a recording. It overrides the metadata and the file's name."""

    #: `cu8`, `cs8`, `cs16` or `cf32`, for files without a header.
    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None


NO_OPTIONS = ReadOptions()


def open_capture(path: PathLike, options: ReadOptions = NO_OPTIONS) -> Capture:
    """Read a recording's header. Samples are read on demand, and may raise OtdoaError too."""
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
        raise OtdoaError(
            f"{path}: the file does not tell its sample rate; add it, as in --rate 1.92M"
        )
    limits.check_rate_hz(rate_hz, f"{path}: the sample rate")
    center_hz = _first(options.center_hz, recording.center_hz, named.center_hz)
    if center_hz is None:
        note = "the file does not tell its centre frequency; add it, as in --center 806.2M"
        if recording.needs_center:
            raise OtdoaError(f"{path}: {note}")
        warnings.append(note)
    limits.check_center_hz(center_hz or 0.0, f"{path}: the centre frequency")

    meta = replace(recording.meta, time_utc=recording.meta.time_utc or named.time_utc)
    read = sample_reader(recording, path)
    return Capture(read, recording.sample_count, rate_hz, center_hz or 0.0, meta, tuple(warnings))


def _read_header(path: str, stated_format: str | None, named_format: str | None) -> Recording:
    """A file with a header keeps its own format, so that --format can serve a mixed batch."""
    if stated_format is not None and stated_format.lower() not in names.FORMAT_ALIASES:
        raise OtdoaError(
            f"{path}: the format {quoted(stated_format)} is unknown; use {_RAW_OPTIONS}"
        )
    raw_format = names.FORMAT_ALIASES[stated_format.lower()] if stated_format else named_format
    if os.path.exists(path) and not (Path(path).is_file() or Path(path).is_dir()):  # noqa: PTH110
        raise OtdoaError(f"{path}: this is a pipe or a device; save the samples to a file first")
    with reading(path) as file:
        head = file.read(12)
        size = file.seek(0, os.SEEK_END)
    suffix = Path(path).suffix.lower()
    if size == 0:
        raise OtdoaError(f"{path}: the file is empty; record or copy it again")
    if is_wav(head):
        return read_wav(path)
    if sigmf := _read_sigmf(path, may_be_raw=raw_format is not None):
        return sigmf
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path)
    if suffix in (".npz", ".wav"):
        raise OtdoaError(
            f"{path}: not a {suffix} file, despite its name; if it is raw IQ, rename it and "
            f"add {_RAW_OPTIONS}"
        )
    if raw_format is None:
        raise OtdoaError(
            f"{path}: not a known kind of recording (.npz, SigMF or IQ WAV); "
            f"if it is raw IQ, add {_RAW_OPTIONS}"
        )
    return Recording(file_bytes(path), size, _RAW_ENCODINGS[raw_format])


def _read_sigmf(path: str, *, may_be_raw: bool) -> Recording | None:
    name = path.lower()
    if not name.endswith((names.SIGMF_META, names.SIGMF_DATA, *names.SIGMF_ARCHIVES)):
        return None
    if (
        may_be_raw
        and name.endswith(names.SIGMF_DATA)
        and not Path(path).with_suffix(names.SIGMF_META).exists()
    ):
        return None
    from otdoa_app.formats.recordings import sigmf_reader  # The sigmf package is slow to import.

    archive = name.endswith(names.SIGMF_ARCHIVES)
    return sigmf_reader.read_archive(path) if archive else sigmf_reader.read_pair(path)


def _first(*values: float | None) -> float | None:
    return next((float(value) for value in values if value is not None), None)
