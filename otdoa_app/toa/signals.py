"""Looks made ready for the estimators: with their expected power, and a floor under the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import TONES
from otdoa_app.toa.records import CellLooks, Looks
from otdoa_app.toa.tones import SAMPLE_S, response

#: No tone of a look is trusted beyond 40 dB: filters' ripple and what cancellation leaves of other
#: cells do not average out as noise does.
NOISE_FLOOR = 1e-4
#: The SNR over all tones that is assumed of a cell's best look when the cell shows no power.
LEAST_SNR = 0.3
#: A signal's power leans on that of the cell's other signals as on this many looks of its own.
SHARED_POWER_LOOKS = 4.0

#: Paths at these delays span, to within 10%, the energy of any channel centred near delay 0.
_NEAR = response(np.array([-4.0, 4.0]) * SAMPLE_S)


@dataclass(frozen=True)
class Signal:
    """The looks through one signal and port, in noise of at most unit variance."""

    #: Shape (looks, 12).
    values: Complexes
    #: Shape (looks,): each look's expected SNR, summed over the tones.
    snr: Floats
    #: Shape (12,): each tone's share of the amplitude; the squares sum to 1.
    taper: Floats

    @property
    def trust(self) -> Floats:
        """Each look's weight in a sum of powers: the share of it that is signal."""
        return self.snr / (1 + self.snr)


Cell = Sequence[Signal]


def prepare(cell: CellLooks) -> list[Signal]:
    """The cell's signals that hold anything. A cell with none gets one empty look."""
    signals = [s for s in cell.signals if s.look_gain.any() and s.tone_weight.any()]
    if not signals:
        signals = [Looks(np.zeros((1, TONES), complex), np.ones(1), np.ones(TONES))]
    tapers = [np.sqrt(s.tone_weight / s.tone_weight.sum(dtype=float)) for s in signals]
    gains = [s.look_gain * s.tone_weight.sum(dtype=float) for s in signals]
    energies = [_energy(s.values, taper) for s, taper in zip(signals, tapers, strict=True)]
    return [
        _with_floor(s.values, snr, taper)
        for s, snr, taper in zip(signals, _expected_snr(energies, gains), tapers, strict=True)
    ]


def _energy(values: Complexes, taper: Floats) -> Floats:
    """Each look's energy above the noise, at delays near 0 only, which leaves most noise out."""
    # The sum and the difference of the two paths are orthogonal but for an uneven taper.
    basis = np.stack([_NEAR[0].real, _NEAR[0].imag], axis=1) * taper[:, None]
    basis /= np.sqrt((basis**2).sum(axis=0))
    energy: Floats = (np.abs(values @ basis) ** 2).sum(axis=1) - 2
    return energy


def _expected_snr(energies: list[Floats], gains: list[Floats]) -> list[Floats]:
    """Fits `energy = power * gain`, with a power for each signal that leans on the cell's."""
    energy, gain = np.concatenate(energies), np.concatenate(gains)
    least = LEAST_SNR / gain.max()
    power = max(energy.sum() / gain.sum(), least)
    # Maximum likelihood weighs each look by the inverse of its energy's variance.
    weight = gain / (1 + power * gain) ** 2
    power = max(weight @ energy / (weight @ gain), least)
    snr = []
    for energy, gain in zip(energies, gains, strict=True):
        weight = power**2 * gain / (1 + power * gain) ** 2
        own = (weight @ energy + SHARED_POWER_LOOKS * power) / (weight @ gain + SHARED_POWER_LOOKS)
        snr.append(max(own, least) * gain)
    return snr


def _with_floor(values: Complexes, snr: Floats, taper: Floats) -> Signal:
    noise = 1 + NOISE_FLOOR * snr / TONES
    return Signal(values.astype(complex) / np.sqrt(noise)[:, None], snr / noise, taper)
