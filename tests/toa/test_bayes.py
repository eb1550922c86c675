from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.toa.bayes import posterior
from otdoa_app.toa.likelihood import integrate, log_likelihood
from otdoa_app.toa.profiles import family
from otdoa_app.toa.records import CellSnapshots, Snapshots
from otdoa_app.toa.signals import prepare
from otdoa_app.toa.subcarriers import evaluate, harmonics, response


def solve(cells):
    return posterior(cells, [prepare(cell) for cell in cells])[:2]


def bound_s(snr_db):
    """Cramer and Rao's, for one path on 12 equal subcarriers."""
    return 1 / np.sqrt(
        2 * 10 ** (snr_db / 10) * np.sum((2 * np.pi * 15e3 * (np.arange(12) - 5.5)) ** 2)
    )


def test_the_series_is_the_gaussian_log_likelihood(cell):
    (signal,) = prepare(cell("etu", 15, snapshots=3, weight=(2, 2, 0, 2, 1, 1) * 2))
    signal.snr[:] = 300
    delay_s = -0.7e-6
    subcarriers = signal.taper * response(delay_s)
    covariance = np.eye(12) + signal.snr[0] * family().covariance * np.outer(
        subcarriers, subcarriers.conj()
    )
    form = np.eye(12) - np.linalg.inv(covariance)
    expected = np.einsum("ik,pkl,il->p", signal.values.conj(), form, signal.values).real
    expected -= 3 * np.linalg.slogdet(covariance)[1]
    found = evaluate(log_likelihood([signal]), harmonics([delay_s]))[:, 0]
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("snr_db", [-5, 15, 40])
def test_the_integral_matches_a_dense_grid(cell, snr_db):
    series = log_likelihood(prepare(cell("epa", snr_db, snapshots=6)))
    grid_s = np.arange(-7.3e-6, 3.1e-6, 1e-9)
    curves = evaluate(series, harmonics(grid_s))
    density = np.exp(curves - curves.max(axis=1, keepdims=True))
    total = density.sum(axis=1)
    fits = integrate(series[None])
    assert fits.log_evidence[0] == pytest.approx(curves.max(axis=1) + np.log(total * 1e-9), abs=0.1)
    assert (np.abs(fits.mean_s - density @ grid_s / total) < 0.2 * np.sqrt(fits.variance_s2)).all()


@pytest.mark.parametrize("snr_db", [10, 25])
def test_differences_in_white_noise_are_near_the_bound(cell, snr_db):
    differences = [np.diff(solve([cell("los", snr_db) for _ in "ab"])[0]) for _ in range(200)]
    assert np.sqrt(np.mean(np.square(differences)) / 2) < 1.2 * bound_s(snr_db)


@pytest.mark.parametrize(
    ("profiles", "snapshots", "most_ns"),
    [(["los"], 1, 55), (["epa"], 7, 45), (["etu"], 7, 170), (["epa", "etu"], 7, 150)],
)
def test_sigma_matches_the_scatter_of_differences(cell, rng, profiles, snapshots, most_ns):
    errors_s, scores = [], []
    for _ in range(40):
        cells = [
            cell(rng.choice(profiles), rng.uniform(15, 35), snapshots=snapshots) for _ in range(7)
        ]
        delay_s, sigma_s = solve(cells)
        errors_s += list(delay_s - np.average(delay_s, weights=sigma_s**-2))
        scores.append(np.sum((errors_s[-7:] / sigma_s) ** 2) / 6)
    assert np.std(errors_s) < most_ns * 1e-9
    # At 0.27 the median error is a quarter of the way to a 95% ellipse's edge: the least allowed.
    assert 0.27 < np.mean(scores) < 1.4


def test_a_weak_cell_borrows_the_profile_of_strong_ones(cell):
    alone, together = [], []
    for _ in range(60):
        weak, strong = (
            cell("etu", 12, snapshots=3),
            [cell("etu", 30, snapshots=8) for _ in range(4)],
        )
        delay_s, _ = solve([weak, *strong])
        together.append(delay_s[0] - delay_s[1:].mean())
        alone.append(solve([weak])[0][0] - solve(strong)[0].mean())
    assert np.mean(np.square(together)) < 0.7 * np.mean(np.square(alone))


def test_a_site_may_differ_from_the_rest(cell):
    cells = [cell("los", 30, snapshots=8), *(cell("etu", 30, snapshots=8) for _ in range(6))]
    delay_s, sigma_s = solve(cells)
    assert abs(delay_s[0]) < 30e-9
    assert sigma_s[0] < sigma_s[1:].min()


def test_sectors_are_pooled_through_their_origins(cell):
    origins_s = 5e-3 + np.array([-0.9e-6, 0, 0.7e-6])
    sectors = [cell("epa", 10, delay_s=5e-3, snapshots=4, origin_s=o, site=3) for o in origins_s]
    delay_s, sigma_s = solve(sectors)
    assert np.ptp(origins_s + delay_s) < 1e-12
    assert origins_s[0] + delay_s[0] == pytest.approx(5e-3, abs=3 * sigma_s[0])
    assert sigma_s.max() < solve([replace(s, site=None) for s in sectors])[1].min()


@pytest.mark.parametrize("late_s", [0.6e-6, 1 / 15e3, 3e-3])
def test_a_sector_that_disagrees_keeps_its_own_delay(cell, late_s):
    arrivals_s = np.array([0, 0, late_s])
    sectors = [cell("los", 25, delay_s=t, origin_s=t, site=0) for t in arrivals_s]
    delay_s, _ = solve(sectors)
    assert delay_s[0] == delay_s[1] != delay_s[2]
    assert delay_s == pytest.approx(0, abs=80e-9)


def test_a_filters_droop_does_not_move_a_strong_cell_against_a_weak_one(cell):
    droop = 1 - 0.03 * np.linspace(-1, 1, 12) ** 2
    cells = [cell("los", snr_db) for snr_db in (60, 60, 35, 35, 35)]
    for snapshots in cells:
        snapshots.signals[0].values[:] *= droop
    assert solve(cells)[0] == pytest.approx(0, abs=30e-9)


def test_a_path_beyond_the_grid_is_not_called_precise(cell):
    sectors = [cell("los", 30, site=0), cell("los", 30, delay_s=5e-6, site=0)]
    delay_s, sigma_s = solve(sectors)
    assert abs(delay_s[0]) < 100e-9
    assert sigma_s[1] > 2e-6


def test_signals_that_repeat_two_ports_fading_earn_no_confidence(cell):
    sites = [
        cell("etu", 35, snapshots=6).signals + cell("etu", 35, snapshots=6).signals
        for _ in range(5)
    ]
    once, thrice = (solve([CellSnapshots(ports * n) for ports in sites])[1] for n in (1, 3))
    assert np.mean(thrice / once) > 0.85


def test_empty_snapshots_earn_no_confidence(cell):
    def padded(snapshots):
        (noise,) = cell("los", -99, snapshots=8).signals
        values = np.vstack([snapshots.values, noise.values])
        return CellSnapshots((Snapshots(values, np.ones(16), snapshots.subcarrier_weight),))

    cells = [cell("epa", 35, snapshots=8) for _ in range(7)]
    assert np.mean(solve([padded(c.signals[0]) for c in cells])[1] / solve(cells)[1]) > 0.85
