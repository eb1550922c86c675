"""The correlator's two factors: many identities' pilots, and the residual on their elements.

A *comb* is a pattern of resource elements. NRS has three and NPRS six, and the identities on one
comb differ only in their values. So all of them are correlated in one matrix product.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import SUBCARRIERS, SUBFRAME_S, SUBFRAMES, SYMBOL_SAMPLES
from otdoa_app.receiver.dsp import TINY, noise_weights, phasor
from otdoa_app.receiver.resource_grid import ResourceGrid, mean_powers

#: So many sums are worked on at once; they fit the processor's cache.
_BLOCK_SUMS = 100_000


@dataclass(frozen=True)
class Comb:
    """Identities whose pilots share their elements. `make_comb` makes one."""

    identities: Ints
    #: The elements; shape (ports, subcarriers, elements of each).
    index: Ints
    #: The pilots' conjugates, over the root of a port's number of elements, as a real matrix. The
    #: shape is (ports, subcarriers, phases * elements of each * 2, 2 * identities): it takes pairs
    #: of real and imaginary parts, and gives all real parts and then all imaginary ones. A phase is
    #: a subframe number if `periodic`, and else a subframe.
    matched: Floats
    #: Whether every frame has the same values.
    periodic: bool
    delays_samples: Floats
    #: From `lag_products` to the power at each of `delays_samples`; shape (delays, terms).
    to_delays: Floats

    def lag_products(self, spectra: Complexes) -> Floats:
        """From `DopplerTransform.spectra` to the shape (frequencies, terms, identities).

        If z[k] is an identity's correlation on the k-th subcarrier, its power at the delay d is
        |sum of z[k] exp(j a k d)|^2 = r[0] + 2 Re sum over m > 0 of r[m] exp(j a m d), where
        r[m] sums z[k + m] conj(z[k]) over k and the ports. The terms are r[0], and then each other
        r[m]'s real and imaginary part. They are summed over a band before any delay is tried.
        """
        _, subcarriers, frequencies, _ = spectra.shape
        terms = np.zeros((frequencies, 2 * subcarriers - 1, len(self.identities)), np.float32)
        size = _BLOCK_SUMS // self.matched[:, :, 0].size + 1
        for first in range(0, frequencies, size):
            block = slice(first, first + size)
            _add_lag_products(spectra.view(np.float32)[:, :, block] @ self.matched, terms[block])
        return terms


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
    matched = matched.reshape(len(ports), len(subcarriers), -1, len(identities))
    rows = [np.concatenate([part.real, part.imag], axis=-1) for part in (matched, 1j * matched)]
    turns = 2 * phasor(np.outer(delays, subcarriers[1:] - subcarriers[0]) / SYMBOL_SAMPLES)
    return Comb(
        identities,
        np.array([index[place] for index, place in zip(ports, own, strict=True)]),
        np.stack(rows, axis=3).reshape(len(ports), len(subcarriers), -1, 2 * len(identities)),
        periodic,
        delays,
        np.hstack([np.ones((len(delays), 1), np.float32), turns.conj().view(np.float32)]),
    )


@kernel
def _add_lag_products(sums: Floats, terms: Floats) -> None:
    """`sums` is z, in the shape (ports, subcarriers, frequencies, 2 * identities)."""
    ports, subcarriers, frequencies, _ = sums.shape
    count = np.uint64(terms.shape[2])
    for f in range(frequencies):
        for port in range(ports):
            for k in range(subcarriers):
                for n in range(count):
                    terms[f, 0, n] += sums[port, k, f, n] ** 2 + sums[port, k, f, count + n] ** 2
                for m in range(1, subcarriers - k):
                    for n in range(count):
                        a, b = sums[port, k + m, f, n], sums[port, k + m, f, count + n]
                        c, d = sums[port, k, f, n], sums[port, k, f, count + n]
                        terms[f, 2 * m - 1, n] += a * c + b * d
                        terms[f, 2 * m, n] += b * c - a * d


class DopplerTransform:
    """Sums the residual over time at each Doppler frequency, as far as the pilots repeat."""

    def __init__(
        self, grid: ResourceGrid, subframes: Ints, frequencies_hz: Floats, *, periodic: bool
    ) -> None:
        self._residual, self._subframes = grid.residual, subframes
        # The subframes lie in a table, with a row for each repetition and a column for each phase.
        if periodic:
            frames, self._columns = np.divmod(subframes, SUBFRAMES)
            self._rows: Ints = np.cumsum(np.diff(frames, prepend=frames[:1]) > 0, dtype=np.int64)
            starts = SUBFRAMES * np.unique(frames)
            phases: Ints = np.arange(SUBFRAMES)
        else:
            self._rows, self._columns = np.zeros_like(subframes), np.arange(len(subframes))
            starts, phases = np.zeros(1, int), subframes
        self._by_row = phasor(-np.outer(frequencies_hz, starts * SUBFRAME_S))
        self._by_phase = phasor(-np.outer(frequencies_hz, phases * SUBFRAME_S))

    def spectra(self, index: Ints) -> Complexes:
        """Shape (ports, subcarriers, frequencies, phases * elements of each subcarrier).

        Each subframe is weighted by 1 / its noise, on a scale on which noise gives 1.
        """
        ports, subcarriers, each = index.shape
        (frequencies, rows), phases = self._by_row.shape, self._by_phase.shape[1]
        weights = noise_weights(mean_powers(self._residual, self._subframes, index.ravel()))
        weights /= np.sqrt(weights.sum() + TINY)
        table = np.zeros((rows, ports * subcarriers, phases, each), np.complex64)
        _tabulate(
            self._residual,
            self._subframes,
            index.reshape(-1, each),
            weights,
            self._rows,
            self._columns,
            table,
        )
        sums = (self._by_row @ table.reshape(rows, -1)).reshape(frequencies, ports, subcarriers, -1)
        sums *= self._by_phase.repeat(each, axis=1)[:, None, None]
        return sums.transpose(1, 2, 0, 3)


@kernel
def _tabulate(
    residual: Complexes,
    subframes: Ints,
    index: Ints,
    weights: Floats,
    rows: Ints,
    columns: Ints,
    table: Complexes,
) -> None:
    """Put each subframe's elements `index`, times its weight, into its place in `table`."""
    for t in range(len(subframes)):
        subframe, row, column = np.uint64(subframes[t]), np.uint64(rows[t]), np.uint64(columns[t])
        for k in range(index.shape[0]):
            for n in range(index.shape[1]):
                value = residual[subframe, np.uint64(index[k, n])]
                table[row, k, column, n] = complex(value.real * weights[t], value.imag * weights[t])
