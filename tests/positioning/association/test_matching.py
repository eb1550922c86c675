from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.positioning.association import clusters
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.locate import locate
from tests.positioning import world
from tests.positioning.world import HOME, SIX, error_m, moved, network, observe, solve

ELSEWHERE = moved(40e3, 25e3)


@pytest.fixture(scope="module")
def country():
    """100,000 rows, 200 to a PCI, with the test network among them."""
    cells = world.region(np.random.default_rng(0), 33_330, 300e3, moved(60e3, 0))
    return CellIndex([*cells, *network(sectors=3)])


def test_one_cluster_is_found_among_100_000_rows(country):
    for sectors in (1, 3):
        heard = observe(network(sectors=sectors), rng=np.random.default_rng(1))
        fix = locate([heard], country)
        assert error_m(fix) < 10
        assert all(use.used for use in fix.cells)


def test_a_faulty_site_and_a_stranger_do_not_hide_the_cluster(country):
    cells = [*network([(700, 700)], first_pci=400), *network()]
    fix = locate([observe(cells, late_s=np.eye(7)[3] * 4e-6)], country)
    assert error_m(fix) < 0.1
    assert {use.pci for use in fix.cells if not use.used} == {400, 36}


def test_a_network_that_the_country_lacks_matches_nowhere(country):
    rng = np.random.default_rng(2)
    for _ in range(8):
        heard = {cell.pci: cell for cell in world.region(rng, 6, 4e3)}
        assert locate([observe(list(heard.values()), rng=rng)], country).status == "no_fix"


def test_three_sites_in_a_country_need_a_hint(country):
    heard = observe(network()[::2])
    fix = locate([heard], country)
    assert fix.status == "no_fix"
    assert "--near" in fix.reason
    hinted = locate([heard], country, near=moved(800, -500))
    assert np.hypot(*world.offset_m(hinted.candidates[0], HOME)) < 0.1


def test_three_sites_cannot_choose_between_two_near_places_of_one_pci():
    cells = network()[::2]
    twin = network([(-400, 1100)], first_pci=cells[1].pci)
    fix = solve(observe(cells), twin + cells)
    assert fix.status == "ambiguous"
    assert min(world.to_edge(candidate) for candidate in fix.candidates) < 1


def test_the_same_pcis_in_other_shapes_lose_on_their_timing():
    rng, cells = np.random.default_rng(3), network(SIX[:5])
    decoys = [
        cell
        for k in range(1, 150)
        for cell in network(world.all_round(rng, 5), moved(k % 12 * 30e3, k // 12 * 30e3))
    ]
    heard = observe(cells, rng=rng)
    assert error_m(solve(heard, decoys + cells)) < 10
    assert solve(heard, decoys).status == "no_fix"


def test_two_clusters_that_fit_are_both_given_and_a_hint_chooses():
    cells, heard = network() + network(origin=ELSEWHERE), observe(network())
    fix = solve(heard, cells)
    assert (fix.status, len(fix.candidates)) == ("ambiguous", 2)
    assert "--near" in fix.reason
    assert error_m(solve(heard, cells, near=moved(3e3, 2e3))) < 0.1
    assert error_m(solve(heard, cells, near=moved(35e3, 25e3)), ELSEWHERE) < 0.1


def test_a_wrong_hint_does_not_beat_the_timing():
    other = network(world.all_round(np.random.default_rng(4), 6), ELSEWHERE)
    fix = solve(observe(network()), other + network(), near=ELSEWHERE)
    assert error_m(fix) < 0.1
    assert "47 km from --near" in fix.warnings[-1]


def test_a_row_for_each_lte_carrier_is_one_cell_whatever_its_earfcn():
    cells = [replace(cell, earfcn=earfcn) for cell in network() for earfcn in (323, 38000, 1300)]
    fix = solve(replace(observe(network()), freq_hz=806.2e6), cells)
    assert error_m(fix) < 0.1
    assert len(fix.sites) == len(fix.cells) == 6


def test_of_one_antennas_rows_the_nearest_carriers_offset_applies():
    wrong = [replace(c, earfcn=1300, offset_ns=900.0 * k) for k, c in enumerate(network())]
    right = [replace(cell, earfcn=6300, offset_ns=0.0) for cell in network()]
    assert error_m(solve(replace(observe(network()), freq_hz=806.2e6), wrong + right)) < 0.1


def test_a_list_with_no_heard_pci_says_so():
    fix = solve(observe(network()), network(first_pci=200))
    assert fix.status == "no_fix"
    assert "no heard cell is in the cell list" in fix.reason
    assert {use.reason for use in fix.cells} == {"not in the cell list"}


def test_three_chance_matches_are_refused_but_a_partial_list_serves():
    heard, partial = observe(network()), network()[::2]
    assert error_m(solve(heard, partial)) < 0.1
    silent = network([(300, 300), (-500, 200)], first_pci=200)
    fix = solve(heard, partial + silent)
    assert fix.status == "no_fix"
    assert "by chance" in fix.reason


def test_a_heard_pci_that_is_listed_far_away_is_left_out():
    cells = network(SIX[:5])
    fix = solve(observe(cells), [replace(cells[0], lat_deg=HOME.lat_deg + 2), *cells[1:]])
    assert error_m(fix) < 0.1
    assert "far" in fix.cells[0].reason


def test_too_many_places_for_one_pci_need_a_hint(monkeypatch):
    monkeypatch.setattr(clusters, "MAX_PLACES", 1)
    cells, heard = network(origin=ELSEWHERE) + network(), observe(network())
    with pytest.raises(OtdoaError, match="--near"):
        solve(heard, cells)
    assert error_m(solve(heard, cells, near=HOME)) < 0.1


def test_only_cells_that_must_arrive_together_share_a_site_number():
    cells = network(SIX[:2], sectors=3) + network(SIX[2:3], first_pci=35)
    cells[2] = replace(cells[2], offset_ns=500.0)
    sites = CellIndex(cells).shared_antennas()
    assert sites[30] == sites[31] != sites[33] == sites[34]
    assert sites[32] not in (sites[30], sites[33], None)
    assert sites[35] is None
