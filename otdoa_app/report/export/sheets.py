"""Results as CSV, for a spreadsheet or a GIS."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from otdoa_app.formats.text import csv_safe
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.report import quantities
from otdoa_app.report.records import Record, locate_record, measure_record, scan_record
from otdoa_app.report.text import printable

_FIX_COLUMNS = (
    *("capture", "time_utc", "window_start_s", "status", "lat_deg", "lon_deg"),
    *("major_m", "minor_m", "azimuth_deg", "hdop", "sites_used", "cells_used", "cells_heard"),
    *("timing_checked", "clock_ppm", "reference_lat_deg", "reference_lon_deg", "error_m"),
    *("reason", "warnings", "epoch", "surveyed", "tracked"),
)
_CELL_COLUMNS = (
    *("capture", "time_utc", "window_start_s", "lat_deg", "lon_deg", "pci", "freq_hz"),
    *("offset_hz", "nrsrp_dbfs", "nrsrq_db", "sinr_db", "clock_ppm", "sfn"),
    *("mode", "ports", "value_tag"),
)
_TIMING_COLUMNS = ("signal", "toa_s", "sigma_s", "rstd_reference_pci", "rstd_ns", "rstd_ts")
_SOLVER_COLUMNS = ("gain_db", "delay_spread_ns", "duration_s")
_IDENTITY_COLUMNS = ("plmn", "tac", "cell_id", "enb", "band", "plmns")


def fix_row(result: LocateResult) -> Record:
    """A result without nesting: a row of the CSV, and the properties of a point on a map."""
    record = locate_record(result)
    flat = {
        **record,
        **(record["ellipse95"] or {}),
        **{f"reference_{key}": value for key, value in (record["reference"] or {}).items()},
        "sites_used": quantities.used_site_count(result),
        "cells_used": sum(cell["used"] for cell in record["cells"]),
        "cells_heard": len(record["cells"]),
        "warnings": " | ".join(result.warnings) or None,
    }
    return {column: flat.get(column) for column in _FIX_COLUMNS}


def locate_csv(results: Sequence[LocateResult]) -> str:
    """One row a result, with or without a fix."""
    return csv_text(_FIX_COLUMNS, map(fix_row, results))


def scan_csv(results: Sequence[CellsResult]) -> str:
    """One row a cell."""
    columns = (*_CELL_COLUMNS, "frame_start_s", *_IDENTITY_COLUMNS)
    return csv_text(columns, (row for each in results for row in _cell_rows(each, scan_record)))


def measure_csv(results: Sequence[CellsResult]) -> str:
    """One row a cell: an observation table, which gives the same fixes as its captures."""
    columns = (*_CELL_COLUMNS, *_TIMING_COLUMNS, *_SOLVER_COLUMNS, *_IDENTITY_COLUMNS)
    return csv_text(columns, (row for each in results for row in _observation_rows(each)))


def _cell_rows(result: CellsResult, as_record: Callable[[CellsResult], Record]) -> Iterator[Record]:
    record = as_record(result)
    for cell in record["cells"]:
        identity = cell["sib1"] or {}
        yield {
            **record,
            **(record["reference"] or {}),
            **cell,
            **(cell["mib"] or {}),
            **identity,
            "plmn": next(iter(identity.get("plmns", ())), None),
            "plmns": " ".join(identity.get("plmns", ())) or None,
        }


def _observation_rows(result: CellsResult) -> Iterator[Record]:
    """What the JSON rounds for the eye is written in full here, where the solver reads it."""
    for row, cell in zip(_cell_rows(result, measure_record), result.cells, strict=True):
        yield {
            **row,
            "nrsrp_dbfs": cell.nrsrp_dbfs,
            "sinr_db": cell.sinr_db,
            "gain_db": result.gain_db,
            "delay_spread_ns": cell.delay_spread_s and cell.delay_spread_s * 1e9,
        }


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """A header and the rows. What is unknown is empty, and no text can run as a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return csv_safe(printable(value)) if isinstance(value, str) else value
