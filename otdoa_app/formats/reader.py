"""From the names that a user gives to captures, whatever the files' formats."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits, names
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.files import PathLike, reading
from otdoa_app.formats.npz import read_npz
from otdoa_app.formats.samples import Encoding, Recording, sample_reader
from otdoa_app.formats.storage import file_bytes
from otdoa_app.formats.text import quoted

_RAW_ENCODINGS = {
    "cu8": Encoding("u", 1),
    "cs8": Encoding("i", 1),
    "cs16": Encoding("i", 2),
    "cf32": Encoding("f", 4),
}
_RAW_OPTIONS = "--format cu8|cs8|cs16|cf32 --rate R --center F"
#: What lies beside recordings: cell lists, notes, our own outputs and unfinished downloads.
_BYSTANDERS = re.compile(
    r"^(\.|~\$|readme|licen[cs]e|thumbs\.db|desktop\.ini)|~$|\.(csv|tsv|nbf|xlsx?|ods|txt|md|log"
    r"|toml|json|jsonl|geojson|kml|gpx|html|png|pdf|tmp|part|crdownload|bak|sigmf-collection)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ReadOptions:
    """What the user states about a recording. It overrides the metadata and the file's name."""

    #: `cu8`, `cs8`, `cs16` or `cf32`, for files without a header.
    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None


def open_capture(path: PathLike, options: ReadOptions = ReadOptions()) -> Capture:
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
        warnings.append(
            "the file does not tell its centre frequency; add it, as in --center 806.2M"
        )
    limits.check_center_hz(center_hz or 0.0, f"{path}: the centre frequency")

    meta = replace(recording.meta, time_utc=recording.meta.time_utc or named.time_utc)
    read = sample_reader(recording, path)
    return Capture(read, recording.sample_count, rate_hz, center_hz or 0.0, meta, tuple(warnings))


def expand_paths(arguments: Sequence[PathLike]) -> list[str]:
    """The recordings that files, folders and wildcards stand for, in the order given.

    A missing file stays in the list, to get its own error while the rest goes on.
    """
    paths: list[str] = []
    for argument in map(os.fspath, arguments):
        paths += _expand(argument)
    # A shell's `*` names both halves of a SigMF recording.
    metas = {path.removesuffix(".sigmf-meta") for path in paths if path.endswith(".sigmf-meta")}
    halves = {f"{base}.sigmf-data" for base in metas}
    return [path for path in paths if path not in halves]


def _expand(argument: str) -> list[str]:
    # os.path neither raises for an odd name nor tidies it, and results quote paths as given.
    if os.path.isdir(argument):  # noqa: PTH112
        matches = _matches(os.path.join(glob.escape(argument), "*"))  # noqa: PTH118
        found = [path for path in matches if path.lower().endswith(names.RECORDING_SUFFIXES)]
        if not found:
            raise OtdoaError(
                f"{argument}: no recording in this folder (.npz, SigMF, .wav or raw IQ); "
                "name the files themselves if they have other extensions"
            )
        return found
    if os.path.lexists(argument) or not re.search(r"[*?]|\[.+\]", argument):
        return [argument]
    found = _matches(os.path.expanduser(argument))  # noqa: PTH111
    if not found:
        raise OtdoaError(f"{argument}: no recording matches; check the folder and the pattern")
    return found


def _matches(pattern: str) -> list[str]:
    """Sorted with numbers by value, so that a drive's run2 comes before its run10."""
    paths = [
        path
        for path in glob.glob(pattern, recursive=True)  # noqa: PTH207
        if Path(path).is_file()
        and (
            path.lower().endswith(names.RECORDING_SUFFIXES)
            or not _BYSTANDERS.search(Path(path).name)
        )
        and not Path(path).name.startswith(".")
    ]
    return sorted(
        paths, key=lambda path: (re.sub(r"\d+", lambda run: run[0].zfill(20), path), path)
    )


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


def _first(*values: float | None) -> float | None:
    return next((float(value) for value in values if value is not None), None)
