"""Tone excision, judged by what it leaves and by what it takes of the carrier."""

import numpy as np
import pytest

from otdoa_app.receiver.frontend.tones import without_tones
from otdoa_app.receiver.measure import measure_capture
from tests.receiver.air import Air, site, with_tone


@pytest.fixture(scope="module")
def air():
    return Air(site(17, 30) + site(200, 5, 1500), 0.32)


def error_db(air, samples):
    return 10 * np.log10(np.var(samples - air.iq) / np.var(air.iq))


@pytest.mark.parametrize(
    ("level_db", "hz", "motion", "most_db"),
    [
        (-10, 31e3, {}, -38),
        (20, -52.5e3, {}, -38),
        (10, 200e3, {}, -50),
        (20, 60e3, {"hz_per_s": -8000}, -35),
        (0, 10e3, {"wobble_hz": 200}, -30),
    ],
)
def test_a_tone_is_taken_out_and_the_carrier_is_not(air, level_db, hz, motion, most_db):
    samples, (tone,) = without_tones(with_tone(air.iq, level_db, hz, **motion), 0.0)
    assert error_db(air, samples) < most_db
    assert tone.level_db == pytest.approx(level_db, abs=1.5)
    assert tone.beside_hz == pytest.approx(hz, abs=3000 if motion else 100)


def test_a_line_of_the_pilots_beside_a_tone_is_not_taken_out_with_it():
    iq = Air(site(17, 30, traffic=0.3), 1.28).iq
    line_hz = np.fft.fftfreq(len(iq), 1 / 1.92e6)[np.abs(np.fft.fft(iq)).argmax()]
    samples, _ = without_tones(with_tone(iq, -5, line_hz + 13), 0.0)
    assert 10 * np.log10(np.var(samples - iq) / np.var(iq)) < -40


def test_several_tones(air):
    dirty = with_tone(with_tone(with_tone(air.iq, 0, 31e3), 0, 33e3), 10, -110e3)
    samples, tones = without_tones(dirty, 0.0)
    assert sorted(round(tone.beside_hz, -3) for tone in tones) == [-110e3, 31e3, 33e3]
    assert error_db(air, samples) < -35


@pytest.mark.parametrize("traffic", [0, 1])
def test_the_carrier_and_a_harmless_spur_are_left_alone(traffic):
    iq = with_tone(Air(site(3, 40, traffic=traffic), 0.08).iq, -20, 600e3)
    samples, tones = without_tones(iq, 0.0)
    assert samples is iq
    assert tones == []


def test_cells_are_heard_under_a_tone_and_the_user_is_told(air):
    dirty = with_tone(air.iq, 20, air.truth["offset_hz"] + 31e3)
    reception = measure_capture(air.with_samples(dirty))
    assert air.worst_difference_m(reception) < 30
    (warning,) = reception.warnings
    assert "a tone was removed: +20 dB at +31.0 kHz" in warning
