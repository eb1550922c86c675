"""A channel's Doppler spectrum, and one path's gain over time."""

from dataclasses import dataclass

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import SUBFRAME_S
from otdoa_app.receiver.dsp import phasor
from otdoa_app.receiver.resource_grid import ELEMENT_TIME_S

#: From a standing receiver to a fast train at 900 MHz.
SPREADS_HZ = (0.05, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 56.0, 96.0, 160.0, 256.0)
#: A cell's Doppler can differ from the strongest one's by twice a car's 70 Hz, and two sites'
#: frequencies by 0.1 ppm (TS 36.104 6.5.1).
DOPPLER_REACH_HZ = 160.0


@dataclass(frozen=True)
class Doppler:
    """A flat spectrum of `spread_hz` to each side of `centre_hz`.

    The centre is counted from the grid's frequency, so it also holds the site's frequency error.
    """

    centre_hz: float = 0.0
    spread_hz: float = SPREADS_HZ[-1]

    def phase_ramp(self, subframes: Ints, index: Ints) -> Complexes:
        """exp(2j pi centre_hz t) at the elements `index` of `subframes`, a row for each."""
        within = phasor(self.centre_hz * ELEMENT_TIME_S[index])
        return phasor(self.centre_hz * SUBFRAME_S * subframes)[:, None] * within


@dataclass(frozen=True)
class Series:
    """One path, with shape (antenna ports, subframes), in noise of variance 1 / weight."""

    values: Complexes
    subframes: Ints
    weights: Floats
