"""Which cell, if any, sent an NPSS: both its NSSS and its NRS must be there."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES, TONES
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, USUAL_NRS_SUBFRAMES
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NSSS_SUBFRAME, nsss
from otdoa_app.receiver.dsp import power, rarity_nats, turn, unit_rows
from otdoa_app.receiver.nsss import shift_steering
from otdoa_app.receiver.probe import Echo, Probe, bands_around, nrs_combs
from otdoa_app.receiver.view import View

#: NPSS is the sum of all cells with this timing, so it can peak beside the strongest one.
_DELAYS_SAMPLES = np.array([-5.0, 0.0, 5.0])
#: How far the frequency that NPSS tells can be off, and the Doppler spreads to try.
_REACH_HZ = 120.0
_SPREADS_HZ = [0.0, 8.0, 70.0]
#: With 12,000 trials of NSSS, noise passes both tests once in 100,000 peaks.
_BOTH_NATS = 24.0
#: Noise seldom gives NSSS this much, so most false peaks are spared the costlier test of NRS.
_LEAST_NSSS_NATS = 15.0
#: NSSS can match a strong cell that is seen a whole tone off, so NRS has to keep up with it.
_LEAST_NRS_NATS, _NRS_SHARE, _AMPLE_NRS_NATS = 4.0, 0.1, 14.0


@dataclass(frozen=True)
class Anchor:
    """The cell that a view is locked to."""

    pci: int
    delay_samples: float


def identify(view: View, frames: int) -> Anchor | None:
    """The best cell that both signals vouch for in the view's first `frames` frames."""
    frames = min(frames, view.frames)
    nsss_nats = _nsss_nats(view, view.subframes(NSSS_SUBFRAME)[:frames])
    if nsss_nats.max() < _LEAST_NSSS_NATS:
        return None
    bands = bands_around(frames, 0.0, _REACH_HZ, _SPREADS_HZ)
    for numbers in (USUAL_NRS_SUBFRAMES, SURE_NRS_SUBFRAMES):
        rows = view.subframes(*numbers)[: frames * len(numbers)]
        echoes = Probe(view, rows, nrs_combs(), bands, ()).echoes(_LEAST_NRS_NATS)
        passed = [echo for echo in echoes if _passes(echo, float(nsss_nats[echo.identity]))]
        if passed:
            best = max(passed, key=lambda echo: echo.nats + nsss_nats[echo.identity])
            return Anchor(best.identity, best.delay_samples)
    return None


def _passes(nrs: Echo, nsss_nats: float) -> bool:
    return (
        abs(nrs.delay_samples) < 14
        and nsss_nats >= _LEAST_NSSS_NATS
        and nrs.nats + nsss_nats >= _BOTH_NATS
        and nrs.nats >= min(_NRS_SHARE * nsss_nats, _AMPLE_NRS_NATS)
    )


@cache
def _sequences() -> Complexes:
    return np.ascontiguousarray(nsss(np.arange(PCI_COUNT), 0).values.conj().T)


def _nsss_nats(view: View, rows: Ints) -> Floats:
    """For each PCI, its best over frame parity, cyclic shift and delay."""
    steer = np.tile(shift_steering(_DELAYS_SAMPLES), 11)
    best = np.zeros(PCI_COUNT)
    for parity in range(2):
        own = rows[rows // SUBFRAMES % 2 == parity]
        if not len(own):
            continue
        received = unit_rows(view.residual[own, FIRST_SYMBOL * TONES :])
        matches = (received[:, None, None] * steer).reshape(-1, 132) @ _sequences()
        matches = matches.reshape(len(own), 4, -1)
        step = own // (2 * SUBFRAMES)
        # The shift advances with each NSSS; some transmitters leave it at 0.
        shifts = np.column_stack([(step[:, None] + np.arange(4)) % 4, np.zeros_like(step)])
        series = matches[np.arange(len(own))[:, None], shifts].reshape(len(own), -1)
        best = np.maximum(best, _series_nats(series).reshape(-1, PCI_COUNT).max(axis=0))
    return best


def _series_nats(series: Complexes) -> Floats:
    """Each column's nats as a fading channel or as a steady one, whichever are more."""
    fading = power(series).sum(axis=0)
    size = 2 * len(series)
    rotor = turn(np.outer(np.arange(size), np.arange(len(series))) / size)
    steady = power(rotor @ series).max(axis=0)
    return np.maximum(rarity_nats(fading, fading), rarity_nats(steady, steady))
