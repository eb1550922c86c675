"""How fast a channel changes, and the independent snapshots that follow from that."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.receiver.dsp import TINY, phasor, power
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S

#: From a standing receiver to a fast train at 900 MHz.
SPREADS_HZ = (0.05, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 56.0, 96.0, 160.0, 256.0)
#: A segment spans at most this many cycles of the fastest Doppler, which bounds its modes.
_SEGMENT_CYCLES = 5.3
#: How far NPSS's frequency can be off. NRS in three subframes has an alias at 200 Hz.
_REACH_HZ = 110.0
_CLEAR_FALL_NATS = 10.0
#: `float32` cannot resolve a mode that is weaker than this against the strongest.
_LEAST_GAIN = 1e-6


@dataclass(frozen=True)
class Doppler:
    """A flat spectrum of `spread_hz` to each side of `centre_hz`."""

    centre_hz: float = 0.0
    spread_hz: float = SPREADS_HZ[-1]

    def phase_ramp(self, subframes: Ints, index: Ints) -> Complexes:
        """How the centre frequency turns the elements at `index` in each of `subframes`."""
        within = phasor(self.centre_hz * ELEMENT_TIME_S[index])
        return phasor(self.centre_hz * SUBFRAME_S * subframes)[:, None] * within


@dataclass(frozen=True)
class Series:
    """One path, with shape (subframes, antenna ports), in noise of variance 1 / weight."""

    values: Complexes
    subframes: Ints
    weights: Floats


class Modes:
    """The Karhunen-Loeve modes of a channel that is seen in `subframes`, each with its own weight.

    A mode sums coherently as far as the channel allows, and the modes fade independently.
    """

    def __init__(
        self, subframes: Ints, weights: Floats, subframe_count: int, spread_hz: float
    ) -> None:
        segments = int(np.ceil(subframe_count * SUBFRAME_S * spread_hz / _SEGMENT_CYCLES))
        length = -(-subframe_count // segments)
        self._subframes, self._shape = subframes, (segments, length)
        self._weights = weights[:, None]
        self._waves, self._rates = _waves(length, spread_hz)
        everywhere = np.zeros(self._shape)
        everywhere.flat[subframes] = weights
        weighted = np.sqrt(everywhere)[:, :, None] * self._waves
        gains, vectors = np.linalg.eigh(weighted.transpose(0, 2, 1) @ weighted)
        kept = gains > _LEAST_GAIN * gains.max() + TINY
        count = max(1, int(kept.sum(axis=1).max()))
        gains, kept = gains[:, -count:], kept[:, -count:]
        scale = kept / np.sqrt(np.where(kept, gains, 1.0))
        self._vectors = (vectors[:, :, -count:] * scale[:, None]).astype(np.float32)
        #: The signal-to-noise ratio that each mode gives a channel of unit power.
        self.gains: Floats = (gains * kept).ravel().astype(np.float32)

    def project(self, values: Complexes) -> Complexes:
        """From (subframes, n), with noise of variance 1 / weight, to (modes, n) with unit noise."""
        everywhere = np.zeros((self._shape[0] * self._shape[1], values.shape[1]), np.complex64)
        everywhere[self._subframes] = values * self._weights
        parts = everywhere.view(np.float32).reshape(*self._shape, -1)
        modes: Floats = self._vectors.transpose(0, 2, 1) @ (self._waves.T @ parts)
        return modes.reshape(len(self.gains), -1).view(np.complex64)

    def expand(self, modes: Complexes, *, rate: bool = False) -> Complexes:
        """The values in all `subframes` whose projection is `modes`, or their change a second."""
        parts = modes.view(np.float32).reshape(self._shape[0], -1, 2 * modes.shape[1])
        everywhere: Floats = (self._rates if rate else self._waves) @ (self._vectors @ parts)
        return everywhere.reshape(-1, parts.shape[2]).view(np.complex64)[self._subframes]

    def channel_power(self, powers: Floats) -> Floats:
        """The channel's power behind each column of modes' `powers`, less a standard error."""
        norm = float(self.gains @ self.gains) + TINY
        excess: Floats = np.maximum(self.gains @ (powers - 1) - norm**0.5, 0) / norm
        return excess


def likeliest(seen: Series, subframe_count: int, choices: list[Doppler]) -> Doppler:
    """The spectrum that best explains what was seen, by marginal likelihood."""
    nats = []
    for choice in choices:
        modes = Modes(seen.subframes, seen.weights, subframe_count, choice.spread_hz)
        steady = seen.values * phasor(-choice.centre_hz * SUBFRAME_S * seen.subframes)[:, None]
        powers = power(modes.project(steady)).astype(float)
        ratio = np.outer(modes.gains, modes.channel_power(powers))
        nats.append(np.sum(powers * ratio / (1 + ratio) - np.log1p(ratio)))
        # Wider spreads cost most, and cannot win once the likelihood has fallen twice running.
        if len(nats) > 2 and nats[-1] < nats[-2] < nats[-3] - _CLEAR_FALL_NATS:
            break
    return choices[int(np.argmax(nats))]


def measure_doppler(seen: Series, more: list[Series], subframe_count: int) -> Doppler:
    """The spectrum of `seen`. `more` helps to find its peak, and `more[0]` its edges."""
    size = 8 << int(np.ceil(np.log2(subframe_count)))
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(size, SUBFRAME_S))
    pooled = _periodogram(seen, size) + sum(_periodogram(series, size) for series in more)
    peak = int((pooled * (np.abs(frequencies_hz) <= _REACH_HZ)).argmax())
    before, at, after = pooled[peak - 1 : peak + 2]
    beside = np.clip((after - before) / (2 * (2 * at - before - after) + TINY), -0.5, 0.5)
    peak_hz = float(frequencies_hz[peak] + beside / (size * SUBFRAME_S))
    around_peak = likeliest(seen, subframe_count, [Doppler(peak_hz, s) for s in SPREADS_HZ])
    if around_peak.spread_hz <= SPREADS_HZ[1]:
        return around_peak
    # A moving receiver's spectrum peaks at its edges, so its middle needs about half the spread.
    near = np.abs(frequencies_hz - peak_hz) <= 1.2 * around_peak.spread_hz
    share = np.cumsum(np.maximum(_periodogram(more[0], size) - np.median(pooled), 0) * near)
    edges = np.searchsorted(share, np.array([0.05, 0.95]) * share[-1])
    middle_hz = float(frequencies_hz[edges].mean())
    narrower = [s for s in SPREADS_HZ if 0.2 < s / around_peak.spread_hz <= 1]
    return likeliest(
        seen, subframe_count, [around_peak, *(Doppler(middle_hz, s) for s in narrower)]
    )


def _periodogram(series: Series, size: int) -> Floats:
    everywhere = np.zeros((series.values.shape[1], size), np.complex64)
    everywhere[:, series.subframes] = series.values.T * series.weights
    powers = power(np.fft.fft(everywhere)).sum(axis=0) / (series.weights.sum() + TINY)
    return np.fft.fftshift(powers)


@lru_cache(maxsize=32)
def _waves(length: int, spread_hz: float) -> tuple[Floats, Floats]:
    """Waves whose products sum to the channel's covariance (by quadrature), and their rates."""
    pairs = int(np.ceil(np.pi / 2 * spread_hz * length * SUBFRAME_S)) + 2
    nodes, node_weights = _quadrature(pairs)
    time_s = (np.arange(length) - length / 2) * SUBFRAME_S
    phasors = np.exp(2j * np.pi * spread_hz * np.outer(time_s, nodes)) * np.sqrt(node_weights)
    waves = np.hstack([phasors.real, phasors.imag])
    rates = phasors * (2j * np.pi * spread_hz * nodes)
    return waves.astype(np.float32), np.hstack([rates.real, rates.imag]).astype(np.float32)


@lru_cache
def _quadrature(pairs: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(2 * pairs)
    return nodes[pairs:], weights[pairs:]
