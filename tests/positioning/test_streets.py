import logging
from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.formats.cell_lists.cells import parse_cells
from otdoa_app.formats.observations.reader import read_observations
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.locate import locate
from tests.positioning import world
from tests.positioning.world import error_m, in_street, solve, town


@pytest.mark.parametrize("city, limits_m", [("munich-4", (45, 85)), ("etoile-3", (45, 85))])
def test_a_traced_city_gives_honest_fixes_and_no_blame(shared, city, limits_m):
    text = (shared / "cities" / f"{city}-cells.csv").read_text()
    index = CellIndex(parse_cells(text, city).cells)
    errors_m, edges, blamed = [], [], 0
    for logged in read_observations(shared / "cities" / f"{city}-measured.csv").epochs:
        fix = locate(logged.epoch.observations, index)
        errors_m.append(error_m(fix, logged.position) if fix.status == "fix" else 1e4)
        edges += [world.to_edge(one, logged.position) for one in fix.candidates]
        blamed += any("coordinates" in text for text in (*fix.warnings, fix.reason or ""))
    assert blamed <= 1  # One range in Munich is 1.8 km late.
    assert np.all(np.percentile(errors_m, [67, 90]) < limits_m)
    assert 0.88 <= np.mean(np.array(edges) < 1) <= 0.98
    assert max(edges) < 3


@pytest.mark.parametrize("late_s, word", [(-3e-6, "early"), (8e-6, "late")])
def test_a_site_that_no_street_explains_is_named(late_s, word):
    rng = np.random.default_rng(0)
    cells = town(rng)
    fix = solve(in_street(cells, rng, late_s=np.eye(7)[2] * late_s), cells)
    assert world.to_edge(fix.candidates[0]) < 1
    assert [site.pcis for site in fix.sites if not site.used] == [(36, 37, 38)]
    assert "PCI 36, 37, 38" in fix.warnings[0] and word in fix.warnings[0]


def test_a_site_as_late_as_a_street_explains_is_used(caplog):
    rng = np.random.default_rng(0)
    cells = town(rng)
    with caplog.at_level(logging.INFO):
        fix = solve(in_street(cells, rng, late_s=np.eye(7)[2] * 1e-6), cells)
    assert all(site.used for site in fix.sites) and fix.warnings == ()
    assert fix.cells[6].residual_m > 200
    assert "solver: fix, 7 of 7 sites used" in caplog.text and "street" in caplog.text


def test_levels_give_no_fix_where_the_sites_keep_no_common_time():
    rng = np.random.default_rng(1)
    for _ in range(10):
        cells = town(rng)
        fix = solve(in_street(cells, rng, late_s=rng.uniform(0, 0.01, 7)), cells)
        assert fix.status == "no_fix" and fix.no_common_time
        assert all(word in fix.reason for word in ("--track", "survey", "calibrate"))


def test_a_table_may_lack_sigmas_and_some_arrival_times_but_not_all():
    rng = np.random.default_rng(2)
    cells = town(rng)
    heard = in_street(cells, rng)

    def without(count):
        arrivals = (
            replace(a, sigma_s=np.nan, toa_s=np.nan if n < count else a.toa_s, delay_spread_s=None)
            for n, a in enumerate(heard.arrivals)
        )
        return solve(replace(heard, arrivals=tuple(arrivals)), cells)

    some, none = without(6), without(21)
    assert world.to_edge(some.candidates[0]) < 1
    assert "no arrival time" in some.cells[0].reason
    assert none.status == "no_fix" and "level only" in none.reason and not none.no_common_time
