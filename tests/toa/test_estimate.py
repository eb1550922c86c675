import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.toa.estimate import estimate_arrivals
from otdoa_app.toa.names import ESTIMATORS
from otdoa_app.toa.records import CellSnapshots, Snapshots

PATTERNS = {
    "full": (1,) * 12,
    "in-band NPRS": (2, 2, 0, 2, 1, 1) * 2,
    "NRS": (0, 0, 2) * 4,
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_lone_path_is_timed_between_the_samples(cell, estimator, pattern):
    delays_s = np.linspace(-1e-6, 1e-6, 9)
    cells = [cell("los", 35, delay_s=d, weight=PATTERNS[pattern]) for d in delays_s]
    estimates = estimate_arrivals(cells, estimator)
    assert [e.delay_s for e in estimates] == pytest.approx(delays_s, abs=60e-9)
    assert all(len(e.taps) == 1 and 1e-9 < e.sigma_s < 60e-9 for e in estimates)


@pytest.mark.parametrize("estimator", ["bayes", "continuous", "sage"])
def test_a_weak_first_path_is_found_before_a_strong_one(cell, estimator):
    snapshots = cell(([0, 4700], [-6, 0]), 25, delay_s=-4.7e-6, snapshots=12)
    (estimate,) = estimate_arrivals([snapshots], estimator)
    assert estimate.delay_s == pytest.approx(-4.7e-6, abs=0.5e-6)
    assert max(estimate.taps, key=lambda tap: tap.power_db).delay_s > 3.5e-6


def test_the_peak_owns_up_to_having_missed_the_first_path(cell):
    snapshots = cell(([0, 4700], [-6, 0]), 25, delay_s=-4.7e-6, snapshots=12)
    (estimate,) = estimate_arrivals([snapshots], "peak")
    assert estimate.delay_s + 4.7e-6 > 3e-6
    assert estimate.sigma_s == pytest.approx(estimate.delay_s + 4.7e-6, rel=0.2)


def test_the_correlation_peaks_at_a_lone_path(cell):
    (estimate,) = estimate_arrivals([cell("los", 30, delay_s=0.8e-6)], "bayes")
    plot = estimate.correlation
    assert max(plot.magnitude) == 1
    assert plot.start_s + plot.step_s * np.argmax(plot.magnitude) == pytest.approx(0, abs=1e-9)


def test_the_papr_tells_a_cell_from_noise(cell):
    heard, noise = estimate_arrivals([cell("los", 20), cell("los", -60)], "sage")
    assert heard.papr > 15
    assert noise.papr < 6


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_empty_and_broken_cells_are_vague_and_harm_no_other(cell, estimator):
    good = cell("los", 30)
    (snapshots,) = good.signals
    useless = [
        (),
        (Snapshots(np.zeros((0, 12), complex), np.zeros(0), np.ones(12)),),
        (replace(snapshots, values=0 * snapshots.values),),
        (replace(snapshots, values=np.nan * snapshots.values),),
        (replace(snapshots, snapshot_gain=np.zeros(1)),),
    ]
    first, *rest = estimate_arrivals([good, *map(CellSnapshots, useless)], estimator)
    assert abs(first.delay_s) < 150e-9
    for estimate in rest:
        assert estimate.sigma_s > 2e-6
        numbers = [estimate.delay_s, estimate.sigma_s, estimate.papr, estimate.taps[0].power_db]
        assert np.isfinite([*numbers, *estimate.correlation.magnitude]).all()


def test_no_cells_give_no_estimates():
    assert estimate_arrivals([], "bayes") == []


def test_an_unknown_estimator_is_refused_with_the_choices():
    with pytest.raises(OtdoaError, match=r"music.*sage"):
        estimate_arrivals([], "music")


def test_the_names_need_no_numpy():
    code = "import sys, otdoa_app.toa.names; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
