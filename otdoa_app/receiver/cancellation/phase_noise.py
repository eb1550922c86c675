"""Takes out the wander of the receiver's oscillator, where a steady cell shows it.

Left in, it turns one look at a channel that stands still into many that seem to have faded
independently. Their agreement would then pass for line of sight, and the ranges for exact.
"""

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.nbiot.grid import SUBFRAME_SAMPLES
from otdoa_app.receiver.cancellation.carrier_model import Network
from otdoa_app.receiver.doppler import SPREADS_HZ
from otdoa_app.receiver.dsp import TINY, turn

#: The share of the channel's energy that one shape of constant size must hold, for one port and
#: for two. Over a few fades, Rayleigh fading gives about 0.8 and 0.55.
_STEADY_SHARES = (0.95, 0.87)
#: A second port that is weaker than this may not be there.
_SECOND_PORT = 0.02
#: Over so many samples the phase moves by less than -40 dB.
_BLOCK_SAMPLES = 16


def steadied(network: Network) -> Complexes | None:
    """The samples without the first cell's phase, if that is all that changes in its channel."""
    timing = network.timings[0]
    if timing.anchor.doppler.spread_hz == SPREADS_HZ[0]:
        return None
    channel = np.hstack([stream.channel for stream in timing.anchor.nrs])
    energies, shapes = np.linalg.eigh(channel.conj().T @ channel)
    series = channel @ shapes[:, -1]
    weaker, stronger = sorted(stream.level() for stream in timing.anchor.nrs)
    share = np.abs(series).mean() ** 2 * len(series) / (energies.sum() + TINY)
    if share < _STEADY_SHARES[weaker > _SECOND_PORT * stronger]:
        return None
    lock, rows = timing.view.lock, timing.anchor.nrs[0].rows
    times = lock.start_samples + (rows + 0.5) * SUBFRAME_SAMPLES * (1 + lock.clock_error)
    cycles = np.unwrap(np.angle(series)) / (2 * np.pi)
    # The mean frequency is the carrier's own, and is reported.
    cycles -= np.polynomial.Polynomial.fit(times, cycles, 1)(times)
    count = len(network.samples)
    blocks = np.arange(0, count, _BLOCK_SAMPLES) + _BLOCK_SAMPLES / 2
    factors = turn(-np.interp(blocks, times, cycles))
    return network.samples * np.repeat(factors, _BLOCK_SAMPLES)[:count]
