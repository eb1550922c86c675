import functools
import os
import subprocess
from pathlib import Path

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers.libiio import import_adi
from otdoa_app.radio.drivers.soapy import import_soapy
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate
from tests.radio.helpers import CARRIER_HZ, Replay
from tests.radio.iiod import Iiod


def unavailable(reason):
    reason = f"{reason}; scripts/setup --dev installs it"
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def no_default_device(monkeypatch):
    monkeypatch.delenv("OTDOA_DEVICE", raising=False)


@pytest.fixture(scope="session")
def replay_module(tmp_path_factory):
    """The real SoapySDR, with our module built and loaded, here and in child processes."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("replay.cpp")
    try:
        soapy = import_soapy()
        subprocess.run(
            ["g++", "-O1", "-shared", "-fPIC", source, "-lSoapySDR", "-o", folder / "replay.so"],
            check=True,
        )
    except (OtdoaError, OSError, subprocess.CalledProcessError) as error:
        unavailable(f"the replay module needs SoapySDR and g++ ({error})")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        soapy.loadModules()
        yield


@pytest.fixture
def replay(replay_module, tmp_path):
    """Makes a SoapySDR radio that plays the given samples."""
    return functools.partial(Replay, tmp_path)


@pytest.fixture
def pluto():
    """Makes a Pluto on the loopback interface that plays the given samples."""
    try:
        import_adi()
    except OtdoaError as error:
        unavailable(str(error))
    servers = []

    def start(iq, *arguments, **options):
        servers.append(Iiod(iq, CARRIER_HZ, *arguments, **options))
        return servers[-1]

    yield start
    for server in servers:
        server.close()


@pytest.fixture(scope="session")
def air(tmp_path_factory):
    """Gives a simulated network at a sample rate: its samples, cell list and true position."""

    @functools.cache
    def at_rate(rate_hz):
        capture = simulate(load_scenario("clean"), 1, duration_s=0.8, sample_rate_hz=rate_hz)
        assert capture.center_freq_hz == CARRIER_HZ
        cells = tmp_path_factory.mktemp("air") / "cells.csv"
        cells.write_text(capture.meta.cells_csv)
        iq = capture.read(0, capture.sample_count)
        return iq, cells, capture.meta.position

    return at_rate
