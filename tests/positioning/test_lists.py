"""Rough places, several carriers, and PCIs that two masts send."""

from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import associate
from otdoa_app.positioning.locate import locate
from tests.positioning import world
from tests.positioning.world import SIX, error_m, misplaced, network, observe, solve, with_twin

TWIN = network([(-700, 100)])[0]


@pytest.mark.parametrize("sigma_m", [9, 200])
def test_rough_places_give_one_honest_fix_and_no_blame(sigma_m):
    rng, cells = np.random.default_rng(0), network()
    fixes = [solve(observe(cells), misplaced(cells, rng, sigma_m)) for _ in range(20)]
    assert {(fix.status, fix.warnings) for fix in fixes} == {("fix", ())}
    edges = [world.to_edge(fix.candidates[0]) for fix in fixes]
    assert np.percentile(edges, 85) < 1 and np.median(edges) > 0.25


def test_places_too_rough_for_a_fix_are_named():
    cells = [replace(cell, sigma_m=30e3) for cell in network()]
    assert "only to 30,000 m" in solve(observe(cells), cells).reason


def test_an_enbs_rough_sectors_are_one_mast_unless_their_places_say_otherwise():
    cells = [replace(cell, enb=str(cell.pci // 3)) for cell in network(sectors=3)]
    listed = misplaced(cells, np.random.default_rng(1), 150)
    fix = solve(observe(cells), listed)
    assert [len(site.pcis) for site in fix.sites] == [3] * 6
    assert world.to_edge(fix.candidates[0]) < 1
    one_enb = [replace(cell, enb="1", sigma_m=5.0) for cell in cells]
    assert len(solve(observe(cells), one_enb).sites) == 6


def test_two_carriers_may_use_one_pci_on_different_masts():
    first = [replace(cell, enb=f"a{cell.pci}") for cell in network(SIX[:3])]
    second = [replace(cell, enb=f"b{cell.pci}") for cell in network(SIX[2:])]

    def carrier(cells, label, clock_s):
        heard = observe(cells, clock_s=clock_s)
        arrivals = (replace(a, enb=c.enb) for a, c in zip(heard.arrivals, cells, strict=True))
        return replace(heard, arrivals=tuple(arrivals), carrier=label)

    epoch = [carrier(first, "A", 0.001), carrier(second, "B", 0.00777)]
    fix = locate(epoch, CellIndex(first + second))
    assert error_m(fix) < 0.1 and len(fix.sites) == 6
    assert [(use.carrier, use.pci, use.toa_s) for use in fix.cells if use.used] == [
        (one.carrier, a.pci, a.toa_s) for one in epoch for a in one.arrivals
    ]


def test_a_carrier_with_no_common_time_does_not_spoil_another():
    cells, free = network(SIX[:5]), network(SIX[1:], first_pci=90)
    late_s = np.random.default_rng(2).uniform(0, 0.01, 5)
    epoch = [
        replace(observe(free, late_s=late_s), carrier="A"),
        replace(observe(cells), carrier="B"),
    ]
    fix = locate(epoch, CellIndex(cells + free))
    assert error_m(fix) < 0.1
    assert {(use.carrier, use.used) for use in fix.cells} == {("A", False), ("B", True)}


def test_of_a_pcis_two_timings_the_one_that_fits_is_used():
    cells = network(SIX[:4])
    fix = solve(with_twin(observe(cells), TWIN), cells)
    assert error_m(fix) < 0.1
    assert [(use.pci, use.used) for use in fix.cells[:2]] == [(30, False), (30, True)]
    assert "PCI collision" in fix.warnings[0]


def test_with_three_sites_either_timing_fits():
    cells = network(SIX[::2])
    fix = solve(with_twin(observe(cells), TWIN), cells)
    assert fix.status == "ambiguous" and "two timings" in fix.reason
    assert min(world.to_edge(candidate) for candidate in fix.candidates) < 1


def test_both_timings_are_used_when_the_list_has_both_masts():
    cells = network(SIX[::2])
    fix = solve(with_twin(observe(cells), TWIN), [*cells, TWIN])
    assert error_m(fix) < 0.1 and fix.checked
    assert all(use.used for use in fix.cells) and len(fix.sites) == 4


def test_rows_are_found_with_no_common_time_and_a_chance_match_is_doubted():
    rng, cells = np.random.default_rng(3), network(sectors=3)
    region = world.region(rng, 300, 40e3, world.moved(60e3, 0))
    heard = observe(cells, late_s=rng.uniform(0, 0.01, 18))
    found = associate([heard], CellIndex(cells + region))
    assert found.certain and found.matched[0].rows == {n: n for n in range(18)}
    assert not associate([heard], CellIndex(region)).certain
