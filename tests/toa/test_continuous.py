import numpy as np
import pytest

from otdoa_app.toa.continuous import find_paths
from otdoa_app.toa.signals import prepare


@pytest.mark.parametrize(("snr_db", "snapshots"), [(0, 1), (20, 1), (60, 1), (-10, 60), (20, 8)])
def test_noise_seldom_splits_a_lone_path(cell, snr_db, snapshots):
    found = find_paths([prepare(cell("los", snr_db, snapshots=snapshots)) for _ in range(300)])
    assert sum(len(paths.delay_s) > 1 for paths in found) <= 3


def test_each_cell_of_a_batch_gets_its_own_paths(cell):
    profiles = [([0], [0]), ([0, 2100, 5050], [0, -3, -6]), ([0, 1500], [-4, 0])]
    found = find_paths([prepare(cell(profile, 35, snapshots=60)) for profile in profiles])
    for paths, (delays_ns, powers_db) in zip(found, profiles, strict=True):
        assert paths.delay_s * 1e9 == pytest.approx(delays_ns, abs=40)
        assert 10 * np.log10(paths.power / paths.power.max()) == pytest.approx(powers_db, abs=2)


def test_signals_with_different_subcarriers_are_joined(cell):
    profile = ([0, 3000], [0, -3])
    ports = [
        cell(profile, 30, snapshots=4, weight=np.roll((1, 0, 0) * 4, shift)) for shift in (0, 1)
    ]
    (paths,) = find_paths([[signal for port in ports for signal in prepare(port)]])
    assert paths.delay_s == pytest.approx([0, 3e-6], abs=150e-9)
    assert 0 < paths.peak_s < 3e-6
