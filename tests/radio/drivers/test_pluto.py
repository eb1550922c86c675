"""The real pyadi-iio and libiio, over the loopback iiod."""

import socket

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Gap
from otdoa_app.radio.drivers import pluto as driver
from tests.radio import iiod
from tests.radio.helpers import CARRIER_HZ, amplitude_at, phase_steps, record, tone

TONE_HZ = 20e3


def requests(server, command):
    return [line.split()[1:] for line in server.requests if line.startswith(f"{command} ")]


def test_each_capture_is_one_new_buffer_at_the_right_scale(pluto):
    server = pluto(tone(TONE_HZ))
    recordings = record(server.device, count=2, gain_db=40)
    for recording in recordings:
        assert amplitude_at(recording.iq, TONE_HZ) == pytest.approx(0.25, rel=1e-3)
        assert recording.meta.gaps == ()
    assert [len(requests(server, command)) for command in ("OPEN", "READBUF", "CLOSE")] == [2] * 3
    assert 250e3 < int(server.attributes[iiod.LO]) - CARRIER_HZ < 400e3
    assert float(server.attributes[iiod.GAIN]) == recordings[0].meta.extra["gain_db"] == 40
    assert server.is_released()


def test_nothing_of_the_transmitter_is_touched(pluto):
    server = pluto(tone(TONE_HZ))
    record(server.device)
    outputs = [words[:4] for words in requests(server, "WRITE") if words[1] == "OUTPUT"]
    assert outputs == [iiod.LO.split()]
    assert [line for line in server.requests if iiod.DAC in line and "GETTRIG" not in line] == []
    assert requests(server, "WRITEBUF") == []


def test_short_reads_and_a_timeout_before_the_first_sample_lose_nothing(pluto):
    server = pluto(tone(TONE_HZ), ["timeout", ("short", 50_000), ("short", 100_001)])
    [recording] = record(server.device)
    assert len(recording.iq) == 192_000
    assert recording.meta.gaps == ()
    assert len(phase_steps(recording.iq, TONE_HZ)) == 0


def test_a_timeout_within_a_capture_is_a_gap_at_the_joint(pluto):
    [recording] = record(pluto(tone(TONE_HZ), [("short", 150_000), "timeout"]).device)
    assert recording.meta.gaps == (Gap(150_000 - 96_000 - 512, 512),)


def test_an_overflow_is_a_gap_over_its_buffer_and_only_that(pluto, monkeypatch):
    monkeypatch.setattr(driver, "MAX_BUFFER_SAMPLES", 120_000)
    [recording] = record(pluto(tone(TONE_HZ), [None, None, ("overflow", 40)]).device, 0.2)
    [gap] = recording.meta.gaps
    steps = phase_steps(recording.iq, TONE_HZ)
    assert gap.sample < min(steps) <= max(steps) < gap.sample + gap.span_samples
    assert gap.span_samples < 121_000


def test_firmware_without_the_register_works(pluto):
    attributes = {key: value for key, value in iiod.ATTRIBUTES.items() if key != iiod.REGISTER}
    [recording] = record(pluto(tone(TONE_HZ), attributes=attributes).device)
    assert amplitude_at(recording.iq, TONE_HZ) == pytest.approx(0.25, rel=1e-3)


def test_the_antenna_is_set_or_else_refused(pluto):
    server = pluto(tone(0))
    [recording] = record(server.device, 0.02, antenna="rx")
    assert server.attributes[iiod.PORT] == recording.meta.extra["antenna"] == "A_BALANCED"
    attributes = {key: value for key, value in iiod.ATTRIBUTES.items() if key != iiod.PORT}
    with pytest.raises(OtdoaError, match="leave --antenna out"):
        record(pluto(tone(0), attributes=attributes).device, antenna="rx")


def test_each_carrier_is_tuned_and_gets_its_own_automatic_gain(pluto):
    server = pluto(tone(TONE_HZ, amplitude=0.001))
    recordings = record(server.device, 0.02, also_hz=[CARRIER_HZ + 100e3], auto_gain=True)
    for recording, tone_hz in zip(recordings, [TONE_HZ, TONE_HZ - 100e3], strict=True):
        assert amplitude_at(recording.iq, tone_hz) == pytest.approx(0.001, rel=0.05)
        assert recording.meta.extra["gain_db"] == 71


def test_the_firmware_may_widen_the_range(pluto):
    attributes = iiod.ATTRIBUTES | {f"{iiod.LO}_available": "[70000000 1 6000000000]"}
    [recording] = record(pluto(tone(0), attributes=attributes).device, freq_hz=100e6)
    assert recording.meta.extra["radio_center_hz"] == 100.28e6


@pytest.mark.parametrize("faults", [["unplug"], ["timeout"] * 3, ["silence"] * 3])
def test_a_radio_that_goes_is_explained_and_released(pluto, monkeypatch, faults):
    monkeypatch.setattr(driver, "TIMEOUT_S", 0.2)
    server = pluto(tone(0), faults)
    with pytest.raises(OtdoaError, match="check its cable"):
        record(server.device)
    assert server.is_released()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"freq_hz": 100e6}, "give 325 to 3800 MHz"),
        ({"gain_db": 80}, "give -3 to 71 dB"),
        ({"bias_tee": True}, "no bias tee"),
        ({"gain_elements": {"LNA": 1}}, "one number"),
        ({"antenna": "TX"}, "choose from RX"),
    ],
)
def test_settings_out_of_range_are_refused_before_a_buffer_opens(pluto, settings, words):
    server = pluto(tone(0))
    with pytest.raises(OtdoaError, match=words):
        record(server.device, **settings)
    assert requests(server, "OPEN") == []
    assert server.is_released()


def test_an_address_where_nothing_listens_is_explained(pluto):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(OtdoaError, match=r"cannot open pluto:ip:127\.0\.0\.1.*plugged"):
            record(f"pluto:ip:127.0.0.1:{deaf.getsockname()[1]}")
