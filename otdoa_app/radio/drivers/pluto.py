"""The ADALM-Pluto, through pyadi-iio. Only its receive side is ever set or started."""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.drivers.libiio import import_adi, import_iio, resolve_uri
from otdoa_app.radio.level import LOW_LEVEL_12_BIT_DBFS
from otdoa_app.radio.protocol import (
    SETTLE_S,
    Block,
    Gain,
    Ranges,
    Request,
    Tuning,
    choose_antenna,
    choose_center_hz,
    refuse_elements_and_bias_tee,
    require_within,
)

_FREQUENCIES_HZ = [(325e6, 3800e6)]
_GAINS_DB = [(-3.0, 71.0)]
_DEFAULT_GAIN_DB = 50.0
_FULL_SCALE = 2048
#: Its USB link carries about 5 MS/s.
_WIDE_RATE_HZ = 2 * SAMPLE_RATE_HZ
#: The transceiver's input that is wired to the connector marked RX.
_PORT = "A_BALANCED"
#: Only one buffer is sure to be contiguous, and the Pluto has room for about 10 M samples.
MAX_BUFFER_SAMPLES = 8_000_000
_STATUS_REGISTER, _OVERFLOW_BIT = 0x80000088, 0x4
#: Waited on top of twice a buffer's length: libiio grants the radio half of what it waits itself.
TIMEOUT_S = 3.0
#: Reads in a row that may time out, or bring nothing, before the radio counts as gone.
_MAX_RETRIES = 2


