"""The narrowband reference signal (NRS): every cell's pilots, on up to two ports (10.2.6)."""

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.gold import pilots
from otdoa_app.nbiot.grid import SUBCARRIERS, Elements

#: The subframes that hold NRS in every cell (9 when it has no NSSS), and in most.
SURE_NRS_SUBFRAMES = (0, 4, 9)
USUAL_NRS_SUBFRAMES = (0, 1, 2, 3, 4, 6, 7, 8, 9)

_SYMBOL = np.repeat([5, 6, 12, 13], 2)
_M = np.tile([0, 1], 4)


def nrs_index(pci: int, port: int) -> Ints:
    """The places of a port's eight elements, in the last two symbols of each slot.

    They lie on the subcarriers 6m + (v + PCI) mod 6, where v is 0 or 3. So cells whose PCIs are
    equal modulo 3 collide.
    """
    shift = 3 * ((_SYMBOL % 7 == 6) != port)
    index: Ints = SUBCARRIERS * _SYMBOL + 6 * _M + (shift + pci) % 6
    return index


def nrs_values(pci: ArrayLike, subframe: ArrayLike) -> Complexes:
    """The eight values, which both ports share. The arguments broadcast to the leading shape."""
    return pilots(np.asarray(pci)[..., None], np.asarray(subframe)[..., None], _SYMBOL, _M + 109)


def nrs(pci: int, port: int, subframe: ArrayLike) -> Elements:
    """One port's NRS in the subframes numbered `subframe` (0..9)."""
    return Elements(nrs_index(pci, port), nrs_values(pci, subframe))
