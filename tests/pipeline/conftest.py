from dataclasses import replace

import pytest

from otdoa_app.formats.recordings.npz import write_capture
from otdoa_app.pipeline import single
from otdoa_app.receiver.records import HeardCell, Reception
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


@pytest.fixture(scope="session")
def clean():
    """Four or five synchronous sites, for two NPRS occasions."""
    return simulate(load_scenario("clean"), 1, duration_s=0.32)


@pytest.fixture
def told(monkeypatch):
    """A receiver that is told the arrival times, for tests of what is done with them."""

    def measure_capture(capture, hints, **options):
        plain = {"signal": "nprs", "sfn": None, "mib": None, "taps": (), "correlation": None}
        levels = {"nrsrp_dbfs": -50.0, "nrsrq_db": -10.0, "sinr_db": 5.0, "papr": 10.0}
        cells = capture.meta.truth["cells"]
        return Reception(
            tuple(HeardCell(c["pci"], 0.0, c["toa_s"], 1e-8, **plain, **levels) for c in cells)
        )

    monkeypatch.setattr(single, "measure_capture", measure_capture)


@pytest.fixture
def save(tmp_path):
    """Writes a capture, with any of its metadata replaced, and gives the path."""

    def save(capture, name="capture.npz", **meta):
        write_capture(tmp_path / name, replace(capture, meta=replace(capture.meta, **meta)))
        return str(tmp_path / name)

    return save
