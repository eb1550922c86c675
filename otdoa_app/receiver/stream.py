"""One known signal from one antenna port: fitted, and taken out of its view's residual.

Fitting every stream in turn to what the others leave converges on the joint Wiener solution,
which is what separates cells that share tones.
"""

from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    SUBFRAMES,
    SYMBOL_SAMPLES,
    TONE_OFFSETS,
    TONES,
    Elements,
)
from otdoa_app.receiver.doppler import SPREADS_HZ, Doppler, Modes, Series, likeliest
from otdoa_app.receiver.dsp import TINY, power, steering
from otdoa_app.receiver.view import View

#: A subframe counts as silent once silence is this much likelier than the signal. A signal that
#: is there fails the test at most once in 400 subframes.
_SILENCE_NATS = 4.0
#: Power along the channel's own shape that exceeds the noise by this much is a poor fit.
_MISFIT = 1.5
#: No transmitter is cleaner than this against the mean element.
_LEAST_NOISE = 1e-5


def row_weights(residual: Complexes) -> Floats:
    """1 / each row's noise, which other cells' traffic changes from one subframe to the next."""
    noise = power(residual).mean(axis=1)
    # A row that is quiet by chance, or because a fit took its noise, must not rule the rest.
    floor = np.partition(noise, len(noise) // 8)[len(noise) // 8]
    weights: Floats = 1 / np.maximum(noise, max(floor, _LEAST_NOISE))
    return weights


class Stream:
    """`elements.values` has shape (rows, elements) and unit magnitude."""

    def __init__(
        self,
        view: View,
        rows: Ints,
        elements: Elements,
        delay_samples: float,
        doppler: Doppler,
        noise_index: Ints | None = None,
    ) -> None:
        self.view, self.rows, self.index = view, rows, elements.index
        self.delay_samples, self.doppler = delay_samples, doppler
        self.spread_hz = doppler.spread_hz
        self.tones, self._tone_of, self.counts, self._by_tone, self._shapes = _layout(
            tuple((elements.index % TONES).tolist())
        )
        self._place = ELEMENTS * rows[:, None] + elements.index
        self._noise_place = (
            self._place if noise_index is None else ELEMENTS * rows[:, None] + noise_index
        )
        self._values = elements.values * doppler.rotation(rows, elements.index)
        self._matched = self._values.conj()
        #: The channel in every row and tone, without the mean Doppler.
        self.channel: Complexes = np.zeros((len(rows), len(self.tones)), np.complex64)
        #: What has been taken out of the residual: the channel, where the signal is present.
        self._taken = self.channel
        self.present: Bools = np.ones(len(rows), bool)
        #: The Wiener gain of each mode and shape, and the channel's power in each shape.
        self.gains: Floats = np.zeros((1, len(self.tones)), np.float32)
        self.shape_power: Floats = self.gains[0]
        self.reweigh()

    def observed(self) -> Complexes:
        """The channel as each row and tone shows it, with the other streams taken out."""
        left = self.view.residual.take(self._place) * self._matched
        channel: Complexes = left @ self._by_tone + self._taken
        return channel

    def series(self) -> Complexes:
        """The path at this delay as each row shows it; shape (rows, 1)."""
        return self.observed() @ self._basis[:, :1]

    def shapes(self, delay_samples: float) -> Complexes:
        """From tones to the flat channel at a delay, its slope, its bend and so on.

        The result has the noise of one element.
        """
        steer = steering(self.tones, delay_samples) * np.sqrt(self.counts)
        return steer[:, None] * self._shapes

    def reweigh(self) -> None:
        """Measure the noise afresh, and with it where the signal is present and its delay."""
        self.weights = row_weights(self.view.residual.take(self._noise_place))
        if self.shape_power[0] > 0:
            observed = self.observed()
            self._find_silence(observed)
            error, weight = self.delay_errors(observed)
            self.delay_samples += float(np.clip(error.sum() / (weight.sum() + TINY), -2, 2))
        self._basis = self.shapes(self.delay_samples)
        self._inverse = self._basis.conj().T / self.counts
        self._set_modes()

    def adapt(self) -> None:
        """Widen the Doppler spread if this signal changes faster than its cell was thought to."""
        series = self.series()
        weights = self.weights * self.present
        missed = weights @ power(series[:, 0]) - power(self.modes.project(series)).sum()
        spare = int(self.present.sum() - np.count_nonzero(self.modes.gains))
        if missed > _MISFIT * spare + 10 or self.spread_hz > self.doppler.spread_hz:
            choices = [Doppler(0.0, s) for s in SPREADS_HZ if s >= self.doppler.spread_hz]
            seen = [Series(series, self.rows, weights)]
            self.spread_hz = likeliest(seen, len(self.view.rows), choices).spread_hz
            self._set_modes()

    def fit(self) -> None:
        looks = self.modes.project(self.observed()) @ self._basis
        self.shape_power = self.modes.channel_power(power(looks))
        ratio = self.modes.gains[:, None] * self.shape_power
        self.gains = ratio / (1 + ratio)
        self.channel = self.modes.expand((self.gains * looks) @ self._inverse)
        self._take(self.channel * self.present[:, None])

    def restore(self) -> None:
        """Put the signal back into the residual, before the stream is dropped."""
        self._take(np.zeros_like(self._taken))

    def retime(self, factors: Complexes) -> None:
        """Follow a view whose every row and tone has been multiplied by `factors`."""
        own = factors[self.rows][:, self.tones]
        self.channel, self._taken = self.channel * own, self._taken * own

    def add_to(self, grid: Complexes) -> None:
        """Add what has been taken out to a grid of the view's shape."""
        grid.reshape(-1)[self._place] += self._values * self._taken[:, self._tone_of]

    def delay_errors(self, observed: Complexes) -> tuple[Floats, Floats]:
        """For each row, weight times how many samples later the path is, and that weight."""
        steer = steering(self.tones, self.delay_samples) * self.counts
        offsets = TONE_OFFSETS[self.tones]
        offsets = offsets - np.average(offsets, weights=self.counts)
        slope = (2 * np.pi / SYMBOL_SAMPLES * offsets).astype(np.float32)
        path = self.channel @ steer / self.counts.sum()
        weights = 2 * self.weights * self.present
        error = -weights * (path.conj() * (observed @ (steer * slope))).imag
        return error, weights * power(path) * float(self.counts @ slope**2)

    @property
    def snr(self) -> float:
        """The signal-to-noise ratio of all its elements together."""
        return float(self.shape_power.sum() * self.modes.gains.sum())

    @property
    def level(self) -> float:
        """The mean power of one element."""
        if not self.shape_power.any() or not self.present.any():
            return 0.0
        fitted = float(power(self.channel[self.present]).mean())
        # The Wiener fit of a weak signal is smaller than the signal.
        expected = self.modes.gains[:, None] * self.shape_power
        return fitted * float(expected.sum() / (expected * self.gains).sum())

    def _set_modes(self) -> None:
        weights = self.weights * self.present
        self.modes = Modes(self.rows, weights, len(self.view.rows), self.spread_hz)

    def _take(self, channel: Complexes) -> None:
        change = self._values * (channel - self._taken)[:, self._tone_of]
        self.view.residual.reshape(-1)[self._place] -= change
        self._taken = channel

    def _find_silence(self, observed: Complexes) -> None:
        """Muting silences whole frames, and a cell may leave a subframe number without NRS."""
        match = 2 * (observed * self.channel.conj()).real - power(self.channel)
        nats = self.weights * (match @ self.counts)
        present = nats > -_SILENCE_NATS
        for group in np.divmod(self.rows, SUBFRAMES):
            present &= np.bincount(group, np.maximum(nats, -_SILENCE_NATS))[group] >= -_SILENCE_NATS
        if present.any():
            self.present = present


@lru_cache(maxsize=256)
def _layout(element_tones: tuple[int, ...]) -> tuple[Ints, Ints, Floats, Complexes, Floats]:
    """The tones, each element's, their counts, the mean by tone, and orthonormal polynomials."""
    tones, tone_of, counts = np.unique(element_tones, return_inverse=True, return_counts=True)
    by_tone = (tone_of[:, None] == np.arange(len(tones))) / counts
    powers = np.vander(TONE_OFFSETS[tones] / 6, increasing=True)
    shapes = np.linalg.qr(np.sqrt(counts)[:, None] * powers).Q
    return (
        tones,
        tone_of,
        counts.astype(np.float32),
        by_tone.astype(np.complex64),
        shapes.astype(np.float32),
    )
