"""Tells why a capture gave no carrier: a wrong rate, another signal, overload, or an empty band."""

from itertools import takewhile

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_S
from otdoa_app.receiver.cell_search.acquisition import SEARCH_FRAMES, SHORTEST_S, offsets_within
from otdoa_app.receiver.dsp import TINY, power
from otdoa_app.receiver.frontend.clipping import measure_clipping
from otdoa_app.receiver.frontend.tones import blank_tones
from otdoa_app.receiver.sync.npss_search import MAX_CLOCK_ERROR
from otdoa_app.stopwatch import Stopwatch

_NO_CELL = "no NB-IoT cell was heard"
#: In MS/s: LTE's rates, those that RTL-SDR, Airspy, SDRplay and HackRF programs offer, and those
#: that they are decimated to.
_COMMON_RATES = (
    *(0.24, 0.48, 0.96, 1.92, 2.88, 3.84, 5.76, 7.68, 9.6, 11.52, 15.36, 19.2, 23.04, 30.72),
    *(0.25, 0.256, 0.3, 0.32, 0.384, 0.5, 0.512, 0.625, 0.64, 0.768, 0.9, 0.912, 1.0, 1.024, 1.2),
    *(1.25, 1.28, 1.4, 1.44, 1.5, 1.536, 1.6, 1.8, 2.0, 2.048, 2.16, 2.4, 2.5, 2.56, 2.8, 3.0, 3.2),
    *(4.0, 5.0, 6.0, 8.0, 10.0, 12.0, 12.5, 16.0, 20.0, 25.0),
)
#: So many samples are looked at: three frames at the highest of those rates.
_SAMPLES = 2**20
#: The autocorrelation's power, over its median at the lags around, that shows a repetition. Noise
#: gives that at one lag in 2**25.
_REPEATS = 25.0
_AROUND_LAGS = 1000
#: A signal that repeats after one frame also does after two. A shorter lag is tried first if it has
#: this share of the best one's power, and so many rates are tried.
_HARMONIC_SHARE, _TRIED_RATES = 0.15, 2
#: Part of the band lies this far above its median when a signal is on the air.
_SIGNAL_DB, _PARTS = 10.0, 64


def why_no_cell(capture: Capture) -> str:
    """The likeliest cause and its remedy, in a sentence for the user."""
    watch = Stopwatch(__name__)
    cause = _cause(capture)
    watch.log("diagnosis", cause)
    return f"{_NO_CELL}: {cause}"


def _cause(capture: Capture) -> str:
    """The first cause that the start of the capture bears out, with the empty band last."""
    samples = capture.read(0, min(_SAMPLES, capture.sample_count))
    if np.all(samples == samples[0]):
        return "its samples all have the same value, so the radio or the recorder has failed"
    spectrum = np.fft.fft(samples - samples.mean(), _SAMPLES, norm="ortho")
    whole = float(power(spectrum).sum())
    blank_tones(spectrum, capture.sample_rate_hz / _SAMPLES)
    powers = power(spectrum)
    rates_hz = _frame_rates_hz(powers, len(samples), capture.sample_rate_hz)
    for rate_hz in takewhile(lambda rate_hz: rate_hz != capture.sample_rate_hz, rates_hz):
        if _has_cell_at(samples, rate_hz, capture.center_freq_hz):
            return (
                f"the sample rate is wrong; a cell shows at {rate_hz / 1e6:g} MS/s in place of "
                f"{capture.sample_rate_hz / 1e6:g}, so use --rate {rate_hz / 1e6:g}M"
            )
    if (clipping := measure_clipping(capture)).overloaded:
        return f"{clipping.share:.0%} of its I and Q values are clipped; lower the gain"
    if rates_hz[:1] == [capture.sample_rate_hz]:
        return (
            "a signal with frames of 10 ms, such as LTE, is on the air, so the radio works; "
            "check the frequency"
        )
    if rates_hz:
        return (
            f"it has frames of 10 ms, as LTE does, if its rate is {rates_hz[0] / 1e6:g} MS/s; "
            "check --rate and the frequency"
        )
    parts = powers.reshape(_PARTS, -1).sum(axis=1)
    if parts.max() > 10 ** (_SIGNAL_DB / 10) * np.sort(parts)[_PARTS // 2]:
        return "a signal is on the air, but it is no NB-IoT downlink; check the frequency and rate"
    if parts.sum() < whole / 2:
        return "the band holds nothing but a tone; check the frequency"
    return "the band holds nothing but noise; check the frequency, the antenna and the gain"


def _frame_rates_hz(powers: Floats, count: int, stated_hz: float) -> list[float]:
    """The likeliest rates at which `count` samples with this power spectrum repeat every 10 ms.

    The pilots of NB-IoT and of LTE are the same in every frame, so the autocorrelation, which is
    the inverse FFT of the power spectrum, peaks at the lag of one frame whatever the CFO. That
    tests all rates at once, for less than one search would cost.
    """
    lags = power(np.fft.rfft(powers / (powers.max() + TINY), norm="ortho"))
    peaks = {}
    for rate_hz in sorted({stated_hz, *(round(rate * 1e6) for rate in _COMMON_RATES)}):
        lag = round(rate_hz * FRAME_S)
        if rate_hz * SHORTEST_S <= count:
            reach = int(MAX_CLOCK_ERROR * lag) + 1
            peak = float(lags[lag - reach : lag + reach + 1].max())
            around = np.sort(lags[lag - _AROUND_LAGS : lag + _AROUND_LAGS])
            if peak > _REPEATS * around[len(around) // 2]:
                peaks[rate_hz] = peak
    least = _HARMONIC_SHARE * max(peaks.values(), default=0.0)
    return [rate_hz for rate_hz, peak in peaks.items() if peak >= least][:_TRIED_RATES]


def _has_cell_at(samples: Complexes, rate_hz: float, center_hz: float) -> bool:
    return bool(offsets_within(Capture.of(samples, rate_hz, center_hz), np.inf, SEARCH_FRAMES[1]))
