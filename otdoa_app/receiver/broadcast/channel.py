"""A cell's channel on every element, as the NRS that was fitted to it shows."""

from functools import cache

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBCARRIER_SPACING_HZ, SUBCARRIERS
from otdoa_app.receiver.cancellation.carrier_model import FittedCell
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.dsp import power, steering

#: The delay spread that is assumed between NRS's subcarriers: ETU's.
_DELAY_SPREAD_S = 1e-6
#: The noise that is assumed on the fitted channel, against its power. It is a transmitter's EVM.
_CHANNEL_NOISE = 1e-3


def port_channels(cell: FittedCell, subframes: Ints, index: Ints) -> Complexes:
    """Both ports' channels at the elements `index` of `subframes`: (2, subframes, elements).

    The subframes must be ones that always hold NRS, such as 0 and 4.
    """
    channels = np.array([_on_all_subcarriers(signal, subframes) for signal in cell.nrs])
    return channels[..., index % SUBCARRIERS] * cell.doppler.phase_ramp(subframes, index)


def pilot_power(cell: FittedCell, subframes: Ints) -> Floats:
    """The mean power of the two ports' channels in each of `subframes`."""
    channels = np.hstack([_fitted(signal, subframes) for signal in cell.nrs])
    powers: Floats = power(channels).mean(axis=1)
    return powers


def _fitted(signal: PortSignal, subframes: Ints) -> Complexes:
    return signal.channel[np.searchsorted(signal.subframes, subframes)]


def _on_all_subcarriers(signal: PortSignal, subframes: Ints) -> Complexes:
    """Interpolated with the mean delay taken out, shape (subframes, 12)."""
    steer = steering(np.arange(SUBCARRIERS), signal.delay_samples)
    weights = _interpolator(tuple(signal.subcarriers.tolist())) * steer.conj()
    channel: Complexes = _fitted(signal, subframes) @ (steer[signal.subcarriers, None] * weights)
    return channel


@cache
def _interpolator(known: tuple[int, ...]) -> Floats:
    """Wiener's weights from NRS's four subcarriers to all twelve, shape (4, 12).

    Under a Gaussian delay profile, subcarriers df apart have the correlation
    exp(-2 (pi df spread)^2).
    """
    apart_hz = SUBCARRIER_SPACING_HZ * np.subtract.outer(known, np.arange(SUBCARRIERS))
    covariance = np.exp(-2 * (np.pi * apart_hz * _DELAY_SPREAD_S) ** 2)
    observed = covariance[:, known] + _CHANNEL_NOISE * np.eye(len(known))
    return np.linalg.solve(observed, covariance).astype(np.float32)
