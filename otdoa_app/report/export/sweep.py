"""A sweep as JSON objects and as CSV."""

from otdoa_app.pipeline.results import CellsResult
from otdoa_app.pipeline.sweep import Sweep, SweptCarrier
from otdoa_app.receiver.records import Reception
from otdoa_app.report.export.sheets import csv_text
from otdoa_app.report.records import Record, rounded, scan_record
from otdoa_app.report.terminal.sweep import no_carrier

_COLUMNS = (
    *("freq_hz", "band", "earfcn", "mode", "plmn", "pci", "tac", "cell_id", "enb"),
    *("nrsrp_dbfs", "gain_db", "nrsrq_db", "sinr_db", "clock_ppm", "time_utc"),
)


def sweep_records(sweep: Sweep) -> list[Record]:
    """An object a carrier, with the fields of `scan`; without a carrier, one that says so."""
    if sweep.carriers:
        return [_record(carrier) for carrier in sweep.carriers]
    empty = CellsResult(
        capture=sweep.device,
        status="no_cell",
        reason=no_carrier(sweep),
        warnings=sweep.warnings,
        reception=Reception(),
    )
    return [scan_record(empty)]


def sweep_csv(sweep: Sweep) -> str:
    """One row a cell."""
    rows = []
    for record in map(_record, sweep.carriers):
        for cell in record["cells"]:
            identity = cell["sib1"] or {}
            plmn = " ".join(identity.get("plmns", ())) or None
            rows.append({**identity, **cell, **record, "plmn": plmn})
    return csv_text(_COLUMNS, rows)


def _record(carrier: SweptCarrier) -> Record:
    return {
        **scan_record(carrier.scan),
        "clock_ppm": rounded(carrier.clock_ppm, 4),
        "freq_hz": carrier.freq_hz,
        "band": carrier.band,
        "earfcn": carrier.earfcn,
        "mode": carrier.mode,
        "plmns": list(carrier.plmns),
        "gain_db": carrier.scan.gain_db,
    }
