"""Filters a strong neighbouring signal out, when it would leak into the carrier's subcarriers.

A filter also smears the symbols' edges, and LTE beside its own NB-IoT carrier does not leak at
all, so it is used only when it does more good than harm.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ, SUBCARRIER_SPACING_HZ
from otdoa_app.periodic import wrap
from otdoa_app.receiver.dsp import phasor, power

_CARRIER_EDGE_HZ = 90e3
_STOP_HZ = 200e3
#: White noise leaks 0.008 of itself; the filter's own smear is about 1e-4.
_MOST_LEAK = 0.02
_BINS, _SEGMENTS = 256, 64
#: A Kaiser window of this length and shape is flat over the carrier and 60 dB down at the stop.
_TAPS, _KAISER_BETA = 65, 5.7
_BLOCK = 1 << 13


def without_adjacent_channels(samples: Complexes, offset_hz: float) -> Complexes:
    """`samples` at 1.92 MS/s, with the carrier at `offset_hz`; their timing is kept."""
    if len(samples) < _BINS or _leak(samples, offset_hz) < _MOST_LEAK:
        return samples
    n = np.arange(_TAPS) - _TAPS // 2
    taps = np.sinc((_CARRIER_EDGE_HZ + _STOP_HZ) / SAMPLE_RATE_HZ * n) * np.kaiser(
        _TAPS, _KAISER_BETA
    )
    response = np.fft.fft(taps / taps.sum() * phasor(offset_hz / SAMPLE_RATE_HZ * n), _BLOCK)
    step = _BLOCK - _TAPS + 1
    padded = np.pad(samples, (_TAPS // 2, _BLOCK))
    filtered = np.empty(len(padded), np.complex64)
    for start in range(0, len(samples), step):
        block = np.fft.ifft(np.fft.fft(padded[start : start + _BLOCK]) * response.astype("c8"))
        filtered[start : start + step] = block[_TAPS - 1 :]
    return filtered[: len(samples)]


def _leak(samples: Complexes, offset_hz: float) -> float:
    """What the FFT window's sidelobes gather beyond the stop, against a subcarrier's power."""
    segments = sliding_window_view(samples, _BINS)[:: max(_BINS, len(samples) // _SEGMENTS)]
    powers = power(np.fft.fft(segments * np.hanning(_BINS))).mean(axis=0)
    frequencies_hz = np.fft.fftfreq(_BINS, 1 / SAMPLE_RATE_HZ) - offset_hz
    apart_hz = np.abs(wrap(frequencies_hz, SAMPLE_RATE_HZ))
    beyond = apart_hz > _STOP_HZ
    sidelobes = 0.5 * (SUBCARRIER_SPACING_HZ / (np.pi * apart_hz[beyond])) ** 2
    bin_subcarriers = SAMPLE_RATE_HZ / _BINS / SUBCARRIER_SPACING_HZ
    inside = powers[apart_hz < _CARRIER_EDGE_HZ].mean()
    return float(bin_subcarriers * (powers[beyond] @ sidelobes) / inside) if inside > 0 else 0.0
