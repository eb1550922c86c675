"""What is on the air, as a receiver that knows the truth finds it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from otdoa_app.nbiot.npbch import decode_npbch, npbch_index
from otdoa_app.nbiot.nprs import NprsFormat, nprs
from otdoa_app.nbiot.nrs import nrs
from otdoa_app.nbiot.sync import npss, nsss
from otdoa_app.simulation.downlink import lte_crs
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.settings import Carrier
from otdoa_app.simulation.simulate import simulate

PCI = 257
NUMBERS = np.arange(10)


@pytest.fixture
def on_air(one_site, frames_of):
    """One cell's frames, scaled to its true level, and their SFNs."""

    def receive(text, duration_s=0.16):
        capture = simulate(one_site(text), 5, duration_s=duration_s)
        truth = capture.meta.truth
        cell = truth["cells"][0]
        frames = frames_of(capture.read(0, capture.sample_count), 1.92e6, truth, cell)
        return frames / 10 ** (cell["nrsrp_dbfs"] / 20), cell["sfn"] + np.arange(len(frames))

    return receive


def gain(received, elements):
    return (received[..., elements.index] / elements.values).mean(axis=-1)


def present(received, elements):
    gains = gain(received, elements)[..., None]
    errors = received[..., elements.index] / elements.values - gains
    return ((np.abs(errors) < 0.2) & (np.abs(gains) > 0.8)).all(axis=-1)


@pytest.mark.parametrize(
    ("mode", "ports", "info"),
    [("standalone", 2, None), ("guardband", 1, None), ("inband-same-pci", 2, 135)],
)
def test_the_broadcast_decodes_to_the_true_sfn(on_air, mode, ports, info):
    frames, sfns = on_air(f'carrier.mode = "{mode}"\ncarrier.ports = {ports}')
    channel = np.array([gain(frames[:, 0], nrs(PCI, port, 0)) for port in (0, 1)])
    channel = np.repeat(channel[..., None], 100, axis=-1)
    found = decode_npbch(PCI, frames[:, 0, npbch_index(PCI)], channel, sfns - sfns[0], None)
    assert (found.sfn, found.mib.mode, found.mib.ports) == (sfns[0], mode, ports)
    assert found.mib.nprs_sequence_info == info


def test_sync_signals_leave_by_both_ports_and_npss_alternates(on_air):
    frames, sfns = on_air("")
    first, second = (gain(frames[:, 4], nrs(PCI, port, 4)).mean() for port in (0, 1))
    even = sfns % 2 == 0
    assert np.abs([first, second]) == pytest.approx(1, abs=0.02)
    expected = np.where(even, first + second, first - second) / np.sqrt(2)
    assert gain(frames[:, 5], npss()) == pytest.approx(expected, abs=0.03)
    assert gain(frames[even, 9], nsss(PCI, sfns[even])) == pytest.approx(expected[even], abs=0.03)


@pytest.mark.parametrize(
    ("lines", "form", "numbers", "period_frames"),
    [
        ('bitmap = "0111001110"', NprsFormat(), [1, 2, 3, 6, 7, 8], 16),
        ('bitmap = "0100000010"\ntype = 2', NprsFormat(type2=True), [1, 8], 16),
        ('bitmap = "0100000010"\nmuting_b = "10"', NprsFormat(), [1, 8], 32),
        ("subframes = [2, 4]", NprsFormat(part_a=False), [2, 4], 16),
        ('bitmap = "0001000000"\n[carrier]\nmode = "inband-same-pci"', NprsFormat(135), [3], 16),
    ],
)
def test_nprs_is_where_the_schedule_puts_it(on_air, lines, form, numbers, period_frames):
    frames, sfns = on_air(f"[nprs]\nperiod_ms = 160\nlength_ms = 20\n{lines}", 0.33)
    elements = nprs(PCI, form, NUMBERS, sfns[:, None])
    chosen = np.isin(NUMBERS, numbers)
    # PCI 257 sends SIB1-NB in subframe 4 of the odd frames, and so no NPRS there.
    chosen = chosen & ~((NUMBERS == 4) & (sfns[:, None] % 2 == 1))
    sent = (sfns[:, None] % period_frames < 2) & chosen
    assert np.array_equal(present(frames, elements), sent)
    assert np.abs(gain(frames, elements)[sent]) == pytest.approx(1, abs=0.03)
    reserved = (sfns[:, None] % 16 < 2) & chosen
    with_nrs = (NUMBERS != 5) & ((NUMBERS != 9) | (sfns[:, None] % 2 == 1))
    with_nrs &= ~(reserved & form.part_a)
    assert np.array_equal(present(frames, nrs(PCI, 1, NUMBERS)), with_nrs)


