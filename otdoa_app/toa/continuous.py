"""SAGE with continuous delays, over all snapshots at once, with a test for the number of paths.

Each step moves one path to where it explains most of what the others leave, with every snapshot's
amplitudes solved by least squares. Working on the subcarriers keeps the noise white, so a path's
gain in likelihood can be tested. All cells advance together, which keeps the numpy calls few.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBCARRIER_OFFSETS
from otdoa_app.toa.signals import CellSignals
from otdoa_app.toa.subcarriers import (
    SAMPLE_S,
    SUBCARRIER_SPACING_RAD_S,
    evaluate,
    harmonics,
    response,
    series_of,
    vertex,
)

#: 180 kHz resolves no more within the cyclic prefix.
MAX_PATHS = 4
#: After a sweep over the paths; in simulation a fourth step gained little.
JOINT_STEPS = 3
#: Closer paths than this cannot be told from a filter's ripple, and fit with huge amplitudes.
LEAST_SPACING_S = 1.5 * SAMPLE_S
#: Noise alone earns a path with a chance of about exp(-FALSE_PATH_NATS) at any one delay.
FALSE_PATH_NATS = 7.0
#: A path must also explain this share of the energy (-30 dB), which a filter's droop does not.
LEAST_SHARE = 1e-3

_STEP_S = SAMPLE_S / 4
_GRID_S = np.arange(-14 * 4, 14 * 4 + 1) * _STEP_S
_GRID_TERMS = harmonics(_GRID_S)
#: How each subcarrier turns as a path moves by a sample.
_SLOPE = -1j * SUBCARRIER_SPACING_RAD_S * SAMPLE_S * SUBCARRIER_OFFSETS


@dataclass(frozen=True)
class Paths:
    """A cell's paths, earliest first."""

    delay_s: Floats
    power: Floats
    #: The delay of the best single path, which is the correlation's peak.
    peak_s: float


@dataclass(frozen=True)
class _Batch:
    """The signals of several cells, one to a row."""

    #: Shape (rows, 12, 12): the snapshots' outer products, summed by their trust.
    scatter: Complexes
    taper: Floats
    #: The cell of each row, ascending.
    cell: Ints

    @cached_property
    def _first_rows(self) -> Ints:
        return np.flatnonzero(np.diff(self.cell, prepend=-1))

    def by_cell(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self._first_rows)

    def select(self, cells: Bools) -> "_Batch":
        rows = cells[self.cell]
        return _Batch(self.scatter[rows], self.taper[rows], (np.cumsum(cells) - 1)[self.cell[rows]])

    def solve(self, delay_s: Floats) -> tuple[Complexes, Complexes]:
        """The paths' subcarriers (rows, 12, paths), and the pseudo-inverse for amplitudes."""
        subcarriers = response(delay_s)[self.cell] * self.taper[:, None, :]
        gram = subcarriers.conj() @ subcarriers.mT + 1e-9 * np.eye(delay_s.shape[1])
        return subcarriers.mT, np.linalg.inv(gram) @ subcarriers.conj()


def find_paths(cells: Sequence[CellSignals]) -> list[Paths]:
    """Adds paths to each cell for as long as the next one pays for itself."""
    rows = [(index, signal) for index, cell in enumerate(cells) for signal in cell]
    batch = _Batch(
        np.array([(s.values.T * s.trust) @ s.values.conj() for _, s in rows]),
        np.array([s.taper for _, s in rows]),
        np.array([index for index, _ in rows]),
    )
    energy = batch.by_cell(np.trace(batch.scatter, axis1=1, axis2=2).real)
    price = np.array([_noise_gain(cell) for cell in cells]) + LEAST_SHARE * energy

    found: dict[int, Paths] = {}
    active = np.arange(len(cells))
    delay_s: Floats = np.empty((len(cells), 0))
    explained: Floats = np.full(len(cells), -np.inf)
    while len(active) and delay_s.shape[1] < MAX_PATHS:
        delay_s = _add_path(batch, delay_s)
        total, power = _fit(batch, delay_s)
        pays = total > explained + price[active]
        for index, delays, powers in zip(active[pays], delay_s[pays], power[pays], strict=True):
            order = np.argsort(delays)
            peak_s = found[index].peak_s if index in found else float(delays[0])
            found[index] = Paths(delays[order], powers[order], peak_s)
        more = pays & (energy[active] - total > price[active])
        active, delay_s, explained = active[more], delay_s[more], total[more]
        batch = batch.select(more)
    return [found[index] for index in range(len(cells))]


