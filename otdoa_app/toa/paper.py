"""The detector and estimators of Hu, Li and Rusek (arXiv:1711.03832), on whole samples.

The paper has one correlation R[d]. Here R has a row for each snapshot: the rows share the taps'
delays and their powers add, so that with one row this is the paper's algorithm unchanged.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Parameters:
    """The paper's values (section IV), and the readings of its two misprints."""

    #: L, M, E and d_max.
    initial_taps: int = 5
    iterations: int = 8
    half_window: int = 4
    max_spread: int = 10
    #: eta_2 and eta_3.
    first_crossing: float = 0.5
    weak_share: float = 0.1
    #: Whether a tap's update divides by the ACF's energy in the window, not by 2E.
    least_squares: bool = False
    #: Whether the noise is the residual's mean square (the text), not Algorithm 1's squared mean.
    mean_square: bool = True


PAPER = Parameters()


@dataclass(frozen=True)
class Correlations:
    """For each snapshot, a row of R[d] at D lags, and one of the ACF from 1 - D to D - 1."""

    values: Complexes
    acf: Complexes

    def path(self, lag: int) -> Complexes:
        """What a path of amplitude 1 at this lag adds to `values`."""
        count = self.values.shape[1]
        return self.acf[:, count - 1 - lag : 2 * count - 1 - lag]

    def without(self, lags: Ints, amplitudes: Complexes) -> Complexes:
        """`values` less the taps at `lags`, whose amplitudes have shape (snapshots, taps)."""
        rest = self.values.astype(complex)
        for lag, amplitude in zip(lags, amplitudes.T, strict=True):
            rest -= amplitude[:, None] * self.path(lag)
        return rest


@dataclass(frozen=True)
class Channel:
    """Taps on whole samples."""

    lags: Ints
    #: Shape (snapshots, taps).
    amplitudes: Complexes
    #: The noise power that is left beside the taps.
    noise: float


def power(values: Complexes) -> Floats:
    """The squared magnitude, summed over the snapshots."""
    total: Floats = (values.real**2 + values.imag**2).sum(axis=0)
    return total


def peak(r: Correlations) -> int:
    """The strongest lag: maximum likelihood for a single path."""
    return int(power(r.values).argmax())


def threshold(r: Correlations, parameters: Parameters = PAPER) -> int:
    """The first lag whose magnitude is over eta_2 of the peak's."""
    powers = power(r.values)
    return int((powers > parameters.first_crossing**2 * powers.max()).argmax())


def papr(r: Correlations, *, remove_acf: bool = True) -> float:
    """The peak's magnitude over the mean magnitude, by default of what the peak's ACF leaves."""
    top = np.array([peak(r)])
    rest = r.without(top, r.values[:, top]) if remove_acf else r.values
    height = float(np.sqrt(power(r.values[:, top])[0]))
    # A noiseless path leaves nothing; the ratio stays finite for JSON's sake.
    return height / max(float(np.sqrt(power(rest)).mean()), 1e-6 * height) if height else 0.0


def iterate(
    r: Correlations, start: Channel | None = None, parameters: Parameters = PAPER
) -> Channel:
    """Algorithm 1: updates each tap in turn against the correlation without the others."""
    lags: Ints
    if start is None:
        lags = np.argsort(-power(r.values), kind="stable")[: parameters.initial_taps]
        amplitudes = r.values[:, lags].astype(complex)
    else:
        lags, amplitudes = start.lags.copy(), start.amplitudes.copy()
    rest = r.without(lags, amplitudes)
    noise = float(power(rest).mean())
    for _ in range(parameters.iterations if len(lags) > 1 else 0):
        for tap in range(len(lags)):
            noise = float(power(rest).mean())
            rest += amplitudes[:, tap, None] * r.path(lags[tap])
            if not parameters.mean_square:
                noise = float(power(rest.mean(axis=1)))
            lags[tap] = power(rest).argmax()
            amplitudes[:, tap] = _amplitude(r, rest, lags[tap], noise, parameters)
            rest -= amplitudes[:, tap, None] * r.path(lags[tap])
    return Channel(lags, amplitudes, noise)


def sage(r: Correlations, parameters: Parameters = PAPER) -> Channel:
    """Algorithm 2: prunes and iterates until the taps' number settles. The first is the arrival."""
    top = peak(r)
    alone = np.array([top])
    single = Channel(
        alone, r.values[:, alone], float(power(r.without(alone, r.values[:, alone])).mean())
    )
    channel = iterate(r, None, parameters)
    while len((kept := _prune(channel, top, parameters)).lags) < len(channel.lags):
        if not len(kept.lags):
            return single
        channel = iterate(r, kept, parameters)
    return single if channel.noise >= single.noise else channel


def _amplitude(
    r: Correlations, rest: Complexes, lag: int, noise: float, parameters: Parameters
) -> Complexes:
    """The tap's match over 2E + 1 lags, shrunk by the LMMSE filter."""
    window = slice(max(lag - parameters.half_window, 0), lag + parameters.half_window + 1)
    shape = r.path(lag)[:, window]
    scale = power(shape.T) if parameters.least_squares else 2 * parameters.half_window
    amplitude: Complexes = (shape.conj() * rest[:, window]).sum(axis=1) / scale
    strength = float(power(amplitude))
    return amplitude * (strength / (strength + noise)) if strength else amplitude


def _prune(channel: Channel, top: int, parameters: Parameters) -> Channel:
    """Drops the taps far from the peak, then the weakest for as long as it is weak."""
    powers = power(channel.amplitudes)
    kept = np.flatnonzero(np.abs(channel.lags - top) <= parameters.max_spread)
    while len(kept) and powers[kept].min() < parameters.weak_share * powers[kept].sum():
        kept = np.delete(kept, powers[kept].argmin())
    return Channel(channel.lags[kept], channel.amplitudes[:, kept], channel.noise)
