"""Looks made ready for the estimators: with their expected power, and a floor under the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import TONES
from otdoa_app.toa.records import CellLooks, Looks
from otdoa_app.toa.subcarriers import SAMPLE_S, response

#: No tone of a look is trusted beyond 43 dB: filters' ripple and what cancellation leaves of other
#: cells do not average out as noise does.
NOISE_FLOOR = 5e-5
#: The SNR over all tones that is assumed of a cell's best look when the cell shows no power.
LEAST_SNR = 0.3
#: A signal's power leans on that of the cell's other signals as on this many looks of its own.
SHARED_POWER_LOOKS = 4.0
#: A look this far under its expected energy is taken to be weak by nature, not faded: the gains
#: come from a Doppler spectrum that may be too wide, and empty looks must not count as evidence.
DEEPEST_FADE = 8.0
POWER_ROUNDS = 3

#: The sum and difference of paths 2 samples either side of delay 0, shape (12, 2). They are all
#: but orthogonal, and hold nearly all the energy of a channel that is centred there.
_NEAR = response(2 * SAMPLE_S).view(float).reshape(TONES, 2)


@dataclass(frozen=True)
class Signal:
    """The looks through one signal and port, in noise of at most unit variance."""

    #: Shape (looks, 12).
    values: Complexes
    #: Shape (looks,): each look's expected SNR, summed over the tones.
    snr: Floats
    #: Shape (looks,): the share of each look that is signal, and so its weight in a sum of powers.
    trust: Floats
    #: Shape (12,): each tone's share of the amplitude; the squares sum to 1.
    taper: Floats


Cell = Sequence[Signal]


def prepare(cell: CellLooks) -> list[Signal]:
    """The cell's signals that hold anything. A cell with none gets one empty look."""
    signals = [s for s in cell.signals if _holds_anything(s)]
    if not signals:
        signals = [Looks(np.zeros((1, TONES), complex), np.ones(1), np.ones(TONES))]
    weights = np.array([s.tone_weight for s in signals], float)
    tapers = np.sqrt(weights / weights.sum(axis=1, keepdims=True))
    counts = [len(s.look_gain) for s in signals]
    owner = np.repeat(np.arange(len(signals)), counts)
    values = np.concatenate([s.values for s in signals], dtype=complex)
    gain = np.concatenate([s.look_gain for s in signals]) * weights.sum(axis=1)[owner]

    # Measuring the energy near delay 0 alone leaves out the noise of 10 dimensions in 12.
    near = np.abs((values * tapers[owner]) @ _NEAR) ** 2 / (tapers**2 @ _NEAR**2)[owner]
    snr = _expected_snr(near.sum(axis=1) - 2, gain, owner)
    noise = 1 + NOISE_FLOOR * snr / TONES
    values /= np.sqrt(noise)[:, None]
    snr /= noise
    trust = snr / (1 + snr)
    looks = [slice(start, stop) for start, stop in pairwise(accumulate(counts, initial=0))]
    return [Signal(values[i], snr[i], trust[i], t) for i, t in zip(looks, tapers, strict=True)]


def _holds_anything(looks: Looks) -> bool:
    # One cell's NaN must not reach the others through the common profile.
    scale = looks.look_gain.sum() * looks.tone_weight.sum()
    return bool(0 < scale < np.inf and np.isfinite(looks.values).all())


def _expected_snr(energy: Floats, gain: Floats, owner: Ints) -> Floats:
    """Fits `energy = power * gain`, with a power for each signal that leans on the cell's."""
    least = LEAST_SNR / gain.max()
    ceiling = DEEPEST_FADE * np.maximum(energy, 1)
    power = max(energy.sum() / gain.sum(), least)
    for _ in range(POWER_ROUNDS):
        # Maximum likelihood weighs each look by the inverse of its energy's variance.
        snr = power * gain
        weight = power * np.minimum(snr, ceiling) / (1 + snr) ** 2
        power = max(weight @ energy / (weight @ gain), least)
    own = np.bincount(owner, weight * energy) + SHARED_POWER_LOOKS * power
    own /= np.bincount(owner, weight * gain) + SHARED_POWER_LOOKS
    expected: Floats = np.minimum(np.maximum(own, least)[owner] * gain, ceiling)
    return expected
