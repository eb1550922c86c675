"""The sectors of one mast, pooled into one measurement."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Bools, Floats
from otdoa_app.periodic import wrap

#: Sectors agree within this many sigmas of their difference, and this much for unequal cables.
_AGREEING_SIGMAS, _CABLES_M = 4.0, 15.0


@dataclass(frozen=True)
class Pooled:
    """One mast's range."""

    range_m: float
    sigma_m: float
    #: Each sector's part in it: 0 for one that disagrees with its siblings.
    share: Floats
    #: Each sector's range less the mast's.
    deviation_m: Floats

    @property
    def kept(self) -> Bools:
        return self.share > 0


def pool(range_m: Floats, sigma_m: Floats, antennas_m: Floats, period_m: float) -> Pooled:
    """The weighted mean of the sectors that agree with the majority, or else the most precise.

    The arrays have an entry for each sector, and ranges repeat every `period_m`.
    Their signals take much the same paths, so together they are no surer than the best of them.
    """
    apart_m = wrap(range_m - range_m[:, None], period_m)
    allowed_m = _AGREEING_SIGMAS * np.hypot(sigma_m, sigma_m[:, None]) + _CABLES_M
    agree = np.abs(apart_m) <= allowed_m + np.linalg.norm(antennas_m - antennas_m[:, None], axis=-1)
    # A vague sector agrees with everything, so it votes but does not lead.
    leader = np.lexsort((sigma_m, -agree.sum(axis=1), sigma_m > 3 * np.median(sigma_m)))[0]
    share = agree[leader] / sigma_m**2
    share /= share.sum()
    shift_m = float(share @ apart_m[leader])
    return Pooled(
        float(range_m[leader]) + shift_m,
        float(sigma_m[agree[leader]].min()),
        share,
        apart_m[leader] - shift_m,
    )
