"""Naming and finding radios. No test here lets a library search, on USB or on the network."""

import ctypes
import socket
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.radio import devices
from otdoa_app.radio.drivers import libiio, soapy
from otdoa_app.radio.drivers.soapy_drivers import (
    DRIVERS,
    Driver,
    choose_rate_hz,
    format_arguments,
    parse_arguments,
)
from tests.radio.helpers import otdoa


@pytest.fixture
def usb(monkeypatch):
    """Stands for both libraries' searches."""
    bus = SimpleNamespace(plutos=[], others={}, asked=[], installed=set(DRIVERS))

    def enumerate_(text):
        bus.asked.append(text)
        return bus.others.get(text, [])

    binding = SimpleNamespace(Device=SimpleNamespace(enumerate=enumerate_))
    monkeypatch.setattr(soapy, "import_soapy", lambda: binding)
    monkeypatch.setattr(soapy, "installed_drivers", lambda: bus.installed)
    monkeypatch.setattr(libiio, "import_adi", lambda: None)
    monkeypatch.setattr(libiio, "find_on_usb", lambda: bus.plutos)
    return bus


def test_only_usb_drivers_are_asked_and_each_by_name(usb):
    usb.installed |= {"remote", "plutosdr", "redpitaya"}
    devices.inventory()
    names = ["rtlsdr", "hackrf", "airspy", "lime", "bladerf", "uhd,type=b200"]
    assert usb.asked == [f"driver={name}" for name in names]


def test_devices_lists_radios_and_install_commands(usb, capsys):
    usb.installed.remove("lime")
    usb.plutos = [("usb:1.4.5", "PlutoSDR")]
    usb.others = {"driver=rtlsdr": [{"serial": "0001", "label": "Generic \x1b[2J"}]}
    status, out, _ = otdoa(capsys, "devices")
    assert status == 0
    assert "--device pluto:usb:1.4.5  PlutoSDR" in out
    assert "--device soapy:driver=rtlsdr,serial=0001  Generic ?[2J" in out
    assert "apt-get install --no-install-recommends soapysdr-module-lms7" in out
    assert "soapysdr-module-rtlsdr" not in out


def test_without_any_library_devices_says_how_to_get_each(monkeypatch, capsys):
    for module in ("SoapySDR", "iio", "adi"):
        monkeypatch.setitem(sys.modules, module, None)
    status, out, _ = otdoa(capsys, "devices")
    assert status == 0
    for words in ("No radio", "pylibiio==0.25", "python3-soapysdr", "soapysdr-module-rtlsdr"):
        assert words in out


def test_a_pylibiio_that_does_not_fit_is_explained(monkeypatch, tmp_path):
    (tmp_path / "iio.py").write_text("raise AttributeError('undefined symbol: iio_scan')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    with pytest.raises(OtdoaError, match=r"does not match pylibiio.*pylibiio==0\.25"):
        libiio.import_adi()


def test_the_one_radio_on_usb_is_the_default_and_two_are_not(usb):
    usb.others = {"driver=hackrf": [{}], "driver=lime": [{"media": "TCP"}]}
    assert devices.only_attached() == "soapy:driver=hackrf"
    usb.plutos = [("usb:1.4.5", "PlutoSDR")]
    with pytest.raises(OtdoaError, match=r"pluto:usb:1\.4\.5 or soapy:driver=hackrf"):
        devices.only_attached()


def test_no_radio_is_an_error_and_never_the_simulator(usb, capsys, tmp_path):
    status, _, err = otdoa(capsys, "capture", "--freq", "806.2M", "--out", tmp_path)
    assert status == 2
    assert "found no radio on USB" in err
    assert list(tmp_path.iterdir()) == []


def test_the_real_binding_lists_our_module(replay_module, monkeypatch):
    monkeypatch.setitem(DRIVERS, "replay", Driver())
    assert "replay" in soapy.installed_drivers()
    assert soapy.find_on_usb("replay") == [("driver=replay,serial=7", "Replay")]


def test_libiio_is_asked_for_usb_alone_and_only_plutos_count(monkeypatch):
    numbers = (ctypes.c_int * 2)(0, 1)
    uris, labels = [b"usb:1.4.5", b"usb:1.6.4"], [b"0456:b673 (ADALM-PLUTO)", b"0456:b672 (M2k)"]

    def list_infos(_, reference):
        reference._obj.contents = ctypes.c_int.from_buffer(numbers)
        return len(numbers)

    iio = Mock(
        _ContextInfoPtr=ctypes.c_int,
        _get_context_info_list=list_infos,
        _context_info_get_uri=uris.__getitem__,
        _context_info_get_description=labels.__getitem__,
    )
    monkeypatch.setattr(libiio, "import_iio", lambda: iio)
    assert libiio.find_on_usb() == [("usb:1.4.5", "0456:b673 (ADALM-PLUTO)")]
    iio._create_scan_context.assert_called_once_with(b"usb", 0)


@pytest.mark.parametrize(
    "text",
    ["", "rtlsdr", "driver=", "driver=remote", "driver=plutosdr", "driver=uhd,type=x300"],
)
def test_arguments_that_would_search_the_network_are_refused(text):
    with pytest.raises(OtdoaError, match="the network"):
        parse_arguments(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" driver = rtlsdr, serial=1,", "driver=rtlsdr,serial=1"),
        ("driver=uhd", "driver=uhd,type=b200"),
        ("driver=uhd,addr=127.0.0.1", "driver=uhd,addr=127.0.0.1"),
    ],
)
def test_other_arguments_pass(text, expected):
    assert format_arguments(parse_arguments(text)) == expected


@pytest.mark.parametrize(
    ("uri", "expected"),
    [
        ("usb:1.4.5", "usb:1.4.5"),
        ("127.0.0.1", "ip:127.0.0.1"),
        ("ip:localhost:1234", "ip:127.0.0.1:1234"),
    ],
)
def test_libiio_gets_numeric_addresses(uri, expected):
    assert libiio.resolve_uri(uri) == expected


@pytest.mark.parametrize("uri", ["ip:", "ip::30431", "ip:127.0.0.1:x", "xml:file", "ip:nowhere"])
def test_an_empty_or_unknown_host_never_reaches_libiio(monkeypatch, uri):
    monkeypatch.setattr(socket, "getaddrinfo", Mock(side_effect=socket.gaierror))
    with pytest.raises(OtdoaError, match="like pluto:ip:"):
        libiio.resolve_uri(uri)


@pytest.mark.parametrize(
    ("driver", "listed_mhz", "ranges_mhz", "expected_mhz"),
    [
        ("rtlsdr", [0.25, 1.024, 2.048, 3.2], [(0.9, 3.2)], 1.92),
        ("hackrf", range(1, 21), [], 9.6),
        ("airspy", [10, 2.5], [], 2.5),
        ("airspy", [6, 3], [(0, 10)], 3),
        ("uhd", [1, 2, 4], [(0.2, 56)], 1.92),
        ("lime", [], [(2.5, 61.44)], 2.5),
        ("other", [], [(1, 10)], 1.92),
        ("other", [0.5, 1.024], [], 1.024),
        ("other", [], [], 1.92),
    ],
)
def test_the_rate_is_one_that_the_radio_has(driver, listed_mhz, ranges_mhz, expected_mhz):
    listed_hz = [rate * 1e6 for rate in listed_mhz]
    ranges_hz = [(low * 1e6, high * 1e6) for low, high in ranges_mhz]
    rate_hz = choose_rate_hz(DRIVERS.get(driver, Driver()), listed_hz, ranges_hz)
    assert rate_hz == pytest.approx(expected_mhz * 1e6)
