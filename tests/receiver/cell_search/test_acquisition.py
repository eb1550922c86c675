import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.receiver.cell_search.acquisition import nearest_carrier
from otdoa_app.receiver.frontend.spectrum import spectrum
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.scan import carrier_offsets_hz, scan_capture
from tests.receiver.air import Air, noise, shifted, site

TWO_CELLS = site(17, 25) + site(200, 20, 1500)


@pytest.fixture(scope="module")
def air():
    return Air(TWO_CELLS, 0.08)


@pytest.mark.parametrize("clock_ppm", [-100, 100])
def test_the_worst_clock_is_measured_and_removed(clock_ppm):
    air = Air(f"[receiver]\nclock_ppm = {clock_ppm}\n" + TWO_CELLS, 0.32)
    reception = measure_capture(air.capture)
    assert reception.clock_ppm == pytest.approx(clock_ppm, abs=0.1)
    assert max(map(abs, air.errors_m(reception).values())) < 10
    for cell in reception.cells:
        truth = air.cells[cell.pci]
        assert cell.sfn == truth["sfn"]
        assert cell.offset_hz == pytest.approx(air.truth["offset_hz"], abs=2)
        assert cell.nrsrp_dbfs == pytest.approx(truth["nrsrp_dbfs"], abs=0.5)


def test_levels_of_a_lone_idle_cell():
    air = Air("[carrier]\nports = 1\nevm = 0\nsib1 = 'none'\n" + site(5, 20, traffic=0))
    (cell,) = measure_capture(air.capture).cells
    assert cell.mib.ports == 1
    assert cell.sinr_db == pytest.approx(20, abs=0.5)
    # In 14 symbols NRS fills 8 elements, and NPBCH 100 more in one subframe of 8.5.
    nrssi = (8 + 100 / 8.5) / 14 + 12 / 100
    assert cell.nrsrq_db == pytest.approx(-10 * np.log10(nrssi), abs=0.5)


@pytest.mark.parametrize("offset_hz", [118e3, -146e3, 700e3])
def test_a_carrier_off_centre_is_not_mistaken_for_its_sidelobe(air, offset_hz):
    moved = air.with_samples(shifted(air.iq, offset_hz - air.truth["offset_hz"]))
    reception = measure_capture(moved)
    assert reception.cells[0].offset_hz == pytest.approx(offset_hz, abs=10)
    assert air.worst_difference_m(reception) < 15


def test_scan_reports_every_carrier_and_freq_picks_one(air):
    other = Air(site(444, 22), 0.08, seed=1)
    both = air.with_samples(air.iq + shifted(other.iq, -500e3))
    assert {cell.pci for cell in scan_capture(both).cells} == {17, 200, 444}
    assert [cell.pci for cell in measure_capture(both).cells] == [17, 200]
    assert [cell.pci for cell in scan_capture(both, freq_hz=805.7e6).cells] == [444]


def test_a_faint_carrier_at_the_centre_is_taken_before_a_strong_one_beside_it():
    faint, strong = (Air(site(pci, db), 0.48, seed=pci) for pci, db in [(5, -14), (6, 20)])
    # The simulator scales each capture, so the strong one's own noise is far below the faint one's.
    beside = shifted(strong.iq, 600e3) * np.std(faint.iq) / np.std(strong.iq)
    carrier = nearest_carrier(faint.with_samples(faint.iq + beside), None)
    assert carrier.sighting.reference.pci == 5


@pytest.mark.parametrize("receive", [scan_capture, measure_capture])
def test_swapped_i_and_q_are_corrected_and_reported(air, receive):
    reception = receive(air.with_samples(air.iq.imag + 1j * air.iq.real))
    assert air.worst_difference_m(reception) < 15
    assert ["swapped" in warning for warning in reception.warnings] == [True]


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("receive", [scan_capture, measure_capture])
def test_the_signal_is_taken_and_not_its_mirror_image(air, receive, swapped):
    beside = shifted(air.iq, 120e3)
    iq = beside + 0.03 * beside.conj()
    reception = receive(air.with_samples(iq.conj() if swapped else iq))
    assert air.worst_difference_m(reception) < 15
    assert reception.cells[0].nrsrp_dbfs == pytest.approx(air.cells[17]["nrsrp_dbfs"], abs=1)
    assert ["swapped" in warning for warning in reception.warnings] == [True] * swapped


