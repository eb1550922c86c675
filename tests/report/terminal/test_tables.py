from dataclasses import replace

import pytest

from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.results import CalibrationResult
from otdoa_app.positioning.records import Ellipse, SiteTiming
from otdoa_app.report import text
from otdoa_app.report.terminal import tables
from otdoa_app.report.terminal.calibration import calibration_block
from otdoa_app.report.terminal.journey import journey_line, score
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.toa.records import Tap
from tests.report.made_up import (
    AWKWARD,
    SIB1,
    ambiguous,
    epoch,
    failed,
    fixed,
    heard,
    scanned,
    unfixed,
)

WIDEST = scanned(
    heard(503, 0.0099999, sigma_s=1.2e-6, sib1=replace(SIB1, plmns=("310-410",) * 6)),
    heard(2, 0.0005001, taps=tuple(Tap(1e-6 * n, -10.5) for n in range(9))),
    heard(1, mib=None, sfn=None),
)
LONG_REASON = "the arrival times fit no one place, " * 5


def test_everything_fits_80_columns_of_ascii():
    far = fixed((-89.123456, -179.123456), name="A long name " * 9, ellipse=Ellipse(9876, 10, 0))
    results = [far, ambiguous(), unfixed(LONG_REASON), failed(), epoch(carrier="long " * 9)]
    rows = tables.FixRows.for_paths(["x" * 200, "y"], windows=False)
    blocks = [tables.scan_block(WIDEST), tables.measure_block(WIDEST), rows.heading()]
    blocks += [*map(tables.locate_block, results), *map(rows.row, results)]
    for line in "\n".join(blocks).splitlines():
        assert len(line) <= 80 and line.isascii(), line


def test_a_scan_row_has_a_value_under_each_heading():
    lines = tables.scan_block(WIDEST).splitlines()
    assert lines[0] == "a.npz: 3 cells, clock -8.00 ppm"
    assert dict(zip(lines[1].split(), lines[3].split(), strict=True)) == {
        **{"PCI": "503", "carrier": "2141.0916", "offset": "-4891.30", "frame": "10.000"},
        **{"SFN": "1023", "NRSRP": "-103.2", "NRSRQ": "-21.0", "SINR": "-14.5"},
        **{"mode": "in-band", "ports": "2", "tag": "31"},
    }
    assert lines[5].split()[-3:] == ["-", "-", "-"]


def test_a_block_tells_the_fix_its_error_and_why_a_cell_was_left_out():
    block = tables.locate_block(fixed())
    for words in ("-33.870000, 151.210000", "12 x 5.0 m", "3.0 m from", "PCI 4: Mast 4 is 4 us"):
        assert words in block


def test_rows_leave_out_the_shared_folder_and_tell_the_window():
    result = replace(fixed(), capture="trips/a/one.npz", window_start_s=1.28)
    rows = tables.FixRows.for_paths(["trips/a/one.npz", "trips/a/other.npz"], windows=True)
    assert " ".join(rows.row(result).split()).startswith("one.npz at 1.28 s fix -33.870000 151.21")


def test_a_calibration_opens_with_the_kind_of_network():
    site = SiteTiming("A long name " * 9, (1, 2), 9_999_999.4, 12.0, None, -10.0, 0.3, 4)
    found = CalibrationResult(csv_text="", sites=(site,), synchrony="drifting", verdict=LONG_REASON)
    lines = calibration_block(found).splitlines()
    assert lines[0] == "drifting" and max(map(len, lines)) <= 80
    assert lines[-1].split()[-6:] == ["2", "9999999", "12", "-10.00", "0.30", "4"]


def test_names_carry_no_control_codes():
    result = replace(unfixed(AWKWARD, name=AWKWARD), capture=AWKWARD)
    assert all(line.isprintable() for line in tables.locate_block(result).split("\n"))
    assert locate_line(result).isprintable() and "[red]" in locate_line(result)


def test_one_line_for_each_status():
    fix = "fix: -33.870000, 151.210000 (95%: 12 x 5.0 m), 4 sites, error 3.0 m"
    assert locate_line(fixed()) == fix
    assert locate_line(unfixed()) == "no_fix: only two sites were heard"
    assert locate_line(ambiguous()).count("95%") == 2


@pytest.mark.parametrize(
    ("major_m", "minor_m", "words"),
    [(9.96, 0.04, "10 x 0.0 m"), (25_000, 80, "25.0 km x 80 m"), (25e3, 11e3, "25.0 x 11.0 km")],
)
def test_axes_keep_their_units(major_m, minor_m, words):
    assert text.axes(major_m, minor_m) == words


@pytest.mark.parametrize("block", [tables.scan_block, tables.measure_block])
def test_named_cells_are_listed_with_their_operators(block):
    last = block(scanned(heard(1), heard(2, sib1=SIB1))).splitlines()[-1]
    assert " ".join(last.split()) == "2 2141.0916 20 65535 1048575 268435455 206-01 206-10"
    assert "operator" not in block(scanned(heard(1)))


def test_an_epoch_is_named_and_shows_no_nan():
    block = tables.locate_block(epoch(4046))
    row = tables.FixRows.for_paths(["logs/oslo.csv"], windows=True).row(epoch(4046))
    assert row.startswith("oslo.csv epoch 4046") and "epoch 4046: fix" in block
    assert "PCI 7 on op2: not surveyed" in block and "eNB 300043" in block
    assert "by survey and track" in locate_line(epoch())
    assert "nan" not in block + row and "dBFS" not in block


def test_a_journey_is_summed_up_over_its_fixes():
    results = [replace(epoch(), error_m=float(metres)) for metres in range(101)]
    results[:10] = [replace(each, reference=Position(0, 0)) for each in results[:10]]
    scores = [score(result) for result in [*results, unfixed()]]
    figures = "errors 67%: 67 m, 90%: 90 m; 90% inside the ellipse"
    assert journey_line(scores) == f"101 of 102 gave a fix; {figures}"
    assert journey_line([score(failed())]) == "0 of 1 gave a fix"
