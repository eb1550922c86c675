"""The synchronisation signals NPSS (10.2.7.1) and NSSS (10.2.7.2).

The primary one, NPSS, is the same in every cell, and gives the frame timing and the CFO. The
secondary one, NSSS, gives the PCI and the SFN modulo 8.
"""

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, Elements

NPSS_SUBFRAME = 5
#: In even frames only.
NSSS_SUBFRAME = 9
#: The symbols before this one are left to the control region of an LTE host.
FIRST_SYMBOL = 3
#: The sign of each of NPSS's 11 symbols, and the Zadoff-Chu sequence on its 11 subcarriers.
NPSS_COVER = np.array([1, 1, 1, 1, -1, -1, 1, 1, 1, -1, 1], np.float32)
NPSS_SUBCARRIERS = np.exp(-5j * np.pi * np.arange(11) * np.arange(1, 12) / 11).astype(np.complex64)
_HADAMARD_ROWS = np.array([0, 31, 63, 127])


def npss() -> Elements:
    """The 121 elements S(l) exp(-j 5 pi k (k + 1) / 11), for symbol l and subcarrier k."""
    index = SUBCARRIERS * (FIRST_SYMBOL + np.arange(11))[:, None] + np.arange(11)
    return Elements(index.ravel(), np.outer(NPSS_COVER, NPSS_SUBCARRIERS).ravel())


def nsss(pci: ArrayLike, sfn: ArrayLike) -> Elements:
    """The 132 elements of an even frame. `pci` and `sfn` broadcast to the leading shape.

    d(n) = b(n mod 128) exp(-j 2 pi t n) exp(-j pi u p (p + 1) / 131), with p = n mod 131. The
    Zadoff-Chu root is u = PCI mod 126 + 3, b is the Hadamard row that floor(PCI / 126) picks, and
    the cyclic shift is t = (SFN / 2 mod 4) / 4.
    """
    pci, sfn = np.asarray(pci)[..., None], np.asarray(sfn)[..., None]
    n = np.arange(132)
    p = n % 131
    root = np.exp(-1j * np.pi * ((pci % 126 + 3) * p * (p + 1) % 262) / 131)
    hadamard = 1.0 - 2.0 * (np.bitwise_count(_HADAMARD_ROWS[pci // 126] & (n % 128)) & 1)
    shift = np.array([1, -1j, -1, 1j], np.complex64)[(sfn // 2) * n % 4]
    values = (root * hadamard).astype(np.complex64) * shift
    return Elements(np.arange(FIRST_SYMBOL * SUBCARRIERS, ELEMENTS), values)
