"""The real SoapySDR and its binding, over the replay module."""

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.downconvert import SMEAR_SAMPLES
from otdoa_app.radio.drivers import soapy_stream
from otdoa_app.radio.protocol import SETTLE_S
from tests.radio.helpers import CARRIER_HZ, RATE_HZ, amplitude_at, phase_steps, record, tone

TONE_HZ = 20e3


def assert_gaps_cover_the_steps(recording, count, most_samples):
    steps, gaps = phase_steps(recording.iq, TONE_HZ), recording.meta.gaps
    assert len(gaps) == count
    inside = [[gap.sample < step < gap.sample + gap.span_samples for gap in gaps] for step in steps]
    assert np.any(inside, axis=0).all()
    assert np.any(inside, axis=1).all()
    assert max(gap.span_samples for gap in gaps) <= most_samples


@pytest.mark.parametrize("rate_hz", [1.92e6, 2.5e6, 9.6e6])
def test_short_reads_and_timeouts_lose_nothing(replay, rate_hz):
    faults = [(0, "timeout", 3), (0.06, "short", 1021), (0.08, "timeout", 5), (0.1, "short", 7001)]
    radio = replay(tone(TONE_HZ, rate_hz), rate_hz, faults)
    [recording] = record(radio.device)
    assert len(recording.iq) == 192_000
    assert recording.meta.gaps == ()
    assert len(phase_steps(recording.iq, TONE_HZ)) == 0
    assert amplitude_at(recording.iq, TONE_HZ) == pytest.approx(0.25, rel=1e-3)
    assert recording.meta.extra["radio_rate_hz"] == rate_hz
    assert radio.is_released()


def test_it_tunes_the_rf_part_beside_the_carrier_and_removes_the_dc_spike(replay):
    radio = replay(tone(TONE_HZ))
    [recording] = record(radio.device, gain_db=20, antenna="lnah")
    extra = recording.meta.extra
    spike_hz = extra["radio_center_hz"] - CARRIER_HZ
    assert 250e3 < spike_hz < 400e3
    assert amplitude_at(recording.iq, spike_hz) < 1e-4
    assert np.std(abs(recording.iq)) < 1e-4
    assert radio.calls()[:2] == ["tune RF", "gain manual"]
    assert (extra["gain_db"], extra["antenna"]) == (20, "LNAH")
    assert extra["level_dbfs"] == pytest.approx(20 * np.log10(0.25), abs=0.05)


def test_at_the_top_of_its_range_it_tunes_below(replay):
    [recording] = record(replay(tone(0)).device, freq_hz=1763.9e6)
    assert recording.meta.extra["radio_center_hz"] == pytest.approx(1763.62e6, abs=2e3)


def test_a_driver_that_answers_no_query_still_works(replay):
    [recording] = record(replay(tone(TONE_HZ), bare=1).device, gain_db=30)
    assert amplitude_at(recording.iq, TONE_HZ) == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("rate_hz", [1.92e6, 2.5e6, 9.6e6])
def test_overflows_and_corruption_become_gaps_in_their_places(replay, rate_hz):
    faults = [(0.01, "overflow", 0), (0.08, "overflow", 1234), (0.12, "corrupt", 77)]
    [recording] = record(replay(tone(TONE_HZ, rate_hz), rate_hz, faults).device)
    assert_gaps_cover_the_steps(recording, 2, 2 * SMEAR_SAMPLES + 1)
    assert recording.meta.gaps[0].sample == pytest.approx((0.08 - SETTLE_S) * RATE_HZ - 512, abs=2)


@pytest.mark.parametrize(("key", "at_s"), [("lime", 0.07), ("unknown", 0.2)])
def test_a_jump_in_true_timestamps_is_a_gap_of_known_size(replay, key, at_s):
    radio = replay(tone(TONE_HZ), faults=[(at_s, "silent", 1020)], stamps="right", key=key)
    [recording] = record(radio.device, 0.2)
    assert_gaps_cover_the_steps(recording, 1, 16_000)
    assert recording.meta.gaps[0].lost_samples == 1020


