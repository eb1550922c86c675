"""One known signal from one antenna port: its channel is estimated, and it is subtracted.

This is the step that cancels one cell from another. A resource element of the grid holds

    y = sum over the signals of x h + traffic + noise,

where x is a signal's known value and h its channel. The grid's *residual* is y less the current
estimate of every x h. `PortSignal.fit` improves one signal's estimate:

1. It takes the residual times conj(x), and adds its own last estimate of h back. That is h as
   each subframe and subcarrier shows it, with all other signals cancelled.
2. Over frequency, it turns h into *shapes*: polynomials of rising degree, times the phase slope
   of the signal's delay. Shape 0 is a single path, and the others hold echoes around it.
3. Over time, it smooths each shape with a Wiener filter (`wiener.py`). Other cells have other
   values of x, so what is left of them changes from subframe to subframe, and is filtered out.
4. It puts the old x h back into the residual, and takes the new one out.

Doing this for every signal in turn is the Gauss-Seidel method, and converges on the joint Wiener
estimate of all channels. A strong cell is fitted first, since it hardly notices the weak ones.
`TimingGroup.sweep` makes one such pass, and `CarrierModel.settle` repeats it for all frame timings.

Traffic is not cancelled, since its values are unknown. It counts as noise, and each subframe is
weighted by the inverse of what is left in it.
"""

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats
from otdoa_app.nbiot.grid import SUBCARRIER_OFFSETS, SUBFRAME_S, SYMBOL_SAMPLES
from otdoa_app.receiver.cancellation import element_loops as loops
from otdoa_app.receiver.cancellation.doppler_spectrum import likeliest
from otdoa_app.receiver.cancellation.element_sets import ElementSet
from otdoa_app.receiver.cancellation.wiener import WienerFilter
from otdoa_app.receiver.doppler import SPREADS_HZ, Doppler, Series
from otdoa_app.receiver.dsp import TINY, power, steering
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S

#: A path whose unexplained energy is this many times the noise's fades faster than was assumed.
_MISFIT = 1.5
#: Over few subframes the noise's own energy scatters widely, so ten subframes' worth is added.
_MISFIT_SLACK = 10.0
#: One subcarrier holds too few distinct values to tell many cells apart, so a fit that were free on
#: each would take its neighbours' signals. Five shapes hold ETU's echoes to -40 dB.
_SMOOTH_SHAPES = 5
#: A channel with this share of its power in its mean counts as one that does not fade.
_STEADY_SHARE = 0.8
#: From this spread on, the channel's change within a subframe is above -35 dB.
_FAST_HZ = 16.0
_FROM_MIDDLE_S = (ELEMENT_TIME_S - SUBFRAME_S / 2).astype(np.float32)


