import numpy as np
import pytest
import soxr

from otdoa_app.nbiot import grid
from otdoa_app.simulation.scenario import load_scenario

ONE_SITE = "\n[[site]]\nrange_m = 1234\nbearing_deg = 50\nlevel_db = 85\npci = 257\n"


@pytest.fixture
def scenario_of(tmp_path):
    """Loads a scenario from its text."""

    def load(text):
        path = tmp_path / "mine.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(path)

    return load


@pytest.fixture
def one_site(scenario_of):
    """Loads a scenario with one loud cell, PCI 257, under the given lines."""
    return lambda text="": scenario_of(text + ONE_SITE)


@pytest.fixture
def frames_of():
    """Demodulates whole frames, shape (frames, 10, 168), at the true timing of one cell."""

    def demodulate(iq, rate_hz, truth, cell):
        centred = iq * np.exp(-2j * np.pi * truth["offset_hz"] * np.arange(len(iq)) / rate_hz)
        true_rate_hz = rate_hz * (1 + truth["clock_ppm"] * 1e-6)
        pairs = soxr.resample(centred.view(float).reshape(-1, 2), true_rate_hz, 1.92e6)
        # Half a prefix early, where the neighbouring symbols reach least.
        first, early = divmod(cell["toa_s"] * 1.92e6 - 4, 1)
        samples = (pairs @ [1, 1j])[int(first) :]
        elements = grid.demodulate(samples[: len(samples) // 19200 * 19200])
        elements *= np.exp(2j * np.pi * grid.SUBCARRIER_OFFSETS * (4 + early) / 128)
        return elements.reshape(-1, 10, 168)

    return demodulate
