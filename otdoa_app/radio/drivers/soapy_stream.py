"""SoapySDR's receive stream: short reads, timeouts, stale buffers and lost samples.

A driver reports a loss in one of three ways: by a read's error code, by the stream's status, or by
a jump in its timestamps. Each becomes a `Gap`.
"""

import math
import time
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap
from otdoa_app.radio.drivers.soapy_drivers import (
    CORRUPTION,
    HAS_TIME,
    NOT_SUPPORTED,
    OVERFLOW,
    RX,
    TIME_ERROR,
    TIMEOUT,
    Driver,
)
from otdoa_app.radio.protocol import SETTLE_S, Block, Tuning

#: A timestamp places a loss no better than within one read, so reads are short.
_READ_S = 0.008
_READS_A_BLOCK = 4
_READ_TIMEOUT_US = 100_000
#: A radio that gives nothing for this long has gone. A USRP's first samples can take a second.
STALL_S = 4.0
#: One stream error may pass; an unplugged radio gives nothing else.
_MAX_ERRORS = 10
#: How fast the samples' time may catch up with the computer's, after a loss that went unreported.
_CATCH_UP = 1.01
#: So many samples of noise never repeat by chance.
_FINGERPRINT_SAMPLES = 8192


class SoapyStream:
    """Channel 0 of a tuned device. `started` is called whenever the stream has started."""

    def __init__(
        self, device: Any, tuning: Tuning, driver: Driver, started: Callable[[], None]
    ) -> None:
        self._device, self._name, self._rate_hz = device, tuning.name, tuning.sample_rate_hz
        self._driver, self._started = driver, started
        self._stream = device.setupStream(RX, "CF32", [0])
        self._read_samples = round(_READ_S * self._rate_hz)
        if driver.queued_transfers:
            self._read_samples = device.getStreamMTU(self._stream)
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
            if not self._driver.keeps_stream:
                self._close_stream()

    def close(self) -> None:
        self.pause()
        self._close_stream()

    def _close_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            with suppress(RuntimeError):
                self._device.closeStream(stream)

    def _reset(self) -> None:
        self._clock = _Timestamps(self._rate_hz, self._driver.timestamps_to_trust)
        self._unsettled = round(SETTLE_S * self._rate_hz)
        self._queue: _TransferQueue | None = None
        if length := self._driver.queued_transfers:
            self._queue = _TransferQueue(length)
            self._unsettled = max(self._unsettled, (length + 1) * self._read_samples)
        self._surplus: Block | None = None
        #: When the next sample was made, as a POSIX time, at the latest.
        self._next_s = math.inf
        self._silent_since_s: float | None = None
        self._errors = 0
        self._lost = False

    def _start(self) -> None:
        if self._stream is None:
            self._stream = self._device.setupStream(RX, "CF32", [0])
        if (code := self._device.activateStream(self._stream)) < 0:
            raise self._failure(f"did not start (SoapySDR error {code})")
        self._active = True
        self._reset()
        self._started()

    def _read(self, remaining: int) -> Block:
        if not self._active:
            self._start()
        most = self._unsettled or remaining
        block, self._surplus = self._surplus or self._fill(most), None
        if len(block.iq) > most:
            block, self._surplus = _split(block, most, self._rate_hz)
        if self._unsettled:
            self._unsettled -= len(block.iq)
            return Block(np.empty(0, np.complex64))
        return block

    def _fill(self, most: int) -> Block:
        """Joins short reads. A read that gives nothing ends the block, so Ctrl-C is heard."""
        size = self._read_samples if self._queue else min(most, _READS_A_BLOCK * self._read_samples)
        iq = np.empty(size, np.complex64)
        filled, gaps = 0, []
        while filled < len(iq):
            count, gap = self._read_into(iq[filled : filled + self._read_samples])
            if count == 0:
                break
            if gap:
                gaps.append(Gap(filled + gap.sample, gap.span_samples, gap.lost_samples))
            filled += count
        if filled == 0:
            return Block(np.empty(0, np.complex64))
        time_utc = datetime.fromtimestamp(self._next_s - filled / self._rate_hz, UTC)
        # A copy lets go of the unused rest, which the recorder's backlog does not count.
        iq = iq if filled == len(iq) else iq[:filled].copy()
        if self._driver.full_scale != 1:
            iq *= 1 / self._driver.full_scale
        return Block(iq, CaptureMeta(time_utc=time_utc, gaps=tuple(gaps)))

    def _read_into(self, iq: Complexes) -> tuple[int, Gap | None]:
        """The count of samples read, and any loss, placed from the first of them."""
        result = self._device.readStream(self._stream, [iq], len(iq), 0, _READ_TIMEOUT_US)
        count = result.ret
        if count <= 0:
            self._note_fault(count)
            return 0, None
        gap = self._clock.check(result.timeNs if result.flags & HAS_TIME else None, count)
        if self._lost:
            gap = Gap(0, 0, gap.lost_samples if gap else None)
        if self._status_shows_loss():
            gap = Gap(gap.sample, count - gap.sample, gap.lost_samples) if gap else Gap(0, count)
        # Samples may have waited in the driver's queue, so counting them beats reading the clock.
        counted_s = math.inf if gap else self._next_s + _CATCH_UP * count / self._rate_hz
        self._next_s = min(counted_s, time.time())
        self._silent_since_s, self._errors, self._lost = None, 0, False
        if self._queue and self._queue.is_stale(iq[:count]):
            return 0, None
        if self._queue and self._queue.may_follow_a_loss():
            gap = Gap(0, count)
        return count, gap

    def _note_fault(self, code: int) -> None:
        if code in (0, TIMEOUT):
            # Some drivers time out at once.
            time.sleep(0.001)
        else:
            self._lost = True
            self._errors += code != OVERFLOW
        if self._errors >= _MAX_ERRORS:
            raise self._failure(f"stopped with a stream error (SoapySDR error {code})")
        if self._silent_since_s is None:
            self._silent_since_s = time.monotonic()
        if time.monotonic() - self._silent_since_s > STALL_S:
            cause = "only overflowed" if code == OVERFLOW else "timed out"
            raise self._failure(f"{cause}, with no samples for {STALL_S:g} s")

    def _status_shows_loss(self) -> bool:
        if not self._has_status:
            return False
        try:
            code = self._device.readStreamStatus(self._stream, 0).ret
        except RuntimeError:
            code = NOT_SUPPORTED
        self._has_status = code != NOT_SUPPORTED
        return code in (CORRUPTION, OVERFLOW, TIME_ERROR)

    def _failure(self, what: str) -> OtdoaError:
        return OtdoaError(
            f"{self._name} {what}; it may have been disconnected, so check its cable and power"
        )


