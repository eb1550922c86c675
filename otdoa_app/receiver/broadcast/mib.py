"""Decodes a cell's MIB-NB from its NPBCH, once the stronger cells have been cancelled."""

import numpy as np

from otdoa_app.nbiot.grid import SUBFRAMES
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.npbch import decode_npbch, npbch_index
from otdoa_app.receiver.broadcast.channel import pilot_power, port_channels
from otdoa_app.receiver.cancellation.carrier_model import FittedCell, TimingGroup
from otdoa_app.receiver.dsp import subframe_weights

#: The MIB-NB's 50 bits need about this signal-to-noise ratio in all: -1 dB for each bit.
_NPBCH_SNR = 40.0
#: A MIB-NB that failed is tried again once cancellation has raised that ratio by this factor.
_RETRY_GAIN = 1.5


def decode_broadcast(timing: TimingGroup, cell: FittedCell) -> None:
    """Set `cell.broadcast` if the MIB-NB decodes.

    Nothing is tried while the cell is too weak, or no clearer than at the last try.
    """
    subframes = timing.grid.numbered(0)
    if cell.broadcast is not None or cell.nsss_match is None or not len(subframes):
        return
    index = npbch_index(cell.pci)
    received = timing.grid.residual[subframes][:, index]
    weights = subframe_weights(received)
    snr = len(index) * float(pilot_power(cell, subframes) @ weights)
    snr *= min(1, PERIOD_FRAMES / len(subframes))
    if snr < max(_NPBCH_SNR, _RETRY_GAIN * cell.failed_npbch_snr):
        return
    scale = np.sqrt(weights)[:, None]
    cycle = cell.nsss_match.cycle
    sfn_mod_8 = cycle.sfn if cycle.shifted else None
    cell.broadcast = decode_npbch(
        cell.pci,
        received * scale,
        port_channels(cell, subframes, index) * scale,
        subframes // SUBFRAMES,
        sfn_mod_8,
        timing.reference.broadcast,
    )
    cell.failed_npbch_snr = snr
