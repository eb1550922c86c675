import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from otdoa_app.formats.cell_lists.cells import read_cells
from otdoa_app.formats.epoch import Arrival, Epoch, Observation
from otdoa_app.formats.observations.reader import read_observations
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.locate import locate
from otdoa_app.positioning.tracking import banded
from otdoa_app.positioning.tracking.arcs import FRAME_M, find_arcs
from otdoa_app.positioning.tracking.journey import journey_of
from otdoa_app.positioning.tracking.listed import track_with_list
from tests.positioning.town import Town, changed, on_carrier, scored, way

TOWN, OPEN_COUNTRY = Town(), Town(excess_m=0.0, sigma_m=1.5)


def track(epochs, cells):
    index = CellIndex(cells)
    outing = np.zeros(len(epochs), int)
    return track_with_list(epochs, outing, index, lambda heard: locate(heard, index), height_m=1.5)


def test_the_banded_solution_is_the_dense_one():
    rng, size = np.random.default_rng(0), 150
    root = np.triu(np.tril(rng.normal(size=(size + 5, size + 5)), 0), -5) + 6 * np.eye(size + 5)
    root[:, size:] += rng.normal(size=(size + 5, 5))
    information, pull = root.T @ root, rng.normal(size=size + 5)
    found = banded.solve(sparse.csr_array(information), pull, size // 2)
    covariance = np.linalg.inv(information)
    assert np.r_[found.points_m.ravel(), found.constants] == pytest.approx(covariance @ pull)
    blocks = np.einsum("iaib->iab", covariance[:size, :size].reshape(size // 2, 2, size // 2, 2))
    assert found.own_covariance + found.shared_covariance() == pytest.approx(blocks)


def test_arcs_outlast_the_receivers_clock_and_end_at_a_jump():
    clock, cell = np.repeat(np.arange(8), 3), np.tile(np.arange(3), 8)
    range_m = (
        np.random.default_rng(0).uniform(0, FRAME_M, 8)[clock] + 1e6 * cell + 20.0 * clock * cell
    )
    range_m[(cell == 1) & (clock == 2)] += 5e4
    range_m[(cell == 2) & (clock >= 5)] += 9e3
    arcs = find_arcs(range_m % FRAME_M, cell, clock)
    assert arcs.arc.reshape(8, 3).T.tolist() == [
        [0] * 8,
        [1, 1, 3, 1, 1, 1, 1, 1],
        [2] * 5 + [4] * 3,
    ]
    assert np.diff(arcs.range_m[cell == 1] - arcs.range_m[cell == 0])[3:] == pytest.approx(20)


def test_a_repeated_arrival_time_is_stale_unless_it_is_the_time_base():
    times_s = [(0.0, 1e-3), (0.0, 1e-3), (0.0, 1.1e-3)]
    epochs = [Epoch((Observation((Arrival(1, a), Arrival(2, b))),)) for a, b in times_s]
    assert np.flatnonzero(np.isnan(journey_of(epochs).range_m)).tolist() == [3]


@pytest.mark.parametrize(
    "network", [{"free": False}, {}, {"drift_ppb": 50.0}, {"timed": False}], ids=str
)
def test_a_journey_needs_no_calibration(network):
    epochs, places = TOWN.drive(way(), **network)
    error_m, to_edge = scored(track(epochs, TOWN.cells), places)
    assert np.quantile(error_m, 0.9) < 60
    assert np.mean(to_edge < 1) > 0.85 and to_edge.max() < 3 and np.median(to_edge) > 0.2


@pytest.mark.parametrize(("free", "most_m"), [(False, 3), (True, 10)])
def test_open_country_keeps_its_small_ellipse(free, most_m):
    epochs, places = OPEN_COUNTRY.drive(way(), free=free)
    fixes = track(epochs, OPEN_COUNTRY.cells)
    error_m, to_edge = scored(fixes, places)
    assert np.median([fix.candidates[0].ellipse95.major_m for fix in fixes]) < 2 * most_m
    assert error_m.max() < 2 * most_m and np.mean(to_edge < 1) > 0.85


def test_stops_gaps_and_silent_epochs():
    points_m = way()
    points_m = np.vstack(
        [points_m[:15], np.tile(points_m[15], (15, 1)), points_m[15:25], points_m[45:]]
    )
    epochs, places = TOWN.drive(points_m, timed=False)
    epochs[5] = Epoch((Observation(()),))
    fixes = track(epochs, TOWN.cells)
    assert (fixes.pop(5).status, places.pop(5) is not None) == ("no_fix", True)
    error_m, to_edge = scored(fixes, places)
    assert error_m.max() < 120 and np.mean(to_edge < 1) > 0.85


def test_standing_still_among_unknown_offsets_claims_no_more_than_the_levels_tell():
    epochs, places = OPEN_COUNTRY.drive(np.tile([120.0, -60.0], (30, 1)))
    fixes = track(epochs, OPEN_COUNTRY.cells)
    assert scored(fixes, places)[1].max() < 1.5
    assert min(fix.candidates[0].ellipse95.major_m for fix in fixes) > 30


def test_levels_alone_give_a_track():
    epochs, places = TOWN.drive(way())
    epochs = changed(epochs, lambda _, arrival: replace(arrival, toa_s=math.nan))
    error_m, to_edge = scored(track(epochs, TOWN.cells), places)
    assert np.median(error_m) < 60 and np.mean(to_edge < 1) > 0.85


@pytest.mark.parametrize(("late_s", "given_an_offset"), [(4e-6, True), (300e-6, False)])
def test_a_faulty_site_does_not_move_the_track(late_s, given_an_offset):
    epochs, places = OPEN_COUNTRY.drive(way()[:12], free=False)
    epochs = changed(
        epochs, lambda _, a: replace(a, toa_s=a.toa_s + late_s * (a.pci in (42, 43, 44)))
    )
    fixes = track(epochs, OPEN_COUNTRY.cells)
    assert np.median(scored(fixes, places)[0]) < 15
    used = {use.used for fix in fixes for use in fix.cells if use.pci in (42, 43, 44)}
    assert used == {given_an_offset}


@pytest.mark.parametrize("free", [False, True])
def test_a_list_with_its_places_mixed_up_or_of_another_town_gives_no_track(free):
    epochs, cells = TOWN.drive(way(), free=free)[0], TOWN.cells
    order = np.repeat([3, 0, 4, 1, 5, 2], 3) * 3
    mixed = [
        replace(c, lat_deg=cells[n].lat_deg, lon_deg=cells[n].lon_deg)
        for c, n in zip(cells, order, strict=True)
    ]
    for wrong in (mixed, Town(first_pci=45).cells):
        assert {fix.status for fix in track(epochs, wrong)} == {"no_fix"}


@pytest.mark.parametrize(("city", "most_m"), [("munich-4", (50, 80)), ("etoile-3", (65, 100))])
def test_a_traced_city_with_no_common_time(shared, city, most_m):
    cells = read_cells(shared / "cities" / f"{city}-cells.csv").cells
    table = read_observations(shared / "cities" / f"{city}-measured.csv").epochs
    late_s = {cell.pci: cell.lat_deg * 1e3 % 0.01 for cell in cells}
    epochs = changed(
        [one.epoch for one in table],
        lambda _, a: replace(a, toa_s=(a.toa_s + late_s[a.pci]) % 0.01),
    )
    error_m, to_edge = scored(track(epochs, cells), [one.position for one in table])
    assert (np.quantile(error_m, [0.67, 0.9]) < most_m).all()
    assert np.mean(to_edge < 1) >= 0.88 and to_edge.max() < 3


@pytest.mark.parametrize("free", [False, True])
def test_a_walker_does_not_take_lasting_excess_paths_for_open_country(free):
    town = Town(seed=4)
    epochs, places = town.drive(way(step_m=4.0)[:110], free=free)
    error_m, to_edge = scored(track(epochs, town.cells), places)
    assert np.mean(to_edge < 1) > 0.85 and np.median(error_m) < 50


@pytest.mark.parametrize(
    ("clock_m", "steady"),
    [
        (np.zeros(100), True),
        (np.arange(100) * 30.0, False),
        (np.random.default_rng(0).uniform(0, FRAME_M, 100), False),
    ],
)
def test_a_clock_is_steady_only_if_it_runs_on_at_the_networks_rate(clock_m, steady):
    clock, cell = np.repeat(np.arange(100), 3), np.tile(np.arange(3), 100)
    range_m = clock_m[clock] + 1e6 * cell + 3.0 * clock * (cell - 1)
    arcs = find_arcs(range_m % FRAME_M, cell, clock)
    assert (arcs.count, arcs.clock_sigma_m < 100) == (3, steady)


def test_rough_places_keep_the_track_among_the_masts():
    epochs, places = TOWN.drive(way()[::4])
    shifts_deg = np.repeat(np.random.default_rng(0).normal(0, 0.0015, 6), 3)
    rough = [
        replace(cell, lat_deg=cell.lat_deg + shift, azimuth_deg=None, sigma_m=500.0)
        for cell, shift in zip(TOWN.cells, shifts_deg, strict=True)
    ]
    error_m, to_edge = scored(track(epochs, rough), places)
    assert error_m.max() < 400 and to_edge.max() < 1


def test_one_wild_arrival_time_spoils_nothing():
    epochs, places = TOWN.drive(way()[:30], free=False)
    wild = epochs[9].observations[0].arrivals[0].pci // 3
    epochs = changed(
        epochs, lambda n, a: replace(a, toa_s=a.toa_s + 3e-4 * (n == 9 and a.pci // 3 == wild))
    )
    assert scored(track(epochs, TOWN.cells), places)[0].max() < 60


def test_sites_that_are_only_nearly_synchronous_get_offsets():
    epochs, places = TOWN.drive(way(), free=False)
    late_s = np.array([0.3, -0.4, 0.5, 0.0, -0.3, 0.2]) * 1e-6
    epochs = changed(epochs, lambda _, a: replace(a, toa_s=a.toa_s + late_s[a.pci // 3 - 10]))
    error_m, to_edge = scored(track(epochs, TOWN.cells), places)
    assert np.median(error_m) < 40 and np.mean(to_edge < 1) > 0.85


def test_a_misplaced_mast_is_named_though_the_offsets_are_free():
    epochs, places = TOWN.drive(way()[::2])
    cells = [replace(c, lat_deg=c.lat_deg + 0.009 * (c.pci // 3 == 13)) for c in TOWN.cells]
    fixes = track(epochs, cells)
    assert re.match("PCI (39|40|41) was left out", fixes[0].warnings[-1])
    assert scored(fixes, places)[1].max() < 3


def test_a_shuffled_list_without_directions_gives_no_confident_track():
    epochs, places = TOWN.drive(way()[::2])
    cells, order = TOWN.cells, np.repeat([3, 0, 4, 1, 5, 2], 3) * 3
    mixed = [
        replace(c, lat_deg=cells[n].lat_deg, lon_deg=cells[n].lon_deg, azimuth_deg=None)
        for c, n in zip(cells, order, strict=True)
    ]
    for fix, at in zip(track(epochs, mixed), places, strict=True):
        assert fix.status == "no_fix" or (fix.warnings and scored([fix], [at])[1] < 3)


@pytest.mark.parametrize("first", [0, 1])
def test_each_carrier_visited_in_turn_has_its_own_verdict_on_common_time(first):
    drives = [OPEN_COUNTRY.drive(way()[:24], free=free) for free in (False, True)]
    epochs = [
        on_carrier(drives[(n + first) % 2][0][n], 806e6 + 5e6 * ((n + first) % 2))
        for n in range(24)
    ]
    error_m, to_edge = scored(track(epochs, OPEN_COUNTRY.cells), drives[0][1])
    assert error_m.max() < 15 and to_edge.max() < 3
