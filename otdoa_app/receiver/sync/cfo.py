"""Estimates the carrier frequency offset (CFO) to 10 Hz, from the phase across NPSS's symbols."""

from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import (
    SUBCARRIERS,
    SUBFRAMES,
)
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_SUBFRAME, npss
from otdoa_app.receiver.dsp import TINY, phasor, power, unit_energy
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S, Lock, demodulate

_FREQUENCIES_HZ = np.arange(-900.0, 901.0, 10.0)


def refine_cfo(samples: Complexes, lock: Lock) -> Lock:
    """The lock with the frequency at which NPSS's symbols add up best."""
    symbols = npss_elements(samples, lock).sum(axis=2)
    times_s = ELEMENT_TIME_S[FIRST_SYMBOL * SUBCARRIERS :: SUBCARRIERS]
    powers = power(symbols @ phasor(-np.outer(times_s, _FREQUENCIES_HZ))).sum(axis=0)
    return replace(lock, offset_hz=lock.offset_hz + float(_FREQUENCIES_HZ[powers.argmax()]))


def npss_elements(samples: Complexes, lock: Lock) -> Complexes:
    """The channel on NPSS's elements, shape (frames, symbols, subcarriers), at unit energy."""
    subframes = NPSS_SUBFRAME + SUBFRAMES * np.arange(lock.frames_in(len(samples)))
    elements = demodulate(samples, lock, subframes)[0][:, npss().index]
    elements /= np.abs(elements).max() + TINY
    return (unit_energy(elements) * npss().values.conj()).reshape(-1, 11, 11)