@pytest.mark.parametrize("offsets_hz", [[-2.0075e6, 3.1075e6], [1.25e6], [-0.3e6, 2.447e6]])
def test_a_wide_band_gives_its_carriers_on_the_raster_or_off_it(offsets_hz):
    wide = Air("[receiver]\nclock_ppm = 0\n" + site(9, 15), 0.08, sample_rate_hz=9.6e6)
    iq = sum(shifted(wide.iq, hz, 9.6e6) for hz in offsets_hz)
    found_hz = carrier_offsets_hz(wide.with_samples(iq), 4.5e6)
    assert found_hz == pytest.approx(np.add(offsets_hz, wide.truth["offset_hz"]), abs=30)


def test_a_sweep_takes_no_carrier_that_is_mirrored_or_out_of_reach(air):
    iq = shifted(air.iq, 400e3 - air.truth["offset_hz"])
    assert carrier_offsets_hz(air.with_samples(iq), 500e3) == pytest.approx([400e3], abs=30)
    assert carrier_offsets_hz(air.with_samples(iq), 380e3) == []
    assert carrier_offsets_hz(air.with_samples(iq.conj()), 500e3) == []


@pytest.mark.parametrize("rate_hz", [250e3, 2.048e6])
def test_any_rate_keeps_the_time_of_the_first_sample(rate_hz):
    air = Air(TWO_CELLS, 0.16, sample_rate_hz=rate_hz)
    errors_m = air.errors_m(measure_capture(air.capture))
    assert len(errors_m) == 2
    assert max(map(abs, errors_m.values())) < 20


def test_a_strong_neighbour_and_a_dc_spike_do_no_harm(air):
    level = np.std(air.iq)
    neighbour = shifted(np.full(len(air.iq), 100 * level), 330e3)
    reception = measure_capture(air.with_samples(air.iq + neighbour + 20 * level))
    assert air.worst_difference_m(reception) < 15


@pytest.mark.parametrize("gain", [1e-9, 1e6])
def test_the_scale_of_the_samples_does_not_matter(air, gain):
    usual, scaled = (measure_capture(air.with_samples(air.iq * g)).cells[1] for g in (1, gain))
    assert scaled.toa_s == pytest.approx(usual.toa_s, abs=1e-9)
    assert scaled.nrsrp_dbfs - usual.nrsrp_dbfs == pytest.approx(20 * np.log10(gain), abs=0.1)


@pytest.mark.parametrize(
    "samples", [noise(60_000), np.zeros(60_000, "c8"), shifted(np.ones(60_000), 7e3).astype("c8")]
)
def test_noise_silence_and_a_tone_give_no_cell(samples):
    assert measure_capture(Capture.of(samples, 1.92e6, 8e8)).cells == ()


@pytest.mark.parametrize(
    ("count", "rate_hz", "center_hz", "freq_hz", "words"),
    [
        (1920, 1.92e6, 8e8, None, "too short"),
        (48_000, 48e3, 8e8, None, "cannot hold"),
        (60_000, 1.92e6, 8e8, 9e8, "799.040 to 800.960 MHz"),
        (60_000, 1.92e6, 0.0, 9e8, "--center"),
    ],
)
def test_a_capture_that_cannot_hold_the_carrier(count, rate_hz, center_hz, freq_hz, words):
    with pytest.raises(OtdoaError, match=words):
        scan_capture(Capture.of(noise(count), rate_hz, center_hz), freq_hz=freq_hz)


def test_the_spectrum_has_a_tone_at_its_place_and_power():
    tone = shifted(np.full(50_000, 0.1), 300e3).astype("c8")
    found = spectrum(Capture.of(tone, 1.92e6, 8e8))
    assert found.start_hz + found.step_hz * np.argmax(found.power_dbfs) == 300e3
    assert np.sum(10 ** (np.array(found.power_dbfs) / 10)) == pytest.approx(0.01, rel=0.02)


def test_a_false_peak_that_is_higher_than_the_true_one_does_not_win():
    """In this network the NPSS of two strong sites add up best 28 kHz beside the carrier."""
    air = Air('extends = "epa"', 0.16, seed=8)
    reception = measure_capture(air.capture, air.hints, thorough=False)
    assert reception.cells[0].offset_hz == pytest.approx(air.truth["offset_hz"], abs=10)
