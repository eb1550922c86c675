"""The elements that colliding signals share, and the noise that they all meet there."""

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.nbiot.grid import ELEMENTS
from otdoa_app.receiver.doppler import Modes
from otdoa_app.receiver.dsp import row_weights
from otdoa_app.receiver.resource_grid import View


class Noise:
    """The weights of some rows, and the modes that follow. They hold until `forget`."""

    def __init__(self, view: View, rows: Ints, index: Ints) -> None:
        self._view, self._rows = view, rows
        self._place = ELEMENTS * rows[:, None] + index
        self.forget()

    def forget(self) -> None:
        self._weights: Floats | None = None
        self._modes: dict[tuple[float, bytes], Modes] = {}

    def weights(self) -> Floats:
        if self._weights is None:
            self._weights = row_weights(self._view.residual.take(self._place))
        return self._weights

    def modes(self, spread_hz: float, present: Bools | None) -> Modes:
        key = (spread_hz, b"" if present is None else present.tobytes())
        if key not in self._modes:
            weights = self.weights() if present is None else self.weights() * present
            self._modes[key] = Modes(self._rows, weights, len(self._view.rows), spread_hz)
        return self._modes[key]


class Slot:
    """The elements `index` of each of `rows`."""

    def __init__(self, view: View, rows: Ints, index: Ints, noise: Noise) -> None:
        self.view, self.rows, self.index, self.noise = view, rows, index, noise
        self.place = ELEMENTS * rows[:, None] + index

    def residual(self) -> Complexes:
        return self.view.residual.take(self.place, mode="clip")

    def subtract(self, signal: Complexes) -> None:
        self.view.residual.reshape(-1)[self.place] = self.residual() - signal


class Slots:
    """A view's slots, each made once, so that colliding streams share the work on their noise."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._slots: dict[tuple[bytes, bytes], Slot] = {}
        self._noises: dict[tuple[bytes, bytes], Noise] = {}

    def get(self, rows: Ints, index: Ints, noise_index: Ints | None = None) -> Slot:
        key = (rows.tobytes(), index.tobytes())
        if key not in self._slots:
            noisy = np.sort(index if noise_index is None else noise_index)
            noise = self._noises.setdefault(
                (key[0], noisy.tobytes()), Noise(self._view, rows, noisy)
            )
            self._slots[key] = Slot(self._view, rows, index, noise)
        return self._slots[key]

    def forget_noise(self) -> None:
        for noise in self._noises.values():
            noise.forget()
