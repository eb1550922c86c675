"""How well a capture fills the radio's converter."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from otdoa_app.arrays import Complexes

#: The top two codes of an 8-bit converter, wherever its driver puts zero.
_FULL_SCALE = 0.98
#: Gaussian noise clips this often at about -10 dBFS, where its distortion starts to grow fast.
_MAX_CLIPPED_SHARE = 1e-4
#: Stands for silence, since JSON has no minus infinity.
_SILENCE_DBFS = -200.0

#: 10 dB over the quantisation noise of 8 bits, which is -50 dBFS.
LOW_LEVEL_8_BIT_DBFS = -40.0
#: 12-bit converters reach about 10.5 bits in practice.
LOW_LEVEL_12_BIT_DBFS = -55.0


@dataclass(frozen=True)
class Level:
    """Measured over the radio's whole band, before any filter."""

    #: Mean power without the DC spike.
    level_dbfs: float
    #: Of the I and Q values.
    clipped_share: float
    verdict: Literal["ok", "clipping", "low"]


class LevelMeter:
    """Measures a capture block by block. Its power without the DC spike is E|x|^2 - |E x|^2."""

    def __init__(self, low_level_dbfs: float) -> None:
        self._low_level_dbfs = low_level_dbfs
        self._count = 0
        self._clipped = 0
        self._sum = 0j
        self._energy = 0.0

    def add(self, iq: Complexes) -> None:
        values = iq.view(np.float32)
        self._count += len(iq)
        self._clipped += int(np.count_nonzero(np.abs(values) >= _FULL_SCALE))
        self._sum += complex(iq.sum())
        self._energy += float(np.square(values).sum())

    def level(self) -> Level:
        power = self._energy / self._count - abs(self._sum / self._count) ** 2
        level_dbfs = 10 * math.log10(max(power, 10 ** (_SILENCE_DBFS / 10)))
        share = self._clipped / (2 * self._count)
        if share > _MAX_CLIPPED_SHARE:
            return Level(level_dbfs, share, "clipping")
        return Level(level_dbfs, share, "low" if level_dbfs < self._low_level_dbfs else "ok")
