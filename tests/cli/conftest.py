import json
from dataclasses import dataclass

import pytest

from otdoa_app.cli import main
from otdoa_app.formats.recordings.npz import write_capture
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    @property
    def record(self):
        [only] = self.records
        return only


@pytest.fixture
def otdoa(capsys, monkeypatch, tmp_path):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Run(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def clean():
    """A third of a second of five sites in line of sight."""
    return simulate(load_scenario("demo"), 1, duration_s=0.32)


@pytest.fixture(scope="session")
def clean_file(clean, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.npz"
    write_capture(path, clean)
    return path
