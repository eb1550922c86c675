import csv
from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import read_cells
from otdoa_app.simulation import earth
from otdoa_app.simulation.city import DRIVES, traced_drive
from otdoa_app.simulation.fading import Fading
from otdoa_app.simulation.links import draw_links
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.route import waypoint
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


def short(name, **options):
    return simulate(load_scenario(name), 1, duration_s=0.002, **options)


def links_at(scenario, network, index, backwards=False):
    stop = waypoint(scenario, network.centre, 1, 0, index, backwards)
    return stop.position, draw_links(network, scenario, stop, 1, ())


def test_a_few_taps_give_the_frequency_response_of_many_rays():
    rng = np.random.default_rng(0)
    delays_s = rng.uniform(0, 6e-6, (60, 2))
    gains = np.exp(2j * np.pi * rng.random((60, 2))) / np.sqrt(60)
    fading = Fading.of_rays(delays_s, np.zeros(60), gains)
    freqs_hz = np.linspace(-90e3, 90e3, 13)
    exact = (gains * np.exp(-2j * np.pi * freqs_hz[:, None, None] * delays_s)).sum(axis=1)
    by_taps = np.exp(-2j * np.pi * np.outer(freqs_hz, fading.delays_s)) @ fading.ray_gains.sum(0)
    assert len(fading.delays_s) <= 9
    assert np.abs(by_taps - exact).max() < 1e-4


@pytest.mark.parametrize("name", DRIVES)
def test_places_and_levels_match_an_independent_simulator(shared, name):
    theirs = read_cells(shared / f"cities/{name}-cells.csv").cells
    with (shared / f"cities/{name}-measured.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["sinr_db"]) > -15]
    scenario = load_scenario(name)
    network, sites = draw_network(scenario, 1), []
    for site in network.sites:
        cells = theirs[3 * site.number :][:3]
        mast = Position(cells[0].lat_deg, cells[0].lon_deg, cells[0].height_m)
        assert earth.distance_m(site.position, mast) < 0.2
        sectors = [
            replace(sector, pci=cell.pci, azimuth_deg=cell.azimuth_deg)
            for sector, cell in zip(site.sectors, cells, strict=True)
        ]
        sites.append(replace(site, sectors=sectors))
    errors_db = []
    for epoch in range(0, 80, 4):
        place, links = links_at(scenario, replace(network, sites=sites), epoch)
        heard = [row for row in rows if int(row["epoch"]) == epoch]
        stored = Position(float(heard[0]["lat_deg"]), float(heard[0]["lon_deg"]), 1.5)
        assert earth.distance_m(place, stored) < 0.2
        levels_db = {
            sector.pci: level_db
            for link in links
            for sector, level_db in zip(link.site.sectors, link.levels_db, strict=True)
        }
        gains_db = [float(row["nrsrp_dbfs"]) - levels_db[int(row["pci"])] for row in heard]
        errors_db += list(gains_db - np.median(gains_db))
    assert np.percentile(np.abs(errors_db), 75) < 1


def test_approaching_a_mast_in_sight_raises_its_frequency():
    scenario, drive = load_scenario("etoile-3"), traced_drive("etoile-3")
    network, seen = draw_network(scenario, 1), 0
    for point in range(0, 80, 8):
        forth = links_at(scenario, network, point)[1]
        back = links_at(scenario, network, 79 - point, backwards=True)[1]
        for number, site_m in enumerate(drive.sites_m):
            excess_s = drive.rays(point, number, False).excess_s
            if excess_s.min() < 1e-10:
                east_m, north_m, _ = site_m - drive.points_m[point]
                off_rad = np.arctan2(north_m, east_m) - drive.heading_rad[point]
                shifts_hz = [way[number].fading.ray_doppler_hz for way in (forth, back)]
                expected_hz = 26.9 * np.cos(off_rad) * np.array([1, -1])
                assert np.array(shifts_hz)[:, excess_s.argmin()] == pytest.approx(
                    expected_hz, abs=1
                )
                seen += 1
    assert seen >= 5


def test_a_later_day_keeps_the_town_and_moves_its_timing():
    first = short("town", index=79).meta
    later = short("town", day=3, backwards=True).meta
    assert (later.position, later.cells_csv) == (first.position, first.cells_csv)
    assert (later.time_utc - short("town").meta.time_utc).total_seconds() == pytest.approx(
        3 * 86400, abs=0.2
    )
    assert later.truth["clock_ppm"] != first.truth["clock_ppm"]
    moves_s, gains_db = (
        np.subtract(*([cell[key] for cell in meta.truth["cells"]] for meta in (later, first)))
        for key in ("toa_s", "nrsrp_dbfs")
    )
    assert np.ptp(moves_s.reshape(-1, 3), axis=1).max() < 1e-9
    assert np.diff(np.sort(moves_s[::3] % 0.01)).min() > 1e-6
    assert np.ptp(gains_db) < 1e-6 and -9 < gains_db[0] < -3


def test_synchronous_sites_stay_in_step_on_a_later_day():
    cells = short("munich-4", day=3).meta.truth["cells"]
    sent_ns = [1e9 * cell["toa_s"] - cell["range_m"] / 0.299792458 for cell in cells]
    assert 15 < np.std(sent_ns) < 80


def test_a_city_capture_has_eight_bits_and_may_go_without_its_list():
    capture = short("munich-4", with_cells=False)
    steps = capture.read(0, capture.sample_count).view(np.float32) * 128
    assert np.array_equal(steps, np.rint(steps)) and steps.std() > 2
    assert capture.meta.cells_csv is None


def test_the_receiver_turns_round_at_the_end_and_cannot_leave_the_route():
    assert short("town", index=81).meta.position == short("town", index=78).meta.position
    with pytest.raises(OtdoaError, match="only along its own route"):
        short("town", at=Position(48.1, 11.5))


def test_a_still_echo_is_alike_on_all_ports():
    scenario = load_scenario("still-echo").for_seed(1)
    for link in links_at(scenario, draw_network(scenario, 1), 0)[1]:
        direct, echo = link.fading.gains(np.array([0.5]), np.zeros(1))[0, 0]
        assert echo / direct == pytest.approx([echo[0] / direct[0]] * 3, abs=1e-5)
        assert -14 < 20 * np.log10(abs(echo[0] / direct[0])) < -6
        assert 0.2e-6 < link.fading.delays_s[1] < 1.5e-6
