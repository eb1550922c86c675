"""How much of a capture the radio's converter clipped, and what that does to arrival times."""

import numpy as np

from otdoa_app.formats.capture import Capture

#: So many stretches of so many samples, spread over the capture, are looked at.
_PROBES, _PROBE_SAMPLES = 8, 4096
#: Within 1% of the largest value lie the top two codes of an 8-bit converter.
_RAIL, _BELOW_RAIL = 0.99, 0.90
#: Values must lie this many times as densely at the rail as below it. A clean tone has 4, and
#: Gaussian noise that is clipped in 1% of its values has 10.
_PILE_UP = 6.0
#: A faint signal that fills only a few codes also has many values at its largest.
_LEAST_LEVELS = 32


def clipped_share(capture: Capture) -> float:
    """The share of I and Q values that pile up at the largest value; 0 if they do not.

    The rail is taken from the samples, since not every radio clips at its format's full scale.
    """
    count = min(_PROBE_SAMPLES, capture.sample_count)
    starts = np.linspace(0, capture.sample_count - count, _PROBES).astype(int).tolist()
    probes = np.concatenate([capture.read(start, count) for start in starts])
    sizes = np.sort(np.abs(probes.view(np.float32)))
    below, at = np.searchsorted(sizes, sizes[-1] * np.array([_BELOW_RAIL, _RAIL], np.float32))
    railed = int(len(sizes) - at)
    piled = railed / (1 - _RAIL) > _PILE_UP * (at - below) / (_RAIL - _BELOW_RAIL)
    return railed / len(sizes) if piled and np.count_nonzero(np.diff(sizes)) > _LEAST_LEVELS else 0
