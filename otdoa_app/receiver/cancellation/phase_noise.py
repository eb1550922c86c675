"""Takes out the phase noise of the receiver's oscillator, where a steady cell shows it.

Left in, it turns one snapshot of a channel that stands still into many that seem to have faded
independently. Their agreement would then pass for line of sight, and the ranges for exact.
"""

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SUBFRAME_SAMPLES
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel
from otdoa_app.receiver.doppler import SPREADS_HZ
from otdoa_app.receiver.dsp import TINY, phasor

#: The share of the channel's energy that one shape of constant size must hold, for one port and
#: for two. Over a few fades, Rayleigh fading gives about 0.8 and 0.55.
_STEADY_SHARES = (0.95, 0.87)
#: A second port that is weaker than this may not be there.
_SECOND_PORT = 0.02
#: Over so many samples the phase moves by less than -40 dB.
_BLOCK_SAMPLES = 16


def without_phase_noise(model: CarrierModel) -> Complexes | None:
    """The samples without the first cell's phase, if that is all that changes in its channel.

    The channel, of shape (subframes, ports * subcarriers), is reduced to its principal component.
    If that has most of the energy and a constant size, its phase is the oscillator's. Else the
    channel fades, and the result is None.
    """
    timing = model.timings[0]
    if timing.reference.doppler.spread_hz == SPREADS_HZ[0]:
        return None
    channel = np.hstack([signal.channel for signal in timing.reference.nrs])
    energies, shapes = np.linalg.eigh(channel.conj().T @ channel)
    series = channel @ shapes[:, -1]
    weaker, stronger = sorted(signal.level() for signal in timing.reference.nrs)
    share = np.abs(series).mean() ** 2 * len(series) / (energies.sum() + TINY)
    if share < _STEADY_SHARES[weaker > _SECOND_PORT * stronger]:
        return None
    lock, subframes = timing.grid.lock, timing.reference.nrs[0].subframes
    times = lock.start_samples + (subframes + 0.5) * SUBFRAME_SAMPLES * (1 + lock.clock_error)
    cycles = np.unwrap(np.angle(series)) / (2 * np.pi)
    # The mean frequency is the carrier's own, and is reported.
    cycles -= np.polynomial.Polynomial.fit(times, cycles, 1)(times)
    count = len(model.samples)
    blocks = np.arange(0, count, _BLOCK_SAMPLES) + _BLOCK_SAMPLES / 2
    factors = phasor(-np.interp(blocks, times, cycles))
    return model.samples * np.repeat(factors, _BLOCK_SAMPLES)[:count]
