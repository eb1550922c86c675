"""`otdoa capture` as a user runs it, through the real radio libraries."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from otdoa_app.cli.live import feedback, session
from otdoa_app.cli.live.feedback import Feedback
from otdoa_app.radio import follower
from tests.radio.helpers import RATE_HZ, amplitude_at, otdoa, tone, wait_for, whole_captures

DURATION_S = 0.64


@pytest.fixture
def out(tmp_path):
    return tmp_path / "captures"


@pytest.fixture
def capture(capsys, out):
    def run(device, *options, duration_s=0.05):
        common = ["--device", device, "--duration", duration_s, "--out", out]
        tuning = [] if {"--freq", "--earfcn"} & set(options) else ["--freq", "806.2M"]
        return otdoa(capsys, "capture", *common, *tuning, *options)

    return run


@pytest.fixture
def error_of_fix_m(capture, capsys, out):
    """Captures a simulated network, and runs `locate` on the file."""

    def run(device, cells, place):
        at = f"{place.lat_deg},{place.lon_deg}"
        status, line, _ = capture(device, "--cells", cells, "--at", at, duration_s=DURATION_S)
        assert status == 0
        assert " cells " in line
        status, text, _ = otdoa(capsys, "locate", *out.iterdir(), "--json")
        result = json.loads(text)
        assert (status, result["status"]) == (0, "fix"), result["reason"]
        return result["error_m"]

    return run


@pytest.fixture
def start(out):
    """Starts a drive in a process group of its own, as a shell does."""
    processes = []

    def run(device):
        command = f"capture --freq 806.2M --count 0 --duration 0.1 --device {device} --out {out}"
        process = subprocess.Popen(
            [sys.executable, "-m", "otdoa_app", *command.split()],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        processes.append(process)
        return process

    yield run
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.parametrize("rate_hz", [1.92e6, 2.5e6, 9.6e6])
def test_a_faulty_soapysdr_radio_gives_a_fix(replay, air, error_of_fix_m, out, rate_hz):
    iq, cells, place = air(rate_hz)
    faults = [
        (0, "timeout", 3),
        (0.1, "short", 4093),
        (0.2, "timeout", 2),
        (0.35, "overflow", 16_384),
    ]
    radio = replay(iq, rate_hz, faults)
    assert error_of_fix_m(radio.device, cells, place) < 15
    [meta] = whole_captures(out, DURATION_S)
    assert len(meta["gaps"]) == 1
    assert radio.is_released()


@pytest.mark.parametrize(
    ("faults", "gap_count"), [([], 0), (["timeout", ("short", 700_001), ("overflow", 777)], 1)]
)
def test_a_pluto_gives_a_fix(pluto, air, error_of_fix_m, out, faults, gap_count):
    iq, cells, place = air(RATE_HZ)
    server = pluto(iq, faults)
    assert error_of_fix_m(server.device, cells, place) < 15
    [meta] = whole_captures(out, DURATION_S)
    assert len(meta.get("gaps", [])) == gap_count
    assert server.is_released()


def test_the_simulator_is_located_live_from_its_own_cell_list(capsys, out, monkeypatch):
    monkeypatch.setenv("OTDOA_DEVICE", "sim:clean")
    options = ["--earfcn", 3600, "--count", 2, "--duration", DURATION_S, "--locate", "--json"]
    status, text, _ = otdoa(capsys, "capture", *options, "--out", out)
    results = [json.loads(line) for line in text.splitlines()]
    assert status == 0
    assert [result["capture"] for result in results] == sorted(map(str, out.iterdir()))
    for result in results:
        assert (result["status"], result["center_freq_hz"]) == ("fix", 940e6)
        assert result["error_m"] < 15


def test_a_live_track_draws_on_the_captures_before(capture):
    status, text, _ = capture("sim:clean", "--track", "--count", 3, "--json", duration_s=0.16)
    results = [json.loads(line) for line in text.splitlines()]
    assert (status, results[-1]["tracked"]) == (0, True)
    assert results[-1]["error_m"] < 30


def test_several_carriers_are_visited_in_turn(replay, capture, out):
    options = ["--freq", "806.2M", "--freq", "806.3M", "--count", 2, "--json"]
    status, text, _ = capture(replay(tone(20e3)).device, *options, duration_s=0.02)
    freqs_hz = [json.loads(line)["center_freq_hz"] for line in text.splitlines()]
    assert (status, freqs_hz) == (0, [806.2e6, 806.3e6] * 2)
    for path, freq_hz in zip(sorted(out.iterdir()), freqs_hz, strict=True):
        with np.load(path) as file:
            assert amplitude_at(file["iq"], 806.22e6 - freq_hz) == pytest.approx(0.25, rel=1e-2)


def test_an_analysis_that_hangs_is_ended_and_the_capture_kept(replay, capture, out, monkeypatch):
    monkeypatch.setattr(feedback, "PATIENCE_S", 0)
    monkeypatch.setattr(feedback, "_glance", lambda *_: time.sleep(600))
    status, text, _ = capture(replay(tone(0)).device)
    assert (status, len(whole_captures(out, 0.05))) == (0, 1)
    assert "not analysed: the analysis was ended" in text


def test_slow_analysis_is_skipped_and_no_capture_is(replay, capture, out, monkeypatch):
    monkeypatch.setattr(follower, "MAX_LAG_S", -1)
    monkeypatch.setattr(session, "SHORT_RUN", 0)
    radio, report = replay(tone(0)), Feedback.report

    def report_late(*arguments):
        wait_for(radio.is_released)
        report(*arguments)

    monkeypatch.setattr(Feedback, "report", report_late)
    status, text, err = capture(radio.device, "--count", 3)
    assert status == 0
    assert len(whole_captures(out, 0.05)) == len(text.splitlines()) == 3
    assert "analysis skipped" in text
    assert "no cell heard" in text.splitlines()[-1]
    assert "analysis was slower than the radio" in err


@pytest.mark.parametrize(
    ("amplitude", "words"), [(0.003, "too low: raise --gain"), (1, "lower --gain"), (0.1, "-20.0")]
)
def test_each_capture_gets_one_line_with_its_level(replay, capture, amplitude, words):
    status, text, _ = capture(replay(tone(20e3, amplitude=amplitude)).device)
    [line] = text.splitlines()
    assert status == 0
    assert words in line
    assert "no cell heard" in line


def test_a_carrier_beside_the_one_asked_for_is_named(replay, capture, air):
    _, line, _ = capture(replay(air(RATE_HZ)[0]).device, "--freq", "805.8M", duration_s=0.1)
    assert re.search(r"cells [\d ]+ at 806\.20 MHz", line)


def test_locate_without_a_fix_exits_1(replay, capture, air):
    status, text, _ = capture(replay(tone(0)).device, "--locate", "--cells", air(RATE_HZ)[1])
    assert status == 1
    assert "no_fix" in text


def test_an_unplugged_soapysdr_radio_leaves_the_finished_files(replay, capture, out):
    radio = replay(tone(0), faults=[(0.07, "overflow", 5), (0.18, "unplug", 0)])
    status, _, err = capture(radio.device, "--count", 5)
    assert status == 2
    assert "samples were lost" in err
    assert "check its cable and power. Saved 2 captures" in err
    assert len(whole_captures(out, 0.05)) == len(list(out.iterdir())) == 2
    assert radio.is_released()


def test_an_unplugged_pluto_leaves_the_finished_files(pluto, capture, out):
    server = pluto(tone(0), [None, None, "unplug"])
    status, _, err = capture(server.device, "--count", 5)
    assert status == 2
    assert "check its cable and power. Saved 2 captures" in err
    assert len(whole_captures(out, 0.05)) == len(list(out.iterdir())) == 2
    assert server.is_released()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_only_whole_files(replay, start, out, number):
    radio = replay(tone(0), paced=1)
    process = start(radio.device)
    wait_for(lambda: len(list(out.glob("*.npz"))) >= 2)
    if number == signal.SIGINT:
        os.killpg(process.pid, number)
    else:
        process.send_signal(number)
    # The pipes close only when the analysing process has gone too.
    text, err = process.communicate(timeout=60)
    count = len(whole_captures(out, 0.1))
    assert count >= 2
    assert "Traceback" not in err
    if number != signal.SIGKILL:
        assert process.returncode == 0
        assert f"Saved {count} captures" in err
        assert len(text.splitlines()) == len(list(out.iterdir())) == count
        assert radio.is_released()


def test_insisting_ends_a_hung_driver(replay, start, out):
    radio = replay(tone(0), faults=[(0.2, "hang", 0)])
    process = start(radio.device)
    wait_for(lambda: "hang" in radio.calls() and list(out.glob("*.npz")))
    wait_for(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
    process.communicate(timeout=60)
    assert process.returncode == -signal.SIGINT
    assert len(whole_captures(out, 0.1)) == 1


def test_a_disk_that_fills_in_a_write_leaves_no_broken_file(replay, start, out):
    radio = replay(tone(0), paced=1)
    process = start(radio.device)
    wait_for(lambda: list(out.glob("*.npz")))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    _, err = process.communicate(timeout=60)
    assert process.returncode == 2
    assert "cannot be written" in err
    assert "Traceback" not in err
    assert len(whole_captures(out, 0.1)) == len(list(out.iterdir())) >= 1
    assert radio.is_released()


def test_a_disk_that_is_full_already_is_refused(replay, capture, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    radio = replay(tone(0))
    status, _, err = capture(radio.device)
    assert status == 2
    assert "the disk is full" in err
    assert "start" not in radio.calls()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--freq 806.2", "did you mean 806.2M"),
        ("--freq 50G", "--freq"),
        ("--earfcn 24302", "not a downlink channel"),
        ("--earfcn 6302 --freq 806.2M", "not both"),
        ("--gain 500", "--gain 500 dB is outside"),
        ("--gain nan", "not a number"),
        ("--gain LNA=3", "no gain element 'LNA'"),
        ("--gain LNA=,", "like 40, LNA=24,VGA=20 or auto"),
        ("--bias-tee", "has no bias tee"),
        ("--freq 806.2M --freq 2.1G", "give 24 to 1764 MHz"),
        ("--ppm 5000", "--ppm 5000"),
        ("--duration 0", "--duration 0 s is out of range"),
        ("--duration 1e6", "out of range"),
        ("--interval -1", "negative"),
        ("--count -1", "--count"),
        ("--at 100,0", "--at"),
        ("--at 1,2 --gpsd 127.0.0.1:1", "not both"),
        ("--cells absent.csv", "no such file"),
        ("--locate", "needs a cell list"),
        ("--track", "needs a cell list"),
        ("--locate --survey absent", "absent: this is not a survey"),
        ("--device rtlsdr", "names no kind of radio"),
        ("--device sim:absent", "neither a file nor a built-in"),
        ("--out /dev/null/captures", "cannot write captures there"),
    ],
)
def test_a_wrong_call_is_refused_before_recording(replay, capture, out, options, words):
    radio = replay(tone(0))
    status, text, err = capture(radio.device, *options.split())
    assert (status, text) == (2, "")
    assert words in err
    assert "start" not in radio.calls()
    assert not out.exists()
