"""What `calibrate` found, as a table and as JSON."""

from otdoa_app.pipeline.results import CalibrationResult
from otdoa_app.positioning.records import SiteTiming
from otdoa_app.report.records import Record, rounded
from otdoa_app.report.terminal.tables import table
from otdoa_app.report.text import figure, paragraph, shortened, utc


def calibration_block(result: CalibrationResult) -> str:
    verdict = [result.synchrony or "no_calibration", *paragraph(result.verdict, "  ")]
    if not result.sites:
        return "\n".join(verdict)
    headings = ("site", "cells", "offset/ns", "sigma/ns", "drift/ppb", "sigma/ppb", "captures")
    rows = [
        [
            shortened(site.name, 26),
            str(len(site.pcis)),
            figure(site.offset_ns, "z.0f"),
            figure(site.offset_sigma_ns, ".0f"),
            figure(site.drift_ppb, "+z.2f"),
            figure(site.drift_sigma_ppb, ".2f"),
            str(site.captures),
        ]
        for site in result.sites
    ]
    return "\n".join([*verdict, "", *table(headings, rows, left="site")])


def calibration_record(result: CalibrationResult) -> Record:
    """One object for all the captures; `capture` names the first."""
    found = result.csv_text is not None
    return {
        "capture": result.captures[0].capture,
        "status": "ok" if found else "no_calibration",
        "reason": None if found else result.verdict,
        "synchrony": result.synchrony,
        "verdict": result.verdict,
        "warnings": list(result.warnings),
        "sites": [_site(site) for site in result.sites],
        "captures": [
            {"capture": each.capture, "status": each.status, "reason": each.reason}
            for each in result.captures
        ],
    }


def _site(site: SiteTiming) -> Record:
    return {
        "name": site.name,
        "pcis": list(site.pcis),
        "offset_ns": rounded(site.offset_ns, 2),
        "offset_sigma_ns": rounded(site.offset_sigma_ns, 2),
        "offset_time": site.offset_time and utc(site.offset_time),
        "drift_ppb": rounded(site.drift_ppb, 4),
        "drift_sigma_ppb": rounded(site.drift_sigma_ppb, 4),
        "capture_count": site.captures,
    }
