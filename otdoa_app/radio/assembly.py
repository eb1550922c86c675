"""Assembles a radio's blocks into one capture: downconverts them, and keeps their gaps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.downconvert import SMEAR_SAMPLES, Downconverter, remove_tone
from otdoa_app.radio.level import Level, LevelMeter
from otdoa_app.radio.protocol import Block, Request, Tuning

#: Half a carrier, and what a clock 100 ppm off adds to it at 1 GHz.
_CARRIER_REACH_HZ = 190e3
#: The share of a band that a resampler or a radio's last filter passes unharmed.
_FLAT_SHARE = 0.9


@dataclass(frozen=True)
class Recording:
    """Samples at 1.92 MS/s, with the carrier at 0 Hz."""

    iq: Complexes
    center_freq_hz: float
    meta: CaptureMeta
    level: Level


class Assembly:
    """One capture in the making. It is finished once `add` has had `needed_samples`.

    The radio's rate and frequency come from one oscillator, so `Request.clock_scale` corrects both.
    """

    def __init__(self, request: Request, tuning: Tuning, duration_s: float) -> None:
        self._request, self._tuning = request, tuning
        rate_hz = tuning.sample_rate_hz * request.clock_scale
        offset_hz = request.freq_hz - tuning.center_freq_hz * request.clock_scale
        if abs(offset_hz) + _CARRIER_REACH_HZ > _FLAT_SHARE * rate_hz / 2:
            raise OtdoaError(
                f"{tuning.name} went to {tuning.center_freq_hz / 1e6:g} MHz at "
                f"{tuning.sample_rate_hz / 1e6:g} MS/s, which does not hold a carrier at "
                f"{request.freq_hz / 1e6:g} MHz; check --freq against the radio's range"
            )
        self._converter = Downconverter(rate_hz, offset_hz)
        self._spike_hz = -offset_hz
        self._meter = LevelMeter(tuning.low_level_dbfs)
        self._ratio = SAMPLE_RATE_HZ / rate_hz
        self._count = round(duration_s * SAMPLE_RATE_HZ)
        # A margin at each end takes the filters' transients, and is cut off.
        self._iq = np.zeros(self._count + 2 * SMEAR_SAMPLES, np.complex64)
        self.needed_samples = math.ceil(len(self._iq) / self._ratio)
        self._taken = self._made = 0
        self._meta = CaptureMeta()
        self._gaps: list[Gap] = []

    def add(self, block: Block) -> None:
        if self._taken == 0:
            self._meta = block.meta
        for gap in block.meta.gaps:
            self._note(gap)
        iq = block.iq
        if not np.isfinite(iq.view(np.float32)).all():
            broken = np.flatnonzero(~np.isfinite(iq))
            self._note(Gap(int(broken[0]), int(broken[-1] - broken[0]) + 1))
            iq = np.nan_to_num(iq, nan=0, posinf=0, neginf=0)
        self._meter.add(iq)
        self._taken += len(iq)
        made = self._converter.convert(iq, last=self._taken == self.needed_samples)
        room = self._iq[self._made : self._made + len(made)]
        room[:] = made[: len(room)]
        self._made += len(room)

    def finish(self) -> Recording:
        if self._made < self._count + SMEAR_SAMPLES:
            raise RuntimeError("a capture was finished before all of it had been converted")
        level = self._meter.level()
        tuning, request = self._tuning, self._request
        extra = {
            "radio": tuning.name,
            "radio_rate_hz": tuning.sample_rate_hz,
            "radio_center_hz": tuning.center_freq_hz,
            "gain_db": tuning.gain and tuning.gain.total_db,
            "gain_elements": dict(tuning.gain.elements) if tuning.gain else {},
            "bias_tee": request.bias_tee,
            "antenna": tuning.antenna,
            "ppm": request.ppm,
            "level_dbfs": round(level.level_dbfs, 2),
            "clipped_share": level.clipped_share,
        }
        meta = replace(self._meta, gaps=tuple(self._gaps), extra={**self._meta.extra, **extra})
        iq = self._iq[SMEAR_SAMPLES:-SMEAR_SAMPLES]
        # Even beside the carrier, a strong DC spike leaks into its subcarriers and costs metres.
        if _CARRIER_REACH_HZ < abs(self._spike_hz) < SAMPLE_RATE_HZ / 2:
            remove_tone(iq, self._spike_hz)
        return Recording(iq, request.freq_hz, meta, level)

    def _note(self, gap: Gap) -> None:
        """Records a block's gap in the file's samples, joined to any earlier gap that it touches.

        The filters spread the break by `SMEAR_SAMPLES` to each side, so the gap is widened by that.
        """
        start = (self._taken + gap.sample) * self._ratio - SMEAR_SAMPLES
        first = max(math.floor(start) - SMEAR_SAMPLES, 0)
        last = min(math.ceil(start + gap.span_samples * self._ratio) + SMEAR_SAMPLES, self._count)
        lost = None if gap.lost_samples is None else round(gap.lost_samples * self._ratio)
        if first >= last:
            return
        while self._gaps and self._gaps[-1].sample + self._gaps[-1].span_samples >= first:
            earlier = self._gaps.pop()
            first = min(first, earlier.sample)
            last = max(last, earlier.sample + earlier.span_samples)
            if lost is not None:
                lost = None if earlier.lost_samples is None else lost + earlier.lost_samples
        self._gaps.append(Gap(first, last - first, lost))
