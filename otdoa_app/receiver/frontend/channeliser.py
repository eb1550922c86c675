"""Cuts many narrow channels out of a capture for the cell search, from one set of FFTs."""

from copy import copy
from functools import lru_cache
from typing import Self

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_S, SUBFRAME_S
from otdoa_app.receiver.dsp import phasor
from otdoa_app.receiver.frontend.baseband import without_dc
from otdoa_app.receiver.frontend.tones import blank_tones

#: The capture is transformed in blocks of so many frames. Over one block the worst clock moves
#: NPSS's correlation peak by about its own width.
BLOCK_FRAMES = 8
_BLOCK_S = BLOCK_FRAMES * FRAME_S
#: Each transform takes one more subframe, so that an NPSS that starts in a block also ends in it.
_SPAN_S = _BLOCK_S + SUBFRAME_S
#: A channel is flat this far from its centre, and falls to zero as a raised cosine.
_PASS_HZ, _STOP_HZ = 140e3, 200e3


class Channeliser:
    """The channels of `capture` whose centres lie from `low_hz` to `high_hz`.

    Each block of 80 ms is transformed once, when it is first needed, and tones are blanked in its
    spectrum. A channel is the inverse FFT of the bins around its centre, which mixes, filters and
    resamples in one step. Blocks are not joined as exactly as arrival times need, so measurements
    use `baseband`.
    """

    def __init__(self, capture: Capture, low_hz: float, high_hz: float) -> None:
        self._capture = capture
        self._size = round(_SPAN_S * capture.sample_rate_hz)
        self._bin_hz = capture.sample_rate_hz / self._size
        self._first_bin = max(int((low_hz - _STOP_HZ) / self._bin_hz), 1 - self._size // 2)
        self._stop_bin = min(int((high_hz + _STOP_HZ) / self._bin_hz), self._size // 2)
        self._mirrored = False
        self._spectra: dict[int, Complexes] = {}
        #: The spectra of both senses that have not been asked for yet. A mirrored twin shares it.
        self._unused: dict[tuple[int, bool], Complexes] = {}
        #: The capture's length, to the nearest frame.
        self.frames = max(1, round(capture.duration_s / FRAME_S))

    def mirrored(self) -> Self:
        """The same channels of the capture with I and Q swapped, from the same FFTs."""
        twin = copy(self)
        twin._mirrored, twin._spectra = not self._mirrored, {}
        return twin

    def blocks(self, numbers: range, offset_hz: float, rate_hz: float) -> Complexes:
        """81 ms of the channel at `offset_hz` for each block, in the shape (blocks, samples).

        Its 0 Hz is the bin nearest `offset_hz`, which is at most 6 Hz off. After the capture's end
        it has zeros.
        """
        count = round(_SPAN_S * rate_hz)
        middle, half = round(offset_hz / self._bin_hz), min(count // 2, int(_STOP_HZ * _SPAN_S))
        first, stop = max(middle - half, self._first_bin), min(middle + half, self._stop_bin)
        gains = _gains(count, half, self._bin_hz)[:, half + first - middle : half + stop - middle]
        channels = np.zeros((len(numbers), len(gains), count // len(gains)), np.complex64)
        for number, channel in zip(numbers, channels, strict=True):
            kept = self._spectrum(number)[first - self._first_bin : stop - self._first_bin]
            # The bins below 0 Hz belong at the end.
            below, above = np.split(kept * gains, [max(middle - first, 0)], axis=1)
            channel[:, channel.shape[1] + first - middle :][:, : below.shape[1]] = below
            channel[:, max(first - middle, 0) :][:, : above.shape[1]] = above
        return np.fft.ifft(channels, norm="ortho").mT.reshape(len(numbers), count)

    def samples(
        self, offset_hz: float, rate_hz: float, first_block: int, frames: int
    ) -> tuple[Complexes, float]:
        """Up to `frames` frames of a channel in one piece, and the exact place of its 0 Hz."""
        shift_hz = round(offset_hz / self._bin_hz) * self._bin_hz
        duration_s = min(frames * FRAME_S, self._capture.duration_s - first_block * _BLOCK_S)
        each, count = round(_BLOCK_S * rate_hz), round(duration_s * rate_hz)
        numbers = range(first_block, first_block - (-count // each))
        # Each block's mixer starts at phase 0, so it is turned on to where the last one ended.
        starts_s = np.array([*map(self._start, numbers)]) / self._capture.sample_rate_hz
        turns = phasor(-shift_hz * starts_s)[:, None]
        return (self.blocks(numbers, offset_hz, rate_hz)[:, :each] * turns).ravel()[
            :count
        ], shift_hz

    def _start(self, number: int) -> int:
        return round(number * _BLOCK_S * self._capture.sample_rate_hz)

    def _spectrum(self, number: int) -> Complexes:
        """The block's bins from `_first_bin` to `_stop_bin`, without tones."""
        if number not in self._spectra:
            if (number, self._mirrored) not in self._unused:
                self._transform(number)
            self._spectra[number] = self._unused.pop((number, self._mirrored))
            blank_tones(self._spectra[number], self._bin_hz)
        return self._spectra[number]

    def _transform(self, number: int) -> None:
        """One FFT of a block, kept both as it is and as it would be with I and Q swapped."""
        start = self._start(number)
        count = min(self._size, self._capture.sample_count - start)
        spectrum: Complexes = np.zeros(self._size, np.complex64)
        if count > 0:
            samples = without_dc(self._capture.read(start, count))
            spectrum = np.fft.fftshift(np.fft.fft(samples, self._size, norm="ortho"))
        middle, first, stop = self._size // 2, self._first_bin, self._stop_bin
        self._unused[number, False] = spectrum[middle + first : middle + stop].copy()
        # Bin k of the conjugate samples is the conjugate of bin -k.
        self._unused[number, True] = spectrum[middle - first : middle - stop : -1].conj()


@lru_cache(maxsize=4)
def _gains(count: int, half: int, bin_hz: float) -> Complexes:
    """The factors for a channel's bins from -`half` up, in the shape (phases, 2 `half`).

    A channel of `count` samples that its bins fill to under a quarter is made as four interleaved
    ones, each a sample later. Four short FFTs take a third of the time of the long one.
    """
    bins = np.arange(-half, half)
    if count <= 2 * half + 1:
        return np.ones((1, len(bins)), np.complex64)
    phases = 4 if count % 4 == 0 and count >= 8 * half else 1
    beyond = np.clip((np.abs(bins) * bin_hz - _PASS_HZ) / (_STOP_HZ - _PASS_HZ), 0, 1)
    taper = np.cos(np.pi / 2 * beyond, dtype=np.float32) ** 2 / np.float32(phases**0.5)
    gains: Complexes = taper * phasor(np.outer(np.arange(phases), bins) / count)
    return gains
