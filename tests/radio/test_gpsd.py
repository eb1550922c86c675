import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.recordings.reader import open_capture
from otdoa_app.radio import gpsd as client
from otdoa_app.radio.gnss import MAX_AGE_S, ClockMemory, GnssReceiver
from otdoa_app.radio.gpsd import Gpsd
from otdoa_app.radio.store import Store
from tests.radio.helpers import otdoa, record, wait_for

FIX = {"class": "TPV", "mode": 3, "lat": -33.87, "lon": 151.21, "altMSL": 40}
#: gpsd may repeat the last coordinates after it has lost the fix.
LOST = {**FIX, "mode": 1}
PLACE = Position(-33.87, 151.21)
NOW_S = 1.8e9


def timed(time_s, **changes):
    stamp = datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
    return FIX | {"time": stamp.replace("+00:00", "Z")} | changes


def fix_after(*reports):
    """Of a receiver whose reports came a second apart, the last at `NOW_S`."""
    receiver = GnssReceiver()
    for number, report in enumerate(reports, 1 - len(reports)):
        receiver.add(report, NOW_S + number)
    return receiver.fix_at(NOW_S)


class Server:
    """A gpsd on the loopback interface. Like the real one, it reports only once watched."""

    def __init__(self):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.socket.settimeout(60)
        self.address = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.pool = ThreadPoolExecutor(1)
        self.connection = None

    def greet_with(self, *messages):
        def greet():
            self.connection, _ = self.socket.accept()
            self.send({"class": "VERSION"})
            assert self.connection.recv(100).startswith(b'?WATCH={"enable":true,"json":true}')
            self.send(*messages)

        return self.pool.submit(greet)

    def send(self, *messages):
        for message in messages:
            line = message if isinstance(message, bytes) else json.dumps(message).encode()
            self.connection.sendall(line + b"\r\n")

    def close(self):
        self.socket.shutdown(socket.SHUT_RDWR)
        self.pool.shutdown()
        self.socket.close()
        if self.connection:
            self.connection.close()


@pytest.fixture
def server():
    with closing(Server()) as server:
        yield server


def test_a_fix_comes_with_its_age_and_grows_stale(server):
    server.greet_with(b"\xff not JSON", b"[1]", {"class": "SKY"}, FIX)
    with closing(Gpsd(server.address)) as gpsd:
        now_s = time.time()
        fix = gpsd.fix_at(now_s)
        assert fix.position == PLACE
        assert gpsd.fix_at(now_s + 1).age_s == pytest.approx(fix.age_s + 1, abs=1e-3)
        assert "stale" in gpsd.fix_at(now_s + MAX_AGE_S + 1).reason


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode": 1}, "no fix"),
        ({"lat": float("nan")}, "not on the Earth"),
        ({"lon": "east"}, "not on the Earth"),
        ({"lat": 0, "lon": 0.0}, "0,0"),
        ({"status": 5}, "dead reckoning"),
        ({"status": 8}, "simulated"),
        ({"eph": 2500.0}, "uncertain by 2500 m"),
        ({"epx": 300, "epy": 400}, "uncertain by 500 m"),
        ({"time": "2020-01-01T00:00:00.000Z"}, "stale"),
    ],
)
def test_a_doubtful_report_gives_no_position_and_the_reason(changes, words):
    fix = fix_after(timed(NOW_S - 1), timed(NOW_S, **changes))
    assert fix.position is None
    assert words in fix.reason


@pytest.mark.parametrize(
    "last", [timed(NOW_S, status=6, eph=40), timed(NOW_S, time=7), {"class": "TPV", "mode": 3}]
)
def test_an_aided_or_partial_report_keeps_the_position(last):
    assert fix_after(timed(NOW_S - 1), last).position == PLACE


@pytest.mark.parametrize(
    ("time_s", "count"), [(NOW_S - 3600, 1), (NOW_S - 3600, 3), (NOW_S - 3, 4)]
)
def test_a_report_whose_time_stands_still_is_stale(time_s, count):
    fix = fix_after(*[timed(time_s)] * count)
    assert (fix.position, fix.clock_error_s) == (None, None)
    assert "stands still" in fix.reason


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("speed_m_s", "age_s", "usable"),
    [(28, 4.9, False), (28, 1.5, False), (80, 1.0, True), (1.5, 4.9, True)],
)
def test_a_report_grows_stale_sooner_at_speed(speed_m_s, age_s, usable, stated):
    receiver = GnssReceiver()
    for after_s in (-1, 0):
        motion = {"speed": speed_m_s} if stated else {"lat": -33.87 + after_s * speed_m_s / 111e3}
        receiver.add(timed(NOW_S + after_s, **motion), NOW_S + after_s)
    fix = receiver.fix_at(NOW_S + age_s)
    assert fix.position == (PLACE if usable else None)
    assert usable or "at the receiver's speed" in fix.reason


