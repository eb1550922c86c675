from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.locate import locate
from tests.positioning import world
from tests.positioning.world import HOME, SIX, error_m, moved, network, observe

CELLS = network()
INDEX = CellIndex(CELLS)


def series(count, rng=None, at=HOME, **options):
    return [observe(CELLS, at, rng=rng, clock_s=k * 0.00137, **options) for k in range(count)]


def major_m(fix):
    return fix.candidates[0].ellipse95.major_m


def test_noise_averages_out():
    rng, single, joined = np.random.default_rng(0), [], []
    for _ in range(10):
        captures = series(12, rng, sigma_m=20)
        single.append(locate(captures[:1], INDEX))
        joined.append(locate(captures, INDEX))
    assert np.mean([error_m(f) for f in joined]) < 0.5 * np.mean([error_m(f) for f in single])
    assert np.mean([major_m(f) for f in joined]) < 0.6 * np.mean([major_m(f) for f in single])
    assert all(world.to_edge(fix.candidates[0]) < 1 for fix in joined)


def test_the_multipath_of_a_spot_does_not():
    captures = series(12, sigma_m=20, late_s=np.array([2, -1, 0, 1, -2, 1]) * 4e-8)
    assert major_m(locate(captures, INDEX)) > 0.95 * major_m(locate(captures[:1], INDEX))


def test_pairs_of_sites_chain_into_a_fix():
    captures = [observe(CELLS[k : k + 2], clock_s=k * 0.003) for k in (0, 2, 1, 3)]
    assert error_m(locate(captures, INDEX)) < 0.1


def test_carriers_that_share_no_site_keep_clocks_of_their_own():
    first, second = CELLS[::2], [CELLS[1], CELLS[3]]
    fix = locate([observe(first), observe(second, clock_s=0.00777)], INDEX)
    assert error_m(fix) < 0.1
    assert fix.checked
    assert sum(site.used for site in fix.sites) == 5


def test_two_bands_with_sites_of_their_own_join():
    low = [replace(cell, earfcn=6300) for cell in network(SIX[:4])]
    high = [replace(cell, earfcn=1300) for cell in network([(0, -900), *SIX[4:]], first_pci=100)]
    captures = [replace(observe(low), freq_hz=806e6), replace(observe(high), freq_hz=1815e6)]
    fix = locate(captures, CellIndex(low + high))
    assert error_m(fix) < 0.1
    assert len(fix.sites) == 7


@pytest.mark.parametrize("together", [2, 6])
def test_a_capture_from_elsewhere_is_named_and_left_out(together):
    rng = np.random.default_rng(1)
    stray = replace(observe(CELLS, moved(150, 80), rng=rng), name="stray.npz")
    fix = locate([stray, *series(together, rng)], INDEX)
    assert error_m(fix) < 5
    assert fix.warnings == ("left out as not from the same spot as the rest: stray.npz",)


@pytest.mark.parametrize("count", [2, 7])
def test_a_drive_is_not_one_spot(count):
    fix = locate([observe(CELLS, moved(120 * k, 0)) for k in range(count)], INDEX)
    assert fix.status == "no_fix"
    assert "not from one spot" in fix.reason


def test_one_false_arrival_costs_neither_its_capture_nor_its_site():
    wild = observe(CELLS, late_s=np.eye(6)[2] * 2e-4)
    fix = locate([wild, *series(3)], INDEX)
    assert error_m(fix) < 0.1
    assert fix.warnings == ()
