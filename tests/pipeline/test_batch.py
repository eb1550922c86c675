import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.pipeline import lists, single
from otdoa_app.pipeline.batch import locate_files, locate_static, measure_files, scan_files
from otdoa_app.pipeline.options import Options
from otdoa_app.receiver.records import Reception

OTHER_LIST = "pci,lat,lon\n1,10,10\n"


@pytest.fixture
def deaf(monkeypatch):
    """A receiver that hears nothing. Gives the hints and the BLAS threads of each call."""
    calls = []

    def measure_capture(capture, hints, **options):
        threads = {library["num_threads"] for library in threadpool_info()}
        calls.append(([hint.pci for hint in hints], threads))
        return Reception(reason="silence")

    monkeypatch.setattr(single, "measure_capture", measure_capture)
    return calls


@pytest.fixture
def blank():
    return Capture.of(np.zeros(192_000, np.complex64), 1.92e6, 806.2e6)


def test_the_list_is_the_given_then_the_stored_then_the_folders(blank, save, tmp_path, deaf):
    stored, bare = save(blank, "a.npz", cells_csv="pci,lat,lon\n2,0,0\n"), save(blank, "b.npz")
    (tmp_path / "given.csv").write_text(OTHER_LIST)
    list(measure_files([bare], Options()))
    (tmp_path / "cells.csv").write_text("pci,lat,lon\n3,0,0\n")
    list(measure_files([stored, bare], Options()))
    list(measure_files([stored, bare], Options(cells=str(tmp_path / "given.csv"))))
    assert [pcis for pcis, _ in deaf] == [[], [2], [3], [1], [1]]
    assert all(threads == {1} for _, threads in deaf)


def test_a_list_is_parsed_once_and_again_when_it_changes(blank, save, tmp_path, deaf, monkeypatch):
    parsed, read_cells = [], lists.read_cells
    monkeypatch.setattr(lists, "read_cells", lambda *call: parsed.append(call) or read_cells(*call))
    path = save(blank)
    for text in (OTHER_LIST, "pci,lat,lon\n1,95,10\n2,10,10\n", "pci,lat,lon\n77,10,10\n"):
        (tmp_path / "cells.csv").write_text(text)
        statuses = {result.status for result in locate_files([path] * 3, Options())}
        assert statuses == {"error" if "95" in text else "no_fix"}
    assert len(parsed) == 3
    assert deaf[-1][0] == [77]


def test_locate_without_any_list_says_where_one_goes(blank, save):
    (result,) = locate_files([save(blank)], Options())
    assert result.status == "error"
    assert result.capture in result.reason and "--cells" in result.reason


def test_bad_files_cost_only_themselves_and_jobs_change_nothing(clean, save, tmp_path):
    (tmp_path / "empty.npz").touch()
    paths = [save(clean), str(tmp_path / "empty.npz"), str(tmp_path / "missing.npz")]
    paths += [save(clean.window(0, 500), "short.npz"), paths[0]]
    alone, spread = (list(locate_files(paths, Options(jobs=jobs))) for jobs in (1, 2))
    assert [result.capture for result in alone] == paths
    assert [result.status for result in alone] == ["fix", "error", "error", "error", "fix"]
    assert all(result.reason.count(result.capture) == 1 for result in alone[1:4])
    assert alone[0].error_m < 12
    assert alone == spread


def test_a_bug_in_one_file_does_not_stop_the_rest(blank, save, monkeypatch):
    answers = iter([None, Reception()])
    monkeypatch.setattr(single, "scan_capture", lambda capture, **options: next(answers))
    first, second = scan_files([save(blank)] * 2, Options())
    assert (first.status, second.status) == ("error", "no_cell")
    assert "AttributeError" in first.reason


def test_a_stored_position_changes_the_error_and_not_the_fix(clean, save, told):
    paths = [save(clean), save(clean, "lie.npz", position=Position(0, 0))]
    honest, lied_to = locate_files(paths, Options(spectrum=True))
    assert honest.fix == lied_to.fix
    assert lied_to.error_m > 1e5
    assert honest.spectrum.power_dbfs


@pytest.mark.parametrize(
    "jobs, window_s, durations_s",
    [(2, 0.03, [0.03, 0.03, 0.04]), (1, 0.06, [0.06, 0.04]), (1, 5, [0.1])],
)
def test_windows_cover_the_whole_file(blank, clean, save, jobs, window_s, durations_s):
    steps, start = [], clean.meta.time_utc
    options = Options(window_s=window_s, jobs=jobs)
    *results, missing = scan_files([save(blank, time_utc=start), "gone.npz"], options, steps.append)
    assert [result.duration_s for result in results] == pytest.approx(durations_s)
    for number, result in enumerate(results):
        assert result.window_start_s == pytest.approx(number * window_s)
        assert result.time_utc == start + timedelta(seconds=number * window_s)
    assert missing.status == "error"
    assert sum(steps) == pytest.approx(2)


def test_static_joins_windows_and_goes_past_a_bad_file(clean, save, told):
    paths = ["gone.npz", save(clean)]
    result = locate_static(paths, Options(window_s=0.16))
    assert result.status == "fix"
    assert result.error_m < 12
    assert result.joined == tuple(paths)
    assert result.duration_s == pytest.approx(0.32)
    assert len(result.errors) == 1 and "gone.npz" in result.errors[0]
    assert {cell.pci for cell in result.cells} == {use.pci for use in result.fix.cells}
    assert locate_static(["gone.npz"], Options()).status == "error"


def test_static_merges_the_captures_own_lists(clean, save, told):
    header, *rows = clean.meta.cells_csv.splitlines()
    halves = (rows[:2], rows[1:])
    paths = [
        save(clean, f"{k}.npz", cells_csv="\n".join([header, *half]))
        for k, half in enumerate(halves)
    ]
    result = locate_static(paths, Options())
    assert result.error_m < 12
    assert len(result.fix.sites) == len(rows)


@pytest.mark.parametrize(
    "wrong",
    [
        {"estimator": "magic"},
        {"jobs": 0},
        {"window_s": 0.001},
        {"window_s": math.nan},
        {"height_m": math.inf},
        {"freq_hz": -1.0},
        {"near": Position(151.2, -33.9)},
    ],
)
def test_impossible_options_are_refused(wrong):
    with pytest.raises(OtdoaError):
        replace(Options(), **wrong)
