"""The functions that `otdoa_app` exports. Their signatures only ever gain keywords."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.recordings.reader import ReadOptions, expand_paths, open_capture
from otdoa_app.formats.tables.options import ListOptions
from otdoa_app.pipeline.batch import locate_files
from otdoa_app.pipeline.journey import locate_journey, solve_journey, survey_files
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.pipeline.single import locate_capture, measure_one, receive, scan_one
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M
from otdoa_app.positioning.survey.store import read_radio_map
from otdoa_app.positioning.survey.summary import SurveySummary
from otdoa_app.report.survey_folder import check_survey_folder, write_survey
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

#: What results and messages call an array.
_ARRAY = "<array>"


def scan(
    path: PathLike | Complexes,
    *,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> CellsResult:
    """Find the NB-IoT carriers and cells in a recording, or those of the carrier at `freq_hz`.

    `path` may also be an array of complex samples, which needs `rate_hz`. `format`, `rate_hz` and
    `center_hz` describe headerless IQ. Raises OtdoaError for bad input.
    """
    options = Options(read=ReadOptions(format, rate_hz, center_hz), freq_hz=freq_hz)
    return scan_one(*_opened(path, options), options)


def measure(
    path: PathLike | Complexes,
    *,
    cells: PathLike | None = None,
    crs: str | None = None,
    estimator: str | None = None,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> CellsResult:
    """Time each cell on one carrier of a recording or an array. A cell list is optional.

    The other options are as for `locate`. Raises OtdoaError for bad input.
    """
    options = Options(
        read=ReadOptions(format, rate_hz, center_hz),
        cells=_text(cells),
        lists=ListOptions(crs),
        estimator=estimator or DEFAULT_ESTIMATOR,
        freq_hz=freq_hz,
    )
    return measure_one(*_opened(path, options), options)


def locate(
    path: PathLike | Complexes,
    *,
    cells: PathLike | None = None,
    crs: str | None = None,
    survey: PathLike | None = None,
    height_m: float = RECEIVER_HEIGHT_M,
    near: tuple[float, float] | None = None,
    estimator: str | None = None,
    freq_hz: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> LocateResult:
    """Find where a recording or an array was made. Check the `status` before the coordinates.

    `cells` is the path of a cell list; without it, the list stored in the recording or the
    `cells.csv` beside it serves. `survey` is the folder of a survey, which takes a list's place.
    `near` is a rough latitude and longitude, which chooses among positions that fit equally. The
    rest are as for `scan`. Raises OtdoaError for bad input.
    """
    options = Options(
        read=ReadOptions(format, rate_hz, center_hz),
        cells=_text(cells),
        lists=ListOptions(crs),
        height_m=height_m,
        near=None if near is None else Position(*near),
        estimator=estimator or DEFAULT_ESTIMATOR,
        freq_hz=freq_hz,
    )
    if survey is None:
        return locate_capture(*_opened(path, options), options)
    radio_map = read_radio_map(survey)
    received = receive(*_opened(path, options), options, need_list=False)
    return solve_journey([received], options, radio_map)[0]


def survey(
    paths: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    cells: PathLike | None = None,
    crs: str | None = None,
    gnss: PathLike | None = None,
    force: bool = False,
) -> SurveySummary:
    """Learn an area's network from recordings or tables with positions, into the folder `out`.

    Raises OtdoaError, and writes nothing, if any input is bad or if there is nothing to learn.
    """
    names = _expanded(paths)
    options = Options(
        read=ReadOptions(gnss=_text(gnss)), cells=_text(cells), lists=ListOptions(crs)
    )
    check_survey_folder(Path(out), [*names, *filter(None, [options.cells])], force=force)
    result = survey_files(names, options)
    errors = [one.reason for one in result.inputs if one.status == "error"]
    if errors or result.survey is None:
        raise OtdoaError(errors[0] if errors else result.reason)
    write_survey(Path(out), result.survey, None, force=force)
    return result.survey.summary


def track(
    paths: PathLike | Sequence[PathLike],
    *,
    survey: PathLike | None = None,
    cells: PathLike | None = None,
    crs: str | None = None,
    smooth: bool = True,
    height_m: float = RECEIVER_HEIGHT_M,
    near: tuple[float, float] | None = None,
    estimator: str | None = None,
) -> list[LocateResult]:
    """Locate a journey of recordings or tables: one result for each recording or epoch, in order.

    With `smooth`, each fix draws on those before and after it. The other options are as for
    `locate`. Raises OtdoaError for bad input.
    """
    options = Options(
        survey=_text(survey),
        cells=_text(cells),
        lists=ListOptions(crs),
        track=smooth,
        height_m=height_m,
        near=None if near is None else Position(*near),
        estimator=estimator or DEFAULT_ESTIMATOR,
    )
    solve = locate_journey if smooth or survey is not None else locate_files
    results = list(solve(_expanded(paths), options))
    for result in results:
        if result.status == "error":
            raise OtdoaError(result.reason)
    return results


def _opened(source: PathLike | Complexes, options: Options) -> tuple[Capture, str]:
    """The capture and its name."""
    if isinstance(source, str | os.PathLike):
        return open_capture(source, options.read, options.freq_hz), os.fspath(source)
    iq, read = np.asarray(source), options.read
    if iq.ndim != 1 or iq.dtype.kind != "c":
        raise OtdoaError(
            f"{_ARRAY}: it has shape {iq.shape} and type {iq.dtype}; give a path, or one row of "
            "complex samples, as in i + 1j * q"
        )
    if read.rate_hz is None or not 0 < read.rate_hz < np.inf:
        raise OtdoaError(f"{_ARRAY}: give its sample rate, as in rate_hz=1.92e6")
    if not 0 <= (read.center_hz or 0.0) < np.inf:
        raise OtdoaError(f"{_ARRAY}: give its centre frequency, as in center_hz=806.2e6")
    iq = np.ascontiguousarray(iq, np.complex64)
    if not np.isfinite(iq).all():
        raise OtdoaError(f"{_ARRAY}: it holds NaN or infinity; replace those samples with 0")
    return Capture.of(iq, float(read.rate_hz), float(read.center_hz or 0.0)), _ARRAY


def _expanded(paths: PathLike | Sequence[PathLike]) -> list[str]:
    return expand_paths([paths] if isinstance(paths, str | os.PathLike) else list(paths))


def _text(path: PathLike | None) -> str | None:
    return None if path is None else os.fspath(path)
