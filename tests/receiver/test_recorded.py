"""The receiver on signals that our own transmitter did not make."""

import json

import numpy as np
import pytest
import soxr
from pyproj import Geod

import otdoa_app
from otdoa_app.formats.recordings.reader import ReadOptions, open_capture
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.scan import carrier_offsets_hz, scan_capture
from tests.receiver.air import clipped, shifted, with_tone

RTL = ("f801_s1.92_bw1.2_0.08s_rtlsdr.bin", "cu8", 1.92e6, 801e6)
HACKRF = ("f796_s19.2_bw20_0.08s_hackrf.bin", "cs8", 19.2e6, 796e6)


def recording(shared, name, *options):
    return open_capture(shared / "recordings" / name, ReadOptions(*options))


def error_m(result, scene):
    truth = json.loads((scene / "truth.json").read_text())
    assert result.status == "fix"
    path = (result.lon_deg, result.lat_deg, truth["lon_deg"], truth["lat_deg"])
    return Geod(ellps="WGS84").inv(*path)[2]


@pytest.mark.parametrize(
    ("file", "freq_hz", "offset_hz", "pci", "start", "sfn", "tag", "clock_ppm"),
    [
        (RTL, None, 143.38e3, 300, 15181, 925, 3, 61),
        (HACKRF, 801.1925e6, 5198.82e3, 300, 14394, 1020, 3, -8),
        (HACKRF, 791.1025e6, -4891.30e3, 360, 17532, 14, 2, -8),
    ],
)
def test_scan_over_the_air(shared, file, freq_hz, offset_hz, pci, start, sfn, tag, clock_ppm):
    reception = scan_capture(recording(shared, *file), freq_hz=freq_hz)
    cell = reception.cells[0]
    assert (cell.pci, cell.sfn) == (pci, sfn)
    assert (cell.mib.mode, cell.mib.ports, cell.mib.value_tag) == ("guardband", 2, tag)
    assert cell.offset_hz == pytest.approx(offset_hz, abs=300)
    assert cell.toa_s * 1.92e6 == pytest.approx(start, abs=6)
    assert reception.clock_ppm == pytest.approx(clock_ppm, abs=2)
    assert reception.warnings == ()


def test_both_carriers_among_the_lte_of_a_wide_recording(shared):
    found_hz = carrier_offsets_hz(recording(shared, *HACKRF), 9.6e6)
    assert found_hz == pytest.approx([-4891.30e3, 5198.82e3], abs=300)


def test_a_wrong_rate_is_named(shared):
    reception = measure_capture(recording(shared, RTL[0], "cu8", 2.048e6, 801e6), freq_hz=801.2e6)
    assert reception.reason.endswith("use --rate 1.92M")


@pytest.mark.parametrize("file", [RTL, HACKRF])
def test_a_weak_cell_shows_under_a_strong_one(shared, file):
    reception = measure_capture(recording(shared, *file), freq_hz=801.1925e6)
    strong, weak = reception.cells[:2]
    assert (strong.pci, weak.pci, weak.signal, reception.nprs) == (300, 115, "nrs", None)
    assert (weak.toa_s - strong.toa_s) * 1e9 == pytest.approx(-140, abs=400)
    assert 10 <= strong.nrsrp_dbfs - weak.nrsrp_dbfs <= 14


def test_twenty_milliseconds_of_a_test_transmitter(shared):
    capture = recording(shared, "signal_nbiot_amari_nid0_sfn514_sib2.bin", "cf32", 1.92e6, 8e8)
    (cell,) = scan_capture(capture).cells
    assert (cell.pci, cell.sfn, cell.mib.ports) == (0, 514, 1)
    assert cell.mib.bits == "1000000000000000110000000000000000"
    assert cell.toa_s < 1e-7


@pytest.mark.parametrize(("megahertz", "words"), [(806, "such as LTE"), (826, "the antenna")])
def test_lte_and_noise_give_no_cell(shared, megahertz, words):
    name = f"f{megahertz}_s1.92_bw1.2_0.08s_rtlsdr.bin"
    capture = recording(shared, name, "cu8", 1.92e6, megahertz * 1e6)
    for reception in (scan_capture(capture), measure_capture(capture)):
        assert reception.cells == ()
        assert "no NB-IoT cell" in reception.reason
        assert words in reception.reason
        assert reception.warnings == ()


@pytest.mark.parametrize(
    ("scene", "limit_m", "signal"),
    [("clean", 12, "nprs"), ("inband", 20, "nprs"), ("mixed", 60, "nprs"), ("no-nprs", 25, "nrs")],
)
def test_scenes_of_an_independent_simulator(shared, scene, limit_m, signal):
    folder = shared / "scenes" / scene
    truth = json.loads((folder / "truth.json").read_text())
    result = otdoa_app.locate(folder / "capture.npz")
    assert error_m(result, folder) < limit_m
    assert result.warnings == ()
    assert result.clock_ppm == pytest.approx(truth["clock_ppm"], abs=0.2)
    assert {cell.signal for cell in result.cells} == {signal}
    assert {cell.pci for cell in result.cells} <= {cell["pci"] for cell in truth["cells"]}


def test_two_colliding_cells_15_db_under_the_noise(shared):
    folder = shared / "scenes" / "rstd-enhanced"
    true_s = [cell["toa_s"] for cell in json.loads((folder / "truth.json").read_text())["cells"]]
    cells = sorted(otdoa_app.measure(folder / "capture.npz").cells, key=lambda cell: cell.pci)
    assert [(cell.pci, cell.signal) for cell in cells] == [(385, "nprs"), (391, "nprs")]
    error_ts = (np.diff([cell.toa_s for cell in cells]) - np.diff(true_s)) * 30.72e6
    assert abs(error_ts[0]) < 20


def mirrored(iq):
    beside = shifted(iq, 120e3)
    return (beside + 0.03 * beside.conj()).conj()


@pytest.mark.parametrize(
    ("spoil", "words", "least_cells"),
    [
        (lambda iq: with_tone(iq, -10, 31e3), "a tone was removed", 16),
        (lambda iq: with_tone(iq, 20, -40e3, hz_per_s=500), "a tone was removed", 16),
        (lambda iq: with_tone(iq, 10, 200e3), "a tone was removed", 16),
        (mirrored, "I and Q are swapped", 18),
        (lambda iq: clipped(iq, 0.31), "clipped", 8),
    ],
)
def test_dirty_air_on_a_scene_of_19_cells(shared, tmp_path, spoil, words, least_cells):
    folder = shared / "scenes" / "no-nprs"
    pairs = np.load(folder / "capture.npz")["iq"].view("f4").reshape(-1, 2)
    iq = spoil(soxr.resample(pairs, 1, 4).view("c8").ravel()).astype("c8")
    np.savez(tmp_path / "dirty.npz", iq=iq, sample_rate_hz=1.92e6, center_freq_hz=806.2e6)
    result = otdoa_app.locate(tmp_path / "dirty.npz", cells=folder / "cells.csv")
    assert len(result.cells) >= least_cells
    assert any(words in warning for warning in result.warnings)
    ellipse_m = result.fix.candidates[0].ellipse95.major_m
    assert error_m(result, folder) < (ellipse_m if words == "clipped" else 20)
