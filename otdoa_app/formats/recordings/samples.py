"""Interleaved I and Q of any number type, read as `complex64` with full scale 1.0."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.formats.recordings.storage import CACHE_BYTES, ReadBytes

#: Small enough to stay in the processor's cache while it is converted and checked.
BLOCK_SAMPLES = 2**16


@dataclass(frozen=True)
class Encoding:
    """How I, and then Q, is stored."""

    #: NumPy's letter: "u" unsigned, "i" signed or "f" floating point.
    kind: str
    part_bytes: int
    byte_order: str = "<"
    #: The bits of an integer's full scale, where it does not fill its bytes.
    bits: int | None = None

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part_bytes

    def decode(self, data: bytes) -> Complexes:
        if self.part_bytes == 3:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return Encoding("i", 4).decode(wide.tobytes())
        stored = np.frombuffer(data, f"{self.byte_order}{self.kind}{self.part_bytes}")
        with np.errstate(over="ignore", invalid="ignore"):
            parts = stored.astype(np.float32, copy=False)
        half_range = 2.0 ** ((self.bits or 8 * self.part_bytes) - 1)
        if self.kind == "u":
            parts -= half_range - 0.5
        if self.kind != "f":
            parts /= half_range
        return parts.view(np.complex64)


class Plane(NamedTuple):
    """All values of I, or all of Q, one after another."""

    read: ReadBytes
    offset: int
    stored: np.dtype[Any]


#: What `interleaved` gives.
PLANAR = Encoding("f", 4)


def interleaved(planes: Callable[[], tuple[Plane, Plane]], kind: np.dtype[Any]) -> ReadBytes:
    """Whole samples from a file that keeps I apart from Q. `kind` sets their full scale."""

    def read(start: int, count: int) -> bytes:
        first, length = start // PLANAR.sample_bytes, count // PLANAR.sample_bytes
        pairs = np.empty((length, 2), kind.newbyteorder("<"))
        for axis, (read_plane, offset, stored) in enumerate(planes()):
            data = read_plane(offset + first * stored.itemsize, length * stored.itemsize)
            with np.errstate(over="ignore", invalid="ignore"):
                pairs[:, axis] = np.frombuffer(data, stored)
        return Encoding(kind.kind, kind.itemsize).decode(pairs.tobytes()).tobytes()

    return read


@dataclass(frozen=True)
class Recording:
    """What one format's reader found in a file, before options and limits are applied."""

    read_bytes: ReadBytes
    byte_count: int
    encoding: Encoding
    rate_hz: float | None = None
    center_hz: float | None = None
    meta: CaptureMeta = field(default_factory=CaptureMeta)
    warnings: tuple[str, ...] = ()
    #: Whether the format requires a centre frequency, so that a file without one is at fault.
    needs_center: bool = False

    @property
    def sample_count(self) -> int:
        return self.byte_count // self.encoding.sample_bytes


def sample_reader(recording: Recording, path: str) -> Callable[[int, int], Complexes]:
    """The `read` of a Capture.

    The first read of a short recording checks all of it, so that every command gives the same
    verdict on a damaged file however little of it that command needs.
    """
    total = recording.sample_count
    unchecked = recording.encoding.kind == "f" and recording.byte_count <= CACHE_BYTES

    def read(start: int, count: int) -> Complexes:
        nonlocal unchecked
        start, count = int(start), max(min(int(count), total - int(start)), 0)
        if unchecked and count < total:
            for first in range(0, total, BLOCK_SAMPLES):
                _read_block(recording, path, first, min(BLOCK_SAMPLES, total - first))
        iq = np.empty(count, np.complex64)
        for first in range(0, count, BLOCK_SAMPLES):
            block = iq[first : first + BLOCK_SAMPLES]
            block[:] = _read_block(recording, path, start + first, len(block))
        unchecked = False
        return iq

    return read


def stored_blocks(capture: Capture) -> Iterator[bytes]:
    """All samples as little-endian `complex64`, which is what both writers store."""
    for start in range(0, capture.sample_count, BLOCK_SAMPLES):
        block = capture.read(start, min(BLOCK_SAMPLES, capture.sample_count - start))
        yield block.astype("<c8", copy=False).tobytes()


def _read_block(recording: Recording, path: str, start: int, count: int) -> Complexes:
    size = recording.encoding.sample_bytes
    iq = recording.encoding.decode(recording.read_bytes(start * size, count * size))
    parts, limit = iq.view(np.float32), limits.MAX_AMPLITUDE
    # A NaN fails both comparisons.
    if recording.encoding.kind == "f" and not (-limit <= parts.min() and parts.max() <= limit):
        place = int(np.argmin(np.abs(parts) <= limit))
        fault = (
            "far over full scale" if np.isfinite(parts[place]) else "not finite (NaN or infinity)"
        )
        raise OtdoaError(
            f"{path}: sample {start + place // 2} is {fault}; the file is damaged, "
            "or its samples are of another format"
        )
    return iq
