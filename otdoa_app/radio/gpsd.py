"""The connection to a gpsd that the user named. `gnss` judges what it reports."""

import json
import math
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from urllib.parse import urlsplit

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.gnss import ClockMemory, GnssFix, GnssReceiver

DEFAULT_PORT = 2947
#: Time for two reports, a second apart, which tell a running receiver from a stale one.
FIRST_FIX_S = 3.0
_CONNECT_TIMEOUT_S = 3.0
_RECONNECT_S = 1.0
#: gpsd's longest message, a view of the sky, has about 10 kB.
_MAX_LINE_BYTES = 1 << 16
_WATCH = b'?WATCH={"enable":true,"json":true};\n'


class Gpsd:
    """Follows gpsd in a thread, and connects again if it goes away."""

    def __init__(self, address: str) -> None:
        self._address = _parse_address(address)
        #: By the name of gpsd's device.
        self._receivers: dict[str, GnssReceiver] = {}
        self._clock = ClockMemory()
        self._closed = threading.Event()
        self._had_fix = threading.Event()
        try:
            self._socket = self._connect()
        except (OSError, UnicodeError) as error:
            raise OtdoaError(
                f"cannot reach gpsd at {address} ({error}); start it, or leave --gpsd out"
            ) from None
        threading.Thread(target=self._follow, name="gpsd", daemon=True).start()
        # A short first capture would otherwise end before the first fix.
        self._had_fix.wait(FIRST_FIX_S)

    def fix_at(self, time_s: float) -> GnssFix:
        """At a POSIX time: the most accurate position of any device, or else why there is none."""
        fix = self._best_at(time_s)
        if fix.clock_error_s is None:
            return replace(fix, clock_error_s=self._clock.error_s(_boot_s()))
        return fix

    def _best_at(self, time_s: float) -> GnssFix:
        fixes = [receiver.fix_at(time_s) for receiver in self._receivers.copy().values()]
        if good := [fix for fix in fixes if fix.position]:
            # A device that has fallen silent must not win on the accuracy that it once had.
            return min(good, key=lambda fix: (fix.age_s > 1, fix.error_m or math.inf, fix.age_s))
        silent = GnssFix(reason="gpsd has no fix, and reports no receiver")
        return min(fixes, key=lambda fix: fix.age_s, default=silent)

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        connection.settimeout(None)
        connection.sendall(_WATCH)
        return connection

    def _follow(self) -> None:
        while True:
            with suppress(OSError), self._socket, self._socket.makefile("rb") as lines:
                while not self._closed.is_set() and (line := lines.readline(_MAX_LINE_BYTES)):
                    self._take(line)
            if self._closed.wait(_RECONNECT_S):
                return
            with suppress(OSError):
                self._socket = self._connect()

    def _take(self, line: bytes) -> None:
        try:
            message = json.loads(line)
        except (ValueError, RecursionError):
            return
        if isinstance(message, dict) and message.get("class") == "TPV":
            receiver = self._receivers.setdefault(str(message.get("device")), GnssReceiver())
            now_s = time.time()
            if (late_s := receiver.add(message, now_s)) is not None:
                self._clock.add(late_s, _boot_s())
            if not self._had_fix.is_set() and receiver.fix_at(now_s).position:
                self._had_fix.set()


def _boot_s() -> float:
    return time.time() - time.monotonic()


def _parse_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port != 0:
            return parts.hostname, parts.port or DEFAULT_PORT
    raise OtdoaError(f"--gpsd {address!r} is not an address; write it like localhost:2947")
