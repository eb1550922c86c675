"""Snapshots ready for the estimators: with their expected power, and a floor under the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBCARRIERS
from otdoa_app.toa.records import CellSnapshots, Snapshots
from otdoa_app.toa.subcarriers import SAMPLE_S, response

#: No subcarrier of a snapshot is trusted beyond 43 dB: filters' ripple and what cancellation leaves
#: of other cells do not average out as noise does.
NOISE_FLOOR = 5e-5
#: The SNR over all subcarriers that is assumed of a cell's best snapshot when the cell shows no
#: power.
LEAST_SNR = 0.3
#: A signal's power leans on that of the cell's other signals as on this many snapshots of its own.
SHARED_POWER_SNAPSHOTS = 4.0
#: A snapshot this far under its expected energy is taken to be weak by nature, not faded: the gains
#: come from a Doppler spectrum that may be too wide, and empty snapshots must not count as
#: evidence.
DEEPEST_FADE = 8.0
POWER_ROUNDS = 3

#: The sum and difference of paths 2 samples either side of delay 0, shape (12, 2). They are all
#: but orthogonal, and hold nearly all the energy of a channel that is centred there.
_NEAR = response(2 * SAMPLE_S).view(float).reshape(SUBCARRIERS, 2)


@dataclass(frozen=True)
class Signal:
    """The snapshots through one signal and port, in noise of at most unit variance."""

    #: Shape (snapshots, 12).
    values: Complexes
    #: Shape (snapshots,): each snapshot's expected SNR, summed over the subcarriers.
    snr: Floats
    #: Shape (snapshots,): the share of each snapshot that is signal, and so its weight in a sum of
    #: powers.
    trust: Floats
    #: Shape (12,): each subcarrier's share of the amplitude; the squares sum to 1.
    taper: Floats


CellSignals = Sequence[Signal]


def prepare(cell: CellSnapshots) -> list[Signal]:
    """The cell's signals that hold anything. A cell with none gets one empty snapshot."""
    signals = [s for s in cell.signals if _holds_anything(s)]
    if not signals:
        signals = [Snapshots(np.zeros((1, SUBCARRIERS), complex), np.ones(1), np.ones(SUBCARRIERS))]
    weights = np.array([s.subcarrier_weight for s in signals], float)
    tapers = np.sqrt(weights / weights.sum(axis=1, keepdims=True))
    counts = [len(s.snapshot_gain) for s in signals]
    owner = np.repeat(np.arange(len(signals)), counts)
    values = np.concatenate([s.values for s in signals], dtype=complex)
    gain = np.concatenate([s.snapshot_gain for s in signals]) * weights.sum(axis=1)[owner]

    # Measuring the energy near delay 0 alone leaves out the noise of 10 dimensions in 12.
    near = np.abs((values * tapers[owner]) @ _NEAR) ** 2 / (tapers**2 @ _NEAR**2)[owner]
    snr = _expected_snr(near.sum(axis=1) - 2, gain, owner)
    noise = 1 + NOISE_FLOOR * snr / SUBCARRIERS
    values /= np.sqrt(noise)[:, None]
    snr /= noise
    trust = snr / (1 + snr)
    snapshots = [slice(start, stop) for start, stop in pairwise(accumulate(counts, initial=0))]
    return [Signal(values[i], snr[i], trust[i], t) for i, t in zip(snapshots, tapers, strict=True)]


def _holds_anything(snapshots: Snapshots) -> bool:
    # One cell's NaN must not reach the others through the common profile.
    scale = snapshots.snapshot_gain.sum() * snapshots.subcarrier_weight.sum()
    return bool(0 < scale < np.inf and np.isfinite(snapshots.values).all())


def _expected_snr(energy: Floats, gain: Floats, owner: Ints) -> Floats:
    """Fits `energy = power * gain`, with a power for each signal that leans on the cell's."""
    least = LEAST_SNR / gain.max()
    ceiling = DEEPEST_FADE * np.maximum(energy, 1)
    power = max(energy.sum() / gain.sum(), least)
    for _ in range(POWER_ROUNDS):
        # Maximum likelihood weighs each snapshot by the inverse of its energy's variance.
        snr = power * gain
        weight = power * np.minimum(snr, ceiling) / (1 + snr) ** 2
        power = max(weight @ energy / (weight @ gain), least)
    own = np.bincount(owner, weight * energy) + SHARED_POWER_SNAPSHOTS * power
    own /= np.bincount(owner, weight * gain) + SHARED_POWER_SNAPSHOTS
    expected: Floats = np.minimum(np.maximum(own, least)[owner] * gain, ceiling)
    return expected
