from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.toa import paper

LAGS = 120
ACF = np.cos(2 * np.pi * np.outer(np.arange(1 - LAGS, LAGS), np.arange(12) - 5.5) / 128).mean(1)


def correlation(taps):
    values = sum(h * ACF[LAGS - 1 - lag :][:LAGS] for lag, h in taps.items())
    return paper.Correlations(values[None].astype(complex), ACF[None].astype(complex))


def test_example_1_fools_the_baselines():
    r = correlation({50: 0.4, 60: 1})
    assert paper.peak(r) == 58
    assert paper.threshold(r) != 50


def test_sage_separates_two_paths_under_one_lobe():
    r = correlation({50: 0.8j, 57: 1})
    assert paper.peak(r) > 53
    assert abs(paper.sage(r).lags.min() - 50) <= 1


def test_the_threshold_leads_a_lone_path_by_half_the_main_lobe():
    assert paper.threshold(correlation({50: 1j})) == 44


@pytest.mark.parametrize("least_squares", [False, True])
@pytest.mark.parametrize("mean_square", [False, True])
def test_a_lone_path_comes_out_alone_under_every_reading(least_squares, mean_square):
    reading = replace(paper.PAPER, least_squares=least_squares, mean_square=mean_square)
    channel = paper.sage(correlation({50: 2 - 1j}), reading)
    assert set(channel.lags) == {50}
    assert channel.amplitudes.sum() == pytest.approx(2 - 1j, rel=0.05)


@pytest.mark.parametrize("echo", [{75: 0.8}, {41: 0.2j}], ids=["far", "weak"])
def test_far_and_weak_taps_are_dropped(echo):
    r = correlation({50: 1, **echo})
    assert np.abs(paper.iterate(r).lags - 50).max() > 5
    assert np.abs(paper.sage(r).lags - 50).max() < 5


def test_iterating_lowers_the_noise():
    r = correlation({50: 1, 53: 0.6j, 60: -0.5})
    once, often = (paper.iterate(r, None, replace(paper.PAPER, iterations=m)) for m in (1, 8))
    assert often.noise < once.noise / 2


def test_removing_the_acf_leaves_the_noise_under_the_peak(rng):
    clean = correlation({50: 1})
    noise = 0.01 * np.exp(2j * np.pi * rng.random(LAGS))
    noise[49:52] = 0
    r = replace(clean, values=clean.values + noise)
    assert paper.papr(r) == pytest.approx(100, rel=0.05)
    assert paper.papr(r, remove_acf=False) == pytest.approx(1 / np.abs(clean.values).mean(), 0.05)