class PlutoRadio:
    """Each capture gets a new buffer of its own size, so it has no joints and no stale samples."""

    def __init__(self, uri: str, request: Request) -> None:
        self._name = f"pluto:{uri}"
        self._request = request
        self._unsettled = self._retries = 0
        refuse_elements_and_bias_tee(request, self._name)
        self._lost = False
        #: The time of the stream's next settled sample; None when there is no stream.
        self._time_utc: datetime | None = None
        resolved = resolve_uri(uri)
        adi = import_adi()
        try:
            context = import_iio().Context(resolved)
            self._sdr: Any = adi.Pluto(context)
        except Exception as error:  # pyadi raises Exception itself.
            raise OtdoaError(
                f"cannot open {self._name} ({_cause(error)}); check that it is a Pluto, plugged "
                "in and not in use. It takes some 20 s to start"
            ) from None
        try:
            with self._setting():
                self.tuning = self._tune()
        except BaseException:
            self.close()
            raise

    def read(self, remaining: int) -> Block:
        try:
            time_utc = self._time_utc or self._start(remaining)
            raw = self._receive()
        except OSError as error:
            # The traceback would keep the buffer alive.
            self._retry_or_fail(error.with_traceback(None))
            return Block(np.empty(0, np.complex64))
        skipped = min(self._unsettled, len(raw))
        self._unsettled -= skipped
        self._retries = 0
        iq = raw[skipped : skipped + remaining].astype(np.complex64)
        iq /= _FULL_SCALE
        self._time_utc = time_utc + timedelta(seconds=len(iq) / self.tuning.sample_rate_hz)
        block = Block(iq, CaptureMeta(time_utc=time_utc, gaps=self._gaps(len(iq))))
        if len(iq) == remaining:
            self.pause()
        return block

    def retune(self, freq_hz: float) -> None:
        self.pause()
        self._request = replace(self._request, freq_hz=freq_hz)
        with self._setting():
            center_hz = self._set_frequency()
            # Each range of frequencies has its own gain table, so a retune can move the gain.
            self.tuning = replace(self.tuning, center_freq_hz=center_hz, gain=self._read_gain())

    def set_gain(self, gain_db: float) -> None:
        self.pause()
        with self._setting():
            self.tuning = replace(self.tuning, gain=self._set_gain(round(gain_db)))

    def pause(self) -> None:
        # A buffer that outlives its context crashes Python when it is collected.
        self._sdr.rx_destroy_buffer()
        self._time_utc = None

    def close(self) -> None:
        self.pause()
        # libiio closes the connection with the last reference to its context.
        self._sdr = None

    @contextmanager
    def _setting(self) -> Iterator[None]:
        try:
            yield
        except OtdoaError:
            raise
        except Exception as error:  # pyadi raises Exception itself.
            raise OtdoaError(
                f"{self._name} refused its settings ({_cause(error)}); check --freq and --gain"
            ) from None

    def _tune(self) -> Tuning:
        sdr, request = self._sdr, self._request
        antenna, center_hz = self._set_antenna(), self._set_frequency()
        sdr.sample_rate = sdr.rx_rf_bandwidth = round(
            _WIDE_RATE_HZ if request.wide else SAMPLE_RATE_HZ
        )
        # The gain is ignored in any other mode.
        sdr.gain_control_mode_chan0 = "manual"
        gain = self._set_gain(_DEFAULT_GAIN_DB if request.gain_db is None else request.gain_db)
        # Another program may have left the FPGA decimating by eight.
        with suppress(OSError, KeyError, ValueError):
            if len(sdr._get_rates(sdr._rxadc, False)) > 1 and sdr.rx_dec8_filter_en:
                sdr.rx_dec8_filter_en = False
        return Tuning(
            name=self._name,
            sample_rate_hz=float(sdr.sample_rate),
            center_freq_hz=center_hz,
            gain=gain,
            antenna=antenna,
            low_level_dbfs=LOW_LEVEL_12_BIT_DBFS,
        )

    def _set_antenna(self) -> str | None:
        if choose_antenna(self._request, ("RX", _PORT), self._name) is None:
            return None
        port = ("voltage0", "rf_port_select", False)
        try:
            self._sdr._set_iio_attr(*port, _PORT)
            return str(self._sdr._get_iio_attr_str(*port))
        except (OSError, KeyError):
            raise OtdoaError(
                f"the firmware of {self._name} does not let its input be chosen; "
                "leave --antenna out"
            ) from None

    def _set_frequency(self) -> float:
        ranges_hz = self._available("altvoltage0", "frequency", True) or _FREQUENCIES_HZ
        self._sdr.rx_lo = round(choose_center_hz(self._request, ranges_hz, self._name))
        return float(self._sdr.rx_lo)

    def _set_gain(self, gain_db: float) -> Gain:
        require_within("--gain", gain_db, self._gain_ranges_db(), "dB", self._name)
        self._sdr.rx_hardwaregain_chan0 = float(gain_db)
        return self._read_gain()

    def _read_gain(self) -> Gain:
        return Gain(float(self._sdr.rx_hardwaregain_chan0), self._gain_ranges_db()[0])

    def _gain_ranges_db(self) -> Ranges:
        return self._available("voltage0", "hardwaregain", False) or _GAINS_DB

    def _available(self, channel: str, attribute: str, output: bool) -> Ranges:
        """The range that the firmware gives as `[low step high]`, if it does."""
        try:
            low, _, high = self._sdr._get_iio_attr(channel, f"{attribute}_available", output)
        except (OSError, KeyError, TypeError, ValueError):
            return []
        return [(low, high)]

    def _start(self, remaining: int) -> datetime:
        rate_hz = self.tuning.sample_rate_hz
        self._unsettled = round(SETTLE_S * rate_hz)
        total = remaining + self._unsettled
        size = math.ceil(total / math.ceil(total / MAX_BUFFER_SAMPLES))
        # The DMA engine moves whole words of 64 bits or more.
        self._sdr.rx_buffer_size = size + -size % 8
        with suppress(OSError):
            self._sdr.ctx.set_timeout(round(1e3 * (TIMEOUT_S + 2 * size / rate_hz)))
        self._sdr._rx_init_channels()
        time_utc = datetime.now(UTC) + timedelta(seconds=SETTLE_S)
        # The converter also overflows while nothing reads it.
        self._overflowed()
        return time_utc

    def _receive(self) -> Complexes:
        buffer = self._sdr._rxbuf
        try:
            raw: Complexes = self._sdr.rx()
        except OSError:
            # Else closing the buffer would wait out a second timeout.
            buffer.cancel()
            raise
        if len(raw) == 0:
            raise TimeoutError(errno.ETIMEDOUT, "it sent no samples")
        return raw

    def _gaps(self, count: int) -> tuple[Gap, ...]:
        if count == 0:
            return ()
        restarted, self._lost = self._lost, False
        # The flag tells neither the place nor the size.
        if self._overflowed():
            return (Gap(0, count),)
        return (Gap(0),) if restarted else ()

    def _overflowed(self) -> bool:
        """Reads and clears the flag. Not every firmware lets it be read."""
        flagged = False
        with suppress(OSError):
            flagged = bool(self._sdr._rxadc.reg_read(_STATUS_REGISTER) & _OVERFLOW_BIT)
            if flagged:
                self._sdr._rxadc.reg_write(_STATUS_REGISTER, _OVERFLOW_BIT)
        return flagged

    def _retry_or_fail(self, error: OSError) -> None:
        """The next read starts a new stream, which does not continue the old one."""
        self.pause()
        self._lost = True
        self._retries += 1
        if error.errno != errno.ETIMEDOUT or self._retries > _MAX_RETRIES:
            raise OtdoaError(
                f"{self._name} stopped ({_cause(error)}); it may have been disconnected, so "
                "check its cable and power"
            ) from None


def _cause(error: Exception) -> str:
    return error.strerror if isinstance(error, OSError) and error.strerror else str(error)
