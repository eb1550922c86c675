"""The elements that colliding signals share, and the noise that they all meet there."""

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import ELEMENTS
from otdoa_app.receiver.doppler import Modes
from otdoa_app.receiver.dsp import subframe_weights
from otdoa_app.receiver.resource_grid import ResourceGrid


class Noise:
    """The weights of some subframes, and the modes that follow. They hold until `forget`."""

    def __init__(self, grid: ResourceGrid, subframes: Ints, index: Ints) -> None:
        self._grid, self._subframes = grid, subframes
        self._place = ELEMENTS * subframes[:, None] + index
        self.forget()

    def forget(self) -> None:
        self._weights: Floats | None = None
        self._modes: dict[tuple[float, bytes], Modes] = {}

    def weights(self) -> Floats:
        if self._weights is None:
            self._weights = subframe_weights(self._grid.residual.take(self._place))
        return self._weights

    def modes(self, spread_hz: float, present: Bools | None) -> Modes:
        key = (spread_hz, b"" if present is None else present.tobytes())
        if key not in self._modes:
            weights = self.weights() if present is None else self.weights() * present
            self._modes[key] = Modes(self._subframes, weights, len(self._grid.subframes), spread_hz)
        return self._modes[key]


class ElementSet:
    """The elements `index` of each of `subframes`."""

    def __init__(self, grid: ResourceGrid, subframes: Ints, index: Ints, noise: Noise) -> None:
        self.grid, self.subframes, self.index, self.noise = grid, subframes, index, noise
        self.place = ELEMENTS * subframes[:, None] + index

    def residual(self) -> Complexes:
        return self.grid.residual.take(self.place, mode="clip")

    def subtract(self, subtracted: Complexes) -> None:
        self.grid.residual.reshape(-1)[self.place] = self.residual() - subtracted


class ElementSets:
    """A grid's element sets, each made once, so that colliding signals share their noise."""

    def __init__(self, grid: ResourceGrid) -> None:
        self._grid = grid
        self._element_sets: dict[tuple[bytes, bytes], ElementSet] = {}
        self._noises: dict[tuple[bytes, bytes], Noise] = {}

    def get(self, subframes: Ints, index: Ints, noise_index: Ints | None = None) -> ElementSet:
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
