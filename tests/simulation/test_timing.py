"""The samples against closed forms, and the truth against geometry."""

import math

import numpy as np
import pytest
from pyproj import Transformer
from scipy.special import erfc

from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import parse_cells
from otdoa_app.nbiot import grid
from otdoa_app.simulation import recording, waveform
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate

EDGE_HZ = 82.5e3
LIGHT_M_S = 299_792_458


def two_steady_tones(scenario, site, sector, counts, rng):
    """Grids whose outer tones run on without a step, with phase 0 at each frame's start."""
    times_s = counts[:, None] % 10 * 1e-3 + grid.USEFUL_START_SAMPLES / 1.92e6
    grids = np.zeros((3, len(counts), 14, 12), np.complex64)
    grids[0, ..., 11] = np.exp(2j * np.pi * EDGE_HZ * times_s)
    grids[0, ..., 0] = np.exp(-2j * np.pi * EDGE_HZ * times_s)
    return grids.reshape(3, -1, 168)


@pytest.mark.parametrize(
    ("clock_ppm", "drift_ppb", "rate_hz", "at_s"),
    [(0, 0, 1.92e6, 0), (97.3, 0, 1.92e6, 0), (-61, 40, 2.5e6, 0), (25, -10, 1.92e6, 127.7)],
)
def test_steady_tones_arrive_when_the_truth_says(
    monkeypatch, one_site, clock_ppm, drift_ppb, rate_hz, at_s
):
    monkeypatch.setattr(recording, "downlink", two_steady_tones)
    scenario = one_site(f"receiver.clock_ppm = {clock_ppm}\nevery_site.drift_ppb = {drift_ppb}")
    capture = simulate(scenario, 3, duration_s=128, after_s=600, sample_rate_hz=rate_hz)
    truth, drift = capture.meta.truth, drift_ppb * 1e-9
    n = round(at_s * rate_hz) + np.arange(round(0.2 * rate_hz))
    true_s = n / (rate_hz * (1 + clock_ppm * 1e-6))
    sent_s = (true_s - truth["cells"][0]["toa_s"]) / (1 + drift)
    carrier_turns = truth["offset_hz"] * n / rate_hz - 806.2e6 * drift * true_s
    centred = capture.read(n[0], len(n)) * np.exp(-2j * np.pi * carrier_turns)
    # Without a taper, each tone would leak 0.1 ns of error into the other.
    window = np.hanning(len(n) // 20)
    window /= window.sum()
    upper, lower = (
        (centred * np.exp(-2j * np.pi * freq_hz * sent_s)).reshape(20, -1) @ window
        for freq_hz in (EDGE_HZ, -EDGE_HZ)
    )
    errors_s = np.angle(upper / lower) / (2 * np.pi * 2 * EDGE_HZ)
    assert np.abs(errors_s).max() < 0.1e-9
    assert np.abs(np.angle(upper / upper[0])).max() < 1e-3
    assert 20 * np.log10(np.abs(upper)) == pytest.approx(truth["cells"][0]["nrsrp_dbfs"], abs=0.01)


def test_late_taps_run_into_the_next_symbol_as_a_finely_sampled_waveform_does():
    rng = np.random.default_rng(0)
    elements = np.exp(2j * np.pi * rng.random((2, 14, 2, 12))).astype(np.complex64)
    start_s, delays_s = 0.7003e-3, np.array([0, 5e-6])
    buffer = np.zeros(1920, np.complex64)
    waveform.add_arrival(buffer, elements, start_s, delays_s)

    fine = 16
    freqs_hz = np.fft.fftfreq(4 * 1920 * fine, 1 / (1.92e6 * fine))
    spectrum = np.zeros(len(freqs_hz), complex)
    for tap, delay_s in enumerate(delays_s):
        symbols = []
        for values, prefix in zip(
            elements[:, :, tap].reshape(28, 12), ([10] + [9] * 6) * 4, strict=True
        ):
            n = (np.arange((prefix + 128) * fine) + 0.5) / fine - prefix
            symbols.append(np.exp(2j * np.pi * np.outer(n, np.arange(12) - 5.5) / 128) @ values)
        first_s = start_s + delay_s + 0.5 / (1.92e6 * fine)
        shift = np.exp(-2j * np.pi * freqs_hz * first_s)
        spectrum += np.fft.fft(np.concatenate(symbols), len(freqs_hz)) * shift
    expected = np.fft.ifft(spectrum * erfc((np.abs(freqs_hz) - 150e3) / 22e3) / 2)[:: 4 * fine]
    assert np.linalg.norm(buffer - expected) < 1e-3 * np.linalg.norm(expected)


def excess_ns(capture):
    """Each cell's arrival less its time of flight, against the first cell's, within +-5 ms."""
    truth = capture.meta.truth
    to_xyz = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    here = to_xyz(truth["lat_deg"], truth["lon_deg"], 1.5)
    cells = parse_cells(capture.meta.cells_csv, "stored").cells
    ranges_m = [math.dist(here, to_xyz(c.lat_deg, c.lon_deg, c.height_m)) for c in cells]
    sent_s = np.array([cell["toa_s"] for cell in truth["cells"]]) - np.array(ranges_m) / LIGHT_M_S
    return ((sent_s - sent_s[0] + 5e-3) % 10e-3 - 5e-3) * 1e9


@pytest.mark.parametrize("centre", ["", "lat = -16.8\nlon = 179.999", "lat = 89.995\nlon = 0"])
def test_arrivals_follow_the_listed_sites_anywhere(scenario_of, centre):
    capture = simulate(scenario_of(f'extends = "epa"\n{centre}'), 1, duration_s=0.001)
    assert excess_ns(capture) == pytest.approx(np.zeros(21), abs=0.001)


def test_one_site_is_faulty():
    capture = simulate(load_scenario("faulty-site"), 2, duration_s=0.001)
    assert excess_ns(capture) == pytest.approx([0] + 5 * [-4000], abs=0.001)


def test_free_running_sites_keep_their_timing_for_another_receiver_but_for_drift():
    scenario = load_scenario("drifting")
    first = simulate(scenario, 4, duration_s=0.001)
    here = first.meta.position
    there = Position(here.lat_deg + 0.005, here.lon_deg)
    second = simulate(scenario, 4, duration_s=0.001, receiver=1, at=there, after_s=600)
    cells = first.meta.truth["cells"]
    assert second.meta.cells_csv == first.meta.cells_csv
    assert second.meta.truth["clock_ppm"] != first.meta.truth["clock_ppm"]
    assert len({cell["sfn"] for cell in cells}) == 5
    assert np.abs(excess_ns(first)[1:]).min() > 1e4
    elapsed_s = (second.meta.time_utc - first.meta.time_utc).total_seconds()
    drifts_ppb = np.array([cell["drift_ppb"] for cell in cells])
    gained_ns = (drifts_ppb - drifts_ppb[0]) * elapsed_s
    assert np.abs(gained_ns).max() > 1000
    assert excess_ns(second) - excess_ns(first) == pytest.approx(gained_ns, abs=0.5)
