import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.recordings.reader import open_capture
from otdoa_app.radio import gpsd as client
from otdoa_app.radio.gpsd import MAX_AGE_S, Gpsd
from tests.radio.helpers import otdoa, wait_for

FIX = {"class": "TPV", "mode": 3, "lat": -33.87, "lon": 151.21, "altMSL": 40}
#: gpsd may repeat the last coordinates after it has lost the fix.
LOST = {**FIX, "mode": 1}
PLACE = Position(-33.87, 151.21)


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
        position, age_s = gpsd.position_at(now_s)
        assert position == PLACE
        assert gpsd.position_at(now_s + 1)[1] == pytest.approx(age_s + 1, abs=1e-3)
        assert gpsd.position_at(now_s + MAX_AGE_S + 1) is None


@pytest.mark.parametrize("report", [LOST, {**FIX, "lat": float("nan")}, {**FIX, "lon": "east"}])
def test_a_lost_fix_gives_no_position_from_then_on(server, report):
    server.greet_with(FIX)
    with closing(Gpsd(server.address)) as gpsd:
        before_s = time.time() - 1
        server.send(report)
        wait_for(lambda: gpsd.position_at(time.time()) is None, MAX_AGE_S - 1)
        assert gpsd.position_at(before_s)[0] == PLACE


def test_it_connects_again_after_a_restart(server, monkeypatch):
    monkeypatch.setattr(client, "_RECONNECT_S", 0.01)
    greeted = server.greet_with(LOST)
    with closing(Gpsd(server.address)) as gpsd:
        greeted.result()
        server.connection.close()
        server.greet_with(FIX)
        wait_for(lambda: gpsd.position_at(time.time()))
        assert gpsd.position_at(time.time())[0] == PLACE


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
