import json

import numpy as np
import pytest
from scipy.special import j0

from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import read_cells
from otdoa_app.nbiot.nprs import NprsFormat, nprs
from otdoa_app.nbiot.nrs import nrs
from otdoa_app.simulation.fading import Fading
from otdoa_app.simulation.links import draw_links
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.route import Waypoint
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


def draw_fading(profile, doppler_hz=70):
    return Fading.draw(profile, doppler_hz, np.zeros(200), np.random.default_rng(0))


@pytest.mark.parametrize(("profile", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_profiles_have_unit_power_and_the_standards_delay_spread(profile, spread_ns):
    fading = draw_fading(profile)
    powers = (np.abs(fading.gains(np.arange(50.0), np.zeros(1))) ** 2).mean(axis=(0, 1, 3))
    assert powers.sum() == pytest.approx(1, abs=0.02)
    variance = np.cov(fading.delays_s * 1e9, aweights=powers, ddof=0)
    assert np.sqrt(variance) == pytest.approx(spread_ns, rel=0.03)


def test_taps_are_rayleigh_with_jakes_correlation():
    lags_s = np.linspace(0, 0.05, 26)
    gains = draw_fading("epa").gains(np.arange(50.0), lags_s)[:, :, 0]
    powers = np.abs(gains[:, 0]) ** 2
    correlation = (gains * gains[:, :1].conj()).mean(axis=(0, 2)) / powers.mean()
    assert correlation == pytest.approx(j0(2 * np.pi * 70 * lags_s), abs=0.06)
    assert (powers < 0.1 * powers.mean()).mean() == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_the_capture_fades_at_the_doppler_rate_and_nprs_on_its_own(one_site, frames_of):
    scenario = one_site(
        'every_site.profile = "epa"\nchannel.doppler_hz = 70\nnprs.bitmap = "0001000000"'
    )
    capture = simulate(scenario, 0)
    truth = capture.meta.truth
    frames = frames_of(capture.read(0, capture.sample_count), 1.92e6, truth, truth["cells"][0])

    def channel(number, elements):
        looks = (frames[:, number, elements.index] / elements.values).mean(axis=-1)
        return looks / np.linalg.norm(looks)

    before, after = (channel(number, nrs(257, 0, number)) for number in (2, 4))
    assert abs(np.vdot(before, after)) == pytest.approx(j0(2 * np.pi * 70 * 2e-3), abs=0.08)
    assert abs(np.vdot(before, channel(3, nprs(257, NprsFormat(), 3)))) < 0.4


def test_levels_follow_path_loss_sectors_and_the_cap(scenario_of):
    site = "[[site]]\nrange_m = {}\nbearing_deg = 0\nheight_m = 1.5\nazimuth_deg = [180, 215, 0]\n"
    scenario = scenario_of("channel.shadowing_db = 0\n" + site.format(1000) + site.format(100))
    cells = simulate(scenario, 0, duration_s=0.001).meta.truth["cells"]
    levels_db = [cell["snr_per_re_db"] for cell in cells]
    assert levels_db == pytest.approx([22.3, 19.3, 2.3, 45, 45, 39.9], abs=0.01)


def test_half_of_the_shadowing_is_common(scenario_of):
    scenario = scenario_of("layout.sites = 2\nlayout.range_m = 1500")
    network = draw_network(scenario, 0)
    centre = Waypoint(network.centre)
    levels_db = [
        [link.levels_db[0] for link in draw_links(network, scenario, centre, n, ())]
        for n in range(1000)
    ]
    assert np.cov(np.transpose(levels_db)) == pytest.approx(np.array([[64, 32], [32, 64]]), abs=7)


def test_the_macro_network_matches_an_independent_simulator(shared, scenario_of):
    theirs = read_cells(shared / "scenes/mixed/cells.csv").cells
    truth = json.loads((shared / "scenes/mixed/truth.json").read_text())
    scenario = scenario_of('extends = "mixed"\nlat = 40.42\nlon = -3.7')
    place = Position(truth["lat_deg"], truth["lon_deg"], 1.5)
    links = draw_links(draw_network(scenario, 0), scenario, Waypoint(place), 0, ())
    assert len(links) == 7
    for link in links:
        at = link.site.position
        rows = [
            row
            for row, cell in enumerate(theirs)
            if abs(cell.lat_deg - at.lat_deg) + abs(cell.lon_deg - at.lon_deg) < 1e-5
        ]
        assert [theirs[row].azimuth_deg for row in rows] == [30, 150, 270]
        levels_db = [truth["cells"][row]["snr_per_re_db"] for row in rows]
        assert np.diff(link.levels_db) == pytest.approx(np.diff(levels_db), abs=0.2)


def test_mixed_draws_a_profile_for_each_site():
    sites = draw_network(load_scenario("mixed"), 0).sites
    assert {site.profile for site in sites} == {"epa", "eva", "etu"}
