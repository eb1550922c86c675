import numpy as np
import pytest

from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, SYMBOLS, modulate
from otdoa_app.receiver.cancellation.intersymbol import FRAME_SYMBOLS, Leak, Waveform
from otdoa_app.receiver.dsp import rarity_nats
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.records import CellHint
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid
from tests.receiver.air import LIGHT_M_S, NPRS, Air, noise, site


@pytest.mark.parametrize(("nprs", "signal"), [(NPRS, "nprs"), ("", "nrs")])
def test_a_cell_30_db_under_a_colliding_one_is_timed(nprs, signal):
    air = Air(nprs + site(10, 35, 400) + site(16, 5, 1800), 0.32)
    reception = measure_capture(air.capture, air.hints)
    assert [(cell.pci, cell.signal) for cell in reception.cells] == [(10, signal), (16, signal)]
    assert air.worst_difference_m(reception) < 30


@pytest.mark.parametrize("seed", range(3))
def test_listed_cells_that_are_absent_are_not_invented(seed):
    air = Air('extends = "clean"', 0.32, seed)
    everyone = [CellHint(pci, site=pci) for pci in range(504)]
    assert air.worst_difference_m(measure_capture(air.capture, everyone)) < 15


@pytest.mark.parametrize("snapshots", [1, 2, 12])
def test_cfar_cells_bound_the_false_alarm_rate(snapshots):
    rng = np.random.default_rng(snapshots)
    nats = rarity_nats(rng.gamma(snapshots, size=1_000_000), rng.gamma(snapshots, size=20_000))
    assert np.mean(nats > np.log(1e4)) < 1.5e-4
    assert np.mean(nats > np.log(10)) == pytest.approx(0.1, rel=0.1)


def test_72_cells():
    air = Air('extends = "dense"', 1.28)
    reception = measure_capture(air.capture, air.hints, thorough=False)
    errors_m = air.errors_m(reception)
    assert len(air.hints) == 72
    assert {pci for pci, cell in air.cells.items() if cell["snr_per_re_db"] > 0} <= errors_m.keys()
    assert len(errors_m) >= 16
    assert (
        np.median(np.abs(np.array(list(errors_m.values())) - errors_m[reception.cells[0].pci])) < 40
    )


def test_a_car_at_70_hz():
    cells = site(1, 25) + site(7, 15, 1500) + site(13, 10, 2000)
    air = Air('[channel]\ndoppler_hz = 70\n[every_site]\nprofile = "epa"\n' + NPRS + cells, 0.32)
    assert air.worst_difference_m(measure_capture(air.capture, air.hints)) < 25


@pytest.mark.parametrize("hz_a_second", [0, 30])
def test_a_wandering_oscillator_does_not_pass_for_fading(hz_a_second):
    """A standing receiver has one snapshot of each site's echoes, however its phase moves."""
    air = Air('extends = "etu"\n[channel]\ndoppler_hz = 0', 0.64, seed=1)
    time_s = np.arange(len(air.iq)) / 1.92e6
    wandering = air.with_samples(air.iq * np.exp(1j * np.pi * hz_a_second * time_s**2))
    reception = measure_capture(wandering, air.hints, thorough=False)
    errors_m = np.array(list(air.errors_m(reception).values()))
    sigmas_m = np.array([cell.sigma_s for cell in reception.cells]) * LIGHT_M_S
    assert sigmas_m.min() > 10
    assert np.max(np.abs(errors_m - np.median(errors_m)) / sigmas_m) < 4


def test_a_cell_with_a_frequency_of_its_own():
    air = Air(site(1, 25) + site(8, 10, 1500, drift_ppb=100), 0.32)
    strong, weak = measure_capture(air.capture).cells
    assert weak.offset_hz - strong.offset_hz == pytest.approx(-80.6, abs=3)


@pytest.mark.parametrize("seed", [2, 5, 10, 28])
def test_five_strong_sites_off_frequency_are_all_timed(seed):
    """In these networks a site is first seen through a sidelobe, or beside a false NPSS."""
    air = Air('extends = "off-frequency"', 0.64, seed)
    assert air.worst_difference_m(measure_capture(air.capture, air.hints)) < 15


def test_a_site_off_frequency_is_timed_at_the_first_sample():
    # In the middle of the capture two of these sites have drifted 9 m apart.
    air = Air('extends = "off-frequency"', 0.64, 502)
    assert air.worst_difference_m(measure_capture(air.capture, air.hints)) < 5


def test_a_free_running_city_is_heard_and_no_cell_is_invented():
    air = Air('extends = "munich-4-free-running"', 0.64, seed=1)
    reception = measure_capture(air.capture)
    errors_m = air.errors_m(reception)
    assert len(errors_m) == len(reception.cells) >= 10
    assert len({air.cells[pci]["site"] for pci in errors_m}) >= 5
    assert max(map(abs, errors_m.values())) < 600
    assert reception.warnings == ()


def test_what_a_strong_cell_leaves_is_no_cell():
    # Here the NRS of PCI 392, which is not on the air, matches what is left at 127 nats.
    air = Air('extends = "etoile-3"', 0.64, index=13)
    heard = {cell.pci for cell in measure_capture(air.capture, air.hints).cells}
    assert heard <= air.cells.keys()
    assert len(heard) >= 15


@pytest.mark.parametrize("range_m", [5_000, 7_500, 14_000, 20_000])
def test_a_far_cell_is_not_timed_at_an_alias_of_nrs(range_m):
    air = Air(site(1, 25, 500, traffic=0.1) + site(8, 15, range_m))
    assert air.worst_difference_m(measure_capture(air.capture)) < 40


def test_free_running_sites_each_have_their_own_timing_and_sfn():
    air = Air('extends = "free-running"', 0.24)
    reception = measure_capture(air.capture)
    assert air.worst_difference_m(reception) < 20
    assert all(cell.sfn == air.cells[cell.pci]["sfn"] for cell in reception.cells)


@pytest.mark.parametrize("delay", [-300, -7, 11, 2500, -15_000])
def test_the_overlap_of_symbols_is_what_demodulation_sees(delay):
    sent = noise(40 * ELEMENTS).reshape(40, ELEMENTS)
    samples = np.roll(modulate(sent.reshape(40, SYMBOLS, SUBCARRIERS)), delay)
    grid = ResourceGrid(samples, Lock(0.0, 0.0), scale=1.0)
    waveform = Waveform(4, 0, [(np.arange(40), np.arange(ELEMENTS), sent)])
    Leak(grid).update([], [(waveform, float(delay))], np.ones(FRAME_SYMBOLS, bool))
    assert np.abs(grid.received[10:30]).mean() > 1
    np.testing.assert_allclose(grid.residual[10:30], 0, atol=1e-4)


def test_in_band_nsss_that_cannot_be_separated_does_not_spoil_the_times():
    """LTE's CRS leaves seven symbols of NSSS, in which this network's five chirps are alike."""
    air = Air('extends = "inband"', 0.32, seed=126)
    assert air.worst_difference_m(measure_capture(air.capture, air.hints)) < 15
