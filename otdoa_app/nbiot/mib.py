"""The fields of the master information block, MIB-NB (TS 36.331 6.7.2)."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from otdoa_app.arrays import Ints
from otdoa_app.nbiot.nprs import sequence_info_of

Mode = Literal["inband-same-pci", "inband-different-pci", "guardband", "standalone"]
MODES: tuple[Mode, ...] = get_args(Mode)
#: How far an in-band or guard-band carrier may lie from the 100 kHz channel raster.
RASTER_OFFSETS_HZ = (-7500.0, -2500.0, 2500.0, 7500.0)
#: The MIB-NB's content changes every 64 frames.
PERIOD_FRAMES = 64
#: For each eutra-CRS-SequenceInfo, the PRB's nprsSequenceInfo (TS 36.213 16.8).
ANCHOR_SEQUENCE_INFOS = (
    *(sequence_info_of(prb, odd=True) for prb in range(-35, 36, 5) if prb),
    *(sequence_info_of(prb, odd=False) for prb in (*range(-46, -5, 5), *range(5, 46, 5))),
)


@dataclass(frozen=True)
class Mib:
    """One MIB-NB: its 34 bits as a string, and the number of ports that its CRC tells."""

    bits: str
    ports: int

    @classmethod
    def build(
        cls,
        mode: Mode,
        *,
        ports: int = 2,
        value_tag: int = 0,
        sib1_scheduling: int = 0,
        mode_info: int = 0,
    ) -> Self:
        """The MIB-NB of SFN 0 in hyper-frame 0. `mode_info` is the five bits after the mode."""
        head = f"000000{sib1_scheduling:04b}{value_tag:05b}0{MODES.index(mode):02b}{mode_info:05b}"
        return cls(head + "0" * 11, ports)

    def later(self, periods: int) -> Self:
        """The same content, `periods` times 64 frames later (or earlier)."""
        count = (16 * self.hyper_sfn_lsb + self._field(0, 4) + periods) % 64
        return type(self)(f"{count % 16:04b}{count // 16:02b}{self.bits[6:]}", self.ports)

    @property
    def payload(self) -> Ints:
        return np.array([int(bit) for bit in self.bits])

    @property
    def first_sfn(self) -> int:
        """The first of the 64 frames that carry this MIB-NB."""
        return PERIOD_FRAMES * self._field(0, 4)

    @property
    def hyper_sfn_lsb(self) -> int:
        """The low two bits of the hyper-frame number, which counts the SFN's wraps."""
        return self._field(4, 2)

    @property
    def sib1_scheduling(self) -> int:
        """schedulingInfoSIB1, which gives SIB1-NB's size and how often it is sent."""
        return self._field(6, 4)

    @property
    def value_tag(self) -> int:
        """A counter that steps whenever the cell's system information changes."""
        return self._field(10, 5)

    @property
    def access_barring(self) -> bool:
        return bool(self._field(15, 1))

    @property
    def mode(self) -> Mode:
        return MODES[self._field(16, 2)]

    @property
    def inband(self) -> bool:
        return self.mode.startswith("inband")

    @property
    def crs_sequence_info(self) -> int | None:
        return self._field(18, 5) if self.mode == "inband-same-pci" else None

    @property
    def lte_ports(self) -> int | None:
        """The host LTE cell's number of CRS ports, when in-band."""
        if not self.inband:
            return None
        return 4 if self.mode == "inband-different-pci" and self._field(18, 1) else self.ports

    @property
    def raster_offset_hz(self) -> float | None:
        start = {"inband-different-pci": 19, "guardband": 18}.get(self.mode)
        return None if start is None else RASTER_OFFSETS_HZ[self._field(start, 2)]

    @property
    def nprs_sequence_info(self) -> int | None:
        """Where in LTE's band this carrier lies, when the MIB-NB tells."""
        info = self.crs_sequence_info
        return None if info is None else ANCHOR_SEQUENCE_INFOS[info]

    def _field(self, start: int, length: int) -> int:
        return int(self.bits[start : start + length], 2)
