from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.positioning.chi_square import chi_square_fits
from otdoa_app.positioning.ranges import Ranges, three_site_roots
from otdoa_app.positioning.solver.ellipse import ellipse_of, enclose
from otdoa_app.positioning.solver.least_squares import evaluate
from tests.positioning import world
from tests.positioning.world import HOME, SIX, error_m, moved, network, observe, solve

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
anywhere = st.builds(Position, st.floats(-89.999, 89.999), st.floats(-180, 180), st.floats(0, 4000))
seeds = st.integers(0, 2**32)


@seeded
@given(anywhere, seeds, st.integers(4, 9), st.floats(0, 0.01))
def test_exact_times_give_the_exact_place_anywhere_on_earth(at, seed, count, clock_s):
    places = world.all_round(np.random.default_rng(seed), count)
    cells = network(places, at, height_m=at.height_m + 40)
    fix = solve(observe(cells, at, clock_s=clock_s), cells, height_m=at.height_m)
    assert error_m(fix, at) < 0.05
    assert fix.checked


@seeded
@given(seeds, st.floats(-4000, 4000), st.floats(-4000, 4000))
def test_three_sites_never_lose_the_true_root(seed, east_m, north_m):
    cells, at = network(world.all_round(np.random.default_rng(seed), 3)), moved(east_m, north_m)
    fix = solve(observe(cells, at, sigma_m=1), cells)
    if fix.status == "no_fix":
        assert "geometry" in fix.reason
    else:
        assert min(world.to_edge(candidate, at) for candidate in fix.candidates) < 1


@seeded
@given(seeds, st.permutations(range(6)), st.lists(st.integers(0, 9), min_size=6, max_size=6))
def test_the_fix_depends_on_no_order_no_clock_and_no_whole_subframe(seed, order, subframes):
    cells, sigma_m = network(), [2, 5, 9, 20, 4, 30]
    first = observe(cells, sigma_m=sigma_m, rng=np.random.default_rng(seed))
    late_s = np.array(subframes) * 1e-3
    second = observe(
        cells, sigma_m=sigma_m, rng=np.random.default_rng(seed), late_s=late_s, clock_s=0.009995
    )
    second = Observation(tuple(second.arrivals[k] for k in order))
    one, other = (solve(heard, cells).candidates[0] for heard in (first, second))
    assert np.hypot(*world.offset_m(one, other)) < 0.1
    assert other.ellipse95.major_m == pytest.approx(one.ellipse95.major_m, rel=0.01)


@seeded
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 60, 900, -900, 30e3]),
            st.sampled_from([0, 1200, -5e3]),
            st.floats(0, 2e-5),
            st.sampled_from([0, 1e-9, 1e-7, 1e-3]),
        ),
        min_size=1,
        max_size=7,
    )
)
def test_any_input_gives_finite_numbers_or_a_reason(sites):
    cells = network([site[:2] for site in sites])
    arrivals = (Arrival(c.pci, *site[2:]) for c, site in zip(cells, sites, strict=True))
    fix = solve(Observation(tuple(arrivals)), cells)
    assert [use.pci for use in fix.cells] == [cell.pci for cell in cells]
    assert (fix.status == "no_fix") == (not fix.candidates)
    assert (fix.status == "fix") == (fix.reason is None)
    for one in fix.candidates:
        assert np.isfinite(
            [one.lat_deg, one.lon_deg, one.hdop, *vars(one.ellipse95).values()]
        ).all()


def test_the_closed_form_finds_the_point_and_its_mirror_for_sites_in_line():
    sites_m = np.array([[-1000.0, 0, 30], [0, 0, 50], [1500, 0, 10]])
    range_m = np.linalg.norm(sites_m - [300, 700, 0], axis=1) + 12345
    roots_m = three_site_roots(sites_m, range_m)
    assert np.allclose(roots_m[np.argsort(roots_m[:, 1])], [[300, -700], [300, 700]])


