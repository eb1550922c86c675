"""The synchronisation signals NPSS (10.2.7.1) and NSSS (10.2.7.2)."""

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.nbiot.grid import ELEMENTS, SUBCARRIERS, Elements

NPSS_SUBFRAME = 5
#: In even frames only.
NSSS_SUBFRAME = 9
FIRST_SYMBOL = 3
NPSS_COVER = np.array([1, 1, 1, 1, -1, -1, 1, 1, 1, -1, 1], np.float32)
NPSS_SUBCARRIERS = np.exp(-5j * np.pi * np.arange(11) * np.arange(1, 12) / 11).astype(np.complex64)
_HADAMARD_ROWS = np.array([0, 31, 63, 127])


def npss() -> Elements:
    """The 121 elements that every cell sends."""
    index = SUBCARRIERS * (FIRST_SYMBOL + np.arange(11))[:, None] + np.arange(11)
    return Elements(index.ravel(), np.outer(NPSS_COVER, NPSS_SUBCARRIERS).ravel())


def nsss(pci: ArrayLike, sfn: ArrayLike) -> Elements:
    """The 132 elements of an even frame. `pci` and `sfn` broadcast to the leading shape."""
    pci, sfn = np.asarray(pci)[..., None], np.asarray(sfn)[..., None]
    n = np.arange(132)
    p = n % 131
    root = np.exp(-1j * np.pi * ((pci % 126 + 3) * p * (p + 1) % 262) / 131)
    hadamard = 1.0 - 2.0 * (np.bitwise_count(_HADAMARD_ROWS[pci // 126] & (n % 128)) & 1)
    shift = np.array([1, -1j, -1, 1j], np.complex64)[(sfn // 2) * n % 4]
    values = (root * hadamard).astype(np.complex64) * shift
    return Elements(np.arange(FIRST_SYMBOL * SUBCARRIERS, ELEMENTS), values)
