"""What an RTL-SDR needs of librtlsdr itself, beyond what SoapySDR's module offers."""

import ctypes
import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers.soapy_drivers import OVERFLOW, STREAM_ERROR, TIMEOUT

#: Every librtlsdr that can tune a V4 prints this when it opens one.
_V4_MESSAGE = b"Blog V4 Detected"
#: The USB transfers that the library keeps in flight and that may wait to be read, and their size.
_TRANSFERS, _TRANSFER_BYTES = 15, 1 << 18
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p)


def require_support(found: Mapping[str, str]) -> None:
    """Refuses an RTL-SDR Blog V4 under a library that would open it and then hear only noise."""
    if "blog v4" not in found.get("product", "").casefold():
        return
    library = _loaded_library()
    if library and _V4_MESSAGE not in library.read_bytes():
        raise OtdoaError(
            f"this is an RTL-SDR Blog V4, which {library} cannot tune; install librtlsdr 2.0 or "
            "later (Debian 13 and Ubuntu 24.04 have it), or the maker's rtl-sdr-blog driver"
        )


def _loaded_library() -> Path | None:
    """The file of the librtlsdr that SoapySDR's module has loaded. Only Linux tells it."""
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            path = Path(line.split(maxsplit=5)[-1])
            if path.name.startswith("librtlsdr.") and path.is_file():
                return path
    return None


class IndexedDongle:
    """An RTL-SDR opened by its index, with the receiving methods of a SoapySDR device.

    SoapySDR's module opens a dongle by its serial number, so it reaches only the first of those
    that share one. A method that is not here raises RuntimeError, as a driver's would.
    """

    def __init__(self, index: int) -> None:
        self._handle = ctypes.c_void_p()
        try:
            self._library = ctypes.CDLL(str(_loaded_library() or "librtlsdr.so.0"))
        except OSError as error:
            raise RuntimeError(str(error)) from None
        if self._library.rtlsdr_open(ctypes.byref(self._handle), index) < 0:
            raise RuntimeError(f"librtlsdr could not open dongle {index}")
        self._gain_db = 0.0
        self._reader: threading.Thread | None = None
        #: Transfers of unsigned bytes, with None where some were dropped.
        self._transfers: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._unread = memoryview(b"")
        self._dropping = False

    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        def unsupported(*_: object) -> NoReturn:
            raise RuntimeError(f"{name} is not supported")

        return unsupported

    def close(self) -> None:
        self._call("close")

    def listAntennas(self, *_: int) -> tuple[str, ...]:
        return ("RX",)

    def setAntenna(self, *_: object) -> None:
        """It has only one."""

    def setSampleRate(self, _direction: int, _channel: int, rate_hz: float) -> None:
        self._call("set_sample_rate", round(rate_hz))

    def setFrequency(self, _direction: int, _channel: int, freq_hz: float) -> None:
        self._call("set_center_freq", ctypes.c_uint32(round(freq_hz)))

    def setGainMode(self, _direction: int, _channel: int, automatic: bool) -> None:
        self._call("set_tuner_gain_mode", int(not automatic))

    def listGains(self, *_: int) -> tuple[str, ...]:
        return ("TUNER",)

    def getGainRange(self, *_: object) -> Any:
        tenths = (ctypes.c_int * max(self._call("get_tuner_gains", None), 1))()
        self._call("get_tuner_gains", tenths)
        return SimpleNamespace(minimum=lambda: min(tenths) / 10, maximum=lambda: max(tenths) / 10)

    def setGain(self, *arguments: Any) -> None:
        self._gain_db = arguments[-1]
        self._call("set_tuner_gain", round(10 * self._gain_db))

    def getGain(self, *_: object) -> float:
        return self._gain_db

    def getSettingInfo(self) -> tuple[Any, ...]:
        return (SimpleNamespace(key="biastee"),)

    def writeSetting(self, _key: str, value: str) -> None:
        self._call("set_bias_tee", int(value == "true"))

    def setupStream(self, *_: object) -> object:
        self._transfers, self._unread = queue.SimpleQueue(), memoryview(b"")
        return self

    def activateStream(self, _stream: object) -> int:
        self._call("reset_buffer")
        arguments = (self._handle, _Callback(self._receive), None, _TRANSFERS, _TRANSFER_BYTES)
        self._reader = threading.Thread(
            target=self._library.rtlsdr_read_async, args=arguments, daemon=True
        )
        self._reader.start()
        return 0

    def deactivateStream(self, _stream: object) -> None:
        # The library ignores a cancellation that comes before the reading has begun.
        while self._reader and self._reader.is_alive():
            self._library.rtlsdr_cancel_async(self._handle)
            self._reader.join(0.1)

    def readStream(
        self, _stream: object, buffers: list[Complexes], most: int, _flags: int, timeout_us: int
    ) -> Any:
        return SimpleNamespace(ret=self._read(buffers[0][:most], timeout_us / 1e6), flags=0)

    def _read(self, iq: Complexes, timeout_s: float) -> int:
        if not self._unread:
            try:
                transfer = self._transfers.get(timeout=timeout_s)
            except queue.Empty:
                return TIMEOUT if self._reader and self._reader.is_alive() else STREAM_ERROR
            if transfer is None:
                return OVERFLOW
            self._unread = memoryview(transfer)
        codes = np.frombuffer(self._unread[: 2 * len(iq)], np.uint8)
        self._unread = self._unread[len(codes) :]
        iq.view(np.float32)[: len(codes)] = (codes - np.float32(127.5)) / 128
        return len(codes) // 2

    def _receive(self, address: int, length: int, _context: object) -> None:
        full = self._transfers.qsize() >= _TRANSFERS
        if not full:
            self._transfers.put(ctypes.string_at(address, length))
        elif not self._dropping:
            self._transfers.put(None)
        self._dropping = full

    def _call(self, name: str, *arguments: object) -> int:
        result: int = getattr(self._library, f"rtlsdr_{name}")(self._handle, *arguments)
        if result < 0:
            raise RuntimeError(f"rtlsdr_{name} gave {result}")
        return result
