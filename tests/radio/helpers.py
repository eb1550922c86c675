"""What the radio tests share."""

import json
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.cli import main
from otdoa_app.radio.devices import open_radio
from otdoa_app.radio.protocol import Request
from otdoa_app.radio.recorder import Plan, Recorder

CARRIER_HZ = 806.2e6
RATE_HZ = 1.92e6


class Replay:
    """The `--device` of the module in replay.cpp, and its log."""

    def __init__(self, folder, iq, rate_hz=RATE_HZ, faults=(), **arguments):
        file, self._log = folder / "air.cf32", folder / "radio.log"
        iq.astype(np.complex64).tofile(file)
        arguments |= {"file": file, "rate": rate_hz, "center": CARRIER_HZ, "log": self._log}
        if faults:
            arguments["faults"] = "/".join(
                f"{round(at_s * rate_hz)}:{kind}:{amount}" for at_s, kind, amount in faults
            )
        self.device = "soapy:driver=replay," + ",".join(f"{k}={v}" for k, v in arguments.items())

    def calls(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    def is_released(self):
        return self.calls()[-3:] == ["stop", "close", "release"]


def tone(freq_hz, rate_hz=RATE_HZ, duration_s=0.01, amplitude=0.25):
    """It loops without a seam if it has a whole number of turns."""
    turns = freq_hz / rate_hz * np.arange(round(duration_s * rate_hz))
    return (amplitude * np.exp(2j * np.pi * turns)).astype(np.complex64)


def amplitude_at(iq, freq_hz):
    window = np.blackman(len(iq))
    reference = np.exp(2j * np.pi * freq_hz / RATE_HZ * np.arange(len(iq)))
    return abs(np.vdot(reference, iq * window)) / window.sum()


def phase_steps(iq, freq_hz):
    """The samples at which a tone's phase has jumped."""
    turned = iq * np.exp(-2j * np.pi * freq_hz / RATE_HZ * np.arange(len(iq)))
    means = turned[: len(iq) // 96 * 96].reshape(-1, 96).mean(axis=1)
    return 96 * (1 + np.flatnonzero(abs(np.angle(means[1:] / means[:-1])) > 0.05))


def run_recorder(radio, request, plan, others=(), **callbacks):
    recordings = []
    defaults = {"save": recordings.append, "stopped": lambda: False, "warn": lambda _: None}
    Recorder(radio, [request, *others], plan, **defaults | callbacks).run()
    return recordings


def record(
    device, duration_s=0.1, count=1, interval_s=0.0, freq_hz=CARRIER_HZ, also_hz=(), **settings
):
    request = Request(freq_hz=freq_hz, **settings)
    plan = Plan(duration_s=duration_s, count=count, interval_s=interval_s)
    with closing(open_radio(device, request)) as radio:
        return run_recorder(radio, request, plan, [replace(request, freq_hz=f) for f in also_hz])


def otdoa(capsys, *arguments):
    """The exit status, standard output and standard error of one command."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code, *capsys.readouterr()


def wait_for(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.002)


def whole_captures(folder, duration_s):
    """The metadata of every capture in a folder, each of which must be complete."""
    metas = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path, allow_pickle=False) as file:
            assert file["iq"].shape == (round(duration_s * RATE_HZ),)
            assert file["iq"].dtype == np.complex64
            assert file["sample_rate_hz"] == RATE_HZ
            metas.append(json.loads(str(file["meta"])))
    return metas
