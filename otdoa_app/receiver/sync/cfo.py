"""Estimates the carrier frequency offset (CFO) to 10 Hz, from the phase across NPSS's symbols."""

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SUBCARRIERS, SUBFRAMES
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_SUBFRAME, npss
from otdoa_app.receiver.dsp import TINY, phasor, power, unit_energy
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S, Lock, demodulate

#: The middle of each of NPSS's 11 symbols, from the start of its subframe.
SYMBOL_TIMES_S = ELEMENT_TIME_S[FIRST_SYMBOL * SUBCARRIERS :: SUBCARRIERS]
#: The search's peak is off by half a step of 875 Hz, or in noise by a whole one.
_FREQUENCIES_HZ = np.arange(-900.0, 901.0, 10.0)


def npss_channel(samples: Complexes, lock: Lock) -> Complexes:
    """The channel h[frame, symbol] in each of NPSS's 11 symbols.

    `lock` holds what is known so far: the search's coarse CFO, where frame 0 starts, and the clock
    rate. The subframe is demodulated with it, each element is multiplied by the conjugate of what
    was sent, and the 11 subcarriers are summed. Each frame is first scaled to unit energy, so that
    a burst of interference counts no more than a quiet frame. Frames outside the samples are 0.
    """
    subframes = NPSS_SUBFRAME + SUBFRAMES * np.arange(lock.frames_in(len(samples)))
    elements = demodulate(samples, lock, subframes)[0][:, npss().index]
    elements /= np.abs(elements).max() + TINY
    matched = unit_energy(elements) * npss().values.conj()
    channel: Complexes = matched.reshape(-1, 11, 11).sum(axis=2)
    return channel


def residual_cfo_hz(channel: Complexes) -> float:
    """How far the carrier lies above the frequency with which `npss_channel` was demodulated.

    The channel stands still for NPSS's 0.8 ms, so a remaining offset f shows as a phase that turns
    from symbol to symbol: h[n, k] = a[n] exp(j 2 pi f t[k]) + noise. Each frame's gain a[n] is
    unknown, since the channel fades and cells switch antennas. The maximum-likelihood estimate is
    then the peak of the periodograms summed over the frames:

        f = argmax  sum over n of  | sum over k of h[n, k] exp(-j 2 pi f t[k]) |^2

    Its error is about 500 Hz / sqrt(121 * frames * SNR of an element): 4 Hz for 128 frames at 0 dB.
    NPSS has 121 elements: 11 symbols of 11 subcarriers.

    A CFO that drifts has no single peak. `npss_tracking.track` then takes the mean that
    `oscillator.measure_drift` gives, in place of this estimate.
    """
    powers = power(channel @ phasor(-np.outer(SYMBOL_TIMES_S, _FREQUENCIES_HZ))).sum(axis=0)
    return float(_FREQUENCIES_HZ[powers.argmax()])
