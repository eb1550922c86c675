"""Our own `.npz` capture file, and NumPy's bare `.npy`: read in blocks, and never unpickled."""

import io
import json
import math
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib import format as npy

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.formats.files import PathLike, write_atomically
from otdoa_app.formats.recordings.meta import load_object, meta_from_json, meta_to_json
from otdoa_app.formats.recordings.samples import (
    PLANAR,
    Encoding,
    Plane,
    Recording,
    interleaved,
    stored_blocks,
)
from otdoa_app.formats.recordings.storage import (
    ReadBytes,
    damaged,
    file_bytes,
    member_bytes,
    zip_members,
)
from otdoa_app.formats.text import decode

#: NumPy's own limit on a header, and the bytes before it.
_MAX_HEADER_BYTES = 10_012


@dataclass(frozen=True)
class _Array:
    """An array's header, and the way to its bytes."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: ReadBytes
    fortran_order: bool

    @property
    def byte_count(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def item(self) -> Any:
        return np.frombuffer(self.read(0, self.byte_count), self.dtype).item()


def write_npz(
    path: PathLike,
    iq: Complexes,
    sample_rate_hz: float,
    center_freq_hz: float,
    meta: CaptureMeta,
    *,
    overwrite: bool = False,
) -> None:
    write_capture(path, Capture.of(iq, sample_rate_hz, center_freq_hz, meta), overwrite=overwrite)


def write_capture(path: PathLike, capture: Capture, *, overwrite: bool = False) -> None:
    """Write in blocks, uncompressed: noise hardly shrinks, and inflating it is slow.

    Members carry no date, so equal captures give equal files.
    """
    header = {"descr": "<c8", "fortran_order": False, "shape": (int(capture.sample_count),)}
    small = {
        "sample_rate_hz": np.array(capture.sample_rate_hz, "<f8"),
        "center_freq_hz": np.array(capture.center_freq_hz, "<f8"),
        "meta": np.array(json.dumps(meta_to_json(capture.meta))),
    }
    if small["meta"].nbytes > limits.MAX_TEXT_BYTES:
        raise OtdoaError(f"{path}: the metadata is over 256 MB; store a shorter cell list")
    with write_atomically(path, overwrite=overwrite) as file, zipfile.ZipFile(file, "w") as archive:
        with archive.open(zipfile.ZipInfo("iq.npy"), "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, header)
            for block in stored_blocks(capture):
                member.write(block)
        for key, value in small.items():
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w") as member:
                npy.write_array(member, value, allow_pickle=False)


def read_npz(path: str) -> Recording:
    members = {name.removesuffix(".npy"): member for name, member in zip_members(path).items()}
    if "iq" not in members:
        raise OtdoaError(
            f"{path}: not a capture, since it has no 'iq' array; "
            "a capture's keys are iq, sample_rate_hz and center_freq_hz"
        )
    arrays: dict[str, _Array] = {
        key: _open_array(path, repr(key), member_bytes(path, members[key]), members[key].file_size)
        for key in ("iq", "sample_rate_hz", "center_freq_hz", "meta")
        if key in members
    }
    meta, notes = _read_meta(path, arrays.get("meta"))
    iq = arrays["iq"]
    if iq.dtype.kind != "c" or iq.dtype.itemsize > 16 or sum(size != 1 for size in iq.shape) > 1:
        raise OtdoaError(
            f"{path}: 'iq' is {iq.dtype.name} of shape {iq.shape}; "
            "save it as a one-dimensional complex64 array"
        )
    return Recording(
        iq.read,
        iq.byte_count,
        Encoding("f", iq.dtype.itemsize // 2, iq.dtype.str[0]),
        _read_number(path, "sample_rate_hz", arrays),
        _read_number(path, "center_freq_hz", arrays),
        meta,
        tuple(notes),
        needs_center=True,
    )


def read_npy(path: str, size: int) -> Recording:
    """A complex vector, or real numbers with I and Q as two columns or two rows."""
    array = _open_array(path, "its array", file_bytes(path), size)
    shape, dtype = tuple(length for length in array.shape if length != 1), array.dtype
    if dtype.kind == "c" and dtype.itemsize <= 16 and len(shape) <= 1:
        return Recording(
            array.read, array.byte_count, Encoding("f", dtype.itemsize // 2, dtype.str[0])
        )
    if dtype.kind not in "fiu" or dtype.itemsize > 8 or len(shape) != 2 or 2 not in shape:
        raise OtdoaError(
            f"{path}: its array is {dtype.name} of shape {array.shape}; "
            "save the samples as a one-dimensional complex64 array"
        )
    if shape[0 if array.fortran_order else 1] == 2:
        return Recording(
            array.read, array.byte_count, Encoding(dtype.kind, dtype.itemsize, dtype.str[0])
        )
    planes = Plane(array.read, 0, dtype), Plane(array.read, array.byte_count // 2, dtype)
    return Recording(interleaved(lambda: planes, dtype), math.prod(shape) * 4, PLANAR)


def _open_array(path: str, label: str, read: ReadBytes, size: int) -> _Array:
    """`label` names the array in messages."""
    head = io.BytesIO(read(0, min(size, _MAX_HEADER_BYTES)))
    try:
        first_version = npy.read_magic(head) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read_header(head)
    except Exception:  # NumPy lets the errors of Python's tokenizer and parser through.
        raise damaged(path, f"{label} is not a NumPy array") from None
    if dtype.hasobject:
        remedy = "a JSON string" if label == "'meta'" else "a plain array"
        raise OtdoaError(
            f"{path}: {label} holds pickled Python objects, which are never loaded; "
            f"save it as {remedy}"
        )
    offset = head.tell()
    array = _Array(shape, dtype, lambda start, count: read(offset + start, count), fortran_order)
    limits.check_sample_count(math.prod(shape), path)
    if min(shape, default=0) < 0 or offset + array.byte_count > size:
        raise damaged(path, f"{label} holds less than its shape of {shape}")
    return array


def _read_number(path: str, key: str, arrays: dict[str, _Array]) -> float | None:
    array = arrays.get(key)
    if array is None:
        return None
    if array.dtype.kind not in "fiu" or math.prod(array.shape) != 1:
        raise OtdoaError(f"{path}: '{key}' is not one real number; save it as a float, in Hz")
    return float(array.item())


def _read_meta(path: str, array: _Array | None) -> tuple[CaptureMeta, list[str]]:
    if array is None:
        return CaptureMeta(), []
    if array.byte_count > limits.MAX_TEXT_BYTES:
        raise OtdoaError(f"{path}: 'meta' is over the limit of 256 MB; save the file without it")
    if array.dtype.kind not in "US" or math.prod(array.shape) != 1:
        return CaptureMeta(), ["'meta' is not a JSON string, and is not used"]
    data = array.read(0, array.byte_count)
    if array.dtype.kind == "U":
        text = data.decode("utf-32-be" if array.dtype.str[0] == ">" else "utf-32-le", "replace")
    else:
        text, _ = decode(data)
    text = text.rstrip("\0")
    try:
        fields = load_object(text or "{}")
    except ValueError:
        return CaptureMeta(extra={"meta": text}), ["'meta' is not a JSON object, and is not used"]
    return meta_from_json(fields, path)
