"""Small array operations that every stage of the receiver uses."""

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBCARRIER_OFFSETS, SYMBOL_SAMPLES

#: Keeps a division by the power of silence finite.
TINY = 1e-30
#: No transmitter is cleaner than this against the mean element.
_LEAST_NOISE = 1e-5


def phasor(cycles: ArrayLike) -> Complexes:
    """exp(2j pi cycles) as `complex64`, exact however many whole cycles there are."""
    cycles = np.asarray(cycles)
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def power(values: Complexes) -> Floats:
    squared: Floats = np.square(np.abs(values))
    return squared


def steering(subcarriers: Ints, delay_samples: ArrayLike) -> Complexes:
    """exp(2j pi (k - 5.5) d / 128) for subcarrier k and delay d; shape (subcarriers, *delays).

    Multiplying a channel by it undoes that delay.
    """
    return phasor(
        np.multiply.outer(SUBCARRIER_OFFSETS[subcarriers], delay_samples) / SYMBOL_SAMPLES
    )


def unit_energy(values: Complexes) -> Complexes:
    """Scaled along the last axis to unit energy, so that a burst counts no more than a lull."""
    scaled: Complexes = values / np.sqrt(power(values).sum(axis=-1, keepdims=True) + TINY)
    return scaled


def subframe_weights(residual: Complexes) -> Floats:
    """The `noise_weights` of some elements of the residual, of shape (subframes, elements)."""
    parts = np.ascontiguousarray(residual).view(np.float32)
    return noise_weights(np.einsum("ij,ij->i", parts, parts) * np.float32(2 / parts.shape[1]))


def noise_weights(noise: Floats) -> Floats:
    """1 / each subframe's noise power, which other cells' traffic changes from one to the next."""
    # A subframe that is quiet by chance, or because a fit took its noise, must not rule the rest.
    floor = np.partition(noise, len(noise) // 8)[len(noise) // 8] if len(noise) else 0.0
    weights: Floats = 1 / np.maximum(noise, max(floor, _LEAST_NOISE))
    return weights


def excess_nats(mean_power: ArrayLike, count: ArrayLike) -> Floats:
    """Chernoff's bound n (m - 1 - ln m) on -ln P that n unit noise powers have the mean m."""
    ratio = np.maximum(mean_power, 1.0)
    nats: Floats = np.asarray(count) * (ratio - 1 - np.log(ratio))
    return nats


def rarity_nats(statistic: ArrayLike, null: Floats) -> Floats:
    """-ln P that chance gives `statistic`, judged by CFAR cells along the first axis of `null`.

    Pilots repeat, so what is left of a strong cell does not average out as noise does, and only
    CFAR cells that suffer it too can tell chance from a cell. Their median and 90th percentile are
    extended by an exponential tail, which no sum of noise powers exceeds.
    """
    return tail_nats(statistic, *exponential_tail(null))


def exponential_tail(null: Floats) -> tuple[Floats, Floats]:
    """The median along the first axis, and how far above it the 90th percentile lies."""
    ranked = np.sort(null, axis=0)
    median = ranked[len(null) // 2]
    return median, ranked[len(null) * 9 // 10] - median + 1e-9


def tail_nats(statistic: ArrayLike, median: Floats, step: Floats) -> Floats:
    """-ln P of `statistic`, if P is 1 / 2 at `median` and falls fivefold with each `step`."""
    nats: Floats = float(np.log(2)) + float(np.log(5)) / step * (np.asarray(statistic) - median)
    return nats
