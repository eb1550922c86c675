"""Loads libiio, and names a Pluto in ways that start no search of the network."""

import ctypes
import socket
from typing import Any
from urllib.parse import urlsplit

from otdoa_app.errors import OtdoaError

_PIP_COMMAND = "pip install pyadi-iio pylibiio==0.25"
_APT_COMMAND = "sudo apt-get install --no-install-recommends libiio0 libiio-utils"
_LOCAL_SCHEMES = ("usb:", "serial:", "local:")
#: Analog Devices' vendor number and the Pluto's product number, as libiio prints them.
_PLUTO_USB_ID = "0456:b673"


def import_iio() -> Any:
    try:
        import iio
    except ImportError:
        raise _missing("pylibiio is not installed", _PIP_COMMAND) from None
    except (OSError, AttributeError, TypeError) as error:
        # Without libiio the binding loads the interpreter itself, and misses its first symbol.
        raise _missing(
            f"libiio is missing, or does not match pylibiio, whose 1.0 needs libiio 1.0 ({error})",
            f"{_APT_COMMAND} && {_PIP_COMMAND}",
        ) from None
    return iio


def import_adi() -> Any:
    import_iio()
    try:
        import adi
    except ImportError:
        raise _missing("pyadi-iio is not installed", _PIP_COMMAND) from None
    return adi


def _missing(what: str, command: str) -> OtdoaError:
    return OtdoaError(
        f"{what}. In otdoa's checkout run 'scripts/setup --radios'. Elsewhere run '{command}'"
    )


def find_on_usb() -> list[tuple[str, str]]:
    """The URI and the description of each Pluto on USB."""
    iio = import_iio()
    # The binding's own `scan_contexts` cannot be kept off the network.
    try:
        scan = iio._create_scan_context(b"usb", 0)
    except OSError:
        return []
    infos = ctypes.POINTER(iio._ContextInfoPtr)()
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(infos))
        found = [
            (
                iio._context_info_get_uri(info).decode(),
                iio._context_info_get_description(info).decode(errors="replace"),
            )
            for info in infos[:count]
        ]
        iio._context_info_list_free(infos)
    except OSError:
        # libusb does not start on a machine without USB.
        return []
    finally:
        iio._destroy_scan_context(scan)
    return [(uri, label) for uri, label in found if _PLUTO_USB_ID in label or "Pluto" in label]


def resolve_uri(uri: str) -> str:
    """The URI with its host as a number: libiio searches the network for any that is not found."""
    if uri.startswith(_LOCAL_SCHEMES):
        return uri
    address = uri.removeprefix("ip:")
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or host in ("ip", "usb") or port == 0:
        raise OtdoaError(
            f"pluto:{uri} has no valid address; write it like pluto:ip:192.168.2.1 or "
            "pluto:usb:1.4.5, or give just 'pluto' for the one on USB"
        )
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise OtdoaError(
            f"cannot find the host of pluto:{uri}; give its address, like pluto:ip:192.168.2.1"
        ) from None
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if port is None:
        return f"ip:{place[0]}"
    return f"ip:{place[0]}:{port}" if family == socket.AF_INET else f"ip:[{place[0]}]:{port}"