def _split(block: Block, count: int, rate_hz: float) -> tuple[Block, Block]:
    """The first `count` samples, and the rest. A gap that spans the cut is in both."""
    meta = block.meta
    before = tuple(gap for gap in meta.gaps if gap.sample < count)
    after = tuple(
        replace(gap, sample=gap.sample - count)
        for gap in meta.gaps
        if gap.sample + gap.span_samples >= count
    )
    later = meta.time_utc and meta.time_utc + timedelta(seconds=count / rate_hz)
    return (
        Block(block.iq[:count], replace(meta, gaps=before)),
        Block(block.iq[count:], CaptureMeta(time_utc=later, gaps=after)),
    )


class _TransferQueue:
    """Finds the transfers that the HackRF's module hands over twice.

    The module keeps USB transfers in a ring. One that arrives while another is being copied out
    goes one place too far, so the place between is read with what it held a lap earlier. Within
    the next lap a transfer is then lost. Neither is reported. This can only be told from the
    second lap on, so the stream drops the first.
    """

    def __init__(self, length: int) -> None:
        self._length = length
        self._fingerprints: deque[int] = deque(maxlen=length)
        #: The fault never strikes twice running, while silence or a test tone repeats always.
        self._last_was_new = False
        self._since_stale = math.inf

    def is_stale(self, transfer: Complexes) -> bool:
        fingerprint = zlib.crc32(transfer[:_FINGERPRINT_SAMPLES].tobytes())
        repeated = fingerprint in self._fingerprints
        self._since_stale = 0 if repeated and self._last_was_new else self._since_stale + 1
        self._last_was_new = not repeated and len(self._fingerprints) == self._length
        self._fingerprints.append(fingerprint)
        return self._since_stale == 0

    def may_follow_a_loss(self) -> bool:
        return self._since_stale <= self._length


class _Timestamps:
    """Finds losses from jumps in the timestamps, once these have proved to count samples.

    Between two reads, lost = (the difference of their timestamps) * rate - (the first one's count).
    """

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
