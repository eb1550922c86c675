"""Refines the clock rate from the drift of the separated cells' delays."""

from dataclasses import replace

import numpy as np

from otdoa_app.nbiot.grid import SUBFRAME_S, SUBFRAME_SAMPLES, SYMBOL_SAMPLES, SYMBOLS, TONES
from otdoa_app.receiver.cancellation.carrier_model import Network
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.dsp import TINY, steering

#: How far the drift that NPSS gives is off over a whole capture, at most.
_PRIOR_SAMPLES = 3.0
#: The 12 tones' root-mean-square phase for a delay of one sample.
_RADIANS_PER_SAMPLE = 2 * np.pi * float(np.std(np.arange(TONES))) / SYMBOL_SAMPLES


def refine_clock(network: Network) -> None:
    """Correct every view's lock, and turn its grid and its fits to match."""
    total, weight = 0.0, (len(network.samples) / _PRIOR_SAMPLES) ** 2
    for _, cell in network.cells.values():
        for stream in cell.streams:
            if stream.shape_power[0] > 0:
                slope, precision = _drift(stream)
                total, weight = total + slope * precision, weight + precision
    drift = total / weight
    for timing in network.timings:
        view, lock = timing.view, timing.view.lock
        middle = lock.sent(len(network.samples) / 2)
        late = drift * ((view.rows + 0.5) * SUBFRAME_SAMPLES - middle)
        factors = np.ascontiguousarray(steering(np.arange(TONES), late).T)
        for grid in (view.received, view.residual, timing.leak):
            grid.reshape(-1, SYMBOLS, TONES)[:] *= factors[:, None]
        for stream in timing.streams:
            stream.retime(factors)
        view.lock = replace(
            lock,
            start_samples=lock.sample(-drift * middle),
            clock_error=(1 + lock.clock_error) * (1 + drift) - 1,
        )


def _drift(stream: Stream) -> tuple[float, float]:
    """How fast the stream's delay grows, and the inverse of that figure's variance."""
    errors, weights = stream.delay_errors(stream.observed())
    weight = float(weights.sum()) + TINY
    time = stream.rows * float(SUBFRAME_SAMPLES)
    time -= weights @ time / weight
    leverage = float(weights @ time**2) + TINY
    # Under multipath the delay wanders as the paths fade, however strong the signal.
    spread = stream.shape_power[1] / stream.shape_power[0] / _RADIANS_PER_SAMPLE**2
    fades = max(1.0, 2 * stream.spread_hz * len(stream.slot.view.rows) * SUBFRAME_S)
    variance = 1 / weight + float(spread) / (2 * fades)
    return float(errors @ time) / leverage, leverage / weight / variance
