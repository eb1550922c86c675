"""Follows an oscillator whose frequency drifts, as a radio's does while it warms up.

A drift of 0.5 ppm in each second moves a carrier at 800 MHz by 400 Hz in each second, which no
steady CFO fits. In most radios the same crystal also clocks the converter, so the frame timing
leaves its straight line too. Both are the same for all cells, and are taken out of the samples.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot.grid import FRAME_S, FRAME_SAMPLES, SAMPLE_RATE_HZ, SUBFRAME_S
from otdoa_app.nbiot.sync import NPSS_SUBFRAME
from otdoa_app.receiver.dsp import TINY, phasor
from otdoa_app.receiver.frontend.block_filter import bin_offsets_hz, filtered
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid
from otdoa_app.receiver.sync.cfo import SYMBOL_TIMES_S
from otdoa_app.receiver.sync.lost_samples import nrs_delays_samples

#: The frequency is measured in groups of so many frames, and a drift needs so many groups.
_GROUP_FRAMES, _LEAST_GROUPS = 4, 5
#: Over five symbols the phase tells the frequency within 1400 Hz to either side.
_APART_SYMBOLS = 5
#: A slower drift is left to the cells' Doppler spectra. At 800 MHz this one is an acceleration of
#: 1 g, so no vehicle's Doppler passes for it.
_LEAST_RATE_HZ_S = 25.0
#: The drift must be this many standard errors. Fading gives the errors heavy tails.
_LEAST_SIGMAS = 6.0
#: The phase from frame to frame is used when it keeps this share of its size in a group's sum.
_LEAST_COHERENCE = 0.7
#: A bend of the timing below this, 8 m, is not worth resampling for.
_LEAST_BEND_SAMPLES = 0.05
#: Over so many samples a drift of 1 kHz moves the phase by less than -35 dB.
_STEP_SAMPLES = 16


@dataclass(frozen=True)
class Drift:
    """A CFO that changes in the course of some samples."""

    #: The mean CFO, less that of the lock.
    mean_hz: float
    rate_hz_s: float
    #: The phase that the change adds, in cycles against the time in seconds. It is 0 at both ends.
    cycles: Polynomial


def measure_drift(channel: Complexes, lock: Lock, sample_count: int) -> Drift | None:
    """The drift that `npss_channel` shows, or None if there is no clear one.

    The turn of the phase within NPSS gives each group's frequency without ambiguity, and a line is
    fitted to these. The turn from each frame to the next but one, which has the same antenna, is
    50 times as exact but repeats every 50 Hz. It refines the line to a parabola.
    """
    frames = len(channel) // _GROUP_FRAMES * _GROUP_FRAMES
    if frames < _GROUP_FRAMES * _LEAST_GROUPS:
        return None
    starts = lock.start_samples + FRAME_SAMPLES * (1 + lock.clock_error) * np.arange(len(channel))
    times_s = starts[:, None] / SAMPLE_RATE_HZ + NPSS_SUBFRAME * SUBFRAME_S + SYMBOL_TIMES_S
    turns = (channel[:, _APART_SYMBOLS:] * channel[:, :-_APART_SYMBOLS].conj()).sum(axis=1)
    apart_s = float(np.mean(SYMBOL_TIMES_S[_APART_SYMBOLS:] - SYMBOL_TIMES_S[:-_APART_SYMBOLS]))
    at_s, measured_hz, _ = _frequencies(turns, times_s[:, 5], apart_s)
    if len(at_s) < _LEAST_GROUPS:
        return None
    (rate_hz_s, start_hz), covariance = np.polyfit(at_s, measured_hz, 1, cov=True)
    # With few groups the standard error is itself uncertain, as Student's t allows for.
    sigmas = _LEAST_SIGMAS * (1 + 6 / (len(at_s) - 2))
    if abs(rate_hz_s) < max(_LEAST_RATE_HZ_S, sigmas * np.sqrt(covariance[0, 0])):
        return None
    frequency_hz = Polynomial([start_hz, rate_hz_s])
    gains = (channel * phasor(-frequency_hz.integ()(times_s))).sum(axis=1)
    turns = gains[2:] * gains[:-2].conj()
    at_s, left_hz, coherence = _frequencies(turns, times_s[1:-1, 5], 2 * FRAME_S)
    if coherence > _LEAST_COHERENCE and len(at_s) >= _LEAST_GROUPS:
        # Only the change is taken from it, since its own value is ambiguous.
        frequency_hz += Polynomial.fit(at_s, left_hz - left_hz.mean(), 2).convert()
    duration_s = sample_count / SAMPLE_RATE_HZ
    mean_hz = float(frequency_hz.integ()(duration_s)) / duration_s
    rate_hz_s = (frequency_hz(duration_s) - frequency_hz(0.0)) / duration_s
    return Drift(mean_hz, float(rate_hz_s), (frequency_hz - mean_hz).integ())


def without_drift(samples: Complexes, drift: Drift) -> Complexes:
    """The samples times exp(-j 2 pi cycles(t)), which leaves a steady CFO."""
    middles = np.arange(0, len(samples), _STEP_SAMPLES) + _STEP_SAMPLES / 2
    factors = phasor(-drift.cycles(middles / SAMPLE_RATE_HZ))
    steady: Complexes = samples * np.repeat(factors, _STEP_SAMPLES)[: len(samples)]
    return steady


def straightened(
    samples: Complexes, grid: ResourceGrid, pci: int, drift: Drift, radio_hz: float
) -> tuple[Complexes, Lock] | None:
    """The samples resampled to a steady clock, and their lock; None if the timing is straight.

    A crystal that gains c cycles at the radio frequency `radio_hz` delays the signal by
    -c / radio_hz in the samples. A tuner with a crystal of its own does not, so the NRS of the cell
    `pci` in `grid` must show at least half of that bend.
    """
    late_samples = drift.cycles * (-SAMPLE_RATE_HZ / radio_hz)
    middles = grid.lock.start_samples + FRAME_SAMPLES * (np.arange(grid.frames) + 0.5)
    bend = late_samples(middles / SAMPLE_RATE_HZ)
    if np.ptp(bend) < _LEAST_BEND_SAMPLES:
        return None
    terms = np.column_stack([bend, middles / len(samples), np.ones(grid.frames)])[1:-1]
    if np.linalg.lstsq(terms, nrs_delays_samples(grid, pci)[1:-1])[0][0] < 0.5:
        return None
    cycles = bin_offsets_hz(grid.lock.offset_hz) / SAMPLE_RATE_HZ
    straight = filtered(samples, lambda at: phasor(cycles * late_samples(at / SAMPLE_RATE_HZ)))
    return straight, grid.lock.delayed(-float(bend.mean()))


def _frequencies(turns: Complexes, times_s: Floats, apart_s: float) -> tuple[Floats, Floats, float]:
    """Times and frequencies of groups of `turns`, whose angles are the phase gained in `apart_s`.

    Groups with under half of the best one's size are left out: NPSS has faded or moved there. The
    third result is the share of the turns' size that their sums keep.
    """
    count = len(turns) // _GROUP_FRAMES * _GROUP_FRAMES
    sums = turns[:count].reshape(-1, _GROUP_FRAMES).sum(axis=1)
    sizes = np.abs(sums)
    kept = sizes > sizes.max() / 2
    return (
        times_s[:count].reshape(-1, _GROUP_FRAMES).mean(axis=1)[kept],
        np.unwrap(np.angle(sums[kept]).astype(float)) / (2 * np.pi * apart_s),
        float(sizes.sum() / (np.abs(turns[:count]).sum() + TINY)),
    )
