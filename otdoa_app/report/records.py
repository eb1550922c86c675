"""Results as JSON objects. Users' scripts read these: a field, once here, stays for ever."""

import json
import math
from collections.abc import Mapping
from typing import Any

from otdoa_app.nbiot.grid import TS_S
from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.sib1 import Sib1
from otdoa_app.pipeline.results import CellsResult, LocateResult, Result
from otdoa_app.positioning.records import Candidate, Ellipse, SiteUse
from otdoa_app.receiver.records import HeardCell
from otdoa_app.report import quantities
from otdoa_app.report.text import utc

Record = dict[str, Any]

#: Decimals of a degree that keep a millimetre.
DEGREE_DIGITS = 8


def json_line(record: Mapping[str, Any]) -> str:
    """Plain ASCII on one line, so that any terminal and any parser takes it."""
    return json.dumps(_finite(record), allow_nan=False)


def scan_record(result: CellsResult) -> Record:
    cells = [
        {**_heard(result, cell), "frame_start_s": cell.toa_s} for cell in result.reception.cells
    ]
    return {**_verdict(result, result.status), **_circumstances(result), "cells": cells}


def measure_record(result: CellsResult) -> Record:
    return {
        **_verdict(result, result.status),
        **_circumstances(result),
        **_timing(result),
        "cells": [_timed(result, cell) for cell in result.reception.cells],
    }


def locate_record(result: LocateResult) -> Record:
    cells = [
        {
            **_timed(result, cell),
            "used": use.used,
            "reason": use.reason,
            "name": use.name,
            "site": use.site,
            "residual_m": rounded(use.residual_m, 2),
        }
        for cell, use in quantities.cell_uses(result)
    ]
    return {
        **_verdict(result, result.status),
        **_place(quantities.position(result)),
        "timing_checked": result.fix is not None and result.fix.checked,
        "surveyed": result.fix is not None and result.fix.surveyed,
        "tracked": result.fix is not None and result.fix.tracked,
        "error_m": rounded(result.error_m, 2),
        "candidates": [_place(candidate) for candidate in result.candidates],
        **_circumstances(result),
        "joined": list(result.joined),
        "errors": list(result.errors),
        **_timing(result),
        "sites": [site_record(site) for site in quantities.sites(result)],
        "cells": cells,
    }


def site_record(site: SiteUse) -> Record:
    return {
        "name": site.name,
        "lat_deg": rounded(site.lat_deg, DEGREE_DIGITS),
        "lon_deg": rounded(site.lon_deg, DEGREE_DIGITS),
        "height_m": rounded(site.height_m, 2),
        "pcis": list(site.pcis),
        "used": site.used,
    }


def ellipse_record(ellipse: Ellipse) -> Record:
    return {
        "major_m": rounded(ellipse.major_m, 3),
        "minor_m": rounded(ellipse.minor_m, 3),
        "azimuth_deg": rounded(round(ellipse.azimuth_deg, 2) % 180, 2),
    }


def rounded(value: float | None, digits: int) -> float | None:
    """The rounded value, or None for NaN and infinity. Adding 0.0 turns -0.0 into 0.0."""
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), digits) + 0.0


def _verdict(result: Result, status: str) -> Record:
    epoch = {"epoch": result.epoch} if quantities.is_table(result) else {}
    return {"capture": result.capture, **epoch, "status": status, "reason": result.reason}


def _circumstances(result: Result) -> Record:
    reference = result.reference and {
        "lat_deg": rounded(result.reference.lat_deg, DEGREE_DIGITS),
        "lon_deg": rounded(result.reference.lon_deg, DEGREE_DIGITS),
    }
    return {
        "warnings": list(result.warnings),
        "time_utc": result.time_utc and utc(result.time_utc),
        "window_start_s": rounded(result.window_start_s, 9),
        "duration_s": rounded(result.duration_s, 9),
        "center_freq_hz": result.center_freq_hz or None,
        "reference": reference,
        "gain_db": rounded(result.gain_db, 2),
        "clock_ppm": rounded(result.reception.clock_ppm, 4),
    }


