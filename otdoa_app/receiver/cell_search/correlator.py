"""Correlates a grid's residual with the pilots of many identities at once.

Identities that are not on the air serve as CFAR cells, which fixes the false-alarm rate.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    FRAME_S,
    PCI_COUNT,
    SUBCARRIERS,
    SUBFRAME_S,
    SUBFRAMES,
    SYMBOL_SAMPLES,
)
from otdoa_app.nbiot.nprs import IDENTITY_COUNT, NprsFormat, nprs_index, nprs_values
from otdoa_app.nbiot.nrs import nrs_index, nrs_values
from otdoa_app.receiver.doppler import Doppler, Series
from otdoa_app.receiver.dsp import TINY, phasor, power, rarity_nats, steering, subframe_weights
from otdoa_app.receiver.resource_grid import ResourceGrid

#: NRS has every third subcarrier, so its correlation repeats after this delay.
NRS_ALIAS_SAMPLES = SYMBOL_SAMPLES / 3
#: Steps of 3 samples lose at most 0.3 dB.
_NRS_DELAYS = (np.arange(14) - 6) * NRS_ALIAS_SAMPLES / 14
_NPRS_DELAYS = np.arange(-24.0, 28.0, 3.0)
#: Of a fit that has moved further than this beyond those delays, the CFAR cells tell nothing.
_BEYOND_SAMPLES = 8.0


@dataclass(frozen=True)
class Port:
    """Some identities' pilots on one set of elements."""

    index: Ints
    #: For each subcarrier: its number, its elements, conjugate values (identities, phases *
    #: elements).
    by_subcarrier: tuple[tuple[int, Ints, Complexes], ...]


@dataclass(frozen=True)
class Comb:
    """Identities whose pilots share their elements."""

    identities: Ints
    ports: tuple[Port, ...]
    noise_index: Ints
    delays_samples: Floats
    #: Whether every frame has the same values. If not, the phases are the subframes themselves.
    periodic: bool = True


@dataclass(frozen=True)
class Bands:
    """Doppler hypotheses: each sums the powers at some of `frequencies_hz`."""

    frequencies_hz: Floats
    #: Shape (frequencies, bands).
    members: Floats

    @property
    def centres_hz(self) -> Floats:
        centres: Floats = self.frequencies_hz @ self.members / self.members.sum(axis=0)
        return centres


@dataclass(frozen=True)
class CorrelationPeak:
    """An identity's best correlation."""

    identity: int
    delay_samples: float
    doppler_hz: float
    #: -ln of the chance that an absent identity does as well at one delay.
    nats: float


def band_of(grid: ResourceGrid, doppler: Doppler) -> Bands:
    """The one band that `doppler` fills."""
    step_hz = 1 / (len(grid.subframes) * SUBFRAME_S)
    side = round(0.85 * doppler.spread_hz / step_hz)
    frequencies_hz = doppler.centre_hz + step_hz * np.arange(-side, side + 1)
    return Bands(frequencies_hz, np.ones((len(frequencies_hz), 1), np.float32))


def bands_around(
    frames: int, centre_hz: float, reach_hz: float, spreads_hz: Iterable[float]
) -> Bands:
    """Bands of each spread that overlap by half and cover `reach_hz` to each side."""
    step_hz = 0.75 / (frames * FRAME_S)
    side = int(np.ceil(reach_hz / step_hz))
    place = np.arange(-side, side + 1)
    halves = {min(round(spread_hz / step_hz), side) for spread_hz in spreads_hz}
    members = [np.abs(place[:, None] - place[:: max(1, half)]) <= half for half in sorted(halves)]
    return Bands(centre_hz + step_hz * place, np.hstack(members).astype(np.float32))


@cache
def nrs_combs() -> tuple[Comb, ...]:
    """All PCIs. The two ports of PCIs that are three apart swap their elements."""
    combs = []
    for first in range(3):
        pcis = np.arange(first, PCI_COUNT, 3)
        values = nrs_values(pcis[:, None], np.arange(SUBFRAMES))
        ports = tuple(_port(nrs_index(first, port), values) for port in range(2))
        combs.append(Comb(pcis, ports, nrs_noise_index(first), _NRS_DELAYS))
    return tuple(combs)


def nrs_noise_index(pci: int) -> Ints:
    """A cell's data avoids both of its ports' elements, so they all meet the same traffic."""
    return np.concatenate([nrs_index(pci, 0), nrs_index(pci, 1)])


@lru_cache(maxsize=4)
def nprs_combs(
    identities: tuple[int, ...], form: NprsFormat, counts: tuple[int, ...] | None = None
) -> tuple[Comb, ...]:
    """`counts` is 10 * SFN + subframe number for each subframe; only Type 2 needs it."""
    sfn, subframe = np.divmod(np.arange(SUBFRAMES) if counts is None else counts, SUBFRAMES)
    combs = []
    for first in range(6):
        own = np.array([identity for identity in identities if identity % 6 == first])
        index = nprs_index(first, form)
        port = _port(index, nprs_values(own[:, None], form, subframe, sfn))
        combs.append(Comb(own, (port,), index, _NPRS_DELAYS, periodic=counts is None))
    return tuple(combs)


