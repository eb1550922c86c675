"""Opening and writing files so that a failure is one clear line and loses nothing."""

import errno
import gzip
import io
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits

PathLike = str | os.PathLike[str]

ZIP_MAGIC, GZIP_MAGIC = b"PK\x03\x04", b"\x1f\x8b"

_WRITE_REMEDIES = {
    errno.ENOSPC: "the disk is full; free some space or write elsewhere",
    errno.EDQUOT: "the disk quota is used up; free some space or write elsewhere",
    errno.EFBIG: "it is too large for this file system (FAT holds 4 GB a file); write elsewhere",
    errno.EACCES: "no permission to write there; choose another folder",
    errno.EPERM: "no permission to write there; choose another folder",
    errno.EROFS: "the file system is read-only; choose another folder",
    errno.EEXIST: "a part of its folder's path is a file; choose another folder",
    errno.ENOTDIR: "a part of its folder's path is a file; choose another folder",
}


class AlreadyExistsError(OtdoaError):
    """The name is taken, and replacing its file was not asked for."""


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    """The file, open for reading; the system's errors become an OtdoaError."""
    try:
        if Path(path).is_dir():
            raise OtdoaError(f"{path}: this is a folder; name a file in it")
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise OtdoaError(f"{path}: no such file; check the name") from None
    except OSError as error:
        raise OtdoaError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_whole(path: PathLike) -> bytes:
    """A table's or a track's bytes, within the limit on their size."""
    with reading(path) as file:
        too_large = os.fstat(file.fileno()).st_size > limits.MAX_TEXT_BYTES
        data = b"" if too_large else file.read(limits.MAX_TEXT_BYTES + 1)
    if too_large or len(data) > limits.MAX_TEXT_BYTES:
        raise OtdoaError(
            f"{path}: it is over the limit of 256 MB; keep only the part that you need"
        )
    return data


def gunzip(data: bytes) -> bytes:
    """Within the same limit. Raises ValueError in words fit for a user."""
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise ValueError("the gzip file is cut off or damaged; copy it again") from None
    if len(unpacked) > limits.MAX_TEXT_BYTES:
        raise too_large_unpacked()
    return unpacked


def too_large_unpacked() -> ValueError:
    return ValueError(
        "unpacked, it is over the limit of 256 MB; keep only the region that you need"
    )


def check_target(path: PathLike, *, overwrite: bool) -> None:
    """Refuse a name that writing would refuse, so that a caller can do so before long work."""
    if os.path.exists(path) and not Path(path).is_file():  # noqa: PTH110 (it never raises)
        raise OtdoaError(f"{path}: this is a folder or a device; give the name of a file")
    if not overwrite and os.path.lexists(path):
        raise _taken(path)


@contextmanager
def write_atomically(path: PathLike, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is whole and on the disk.

    Missing folders are made. Whatever goes wrong, the temporary file is removed.
    """
    check_target(path, overwrite=overwrite)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        elif not _take_free_name(temporary, target):
            raise _taken(path)
    except OSError as error:
        cause = _WRITE_REMEDIES.get(error.errno or 0, error.strerror or error)
        raise OtdoaError(f"{path}: cannot be written: {cause}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _taken(path: PathLike) -> AlreadyExistsError:
    return AlreadyExistsError(f"{path}: already exists; choose another name, or add --force")


def _take_free_name(temporary: Path, target: Path) -> bool:
    """A rename would replace a file that appeared meanwhile; a hard link never does."""
    try:
        os.link(temporary, target)
    except FileExistsError:
        return False
    except OSError:
        return _reserve_and_rename(temporary, target)
    return True


def _reserve_and_rename(temporary: Path, target: Path) -> bool:
    """For FAT, exFAT and some network shares, which have no hard links."""
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        return False
    try:
        temporary.replace(target)
    except BaseException:
        # Ctrl-C can come just after the rename, and the finished file must then stay.
        if temporary.exists():
            target.unlink()
        raise
    return True
