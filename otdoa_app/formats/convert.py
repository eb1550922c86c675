"""Any readable recording to our capture file or to SigMF."""

from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.npz import write_capture
from otdoa_app.formats.reader import ReadOptions, open_capture


def convert(
    source: PathLike, target: PathLike, options: ReadOptions = ReadOptions(), *, overwrite: bool
) -> Capture:
    """Write `source` in the format that `target`'s extension names, and return what was read."""
    if Path(target).suffix.lower() != ".npz":
        raise OtdoaError(f"{target}: end the name with .npz")
    capture = open_capture(source, options)
    write_capture(target, capture, overwrite=overwrite)
    return capture
