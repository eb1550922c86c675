"""One carrier of a capture, at 1.92 MS/s."""

from dataclasses import dataclass, replace

import numpy as np
import soxr

from otdoa_app.arrays import Complexes
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.receiver.dsp import phasor
from otdoa_app.receiver.frontend.adjacent_channel import without_adjacent_channels

_BLOCK_SAMPLES = 1 << 18
#: A mean above this share of the power is the radio's DC spike; NB-IoT's own stays below it.
_DC_SHARE = 2e-3


@dataclass(frozen=True)
class Baseband:
    """Samples at 1.92 MS/s, whose 0 Hz lies at `shift_hz` in the capture."""

    samples: Complexes
    shift_hz: float


def swapped(capture: Capture) -> Capture:
    """The capture with its spectrum mirrored, which is what a swap of I and Q does."""
    return replace(capture, read=lambda start, count: capture.read(start, count).conj())


def baseband(capture: Capture, offset_hz: float) -> Baseband:
    """All of `capture` around the carrier at `offset_hz`, with the first sample's time kept."""
    if capture.sample_rate_hz == SAMPLE_RATE_HZ:
        samples = without_dc(capture.read(0, capture.sample_count))
        return Baseband(without_adjacent_channels(samples, offset_hz), 0.0)
    resampler = soxr.ResampleStream(capture.sample_rate_hz, SAMPLE_RATE_HZ, 2, dtype="float32")
    step = -offset_hz / capture.sample_rate_hz
    mixer = phasor(step * np.arange(min(_BLOCK_SAMPLES, capture.sample_count)))
    parts = []
    for start in range(0, capture.sample_count, _BLOCK_SAMPLES):
        count = min(_BLOCK_SAMPLES, capture.sample_count - start)
        block = without_dc(capture.read(start, count)) * mixer[:count] * phasor(step * start)
        last = start + count == capture.sample_count
        parts.append(resampler.resample_chunk(block.view(np.float32).reshape(-1, 2), last=last))
    samples = np.concatenate(parts).view(np.complex64).ravel()
    return Baseband(without_adjacent_channels(samples, 0.0), offset_hz)


def without_dc(samples: Complexes) -> Complexes:
    mean = samples.mean()
    if abs(mean) ** 2 * len(samples) > _DC_SHARE * np.vdot(samples, samples).real:
        centred: Complexes = samples - mean
        return centred
    return samples
