"""Refines the clock rate from the drift of the separated cells' delays."""

from dataclasses import replace

import numpy as np

from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, SUBFRAME_S, SUBFRAME_SAMPLES, SYMBOL_SAMPLES
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel
from otdoa_app.receiver.cancellation.element_loops import turn
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.dsp import TINY, steering

#: How far the drift that NPSS gives is off over a whole capture, at most.
_PRIOR_SAMPLES = 3.0
#: The 12 subcarriers' root-mean-square phase for a delay of one sample.
_RADIANS_PER_SAMPLE = 2 * np.pi * float(np.std(np.arange(SUBCARRIERS))) / SYMBOL_SAMPLES


def refine_clock(model: CarrierModel) -> float:
    """Correct every grid's lock, and turn its grid and its fits to match.

    A wrong clock rate makes every cell's delay grow steadily with time. The correction is the mean
    of the signals' slopes, weighted by their precision. The result is how many samples it makes
    over the whole segment.
    """
    total, weight = 0.0, (len(model.samples) / _PRIOR_SAMPLES) ** 2
    for cell in (cell for timing in model.timings for cell in timing.cells):
        for signal in cell.signals:
            if signal.shape_power[0] > 0:
                slope, precision = _drift(signal)
                total, weight = total + slope * precision, weight + precision
    drift = total / weight
    for timing in model.timings:
        grid, lock = timing.grid, timing.grid.lock
        middle = lock.sent(len(model.samples) / 2)
        late = drift * ((grid.subframes + 0.5) * SUBFRAME_SAMPLES - middle)
        factors = np.ascontiguousarray(steering(np.arange(SUBCARRIERS), late).T)
        for elements in (grid.received, grid.residual, timing.leak.subtracted):
            if elements is not None:
                turn(elements, grid.subframes, np.arange(ELEMENTS), factors)
        grid.revision += 1
        for signal in timing.signals:
            signal.retime(factors)
        grid.lock = replace(
            lock,
            start_samples=lock.sample(-drift * middle),
            clock_error=(1 + lock.clock_error) * (1 + drift) - 1,
        )
    return abs(drift) * len(model.samples)


def _drift(signal: PortSignal) -> tuple[float, float]:
    """How fast the signal's delay grows, and the inverse of that figure's variance.

    It is the slope of a weighted straight line through each subframe's delay error.
    """
    errors, weights = signal.delay_errors()
    weight = float(weights.sum()) + TINY
    time = signal.subframes * float(SUBFRAME_SAMPLES)
    time -= weights @ time / weight
    leverage = float(weights @ time**2) + TINY
    # Under multipath the delay wanders as the paths fade, however strong the signal.
    spread = signal.shape_power[1] / signal.shape_power[0] / _RADIANS_PER_SAMPLE**2
    fades = max(1.0, 2 * signal.spread_hz * len(signal.element_set.grid.subframes) * SUBFRAME_S)
    variance = 1 / weight + float(spread) / (2 * fades)
    return float(errors @ time) / leverage, leverage / weight / variance
