"""The digital downconverter, which takes a radio's stream to 1.92 MS/s around the carrier."""

import numpy as np
import soxr

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ

#: How far the filters spread one sample to each side, in output samples. Beyond it their response
#: is 80 dB down at every rate from 1 MS/s.
SMEAR_SAMPLES = 256
#: Keeps the mixer's arrays in the processor's cache.
_CHUNK_SAMPLES = 1 << 15


class Downconverter:
    """Moves `offset_hz` to 0 Hz and resamples: y = resample(x[n] exp(-j 2 pi offset_hz n / rate)).

    The mixer's phase and the filters' state carry over from block to block, so blocks join without
    a seam. The filters' delay is taken out, so output and input start at the same instant.
    """

    def __init__(self, sample_rate_hz: float, offset_hz: float) -> None:
        self._stages: list[_Mixer | _Resampler] = []
        if offset_hz:
            # The shift wraps one edge of the band round to the other. At a low rate that alias
            # would land inside the output's band, so make room first.
            if sample_rate_hz - 2 * abs(offset_hz) < SAMPLE_RATE_HZ:
                self._stages.append(_Resampler(sample_rate_hz, 2 * sample_rate_hz))
                sample_rate_hz *= 2
            self._stages.append(_Mixer(-offset_hz / sample_rate_hz))
        if sample_rate_hz != SAMPLE_RATE_HZ:
            self._stages.append(_Resampler(sample_rate_hz, SAMPLE_RATE_HZ))

    def convert(self, iq: Complexes, *, last: bool = False) -> Complexes:
        """The output so far. The filters hold some back until the `last` block."""
        starts = range(0, max(len(iq), 1), _CHUNK_SAMPLES)
        pieces = []
        for start in starts:
            piece = iq[start : start + _CHUNK_SAMPLES]
            for stage in self._stages:
                piece = stage.run(piece, last and start == starts[-1])
            pieces.append(piece)
        return np.concatenate(pieces)


def remove_tone(iq: Complexes, freq_hz: float) -> None:
    """Subtracts a steady tone from samples at 1.92 MS/s, in place.

    In each chunk of 17 ms the tone t[n] is fitted by least squares: x -= t mean(x conj(t)). That is
    a notch as wide as one over the chunk's length, some 60 Hz.
    """
    chunks = np.array_split(iq, -(-len(iq) // _CHUNK_SAMPLES))
    turns = freq_hz / SAMPLE_RATE_HZ * np.arange(len(chunks[0]))
    longest = np.exp(2j * np.pi * turns).astype(np.complex64)
    for chunk in chunks:
        tone = longest[: len(chunk)]
        chunk -= tone * (chunk * tone.conj()).mean()


class _Mixer:
    """A numerically controlled oscillator and its multiplier. A turn is 2 pi radians."""

    def __init__(self, turns_a_sample: float) -> None:
        self._turns_a_sample = turns_a_sample
        self._turns = 0.0
        self._tone: Complexes = np.empty(0, np.complex64)

    def run(self, iq: Complexes, last: bool) -> Complexes:
        if len(iq) > len(self._tone):
            turns = self._turns_a_sample * np.arange(len(iq))
            self._tone = np.exp(2j * np.pi * turns).astype(np.complex64)
        mixed: Complexes = iq * self._tone[: len(iq)]
        mixed *= np.complex64(np.exp(2j * np.pi * self._turns))
        self._turns = (self._turns + self._turns_a_sample * len(iq)) % 1
        return mixed


class _Resampler:
    """soxr at any ratio of rates, with I and Q as its two channels."""

    def __init__(self, in_rate_hz: float, out_rate_hz: float) -> None:
        self._stream = soxr.ResampleStream(in_rate_hz, out_rate_hz, 2, "float32", "HQ")

    def run(self, iq: Complexes, last: bool) -> Complexes:
        pairs = np.ascontiguousarray(iq, np.complex64).view(np.float32).reshape(-1, 2)
        resampled: Complexes = self._stream.resample_chunk(pairs, last).view(np.complex64)
        return resampled.ravel()