def test_a_second_device_without_a_fix_spoils_nothing(server):
    rough = FIX | {"device": "c", "lat": 1, "eph": 80}
    good, marker = FIX | {"device": "a", "eph": 5}, {"class": "TPV", "device": "last"}
    server.greet_with(good, rough, LOST | {"device": "b"}, marker)
    with closing(Gpsd(server.address)) as gpsd:
        wait_for(lambda: "last" in gpsd._receivers)
        assert gpsd.fix_at(time.time()).position == PLACE


def test_a_wrong_clock_is_named_and_gnss_time_is_stored(server, capsys, tmp_path):
    gnss_s = int(time.time()) - 1200
    server.greet_with(timed(gnss_s - 1), timed(gnss_s))
    options = ["--device", "sim:clean", "--duration", 0.02, "--gpsd", server.address]
    status, _, err = otdoa(capsys, "capture", *options, "--out", tmp_path)
    [meta] = [open_capture(path).meta for path in tmp_path.iterdir()]
    assert (status, meta.position) == (0, PLACE)
    assert "s ahead of GNSS time" in err
    assert 0 < meta.time_utc.timestamp() - gnss_s < MAX_AGE_S + 1
    assert datetime.fromisoformat(meta.extra["gnss_time_utc"]) == meta.time_utc


def test_a_capture_without_a_fix_still_gets_gnss_time(server, tmp_path):
    gnss_s = int(time.time()) - 1200
    server.greet_with(timed(gnss_s - 1), timed(gnss_s))
    with closing(Gpsd(server.address)) as gpsd:
        wait_for(lambda: gpsd.fix_at(time.time()).position)
        error_s = gpsd.fix_at(time.time()).clock_error_s
        server.send(LOST)
        wait_for(lambda: gpsd.fix_at(time.time()).position is None)
        [recording] = record("sim:clean", 0.02)
        meta = Store(folder=tmp_path, gpsd=gpsd).save(recording).meta
    assert meta.position is None and error_s >= 1200
    assert (recording.meta.time_utc - meta.time_utc).total_seconds() == pytest.approx(error_s)


def test_the_clock_s_error_is_forgotten_when_the_clock_is_set():
    memory = ClockMemory()
    assert memory.error_s(NOW_S) is None
    for late_s in (120.1, 120.7):
        memory.add(late_s, NOW_S)
    assert (memory.error_s(NOW_S + 0.01), memory.error_s(NOW_S - 120)) == (120.1, None)


def test_it_connects_again_after_a_restart(server, monkeypatch):
    monkeypatch.setattr(client, "_RECONNECT_S", 0.01)
    monkeypatch.setattr(client, "FIRST_FIX_S", 0)
    greeted = server.greet_with(LOST)
    with closing(Gpsd(server.address)) as gpsd:
        greeted.result()
        server.connection.close()
        server.greet_with(FIX)
        wait_for(lambda: gpsd.fix_at(time.time()).position)
        assert gpsd.fix_at(time.time()).position == PLACE


def test_an_absent_gpsd_is_refused():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(OtdoaError, match="cannot reach gpsd"):
            Gpsd(f"127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("address", ["", ":2947", "127.0.0.1:port", "127.0.0.1:99999"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(OtdoaError, match="is not an address"):
        Gpsd(address)


@pytest.mark.parametrize(("report", "expected"), [(FIX, PLACE), (LOST, None)])
def test_capture_stores_the_position_or_says_why_not(server, capsys, tmp_path, report, expected):
    server.greet_with(report)
    options = ["--device", "sim:clean", "--duration", 0.02, "--gpsd", server.address]
    status, _, err = otdoa(capsys, "capture", *options, "--out", tmp_path)
    [meta] = [open_capture(path).meta for path in tmp_path.iterdir()]
    assert (status, meta.position) == (0, expected)
    assert (meta.position_age_s is None) == ("gpsd has no fix" in err) == (expected is None)
