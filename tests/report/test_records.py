import json
import math
from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.report.records import json_line, locate_record, measure_record, scan_record
from tests.report.made_up import (
    AWKWARD,
    HOME,
    SIB1,
    ambiguous,
    epoch,
    failed,
    fixed,
    heard,
    scanned,
    unfixed,
)

COMMON = {"capture", "status", "reason", "warnings", "time_utc", "window_start_s", "duration_s"}
COMMON |= {"center_freq_hz", "reference", "clock_ppm", "cells"}
TIMING = {"nprs", "rstd_reference_pci"}
HEARD = {"pci", "freq_hz", "offset_hz", "nrsrp_dbfs", "nrsrq_db", "sinr_db", "sfn", "mib"}
TIMED = HEARD | {"toa_s", "sigma_s", "signal", "rstd_ns", "rstd_ts", "papr", "taps"}
PLACE = {"lat_deg", "lon_deg", "ellipse95", "hdop"}
LOCATE = COMMON | TIMING | PLACE
LOCATE |= {"timing_checked", "error_m", "candidates", "sites", "joined", "errors"}


def printed(record):
    return json.loads(json_line(record), parse_constant=pytest.fail)


def test_the_promised_fields_of_scan_and_measure_stay():
    result = scanned(heard(7))
    scan, measure = printed(scan_record(result)), printed(measure_record(result))
    assert set(scan) >= COMMON and set(scan["cells"][0]) >= HEARD | {"frame_start_s"}
    assert set(measure) >= COMMON | TIMING and set(measure["cells"][0]) >= TIMED
    assert measure["cells"][0]["taps"][1] == {"delay_ns": 1600.0, "power_db": -6.0}
    assert scan["time_utc"] == "2026-03-01T12:00:00.000Z"
    assert scan["cells"][0]["mib"] == {
        "mode": "inband-different-pci",
        "ports": 2,
        "value_tag": 31,
        "sfn_msb": 0,
        "hyper_sfn_lsb": 0,
        "sib1_scheduling": 0,
        "access_barring": False,
        "crs_sequence_info": None,
        "lte_ports": 2,
        "raster_offset_hz": -7500.0,
        "bits": "0000000000111110010000000000000000",
    }


@pytest.mark.parametrize("make", [fixed, ambiguous, unfixed, failed])
def test_locate_has_the_same_fields_whatever_its_status(make):
    record = printed(locate_record(make()))
    assert set(record) >= LOCATE
    assert (record["reason"] is None) == (record["status"] == "fix")
    for cell in record["cells"]:
        assert set(cell) >= TIMED | {"used", "reason", "name", "site", "residual_m"}


def test_a_fix_tells_its_place_and_the_cells_that_it_rests_on():
    record = printed(locate_record(fixed()))
    assert (record["lat_deg"], record["lon_deg"]) == HOME
    assert record["ellipse95"] == {"major_m": 12, "minor_m": 5, "azimuth_deg": 30}
    assert [cell["used"] for cell in record["cells"]] == [True] * 4 + [False]
    assert record["sites"][record["cells"][4]["site"]]["pcis"] == [4]


def test_only_a_fix_has_coordinates():
    for result in (ambiguous(), unfixed(), failed()):
        assert {printed(locate_record(result))[key] for key in PLACE} == {None}
    candidates = printed(locate_record(ambiguous()))["candidates"]
    assert [set(candidate) for candidate in candidates] == [PLACE, PLACE]


@pytest.mark.parametrize(
    ("first_s", "second_s", "rstd_ns"),
    [
        (0.004, 0.004001, 1000),
        (0.0099999, 0.0000001, 200),
        (0.0000001, 0.0099999, -200),
        (0.001, 0.0074, 400_000),
        (0.001, 0.0076, -400_000),
    ],
)
def test_rstd_compares_the_nearest_subframes(first_s, second_s, rstd_ns):
    record = measure_record(scanned(heard(1, first_s), heard(2, second_s)))
    assert record["rstd_reference_pci"] == 1
    assert [cell["rstd_ns"] for cell in record["cells"]] == [0, pytest.approx(rstd_ns)]
    assert record["cells"][1]["rstd_ts"] == pytest.approx(rstd_ns * 0.03072, abs=1e-3)


def test_the_carrier_frequency_is_free_of_the_clock_error():
    # An RTL-SDR that runs 61 ppm fast sees 801.1925 MHz about 49 kHz too low.
    result = scanned(heard(300, offset_hz=143_630.0), center_freq_hz=801e6)
    result = replace(result, reception=replace(result.reception, clock_ppm=61.0))
    assert scan_record(result)["cells"][0]["freq_hz"] == pytest.approx(801.1925e6, abs=10)
    assert scan_record(replace(result, center_freq_hz=None))["cells"][0]["freq_hz"] is None


def test_a_line_is_ascii_and_holds_nothing_that_json_lacks():
    cell = heard(np.int64(3), sigma_s=math.inf, sinr_db=math.nan, papr=np.float32(2), mib=None)
    record = measure_record(scanned(cell, capture=AWKWARD))
    assert json_line(record).isascii() and json_line(record).isprintable()
    assert printed(record)["capture"] == AWKWARD
    [read] = printed(record)["cells"]
    assert [read[key] for key in ("pci", "sigma_s", "sinr_db", "mib")] == [3, None, None, None]


@pytest.mark.parametrize("as_record", [scan_record, measure_record])
def test_a_cell_tells_its_identity(as_record):
    named, unnamed = printed(as_record(scanned(heard(1, sib1=SIB1), heard(2))))["cells"]
    assert unnamed["sib1"] is None
    assert named["sib1"] == {
        **{"plmns": ["206-01", "206-10"], "tac": 65535},
        **{"cell_id": 268_435_455, "enb": 1_048_575, "band": 20},
    }


def test_an_epoch_has_no_rstd_across_carriers():
    record = printed(locate_record(epoch(0)))
    assert list(record)[:3] == ["capture", "epoch", "status"] and record["epoch"] == 0
    assert [record[key] for key in ("surveyed", "tracked", "hdop")] == [True, True, None]
    cells = record["cells"]
    assert [cell["rstd_ns"] for cell in cells] == [None, 0, 0, 2000, 300]
    assert [cell["carrier"] for cell in cells] == ["op1", "op1", "op2", "op1", "op2"]
    assert [cell["used"] for cell in cells] == [True] * 4 + [False]
    assert (record["rstd_reference_pci"], cells[1]["enb"]) == (None, "300043")


@pytest.mark.parametrize(("in_dbm", "levels"), [(True, [-71.5, None]), (False, [None, -71.5])])
def test_a_level_of_a_table_is_named_for_its_unit(in_dbm, levels):
    cell = locate_record(replace(epoch(), in_dbm=in_dbm))["cells"][0]
    assert [cell["nrsrp_dbm"], cell["nrsrp_dbfs"]] == levels
