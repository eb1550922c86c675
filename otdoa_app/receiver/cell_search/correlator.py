"""Correlates a grid's residual with the pilots of many identities at once.

The false-alarm rate is held constant (CFAR) by judging each correlation against *CFAR cells*:
those of the identities that are not on the air.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import (
    FRAME_S,
    PCI_COUNT,
    SUBFRAME_S,
    SUBFRAMES,
    SYMBOL_SAMPLES,
)
from otdoa_app.nbiot.nprs import IDENTITY_COUNT, NprsFormat, nprs_index, nprs_values
from otdoa_app.nbiot.nrs import nrs_index, nrs_values
from otdoa_app.receiver.cell_search.combs import Comb, DopplerTransform, make_comb
from otdoa_app.receiver.doppler import Doppler, Series
from otdoa_app.receiver.dsp import (
    TINY,
    excess_nats,
    exponential_tail,
    phasor,
    power,
    tail_nats,
)
from otdoa_app.receiver.resource_grid import ResourceGrid

#: NRS has every third subcarrier, so its correlation repeats after this delay.
NRS_ALIAS_SAMPLES = SYMBOL_SAMPLES / 3
#: Steps of 3 samples lose at most 0.3 dB.
_NRS_DELAYS = (np.arange(14) - 6) * NRS_ALIAS_SAMPLES / 14
_NPRS_DELAYS = np.arange(-24.0, 28.0, 3.0)
#: Of a fit that has moved further than this beyond those delays, the CFAR cells tell nothing.
_BEYOND_SAMPLES = 8.0
#: A search over many bands finds at most so many cells of each comb at a time.
_BANDS_TESTED = 4


@dataclass(frozen=True)
class Bands:
    """Doppler hypotheses: each sums the powers at some of `frequencies_hz`."""

    frequencies_hz: Floats
    #: Band n holds the frequencies from `starts[n]` up to but without `stops[n]`.
    starts: Ints
    stops: Ints

    @property
    def centres_hz(self) -> Floats:
        centres: Floats = (
            self.frequencies_hz[self.starts] + self.frequencies_hz[self.stops - 1]
        ) / 2
        return centres

    @property
    def spreads_hz(self) -> Floats:
        """How far each band reaches to either side of its centre."""
        spreads: Floats = self.frequencies_hz[self.stops - 1] - self.centres_hz
        return spreads

    def sums(self, values: Floats) -> Floats:
        """From the shape (frequencies, ...) to (bands, ...)."""
        sums = _run_sums(values.reshape(len(values), -1), self.starts, self.stops)
        return sums.reshape(-1, *values.shape[1:])


@kernel
def _run_sums(values: Floats, starts: Ints, stops: Ints) -> Floats:
    sums = np.zeros((len(starts), values.shape[1]), np.float32)
    for run in range(len(starts)):
        for row in range(starts[run], stops[run]):
            for n in range(values.shape[1]):
                sums[run, n] += values[row, n]
    return sums


@dataclass(frozen=True)
class CorrelationPeak:
    """An identity's best correlation."""

    identity: int
    delay_samples: float
    #: The band that it is best in.
    doppler: Doppler
    #: -ln of the chance that an absent identity does as well at one delay.
    nats: float


def band_of(grid: ResourceGrid, doppler: Doppler) -> Bands:
    """The one band that `doppler` fills."""
    step_hz = 1 / (len(grid.subframes) * SUBFRAME_S)
    side = round(0.85 * doppler.spread_hz / step_hz)
    frequencies_hz = doppler.centre_hz + step_hz * np.arange(-side, side + 1)
    return Bands(frequencies_hz, np.array([0]), np.array([len(frequencies_hz)]))


def bands_around(
    frames: int, centre_hz: float, reach_hz: float, spreads_hz: Iterable[float]
) -> Bands:
    """Bands of each spread that overlap by half and cover `reach_hz` to each side."""
    step_hz = 0.75 / (frames * FRAME_S)
    side = int(np.ceil(reach_hz / step_hz))
    place = np.arange(-side, side + 1)
    halves = {min(round(spread_hz / step_hz), side) for spread_hz in spreads_hz}
    runs = [
        (n - half, n + half + 1) for half in sorted(halves) for n in range(0, len(place), half or 1)
    ]
    starts, stops = np.clip(runs, 0, len(place)).T.copy()
    return Bands(centre_hz + step_hz * place, starts, stops)


@cache
def nrs_combs(*, at_zero: bool = False) -> tuple[Comb, ...]:
    """All PCIs, at every delay or, four times as fast, `at_zero` delay alone.

    The two ports of PCIs that are three apart swap their elements, so there are three combs.
    """
    delays = np.zeros(1) if at_zero else _NRS_DELAYS
    combs = []
    for first in range(3):
        pcis = np.arange(first, PCI_COUNT, 3)
        values = nrs_values(pcis[:, None], np.arange(SUBFRAMES))
        ports = [nrs_index(first, port) for port in range(2)]
        combs.append(make_comb(pcis, ports, values, delays, periodic=True))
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
        values = nprs_values(own[:, None], form, subframe, sfn)
        ports = [nprs_index(first, form)]
        combs.append(make_comb(own, ports, values, _NPRS_DELAYS, periodic=counts is None))
    return tuple(combs)


