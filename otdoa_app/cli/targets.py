"""Output files: refused before the work if they cannot be written, and written after it."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from otdoa_app.cli import console
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import check_target, write_atomically
from otdoa_app.pipeline.lists import FOLDER_LIST


def check(
    paths: Sequence[Path],
    suffixes: Sequence[str] | None,
    *,
    force: bool,
    inputs: Sequence[str | Path] = (),
) -> None:
    """Raises OtdoaError for a wrong extension, a taken name or a folder that takes no file."""
    read = {os.path.realpath(path) for path in inputs}
    written: set[str] = set()
    for path in paths:
        real = os.path.realpath(path)
        if suffixes and path.suffix.lower() not in suffixes:
            raise OtdoaError(f"{path}: the extension decides the format; use {' '.join(suffixes)}")
        if real in read:
            raise OtdoaError(f"{path}: this command reads that file; choose another name")
        if real in written:
            raise OtdoaError(f"{path}: this output is named twice; give it once")
        written.add(real)
        check_target(path, overwrite=force)
        check_folder(path.parent)


def read_with(captures: Sequence[str], cells: str | None) -> list[str | Path]:
    """The captures, and every file that may be their cell list."""
    beside = {Path(capture).parent / FOLDER_LIST for capture in captures}
    return [*captures, *([cells] if cells else filter(os.path.isfile, beside))]


def check_folder(folder: Path) -> None:
    """A folder that is missing will be made, so its nearest ancestor is what must allow it."""
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not existing.is_dir():
        raise OtdoaError(f"{existing}: this is not a folder; choose another place to write")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise OtdoaError(f"{existing}: no permission to write there; choose another folder")


def write(paths: Sequence[Path], content: Callable[[Path], bytes], *, force: bool) -> bool:
    """Whether all were written. One that fails does not cost the others."""
    complete = True
    for path in paths:
        try:
            with write_atomically(path, overwrite=force) as file:
                file.write(content(path))
        except OtdoaError as error:
            console.complain(str(error))
            complete = False
        else:
            console.note(f"wrote {path}")
    return complete
