"""One carrier of a capture, cleaned, at 1.92 MS/s."""

from dataclasses import dataclass, replace

import numpy as np
import soxr

from otdoa_app.arrays import Complexes
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.receiver.dsp import phasor
from otdoa_app.receiver.frontend.adjacent_channel import needs_filter, without_adjacent_channels
from otdoa_app.receiver.frontend.tones import Tone, without_tones
from otdoa_app.stopwatch import Stopwatch

_BLOCK_SAMPLES = 1 << 18
#: A mean above this share of the power is the radio's DC spike; NB-IoT's own stays below it.
_DC_SHARE = 2e-3
#: Up to so many samples, which are 2.56 s at 2.4 MS/s and take 49 MB, are kept in memory.
_HELD_SAMPLES = 6_200_000


@dataclass(frozen=True)
class Baseband:
    """Samples at 1.92 MS/s, whose 0 Hz lies at `shift_hz` in the capture."""

    samples: Complexes
    shift_hz: float
    #: The tones that were taken out.
    tones: tuple[Tone, ...]


def in_memory(capture: Capture) -> Capture:
    """A short capture with its samples read once, since several stages pass over them."""
    if capture.sample_count > _HELD_SAMPLES:
        return capture
    samples = capture.read(0, capture.sample_count)
    return replace(capture, read=lambda start, count: samples[start : start + count])


def swapped(capture: Capture) -> Capture:
    """The capture with its spectrum mirrored, which is what a swap of I and Q does."""
    return replace(capture, read=lambda start, count: capture.read(start, count).conj())


def baseband(capture: Capture, offset_hz: float) -> Baseband:
    """All of `capture` around the carrier at `offset_hz`, with the first sample's time kept.

    A capture at 1.92 MS/s is not mixed, since demodulation takes the frequency out at no cost.
    """
    watch = Stopwatch(__name__)
    if capture.sample_rate_hz == SAMPLE_RATE_HZ:
        samples, shift_hz = without_dc(capture.read(0, capture.sample_count)), 0.0
    else:
        samples, shift_hz = _resampled(capture, offset_hz), offset_hz
    samples, tones = without_tones(samples, offset_hz - shift_hz)
    findings = [f"{capture.duration_s:.2f} s at {capture.sample_rate_hz / 1e6:g} MS/s"]
    findings += [
        f"a tone of {tone.level_db:+z.0f} dB taken out at {tone.beside_hz / 1e3:+.1f} kHz"
        for tone in tones
    ]
    if needs_filter(samples, offset_hz - shift_hz):
        samples = without_adjacent_channels(samples, offset_hz - shift_hz)
        findings.append("a strong adjacent channel filtered out")
    watch.log("front end", ", ".join(findings))
    return Baseband(samples, shift_hz, tuple(tones))


def without_dc(samples: Complexes) -> Complexes:
    """The samples less their mean, if that is too large to belong to the signal."""
    rows = samples[: len(samples) // 256 * 256].reshape(-1, 256)
    # Most captures have no spike, and a few hundred rows show that.
    some = rows[:: len(rows) // 400 + 1].ravel()
    if abs(complex(some.sum())) ** 2 < _DC_SHARE / 4 * len(some) * float(np.vdot(some, some).real):
        return samples
    # A product with ones is several times as fast as numpy's pairwise sum of complex numbers.
    total = (np.ones(len(rows), np.complex64) @ rows).sum() + samples[rows.size :].sum()
    if abs(complex(total)) ** 2 > _DC_SHARE * len(samples) * float(np.vdot(samples, samples).real):
        centred: Complexes = samples - total / len(samples)
        return centred
    return samples


def _resampled(capture: Capture, offset_hz: float) -> Complexes:
    """The capture with `offset_hz` mixed to 0 Hz, at 1.92 MS/s. It is read in blocks."""
    resampler = soxr.ResampleStream(capture.sample_rate_hz, SAMPLE_RATE_HZ, 2, dtype="float32")
    step = -offset_hz / capture.sample_rate_hz
    mixer = phasor(step * np.arange(min(_BLOCK_SAMPLES, capture.sample_count)))
    parts = []
    for start in range(0, capture.sample_count, _BLOCK_SAMPLES):
        count = min(_BLOCK_SAMPLES, capture.sample_count - start)
        block = without_dc(capture.read(start, count)) * mixer[:count] * phasor(step * start)
        last = start + count == capture.sample_count
        parts.append(resampler.resample_chunk(block.view(np.float32).reshape(-1, 2), last=last))
    return np.concatenate(parts).view(np.complex64).ravel()
