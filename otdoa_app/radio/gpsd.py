"""Positions from a gpsd that the user named."""

import json
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from urllib.parse import urlsplit

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position

DEFAULT_PORT = 2947
#: Receivers report once a second, so after this long the fix has been lost.
MAX_AGE_S = 5.0
_CONNECT_TIMEOUT_S = 3.0
_RECONNECT_S = 1.0
#: Enough for the longest capture at ten reports a second.
_MAX_REPORTS = 4000
#: gpsd's longest message, a view of the sky, has about 10 kB.
_MAX_LINE_BYTES = 1 << 16
_WATCH = b'?WATCH={"enable":true,"json":true};\n'


class Gpsd:
    """Follows gpsd in a thread, and connects again if it goes away."""

    def __init__(self, address: str) -> None:
        self._address = _parse_address(address)
        #: When each report came, by this computer's clock; None stands for a lost fix.
        self._reports: deque[tuple[float, Position | None]] = deque(maxlen=_MAX_REPORTS)
        self._closed = threading.Event()
        self._reported = threading.Event()
        try:
            self._socket = self._connect()
        except (OSError, UnicodeError) as error:
            raise OtdoaError(
                f"cannot reach gpsd at {address} ({error}); start it, or leave --gpsd out"
            ) from None
        threading.Thread(target=self._follow, name="gpsd", daemon=True).start()
        # A short first capture would otherwise end before the first report.
        self._reported.wait(_CONNECT_TIMEOUT_S)

    def position_at(self, time_s: float) -> tuple[Position, float] | None:
        """The report nearest to a POSIX time and its age, unless it is old or has no fix."""
        reports = self._reports.copy()
        if not reports:
            return None
        report_s, position = min(reports, key=lambda report: abs(report[0] - time_s))
        age_s = abs(report_s - time_s)
        return (position, age_s) if position and age_s <= MAX_AGE_S else None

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
        match message:
            case {
                "class": "TPV",
                "mode": 2 | 3,
                "lat": int() | float() as lat,
                "lon": int() | float() as lon,
            } if abs(lat) <= 90 and abs(lon) <= 180:
                # Its height is left out, since the cell list may use another datum.
                self._reports.append((time.time(), Position(float(lat), float(lon))))
            case {"class": "TPV"}:
                self._reports.append((time.time(), None))
            case _:
                return
        self._reported.set()


def _parse_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port != 0:
            return parts.hostname, parts.port or DEFAULT_PORT
    raise OtdoaError(f"--gpsd {address!r} is not an address; write it like localhost:2947")
