"""The paper's correlation R[d], from the 12 subcarriers, and its estimators between the samples.

R[d] is the sum over subcarriers k of snapshot[k] x taper[k] x exp(+j 2 pi f_k d / 1.92 MHz). The
ACF, or autocorrelation function, is what a lone path at delay 0 gives.
"""

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.toa import paper
from otdoa_app.toa.continuous import Paths
from otdoa_app.toa.records import Correlation
from otdoa_app.toa.signals import CellSignals
from otdoa_app.toa.subcarriers import SAMPLE_S, response, vertex

#: One period of NRS's correlation, whose subcarriers are three apart, so that no alias is in view.
HALF_SPAN = 21
_LAGS = np.arange(-HALF_SPAN, HALF_SPAN + 1)
_MATCH = response(_LAGS * SAMPLE_S).conj().T
_ACF = response(np.arange(-2 * HALF_SPAN, 2 * HALF_SPAN + 1) * SAMPLE_S).conj().T

_PLOT_STEP_S = SAMPLE_S / 2
_PLOT_DELAYS_S = np.arange(-2 * HALF_SPAN, 2 * HALF_SPAN + 1) * _PLOT_STEP_S
_PLOT_MATCH = response(_PLOT_DELAYS_S).conj().T


def correlate(cell: CellSignals, centre_s: float) -> paper.Correlations:
    """R[d] of every snapshot, at whole samples either side of `centre_s`."""
    acf = np.array([signal.taper**2 for signal in cell]) @ _ACF
    snapshots = [len(signal.snr) for signal in cell]
    return paper.Correlations(_matched(cell, centre_s) @ _MATCH, np.repeat(acf, snapshots, axis=0))


def plot(cell: CellSignals, first_path_s: float) -> Correlation:
    """The correlation's magnitude around the first path."""
    magnitude = np.sqrt(paper.power(_matched(cell, first_path_s) @ _PLOT_MATCH))
    magnitude /= magnitude.max() or 1
    return Correlation(float(_PLOT_DELAYS_S[0]), _PLOT_STEP_S, tuple(magnitude.tolist()))


def sage_paths(cell: CellSignals, peak_s: float) -> Paths:
    """The paper's taps on lags that meet the peak, each then moved to its own interpolated peak."""
    r = correlate(cell, peak_s)
    channel = paper.sage(r)
    lags = np.unique(channel.lags)
    amplitudes = channel.amplitudes @ (channel.lags[:, None] == lags)
    rest = r.without(lags, amplitudes)
    places = []
    for lag, amplitude in zip(lags, amplitudes.T, strict=True):
        near = np.clip(lag + np.arange(-1, 2), 0, len(_LAGS) - 1)
        own = paper.power((rest + amplitude[:, None] * r.path(lag))[:, near])
        places.append(lag + np.clip(vertex(own[None])[0] - 1, -0.5, 0.5))
    delay_s = peak_s + (np.array(places) - HALF_SPAN) * SAMPLE_S
    return Paths(delay_s, paper.power(amplitudes), peak_s)


def threshold_delay(cell: CellSignals, peak_s: float) -> float:
    """Where the correlation first crosses the threshold, less the lead that a lone path has."""
    r = correlate(cell, peak_s)
    lone = paper.Correlations(r.values[:, HALF_SPAN, None] * r.path(HALF_SPAN), r.acf)
    return peak_s + (_crossing(r) - _crossing(lone)) * SAMPLE_S


def _crossing(r: paper.Correlations) -> float:
    lag = paper.threshold(r)
    if lag == 0:
        return 0.0
    magnitude: Floats = np.sqrt(paper.power(r.values))
    level = paper.PAPER.first_crossing * magnitude.max()
    return float(np.interp(level, magnitude[lag - 1 : lag + 1], [lag - 1, lag]))


def _matched(cell: CellSignals, centre_s: float) -> Complexes:
    """All snapshots, weighted for a sum of powers and turned so that `centre_s` is delay 0."""
    snapshots = np.concatenate([s.values * s.taper * np.sqrt(s.trust)[:, None] for s in cell])
    turned: Complexes = snapshots * response(-centre_s)
    return turned
