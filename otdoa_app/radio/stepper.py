"""A radio for a sweep: wide glances at a band, and then ordinary captures of what was found."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.assembly import Recording
from otdoa_app.radio.autogain import settle_gain
from otdoa_app.radio.devices import open_radio
from otdoa_app.radio.level import LevelMeter
from otdoa_app.radio.protocol import USABLE_SHARE, Request, blocks
from otdoa_app.radio.recorder import Plan, Recorder


class Stepper:
    """The `Source` of `pipeline.sweep`. Raises KeyboardInterrupt once `stopped`.

    The stream is paused after each reading, since nothing reads it during the analysis.
    """

    def __init__(self, device: str, request: Request, stopped: Callable[[], bool]) -> None:
        self._device, self._stopped = device, stopped
        self._request = replace(request, wide=True)
        self._radio = open_radio(device, self._request, whole_band=True)
        self._is_open = True
        self.name = self._radio.tuning.name
        self.rate_hz = self._radio.tuning.sample_rate_hz * request.clock_scale
        self.width_hz = USABLE_SHARE * self.rate_hz
        self.ppm = request.ppm

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._radio.close()

    def check_range(self, center_hz: float) -> None:
        self._tune(center_hz, wide=True)

    def glance(self, center_hz: float, duration_s: float) -> Capture:
        self._tune(center_hz, wide=True)
        radio, scale = self._radio, self._request.clock_scale
        if self._request.auto_gain:
            settle_gain(radio, self._stopped)
        taken = list(blocks(radio, round(duration_s * self.rate_hz), self._stopped))
        radio.pause()
        self._raise_if_stopped()
        iq = np.concatenate([block.iq for block in taken])
        np.nan_to_num(iq, copy=False, nan=0, posinf=0, neginf=0)
        tuning, meter = radio.tuning, LevelMeter(radio.tuning.low_level_dbfs)
        meter.add(iq)
        extra = {"gain_db": tuning.gain and tuning.gain.total_db, "level": meter.level().verdict}
        return Capture.of(iq, self.rate_hz, tuning.center_freq_hz * scale, CaptureMeta(extra=extra))

    def listen(self, freq_hz: float, duration_s: float) -> Capture:
        self._tune(freq_hz, wide=False)
        recordings: list[Recording] = []
        Recorder(
            self._radio,
            [self._request],
            Plan(duration_s=duration_s),
            save=recordings.append,
            stopped=self._stopped,
            warn=lambda _: None,
        ).run()
        self._raise_if_stopped()
        [recording] = recordings
        return Capture.of(recording.iq, SAMPLE_RATE_HZ, freq_hz, recording.meta)

    def _tune(self, freq_hz: float, *, wide: bool) -> None:
        self._raise_if_stopped()
        request = replace(self._request, freq_hz=freq_hz, wide=wide)
        if wide == self._request.wide:
            self._radio.retune(freq_hz)
        else:
            self.close()
            self._radio = open_radio(self._device, request, whole_band=True)
            self._is_open = True
        self._request = request

    def _raise_if_stopped(self) -> None:
        if self._stopped():
            raise KeyboardInterrupt
