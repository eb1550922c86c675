"""Any readable recording to our capture file or to SigMF."""

import os
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.recordings.names import SIGMF_DATA, SIGMF_META
from otdoa_app.formats.recordings.npz import write_capture
from otdoa_app.formats.recordings.reader import NO_OPTIONS, ReadOptions, open_recording
from otdoa_app.formats.recordings.segments import with_gnss_position


def convert(
    source: PathLike,
    target: PathLike,
    options: ReadOptions = NO_OPTIONS,
    *,
    overwrite: bool = False,
) -> Capture:
    """Write `source` in the format that `target`'s extension names, and return what was read."""
    suffix = Path(target).suffix.lower()
    if suffix not in (".npz", ".sigmf", SIGMF_META, SIGMF_DATA):
        raise OtdoaError(
            f"{target}: the extension chooses the format; end the name with .npz, "
            f"{SIGMF_META} (a SigMF pair) or .sigmf (a SigMF archive)"
        )
    capture = with_gnss_position(open_recording(source, options), options.gnss)
    if suffix == ".npz":
        write_capture(target, capture, overwrite=overwrite)
    else:
        # The sigmf package is slow to import.
        from otdoa_app.formats.recordings.sigmf import writer as sigmf_writer

        write = sigmf_writer.write_archive if suffix == ".sigmf" else sigmf_writer.write_pair
        write(os.fspath(target), capture, overwrite=overwrite)
    return capture
