"""A close look at one NPSS peak, which drops most false ones before a cell is sought there."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otdoa_app.nbiot.sync import NPSS_COVER
from otdoa_app.receiver.dsp import TINY, phasor, power
from otdoa_app.receiver.frontend.channeliser import Channeliser
from otdoa_app.receiver.sync.npss_search import (
    FRAME_LAGS,
    MAX_CLOCK_ERROR,
    RATE_HZ,
    STRIDE,
    SYMBOL,
    NpssPeak,
)

_LEFT_CFO_HZ = np.arange(-450.0, 451.0, 150.0)


@dataclass(frozen=True)
class PeakProfile:
    """NPSS's correlation along the line through a peak that has the most of it."""

    #: The correlation's mean power, on a scale that all channels of a capture share.
    strength: float
    #: How far the mean score in the frames that the search has not seen lies above that of noise,
    #: in standard deviations; 0 if there are none.
    unseen_sigmas: float
    #: The variance of the 11 symbols' shares in the correlation, less what noise explains, over
    #: their squared mean. NPSS has 0, and a signal that fills n of the symbols 11 / n - 1.
    unevenness: float


def profile(channels: Channeliser, peak: NpssPeak, searched: int, frames: int) -> PeakProfile:
    """Follow a peak of a search of `searched` frames through the first `frames` frames."""
    samples, _ = channels.samples(peak.offset_hz, RATE_HZ, 0, frames)
    frames = min(frames, channels.frames)
    pivot, lag = divmod(round(peak.time_s * RATE_HZ), FRAME_LAGS)
    after = np.arange(frames) - pivot
    most = int(np.ceil(MAX_CLOCK_ERROR * FRAME_LAGS * np.abs(after).max()))
    # The margin of one symbol to each side also tells the power around the peak.
    reach = most + STRIDE
    padded = np.pad(samples, (reach, 2 * FRAME_LAGS))
    windows = sliding_window_view(padded, 2 * reach + 11 * STRIDE)[lag::FRAME_LAGS][:frames]
    matched = sliding_window_view(windows, STRIDE, axis=1) @ SYMBOL.conj()
    noise = power(matched).mean(axis=1)
    # Shape (frames, lags, 11 symbols).
    symbols = sliding_window_view(matched, 10 * STRIDE + 1, axis=1)[..., ::STRIDE] * NPSS_COVER
    scores = power(symbols.sum(axis=2)) / (11 * noise[:, None] + TINY)
    drifts = np.rint(np.outer(np.arange(-most, most + 1), after / max(np.abs(after).max(), 1)))
    lines = (reach + drifts.astype(int) + np.arange(-1, 2)[:, None, None]).reshape(-1, frames)
    rows = np.arange(frames)
    line = lines[scores[rows, lines].sum(axis=1).argmax()]
    unseen = scores[rows, line][searched:]
    own = symbols[rows, line]
    # What the search's steps leave of the CFO would make the symbols' shares uneven.
    ramps = phasor(-np.outer(np.arange(11) * STRIDE / RATE_HZ, _LEFT_CFO_HZ))
    own *= ramps[:, power(own @ ramps).sum(axis=0).argmax()]
    sums = own.sum(axis=1)
    # Each frame is turned to the phase of its sum, and weighted by its size against the noise.
    weights = sums.conj() / (noise + TINY)
    shares = weights @ own
    spread = float(power(shares - shares.mean()).sum() / 10 - power(weights) @ noise)
    return PeakProfile(
        float(power(sums).mean()),
        float((unseen - 1).sum() / np.sqrt(max(len(unseen), 1))),
        spread / (float(abs(shares.mean())) ** 2 + TINY),
    )
