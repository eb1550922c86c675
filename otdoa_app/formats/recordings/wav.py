"""IQ in a stereo WAV or RF64 file. The `wave` module reads neither floats nor unfinished files."""

import os
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import BinaryIO

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta
from otdoa_app.formats.files import reading
from otdoa_app.formats.recordings.samples import Encoding, Recording
from otdoa_app.formats.recordings.storage import damaged, file_bytes
from otdoa_app.formats.times import unix_time

_CHUNK_HEADER = struct.Struct("<4sI")
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_FORMAT = struct.Struct("<HHI4xH2x")
_EXTENSIBLE = 0xFFFE
#: By format tag (1 is integer PCM, 3 is IEEE float) and the bytes in one channel's sample.
_KINDS = {(1, 1): "u", (1, 2): "i", (1, 3): "i", (1, 4): "i", (3, 4): "f", (3, 8): "f"}
#: Two Windows SYSTEMTIMEs, of which we take the start, and then the centre in Hz.
_AUXI = struct.Struct("<2H2x5H16xI")
_SIZE_IN_DS64 = 0xFFFFFFFF
#: Recorders write a handful of chunks, and those that we read are small.
_MAX_CHUNKS = 256
_MAX_CHUNK_BYTES = 2**16
#: More than any tag that a player appends to a file.
_MAX_TAIL_BYTES = 4096


@dataclass
class _Layout:
    chunks: dict[bytes, bytes] = field(default_factory=dict)
    data_offset: int | None = None
    data_bytes: int = 0
    warnings: tuple[str, ...] = ()


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(path: str) -> Recording:
    with reading(path) as file:
        layout = _walk_chunks(file)
    description = layout.chunks.get(b"fmt ", b"")
    if len(description) < _FORMAT.size or layout.data_offset is None:
        raise damaged(path, "its WAV header is not complete")
    tag, channels, rate_hz, sample_bytes = _FORMAT.unpack_from(description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    if channels != 2:
        raise OtdoaError(
            f"{path}: IQ needs two channels, and this WAV file has {channels}; "
            "record the baseband, not the audio"
        )
    kind = _KINDS.get((tag, sample_bytes // 2))
    if kind is None or sample_bytes % 2:
        raise OtdoaError(
            f"{path}: its samples (format {tag}, {sample_bytes} bytes) are compressed or unknown; "
            "record 8-, 16-, 24- or 32-bit integers, or floats"
        )
    center_hz, meta = _read_auxi(layout.chunks.get(b"auxi", b""))
    return Recording(
        file_bytes(path, layout.data_offset),
        layout.data_bytes,
        Encoding(kind, sample_bytes // 2),
        float(rate_hz),
        center_hz,
        meta,
        layout.warnings,
    )


def _walk_chunks(file: BinaryIO) -> _Layout:
    layout, end, offset = _Layout(), file.seek(0, os.SEEK_END), 12
    for _ in range(_MAX_CHUNKS):
        if offset + _CHUNK_HEADER.size > end:
            break
        file.seek(offset)
        name, size = _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size))
        offset += _CHUNK_HEADER.size
        if name == b"data" and layout.data_offset is None:
            if size == _SIZE_IN_DS64:
                size = int.from_bytes(layout.chunks.get(b"ds64", b"")[8:16], "little")
            size, layout.warnings = _true_size(file, size, offset, end)
            layout.data_offset, layout.data_bytes = offset, size
        elif name in (b"fmt ", b"auxi", b"ds64"):
            layout.chunks.setdefault(name, file.read(min(size, _MAX_CHUNK_BYTES)))
        offset += size + size % 2
    return layout


def _true_size(file: BinaryIO, stated: int, offset: int, end: int) -> tuple[int, tuple[str, ...]]:
    """A killed recorder leaves the size at zero or out of date, and past 4 GB it wraps."""
    present = end - offset
    if stated > present:
        return present, (f"the file is cut off: {present / stated:.0%} of its samples are there",)
    file.seek(offset + stated + stated % 2)
    name, size = _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size).ljust(8, b"\0"))
    chunk_follows = _CHUNK_NAME.fullmatch(name) and size <= present - stated
    if chunk_follows or (stated and present - stated <= _MAX_TAIL_BYTES):
        return stated, ()
    return present, ("the recorder did not finish the WAV header; the file is read to its end",)


def _read_auxi(chunk: bytes) -> tuple[float | None, CaptureMeta]:
    text = chunk.replace(b"\0", b"")
    if re.match(rb"\W{0,3}<(\?xml|SDR-XML)", text):  # SDR Console fills the chunk with XML instead.
        stated = re.search(rb'CenterFreq="(\d{1,12})"', text)
        seconds = re.search(rb'\bUTCSeconds="(\d{1,12}(\.\d+)?)"', text)
        meta = CaptureMeta(time_utc=unix_time(float(seconds[1])) if seconds else None)
        return (float(stated[1]) or None) if stated else None, meta
    if len(chunk) < _AUXI.size:
        return None, CaptureMeta()
    year, month, day, hour, minute, second, millisecond, center_hz = _AUXI.unpack_from(chunk)
    extra = {}
    with suppress(ValueError):
        # The chunk does not say whether this is UTC or local time, so it is only kept.
        start = datetime(year, month, day, hour, minute, second, 1000 * millisecond)
        extra["recorder_time"] = start.isoformat()
    return float(center_hz) or None, CaptureMeta(extra=extra)
