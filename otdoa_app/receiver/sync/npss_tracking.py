"""From one NPSS peak to a lock: the clock rate, the frequency, and how long they hold."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import (
    FRAME_SAMPLES,
    PREFIX_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBFRAME_SAMPLES,
    USEFUL_START_SAMPLES,
    modulate,
)
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_SUBFRAME, npss
from otdoa_app.receiver.dsp import TINY, phasor, power
from otdoa_app.receiver.resource_grid import Lock
from otdoa_app.receiver.sync.cfo import npss_channel, residual_cfo_hz
from otdoa_app.receiver.sync.npss_search import MAX_CLOCK_ERROR, NpssPeak
from otdoa_app.receiver.sync.oscillator import Drift, measure_drift

_IN_SUBFRAME = int(USEFUL_START_SAMPLES[FIRST_SYMBOL] - PREFIX_SAMPLES[FIRST_SYMBOL])
#: Where NPSS starts in its frame, and its length.
NPSS_START_SAMPLES = NPSS_SUBFRAME * SUBFRAME_SAMPLES + _IN_SUBFRAME
_NPSS_SAMPLES = SUBFRAME_SAMPLES - _IN_SUBFRAME
#: The correlation is computed at every fourth sample, and its peak is about ten wide.
_LAG_SAMPLES = 4
#: How far the search's peak can lie from the true one.
_SLACK_SAMPLES = 10
#: Frames without NPSS must add up to this many nats before the lock counts as lost.
_LOSS_NATS = 7.0


@dataclass(frozen=True)
class Track:
    """A lock, and the samples from `first` to `last` in which NPSS follows it."""

    lock: Lock
    first: int
    last: int
    #: None while the CFO is steady. Otherwise the lock has the mean CFO.
    drift: Drift | None


def track(samples: Complexes, peak: NpssPeak) -> Track:
    """Follow `peak`, whose offset and time count from these samples, through all of them.

    NPSS is correlated in a window around its expected place in each frame. A clock that is fast by
    e makes each frame 19200 e samples longer, so the peaks lie on a line whose slope is the clock
    error. The CFO is no measure of it, because it also holds the raster offset, the user's rounding
    and the tuner's own error.
    """
    pivot = peak.time_s * SAMPLE_RATE_HZ
    frames = np.arange(-int(pivot // FRAME_SAMPLES), (len(samples) - pivot) // FRAME_SAMPLES + 1)
    inside = pivot + frames * FRAME_SAMPLES + _NPSS_SAMPLES / 2 < len(samples)
    frames = frames[inside] if inside.any() else frames[:1]
    farthest = max(float(np.abs(frames).max()), 1.0) * FRAME_SAMPLES
    reach = int(MAX_CLOCK_ERROR * farthest) + 2 * _SLACK_SAMPLES
    origins = np.rint(pivot + frames * FRAME_SAMPLES).astype(int) - reach
    scores = _correlate(samples, origins, 2 * reach, peak.offset_hz)
    lag, clock_error, along = _best_line(scores, frames * float(FRAME_SAMPLES), reach, farthest)
    lock = Lock(peak.offset_hz, round(pivot) + lag, clock_error).delayed(-NPSS_START_SAMPLES)
    first, last = _held(along)
    # Samples were lost somewhere between the last NPSS that fits and the first that does not.
    starts = origins + reach
    channel = npss_channel(samples, lock)
    drift = measure_drift(channel, lock, len(samples))
    left_hz = residual_cfo_hz(channel) if drift is None else drift.mean_hz
    return Track(
        replace(lock, offset_hz=lock.offset_hz + left_hz),
        int(starts[first]) if first > 0 else 0,
        int(starts[last]) + _NPSS_SAMPLES if last < len(along) - 1 else len(samples),
        drift,
    )


@cache
def _waveform() -> Complexes:
    return modulate(npss().to_grid()[None])[_IN_SUBFRAME:]


def _correlate(samples: Complexes, origins: Ints, lags: int, offset_hz: float) -> Floats:
    """NPSS's power at every fourth lag after each origin, where noise gives 1.

    Shape (frames, lags / 4 + 1). Only the middle quarter of the spectrum is transformed back.
    """
    size = 256 * -(-(_NPSS_SAMPLES + lags) // 256)
    windows = np.zeros((len(origins), size), np.complex64)
    for window, origin in zip(windows, origins.tolist(), strict=True):
        part = samples[max(origin, 0) : max(origin + size, 0)]
        window[max(-origin, 0) :][: len(part)] = part
    windows *= phasor(-offset_hz / SAMPLE_RATE_HZ * np.arange(size))
    kept = size // _LAG_SAMPLES
    band = np.r_[: kept // 2, -kept // 2 : 0]
    spectra = np.fft.fft(windows, norm="ortho")
    matched = spectra[:, band] * np.fft.fft(_waveform(), size)[band].conj()
    # Scaled first, since the square of a faint capture would leave the range of `float32`.
    scores = power(np.fft.ifft(matched / (np.abs(matched).max() + TINY), norm="ortho"))
    scores /= scores.mean(axis=1, keepdims=True) + TINY
    return np.ascontiguousarray(scores[:, : lags // _LAG_SAMPLES + 1], np.float32)


def _best_line(
    scores: Floats, times: Floats, reach: int, farthest: float
) -> tuple[float, float, Floats]:
    """The lag at time 0 and the slope of the line with the most power, and its scores.

    Lines are tried in steps of 3 samples and then of 0.5, at time 0 and at the farthest frame.
    """
    lag, slope = 0.0, 0.0
    lag_reach, slope_reach = float(_SLACK_SAMPLES), MAX_CLOCK_ERROR * (len(times) > 1)
    for step in (3.0, 0.5):
        lags = lag + step * _both_ways(lag_reach / step)
        slopes = slope + step / farthest * _both_ways(slope_reach * farthest / step)
        lines = _along(scores, times, reach + lags, slopes)
        i, j = np.unravel_index(lines.sum(axis=2).argmax(), lines.shape[:2])
        lag, slope = float(lags[i]), float(slopes[j])
        lag_reach, slope_reach = step, min(slope_reach, step / farthest)
    return lag, slope, lines[i, j]


@kernel
def _along(scores: Floats, times: Floats, lags: Floats, slopes: Floats) -> Floats:
    """The scores at lag + slope * time, by parabolas; shape (lags, slopes, frames)."""
    lines = np.empty((len(lags), len(slopes), len(times)), np.float32)
    for i in range(len(lags)):
        for j in range(len(slopes)):
            for frame in range(len(times)):
                place = (lags[i] + slopes[j] * times[frame]) / _LAG_SAMPLES
                nearest = min(max(int(place + 0.5), 1), scores.shape[1] - 2)
                before, after = scores[frame, nearest - 1], scores[frame, nearest + 1]
                at, x = scores[frame, nearest], place - nearest
                lines[i, j, frame] = at + x * (after - before + x * (after + before - 2 * at)) / 2
    return lines


def _both_ways(reach: float) -> Floats:
    return np.arange(-np.ceil(reach), np.ceil(reach) + 1)


def _held(scores: Floats) -> tuple[int, int]:
    """The first and last frame of the likeliest run with NPSS, if the rest clearly has none.

    Each frame's score is taken as exponentially distributed, with one mean where NPSS is present
    and another where it is absent. The run is the one with the largest log-likelihood ratio.
    """
    level = max(float(np.sort(scores)[round(0.9 * (len(scores) - 1))]), 2.0)
    # Beside a strong NPSS lie its sidelobes, at up to a tenth of its power.
    present, absent = level / 2, 1 + level / 10
    nats = np.log(absent / present) + scores * (1 / absent - 1 / present)
    # One chance peak must not bridge a loss, and NPSS may fade in every second frame, since a
    # cell may switch its antenna.
    total = np.concatenate([[0.0], np.cumsum(np.clip(4 * nats, -2, 4))])
    last = int((total - np.minimum.accumulate(total))[1:].argmax())
    first = int(total[: last + 1].argmin())
    return (
        first if -total[first] > _LOSS_NATS else 0,
        last if total[last + 1] - total[-1] > _LOSS_NATS else len(scores) - 1,
    )