def _noise_gain(cell: CellSignals) -> float:
    """What a path gains from noise alone, rarely exceeded (Laurent and Massart's bound)."""
    trust = np.concatenate([signal.trust for signal in cell])
    spread = np.sqrt(2 * FALSE_PATH_NATS * trust @ trust)
    return float(trust.sum() + spread + FALSE_PATH_NATS * trust.max())


def _add_path(batch: _Batch, delay_s: Floats) -> Floats:
    """One more path for each cell, and then all moved again; from (cells, n) to (cells, n + 1)."""
    delay_s = np.column_stack([delay_s, _best_delay(batch, delay_s)])
    if delay_s.shape[1] == 1:
        return delay_s
    for _ in range(delay_s.shape[1] - 1):
        delay_s = np.column_stack([delay_s[:, 1:], _best_delay(batch, delay_s[:, 1:])])
    for _ in range(JOINT_STEPS):
        delay_s = _joint_step(batch, delay_s)
    return delay_s


def _joint_step(batch: _Batch, delay_s: Floats) -> Floats:
    """Moves all paths at once (Gauss-Newton), since overlapping ones only creep one at a time.

    `delay_s` has the shape (cells, paths). This is variable projection. With the paths' subcarriers
    A, its pseudo-inverse B, the snapshots' scatter S, and D = (I - A B) dA / d delay, the step
    solves H step = g, where g = Re diag(B S D) and H = Re (D^H D) * (B S B^H)^T, element by
    element. It is held to 2 samples, and refused if two paths would come too close.
    """
    subcarriers, inverse = batch.solve(delay_s)
    slopes = _SLOPE[:, None] * subcarriers
    slopes -= subcarriers @ (inverse @ slopes)
    product = inverse @ batch.scatter
    gradient = batch.by_cell((product * slopes.mT).real.sum(axis=2))
    curvature = batch.by_cell(((slopes.conj().mT @ slopes) * (product @ inverse.conj().mT).mT).real)
    curvature += 1e-9 * np.eye(delay_s.shape[1])
    step = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
    moved_s = delay_s + SAMPLE_S * step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)
    allowed = np.diff(np.sort(moved_s)).min(axis=1) > LEAST_SPACING_S
    allowed &= np.abs(moved_s).max(axis=1) < _GRID_S[-1]
    return np.where(allowed[:, None], moved_s, delay_s)


def _best_delay(batch: _Batch, others_s: Floats) -> Floats:
    """For each cell, the delay at which one more path explains most."""
    subcarriers, inverse = batch.solve(others_s)
    rest = (np.eye(subcarriers.shape[1]) - subcarriers @ inverse) * batch.taper[:, None, :]
    matched = evaluate(series_of(rest.conj().mT @ batch.scatter @ rest), _GRID_TERMS)
    norm = evaluate(series_of(batch.taper[:, :, None] * rest), _GRID_TERMS)
    gain = batch.by_cell(matched / np.maximum(norm, 1e-6))
    crowded = (np.abs(_GRID_S - others_s[:, :, None]) < LEAST_SPACING_S).any(axis=1)
    best_s: Floats = _GRID_S[0] + _STEP_S * vertex(np.where(crowded, 0, gain))
    return best_s


def _fit(batch: _Batch, delay_s: Floats) -> tuple[Floats, Floats]:
    """The energy that the paths explain in each cell, and each path's power."""
    subcarriers, inverse = batch.solve(delay_s)
    product = inverse @ batch.scatter
    explained = (product * subcarriers.mT).real.sum(axis=(1, 2))
    return batch.by_cell(explained), batch.by_cell((product * inverse.conj()).real.sum(axis=2))
