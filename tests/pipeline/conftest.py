from dataclasses import replace

import pytest

from otdoa_app.formats.npz import write_capture
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


@pytest.fixture(scope="session")
def clean():
    """Four or five synchronous sites, for 0.64 s."""
    return simulate(load_scenario("clean"), 1)


@pytest.fixture
def save(tmp_path):
    """Writes a capture, with any of its metadata replaced, and gives the path."""

    def save(capture, name="capture.npz", **meta):
        write_capture(tmp_path / name, replace(capture, meta=replace(capture.meta, **meta)))
        return str(tmp_path / name)

    return save
