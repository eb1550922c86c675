"""Which of the fitted cells are on the air, at a false-alarm rate that is set by design."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES
from otdoa_app.receiver.cancellation.carrier_model import Cell, Network, Timing
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.cell_search.correlator import Probe, band_of, nrs_combs

#: The chance that one search of a capture reports any absent cell.
FALSE_ALARM_RATE = 1e-4
#: How many separate chances the range of delays gives to noise.
_DELAYS = 16
#: Some hundred decoys tell the noise's level to 10%; this is two standard errors.
_DECOY_MARGIN = 1.2
#: A cell is fitted on this much less evidence than it needs to be reported: a ghost in the fit
#: does no harm, and a true cell that is left out disturbs the others.
_ADMISSION_MARGIN_NATS = 7.5


@dataclass(frozen=True)
class Heard:
    """A cell that is on the air, and which of its signals are fit to time it."""

    timing: Timing
    cell: Cell
    by_nprs: bool
    by_always_on: bool


def required_nats(network: Network, pci: int) -> float:
    """A listed cell is one of few candidates, so needs less evidence than an unlisted one."""
    candidates = len(network.hints) if pci in network.hints else PCI_COUNT
    return float(np.log(candidates * _DELAYS / FALSE_ALARM_RATE))


def admission_nats(network: Network, pci: int) -> float:
    return max(required_nats(network, pci) - _ADMISSION_MARGIN_NATS, 6.0)


def load(stream: Stream, others: Iterable[Stream], *, periodic: bool = True) -> float:
    """The share of a stream's distinct elements that the fits of colliding streams use up."""
    used = sum(
        float(other.gains.max(axis=0).sum())
        for other in others
        if other is not stream and other.slot is stream.slot
    )
    rows = len(np.unique(stream.rows % SUBFRAMES)) if periodic else len(stream.rows)
    return min(used / (rows * len(stream.index)), 0.75)


def judged(
    probe: Probe,
    identity: int,
    streams: Sequence[Stream],
    others: Sequence[Stream],
    *,
    periodic: bool = True,
) -> float:
    """A fitted signal's nats. The joint fit adds noise to it, and takes as much from the decoys."""
    discount = _DECOY_MARGIN / (1 - load(streams[0], others, periodic=periodic)) ** 2
    ports = [stream.series() for stream in streams]
    return probe.judge(identity, ports, streams[0].delay_samples, discount)


def heard_by_nrs(network: Network, timing: Timing) -> list[Cell]:
    """The cells that NRS and NSSS vouch for. The first cell of all has passed its test already."""
    bands = band_of(timing.view, timing.anchor.doppler)
    suspects = {*network.hints, *network.cells}
    probe = Probe(timing.view, timing.nrs_rows, nrs_combs(), bands, suspects)
    ports = [stream for cell in timing.cells for stream in cell.nrs]
    heard = []
    for cell in timing.cells:
        if cell is network.timings[0].anchor:
            heard.append(cell)
        elif cell.nsss_match is not None:
            # NSSS may give up to a third of the evidence.
            required = required_nats(network, cell.pci)
            required -= min(max(cell.nsss_match.nats, 0.0), required / 3)
            if judged(probe, cell.pci, cell.nrs, ports) > required:
                heard.append(cell)
    return heard