class Correlator:
    """The correlations of `combs` in `subframes`. `suspects` are left out of the CFAR cells.

    For an identity with the pilots x, a delay d and a Doppler band, the correlation is

        sum over the ports and the band's frequencies f of
            |sum over subframes t and elements of w(t) y conj(x) exp(2j pi (k d / 128 - f t))|^2,

    where y is the residual, k the element's subcarrier and w 1 / the subframe's noise. It is
    scaled so that noise gives 1 for each port and frequency.
    """

    def __init__(
        self,
        grid: ResourceGrid,
        subframes: Ints,
        combs: Sequence[Comb],
        bands: Bands,
        suspects: Iterable[int],
    ) -> None:
        self._combs, self._bands = combs, bands
        transform = DopplerTransform(
            grid, subframes, bands.frequencies_hz, periodic=combs[0].periodic
        )
        suspected = np.zeros(IDENTITY_COUNT, bool)
        suspected[list(suspects)] = True
        #: For each comb: the bands that were kept, the powers in the shape (bands, delays,
        #: identities), the CFAR cells' level at each delay, and their powers over that level.
        self._kept, self._powers, self._scales, nulls = [], [], [], []
        for comb in combs:
            terms = bands.sums(comb.lag_products(transform.spectra(comb.index)))
            kept = self._promising_bands(comb, terms)
            powers = comb.to_delays @ terms[kept]
            absent = ~suspected[comb.identities]
            # A list that names nearly every PCI still has few of them on the air.
            absent |= comb.periodic and absent.mean() <= 0.5
            cfar_cells = powers.compress(absent, axis=2)
            scales = _delay_scales(cfar_cells) if comb.periodic else np.ones(powers.shape[1])
            self._kept.append(kept)
            self._powers.append(powers)
            self._scales.append(scales)
            nulls.append((cfar_cells[:, ::2] / scales[::2, None]).reshape(len(kept), -1).T)
        if not combs[0].periodic:
            nulls = [np.concatenate(nulls)] * len(combs)
        self._tails = [exponential_tail(null) for null in nulls]

    def peaks(self, least_nats: float) -> list[CorrelationPeak]:
        """The identities that stand out by `least_nats`, best first."""
        found = []
        centres_hz, spreads_hz = self._bands.centres_hz, self._bands.spreads_hz
        for comb, kept, powers, scales, tail in zip(
            self._combs, self._kept, self._powers, self._scales, self._tails, strict=True
        ):
            delays = powers.argmax(axis=1)
            nats = tail_nats((powers.max(axis=1) / scales[delays]).T, *tail)
            nats -= np.log(len(centres_hz))
            for place in np.flatnonzero(nats.max(axis=1) > least_nats):
                band = nats[place].argmax()
                found.append(
                    CorrelationPeak(
                        int(comb.identities[place]),
                        float(comb.delays_samples[delays[band, place]]),
                        Doppler(float(centres_hz[kept[band]]), float(spreads_hz[kept[band]])),
                        float(nats[place, band]),
                    )
                )
        return sorted(found, key=lambda peak: -peak.nats)

    def judge(
        self, identity: int, ports: Sequence[Series], delay_samples: float, discount: float
    ) -> float:
        """The nats of a signal that has been fitted, with its power divided by `discount`."""
        beside_hz = self._bands.frequencies_hz - self._bands.centres_hz[0]
        rotor = phasor(-np.outer(ports[0].subframes * SUBFRAME_S, beside_hz))
        total = sum(
            power((port.values * port.weights) @ rotor).sum() / port.weights.sum() for port in ports
        )
        place = next(n for n, comb in enumerate(self._combs) if identity in comb.identities)
        delays = self._combs[place].delays_samples
        if np.abs(delays - delay_samples).min() > _BEYOND_SAMPLES:
            return 0.0
        scale = np.interp(delay_samples, delays, self._scales[place])
        return float(tail_nats(total / (discount * scale), *self._tails[place])[0])

    def _promising_bands(self, comb: Comb, terms: Floats) -> Ints:
        """The best bands of the few best identities, which spares the others their CFAR test."""
        if len(terms) <= _BANDS_TESTED:
            return np.arange(len(terms))
        count = len(comb.index) * (self._bands.stops - self._bands.starts).astype(np.float32)
        # Steps of twice the size are enough to choose among the bands.
        best = (comb.to_delays[::2] @ terms).max(axis=1) if terms.shape[1] > 1 else terms[:, 0]
        nats = excess_nats(best / (terms[:, 0].mean(axis=1, keepdims=True) + TINY), count[:, None])
        return np.unique(nats[:, nats.max(axis=0).argsort()[-_BANDS_TESTED:]].argmax(axis=0))


def _delay_scales(cfar_cells: Floats) -> Floats:
    """The CFAR cells' level at each delay. The fits took noise away around their own delays."""
    ceilings = 3 * cfar_cells.mean(axis=(1, 2), keepdims=True)
    typical = np.minimum(cfar_cells, ceilings).sum(axis=(0, 2))
    scales: Floats = typical / (typical.mean() + TINY) + 1e-6
    return scales
