"""Which of the fitted cells are on the air, at a constant false-alarm rate (CFAR).

Evidence is counted in *nats*: -ln of the chance that an absent cell does as well. That chance
comes from the correlations of the PCIs that are absent; see `dsp.rarity_nats`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cell_search.correlator import Correlator, band_of, nrs_combs

#: The chance that one search of a capture reports any absent cell.
FALSE_ALARM_RATE = 1e-4
#: How many separate chances the range of delays gives to noise.
_DELAYS = 16
#: Some hundred CFAR cells tell the noise's level to 10%; this is two standard errors.
_CFAR_MARGIN = 1.2
#: A cell is fitted on this much less evidence than it needs to be reported: a ghost in the fit
#: does no harm, and a true cell that is left out disturbs the others.
_ADMISSION_MARGIN_NATS = 7.5
#: With less, noise would bring ghosts into every round, even of a short list.
LEAST_ADMISSION_NATS = 6.0
#: What cancellation leaves of a strong cell's NRS can match another PCI's, 25 dB or more under it.
#: NSSS must then vouch by this much. Three such ghosts in 700 simulated captures had up to 5.5.
_LEFTOVER_SHARE, _LEFTOVER_NSSS_NATS = 0.01, 8.0


@dataclass(frozen=True)
class Detection:
    """A cell that is on the air, and which of its signals are fit to time it."""

    timing: TimingGroup
    cell: FittedCell
    by_nprs: bool
    by_always_on: bool


def required_nats(model: CarrierModel, pci: int) -> float:
    """ln(candidates * delays / false-alarm rate): the evidence that a cell needs to be reported.

    A listed cell is one of few candidates, so it needs less than an unlisted one.
    """
    candidates = len(model.hints) if pci in model.hints else PCI_COUNT
    return float(np.log(candidates * _DELAYS / FALSE_ALARM_RATE))


def admission_nats(model: CarrierModel, pci: int) -> float:
    """The evidence that a cell needs to be fitted."""
    return max(required_nats(model, pci) - _ADMISSION_MARGIN_NATS, LEAST_ADMISSION_NATS)


def load(signal: PortSignal, others: Iterable[PortSignal], *, periodic: bool = True) -> float:
    """The share of a signal's distinct elements that the fits of colliding signals use up.

    `periodic` pilots repeat in every frame, so only those of one frame are distinct.
    """
    used = sum(
        other.used_dimensions()
        for other in others
        if other is not signal and other.element_set is signal.element_set
    )
    subframes = len(np.unique(signal.subframes % SUBFRAMES)) if periodic else len(signal.subframes)
    return min(used / (subframes * len(signal.index)), 0.75)


def judged(
    correlator: Correlator,
    identity: int,
    signals: Sequence[PortSignal],
    others: Sequence[PortSignal],
    *,
    periodic: bool = True,
) -> float:
    """The nats of one cell's fitted `signals`, among the `others` of its grid.

    The joint fit raises a signal's noise by 1 / (1 - load), and lowers that of the CFAR cells by
    as much, so the signal's power is discounted by both.
    """
    discount = _CFAR_MARGIN / (1 - load(signals[0], others, periodic=periodic)) ** 2
    ports = [signal.series() for signal in signals]
    return correlator.judge(identity, ports, signals[0].delay_samples, discount)


def heard_by_nrs(model: CarrierModel, timing: TimingGroup) -> list[FittedCell]:
    """The cells that NRS and NSSS vouch for. The first cell of all has passed its test already."""
    bands = band_of(timing.grid, timing.reference.doppler)
    suspects = {*model.hints, *model.pcis}
    correlator = Correlator(timing.grid, timing.nrs_subframes, nrs_combs(), bands, suspects)
    ports = [signal for cell in timing.cells for signal in cell.nrs]
    heard = []
    for cell in timing.cells:
        if cell is model.timings[0].reference:
            heard.append(cell)
        elif cell.nsss_match is not None and not _may_be_leftover(model, timing, cell):
            # NSSS may give up to a third of the evidence.
            required = required_nats(model, cell.pci)
            required -= min(max(cell.nsss_match.nats, 0.0), required / 3)
            if judged(correlator, cell.pci, cell.nrs, ports) > required:
                heard.append(cell)
    return heard


def _may_be_leftover(model: CarrierModel, timing: TimingGroup, cell: FittedCell) -> bool:
    """Whether a cell lies far under the strongest, with little but NRS to speak for it.

    A MIB-NB speaks for it, and so does an NPSS of its own. So do the cell list, and another cell of
    its group of three PCIs, which operators mostly give to one mast: a ghost seldom has such a PCI.
    """
    if _nsss_nats(cell) >= _LEFTOVER_NSSS_NATS or cell.broadcast or cell is timing.reference:
        return False
    sure = (other for other in timing.cells if _nsss_nats(other) >= _LEFTOVER_NSSS_NATS)
    if cell.pci in model.hints or any(other.pci // 3 == cell.pci // 3 for other in sure):
        return False
    strongest = max(signal.level() for other in model.timings for signal in other.reference.nrs)
    return max(signal.level() for signal in cell.nrs) < _LEFTOVER_SHARE * strongest


def _nsss_nats(cell: FittedCell) -> float:
    return 0.0 if cell.nsss_match is None else cell.nsss_match.nats
