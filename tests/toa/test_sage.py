import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.toa.sage import sage


def reference():
    """A subframe of random QPSK on 12 subcarriers, at 1.92 MS/s."""
    rng, n = np.random.default_rng(0), np.arange(-9, 128)
    waves = np.exp(2j * np.pi * np.outer(np.arange(12) - 5.5, n) / 128)
    return (1j ** rng.integers(4, size=(14, 12)) @ waves).ravel()


def correlated(taps):
    sent = reference()
    received = sum(gain * np.pad(sent, (lag, 119 - lag)) for lag, gain in taps.items())
    return np.correlate(received, sent, "valid")


@pytest.mark.parametrize("own_acf", [False, True])
def test_a_weaker_first_path_is_found_before_the_peak(own_acf):
    r = correlated({50: 0.8, 59: 1j})
    found = sage(r, np.correlate(reference(), reference(), "full") if own_acf else None)
    assert np.abs(r).argmax() >= 54
    assert found.toa_s * 1.92e6 == found.lags[0] == pytest.approx(50, abs=2)
    assert found.amplitudes.shape == found.lags.shape


def test_snapshots_share_their_taps():
    found = sage([correlated({30: gain}) for gain in (1, 2j)])
    assert found.lags.tolist() == [30]
    assert found.amplitudes[1, 0] / found.amplitudes[0, 0] == pytest.approx(2j)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([1, 2],), "5 lags"),
        ((np.zeros(50),), "all zero"),
        (([np.nan] * 50,), "finite"),
        (("text",), "complex numbers"),
        ((np.ones(50), [1, 0.5, 0.1]), "peak in the middle"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(OtdoaError, match=message):
        sage(*arguments)