@pytest.mark.parametrize("key", ["RTLSDR", "unknown"])
def test_wrong_timestamps_are_ignored(replay, key):
    [recording] = record(replay(tone(TONE_HZ), stamps="wrong", key=key).device, 0.4)
    assert recording.meta.gaps == ()


def test_a_transfer_that_a_hackrf_repeats_is_dropped_and_is_a_gap(replay):
    transfer, rate_hz = 1024, 9.6e6
    iq = tone(TONE_HZ, rate_hz) + tone(1.2345e6, rate_hz, amplitude=0.01)
    faults = [(1000 * transfer / rate_hz, "stale", 15 * transfer)]
    [recording] = record(replay(iq, rate_hz, faults, key="hackrf").device)
    assert_gaps_cover_the_steps(recording, 1, 3 * transfer + 2 * SMEAR_SAMPLES + 2)


@pytest.mark.parametrize(
    ("board", "freq_hz", "antenna"),
    [
        ("LimeSDR-Mini", 1.75e9, "LNAH"),
        ("LimeSDR-Mini", 9e8, "LNAW"),
        ("LimeSDR-USB", 1.75e9, "LNAW"),
    ],
)
def test_a_limesdr_mini_gets_its_input_and_keeps_its_stream(replay, board, freq_hz, antenna):
    radio = replay(tone(0), key="lime", board=board)
    _, second = record(radio.device, 0.02, freq_hz=1.72e9, also_hz=[freq_hz])
    assert second.meta.extra["antenna"] == antenna
    assert (radio.calls().count("start"), radio.calls().count("close")) == (2, 1)


def test_a_loss_that_only_the_status_shows_is_a_gap(replay):
    [recording] = record(replay(tone(TONE_HZ), faults=[(0.1, "status", 40)]).device)
    assert_gaps_cover_the_steps(recording, 1, 16_000)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("unplug", "stream error"), ("throw", "NO_DEVICE"), ("timeout", "timed out")],
)
def test_a_radio_that_goes_is_explained_and_released(replay, monkeypatch, kind, words):
    monkeypatch.setattr(soapy_stream, "STALL_S", 0.1)
    radio = replay(tone(TONE_HZ), faults=[(0.1, kind, 10**9)])
    with pytest.raises(OtdoaError, match=f"{words}.*check its cable"):
        record(radio.device)
    assert radio.is_released()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"freq_hz": 2.1e9}, "give 24 to 1764 MHz"),
        ({"gain_db": 60}, "give 0 to 49.6 dB"),
        ({"antenna": "TX"}, "choose from LNAW, LNAH"),
    ],
)
def test_settings_out_of_range_are_refused_before_the_stream_starts(replay, settings, words):
    radio = replay(tone(0))
    with pytest.raises(OtdoaError, match=words):
        record(radio.device, **settings)
    assert "start" not in radio.calls()
    assert radio.calls()[-1] == "release"


def test_a_rate_too_low_for_the_carrier_is_refused(replay):
    with pytest.raises(OtdoaError, match="does not hold a carrier"):
        record(replay(tone(0), 250e3).device)


def test_the_stream_runs_on_between_captures_unless_there_is_an_interval(replay):
    radio = replay(tone(0))
    record(radio.device, count=2)
    assert radio.calls().count("start") == 1
    first, second = record(radio.device, 0.02, count=2, interval_s=1)
    assert radio.calls().count("start") == 3
    assert second.meta.time_utc > first.meta.time_utc


@pytest.mark.parametrize(
    ("device", "words"),
    [("soapy:driver=replay,file=/none", "plugged in"), ("soapy:driver=absent", "no such driver")],
)
def test_a_radio_that_does_not_open_gets_its_remedy(replay_module, device, words):
    with pytest.raises(OtdoaError, match=words):
        record(device)
