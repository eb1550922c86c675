import numpy as np
import pytest

from otdoa_app.positioning.model.excess_path import (
    OBSTRUCTIONS,
    STREET,
    clear_chance,
    log_obstruction_prior,
    residual_density,
    street_chance,
)
from otdoa_app.positioning.model.levels import Levels, antenna_gain_db, path_loss_db
from otdoa_app.positioning.model.likelihood import FAULT_PRIOR, integrate_clock

AZIMUTHS = np.array([0.0, 120, 240])


@pytest.mark.parametrize("sigma_m", [1, 20, 300])
@pytest.mark.parametrize("obstruction", OBSTRUCTIONS)
def test_the_residuals_density_has_area_one(obstruction, sigma_m):
    residual_m = np.arange(-2500, 5000, 0.25)
    assert residual_density(residual_m, sigma_m, obstruction).sum() / 4 == pytest.approx(1, 1e-3)


def test_a_street_is_late_by_its_mean_excess_and_never_early():
    residual_m = np.arange(-500.0, 5000)
    density = residual_density(residual_m, 3, STREET)
    assert density @ residual_m == pytest.approx(0.75 * STREET.mean_excess_m, rel=0.2)
    assert density[residual_m < -70].sum() < 1e-4


def test_clear_signals_speak_for_open_country_and_close_masts_for_streets():
    clear, spread = (np.full(5, clear_chance(10, spread_s)) for spread_s in (0, 2e-7))
    assert street_chance(log_obstruction_prior(clear, 2000)) < 0.01
    assert street_chance(log_obstruction_prior(spread, 2000)) < 0.15
    assert street_chance(log_obstruction_prior(spread, 300)) > 0.75


@pytest.mark.parametrize("first_m, faulty", [(40, False), (-900, True), (2500, True)])
def test_the_clocks_sum_is_its_integral_and_finds_the_fault(first_m, faulty):
    misfit_m, sigma_m = np.array([first_m, 0, 10, 150, 320, 60.0]), np.array([5, 20, 3, 9, 40, 12])
    clock_m = np.arange(-3000.0, 3000)
    density = residual_density(misfit_m[:, None] - clock_m, sigma_m[:, None], STREET)
    exact = np.prod((1 - FAULT_PRIOR) * 1000 * density + FAULT_PRIOR, axis=0).sum() / 1000
    found, chance = integrate_clock(misfit_m[:, None] + 5e4, sigma_m, STREET, 1000)
    assert found[0] == pytest.approx(np.log(exact), abs=0.25)
    assert (chance[:, 0] > 0.5).tolist() == [faulty] + [False] * 5


def test_the_loss_and_the_antenna_are_those_of_the_macro_cell():
    assert path_loss_db([1e3, 1e4]) == pytest.approx([120.9, 158.5])
    assert antenna_gain_db([0, 35, -325, 180, np.nan]) == pytest.approx([0, -3, -3, -20, 0])


@pytest.mark.parametrize("heard, within_deg", [(3, 4), (1, 45)])
def test_one_masts_sectors_give_the_bearing_at_any_gain(heard, within_deg):
    turns = np.radians(np.arange(360))
    ring_m = 400 * np.column_stack([np.sin(turns), np.cos(turns)])
    level_db = np.where(np.arange(3) < heard, antenna_gain_db(40 - AZIMUTHS), np.nan)
    low, high = (
        Levels.of(np.zeros((3, 3)), AZIMUTHS, level_db + gain_db, np.zeros(3, int)).log_likelihood(
            ring_m
        )
        for gain_db in (-90, -20)
    )
    assert low == pytest.approx(high, abs=1e-6)
    assert abs((low.argmax() - 40 + 180) % 360 - 180) <= within_deg
