"""Decodes a cell's MIB-NB from its NPBCH, once the stronger cells have been cancelled."""

import numpy as np

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.grid import SUBFRAMES, TONE_SPACING_HZ, TONES
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.nbiot.npbch import decode_npbch, npbch_index
from otdoa_app.receiver.cancellation.carrier_model import Cell, Timing
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.dsp import power, row_weights, steering

#: The MIB-NB's 50 bits need about this signal-to-noise ratio in all.
_NPBCH_SNR = 40.0
#: The delay spread that is assumed between NRS's tones: ETU's.
_DELAY_SPREAD_S = 1e-6


def decode_broadcast(timing: Timing, cell: Cell) -> None:
    """Try for the MIB-NB, unless it is hopeless or no clearer than at the last try."""
    rows = timing.view.subframes(0)
    if cell.broadcast is not None or cell.nsss_match is None or not len(rows):
        return
    index = npbch_index(cell.pci)
    received = timing.view.residual[rows][:, index] * cell.doppler.rotation(rows, index).conj()
    scale = np.sqrt(row_weights(received))[:, None]
    channel = np.array([_on_all_tones(s, rows)[:, index % TONES] for s in cell.nrs]) * scale
    snr = float(power(channel).sum()) / 2 * min(1, PERIOD_FRAMES / len(rows))
    if snr < max(_NPBCH_SNR, 1.5 * cell.failed_npbch_snr):
        return
    cycle = cell.nsss_match.cycle
    sfn_mod_8 = cycle.sfn if cycle.shifted else None
    cell.broadcast = decode_npbch(
        cell.pci, received * scale, channel, rows // SUBFRAMES, sfn_mod_8, timing.anchor.broadcast
    )
    cell.failed_npbch_snr = snr


def _on_all_tones(stream: Stream, rows: Ints) -> Complexes:
    """NRS's channel in `rows`, interpolated from its four tones."""
    tones = np.arange(TONES)
    apart_hz = TONE_SPACING_HZ * (stream.tones[:, None] - tones)
    steer = steering(tones, stream.delay_samples)
    covariance = np.exp(-2 * (np.pi * apart_hz * _DELAY_SPREAD_S) ** 2)
    spread = np.linalg.solve(covariance[:, stream.tones] + 1e-3 * np.eye(4), covariance)
    own = stream.channel[np.searchsorted(stream.rows, rows)] * steer[stream.tones]
    channel: Complexes = own @ spread.astype(np.float32) * steer.conj()
    return channel
