"""Which cell, if any, sent an NPSS, by the evidence of its NSSS and its NRS together.

Evidence is counted in *nats*: -ln of the chance that a PCI that is not on the air correlates as
well. That chance is taken from the other 503 PCIs, which makes it a CFAR test, and the nats of
independent signals add.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import PCI_COUNT, SUBCARRIERS, SUBFRAMES
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, USUAL_NRS_SUBFRAMES
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NSSS_SUBFRAME, nsss
from otdoa_app.receiver.cell_search.correlator import (
    CorrelationPeak,
    Correlator,
    bands_around,
    nrs_combs,
)
from otdoa_app.receiver.cell_search.nsss import shift_steering
from otdoa_app.receiver.dsp import phasor, power, rarity_nats, unit_energy
from otdoa_app.receiver.resource_grid import ResourceGrid

#: NPSS is the sum of all cells with this timing, so it can peak beside the strongest one.
_DELAYS_SAMPLES = np.array([-8.0, -4.0, 0.0, 4.0, 8.0])
#: How far the frequency that NPSS tells can be off, and the Doppler spreads to try.
_REACH_HZ = 120.0
_SPREADS_HZ = [0.0, 8.0, 70.0]
#: What NSSS and NRS must show together, at two scores of NPSS. With 20,000 trials, noise passes
#: the first once in 100,000 peaks. LTE's pilots give scores near 10, and fatter tails.
_BOTH_NATS = ((3.0, 9.0), (25.0, 32.0))
#: NSSS must give this share of that, which spares most false peaks the costlier test of NRS.
_NSSS_SHARE = 0.55
#: What NRS must show alone, after the search over frequency. A strong cell that is seen two
#: subcarriers off can match another's NSSS; a weak one's few pilots lift the CFAR cells too, and so
#: show little.
_NRS_NATS = ((10.0, 40.0), (0.0, 8.0))
#: The median that the NRS of an absent PCI shows at its best delay. `_BOTH_NATS` allows for it.
_CHANCE_NATS = 2.0
#: So many sums are worked on at once; they fit the processor's cache.
_BLOCK_SUMS = 40_000


@dataclass(frozen=True)
class ReferenceCell:
    """The cell that a grid is locked to, which is the strongest or nearly so."""

    pci: int
    #: How much later it arrives than the grid's timing.
    delay_samples: float
    #: The evidence of its NSSS and NRS together.
    nats: float


def identify(grid: ResourceGrid, frames: int, npss_score: float) -> ReferenceCell | None:
    """The cell with the most evidence, if that is enough, in the grid's first `frames` frames.

    `npss_score` is the `NpssPeak.score` that led to the grid.
    """
    frames = min(frames, grid.frames)
    by_delay = _nsss_nats(grid, grid.numbered(NSSS_SUBFRAME)[:frames])
    nsss_nats = by_delay.max(axis=0)
    both_nats = float(np.interp(npss_score, *_BOTH_NATS))
    least_nsss_nats = _NSSS_SHARE * both_nats
    if nsss_nats.max() < least_nsss_nats:
        return None
    weights = np.maximum(by_delay - nsss_nats / 2, 1e-9)
    delays_samples = _DELAYS_SAMPLES @ weights / weights.sum(axis=0)
    bands = bands_around(frames, 0.0, _REACH_HZ, _SPREADS_HZ)
    least_nrs_nats = float(np.interp(npss_score, *_NRS_NATS))
    # Behind a faint NPSS, the few pilots of NRS may show nothing even for the right cell.
    pci = int(nsss_nats.argmax())
    by_nsss = ReferenceCell(pci, float(delays_samples[pci]), float(nsss_nats[pci]) + _CHANCE_NATS)
    references = [by_nsss] if least_nrs_nats == 0 else []
    # NPRS can take NRS's place in the usual subframes, but never in the sure ones.
    for numbers in (USUAL_NRS_SUBFRAMES, SURE_NRS_SUBFRAMES):
        subframes = grid.numbered(*numbers)[: frames * len(numbers)]
        correlator = Correlator(grid, subframes, nrs_combs(), bands, ())
        references += [
            ReferenceCell(pci, float(delays_samples[pci]), peak.nats + float(nsss_nats[pci]))
            for peak in correlator.peaks(least_nrs_nats)
            if nsss_nats[pci := peak.identity] >= least_nsss_nats
            and not _elsewhere(peak, float(delays_samples[pci]))
        ]
        best = max(references, key=lambda reference: reference.nats, default=None)
        if best is not None and best.nats >= both_nats:
            return best
    return None


def _elsewhere(nrs: CorrelationPeak, nsss_delay_samples: float) -> bool:
    """NSSS also matches 32 samples off with another cyclic shift, which a clear NRS gives away."""
    return nrs.nats > _NRS_NATS[1][1] and abs(nrs.delay_samples - nsss_delay_samples) > 6


@cache
def _sequences() -> Complexes:
    """The conjugate of each PCI's NSSS without a shift; shape (subcarriers, symbols, PCIs)."""
    values = nsss(np.arange(PCI_COUNT), 0).values.reshape(PCI_COUNT, -1, SUBCARRIERS)
    return np.ascontiguousarray(values.conj().T)


def _nsss_nats(grid: ResourceGrid, subframes: Ints) -> Floats:
    """The evidence of NSSS, shape (delays, PCIs), at the best frame parity and cyclic shift.

    NSSS is sent in even frames, with a cyclic shift that steps through four values (TS 36.211
    10.2.7.2). Neither the parity nor the first shift is known yet, so all are tried.
    """
    steer = shift_steering(_DELAYS_SAMPLES).reshape(-1, SUBCARRIERS)
    best = np.zeros((len(_DELAYS_SAMPLES), PCI_COUNT))
    for parity in range(2):
        own = subframes[subframes // SUBFRAMES % 2 == parity]
        if not len(own):
            continue
        received = unit_energy(grid.residual[own, FIRST_SYMBOL * SUBCARRIERS :])
        # Shifts and delays only turn the subcarriers, so the symbols are summed first.
        by_subcarrier = np.ascontiguousarray(
            received.reshape(len(own), -1, SUBCARRIERS).transpose(2, 0, 1)
        )
        matches = (steer @ (by_subcarrier @ _sequences()).swapaxes(0, 1)).reshape(len(own), 4, -1)
        step = own // (2 * SUBFRAMES)
        # The shift advances with each NSSS; some transmitters leave it at 0.
        shifts = np.column_stack([(step[:, None] + np.arange(4)) % 4, np.zeros_like(step)])
        series = matches[np.arange(len(own))[:, None], shifts].reshape(len(own), -1)
        best = np.maximum(best, _series_nats(series).reshape(-1, *best.shape).max(axis=0))
    return best


def _series_nats(series: Complexes) -> Floats:
    """Each column's nats as a fading channel or as a steady one, whichever are more.

    `series` has the shape (NSSS subframes, hypotheses). A fading channel's correlations add in
    power. A steady one's add coherently, at the best of all frequencies, which gains more.
    """
    fading = power(series).sum(axis=0)
    size = 2 * len(series)
    rotor = phasor(np.outer(np.arange(size), np.arange(len(series))) / size)
    parts = np.array_split(series, size * series.shape[1] // _BLOCK_SUMS + 1, axis=1)
    steady = np.concatenate([np.abs(rotor @ part).max(axis=0) for part in parts]) ** 2
    return np.maximum(rarity_nats(fading, fading), rarity_nats(steady, steady))
