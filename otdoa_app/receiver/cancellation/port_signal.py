"""One known signal from one antenna port: fitted, and taken out of its grid's residual.

Fitting every signal in turn to what the others leave converges on the joint Wiener solution,
which is what separates cells that share subcarriers.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    SUBCARRIER_OFFSETS,
    SUBCARRIERS,
    SUBFRAME_S,
    SUBFRAMES,
    SYMBOL_SAMPLES,
)
from otdoa_app.receiver.cancellation.element_sets import ElementSet
from otdoa_app.receiver.doppler import SPREADS_HZ, Doppler, Series, likeliest
from otdoa_app.receiver.dsp import TINY, power, steering
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S

#: A subframe counts as silent once silence is this much likelier than the signal. A signal that
#: is there fails the test at most once in 400 subframes.
_SILENCE_NATS = 4.0
#: Up to this share of silent subframes is bridged by the fit itself, which saves new modes.
_FEW_SILENT = 0.05
#: Power along the channel's own shape that exceeds the noise by this much is a poor fit.
_MISFIT = 1.5
#: One subcarrier holds too few distinct values to tell many cells apart, so a fit that were free on
#: each would take its neighbours' signals. So many shapes hold ETU's echoes to -40 dB.
_SMOOTH_SHAPES = 5
#: A channel with this share of its power in its mean counts as one that does not fade.
_STEADY_SHARE = 0.8
#: From this spread on, the channel's change within a subframe is above -35 dB.
_FAST_HZ = 16.0
_FROM_MIDDLE_S = (ELEMENT_TIME_S - SUBFRAME_S / 2).astype(np.float32)


@dataclass(frozen=True)
class _Layout:
    """How a signal's elements lie on the subcarriers."""

    subcarriers: Ints
    counts: Floats
    #: The mean over each subcarrier's elements, and the copy from each subcarrier to its elements.
    to_subcarriers: Complexes
    to_elements: Complexes
    #: Orthonormal polynomials over the subcarriers.
    shapes: Floats
    #: Each subcarrier's phase for a delay of one sample, against the middle of the subcarriers.
    slope: Floats


