"""MATLAB's `.mat` files of versions 5 to 7, by MathWorks' "MAT-File Format".

scipy's reader loads a whole array, and trusts the sizes in the file. This one reads in blocks.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.recordings.samples import PLANAR, Plane, Recording, interleaved
from otdoa_app.formats.recordings.storage import ReadBytes, damaged, file_bytes, inflated_bytes
from otdoa_app.formats.text import quoted

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
#: How an element's numbers are stored, which may be narrower than the array's class.
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
#: The numeric classes: double, single, and the signed and unsigned integers of up to 32 bits.
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8"}
_COMPLEX_FLAG = 0x800
_MAX_VARIABLES = 1000
_MAX_NAME_BYTES = 256
_ZLIB_HEADER_BYTES = 2
#: Variables that users and instruments name a recording's rate and centre by, in Hz.
_RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "samp_rate", "fs")
_CENTER_NAMES = ("center_freq_hz", "center_freq", "centerfrequency", "center_frequency", "fc")


@dataclass(frozen=True)
class _Variable:
    name: str
    shape: tuple[int, ...]
    kind: np.dtype[np.generic]
    is_complex: bool
    read: ReadBytes
    #: Where the element of its real parts starts. That of its imaginary parts follows.
    offset: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def is_mat(head: bytes) -> bool:
    return head.startswith(b"MATLAB ")


def read_mat(path: str, size: int) -> Recording:
    """The one complex vector in the file, or else its one matrix with columns of I and Q."""
    header = file_bytes(path)(0, _HEADER_BYTES)
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(header[-4:])
    if order is None:
        raise OtdoaError(
            f"{path}: this is a .mat file of version 7.3 (HDF5), or a damaged one; "
            "save it again with save(..., '-v7')"
        )
    variables = {one.name.lower(): one for one in _variables(path, size, order)}
    samples = _choose(path, list(variables.values()))
    count = samples.size if samples.is_complex else samples.shape[0]

    @cache
    def planes() -> tuple[Plane, Plane]:
        """Finding the imaginary parts may take unpacking the real ones, so it waits for a read."""
        real, end = _plane(path, samples, samples.offset, order)
        if samples.is_complex:
            return real, _plane(path, samples, end, order)[0]
        return real, real._replace(offset=real.offset + count * real.stored.itemsize)

    def number(names: tuple[str, ...]) -> float | None:
        for one in filter(None, map(variables.get, names)):
            if one.size == 1:
                plane = _plane(path, one, one.offset, order)[0]
                data = plane.read(plane.offset, plane.stored.itemsize)
                return float(np.frombuffer(data, plane.stored)[0])
        return None

    read = interleaved(planes, samples.kind)
    return Recording(
        read, count * PLANAR.sample_bytes, PLANAR, number(_RATE_NAMES), number(_CENTER_NAMES)
    )


def _choose(path: str, variables: list[_Variable]) -> _Variable:
    vectors = [one for one in variables if one.is_complex and max(one.shape) == one.size > 1]
    pairs = [one for one in variables if not one.is_complex and one.shape[1:] == (2,)]
    found = vectors or [one for one in pairs if one.shape[0] > 2]
    found = [one for one in found if one.name.lower() == "iq"] or found
    if len(found) != 1:
        names = ", ".join(quoted(one.name) for one in found[:6])
        cause = f"several arrays could be the samples ({names})" if found else "it has no samples"
        raise OtdoaError(f"{path}: {cause}; save them as one complex vector named iq")
    return found[0]


def _variables(path: str, size: int, order: str) -> Iterator[_Variable]:
    """The numeric arrays at the top level."""
    offset = _HEADER_BYTES
    for _ in range(_MAX_VARIABLES):
        if offset + 8 > size:
            return
        kind, length = struct.unpack(f"{order}II", file_bytes(path)(offset, 8))
        if offset + 8 + length > size:
            raise damaged(path, "an array ends early")
        read = file_bytes(path, offset)
        if kind == _COMPRESSED:
            read = inflated_bytes(path, offset + 8 + _ZLIB_HEADER_BYTES, length)
        offset += 8 + length
        if _element(read, 0, order)[0] == _MATRIX and (found := _variable(path, read, order)):
            yield found


def _variable(path: str, read: ReadBytes, order: str) -> _Variable | None:
    """A matrix is a row of elements: its flags, its shape, its name and its numbers."""
    fields, offset = [], 8
    for _ in range(3):
        _, start, length, offset = _element(read, offset, order)
        if length > _MAX_NAME_BYTES:
            raise damaged(path, "an array's header is not valid")
        fields.append(read(start, length))
        flags = int.from_bytes(fields[0][:4], "little" if order == "<" else "big")
        if flags & 0xFF not in _CLASSES:
            return None
    shape = struct.unpack_from(f"{order}{len(fields[1]) // 4}I", fields[1])
    name, kind = fields[2].decode("ascii", "replace"), np.dtype(_CLASSES[flags & 0xFF])
    return _Variable(name, shape or (0,), kind, bool(flags & _COMPLEX_FLAG), read, offset)


def _element(read: ReadBytes, offset: int, order: str) -> tuple[int, int, int, int]:
    """An element's type, the start and the length of its data, and the start of the next."""
    kind, length = struct.unpack(f"{order}II", read(offset, 8))
    if kind >> 16:  # Up to four bytes of data share eight bytes with their type and length.
        return kind & 0xFFFF, offset + 4, kind >> 16, offset + 8
    return kind, offset + 8, length, offset + 8 + length + -length % 8


def _plane(path: str, variable: _Variable, offset: int, order: str) -> tuple[Plane, int]:
    kind, start, length, end = _element(variable.read, offset, order)
    stored = np.dtype(order + _STORED_TYPES.get(kind, "V1"))
    if stored.kind == "V" or length != variable.size * stored.itemsize:
        raise damaged(path, f"{quoted(variable.name)} does not hold what its shape says")
    return Plane(variable.read, start, stored), end
