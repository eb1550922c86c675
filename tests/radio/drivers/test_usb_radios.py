"""Debian's real RTL-SDR, HackRF and Airspy modules, over the C library in usb_radios.c."""

import os
import pickle
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.autogain import TARGET_DBFS
from otdoa_app.radio.devices import open_radio
from otdoa_app.radio.drivers import soapy
from otdoa_app.radio.protocol import Request
from otdoa_app.radio.recorder import Plan, Recorder
from tests.radio.conftest import unavailable
from tests.radio.helpers import CARRIER_HZ, RATE_HZ, record  # noqa: F401 (SERVER calls it)

DRIVERS = ["rtlsdr", "hackrf", "airspy"]
START_HZ, SLOPE_HZ = -60e3, 10e3
#: The tone's frequency is measured over this many samples at a time.
STRETCH = 3840
#: Evaluates each line that it is sent, with this module's names.
SERVER = f"""
import os, pickle, runpy, sys
names, out = runpy.run_path({__file__!r}), os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
for line in sys.stdin:
    environment, expression = eval(line)
    os.environ.update(environment)
    try:
        pickle.dump(eval(expression, names), out)
    except Exception as error:
        pickle.dump(error, out)
    out.flush()
    for name in environment:
        del os.environ[name]
"""


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    """A process of their own, since this one may have loaded the real libraries."""
    folder = tmp_path_factory.mktemp("usb")
    library, source = folder / "librtlsdr.so.0", Path(__file__).with_name("usb_radios.c")
    try:
        if missing := set(DRIVERS) - soapy.installed_drivers():
            raise OtdoaError(f"no module for {missing}")
        flags = ["-O2", "-ffinite-math-only", "-fcx-limited-range", "-shared", "-fPIC", "-pthread"]
        subprocess.run(["gcc", *flags, source, "-lm", "-o", library], check=True)
    except (OtdoaError, OSError) as error:
        unavailable(f"these tests need SoapySDR's modules and gcc ({error})")
    for name in DRIVERS[1:]:
        (folder / f"lib{name}.so.0").symlink_to(library)
    with subprocess.Popen(
        [sys.executable, "-c", SERVER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[3],
        env=os.environ | {"LD_LIBRARY_PATH": str(folder)},
    ) as process:
        yield process
        process.kill()


class Usb:
    def __init__(self, process, log):
        self._process, self._log, self.epoch_s = process, log, time.time()

    def run(self, expression, **settings):
        settings |= {"EPOCH": self.epoch_s, "LOG": self._log}
        environment = {name: str(value) for name, value in settings.items()}
        self._process.stdin.write(f"{environment, expression}\n".encode())
        self._process.stdin.flush()
        result = pickle.load(self._process.stdout)
        if isinstance(result, Exception):
            raise result
        return result

    def logged(self, what):
        lines = map(str.split, self._log.read_text().splitlines())
        return [float(value) for name, value in lines if name == what]


@pytest.fixture
def usb(process, tmp_path):
    return Usb(process, tmp_path / "log")


def tuning(driver, **settings):
    request = Request(freq_hz=CARRIER_HZ, **settings)
    with closing(open_radio(f"soapy:driver={driver}", request)) as radio:
        radio.read(1)
        return radio.tuning


def record_with_waits(device, interval_s):
    """Three captures, and the POSIX time at which each was begun.

    However slow the computer is, the recorder has to wait before the second and the third.
    """
    request, recordings, begun_s = Request(freq_hz=CARRIER_HZ), [], []

    class Watched(Recorder):
        def _wait_for_turn(self, due_s):
            super()._wait_for_turn(max(due_s, time.monotonic() + 0.3) if begun_s else due_s)
            begun_s.append(time.time())

    plan = Plan(duration_s=0.2, count=3, interval_s=interval_s)
    with closing(open_radio(device, request)) as radio:
        Watched(
            radio,
            [request],
            plan,
            save=recordings.append,
            stopped=lambda: False,
            warn=lambda _: None,
        ).run()
    return recordings, begun_s


def starts_s(recording):
    """For each stretch, when the capture began if it is unbroken up to there."""
    stretches = recording.iq[: len(recording.iq) // STRETCH * STRETCH].reshape(-1, STRETCH)
    phases = np.unwrap(np.angle(stretches).astype(float))
    freqs_hz = np.polyfit(np.arange(STRETCH) / RATE_HZ, phases.T, 1)[0] / (2 * np.pi)
    return (freqs_hz - START_HZ) / SLOPE_HZ - (np.arange(len(phases)) + 0.5) * STRETCH / RATE_HZ


@pytest.mark.parametrize("driver", [*DRIVERS, "rtlsdr,index=1"])
def test_captures_at_intervals_hold_no_old_sample_and_no_unrecorded_break(usb, driver):
    interval_s = 0.7 if "index" in driver else 2
    call = f"record_with_waits('soapy:driver={driver}', {interval_s})"
    recordings, begun_s = usb.run(call, DONGLES=2)
    streams_s, late_s = usb.logged("start"), max(usb.logged("late"))
    assert len(recordings) == 3
    for recording, asked_s in zip(recordings, begun_s, strict=True):
        began_s, gaps = starts_s(recording), recording.meta.gaps
        stated_s = recording.meta.time_utc.timestamp() - usb.epoch_s
        firsts = STRETCH * np.arange(len(began_s))
        whole = np.ones(len(began_s), bool)
        for gap in gaps:
            whole &= (firsts + STRETCH < gap.sample) | (firsts > gap.sample + gap.span_samples)
        # A slow computer only makes samples later, so this bound needs no allowance for it.
        assert np.all(began_s[whole] > asked_s - usb.epoch_s)
        assert np.all(began_s[whole] > max(s for s in streams_s if s < stated_s))
        assert np.all(stated_s - began_s[whole] < 0.3 + late_s)
        assert np.all(abs(np.diff(began_s)[whole[1:] & whole[:-1]]) < 1e-3)
        assert gaps or stated_s > began_s[0] - 0.01
        assert recording.level.level_dbfs == pytest.approx(-12, abs=0.2)


def test_a_hackrf_loses_nothing_between_two_captures(usb):
    first, second = usb.run("record('soapy:driver=hackrf', 0.05, 2)")
    restarted = len(usb.logged("start")) > 1
    apart_s = starts_s(second)[-1] - starts_s(first)[0]
    assert restarted or first.meta.gaps or second.meta.gaps or abs(apart_s - 0.05) < 1e-3


def test_an_airspy_that_clips_says_so(usb):
    [recording] = usb.run("record('soapy:driver=airspy', 0.02)", INPUT_DB=1)
    assert recording.level.verdict == "clipping"


@pytest.mark.parametrize(
    ("driver", "settings", "elements", "total_db"),
    [
        ("rtlsdr", {"gain_db": 40}, {"TUNER": 40.2}, 40.2),
        ("rtlsdr", {"gain_db": 43.9}, {"TUNER": 43.4}, 43.4),
        ("hackrf", {"gain_db": 40}, {"LNA": 24, "VGA": 16, "AMP": 0}, 40),
        ("hackrf", {"gain_db": 66}, {"LNA": 40, "VGA": 26, "AMP": 0}, 66),
        ("hackrf", {"gain_db": 116}, {"LNA": 40, "VGA": 62, "AMP": 14}, 116),
        (
            "hackrf",
            {"gain_elements": {"lna": 18, "AMP": 14}},
            {"LNA": 16, "VGA": 18, "AMP": 14},
            48,
        ),
        ("airspy", {"gain_db": 28}, {"LNA": 9, "MIX": 9, "VGA": 10}, 61.6),
    ],
)
def test_gain_is_set_by_element_and_read_back(usb, driver, settings, elements, total_db):
    gain = usb.run(f"tuning({driver!r}, **{settings})").gain
    assert (gain.elements, gain.total_db) == (elements, total_db)
    assert {name: usb.logged(name)[-1] for name in elements} == elements


@pytest.mark.parametrize(
    ("elements", "words"), [({"IF": 3}, "choose from .*LNA"), ({"LNA": 48}, "give 0 to 40 dB")]
)
def test_a_wrong_gain_element_is_refused(usb, elements, words):
    with pytest.raises(OtdoaError, match=words):
        usb.run(f"tuning('hackrf', gain_elements={elements})")


@pytest.mark.parametrize(
    ("driver", "input_db"), [("rtlsdr", -28), ("rtlsdr", -68), ("hackrf", -95)]
)
def test_automatic_gain_settles_and_the_level_less_the_gain_is_the_input(usb, driver, input_db):
    call = f"record('soapy:driver={driver}', 0.05, auto_gain=True)"
    [recording] = usb.run(call, INPUT_DB=input_db)
    level_dbfs = recording.level.level_dbfs
    assert level_dbfs == pytest.approx(TARGET_DBFS, abs=5)
    assert level_dbfs - recording.meta.extra["gain_db"] == pytest.approx(input_db, abs=0.3)


@pytest.mark.parametrize("driver", [*DRIVERS, "rtlsdr,index=1"])
def test_the_bias_tee_is_on_only_while_it_is_asked_for(usb, driver):
    usb.run(f"tuning({driver!r})", DONGLES=2)
    assert usb.logged("bias") == [0]
    usb.run(f"tuning({driver!r}, bias_tee=True)", DONGLES=2)
    assert usb.logged("bias") == [0, 1, 0]


@pytest.mark.parametrize(
    ("driver", "rate_hz"), [("rtlsdr", 2.4e6), ("hackrf", 19.2e6), ("airspy", 10e6)]
)
def test_a_sweep_gets_the_widest_safe_rate(usb, driver, rate_hz):
    wide = usb.run(f"tuning({driver!r}, wide=True)")
    assert wide.sample_rate_hz == usb.logged("rate")[-1] == rate_hz
    assert wide.center_freq_hz == CARRIER_HZ


def test_dongles_with_one_serial_number_are_chosen_by_index(usb):
    found = usb.run("soapy.find_on_usb('rtlsdr')", DONGLES=2)
    assert [text for text, _ in found] == ["driver=rtlsdr,index=0", "driver=rtlsdr,index=1"]
    for index in range(2):
        usb.run(f"tuning('rtlsdr,index={index}')", DONGLES=2)
        assert usb.logged("open")[-1] == index
    with pytest.raises(OtdoaError, match="give 0 or 1"):
        usb.run("tuning('rtlsdr,index=2')", DONGLES=2)


def test_a_blog_v4_under_an_old_library_is_refused(usb):
    with pytest.raises(OtdoaError, match=r"Blog V4.*install librtlsdr 2\.0"):
        usb.run("tuning('rtlsdr')", PRODUCT="Blog V4")
