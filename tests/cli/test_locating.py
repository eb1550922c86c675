"""From simulated networks to positions, through the commands alone."""

import csv
import json
import wave
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from otdoa_app.formats.recordings.npz import write_capture
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate
from tests.report.made_up import apart_m

SHORT = ("--duration", 0.32)


def place(record):
    return record["lat_deg"], record["lon_deg"]


def save(name, iq):
    np.savez(name, iq=iq.astype(np.complex64), sample_rate_hz=1.92e6, center_freq_hz=806.2e6)


def noise(seconds):
    return 0.05 * np.random.default_rng(0).standard_normal(2 * round(seconds * 1.92e6)).view(
        complex
    )


def test_replay_needs_nothing_and_shows_its_error(otdoa, tmp_path):
    run = otdoa("replay")
    assert (run.status, run.err) == (0, "")
    assert ": fix" in run.out and "from the reference" in run.out
    assert not list(tmp_path.iterdir())


def test_replay_writes_every_kind_of_file_with_the_same_fix(otdoa):
    names = [f"out/fix.{kind}" for kind in ("csv", "geojson", "kml", "gpx", "HTML", "png")]
    run = otdoa("replay", *SHORT, "--json", *(f"--output={name}" for name in names))
    assert run.status == 0 and run.record["error_m"] < 12
    for name in names[:4]:
        assert str(run.record["lat_deg"]) in Path(name).read_text()
    assert "<h2>Spectrum</h2>" in Path(names[4]).read_text(encoding="utf-8")
    assert Path(names[5]).read_bytes().startswith(b"\x89PNG")


def test_simulate_then_locate(otdoa):
    paths = otdoa("simulate", "drive", "--count", 2, *SHORT).out.split()
    assert [Path(path).parent.name for path in paths] == ["captures"] * 2
    run = otdoa("locate", "captures/*.npz", "--json")
    assert run.status == 0 and [record["capture"] for record in run.records] == paths
    for path, record in zip(paths, run.records, strict=True):
        truth = json.loads(str(np.load(path, allow_pickle=False)["meta"]))["truth"]
        assert record["error_m"] == pytest.approx(apart_m(place(record), place(truth)), abs=0.02)
        assert record["error_m"] < 12
    assert otdoa("locate", "captures", "--json", "--jobs", 2).out == run.out


def test_simulate_never_replaces_a_file(otdoa):
    first = Path(otdoa("simulate", "--duration", 0.02, "--out", "a/b").out.strip())
    content = first.read_bytes()
    first.write_text("mine")
    second = Path(otdoa("simulate", "--duration", 0.02, "--out", "a/b").out.strip())
    assert (first.read_text(), second.read_bytes()) == ("mine", content)


def test_a_scenario_can_be_listed_copied_edited_and_run(otdoa):
    assert "no-nprs" in otdoa("scenarios").out
    assert otdoa("scenarios", "demo", "--out", "mine.toml").status == 0
    mine = Path("mine.toml")
    assert mine.read_text() == otdoa("scenarios", "demo").out
    mine.write_text(mine.read_text().replace("806.2e6", "941.4e6"))
    assert otdoa("scenarios", "demo", "--out", mine).status == 2
    path = otdoa("simulate", mine, "--duration", 0.02).out.strip()
    assert np.load(path)["center_freq_hz"] == 941.4e6


def test_scan_and_measure_find_the_simulated_cells(otdoa, clean, clean_file):
    truth = {cell["pci"]: cell for cell in clean.meta.truth["cells"]}
    scan = otdoa("scan", clean_file, "--json", "--output", "scan.csv")
    strongest = scan.record["cells"][0]
    assert (scan.status, scan.record["status"]) == (0, "ok")
    assert strongest["sfn"] == truth[strongest["pci"]]["sfn"]
    assert strongest["mib"]["mode"] == "standalone"
    assert strongest["offset_hz"] == pytest.approx(clean.meta.truth["offset_hz"], abs=300)
    rows = list(csv.DictReader(Path("scan.csv").read_text().splitlines()))
    assert [int(row["pci"]) for row in rows] == [cell["pci"] for cell in scan.record["cells"]]

    measure = otdoa("measure", clean_file, "--json", "--estimator", "sage").record
    assert measure["clock_ppm"] == pytest.approx(clean.meta.truth["clock_ppm"], abs=0.5)
    assert {cell["pci"] for cell in measure["cells"]} == set(truth)
    for cell in measure["cells"]:
        assert cell["toa_s"] == pytest.approx(truth[cell["pci"]]["toa_s"], abs=3e-7)


def test_two_sites_noise_and_a_foreign_list_give_no_fix(otdoa, clean, clean_file):
    Path("two.csv").write_text("\n".join(clean.meta.cells_csv.splitlines()[:3]))
    Path("foreign.csv").write_text("pci,lat,lon\n1,48,11\n2,48.01,11\n3,48,11.01\n4,48.01,11.01\n")
    save("noise.npz", noise(0.1))
    for arguments, heard in [
        ((clean_file, "--cells", "two.csv"), True),
        ((clean_file, "--cells", "foreign.csv"), True),
        (("noise.npz", "--cells", "two.csv"), False),
    ]:
        run = otdoa("locate", *arguments, "--json", "--output", "why.html", "--force")
        assert (run.status, run.record["status"], place(run.record)) == (1, "no_fix", (None, None))
        assert run.record["reason"] and bool(run.record["cells"]) == heard