def test_traffic_and_evm_are_as_set(on_air):
    frames, _ = on_air("every_site.traffic = 0.4\ncarrier.evm = 0.1", 0.64)
    busy = (np.abs(frames[:, [1, 2, 3, 6, 7, 8], :60]) ** 2).mean(axis=-1) > 0.5
    assert busy.mean() == pytest.approx(0.4, abs=0.06)
    pilots = nrs(PCI, 0, 4)
    assert (frames[:, 4, pilots.index] / pilots.values).std() == pytest.approx(0.1, rel=0.1)


def test_inband_has_crs_in_every_subframe_and_a_control_region(on_air):
    frames, _ = on_air('carrier.mode = "inband-same-pci"\nevery_site.traffic = 1')
    for port in (0, 1):
        crs = gain(frames, lte_crs(PCI, port, 135)).mean(axis=0)
        own = gain(frames[:, 4], nrs(PCI, port, 4)).mean()
        assert crs / own == pytest.approx(10 ** (-5 / 20), abs=0.02)
    assert (np.abs(frames[:, 5, 12:36]) ** 2).mean() == pytest.approx(10 ** (-5 / 10), rel=0.1)


def test_the_level_is_over_the_noise_in_one_element(scenario_of, frames_of):
    scenario = scenario_of("[[site]]\nrange_m = 900\nbearing_deg = 0\nlevel_db = 6\npci = 257")
    capture = simulate(scenario, 0, duration_s=0.64)
    truth = capture.meta.truth
    frames = frames_of(capture.read(0, capture.sample_count), 1.92e6, truth, truth["cells"][0])
    pilots = nrs(PCI, 0, NUMBERS[:5])
    looks = frames[:, :5, pilots.index] / pilots.values
    assert 20 * np.log10(abs(looks.mean()) / looks.std()) == pytest.approx(6, abs=0.3)


def profile_db(iq, rate_hz, truth, frames_of):
    """Power in each subframe and in bands 30 kHz wide, over the sum of all cells' true levels."""
    freqs_hz, density = welch(iq, rate_hz, nperseg=round(rate_hz / 3750), return_onesided=False)
    off_hz = np.abs(freqs_hz - truth["offset_hz"])
    noise = np.median(density[(off_hz > 185e3) & (off_hz < 205e3)])
    total = noise * sum(10 ** (cell["snr_per_re_db"] / 10) for cell in truth["cells"])
    bands = [density[(off_hz >= low) & (off_hz < low + 30e3)].mean() for low in np.arange(5) * 30e3]
    frames = frames_of(iq, rate_hz, truth, min(truth["cells"], key=lambda cell: cell["toa_s"]))
    powers = (np.abs(frames) ** 2).mean(axis=(0, 2)) / 15e3
    return 10 * np.log10(
        [powers[0], powers[[1, 2, 3, 4, 6, 7, 8]].mean(), powers[5], *bands] / total
    )


@pytest.mark.parametrize("name", ["clean", "inband"])
def test_levels_and_spectrum_match_an_independent_simulator(shared, frames_of, name):
    with np.load(shared / "scenes" / name / "capture.npz") as file:
        iq, rate_hz = file["iq"], float(file["sample_rate_hz"])
    truth = json.loads((shared / "scenes" / name / "truth.json").read_text())
    ours = simulate(load_scenario(name), 1)
    assert profile_db(
        ours.read(0, ours.sample_count), 1.92e6, ours.meta.truth, frames_of
    ) == pytest.approx(profile_db(iq, rate_hz, truth, frames_of), abs=1.5)


def test_crs_matches_an_independent_simulator(shared, frames_of):
    truth = json.loads((shared / "scenes/inband/truth.json").read_text())
    cell = max(truth["cells"], key=lambda cell: cell["snr_per_re_db"])
    with np.load(shared / "scenes/inband/capture.npz") as file:
        frames = frames_of(file["iq"], float(file["sample_rate_hz"]), truth, cell)
    for port in (0, 1):
        crs = gain(frames, lte_crs(cell["pci"], port, 135)).mean()
        own = gain(frames[:, :5], nrs(cell["pci"], port, NUMBERS[:5])).mean()
        assert crs / own == pytest.approx(10 ** (-5 / 20), abs=0.15)


@pytest.mark.parametrize("offset_hz", [-7500, -2500, 2500, 7500])
@pytest.mark.parametrize(("mode", "lte_ports"), [("guardband", None), ("inband-different-pci", 4)])
def test_the_mib_announces_the_carrier_s_own_raster_offset(mode, lte_ports, offset_hz):
    carrier = Carrier(freq_hz=791.4e6 + offset_hz, mode=mode, four_lte_ports=lte_ports == 4)
    network = draw_network(replace(load_scenario("demo"), carrier=carrier), 0)
    mib = network.sites[0].sectors[0].mib
    assert (mib.raster_offset_hz, mib.lte_ports) == (offset_hz, lte_ports)
