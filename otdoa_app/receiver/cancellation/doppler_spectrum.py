"""Measures a cell's Doppler spectrum, which sets how long its pilots can be summed coherently."""

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.receiver.cancellation.wiener import WienerFilter, waves_of
from otdoa_app.receiver.doppler import SPREADS_HZ, Doppler, Series
from otdoa_app.receiver.dsp import TINY, phasor, power

#: How far NPSS's frequency can be off. NRS in three subframes has an alias at 200 Hz.
_REACH_HZ = 110.0
#: A fall of the likelihood by this much is no chance.
_CLEAR_FALL_NATS = 10.0
#: Noise, which gives 1 for each port, reaches this in one periodogram of 10,000.
_CLEAR_PEAK = 10.0
#: Fading seldom lifts the edge of a spectrum this far above its middle.
_DWARFS = 3.0


def likeliest(seen: Series, subframe_count: int, choices: list[Doppler]) -> Doppler:
    """The spectrum that best explains what was seen, by marginal likelihood.

    `choices` are in order of rising spread.
    """
    steady = {
        centre_hz: seen.values * phasor(-centre_hz * SUBFRAME_S * seen.subframes)
        if centre_hz
        else seen.values
        for centre_hz in {choice.centre_hz for choice in choices}
    }
    nats = []
    for choice in choices:
        waves = waves_of(seen.subframes, subframe_count, choice.spread_hz)
        nats.append(WienerFilter(waves, seen.weights).solve(steady[choice.centre_hz]).nats)
        # Wider spreads cost most, and cannot win once the likelihood has fallen twice running.
        if len(nats) > 2 and nats[-1] < nats[-2] < nats[-3] - _CLEAR_FALL_NATS:
            break
    return choices[int(np.argmax(nats))]


def measure_doppler(seen: Series, more: list[Series], subframe_count: int) -> Doppler:
    """The spectrum of `seen`. `more` helps to find its peak, and `more[0]` its edges.

    The centre is the periodogram's peak, or the middle between its edges if that is likelier.
    """
    size = 4 << int(np.ceil(np.log2(subframe_count)))
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(size, SUBFRAME_S))
    spectra = [_periodogram(series, size) for series in (seen, *more)]
    pooled = np.sum(spectra, axis=0)
    peak = int((pooled * (np.abs(frequencies_hz) <= _REACH_HZ)).argmax())
    before, at, after = pooled[peak - 1 : peak + 2]
    beside = np.clip((after - before) / (2 * (2 * at - before - after) + TINY), -0.5, 0.5)
    peak_hz = float(frequencies_hz[peak] + beside / (size * SUBFRAME_S))
    around_peak = likeliest(seen, subframe_count, [Doppler(peak_hz, s) for s in SPREADS_HZ])
    if around_peak.spread_hz <= SPREADS_HZ[1]:
        return around_peak
    # A moving receiver's spectrum peaks at its edges, so its middle needs about half the spread.
    near = np.abs(frequencies_hz - peak_hz) <= 1.2 * around_peak.spread_hz
    share = np.cumsum(np.maximum(spectra[1] - np.median(pooled), 0) * near)
    edges = np.searchsorted(share, np.array([0.05, 0.95]) * share[-1])
    middle_hz = float(frequencies_hz[edges].mean())
    narrower = [s for s in SPREADS_HZ if 0.2 < s / around_peak.spread_hz <= 1]
    return likeliest(
        seen, subframe_count, [around_peak, *(Doppler(middle_hz, s) for s in narrower)]
    )


def peak_outside(
    seen: Series, subframe_count: int, spread_hz: float, reach_hz: float
) -> float | None:
    """The frequency of a clear peak within `reach_hz`, if it dwarfs all within `spread_hz`."""
    size = 2 << int(np.ceil(np.log2(subframe_count)))
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(size, SUBFRAME_S))
    powers = _periodogram(seen, size)
    inside = powers[np.abs(frequencies_hz) <= spread_hz + 1 / (size * SUBFRAME_S)]
    peak = int((powers * (np.abs(frequencies_hz) <= reach_hz)).argmax())
    clear = powers[peak] > max(_DWARFS * inside.max(), _CLEAR_PEAK * len(seen.values))
    return float(frequencies_hz[peak]) if clear else None


def _periodogram(series: Series, size: int) -> Floats:
    """The power at `size` frequencies from -500 Hz up, summed over the ports."""
    everywhere = np.zeros((len(series.values), size), np.complex64)
    everywhere[:, series.subframes] = series.values * series.weights
    powers = power(np.fft.fft(everywhere, norm="ortho")).sum(axis=0)
    powers *= size / (series.weights.sum() + TINY)
    return np.fft.fftshift(powers)
