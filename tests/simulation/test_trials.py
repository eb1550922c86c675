"""The arithmetic behind scripts/accuracy.py."""

import math

import pytest

from otdoa_app.formats.capture import Position
from otdoa_app.positioning.records import Candidate, Ellipse
from otdoa_app.simulation import earth
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate
from scripts.trials.baselines import baselines
from scripts.trials.experiments import EXPERIMENTS
from scripts.trials.scoring import Score, position_error
from scripts.trials.tables import Run, runs_table, within


@pytest.mark.parametrize(("bearing_deg", "way"), [(30, 0.25), (210, 0.25), (120, 2.0)])
def test_the_way_to_the_edge_follows_the_ellipses_axes(bearing_deg, way):
    fix = Candidate(60.0, 179.9999, Ellipse(80, 10, 30), 1.0)
    truth = vars(earth.moved(Position(60.0, 179.9999), bearing_deg, 20, 0))
    assert position_error(fix, truth) == pytest.approx((20, way), rel=1e-3)


@pytest.mark.parametrize(("misses", "met"), [(3, True), (4, False)])
def test_misses_count_against_a_target(misses, met):
    scores = [Score("fix", 5.0, 0.5)] * (30 - misses) + [Score("no_fix")] * misses
    run = Run("epa", EXPERIMENTS["epa"], scores)
    assert run.met is met
    assert math.isfinite(within(run.errors, 90)) is met
    assert f"| {misses} of 30 |" in runs_table([run])


def test_the_bound_has_its_known_value_and_the_correlator_comes_near_it():
    scenario = load_scenario("rstd-enhanced")
    plain_ts, bound_ts = baselines(scenario, 0, simulate(scenario, 0))
    assert within(bound_ts, 90) == pytest.approx(12.3, rel=0.15)
    assert plain_ts < 25