def _timing(result: Result) -> Record:
    cells = result.reception.cells
    one_carrier = len({cell.carrier for cell in cells}) == 1
    reference = quantities.rstd_reference(result, cells[0]) if one_carrier else None
    return {"nprs": result.reception.nprs, "rstd_reference_pci": reference and reference.pci}


def _place(candidate: Candidate | None) -> Record:
    return {
        "lat_deg": candidate and rounded(candidate.lat_deg, DEGREE_DIGITS),
        "lon_deg": candidate and rounded(candidate.lon_deg, DEGREE_DIGITS),
        "ellipse95": candidate and ellipse_record(candidate.ellipse95),
        "hdop": candidate and rounded(candidate.hdop, 2),
    }


def _heard(result: Result, cell: HeardCell) -> Record:
    return {
        "pci": cell.pci,
        "freq_hz": rounded(quantities.carrier_hz(result, cell), 0),
        "offset_hz": rounded(cell.offset_hz, 1),
        "nrsrp_dbfs": rounded(cell.nrsrp_dbfs, 2),
        "nrsrq_db": rounded(cell.nrsrq_db, 2),
        "sinr_db": rounded(cell.sinr_db, 2),
        "sfn": cell.sfn,
        "mib": cell.mib and _mib(cell.mib),
        "sib1": cell.sib1 and _sib1(cell.sib1),
    }


def _timed(result: Result, cell: HeardCell) -> Record:
    rstd_s, spread_s = quantities.rstd_s(result, cell), cell.delay_spread_s
    return {
        **_heard(result, cell),
        "toa_s": cell.toa_s,
        "sigma_s": cell.sigma_s,
        "signal": cell.signal,
        "rstd_ns": rounded(rstd_s * 1e9, 2),
        "rstd_ts": rounded(rstd_s / TS_S, 3),
        "papr": rounded(cell.papr, 2),
        "delay_spread_ns": rounded(spread_s and spread_s * 1e9, 1),
        "taps": [
            {"delay_ns": rounded(tap.delay_s * 1e9, 1), "power_db": rounded(tap.power_db, 2)}
            for tap in cell.taps
        ],
        **(_from_table(result, cell) if quantities.is_table(result) else {}),
    }


def _from_table(result: Result, cell: HeardCell) -> Record:
    """What a table's cell has in addition, or in place of what a receiver would measure."""
    reference = quantities.rstd_reference(result, cell)
    level_db = rounded(cell.nrsrp_dbfs, 2)
    return {
        "nrsrp_dbfs": None if result.in_dbm else level_db,
        "nrsrp_dbm": level_db if result.in_dbm else None,
        "carrier": cell.carrier,
        "enb": quantities.enb(cell),
        "rstd_reference_pci": reference and reference.pci,
        "signal": None,
    }


def _sib1(sib1: Sib1) -> Record:
    return {
        "plmns": list(sib1.plmns),
        "tac": sib1.tac,
        "cell_id": sib1.cell_id,
        "enb": sib1.enb,
        "band": sib1.band,
    }


def _mib(mib: Mib) -> Record:
    return {
        "mode": mib.mode,
        "ports": mib.ports,
        "value_tag": mib.value_tag,
        "sfn_msb": int(mib.bits[:4], 2),
        "hyper_sfn_lsb": mib.hyper_sfn_lsb,
        "sib1_scheduling": mib.sib1_scheduling,
        "access_barring": mib.access_barring,
        "crs_sequence_info": mib.crs_sequence_info,
        "lte_ports": mib.lte_ports,
        "raster_offset_hz": mib.raster_offset_hz,
        "bits": mib.bits,
    }


def _finite(value: Any) -> Any:
    """The same in Python's own types, with null for NaN and Infinity."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
