"""SoapySDR's receive stream: short reads, timeouts, and the three ways a loss is reported."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap
from otdoa_app.radio.protocol import SETTLE_S, Block, Tuning

RX = 1
_HAS_TIME = 4
_TIMEOUT, _CORRUPTION, _OVERFLOW, _NOT_SUPPORTED, _TIME_ERROR = -1, -3, -4, -5, -6

#: A timestamp places a loss no better than within one read, so reads are short.
_READ_S = 0.008
_READS_A_BLOCK = 4
_READ_TIMEOUT_US = 100_000
#: A radio that gives nothing for this long has gone. A USRP's first samples can take a second.
STALL_S = 4.0
#: One stream error may pass; an unplugged radio gives nothing else.
_MAX_ERRORS = 10


class SoapyStream:
    """Channel 0 of a tuned device."""

    def __init__(self, device: Any, tuning: Tuning, timestamps_to_trust: int | None) -> None:
        self._device, self._name, self._rate_hz = device, tuning.name, tuning.sample_rate_hz
        self._timestamps_to_trust = timestamps_to_trust
        self._stream = device.setupStream(RX, "CF32", [0])
        self._read_samples = round(_READ_S * self._rate_hz)
        self._has_status = True
        self._active = False
        self._reset()

    def read(self, remaining: int) -> Block:
        try:
            return self._read(remaining)
        except RuntimeError as error:
            raise self._failure(f"failed ({error})") from None

    def pause(self) -> None:
        if self._active:
            self._active = False
            with suppress(RuntimeError):
                self._device.deactivateStream(self._stream)

    def close(self) -> None:
        self.pause()
        with suppress(RuntimeError):
            self._device.closeStream(self._stream)

    def _reset(self) -> None:
        self._clock = _Timestamps(self._rate_hz, self._timestamps_to_trust)
        self._unsettled = round(SETTLE_S * self._rate_hz)
        self._silent_since_s: float | None = None
        self._errors = 0
        self._lost = False

    def _read(self, remaining: int) -> Block:
        if not self._active:
            if (code := self._device.activateStream(self._stream)) < 0:
                raise self._failure(f"did not start (SoapySDR error {code})")
            self._active = True
            self._reset()
        if self._unsettled:
            self._unsettled -= len(self._fill(self._unsettled).iq)
            return Block(np.empty(0, np.complex64))
        return self._fill(remaining)

    def _fill(self, most: int) -> Block:
        """Joins short reads. A read that gives nothing ends the block, so Ctrl-C is heard."""
        iq = np.empty(min(most, _READS_A_BLOCK * self._read_samples), np.complex64)
        filled, gaps = 0, []
        while filled < len(iq):
            count, gap = self._read_into(iq[filled : filled + self._read_samples])
            if count == 0:
                break
            if gap:
                gaps.append(Gap(filled + gap.sample, gap.span_samples, gap.lost_samples))
            filled += count
        time_utc = datetime.now(UTC) - timedelta(seconds=filled / self._rate_hz)
        # A copy lets go of the unused rest, which the recorder's backlog does not count.
        iq = iq if filled == len(iq) else iq[:filled].copy()
        return Block(iq, CaptureMeta(time_utc=time_utc, gaps=tuple(gaps)))

    def _read_into(self, iq: Complexes) -> tuple[int, Gap | None]:
        """The count of samples read, and any loss, placed from the first of them."""
        result = self._device.readStream(self._stream, [iq], len(iq), 0, _READ_TIMEOUT_US)
        count = result.ret
        if count <= 0:
            self._note_fault(count)
            return 0, None
        gap = self._clock.check(result.timeNs if result.flags & _HAS_TIME else None, count)
        if self._lost:
            gap = Gap(0, 0, gap.lost_samples if gap else None)
        if self._status_shows_loss():
            gap = Gap(gap.sample, count - gap.sample, gap.lost_samples) if gap else Gap(0, count)
        self._silent_since_s, self._errors, self._lost = None, 0, False
        return count, gap

    def _note_fault(self, code: int) -> None:
        if code in (0, _TIMEOUT):
            # Some drivers time out at once.
            time.sleep(0.001)
        else:
            self._lost = True
            self._errors += code != _OVERFLOW
        if self._errors >= _MAX_ERRORS:
            raise self._failure(f"stopped with a stream error (SoapySDR error {code})")
        if self._silent_since_s is None:
            self._silent_since_s = time.monotonic()
        if time.monotonic() - self._silent_since_s > STALL_S:
            cause = "only overflowed" if code == _OVERFLOW else "timed out"
            raise self._failure(f"{cause}, with no samples for {STALL_S:g} s")

    def _status_shows_loss(self) -> bool:
        if not self._has_status:
            return False
        try:
            code = self._device.readStreamStatus(self._stream, 0).ret
        except RuntimeError:
            code = _NOT_SUPPORTED
        self._has_status = code != _NOT_SUPPORTED
        return code in (_CORRUPTION, _OVERFLOW, _TIME_ERROR)

    def _failure(self, what: str) -> OtdoaError:
        return OtdoaError(
            f"{self._name} {what}; it may have been disconnected, so check its cable and power"
        )


class _Timestamps:
    """Finds losses from jumps in the timestamps, once these have proved to count samples."""

    def __init__(self, rate_hz: float, to_trust: int | None) -> None:
        self._rate_hz, self._to_trust = rate_hz, to_trust
        self._agreed = 0
        self._last_ns: int | None = None
        self._last_count = 0

    def check(self, time_ns: int | None, count: int) -> Gap | None:
        last_ns, last_count = self._last_ns, self._last_count
        self._last_ns, self._last_count = time_ns, count
        if time_ns is None or last_ns is None or self._to_trust is None:
            return None
        lost = round((time_ns - last_ns) * 1e-9 * self._rate_hz) - last_count
        if lost == 0:
            self._agreed += 1
            return None
        trusted, self._agreed = self._agreed >= self._to_trust, 0
        # A driver may fill one read from both sides of a loss.
        return Gap(-last_count, last_count, lost if lost > 0 else None) if trusted else None
