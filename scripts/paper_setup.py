"""The set-up of Hu, Li and Rusek: one subframe of in-band NPRS from one cell, at 1.92 MS/s."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from otdoa_app.nbiot import grid
from otdoa_app.nbiot.nprs import NprsFormat, nprs
from otdoa_app.toa import paper
from otdoa_app.toa.estimate import estimate_arrivals
from otdoa_app.toa.records import CellSnapshots, Snapshots
from otdoa_app.toa.subcarriers import SAMPLE_S, response

ARRIVAL = 50
LAGS = 120
#: The paper's Table I at 1.92 MHz: delays in samples, powers in dB. All but AWGN fade (Rayleigh).
CHANNELS = {
    "AWGN": ([0], [0.0]),
    "EPA": ([0, 1], [0.0, -25.7]),
    "ETU": ([0, 1, 3, 4, 10], [0.0, -6.4, -9.4, -11.4, -13.4]),
}
#: The four readings of Algorithm 1: how a tap is scaled, and what the noise is.
READINGS = {
    f"{scale}, {noise}": replace(paper.PAPER, least_squares=fitted, mean_square=squared)
    for scale, fitted in (("2E", False), ("least squares", True))
    for noise, squared in (("squared mean", False), ("mean square", True))
}
#: The demodulator's window opens this early, in the middle of the cyclic prefix.
ADVANCE = 4

GRID = nprs(0, NprsFormat(sequence_info=125), [1]).to_grid()
SIGNAL = grid.modulate(GRID).astype(complex)
SUBCARRIER_WEIGHT = np.count_nonzero(GRID[0], axis=0).astype(float)


@dataclass(frozen=True)
class Trial:
    """The received samples y[n], and the variance of their noise."""

    samples: np.ndarray
    noise: float

    def correlations(self, step: int = 1) -> paper.Correlations:
        """R[d] in the time domain, from every `step`th sample."""
        signal = SIGNAL[::step]
        values = np.correlate(self.samples[::step], signal)[: LAGS // step]
        return paper.Correlations(values[None] / np.vdot(signal, signal), acf(step))

    def snapshots(self, lag: int) -> CellSnapshots:
        """The 12 subcarriers, as a receiver that found the cell at this lag demodulates them."""
        start = max(lag - ADVANCE, 0)
        elements = grid.demodulate(self.samples[start : start + grid.SUBFRAME_SAMPLES])
        subcarriers = (elements * GRID.conj()).sum(axis=1) * response((start - lag) * SAMPLE_S)
        values = subcarriers / np.sqrt(
            np.maximum(SUBCARRIER_WEIGHT, 1) * self.noise / grid.SYMBOL_SAMPLES
        )
        return CellSnapshots((Snapshots(values, np.ones(1), SUBCARRIER_WEIGHT),), lag * SAMPLE_S)


@cache
def acf(step: int) -> np.ndarray:
    """The normalised ACF of the waveform, cyclic prefixes included."""
    signal = SIGNAL[::step]
    return np.correlate(np.pad(signal, LAGS // step - 1), signal)[None] / np.vdot(signal, signal)


def through(delays, amplitudes) -> np.ndarray:
    """The signal after these paths, without noise."""
    samples = np.zeros(len(SIGNAL) + LAGS, complex)
    for delay, amplitude in zip(delays, amplitudes, strict=True):
        samples[ARRIVAL + delay :][: len(SIGNAL)] += amplitude * SIGNAL
    return samples


def draw(channel: str | None, snr_db: float, number: int, seed: int) -> Trial:
    """One trial; with no channel, noise alone. Equal numbers share their draws across SNRs."""
    rng = np.random.default_rng([seed, number])
    noise = np.mean(np.abs(SIGNAL) ** 2) / 10 ** (snr_db / 10)
    samples = np.sqrt(noise) * _gaussian(rng, len(SIGNAL) + LAGS)
    if channel is not None:
        delays, powers_db = CHANNELS[channel]
        powers = 10 ** (np.array(powers_db) / 10)
        fading = 1 if channel == "AWGN" else _gaussian(rng, len(delays))
        samples += through(delays, np.sqrt(powers / powers.sum()) * fading)
    return Trial(samples, noise)


def bound_samples(snr_db: float) -> float:
    """The Cramer-Rao bound on one path's delay, in samples, from the demodulated elements."""
    element_snr = grid.SYMBOL_SAMPLES * 10 ** (snr_db / 10) / np.mean(np.abs(SIGNAL) ** 2)
    offsets = grid.SUBCARRIER_OFFSETS - np.average(
        grid.SUBCARRIER_OFFSETS, weights=SUBCARRIER_WEIGHT
    )
    turn = 2 * np.pi * offsets / grid.SYMBOL_SAMPLES
    return 1 / np.sqrt(2 * element_snr * SUBCARRIER_WEIGHT @ turn**2)


def estimator(name: str) -> Callable[[Trial, paper.Correlations], float]:
    """An estimator of the arrival in samples: the paper's on whole samples, ours between them."""
    if name in READINGS or name == "sage":
        return lambda _, r: paper.sage(r, READINGS.get(name, paper.PAPER)).lags.min()
    if name in ("peak", "threshold"):
        return lambda _, r: getattr(paper, name)(r)

    def ours(trial: Trial, r: paper.Correlations) -> float:
        lag = paper.peak(r)
        (estimate,) = estimate_arrivals([trial.snapshots(lag)], name.removeprefix("interpolated "))
        return lag + estimate.delay_s / SAMPLE_S

    return ours


def errors(channel: str, snr_db: float, names: tuple[str, ...], trials: int, seed: int):
    """Each estimator's errors in samples, shape (estimators, trials), all on the same trials."""
    estimators = [estimator(name) for name in names]
    arrivals = []
    for number in range(trials):
        trial = draw(channel, snr_db, number, seed)
        r = trial.correlations()
        arrivals.append([estimate(trial, r) for estimate in estimators])
    return np.array(arrivals, float).T - ARRIVAL


def _gaussian(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.normal(scale=np.sqrt(0.5), size=2 * count).view(complex)
