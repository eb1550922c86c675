"""The samples of one receiver, made on demand so that a long recording needs little memory."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import soxr

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot import grid
from otdoa_app.simulation import waveform
from otdoa_app.simulation.downlink import downlink
from otdoa_app.simulation.links import Link
from otdoa_app.simulation.settings import Scenario
from otdoa_app.simulation.streams import stream

#: The network's signal is made in stretches of whole subframes, which overlap by their tails.
#: A little over 160 ms, so that captures of the usual lengths need no extra stretch.
_STRETCH_S = 0.164
#: A stretch's last subframe starts within it, and ends up to this much after it.
_OVERHANG_S = grid.SUBFRAME_S + waveform.MARGIN_S
_NOISE_BLOCK = 2**16
#: The noise in one element at a usual gain: -52 dBFS over 1.92 MHz.
_NOISE_DBFS = -73.0
#: The gain is turned down until a busy subframe is no louder, which leaves room for its peaks.
_LOUDEST_DBFS = -20.0


@dataclass(frozen=True)
class Radio:
    """The receiver during one capture."""

    #: The network's time at the first sample.
    start_s: float
    nominal_rate_hz: float
    #: Positive when the clock runs fast.
    clock_ppm: float
    tuner_hz: float
    #: Against the usual gain.
    gain_db: float = 0.0

    @property
    def true_rate_hz(self) -> float:
        return self.nominal_rate_hz * (1 + self.clock_ppm * 1e-6)

    def offset_hz(self, freq_hz: float) -> float:
        """Where the carrier that the radio is tuned to appears, at the nominal rate.

        One crystal drives the converter and the tuner, so a fast clock gives a negative CFO.
        """
        return freq_hz / (1 + self.clock_ppm * 1e-6) - freq_hz + self.tuner_hz


class Recording:
    """Any samples of a capture. They do not depend on what was read before."""

    def __init__(
        self, scenario: Scenario, links: tuple[Link, ...], radio: Radio, key: tuple[int, ...]
    ) -> None:
        self._scenario, self._links, self._radio, self._key = scenario, links, radio, key
        total = max(1.0, sum(float(np.sum(10 ** (link.levels_db / 10))) for link in links))
        highest_dbfs = _LOUDEST_DBFS - 10 * math.log10(grid.SUBCARRIERS * total)
        #: The noise in one resource element.
        self.noise_dbfs = min(_NOISE_DBFS, highest_dbfs) + radio.gain_db
        self._turns_per_sample = radio.offset_hz(scenario.carrier.freq_hz) / radio.nominal_rate_hz
        self._stretch = lru_cache(maxsize=3)(self._make_stretch)
        self._noise = lru_cache(maxsize=2)(self._make_noise)

    def read(self, start: int, count: int) -> Complexes:
        iq = np.zeros(count, np.complex64)
        for block in range(start // _NOISE_BLOCK, -(-(start + count) // _NOISE_BLOCK)):
            _add_overlap(iq, self._noise(block), block * _NOISE_BLOCK - start)
        first_s, last_s = (sample / self._radio.true_rate_hz for sample in (start, start + count))
        # Stretch 0 starts early enough to hold all that reaches the first sample.
        last = math.floor((last_s + _OVERHANG_S + waveform.MARGIN_S) / _STRETCH_S)
        for number in range(math.floor(first_s / _STRETCH_S), last + 1):
            first_sample, samples = self._stretch(number)
            _add_overlap(iq, samples, first_sample - start)
        iq *= np.float32(10 ** (self.noise_dbfs / 20))
        if bits := self._scenario.receiver.bits:
            _quantise(iq, bits)
        return iq

    def _make_noise(self, block: int) -> Complexes:
        """White noise with unit power in one element."""
        parts = stream("noise", *self._key, block).standard_normal(2 * _NOISE_BLOCK, np.float32)
        parts *= math.sqrt(self._radio.nominal_rate_hz / grid.SUBCARRIER_SPACING_HZ / 2)
        return parts.view(np.complex64)

    def _make_stretch(self, number: int) -> tuple[int, Complexes]:
        """The first sample's number, and the signal of the subframes that start in the stretch."""
        radio = self._radio
        begin_s, end_s = (n * _STRETCH_S - _OVERHANG_S for n in (number, number + 1))
        first_sample = math.floor((begin_s - waveform.MARGIN_S) * radio.true_rate_hz)
        origin_s = first_sample / radio.true_rate_hz
        buffer = np.zeros(int((end_s + _OVERHANG_S - origin_s) * waveform.RATE_HZ), np.complex64)
        for place, link in enumerate(self._links):
            first, after = (link.next_count(radio.start_s + t) for t in (begin_s, end_s))
            rng = stream("traffic", *self._key, place, number)
            arrival_s = link.arrival_s(first) - radio.start_s
            elements = self._arriving(link, range(first, after), arrival_s, rng)
            waveform.add_arrival(buffer, elements, arrival_s - origin_s, link.fading.delays_s)
        pairs = buffer.view(np.float32).reshape(-1, 2)
        resampled = soxr.resample(pairs, waveform.RATE_HZ, radio.true_rate_hz)
        samples: Complexes = np.ascontiguousarray(resampled).view(np.complex64).ravel()
        samples *= _oscillator(self._turns_per_sample, first_sample, len(samples))
        return first_sample, samples

    def _arriving(
        self, link: Link, counts: range, arrival_s: float, rng: np.random.Generator
    ) -> Complexes:
        """A mast's elements after each tap's gain, shape (subframes, 14, taps, 12)."""
        site, numbers = link.site, np.array(counts)
        ports = np.concatenate(
            [downlink(self._scenario, site, sector, numbers, rng) for sector in site.sectors]
        )
        sent = ports.reshape(len(ports), -1, grid.SYMBOLS, grid.SUBCARRIERS).transpose(1, 2, 0, 3)
        since_s = np.arange(len(counts)) * grid.SUBFRAME_S
        elements = link.fading.gains(arrival_s + since_s, waveform.SYMBOL_TIMES_S) @ sent
        if site.drift:
            # The delay gained since the stretch's first subframe turns each subcarrier. The delay
            # gained since the capture's first sample turns the carrier.
            gained_s = site.drift * np.add.outer(since_s, waveform.SYMBOL_TIMES_S)[..., None, None]
            turns = gained_s * grid.SUBCARRIER_SPACING_HZ * grid.SUBCARRIER_OFFSETS
            turns += (gained_s + site.drift * arrival_s) * self._scenario.carrier.freq_hz
            elements *= np.exp(-2j * np.pi * turns)
        return elements


def _quantise(iq: Complexes, bits: int) -> None:
    """Round and clip I and Q in place, as a converter with a full scale of 1.0 does."""
    parts, steps = iq.view(np.float32), 2 ** (bits - 1)
    parts *= steps
    np.clip(np.rint(parts, out=parts), -steps, steps - 1, out=parts)
    parts /= steps


def _oscillator(turns_per_sample: float, first: int, count: int) -> Complexes:
    """exp(j 2 pi turns_per_sample n) for `count` samples from n = `first`.

    It is the outer product of a coarse and a fine ramp, which takes 2 sqrt(count) exponentials.
    """
    width = math.isqrt(count) + 1
    steps = np.arange(width)
    coarse, fine = (
        np.exp(2j * np.pi * turns_per_sample * samples).astype(np.complex64)
        for samples in (first + width * steps, steps)
    )
    return np.outer(coarse, fine).ravel()[:count]


def _add_overlap(target: Complexes, piece: Complexes, at: int) -> None:
    """Add the part of `piece` that falls within `target`, when it starts at index `at`."""
    first, last = max(at, 0), min(at + len(piece), len(target))
    if first < last:
        target[first:last] += piece[first - at : last - at]
