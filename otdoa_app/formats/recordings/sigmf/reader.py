"""SigMF recordings: a pair of files, or an archive.

The `sigmf` package interprets the metadata. It would map or load the whole dataset, so the
samples go through our own block reader.
"""

import hashlib
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from sigmf.sigmffile import SigMFFile, dtype_info

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.files import reading
from otdoa_app.formats.recordings.meta import json_count, json_number, load_object
from otdoa_app.formats.recordings.names import SIGMF_DATA, SIGMF_META
from otdoa_app.formats.recordings.samples import Encoding, Recording
from otdoa_app.formats.recordings.sigmf.meta import Document, from_sigmf
from otdoa_app.formats.recordings.storage import (
    CACHE_BYTES,
    ReadBytes,
    damaged,
    file_bytes,
    member_bytes,
    zip_members,
)
from otdoa_app.formats.text import decode, quoted

_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?")
#: A tar file inside gzip or xz cannot be entered in the middle, so it is held in memory.
_MAX_PACKED_BYTES = 2 * CACHE_BYTES
_MAX_MEMBERS = 1000


@dataclass(frozen=True)
class _Part:
    """The metadata or the dataset."""

    read: ReadBytes
    size: int


def read_pair(path: str) -> Recording:
    """`path` may name either file."""
    base, suffix = path[: -len(SIGMF_META)], path[-len(SIGMF_META) :]
    names = [base + (end.upper() if suffix.isupper() else end) for end in (SIGMF_META, SIGMF_DATA)]
    document = _load(path, _file_part(path, names[0]))
    dataset = document.top.get("core:dataset")
    if isinstance(dataset, str) and dataset and not path.lower().endswith(SIGMF_DATA):
        names[1] = str(Path(path).parent / Path(dataset).name)
    return _recording(path, document, _file_part(path, names[1]))


def read_archive(path: str) -> Recording:
    with _members(path) as members:
        # macOS adds a hidden twin of each file to an archive.
        metas = [
            name
            for name in members
            if name.endswith(SIGMF_META) and not Path(name).name.startswith("._")
        ]
        if len(metas) > 1:
            raise OtdoaError(
                f"{path}: it holds {len(metas)} recordings; unpack it and name the folder"
            )
        if not metas:
            raise damaged(path, f"it lacks its {SIGMF_META}")
        document = _load(path, members[metas[0]]())
        names = [metas[0].removesuffix(SIGMF_META) + SIGMF_DATA]
        if isinstance(dataset := document.top.get("core:dataset"), str) and dataset:
            names.insert(0, "".join(metas[0].rpartition("/")[:2]) + Path(dataset).name)
        if not (found := [name for name in names if name in members]):
            raise damaged(path, f"it lacks {quoted(names[0])}")
        return _recording(path, document, members[found[0]]())


@contextmanager
def _members(path: str) -> Iterator[dict[str, Callable[[], _Part]]]:
    """For each file in the archive, what opens it."""
    if path.lower().endswith(".zip"):
        members = zip_members(path)
        yield {name: partial(_zip_part, path, member) for name, member in members.items()}
        return
    with reading(path) as file:
        try:
            with tarfile.open(fileobj=file) as archive:
                packed = archive.fileobj is not file
                yield {
                    member.name: partial(_tar_part, path, archive, member, packed=packed)
                    for member in islice(archive, _MAX_MEMBERS)
                    if member.isfile()
                }
        except (tarfile.TarError, EOFError, ValueError, zlib.error, lzma.LZMAError):
            raise damaged(path, "it is not a whole tar archive") from None


def _zip_part(path: str, member: zipfile.ZipInfo) -> _Part:
    return _Part(member_bytes(path, member), member.file_size)


def _file_part(path: str, name: str) -> _Part:
    if not os.path.isfile(name):  # noqa: PTH113 (it never raises)
        raise OtdoaError(f"{path}: {quoted(Path(name).name)} is missing; put it in the same folder")
    with reading(name) as file:
        return _Part(file_bytes(name), file.seek(0, os.SEEK_END))


