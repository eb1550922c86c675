from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.formats.epoch import Observation
from tests.positioning import world
from tests.positioning.world import SIX, error_m, moved, network, observe, solve

TRIANGLE = [(0, 1200), (-1000, -600), (1000, -600)]


def late(count, *sites, by_s=4e-6):
    return np.isin(np.arange(count), sites) * by_s


def test_three_sites_give_a_fix_that_says_it_is_unchecked():
    cells = network(TRIANGLE)
    fix = solve(observe(cells), cells)
    assert error_m(fix) < 0.05
    assert not fix.checked
    assert "nothing checks the timing" in fix.warnings[0]


def test_behind_one_of_three_sites_both_roots_are_given_and_a_hint_chooses():
    cells, at = network(TRIANGLE), moved(100, 5000)
    heard = observe(cells, at, sigma_m=1)
    fix = solve(heard, cells)
    assert fix.status == "ambiguous"
    assert "three sites" in fix.reason
    misses_m = sorted(np.hypot(*world.offset_m(one, at)) for one in fix.candidates)
    assert misses_m[0] < 1 and misses_m[1] > 3000 and len(misses_m) == 2

    hinted = solve(heard, cells, near=moved(0, 5300))
    assert error_m(hinted, at) < 1
    assert any("--near chose" in warning for warning in hinted.warnings)


def test_a_root_beyond_any_cells_reach_is_excluded():
    cells = network([(20 * east, 20 * north) for east, north in TRIANGLE])
    near, further = moved(0, 22_500), moved(0, 27_000)
    assert error_m(solve(observe(cells, near), cells), near) < 0.5
    assert solve(observe(cells, further), cells).status == "ambiguous"


def test_sites_along_a_road_leave_the_side_open():
    cells, at = network([(-2000, 0), (-500, 0), (900, 0), (2500, 0)]), moved(100, 800)
    fix = solve(observe(cells, at), cells)
    assert fix.status == "ambiguous"
    norths_m = sorted(world.offset_m(one, world.HOME)[1] for one in fix.candidates)
    assert norths_m == pytest.approx([-800, 800], abs=1)


def test_hopeless_geometry_is_refused():
    cells = network([(20e3, 0), (20.3e3, 200), (20.1e3, -250), (20.5e3, -50)])
    fix = solve(observe(cells), cells)
    assert fix.status == "no_fix"
    assert "geometry" in fix.reason


def test_six_sectors_of_two_masts_are_two_sites():
    cells = network(SIX[:2], sectors=3)
    fix = solve(observe(cells), cells)
    assert fix.status == "no_fix"
    assert "three sites, and 2" in fix.reason and "30, 31, 32, 33" in fix.reason
    assert [site.pcis for site in fix.sites] == [(30, 31, 32), (33, 34, 35)]
    assert fix.sites[1].range_difference_m == pytest.approx(182, abs=1)
    assert not any(use.used for use in fix.cells)


def test_nothing_heard_is_no_fix():
    assert solve(Observation(()), network()).status == "no_fix"


def test_sectors_do_not_shrink_the_ellipse():
    one, three = (network(sectors=count) for count in (1, 3))
    axes_m = [solve(observe(c), c).candidates[0].ellipse95.major_m for c in (one, three)]
    assert axes_m[1] == pytest.approx(axes_m[0], rel=0.01)


def test_a_sector_that_disagrees_is_dropped_and_its_site_kept():
    cells = network(SIX[:4], sectors=3)
    fix = solve(observe(cells, late_s=late(12, 3, by_s=1e-6)), cells)
    assert error_m(fix) < 0.05
    assert [use.pci for use in fix.cells if not use.used] == [33]
    assert fix.cells[3].residual_m == pytest.approx(300, abs=1)
    assert all(site.used for site in fix.sites)


@pytest.mark.parametrize("faulty", range(6))
def test_one_late_site_of_six_is_named_and_left_out(faulty):
    cells = [replace(cell, name=f"Hill {k}") for k, cell in enumerate(network())]
    fix = solve(observe(cells, rng=np.random.default_rng(faulty), late_s=late(6, faulty)), cells)
    assert error_m(fix) < 10
    assert [site.name for site in fix.sites if not site.used] == [f"Hill {faulty}"]
    assert fix.cells[faulty].residual_m == pytest.approx(1199, abs=15)
    assert f"Hill {faulty}" in fix.warnings[0] and "late" in fix.warnings[0]


def test_two_faults_among_eight_sites_are_both_found():
    rng = np.random.default_rng(3)
    cells = network(world.all_round(rng, 8))
    fix = solve(observe(cells, rng=rng, late_s=late(8, 0) + late(8, 5, by_s=-7e-5)), cells)
    assert error_m(fix) < 10
    assert [use.pci for use in fix.cells if not use.used] == [30, 45]


def test_with_four_sites_a_fault_is_seen_but_not_placed():
    cells = network([SIX[0], SIX[1], SIX[3], SIX[5]])
    fix = solve(observe(cells, late_s=late(4, 1)), cells)
    assert fix.status == "no_fix"
    assert "too few sites to tell which" in fix.reason


def test_with_five_sites_a_suspect_is_named_and_only_a_plain_stranger_left_out():
    cells = network(SIX[:5])
    fix = solve(observe(cells, late_s=late(5, 2)), cells)
    assert fix.status == "no_fix"
    assert "PCI 36 is 4.00 us" in fix.reason
    assert error_m(solve(observe(cells, late_s=late(5, 2, by_s=3e-4)), cells)) < 0.05


def test_a_moderate_outlier_is_weighed_down():
    cells = network()
    fix = solve(observe(cells, sigma_m=10, late_s=late(6, 0, by_s=70 / world.LIGHT_M_S)), cells)
    assert error_m(fix) < 12  # Least squares is 23 m off.


def test_errors_that_no_sigma_admits_widen_the_ellipse():
    cells, rng = network(), np.random.default_rng(2)
    fix = solve(observe(cells, late_s=rng.normal(0, 40 / world.LIGHT_M_S, 6)), cells)
    assert fix.candidates[0].ellipse95.minor_m > 40
    assert world.to_edge(fix.candidates[0]) < 1
    assert "widened" in fix.warnings[0]


@pytest.mark.parametrize("count", [3, 4, 6])
def test_a_free_running_network_is_refused_with_a_pointer(count):
    rng, cells = np.random.default_rng(count), network(SIX[:count])
    for _ in range(8):
        fix = solve(observe(cells, late_s=rng.uniform(0, 0.01, count)), cells)
        assert fix.status == "no_fix"
        assert "no common time" in fix.reason and "otdoa calibrate" in fix.reason


def test_the_right_pcis_at_wrong_places_are_refused():
    rng = np.random.default_rng(4)
    for _ in range(25):
        real, listed = (network(world.all_round(rng, 6)) for _ in range(2))
        assert solve(observe(real, rng=rng), listed).status == "no_fix"


def test_ellipses_are_honest_and_noise_is_not_refused():
    rng, edges = np.random.default_rng(5), []
    for trial in range(200):
        cells = network(world.all_round(rng, 4 + trial % 4))
        sigma_m = rng.uniform(1, 4, len(cells)) * (2, 20)[trial % 2]
        fix = solve(observe(cells, sigma_m=sigma_m, rng=rng), cells)
        assert fix.status == "fix"
        edges.append(world.to_edge(fix.candidates[0]))
    assert 0.92 <= np.mean(np.array(edges) < 1) <= 0.99
    assert np.median(edges) > 0.33
