import numpy as np
import pytest

from otdoa_app.toa.records import CellSnapshots, Snapshots

#: TS 36.101 B.2.1: delays in ns, powers in dB.
PROFILES = {
    "los": ([0], [0]),
    "epa": ([0, 30, 70, 90, 110, 190, 410], [0, -1, -2, -3, -8, -17.2, -20.8]),
    "etu": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
}


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def cell(rng):
    """Draws a cell's snapshots. `snr_db` is for each subcarrier; a lone path does not fade."""

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    def draw(
        profile, snr_db, *, delay_s=0.0, snapshots=1, weight=(1,) * 12, origin_s=0.0, site=None
    ):
        delays_ns, powers_db = PROFILES[profile] if isinstance(profile, str) else profile
        powers = 10 ** (np.array(powers_db) / 10)
        amplitudes = gaussian(snapshots, len(powers)) * np.sqrt(powers / powers.sum())
        if len(powers) == 1:
            amplitudes /= np.abs(amplitudes)
        delays_s = np.array(delays_ns) * 1e-9 + delay_s - origin_s
        subcarriers = amplitudes @ np.exp(
            -2j * np.pi * 15e3 * np.outer(delays_s, np.arange(12) - 5.5)
        )
        weight = np.array(weight, float)
        values = np.sqrt(10 ** (snr_db / 10) * weight) * subcarriers + gaussian(snapshots, 12)
        return CellSnapshots(
            (Snapshots(values * (weight > 0), np.ones(snapshots), weight),), origin_s, site
        )

    return draw