class PortSignal:
    """`values` has unit magnitude, and the shape (subframes, elements) of `element_set`."""

    def __init__(
        self, element_set: ElementSet, values: Complexes, delay_samples: float, doppler: Doppler
    ) -> None:
        self.element_set, self.subframes, self.index = (
            element_set,
            element_set.subframes,
            element_set.index,
        )
        self.delay_samples, self.doppler = delay_samples, doppler
        self.spread_hz = doppler.spread_hz
        self._layout = _layout(tuple((element_set.index % SUBCARRIERS).tolist()))
        self.subcarriers, self.counts = self._layout.subcarriers, self._layout.counts
        self._values = values * doppler.phase_ramp(element_set.subframes, element_set.index)
        self._matched = self._values.conj()
        #: Whether neighbouring subframes can tell how fast the channel changes.
        self._dense = bool(np.any(np.diff(element_set.subframes) < SUBFRAMES / 2))
        #: The channel in every subframe and subcarrier, without the mean Doppler.
        self.channel: Complexes = np.zeros(
            (len(element_set.subframes), len(self.subcarriers)), np.complex64
        )
        #: What has been taken out of the residual: the channel, where the signal is present.
        self._taken: Complexes = self.channel
        #: The same for each element, where a fast channel differs within one subframe.
        self._removed: Complexes = np.zeros_like(self._values)
        self.present: Bools = np.ones(len(element_set.subframes), bool)
        #: The Wiener gain of each mode and shape, and the channel's power in each shape.
        self.gains: Floats = np.zeros((1, len(self.subcarriers)), np.float32)
        self.shape_power: Floats = self.gains[0]
        #: The signal-to-noise ratio of all its elements together.
        self.snr = 0.0
        self.most_shapes = _SMOOTH_SHAPES
        self._prepare()

    def observed(self) -> Complexes:
        """The channel as each subframe and subcarrier shows it, without the other signals."""
        channel: Complexes = (
            self.element_set.residual() * self._matched
        ) @ self._layout.to_subcarriers
        channel += self._taken
        return channel

    def series(self) -> Series:
        """The path at the signal's delay, as each subframe shows it."""
        return Series(self.observed() @ self._basis[:, :1], self.subframes, self.weights)

    def shapes(self, delay_samples: float) -> Complexes:
        """From subcarriers to the flat channel at a delay, its slope, its bend and so on.

        The result has the noise of one element.
        """
        steer = steering(self.subcarriers, delay_samples) * np.sqrt(self.counts)
        return steer[:, None] * self._layout.shapes

    def _snapshots(self, observed: Complexes) -> Complexes:
        """Each mode's view of the subcarriers; shape (modes, subcarriers)."""
        if self._bridged is not None:
            observed[self._bridged] = self.channel[self._bridged]
        return self.modes.project(observed)

    def fit(self, *, review: bool = False, adapt: bool = False) -> None:
        """`review` first takes up the noise, and finds silent subframes and the delay.

        `adapt` also widens the Doppler spread, if the signal changes faster than its cell did.
        """
        observed = self.observed()
        if review:
            if self.snr > 0:
                self._find_silence(observed)
                self._find_delay(observed)
            self._prepare()
        if adapt:
            self._adapt(observed)
        snapshots = self._snapshots(observed) @ self._basis
        self.shape_power = self.modes.channel_power(power(snapshots))
        self.shape_power[self.most_shapes :] = 0
        ratio = self.modes.gains[:, None] * self.shape_power
        self.gains, self.snr = ratio / (1 + ratio), float(ratio.sum())
        modes = (self.gains * snapshots) @ self._inverse
        self.channel = self.modes.expand(modes)
        self._taken = self.channel if self._always else self.channel * self.present[:, None]
        removed = self._taken @ self._layout.to_elements
        if self.spread_hz >= _FAST_HZ and self._dense:
            rates = self.modes.expand(modes, rate=True) * self.present[:, None]
            removed += rates @ (self._layout.to_elements * _FROM_MIDDLE_S[self.index])
        self._remove(removed)

    def restore(self) -> None:
        """Put the signal back into the residual, before the signal is dropped."""
        self._taken = np.zeros_like(self._taken)
        self._remove(np.zeros_like(self._removed))

    def retime(self, factors: Complexes) -> None:
        """Follow a grid whose every subframe and subcarrier has been multiplied by `factors`."""
        own = factors[self.subframes][:, self.subcarriers]
        self.channel = self.channel * own
        self._taken = self._taken * own
        self._removed *= own @ self._layout.to_elements

    def subtracted(self) -> Complexes:
        """What has been taken out of each of the element set's elements."""
        return self._values * self._removed

    def delay_errors(self, observed: Complexes) -> tuple[Floats, Floats]:
        """For each subframe, weight times how many samples later the path is, and that weight."""
        steer = steering(self.subcarriers, self.delay_samples) * self.counts
        slope = self._layout.slope
        path = self.channel @ (steer / self.counts.sum())
        weights = 2 * self.weights * self.present
        error = -weights * (path.conj() * (observed @ (steer * slope))).imag
        return error, weights * power(path) * float(self.counts @ slope**2)

    def independent_snapshots(self) -> tuple[Complexes, Floats]:
        """Each mode's snapshot, and their gains; only the mean, if that is most of it.

        What a mostly steady channel has in the other modes may be copies of it, which the
        oscillator's phase noise made.
        """
        weights = self.weights * self.present
        mean = weights @ self.channel
        energy = float(weights.sum() * (weights @ power(self.channel)).sum())
        if power(mean).sum() <= _STEADY_SHARE * energy:
            return self._snapshots(self.observed()), self.modes.gains
        gain = weights.sum(keepdims=True)
        return (weights @ self.observed() / np.sqrt(gain))[None], gain

    def level(self) -> float:
        """The mean power of one element."""
        if self.snr == 0:
            return 0.0
        fitted = float(np.vdot(self._taken, self._taken).real) / len(self.subcarriers)
        # The Wiener fit of a weak signal is smaller than the signal.
        expected = self.modes.gains[:, None] * self.shape_power
        return fitted / int(self.present.sum()) * self.snr / float((expected * self.gains).sum())

    def disturbance(self) -> float:
        """The mean power of everything else on its elements, before any cell is taken out."""
        rest = self.element_set.grid.received.take(self.element_set.place) - self.subtracted()
        return float(power(rest[self.present]).mean())

    def _prepare(self) -> None:
        self._basis = self.shapes(self.delay_samples)
        self._inverse = self._basis.conj().T / self.counts
        self.weights = self.element_set.noise.weights()
        silent = np.flatnonzero(~self.present)
        self._always = len(silent) == 0
        few = len(silent) <= _FEW_SILENT * len(self.subframes) and self.spread_hz < SPREADS_HZ[-4]
        self._bridged = silent if few and not self._always else None
        self.modes = self.element_set.noise.modes(self.spread_hz, None if few else self.present)

    def _adapt(self, observed: Complexes) -> None:
        series = observed @ self._basis[:, :1]
        weights = self.weights * self.present
        caught = self.modes.project(series * self.present[:, None])
        missed = weights @ power(series[:, 0]) - power(caught).sum()
        spare = int(self.present.sum() - np.count_nonzero(self.modes.gains))
        if missed > _MISFIT * spare + 10 or self.spread_hz > self.doppler.spread_hz:
            choices = [Doppler(0.0, s) for s in SPREADS_HZ if s >= self.doppler.spread_hz]
            seen = Series(series, self.subframes, weights)
            self.spread_hz = likeliest(
                seen, len(self.element_set.grid.subframes), choices
            ).spread_hz
            self._prepare()

    def _remove(self, removed: Complexes) -> None:
        self.element_set.subtract(self._values * (removed - self._removed))
        self._removed = removed

    def _find_delay(self, observed: Complexes) -> None:
        if self.shape_power[0] > self.shape_power.sum() / 2:
            error, weight = self.delay_errors(observed)
            self.delay_samples += min(max(float(error.sum() / (weight.sum() + TINY)), -2), 2)
        else:
            # It was first seen through a stronger cell's leak, and its peak lies elsewhere.
            covariance = self.channel.conj().T @ self.channel
            half_period = SYMBOL_SAMPLES // (2 * np.diff(self.subcarriers).min())
            delays = np.arange(-half_period, half_period + 1)
            steer = steering(self.subcarriers, delays) * self.counts[:, None]
            powers = np.sum(steer.conj() * (covariance @ steer), axis=0).real
            self.delay_samples = float(delays[powers.argmax()])

    def _find_silence(self, observed: Complexes) -> None:
        """Muting silences whole frames, and a cell may leave a subframe number without NRS."""
        match = (2 * observed - self.channel).view(np.float32) * self.channel.view(np.float32)
        nats = self.weights * (match @ np.repeat(self.counts, 2))
        present = nats > -_SILENCE_NATS
        for group in (self.subframes // SUBFRAMES, self.subframes % SUBFRAMES):
            present &= np.bincount(group, np.maximum(nats, -_SILENCE_NATS))[group] >= -_SILENCE_NATS
        if present.any():
            self.present = present


@lru_cache(maxsize=256)
def _layout(element_subcarriers: tuple[int, ...]) -> _Layout:
    subcarriers, subcarrier_of, counts = np.unique(
        element_subcarriers, return_inverse=True, return_counts=True
    )
    own = subcarrier_of[:, None] == np.arange(len(subcarriers))
    offsets = SUBCARRIER_OFFSETS[subcarriers] - np.average(
        SUBCARRIER_OFFSETS[subcarriers], weights=counts
    )
    shapes = np.linalg.qr(np.sqrt(counts)[:, None] * np.vander(offsets / 6, increasing=True)).Q
    return _Layout(
        subcarriers,
        counts.astype(np.float32),
        (own / counts).astype(np.complex64),
        np.ascontiguousarray(own.T, np.complex64),
        shapes.astype(np.float32),
        (2 * np.pi / SYMBOL_SAMPLES * offsets).astype(np.float32),
    )
