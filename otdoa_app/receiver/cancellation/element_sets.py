"""The resource elements that colliding signals share, and the noise that they all meet there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.nbiot.grid import SUBCARRIER_OFFSETS, SUBCARRIERS, SUBFRAMES, SYMBOL_SAMPLES
from otdoa_app.receiver.cancellation.wiener import WienerFilter, waves_of
from otdoa_app.receiver.dsp import noise_weights
from otdoa_app.receiver.resource_grid import ResourceGrid, mean_powers


class Noise:
    """The noise on the elements `index` of `subframes`. It is kept until `forget`.

    Noise here is all that no fit holds, which is mostly other cells' traffic.
    """

    def __init__(self, grid: ResourceGrid, subframes: Ints, index: Ints) -> None:
        self._grid, self._subframes, self._index = grid, subframes, index
        self.forget()

    def forget(self) -> None:
        self._weights: Floats | None = None
        self._filters: dict[float, WienerFilter] = {}

    def weights(self) -> Floats:
        """1 / the residual's power in each subframe."""
        if self._weights is None:
            self._weights = noise_weights(
                mean_powers(self._grid.residual, self._subframes, self._index)
            )
        return self._weights

    def filter(self, spread_hz: float) -> WienerFilter:
        """The filter for a signal that is present in every subframe."""
        if spread_hz not in self._filters:
            waves = waves_of(self._subframes, len(self._grid.subframes), spread_hz)
            self._filters[spread_hz] = WienerFilter(waves, self.weights())
        return self._filters[spread_hz]


@dataclass(frozen=True)
class Layout:
    """How the elements of one subframe lie on the subcarriers."""

    subcarriers: Ints
    #: How many elements each of them has, and each element's place among them.
    counts: Floats
    columns: Ints
    #: Polynomials of rising degree, orthonormal over the elements; shape (degrees, subcarriers).
    polynomials: Floats
    #: Each subcarrier's phase in radians for a delay of one sample, against their middle.
    slope: Floats


class ElementSet:
    """The elements `index` (12 * symbol + subcarrier) of each of `subframes`."""

    def __init__(self, grid: ResourceGrid, subframes: Ints, index: Ints, noise: Noise) -> None:
        self.grid, self.subframes, self.index, self.noise = grid, subframes, index, noise
        self.layout = _layout(tuple((index % SUBCARRIERS).tolist()))
        #: Whether neighbouring subframes can tell how fast the channel changes.
        self.dense = bool(np.any(np.diff(subframes) < SUBFRAMES / 2))


class ElementSets:
    """A grid's element sets, each made once, so that colliding signals share their noise."""

    def __init__(self, grid: ResourceGrid) -> None:
        self._grid = grid
        self._element_sets: dict[tuple[bytes, bytes], ElementSet] = {}
        self._noises: dict[tuple[bytes, bytes], Noise] = {}

    def get(self, subframes: Ints, index: Ints, noise_index: Ints | None = None) -> ElementSet:
        """`noise_index` names the elements that tell the noise, if those are more than `index`."""
        key = (subframes.tobytes(), index.tobytes())
        if key not in self._element_sets:
            noisy = np.sort(index if noise_index is None else noise_index)
            noise = self._noises.setdefault(
                (key[0], noisy.tobytes()), Noise(self._grid, subframes, noisy)
            )
            self._element_sets[key] = ElementSet(self._grid, subframes, index, noise)
        return self._element_sets[key]

    def forget_noise(self) -> None:
        for noise in self._noises.values():
            noise.forget()


@lru_cache(maxsize=256)
def _layout(element_subcarriers: tuple[int, ...]) -> Layout:
    """The polynomials come from the QR factors of the subcarriers' weighted Vandermonde matrix."""
    subcarriers, columns, counts = np.unique(
        element_subcarriers, return_inverse=True, return_counts=True
    )
    offsets = SUBCARRIER_OFFSETS[subcarriers]
    offsets = offsets - np.average(offsets, weights=counts)
    root = np.sqrt(counts)
    polynomials = np.linalg.qr(root[:, None] * np.vander(offsets / 6, increasing=True)).Q.T / root
    return Layout(
        subcarriers,
        counts.astype(np.float32),
        columns,
        np.ascontiguousarray(polynomials, np.float32),
        (2 * np.pi / SYMBOL_SAMPLES * offsets).astype(np.float32),
    )