def test_every_format_gives_the_same_fix(otdoa, clean, clean_file):
    iq = clean.read(0, clean.sample_count)
    Path("cells.csv").write_text(clean.meta.cells_csv)
    assert otdoa("convert", clean_file, "pair.sigmf-meta").status == 0
    faster = resample_poly(iq, 5, 4)
    faster = faster * np.exp(2j * np.pi * 300e3 / 2.4e6 * np.arange(len(faster)))
    with wave.open("baseband_805900000Hz_14-05-09_21-12-2026.wav", "wb") as file:
        file.setparams((2, 2, 2_400_000, 0, "NONE", ""))
        file.writeframes((faster.view(float) * 2e4 / np.abs(faster).max()).astype("<i2").tobytes())
    iq.tofile("gqrx_20261221_140509_806200000_1920000_fc.raw")
    iq.tofile("plain.dat")
    save("swapped.npz", iq.imag + 1j * iq.real)

    names = [clean_file, "pair.sigmf-meta", "baseband_*", "gqrx_*", "swapped.npz"]
    records = otdoa("locate", *names, "--json").records
    stated = ("--format", "cf32", "--rate", "1.92M", "--center", "806.2M")
    records.append(otdoa("locate", "plain.dat", *stated, "--json").record)
    assert [record["status"] for record in records] == ["fix"] * 6
    assert max(apart_m(place(records[0]), place(record)) for record in records) < 3
    assert "swapped" in " ".join(records[4]["warnings"])


def test_bad_files_get_a_line_each_and_the_rest_goes_on(otdoa, clean_file):
    Path("empty.npz").touch()
    Path("cut.npz").write_bytes(clean_file.read_bytes()[:100_000])
    np.savez("pickled.npz", iq=np.array([{}]), sample_rate_hz=1.92e6, center_freq_hz=806.2e6)
    save("nan.npz", np.full(200_000, np.nan))
    save("short.npz", noise(0.001))
    save("noise.npz", noise(0.1))
    bad = ["missing.npz", "empty.npz", "cut.npz", "pickled.npz", "nan.npz", "short.npz"]
    run = otdoa("measure", *bad, "noise.npz", clean_file, "--json")
    assert run.status == 2
    assert [record["status"] for record in run.records] == ["error"] * 6 + ["no_cell", "ok"]
    assert [line.split(": ")[:2] for line in run.err.splitlines()] == [["error", n] for n in bad]
    assert otdoa("scan", "noise.npz").status == 1


def test_an_output_that_cannot_be_written_is_refused_before_the_work(otdoa, clean_file):
    Path("mine.csv").write_text("mine")
    for output, words in [("mine.csv", "--force"), ("mine.csv/a.kml", "not a folder")]:
        run = otdoa("locate", clean_file, "--output", output)
        assert (run.status, run.out) == (2, "") and words in run.err
    Path("cells.csv").write_text("pci,lat,lon\n")
    assert "reads that file" in otdoa("locate", "a.npz", "-o", "cells.csv", "--force").err
    assert Path("mine.csv").read_text() == "mine"


def test_windows_give_a_fix_each_and_static_joins_them(otdoa):
    path = otdoa("simulate").out.strip()
    windows = otdoa("locate", path, "--window", 0.32, "--json").records
    assert [(each["window_start_s"], each["status"]) for each in windows] == [
        (0, "fix"),
        (0.32, "fix"),
    ]
    run = otdoa("locate", path, "missing.npz", "--window", 0.32, "--static", "--json")
    assert (run.status, run.record["status"]) == (2, "fix") and "missing.npz" in run.err
    assert run.record["ellipse95"]["major_m"] < max(w["ellipse95"]["major_m"] for w in windows)


@pytest.fixture(scope="module")
def free_running(tmp_path_factory):
    """Two receivers in a network without a common clock, and where the base stands."""
    folder, scenario = tmp_path_factory.mktemp("free"), load_scenario("free-running")
    base = simulate(scenario, 2, duration_s=0.32)
    at = base.meta.position
    away = replace(at, lat_deg=at.lat_deg + 0.002)
    write_capture(folder / "base.npz", base)
    write_capture(folder / "rover.npz", simulate(scenario, 2, duration_s=0.32, receiver=1, at=away))
    (folder / "list.csv").write_text(base.meta.cells_csv)
    return folder, f"{at.lat_deg},{at.lon_deg}"


def test_a_free_running_network_gives_a_fix_only_once_calibrated(otdoa, free_running):
    folder, at = free_running
    before = otdoa("locate", folder / "rover.npz", "--json")
    assert before.status == 1 and "calibrate" in before.record["reason"]
    call = ("calibrate", folder / "base.npz", "--at", at, "--cells", folder / "list.csv")
    run = otdoa(*call, "--out", "calibrated.csv", "--json")
    assert (run.status, len(run.record["sites"])) == (0, 5)
    assert run.record["synchrony"] != "synchronous"
    after = otdoa("locate", folder / "rover.npz", "--cells", "calibrated.csv", "--json")
    assert after.status == 0 and after.record["error_m"] < 30
    assert otdoa(*call, "--out", "calibrated.csv").status == 2


def test_a_second_receiver_serves_as_the_reference(otdoa, free_running):
    folder, at = free_running
    call = ("locate", folder / "rover.npz", "--reference", folder / "base.npz")
    run = otdoa(*call, "missing.npz", "--reference-at", at, "--json")
    assert run.record["error_m"] < 30
    assert run.status == 2 and "missing.npz" in run.err


def test_calibrating_on_noise_writes_nothing(otdoa, clean):
    save("noise.npz", noise(0.1))
    Path("cells.csv").write_text(clean.meta.cells_csv)
    run = otdoa("calibrate", "noise.npz", "--at", "-33.87,151.21", "--out", "new.csv")
    assert run.status == 1 and not Path("new.csv").exists()