def _tar_part(
    path: str, archive: tarfile.TarFile, member: tarfile.TarInfo, *, packed: bool
) -> _Part:
    if not packed and not member.issparse():
        return _Part(file_bytes(path, member.offset_data), member.size)
    content = archive.extractfile(member) if member.size <= _MAX_PACKED_BYTES else None
    if content is None:
        raise OtdoaError(
            f"{path}: a compressed archive is read up to 64 MB; unpack it with tar -xf"
        )
    data = content.read()
    return _Part(lambda start, count: data[start : start + count], len(data))


def _load(path: str, part: _Part) -> Document:
    if part.size > limits.MAX_TEXT_BYTES:
        raise OtdoaError(f"{path}: its metadata is over the limit of 256 MB; remove annotations")
    try:
        fields = load_object(decode(part.read(0, part.size))[0])
        top, segments = fields.get("global"), fields.get("captures") or [{}]
        if not isinstance(top, dict):
            raise ValueError("it has no 'global' object")
        if not isinstance(segments, list) or not all(isinstance(one, dict) for one in segments):
            raise ValueError("'captures' is not a list of objects")
        fields = {
            "global": top,
            "captures": segments,
            "annotations": fields.get("annotations") or [],
        }
        parsed = SigMFFile(metadata=fields)
    except (ValueError, RecursionError) as error:
        raise OtdoaError(
            f"{path}: its metadata is not SigMF ({error}); repair the {SIGMF_META} file"
        ) from None
    return Document(parsed.get_global_info(), parsed.get_captures(), parsed.get_annotations())


def _recording(path: str, document: Document, dataset: _Part) -> Recording:
    def number(fields: dict[str, Any], key: str, *, whole: bool = False) -> float | None:
        try:
            return (
                None
                if fields.get(key) is None
                else (json_count if whole else json_number)(fields[key])
            )
        except ValueError:
            raise OtdoaError(
                f"{path}: {key} is {quoted(str(fields[key]))}; write it as a plain "
                f"{'whole ' * whole}number in the {SIGMF_META} file"
            ) from None

    top, segments = document.top, document.segments
    channels = number(top, "core:num_channels", whole=True) or 1
    if channels > 1:
        raise OtdoaError(
            f"{path}: it has {channels} channels; save one of them as its own recording"
        )
    encoding = _encoding(path, top.get("core:datatype"))
    number(top, "core:offset", whole=True)
    starts = [number(segment, "core:sample_start", whole=True) or 0 for segment in segments]
    headers = [int(number(segment, "core:header_bytes", whole=True) or 0) for segment in segments]
    if any(headers[1:]) or starts != sorted(starts):
        raise OtdoaError(
            f"{path}: its segments are out of order or have headers between them; "
            "save it as a conforming dataset"
        )
    size = max(
        dataset.size - headers[0] - int(number(top, "core:trailing_bytes", whole=True) or 0), 0
    )
    warnings = _checksum_warnings(top.get("core:sha512"), dataset)
    centers = [number(segment, "core:frequency") for segment in segments]
    rate_hz = number(top, "core:sample_rate")
    meta, notes = from_sigmf(document, rate_hz if rate_hz and rate_hz >= 1 else None, path)
    return Recording(
        lambda start, count: dataset.read(headers[0] + start, count),
        size,
        encoding,
        rate_hz,
        centers[0],
        meta,
        (*warnings, *notes),
    )


def _encoding(path: str, stated: Any) -> Encoding:
    datatype = str(stated).strip().lower()
    if not _DATATYPE.fullmatch(datatype):
        found = "missing" if stated is None else quoted(str(stated))
        raise OtdoaError(
            f"{path}: core:datatype is {found}; write one such as cf32_le, ci16_le or cu8"
        )
    info = dtype_info(datatype)
    if not info["is_complex"]:
        raise OtdoaError(f"{path}: its samples are real ({datatype}); record complex IQ instead")
    part = info["component_dtype"]
    return Encoding(part.kind, part.itemsize, ">" if datatype.endswith("_be") else "<")


def _checksum_warnings(stated: Any, dataset: _Part) -> list[str]:
    """Only a short dataset is hashed: a long one would have to be read twice."""
    if not isinstance(stated, str) or dataset.size > CACHE_BYTES:
        return []
    digest, step = hashlib.sha512(), 2**20
    for start in range(0, dataset.size, step):
        digest.update(dataset.read(start, min(step, dataset.size - start)))
    if digest.hexdigest() == stated.strip().lower():
        return []
    return ["the samples do not match core:sha512; the file was cut off or changed"]
