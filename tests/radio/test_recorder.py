import threading
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap
from otdoa_app.radio import follower, recorder
from otdoa_app.radio.assembly import Assembly
from otdoa_app.radio.level import LOW_LEVEL_8_BIT_DBFS, LevelMeter
from otdoa_app.radio.protocol import Block, Request, Tuning
from otdoa_app.radio.recorder import Plan
from otdoa_app.radio.store import Store
from tests.radio.helpers import CARRIER_HZ, RATE_HZ, amplitude_at, run_recorder, tone, wait_for

REQUEST = Request(freq_hz=CARRIER_HZ)
TUNING = Tuning(
    name="test", sample_rate_hz=RATE_HZ, center_freq_hz=CARRIER_HZ, low_level_dbfs=-40.0
)


class EndlessRadio:
    """Gives blocks of 1 ms as fast as it is read."""

    tuning = TUNING

    def __init__(self, on_read=lambda reads: None):
        self.reads = self.pauses = 0
        self._on_read = on_read

    def read(self, remaining):
        self.reads += 1
        self._on_read(self.reads)
        return Block(np.full(min(remaining, 1920), 0.1, np.complex64))

    def pause(self):
        self.pauses += 1


def assemble(iq, gaps=(), request=REQUEST, tuning=TUNING, duration_s=0.02):
    assembly = Assembly(request, tuning, duration_s)
    assembly.add(Block(iq[: assembly.needed_samples], CaptureMeta(gaps=tuple(gaps))))
    return assembly.finish()


def test_a_stuck_disk_delays_the_next_capture_and_costs_no_sample():
    radio, saved, warnings = EndlessRadio(), [], []

    def save(recording):
        wait_for(lambda: warnings)
        saved.append(recording)

    def warn(text):
        warnings.append((text, radio.reads, radio.pauses))

    run_recorder(radio, REQUEST, Plan(duration_s=0.02, count=4), save=save, warn=warn)
    [(text, reads, pauses)] = warnings
    assert "lags" in text
    assert (reads, pauses) == (2 * 21, 1)
    assert [recording.meta.gaps for recording in saved] == [()] * 4


def test_stuck_conversion_never_stops_the_reading_and_its_cost_is_a_gap(monkeypatch):
    unstuck, add = threading.Event(), Assembly.add
    monkeypatch.setattr(recorder, "MAX_BACKLOG_SAMPLES", 10 * 1920)
    monkeypatch.setattr(Assembly, "add", lambda *given: unstuck.wait(60) and add(*given))
    radio = EndlessRadio(lambda reads: reads == 50 and unstuck.set())
    [recording] = run_recorder(radio, REQUEST, Plan(duration_s=0.02))
    assert recording.meta.gaps[0] == Gap(10 * 1920 - 512, 512)
    assert len(recording.iq) == 38_400


def test_memory_does_not_grow_with_the_count():
    capture_bytes = 8 * 0.05 * RATE_HZ
    tracemalloc.start()
    try:
        run_recorder(EndlessRadio(), REQUEST, Plan(duration_s=0.05, count=60), save=lambda _: None)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # Two in flight, each as raw and as finished samples, and one being let go.
    assert peak_bytes < 6 * capture_bytes


def test_captures_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(recorder, "_memory_bytes", lambda: 2e9)
    assert Plan(duration_s=100).capture_bytes < 2e9
    with pytest.raises(OtdoaError, match=r"needs 3\.1 GB"):
        Plan(duration_s=100, count=None)


def test_a_failed_write_ends_an_endless_run():
    def save(_):
        raise OtdoaError("the disk is full")

    with pytest.raises(OtdoaError, match="the disk is full"):
        run_recorder(EndlessRadio(), REQUEST, Plan(duration_s=0.02, count=None), save=save)


