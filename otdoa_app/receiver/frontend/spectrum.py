"""A capture's power spectrum, for reports."""

import numpy as np

from otdoa_app.formats.capture import Capture
from otdoa_app.receiver.records import Spectrum

_BINS = 512
_SEGMENTS = 512
_FLOOR_DBFS = -200.0


def spectrum(capture: Capture) -> Spectrum:
    """Welch's estimate from the start of the capture. The bins sum to its power.

    It is the mean periodogram of Hann-windowed segments. `scipy.signal` has the same, but takes
    half a second to import, which is longer than a whole fix takes.
    """
    segments = max(1, min(_SEGMENTS, capture.sample_count // _BINS))
    samples = np.zeros(segments * _BINS, np.complex128)
    count = min(len(samples), capture.sample_count)
    samples[:count] = capture.read(0, count)
    window = np.hanning(_BINS)
    bins = np.fft.fftshift(np.fft.fft(samples.reshape(segments, _BINS) * window), axes=1)
    powers = np.mean(np.abs(bins) ** 2, axis=0) / (_BINS * window @ window)
    power_dbfs = 10 * np.log10(powers + 10 ** (_FLOOR_DBFS / 10))
    rate_hz = capture.sample_rate_hz
    return Spectrum(-rate_hz / 2, rate_hz / _BINS, tuple(power_dbfs.round(1).tolist()))
