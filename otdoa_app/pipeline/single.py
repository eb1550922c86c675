"""One capture to one result. Each function raises OtdoaError, naming the capture, for bad input."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import timedelta

from threadpoolctl import threadpool_limits

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.pipeline.lists import IndexedList, list_source
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult, LocateResult, Result
from otdoa_app.positioning.geodesy import distance_m
from otdoa_app.positioning.locate import locate
from otdoa_app.receiver.frontend.spectrum import spectrum
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.records import HeardCell, Reception
from otdoa_app.receiver.scan import scan_capture

_NO_CELL = "no NB-IoT cell was heard"


def scan_one(capture: Capture, name: str, options: Options) -> CellsResult:
    """Which carriers and cells a capture holds."""
    with _working_on(name):
        return _cells_result(
            capture,
            name,
            scan_capture(capture, freq_hz=options.freq_hz, clipped_share=_clipped(capture)),
        )


def measure_one(capture: Capture, name: str, options: Options) -> CellsResult:
    """Each cell's arrival time, with the help of a cell list where there is one."""
    cell_list = list_source(capture, name, options.cells).cell_list()
    return hear(capture, name, options, cell_list, thorough=True)


def locate_capture(capture: Capture, name: str, options: Options) -> LocateResult:
    """Where a capture was made. `name` is its path, beside which a cell list may lie."""
    cell_list = list_source(capture, name, options.cells).required()
    heard = hear(capture, name, options, cell_list, thorough=False)
    result = solve(heard, [observation_of(heard)], cell_list, options)
    return replace(result, spectrum=spectrum(capture)) if options.spectrum else result


def hear(
    capture: Capture, name: str, options: Options, cell_list: IndexedList | None, *, thorough: bool
) -> CellsResult:
    """Run the receiver on one carrier."""
    with _working_on(name):
        reception = measure_capture(
            capture,
            cell_list.hints if cell_list else (),
            freq_hz=options.freq_hz,
            estimator=options.estimator,
            thorough=thorough,
            clipped_share=_clipped(capture),
        )
    return _cells_result(capture, name, reception, cell_list.listed.warnings if cell_list else ())


def observation_of(heard: CellsResult) -> Observation:
    """What the solver may know of a capture, which leaves out any stored position."""
    cells, center_hz = heard.cells, heard.center_freq_hz
    return Observation(
        tuple(_arrival(cell, heard.gain_db or 0.0) for cell in cells),
        heard.capture,
        heard.time_utc + timedelta(seconds=heard.duration_s / 2) if heard.time_utc else None,
        center_hz + cells[0].offset_hz if center_hz and cells else None,
        duration_s=heard.duration_s,
    )


def _arrival(cell: HeardCell, gain_db: float) -> Arrival:
    sib1 = cell.sib1
    return Arrival(
        pci=cell.pci,
        toa_s=cell.toa_s,
        sigma_s=cell.sigma_s,
        level_db=cell.nrsrp_dbfs - gain_db,
        sinr_db=cell.sinr_db,
        delay_spread_s=cell.delay_spread_s,
        sfn=cell.sfn,
        plmn=sib1.plmns[0] if sib1 else None,
        enb=str(sib1.enb) if sib1 else None,
        cell_id=sib1.cell_id if sib1 else None,
    )


def solve(
    heard: CellsResult,
    observations: Sequence[Observation],
    cell_list: IndexedList,
    options: Options,
) -> LocateResult:
    """Run the solver, and join what it and the receiver have to say."""
    with _working_on(heard.capture):
        fix = locate(
            observations,
            cell_list.index,
            height_m=options.height_m,
            near=options.near,
            reference=options.reference,
        )
    error_m = None
    if fix.status == "fix" and heard.reference:
        best = fix.candidates[0]
        error_m = distance_m(Position(best.lat_deg, best.lon_deg), heard.reference)
    shared = {field.name: getattr(heard, field.name) for field in fields(Result)}
    shared["reason"] = fix.reason if heard.cells else heard.reason
    shared["warnings"] = (*heard.warnings, *fix.warnings)
    return LocateResult(**shared, status=fix.status, fix=fix, error_m=error_m)


@contextmanager
def _working_on(name: str) -> Iterator[None]:
    # The matrices are too small to gain from threads, and sums would depend on their number.
    with threadpool_limits(1):
        try:
            yield
        except OtdoaError as error:
            raise OtdoaError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def _clipped(capture: Capture) -> float:
    """The recorder's own count, since its filter hides the converter's rails from the receiver."""
    share = capture.meta.extra.get("clipped_share")
    return float(share) if isinstance(share, int | float) and 0 <= share <= 1 else 0.0


def _cells_result(
    capture: Capture, name: str, reception: Reception, list_warnings: tuple[str, ...] = ()
) -> CellsResult:
    gain_db = capture.meta.extra.get("gain_db")
    return CellsResult(
        capture=name,
        status="ok" if reception.cells else "no_cell",
        reason=None if reception.cells else reception.reason or _NO_CELL,
        warnings=(*capture.warnings, *list_warnings, *reception.warnings),
        time_utc=capture.meta.time_utc,
        duration_s=capture.duration_s,
        center_freq_hz=capture.center_freq_hz or None,
        reference=capture.meta.position,
        gain_db=float(gain_db) if isinstance(gain_db, int | float) else None,
        reception=reception,
    )
