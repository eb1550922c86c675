"""The functions that `otdoa_app` exports. Their signatures only ever gain keywords."""

import os

from otdoa_app.formats.capture import Position
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.recordings.reader import ReadOptions, open_capture
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.pipeline.single import locate_capture, measure_one, scan_one
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M
from otdoa_app.toa.names import DEFAULT_ESTIMATOR


def scan(
    path: PathLike,
    *,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> CellsResult:
    """Find the NB-IoT carriers and cells in a recording, or those of the carrier at `freq_hz`.

    `format`, `rate_hz` and `center_hz` describe headerless IQ. Raises OtdoaError for bad input.
    """
    name, options = os.fspath(path), Options(freq_hz=freq_hz)
    return scan_one(open_capture(name, ReadOptions(format, rate_hz, center_hz)), name, options)


def measure(
    path: PathLike,
    *,
    cells: PathLike | None = None,
    estimator: str | None = None,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> CellsResult:
    """Time each cell on one carrier of a recording. A cell list is optional.

    The other options are as for `locate`. Raises OtdoaError for bad input.
    """
    name = os.fspath(path)
    options = Options(cells=_text(cells), estimator=estimator or DEFAULT_ESTIMATOR, freq_hz=freq_hz)
    return measure_one(open_capture(name, ReadOptions(format, rate_hz, center_hz)), name, options)


def locate(
    path: PathLike,
    *,
    cells: PathLike | None = None,
    height_m: float = RECEIVER_HEIGHT_M,
    near: tuple[float, float] | None = None,
    estimator: str | None = None,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> LocateResult:
    """Find where a recording was made. Check the result's `status` before its coordinates.

    `cells` is the path of a cell list; without it, the list stored in the recording or the
    `cells.csv` beside it serves. `near` is a rough latitude and longitude, which chooses among
    positions that fit equally. The rest are as for `scan`. Raises OtdoaError for bad input.
    """
    name = os.fspath(path)
    options = Options(
        cells=_text(cells),
        height_m=height_m,
        near=None if near is None else Position(*near),
        estimator=estimator or DEFAULT_ESTIMATOR,
        freq_hz=freq_hz,
    )
    return locate_capture(
        open_capture(name, ReadOptions(format, rate_hz, center_hz)), name, options
    )


def _text(path: PathLike | None) -> str | None:
    return None if path is None else os.fspath(path)
