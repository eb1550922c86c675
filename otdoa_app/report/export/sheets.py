"""Results as CSV, for a spreadsheet or a GIS."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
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
    *("reason", "warnings"),
)
_CELL_COLUMNS = (
    *("capture", "time_utc", "window_start_s", "lat_deg", "lon_deg", "pci", "freq_hz"),
    *("offset_hz", "nrsrp_dbfs", "nrsrq_db", "sinr_db", "clock_ppm", "sfn"),
    *("mode", "ports", "value_tag"),
)
_TIMING_COLUMNS = ("signal", "toa_s", "sigma_s", "rstd_reference_pci", "rstd_ns", "rstd_ts")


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
    return _csv(_FIX_COLUMNS, map(fix_row, results))


def scan_csv(results: Sequence[CellsResult]) -> str:
    return _csv((*_CELL_COLUMNS, "frame_start_s"), _cell_rows(map(scan_record, results)))


def measure_csv(results: Sequence[CellsResult]) -> str:
    return _csv((*_CELL_COLUMNS, *_TIMING_COLUMNS), _cell_rows(map(measure_record, results)))


def _cell_rows(records: Iterable[Record]) -> Iterable[Record]:
    for record in records:
        for cell in record["cells"]:
            yield {**record, **(record["reference"] or {}), **cell, **(cell["mib"] or {})}


def _csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return csv_safe(printable(value)) if isinstance(value, str) else value
