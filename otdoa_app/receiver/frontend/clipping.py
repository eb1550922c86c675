"""How much of a capture the radio's converter clipped, and what that does to arrival times."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from otdoa_app.formats.capture import Capture

#: So many stretches of so many samples, spread over the capture, are looked at. The longer ones are
#: read only to count clipping that the shorter have shown.
_PROBES, _PROBE_SAMPLES = 61, (256, 8192)
#: Within 1% of the largest value lie the top two codes of an 8-bit converter.
_RAIL, _BELOW_RAIL = 0.99, 0.90
#: Values must lie this many times as densely at the rail as below it. A clean tone has 4, and
#: Gaussian noise that is clipped in 1% of its values has 10.
_PILE_UP = 6.0
#: A faint signal that fills only a few codes also has many values at its largest.
_LEAST_LEVELS = 32
#: Fewer clipped values than this distort by less than -40 dB.
_LEAST_SHARE = 1e-3
#: From this share on, the distortion is within 11 dB of all that the radio receives.
_OVERLOAD_SHARE = 0.25
#: A lone carrier distorts itself by this much when 4% of its values are clipped. That adds 3 m to
#: the strongest cell's error, which is more than it has without.
_HARMFUL_DISTORTION = 0.012
#: A cell's error is about this, times the root of the distortion, times the fourth root of the
#: carrier's power over its own. It was fitted to simulated captures with 1 to 31% clipped.
_ERROR_S = 100e-9


@dataclass(frozen=True)
class Clipping:
    """What the converter did to a capture."""

    #: The share of I and Q values that were clipped.
    share: float
    #: The capture's mean power, against full scale.
    power: float

    @property
    def overloaded(self) -> bool:
        """Whether the distortion costs cells, whichever signal drives it."""
        return self.share > _OVERLOAD_SHARE

    def harms(self, carrier_power: float) -> bool:
        """Whether the user should be told, for a carrier of this power."""
        return self.overloaded or self._own_distortion(carrier_power) > _HARMFUL_DISTORTION

    def error_s(self, carrier_power: float, cell_share: float) -> float:
        """The standard deviation that it adds to a cell with this share of the pilots' power."""
        return float(_ERROR_S * self._own_distortion(carrier_power) ** 0.5 / cell_share**0.25)

    def _own_distortion(self, carrier_power: float) -> float:
        """The power of the distortion that a carrier makes of itself, against its own.

        A Gaussian signal of unit variance that is clipped at g, in the share p of its values, keeps
        the gain a = 1 - p and has the power a - 2 g pdf(g) + p g^2. What exceeds a^2 is distortion
        (Bussgang's theorem). The part that other signals mix in acts as noise, which the cells'
        sigmas already hold. The carrier's own part repeats with its pilots and does not average
        out. It is of third order, so it falls with the square of the carrier's share of the power.
        """
        if self.share < _LEAST_SHARE:
            return 0.0
        share, normal = min(self.share, 0.99), NormalDist()
        gain, rail = 1 - share, normal.inv_cdf(1 - share / 2)
        distortion = (gain - 2 * rail * normal.pdf(rail) + share * rail**2) / gain**2 - 1
        return distortion * min(carrier_power / self.power, 1.0) ** 2


def measure_clipping(capture: Capture, known_share: float = 0.0) -> Clipping:
    """Clipped values pile up at the largest, which need not be the format's full scale.

    A filter hides that, so `known_share` is what was counted before one.
    """
    clipping = _probe(capture, _PROBE_SAMPLES[0])
    if clipping.share >= _LEAST_SHARE:
        clipping = _probe(capture, _PROBE_SAMPLES[1])
    return replace(clipping, share=max(clipping.share, known_share))


def _probe(capture: Capture, count: int) -> Clipping:
    """The clipping in stretches of `count` samples, from how densely values lie at the rail."""
    count = min(count, max(capture.sample_count // _PROBES, 1))
    starts = np.linspace(0, capture.sample_count - count, _PROBES).astype(int).tolist()
    probes = np.concatenate([capture.read(start, count) for start in starts])
    sizes = np.sort(np.abs(probes.view(np.float32)))
    below, at = np.searchsorted(sizes, sizes[-1] * np.array([_BELOW_RAIL, _RAIL], np.float32))
    railed = int(len(sizes) - at)
    piled = railed / (1 - _RAIL) > _PILE_UP * (at - below) / (_RAIL - _BELOW_RAIL)
    clipped = piled and np.count_nonzero(np.diff(sizes)) > _LEAST_LEVELS
    share = railed / len(sizes) if clipped else 0.0
    return Clipping(share, 2 * float(np.mean(sizes.astype(float) ** 2)) or 1.0)