def test_a_stop_keeps_the_finished_captures_and_no_part_of_another():
    radio = EndlessRadio()
    plan = Plan(duration_s=0.02, count=None)
    recordings = run_recorder(radio, REQUEST, plan, stopped=lambda: radio.reads > 2 * 21 + 5)
    assert len(recordings) == 2


def test_ppm_corrects_frequency_and_rate_together():
    request = replace(REQUEST, ppm=61)
    tuning = replace(TUNING, center_freq_hz=CARRIER_HZ + 230e3)
    true_center_hz, true_rate_hz = tuning.center_freq_hz * 1.000061, RATE_HZ * 1.000061
    iq = tone(CARRIER_HZ + 90e3 - true_center_hz, true_rate_hz, 0.51)
    recording = assemble(iq, request=request, tuning=tuning, duration_s=0.5)
    assert amplitude_at(recording.iq, 90e3) == pytest.approx(0.25, rel=1e-3)


def test_gaps_that_touch_are_joined_and_those_outside_the_file_dropped():
    gaps = [Gap(0), Gap(5000, 0, 10), Gap(5100, 0, 20), Gap(20_000), Gap(38_911, 0, 1)]
    recording = assemble(tone(0, duration_s=0.03), gaps)
    assert recording.meta.gaps == (Gap(4488, 612, 30), Gap(19_488, 512), Gap(38_399, 1, 1))


def test_samples_that_are_no_numbers_become_a_gap():
    iq = tone(0, duration_s=0.03)
    iq[10_000] = np.nan
    recording = assemble(iq)
    assert np.isfinite(recording.iq).all()
    assert recording.meta.gaps == (Gap(9488, 513),)


@pytest.mark.parametrize(("level_dbfs", "verdict"), [(-45, "low"), (-20, "ok"), (-6, "clipping")])
def test_the_level_of_noise_is_judged_without_the_dc_spike(level_dbfs, verdict):
    values = np.random.default_rng(1).standard_normal(200_000) * 10 ** (level_dbfs / 20) / 2**0.5
    meter = LevelMeter(LOW_LEVEL_8_BIT_DBFS)
    for block in np.split(np.clip(values + 0.05, -1, 127 / 128).astype(np.float32), 4):
        meter.add(block.view(np.complex64))
    assert meter.level().verdict == verdict
    assert meter.level().level_dbfs == pytest.approx(level_dbfs, abs=0.2)


def test_silence_has_a_finite_level():
    level = assemble(np.zeros(40_000, np.complex64)).level
    assert (level.level_dbfs, level.verdict) == (-200, "low")


def test_captures_of_one_instant_get_sorted_names_and_replace_nothing(tmp_path):
    meta = CaptureMeta(time_utc=datetime(2026, 3, 4, 5, 6, 7, 89_000, UTC))
    recording = replace(assemble(tone(0, duration_s=0.03)), meta=meta)
    taken = tmp_path / "20260304T050607_089Z.npz"
    taken.write_text("the user's")
    paths = [Store(folder=tmp_path).save(recording).path for _ in range(11)]
    assert sorted(map(str, tmp_path.iterdir())) == [str(taken), *paths]
    assert taken.read_text() == "the user's"


@pytest.mark.parametrize(
    ("max_lag_s", "kept", "expected"),
    [
        (600, 1, [True] * 7),
        (-1, 5, [True] * 6),
        (-1, 1, [True, *[False] * 5, True]),
        (-1, 2, [True, *[False] * 4, True, True]),
    ],
)
def test_a_follower_that_lags_skips_to_the_newest(monkeypatch, max_lag_s, kept, expected):
    monkeypatch.setattr(follower, "MAX_LAG_S", max_lag_s)
    added, handled = threading.Event(), {}

    def handle(item, in_time):
        handled[item] = in_time
        added.wait(60)

    analyses = follower.Follower(handle, kept)
    analyses.add(0)
    wait_for(lambda: handled)
    for item in range(1, len(expected)):
        analyses.add(item)
    added.set()
    analyses.close()
    assert list(handled.items()) == list(enumerate(expected))
