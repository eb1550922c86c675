import numpy as np
import pytest

from otdoa_app.radio.downconvert import SMEAR_SAMPLES, Downconverter
from tests.radio.helpers import RATE_HZ, tone

RATES_HZ = [1.024e6, 1.92e6, 1.92e6 * (1 + 61e-6), 2.048e6, 2.4e6, 2.5e6, 3e6, 9.6e6, 10e6]
OFFSET_HZ = -280e3
INNER = slice(SMEAR_SAMPLES, -SMEAR_SAMPLES)


def convert(iq, rate_hz, offset_hz=OFFSET_HZ):
    return Downconverter(rate_hz, offset_hz).convert(iq, last=True)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_blocks_of_any_size_give_the_same_samples_as_one(rate_hz):
    rng = np.random.default_rng(1)
    iq = rng.standard_normal(300_000, np.float32).view(np.complex64)
    cuts = np.sort([*rng.integers(0, len(iq), 40), 5, 6, 6])
    converter = Downconverter(rate_hz, OFFSET_HZ)
    pieces = [converter.convert(block) for block in np.split(iq, cuts)]
    pieces.append(converter.convert(iq[:0], last=True))
    np.testing.assert_allclose(np.concatenate(pieces), convert(iq, rate_hz), atol=1e-4)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("freq_hz", [-90e3, 90e3])
def test_the_carrier_keeps_its_level_phase_and_timing(rate_hz, freq_hz):
    made = convert(tone(OFFSET_HZ + freq_hz, rate_hz, 0.03, 1), rate_hz)
    expected = tone(freq_hz, RATE_HZ, len(made) / RATE_HZ, 1)
    # An error of 1e-3 at 90 kHz would be 1.8 ns.
    assert abs(made - expected)[INNER].max() < 1e-3


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("offset_hz", [OFFSET_HZ, -OFFSET_HZ])
def test_every_alias_is_60_db_down(rate_hz, offset_hz):
    for freq_hz in np.linspace(-0.499, 0.499, 41) * rate_hz:
        made = convert(tone(freq_hz, rate_hz, 0.001, 1), rate_hz, offset_hz)[INNER]
        if abs(freq_hz - offset_hz) < RATE_HZ / 2:
            wanted = tone(freq_hz - offset_hz, RATE_HZ, len(made) / RATE_HZ, 1)
            made = made - wanted * np.vdot(wanted, made) / len(made)
        assert np.mean(abs(made) ** 2) < 1e-6, freq_hz


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_the_smear_holds_the_filters_response(rate_hz):
    impulse = np.zeros(round(0.002 * rate_hz), np.complex64)
    impulse[len(impulse) // 2] = 1
    response = abs(convert(impulse, rate_hz))
    reached = np.flatnonzero(response > 1e-4 * response.max())
    assert abs(reached - len(response) / 2).max() < SMEAR_SAMPLES


def test_samples_that_need_nothing_pass_unchanged():
    iq = tone(30e3)
    np.testing.assert_array_equal(convert(iq, RATE_HZ, 0), iq)
