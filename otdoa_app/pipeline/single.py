"""One capture to one result. Each function raises OtdoaError, naming the capture, for bad input."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.formats.epoch import Arrival, Epoch, Observation
from otdoa_app.pipeline.lists import IndexedList, ListSource, list_source
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult, LocateResult, Result
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.geodesy import distance_m
from otdoa_app.positioning.locate import locate
from otdoa_app.positioning.records import Fix
from otdoa_app.receiver.frontend.spectrum import spectrum
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.records import HeardCell, Reception, Spectrum
from otdoa_app.receiver.scan import scan_capture

_NO_CELL = "no NB-IoT cell was heard"


@dataclass(frozen=True, kw_only=True)
class Received(CellsResult):
    """What one recording or one epoch of a table gave, with its cell list, ready to be solved."""

    #: None when the input could not be read.
    source: ListSource | None = None
    spectrum: Spectrum | None = None
    #: Only for a table's epoch.
    logged: Epoch | None = None

    @property
    def problem(self) -> str:
        """The reason, with the file's name. An error's has it already."""
        return f"{self.reason}" if self.status == "error" else f"{self.capture}: {self.reason}"

    def measured(self) -> Epoch:
        """What a solver may know of it, which leaves out any stored position."""
        return self.logged or Epoch((observation_of(self),), self.time_utc)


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
    cell_list = list_source(capture, name, options).cell_list()
    return hear(capture, name, options, cell_list, thorough=True)


def locate_capture(capture: Capture, name: str, options: Options) -> LocateResult:
    """Where a capture was made. `name` is its path, beside which a cell list may lie."""
    return locate_received(receive(capture, name, options, need_list=True), options)


def receive(capture: Capture, name: str, options: Options, *, need_list: bool) -> Received:
    """Without `need_list` the cells are to be learnt or recognised, so all of them are sought."""
    source = list_source(capture, name, options)
    cell_list = source.required() if need_list else source.cell_list()
    heard = hear(capture, name, options, cell_list, thorough=not need_list)
    return Received(
        **vars(heard), source=source, spectrum=spectrum(capture) if options.spectrum else None
    )


def locate_received(received: Received, options: Options) -> LocateResult:
    """The fix of one recording or epoch by itself, from its cell list."""
    if received.source is None:
        return located(received, None)
    return solve(received, received.measured().observations, received.source.required(), options)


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
    true_rate = 1 + (heard.clock_ppm or 0.0) * 1e-6
    return Observation(
        tuple(_arrival(cell, heard.gain_db or 0.0) for cell in cells),
        heard.capture,
        heard.time_utc + timedelta(seconds=heard.duration_s / 2) if heard.time_utc else None,
        (center_hz + cells[0].offset_hz) * true_rate if center_hz and cells else None,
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
        plmns=sib1.plmns if sib1 else (),
    )


def solve(
    received: Received,
    observations: Sequence[Observation],
    cell_list: IndexedList,
    options: Options,
) -> LocateResult:
    with _working_on(received.capture):
        index = cell_list.identified(observations).index
        return located(received, solve_alone(observations, index, options))


def solve_alone(observations: Sequence[Observation], index: CellIndex, options: Options) -> Fix:
    return locate(
        observations,
        index,
        height_m=options.height_m,
        near=options.near,
        reference=options.reference,
    )


def located(received: Received, fix: Fix | None) -> LocateResult:
    """Joins what the receiver and the solver have to say. Without a fix it is an error."""
    shared = {field.name: getattr(received, field.name) for field in fields(Result)}
    if fix is None:
        return LocateResult(**shared, status="error")
    error_m = None
    if fix.status == "fix" and received.reference:
        best = fix.candidates[0]
        error_m = distance_m(Position(best.lat_deg, best.lon_deg), received.reference)
    shared["reason"] = fix.reason if received.cells else received.reason
    shared["warnings"] = (*received.warnings, *fix.warnings)
    return LocateResult(
        **shared, status=fix.status, fix=fix, error_m=error_m, spectrum=received.spectrum
    )


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from threads, and sums would depend on their number."""
    with _libraries(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only once more `modules` are loaded."""
    return ThreadpoolController()


@contextmanager
def _working_on(name: str) -> Iterator[None]:
    with one_thread():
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
