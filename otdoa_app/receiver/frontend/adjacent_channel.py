"""Filters a strong adjacent channel out, when it would leak into the carrier's subcarriers.

A filter also smears the symbols' edges, and LTE beside its own NB-IoT carrier is orthogonal to it
and does not leak at all, so the filter is used only when it does more good than harm.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ, SUBCARRIER_SPACING_HZ
from otdoa_app.periodic import wrap
from otdoa_app.receiver.dsp import phasor, power
from otdoa_app.receiver.frontend.block_filter import BLOCK_SAMPLES, REACH_SAMPLES, filtered

_CARRIER_EDGE_HZ = 90e3
_STOP_HZ = 200e3
#: White noise leaks 0.008 of itself; the filter's own smear is about 1e-4.
_MOST_LEAK = 0.02
_BINS, _SEGMENTS = 256, 64
#: With 65 taps, this Kaiser window is flat over the carrier and 60 dB down at the stop. The design
#: is one line, and importing `scipy.signal` for it would add half a second to each process.
_KAISER_BETA = 5.7


def needs_filter(samples: Complexes, offset_hz: float) -> bool:
    """Whether signals beyond 200 kHz leak too much into the carrier at `offset_hz`.

    A symbol's FFT gathers (spacing / (pi df))^2 / 2 of a signal that lies df from a subcarrier,
    which is the mean of the sidelobes of sinc^2. That is summed over the spectrum, and held against
    the power of one subcarrier.
    """
    if len(samples) < _BINS:
        return False
    segments = sliding_window_view(samples, _BINS)[:: max(_BINS, len(samples) // _SEGMENTS)]
    powers = power(np.fft.fft(segments * np.hanning(_BINS))).mean(axis=0)
    frequencies_hz = np.fft.fftfreq(_BINS, 1 / SAMPLE_RATE_HZ) - offset_hz
    apart_hz = np.abs(wrap(frequencies_hz, SAMPLE_RATE_HZ))
    beyond = apart_hz > _STOP_HZ
    sidelobes = 0.5 * (SUBCARRIER_SPACING_HZ / (np.pi * apart_hz[beyond])) ** 2
    bin_subcarriers = SAMPLE_RATE_HZ / _BINS / SUBCARRIER_SPACING_HZ
    inside = powers[apart_hz < _CARRIER_EDGE_HZ].mean()
    return bool(bin_subcarriers * (powers[beyond] @ sidelobes) > _MOST_LEAK * inside)


def without_adjacent_channels(samples: Complexes, offset_hz: float) -> Complexes:
    """`samples` at 1.92 MS/s through a band-pass filter at `offset_hz` that has no delay."""
    n = np.arange(-REACH_SAMPLES, REACH_SAMPLES + 1)
    taps = np.sinc((_CARRIER_EDGE_HZ + _STOP_HZ) / SAMPLE_RATE_HZ * n)
    taps *= np.kaiser(len(n), _KAISER_BETA)
    impulse = np.zeros(BLOCK_SAMPLES, np.complex64)
    impulse[n] = taps / taps.sum() * phasor(offset_hz / SAMPLE_RATE_HZ * n)
    response = np.fft.fft(impulse)
    return filtered(samples, lambda _: response)