class PortSignal:
    """`values` is x, with unit magnitude and the shape (subframes, elements) of `element_set`.

    In a subframe that is known to lack the signal, x is 0.
    """

    def __init__(
        self, element_set: ElementSet, values: Complexes, delay_samples: float, doppler: Doppler
    ) -> None:
        self.element_set = element_set
        self.subframes, self.index = element_set.subframes, element_set.index
        self.delay_samples, self.doppler = delay_samples, doppler
        #: The Doppler spread that the fit allows. It starts as the cell's, and may grow.
        self.spread_hz = doppler.spread_hz
        self._layout = layout = element_set.layout
        self.subcarriers, self.counts = layout.subcarriers, layout.counts
        self._delay_phases = 2j * np.pi / SYMBOL_SAMPLES * SUBCARRIER_OFFSETS[self.subcarriers]
        self._from_middle_s = _FROM_MIDDLE_S[self.index]
        self._values = doppler.phase_ramp(self.subframes, self.index)
        self._values *= values
        #: h, shape (subcarriers, subframes), without the Doppler spectrum's centre frequency.
        self._channel: Complexes = np.zeros((len(self.counts), len(self.subframes)), np.complex64)
        #: The x h that has been taken out of the residual; shape (subframes, elements).
        self.subtracted: Complexes = np.zeros_like(self._values)
        #: In which subframes the cell sends the signal.
        self.present: Bools = self._values[:, 0] != 0
        self._scheduled = self.present
        self.most_shapes = _SMOOTH_SHAPES
        #: The channel's power in each shape, summed over a subframe's elements.
        self.shape_power: Floats = np.zeros(2, np.float32)
        #: The signal-to-noise ratio of all its elements together.
        self.snr = 0.0
        self._prepare()

    @property
    def channel(self) -> Complexes:
        """The estimate of h, shape (subframes, subcarriers), without `doppler.centre_hz`."""
        return self._channel.T

    def fit(self, *, review: bool = False, adapt: bool = False) -> None:
        """Estimate the channel again, and update the residual, as the module's docstring tells.

        `review` first estimates the noise again, and finds the silent subframes and the delay.
        `adapt` also widens the Doppler spread, if the channel changes faster than was assumed.
        """
        observed = self._observed()
        if review:
            if self.snr > 0:
                present = self._scheduled & loops.presence(
                    observed,
                    self._channel,
                    self.counts,
                    self.weights * self._scheduled,
                    self.subframes,
                )
                self.present = present if present.any() else self.present
                self._find_delay(observed)
            self._prepare()
        shapes = self._to_shapes[: self.most_shapes] @ observed
        if adapt:
            self._adapt(shapes[:1])
        solution = self.filter.solve(shapes)
        self.shape_power = solution.powers
        self.snr = self.filter.total_gain * sum(solution.powers.tolist())
        waves, from_shapes = self.filter.waves, self._from_shapes[:, : self.most_shapes]
        self._channel = from_shapes @ waves.expand(solution.coefficients)
        rates = self._channel[:0]
        if self.spread_hz >= _FAST_HZ and self.element_set.dense:
            rates = from_shapes @ waves.expand(solution.coefficients, rate=True)
        self._subtract(rates)

    def restore(self) -> None:
        """Put the signal back into the residual, before the signal is dropped."""
        channel, self._channel = self._channel, np.zeros_like(self._channel)
        self._subtract(self._channel[:0])
        self._channel = channel

    def retime(self, factors: Complexes) -> None:
        """Follow a grid that has been multiplied by `factors`, of shape (subframes, 12)."""
        loops.turn(self.subtracted, self.subframes, self.index, factors)
        self._channel *= factors.take(self.subframes, axis=0).T[self.subcarriers]

    def series(self) -> Series:
        """The path at the signal's delay, as each subframe shows it."""
        return Series(self._to_shapes[:1] @ self._observed(), self.subframes, self.weights)

    def shapes(self, delay_samples: float) -> Complexes:
        """The matrix (shapes, subcarriers) from h to its shapes around a delay.

        Each shape then has the noise of one element.
        """
        return self._layout.polynomials * (self._steering(delay_samples) * self.counts)

    def delay_errors(self) -> tuple[Floats, Floats]:
        """For each subframe, weight times how many samples later the path is, and that weight."""
        return self._delay_errors(self._observed())

    def independent_snapshots(self) -> tuple[Complexes, Floats]:
        """Each mode's view of h, shape (modes, subcarriers), and the modes' gains.

        A *mode* is an eigenvector of the Wiener filter: a weighted sum over the subframes that is
        coherent as far as the fading allows. The modes fade independently of each other.

        If the channel's mean is most of it, that is the only snapshot. What such a channel has in
        the other modes may be copies of the mean, which the oscillator's phase noise made.
        """
        weights = self.filter.weights
        energy = float(weights.sum() * (power(self._channel) @ weights).sum())
        if power(self._channel @ weights).sum() <= _STEADY_SHARE * energy:
            return self.filter.snapshots(self._observed()), self.filter.mode_gains
        gain = weights.sum(keepdims=True)
        return (self._observed() @ weights / np.sqrt(gain))[None], gain

    def used_dimensions(self) -> float:
        """How many shapes the fit takes from a steady signal that collides with it."""
        ratio = self.filter.mode_gains.max() * self.shape_power
        return float(np.sum(ratio / (1 + ratio)))

    def level(self) -> float:
        """The mean power of one element."""
        if self.snr == 0:
            return 0.0
        fitted = float(power(self._channel).mean(axis=0)[self.present].mean())
        # The Wiener estimate of a weak signal is smaller than the signal.
        ratio = np.outer(self.filter.mode_gains, self.shape_power)
        return fitted * self.snr / (float(np.sum(ratio**2 / (1 + ratio))) + TINY)

    def disturbance(self) -> float:
        """The mean power of everything else on its elements, before any cell is taken out."""
        rest = self.element_set.grid.received[self.subframes[:, None], self.index] - self.subtracted
        return float(power(rest[self.present]).mean())

    def _observed(self) -> Complexes:
        """Step 1; shape (subcarriers, subframes)."""
        return loops.observe(
            self.element_set.grid.residual,
            self.subframes,
            self.index,
            self._layout.columns,
            self.counts,
            self._values,
            self.present,
            self._channel,
        )

    def _subtract(self, rates: Complexes) -> None:
        """Step 4. `rates` is the channel's change a second, or empty if that does not matter."""
        self.element_set.grid.revision += 1
        loops.subtract(
            self.element_set.grid.residual,
            self.subframes,
            self.index,
            self._layout.columns,
            self._values,
            self.subtracted,
            self.present,
            self._channel,
            rates,
            self._from_middle_s,
        )

    def _steering(self, delay_samples: float) -> Complexes:
        steer: Complexes = np.exp(self._delay_phases * delay_samples).astype(np.complex64)
        return steer

    def _prepare(self) -> None:
        """The matrices of step 2 and the filter of step 3, for the present delay and noise."""
        self._steer = self._steering(self.delay_samples)
        self._to_shapes = self._layout.polynomials * (self._steer * self.counts)
        self._from_shapes = (self._layout.polynomials * self._steer.conj()).T
        self.weights = self.element_set.noise.weights()
        self.filter = self.element_set.noise.filter(self.spread_hz)
        if not self.present.all():
            self.filter = WienerFilter(self.filter.waves, self.weights * self.present)

    def _adapt(self, path: Complexes) -> None:
        """Choose the Doppler spread anew, if the filter misses more of `path` than noise explains.

        `path` is shape 0, of shape (1, subframes). A spread that was widened may also narrow again.
        """
        spreads_hz = [spread_hz for spread_hz in SPREADS_HZ if spread_hz >= self.doppler.spread_hz]
        missed, by_noise = self.filter.misfit(path)
        if missed > _MISFIT * by_noise + _MISFIT_SLACK:
            spreads_hz = [spread_hz for spread_hz in spreads_hz if spread_hz >= self.spread_hz]
        elif self.spread_hz > self.doppler.spread_hz:
            # What widened it may have been another cell, which has been cancelled since.
            spreads_hz = [spread_hz for spread_hz in spreads_hz if spread_hz <= self.spread_hz]
        else:
            return
        choices = [Doppler(0.0, spread_hz) for spread_hz in spreads_hz]
        seen = Series(path, self.subframes, self.filter.weights)
        self.spread_hz = likeliest(seen, len(self.element_set.grid.subframes), choices).spread_hz
        self._prepare()

    def _delay_errors(self, observed: Complexes) -> tuple[Floats, Floats]:
        weights, layout = self.weights * self.present, self._layout
        return loops.delay_errors(
            observed, self._channel, self._steer, layout.counts, layout.slope, weights
        )

    def _find_delay(self, observed: Complexes) -> None:
        """Move the delay by one Newton step of the likelihood, or else to the channel's peak."""
        if self.shape_power[0] > self.shape_power.sum() / 2:
            error, weight = self._delay_errors(observed)
            self.delay_samples += min(max(float(error.sum() / (weight.sum() + TINY)), -2), 2)
        else:
            # It was first seen through a stronger cell's leak, and its peak lies elsewhere.
            covariance = self._channel.conj() @ self._channel.T
            half_period = SYMBOL_SAMPLES // (2 * np.diff(self.subcarriers).min())
            delays = np.arange(-half_period, half_period + 1)
            steer = steering(self.subcarriers, delays) * self.counts[:, None]
            powers = np.sum(steer.conj() * (covariance @ steer), axis=0).real
            self.delay_samples = float(delays[powers.argmax()])
