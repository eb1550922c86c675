"""Writing a capture as SigMF, in blocks: a pair of files, or an archive."""

import hashlib
import tarfile
import warnings
from pathlib import Path
from typing import BinaryIO

from sigmf.sigmffile import SigMFFile

from otdoa_app.formats.capture import Capture
from otdoa_app.formats.files import write_atomically
from otdoa_app.formats.recordings.names import SIGMF_DATA, SIGMF_META
from otdoa_app.formats.recordings.samples import stored_blocks
from otdoa_app.formats.recordings.sigmf.meta import to_sigmf

_SAMPLE_BYTES = 8


def write_pair(path: str, capture: Capture, *, overwrite: bool) -> None:
    """`path` may name either file. Neither appears until both are whole."""
    with (
        write_atomically(Path(path).with_suffix(SIGMF_META), overwrite=overwrite) as meta_file,
        write_atomically(Path(path).with_suffix(SIGMF_DATA), overwrite=overwrite) as data_file,
    ):
        meta_file.write(_metadata(capture, _write_samples(data_file, capture)))
        meta_file.flush()


def write_archive(path: str, capture: Capture, *, overwrite: bool) -> None:
    """The samples go first, since the metadata holds their checksum."""
    base = f"{Path(path).stem}/{Path(path).stem}"
    with write_atomically(path, overwrite=overwrite) as file:
        _start_member(file, base + SIGMF_DATA, capture.sample_count * _SAMPLE_BYTES)
        metadata = _metadata(capture, _write_samples(file, capture))
        _start_member(file, base + SIGMF_META, len(metadata))
        file.write(metadata + bytes(2 * tarfile.BLOCKSIZE))
        file.write(bytes(-file.tell() % tarfile.RECORDSIZE))


def _start_member(file: BinaryIO, name: str, size: int) -> None:
    member = tarfile.TarInfo(name)
    member.size = size
    file.write(bytes(-file.tell() % tarfile.BLOCKSIZE) + member.tobuf(tarfile.PAX_FORMAT))


def _write_samples(file: BinaryIO, capture: Capture) -> str:
    digest = hashlib.sha512()
    for block in stored_blocks(capture):
        digest.update(block)
        file.write(block)
    return digest.hexdigest()


def _metadata(capture: Capture, sha512: str) -> bytes:
    try:
        document = _valid_document(capture, restore_foreign=True)
    except Exception:  # Another program's fields can break the schema in any way at all.
        document = _valid_document(capture, restore_foreign=False)
    document.set_global_field("core:sha512", sha512)
    return f"{document.dumps()}\n".encode()


def _valid_document(capture: Capture, *, restore_foreign: bool) -> SigMFFile:
    document = SigMFFile(metadata=to_sigmf(capture, restore_foreign=restore_foreign))
    with warnings.catch_warnings(action="error"):
        document.validate()
    return document
