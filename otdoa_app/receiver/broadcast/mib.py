"""Decodes a cell's MIB-NB from its NPBCH, once the stronger cells have been cancelled."""

import numpy as np

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.grid import SUBCARRIER_SPACING_HZ, SUBCARRIERS, SUBFRAMES
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.npbch import decode_npbch, npbch_index
from otdoa_app.receiver.cancellation.carrier_model import FittedCell, TimingGroup
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.dsp import power, steering, subframe_weights

#: The MIB-NB's 50 bits need about this signal-to-noise ratio in all.
_NPBCH_SNR = 40.0
#: The delay spread that is assumed between NRS's subcarriers: ETU's.
_DELAY_SPREAD_S = 1e-6


def decode_broadcast(timing: TimingGroup, cell: FittedCell) -> None:
    """Try for the MIB-NB, unless it is hopeless or no clearer than at the last try."""
    subframes = timing.grid.numbered(0)
    if cell.broadcast is not None or cell.nsss_match is None or not len(subframes):
        return
    index = npbch_index(cell.pci)
    received = (
        timing.grid.residual[subframes][:, index] * cell.doppler.phase_ramp(subframes, index).conj()
    )
    scale = np.sqrt(subframe_weights(received))[:, None]
    channel = (
        np.array([_on_all_subcarriers(s, subframes)[:, index % SUBCARRIERS] for s in cell.nrs])
        * scale
    )
    snr = float(power(channel).sum()) / 2 * min(1, PERIOD_FRAMES / len(subframes))
    if snr < max(_NPBCH_SNR, 1.5 * cell.failed_npbch_snr):
        return
    cycle = cell.nsss_match.cycle
    sfn_mod_8 = cycle.sfn if cycle.shifted else None
    cell.broadcast = decode_npbch(
        cell.pci,
        received * scale,
        channel,
        subframes // SUBFRAMES,
        sfn_mod_8,
        timing.reference.broadcast,
    )
    cell.failed_npbch_snr = snr


def _on_all_subcarriers(signal: PortSignal, subframes: Ints) -> Complexes:
    """NRS's channel in `subframes`, interpolated from its four subcarriers."""
    subcarriers = np.arange(SUBCARRIERS)
    apart_hz = SUBCARRIER_SPACING_HZ * (signal.subcarriers[:, None] - subcarriers)
    steer = steering(subcarriers, signal.delay_samples)
    covariance = np.exp(-2 * (np.pi * apart_hz * _DELAY_SPREAD_S) ** 2)
    spread = np.linalg.solve(covariance[:, signal.subcarriers] + 1e-3 * np.eye(4), covariance)
    own = signal.channel[np.searchsorted(signal.subframes, subframes)] * steer[signal.subcarriers]
    channel: Complexes = own @ spread.astype(np.float32) * steer.conj()
    return channel
