"""Bytes at any place of a file or of a zip member, in flat memory.

A file is opened for each read, so nothing has to be closed, and none is mapped, since mapped
pages count as memory in use.
"""

import os
import struct
import threading
import zipfile
import zlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import reading

#: Takes a first byte and a count, and gives exactly that many.
ReadBytes = Callable[[int, int], bytes]

#: Holds a 2 s window at 1.92 MS/s, which the receiver passes over more than once.
CACHE_BYTES = 32 * 2**20
_BLOCK_BYTES = 2**20
_INPUT_BYTES = 2**15
#: A saved decompressor takes 40 kB, and keeps the input that it has not used.
_MAX_CHECKPOINTS = 64
_ZIP_LOCAL_HEADER = struct.Struct("<4s22xHH")


def damaged(path: str, cause: object) -> OtdoaError:
    return OtdoaError(f"{path}: the file is cut off or damaged ({cause}); copy or record it again")


def file_bytes(path: str, offset: int = 0) -> ReadBytes:
    def read(start: int, count: int) -> bytes:
        with reading(path) as file:
            file.seek(offset + start)
            data = file.read(count)
        if len(data) < count:
            raise damaged(path, "it ends early")
        return data

    return read


def zip_members(path: str) -> dict[str, zipfile.ZipInfo]:
    with reading(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = {member.filename: member for member in archive.infolist()}
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
            raise damaged(path, "the index at its end is missing or wrong") from None
        size = file.seek(0, os.SEEK_END)
    for member in members.values():
        stored = member.compress_type == zipfile.ZIP_STORED
        length = member.file_size if stored else member.compress_size
        if not 0 <= member.header_offset <= size - length:
            raise damaged(path, "its index lists more than it holds")
    return members


def member_bytes(path: str, member: zipfile.ZipInfo) -> ReadBytes:
    """A zip member, whose CRC is checked when reading in order reaches its end."""
    if member.flag_bits & 1 or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise OtdoaError(
            f"{path}: it is encrypted, or compressed by another method than deflate; "
            "unpack it and pack it again plainly"
        )
    header = file_bytes(path)(member.header_offset, _ZIP_LOCAL_HEADER.size)
    magic, name_length, extra_length = _ZIP_LOCAL_HEADER.unpack(header)
    if magic != b"PK\x03\x04":
        raise damaged(path, "a member is not where the index says")
    offset = member.header_offset + len(header) + name_length + extra_length
    if member.compress_type == zipfile.ZIP_STORED:
        read = file_bytes(path, offset)
    else:
        read = _Inflater(path, offset, member.file_size).read
    return _CrcCheck(path, read, member).read


def inflated_bytes(path: str, offset: int, packed_size: int) -> ReadBytes:
    """A deflate stream whose unpacked size is not known. Samples hardly shrink to a quarter."""
    return _Inflater(path, offset, 4 * packed_size).read


class _CrcCheck:
    def __init__(self, path: str, read: ReadBytes, member: zipfile.ZipInfo) -> None:
        self._path, self._read, self._member = path, read, member
        self._checked = self._crc = 0
        self._lock = threading.Lock()

    def read(self, start: int, count: int) -> bytes:
        if start + count > self._member.file_size:
            raise damaged(self._path, "a member ends early")
        data = self._read(start, count)
        with self._lock:
            if start <= self._checked < start + count:
                self._crc = zlib.crc32(memoryview(data)[self._checked - start :], self._crc)
                self._checked = start + count
            if self._checked == self._member.file_size and self._crc != self._member.CRC:
                raise damaged(self._path, "its checksum is wrong")
        return data


class _Inflater:
    """A deflate stream. Recent blocks are kept, and a read further back resumes at a checkpoint."""

    def __init__(self, path: str, offset: int, size: int) -> None:
        self._path = path
        self._stride = size // _BLOCK_BYTES // _MAX_CHECKPOINTS + 1
        #: For the start of a block: the decompressor, and its place in the file.
        self._checkpoints: dict[int, tuple[Any, int]] = {
            0: (zlib.decompressobj(-zlib.MAX_WBITS), offset)
        }
        self._cache: OrderedDict[int, bytes] = OrderedDict()
        self._lock = threading.Lock()
        self._resume(0)

    def read(self, start: int, count: int) -> bytes:
        end = start + count
        with self._lock:
            data = b"".join(
                memoryview(self._block(first // _BLOCK_BYTES))[max(start - first, 0) : end - first]
                for first in range(start - start % _BLOCK_BYTES, end, _BLOCK_BYTES)
            )
        if len(data) < count:
            raise damaged(self._path, "its compressed data ends early")
        return data

    def _resume(self, index: int) -> None:
        saved, self._offset = self._checkpoints[index]
        self._stream, self._next = saved.copy(), index

    def _block(self, index: int) -> bytes:
        if index not in self._cache:
            nearest = max(saved for saved in self._checkpoints if saved <= index)
            if not nearest <= self._next <= index:
                self._resume(nearest)
            while self._next <= index:
                self._inflate_next()
        self._cache.move_to_end(index)
        return self._cache[index]

    def _inflate_next(self) -> None:
        if self._next % self._stride == 0:
            self._checkpoints[self._next] = (self._stream.copy(), self._offset)
        try:
            block = self._inflate(_BLOCK_BYTES)
        except BaseException:
            self._resume(0)  # The stream stopped inside a block, and would misplace later ones.
            raise
        self._cache[self._next] = block
        self._cache.move_to_end(self._next)
        self._next += 1
        if len(self._cache) > CACHE_BYTES // _BLOCK_BYTES + 1:
            self._cache.popitem(last=False)

    def _inflate(self, wanted: int) -> bytes:
        parts = []
        with reading(self._path) as file:
            while wanted and not self._stream.eof:
                file.seek(self._offset)
                packed = file.read(_INPUT_BYTES)
                try:
                    parts.append(self._stream.decompress(packed, wanted))
                except zlib.error:
                    raise damaged(self._path, "its compressed data is not valid") from None
                if not packed and not parts[-1]:
                    break
                self._offset += len(packed) - len(self._stream.unconsumed_tail)
                wanted -= len(parts[-1])
        return b"".join(parts)
