"""The correlator's two factors: many identities' pilots, and the residual on their elements.

A *comb* is a pattern of resource elements. NRS has three and NPRS six, and the identities on one
comb differ only in their values. So all of them are correlated in one matrix product.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    ELEMENTS,
    SUBCARRIERS,
    SUBFRAME_S,
    SUBFRAMES,
    SYMBOL_SAMPLES,
)
from otdoa_app.receiver.dsp import (
    TINY,
    noise_weights,
    phasor,
    power,
    steering,
)
from otdoa_app.receiver.resource_grid import ResourceGrid


@dataclass(frozen=True)
class Comb:
    """Identities whose pilots share their elements. `make_comb` makes one."""

    identities: Ints
    #: The elements; shape (ports, subcarriers, elements of each).
    index: Ints
    #: The pilots' conjugates, over the root of a port's number of elements. The shape is (ports,
    #: subcarriers, phases * elements of each, identities). A phase is a subframe number if
    #: `periodic`, and else a subframe.
    matched: Complexes
    #: Whether every frame has the same values.
    periodic: bool
    delays_samples: Floats
    #: From the subcarriers to some delays, and from the powers there to those at `delays_samples`.
    steer: Complexes
    interpolation: Floats


def make_comb(
    identities: Ints, ports: list[Ints], values: Complexes, delays: Floats, *, periodic: bool
) -> Comb:
    """`ports` has each port's elements, and `values` the shape (identities, phases, elements)."""
    subcarriers, counts = np.unique(ports[0] % SUBCARRIERS, return_counts=True)
    if not delays.any():
        # With no delay all subcarriers have one phase, and can be summed as if they were one.
        subcarriers, counts = subcarriers[:1], counts.sum(keepdims=True)
    # A subcarrier with fewer elements than the others repeats its last, with the value 0.
    each = np.arange(counts.max())
    slots = (np.cumsum(counts) - counts)[:, None] + np.minimum(each, counts[:, None] - 1)
    own = np.array([np.argsort(index % SUBCARRIERS, kind="stable")[slots] for index in ports])
    scale = ((each < counts[:, None]) / np.sqrt(counts.sum())).astype(np.float32)
    matched = (values.conj().T[own] * scale[:, :, None, None]).swapaxes(2, 3)
    probes, interpolation = delays, np.eye(len(delays))
    if 2 * len(subcarriers) - 1 < len(delays):
        # Over delay, the power of n evenly spaced subcarriers is a Fourier series of 2 n - 1 terms.
        terms = np.arange(1 - len(subcarriers), len(subcarriers))
        period = SYMBOL_SAMPLES / (subcarriers[1] - subcarriers[0])
        probes = period * terms / len(terms)
        angles = 2 * np.pi / period * (delays[:, None] - probes)
        interpolation = np.cos(angles[:, :, None] * terms).mean(axis=2)
    return Comb(
        identities,
        np.array([index[place] for index, place in zip(ports, own, strict=True)]),
        matched.reshape(len(ports), len(subcarriers), -1, len(identities)),
        periodic,
        delays,
        np.ascontiguousarray(steering(subcarriers, probes).T),
        interpolation.astype(np.float32),
    )


class DopplerTransform:
    """Sums the residual over time at each Doppler frequency, as far as the pilots repeat."""

    def __init__(
        self, grid: ResourceGrid, subframes: Ints, frequencies_hz: Floats, like: Comb
    ) -> None:
        # The subframes lie in a table, with a row for each repetition and a column for each phase.
        if like.periodic:
            frames, numbers = np.divmod(subframes, SUBFRAMES)
            frames, rows = np.unique(frames, return_inverse=True)
            starts = SUBFRAMES * frames
            self._phases: Ints = np.arange(SUBFRAMES)
            self._cells = SUBFRAMES * rows + numbers
        else:
            starts, self._phases = np.zeros(1, int), subframes
            self._cells = np.arange(len(subframes))
        self._residual, self._starts = grid.residual, ELEMENTS * starts[:, None]
        ports, subcarriers, each = like.index.shape
        self._phase_of = np.tile(np.arange(len(self._phases)).repeat(each), ports * subcarriers)
        self._by_row = phasor(-np.outer(frequencies_hz, starts * SUBFRAME_S))
        by_phase = phasor(-np.outer(frequencies_hz, self._phases * SUBFRAME_S))
        self._by_phase = by_phase.take(self._phase_of, axis=1)

    def spectra(self, index: Ints) -> Complexes:
        """Shape (ports, subcarriers, frequencies, phases * elements of each subcarrier)."""
        ports, subcarriers, each = index.shape
        columns = index[:, :, None] + ELEMENTS * self._phases[:, None]
        elements = self._residual.take(self._starts + columns.ravel())
        shape = (len(elements), ports * subcarriers, len(self._phases) * each)
        noise = power(elements).reshape(shape).sum(axis=1).reshape(-1, each) @ np.ones(each, "f4")
        weights = np.zeros_like(noise)
        weights[self._cells] = noise_weights(noise[self._cells] / index.size)
        weights /= np.sqrt(weights.sum() + TINY)
        elements *= weights.reshape(-1, len(self._phases)).take(self._phase_of, axis=1)
        sums: Complexes = self._by_row @ elements
        sums *= self._by_phase
        return sums.reshape(len(sums), ports, subcarriers, -1).transpose(1, 2, 0, 3)