def test_a_clock_unknown_equals_differences_with_their_shared_reference():
    sites_m, sigma_m = np.pad(np.array(SIX, float), ((0, 0), (0, 1))), np.arange(2.0, 8)
    ranges = Ranges(sites_m, np.zeros(6), sigma_m, np.zeros(6), np.zeros(6, int))
    units = sites_m[:, :2] / np.linalg.norm(sites_m, axis=1, keepdims=True)
    slopes, shared = units[1:] - units[0], np.diag(sigma_m[1:] ** 2) + sigma_m[0] ** 2
    information = evaluate(ranges, sigma_m[None] ** -2, np.zeros((1, 2))).information[0]
    assert np.allclose(information, slopes.T @ np.linalg.solve(shared, slopes))


def test_a_square_has_hdop_one():
    cells = network([(2000, 0), (0, 2000), (-2000, 0), (0, -2000)])
    assert solve(observe(cells), cells).candidates[0].hdop == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("at", [HOME, Position(89.98, 40.0, 1.5)])
def test_the_major_axis_is_measured_clockwise_from_north_at_the_fix(at):
    bearings = np.radians([100, 140, 280, 320])  # Sites along 120 degrees leave 30 degrees loose.
    cells = network(zip(1500 * np.sin(bearings), 1500 * np.cos(bearings), strict=True), at)
    ellipse = solve(observe(cells, at), cells).candidates[0].ellipse95
    assert ellipse.azimuth_deg == pytest.approx(30, abs=0.5)
    assert ellipse.major_m / ellipse.minor_m == pytest.approx(1 / np.tan(np.radians(20)), rel=0.02)


def test_the_ellipse_holds_95_percent_whatever_a_rare_part_does():
    moments = np.array([np.diag([4.0, 1.0]), np.eye(2) * 1e6])
    alone = ellipse_of(enclose(np.ones(1), moments[:1], np.array([1e6])))
    mixed = ellipse_of(enclose(np.array([0.99, 0.01]), moments, np.array([1e6, 1e6])))
    assert (alone.major_m, alone.azimuth_deg) == pytest.approx((2 * 2.448, 90), rel=0.003)
    area = 2 * chi2.ppf(0.95 / 0.99, 2)
    assert mixed.major_m * mixed.minor_m == pytest.approx(area, rel=0.003)


@pytest.mark.parametrize("freedom", [1, 2, 5, 40])
def test_the_chi_square_limit_is_that_of_one_in_a_thousand(freedom):
    assert chi_square_fits(chi2.isf(1e-3, freedom) * 0.999, freedom)
    assert not chi_square_fits(chi2.isf(1e-3, freedom) * 1.035, freedom)


def test_heights_count():
    cells = network([(60, 0), *SIX[1:]], height_m=90)
    heard = observe(cells, replace(HOME, height_m=40))
    assert error_m(solve(heard, cells, height_m=40)) < 0.05
    assert solve(heard, cells).cells[0].residual_m < -15  # Its range is 29 m shorter from up there.


def test_a_missing_height_has_a_default_that_is_named_where_it_matters():
    cells = network([(60, 0), *SIX[1:]], height_m=30)
    fix = solve(observe(cells), [replace(cell, height_m=None) for cell in cells])
    assert error_m(fix) < 0.05
    assert [w for w in fix.warnings if "28.5 m above" in w and "PCI 30" in w] == list(fix.warnings)
    assert fix.warnings


def test_heights_above_sea_level_are_noticed():
    cells = network(height_m=560)
    fix = solve(observe(cells, replace(HOME, height_m=530)), cells)
    assert any("--height" in warning for warning in fix.warnings)


def test_rural_distances_follow_the_curve_of_the_earth():
    cells, at = network([(15 * east, 15 * north) for east, north in SIX]), moved(4e3, -3e3)
    assert error_m(solve(observe(cells, at), cells), at) < 0.1