class Correlator:
    """The correlations of `combs` in `subframes`. `suspects` are left out of the CFAR cells."""

    def __init__(
        self,
        grid: ResourceGrid,
        subframes: Ints,
        combs: Sequence[Comb],
        bands: Bands,
        suspects: Iterable[int],
    ) -> None:
        self._combs, self._bands = combs, bands
        rotor = phasor(-np.outer(subframes * SUBFRAME_S, bands.frequencies_hz))
        residual = grid.residual[subframes]
        suspected = np.zeros(IDENTITY_COUNT, bool)
        suspected[list(suspects)] = True
        self._powers, self._scales, self._nulls = [], [], []
        for comb in combs:
            powers = self._correlate(comb, subframes, residual, rotor)
            absent = ~suspected[comb.identities]
            # A list that names nearly every PCI still has few of them on the air.
            cfar_cells = powers[:, absent] if absent.mean() > 0.5 or not comb.periodic else powers
            scales = _delay_scales(cfar_cells) if comb.periodic else np.ones((len(powers), 1, 1))
            self._powers.append(powers)
            self._scales.append(scales.ravel())
            self._nulls.append((cfar_cells / scales)[::2].reshape(-1, powers.shape[2]))
        if not combs[0].periodic:
            self._nulls = [np.concatenate(self._nulls)] * len(combs)

    def peaks(self, least_nats: float) -> list[CorrelationPeak]:
        """The identities that stand out by `least_nats`, best first."""
        found = []
        centres_hz = self._bands.centres_hz
        for comb, powers, scales, null in zip(
            self._combs, self._powers, self._scales, self._nulls, strict=True
        ):
            peaks = powers.argmax(axis=0)
            nats = rarity_nats(powers.max(axis=0) / scales[peaks], null) - np.log(len(centres_hz))
            for place in np.flatnonzero(nats.max(axis=1) > least_nats):
                band = nats[place].argmax()
                found.append(
                    CorrelationPeak(
                        int(comb.identities[place]),
                        float(comb.delays_samples[peaks[place, band]]),
                        float(centres_hz[band]),
                        float(nats[place, band]),
                    )
                )
        return sorted(found, key=lambda peak: -peak.nats)

    def judge(
        self, identity: int, ports: Sequence[Series], delay_samples: float, discount: float
    ) -> float:
        """The nats of a signal that has been fitted, with its power divided by `discount`."""
        total = 0.0
        beside_hz = self._bands.frequencies_hz - self._bands.centres_hz[0]
        for port in ports:
            rotor = phasor(-np.outer(beside_hz, port.subframes * SUBFRAME_S))
            total += power(rotor @ (port.values[:, 0] * port.weights)).sum() / port.weights.sum()
        place = next(n for n, comb in enumerate(self._combs) if identity in comb.identities)
        delays = self._combs[place].delays_samples
        if np.abs(delays - delay_samples).min() > _BEYOND_SAMPLES:
            return 0.0
        scale = np.interp(delay_samples, delays, self._scales[place])
        return float(rarity_nats(total / (discount * scale), self._nulls[place])[0])

    def _correlate(
        self, comb: Comb, subframes: Ints, residual: Complexes, rotor: Complexes
    ) -> Floats:
        """Shape (delays, identities, bands); noise alone gives 1 for each port and frequency."""
        weights = subframe_weights(residual[:, comb.noise_index])
        total: Floats = np.zeros((), np.float32)
        for port in comb.ports:
            scale = weights / np.sqrt(weights.sum() * len(port.index) + TINY)
            weighted = residual[:, port.index] * scale[:, None]
            folded = _fold(weighted, subframes, rotor) if comb.periodic else None
            sums = []
            for _, own, values in port.by_subcarrier:
                part = weighted[:, own, None] * rotor[:, None] if folded is None else folded[:, own]
                sums.append((values @ part.reshape(-1, rotor.shape[1])).ravel())
            subcarriers = np.array([subcarrier for subcarrier, _, _ in port.by_subcarrier])
            paths = steering(subcarriers, comb.delays_samples).T @ np.array(sums)
            total = total + power(paths).reshape(-1, rotor.shape[1]) @ self._bands.members
        return total.reshape(len(comb.delays_samples), len(comb.identities), -1)


def _port(index: Ints, values: Complexes) -> Port:
    by_subcarrier = []
    for subcarrier in np.unique(index % SUBCARRIERS).tolist():
        own = np.flatnonzero(index % SUBCARRIERS == subcarrier)
        by_subcarrier.append((subcarrier, own, values[:, :, own].conj().reshape(len(values), -1)))
    return Port(index, tuple(by_subcarrier))


def _fold(weighted: Complexes, subframes: Ints, rotor: Complexes) -> Complexes:
    """Sum over the frames at each frequency: shape (subframe numbers, elements, frequencies)."""
    numbers = subframes % SUBFRAMES
    return np.array([weighted[numbers == n].T @ rotor[numbers == n] for n in range(SUBFRAMES)])


def _delay_scales(cfar_cells: Floats) -> Floats:
    """The CFAR cells' level at each delay. The fits took noise away around their own delays."""
    typical = np.minimum(cfar_cells, 3 * cfar_cells.mean(axis=(0, 1))).mean(
        axis=(1, 2), keepdims=True
    )
    scales: Floats = typical / (typical.mean() + TINY) + 1e-6
    return scales
