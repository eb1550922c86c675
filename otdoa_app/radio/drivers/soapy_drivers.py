"""What differs between SoapySDR's drivers, and how to name one without a search of the network."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from otdoa_app.errors import OtdoaError
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.drivers import gain_stages
from otdoa_app.radio.drivers.gain_stages import GainStages
from otdoa_app.radio.level import LOW_LEVEL_8_BIT_DBFS, LOW_LEVEL_12_BIT_DBFS
from otdoa_app.radio.protocol import Ranges, holds

T = TypeVar("T")

# SoapySDR's constants, which are needed before its binding is loaded.
RX = 1
HAS_TIME = 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = -1, -2, -3, -4, -5, -6


@dataclass(frozen=True, kw_only=True)
class Driver:
    """The defaults suit a driver of which nothing is known."""

    label: str = ""
    #: The end of the name of its Debian package.
    module: str = ""
    #: A rate that it has even if its list does not; None when only the list can be believed.
    rate_hz: float | None = None
    #: The highest rate that its link carries without loss; None for no more than a capture's.
    wide_rate_hz: float | None = None
    #: The default `--gain`: enough for a cell a few kilometres off, without clipping near one.
    gain: float | None = None
    gain_stages: GainStages | None = None
    #: The value of its samples at which the converter clips.
    full_scale: float = 1.0
    #: Whether its stream is kept over a pause. Other drivers keep old samples unless it is closed.
    keeps_stream: bool = False
    #: For a driver that damages a USB transfer which is read in part: how many its queue holds.
    queued_transfers: int | None = None
    low_level_dbfs: float = LOW_LEVEL_8_BIT_DBFS
    #: How many timestamps in a row must match the count of samples before a jump is believed;
    #: None for never. Wrong ones match within one USB transfer, which is up to nine reads.
    timestamps_to_trust: int | None = 16


def _with_hardware_clock(label: str, module: str, gain_db: float) -> Driver:
    return Driver(
        label=label,
        module=module,
        rate_hz=SAMPLE_RATE_HZ,
        # USB 2.0 carries 8 MS/s of 16-bit pairs, and the port may be no faster.
        wide_rate_hz=4 * SAMPLE_RATE_HZ,
        gain=gain_db,
        low_level_dbfs=LOW_LEVEL_12_BIT_DBFS,
        timestamps_to_trust=1,
    )


DRIVERS = {
    "rtlsdr": Driver(
        label="RTL-SDR",
        module="rtlsdr",
        rate_hz=SAMPLE_RATE_HZ,
        # Above this rate it drops samples inside its chip, and does not say so.
        wide_rate_hz=2.4e6,
        gain=36.4,
        gain_stages=gain_stages.RTLSDR,
        # Debian 12's module flags its timestamps as valid, and they are wrong.
        timestamps_to_trust=None,
    ),
    "hackrf": Driver(
        label="HackRF",
        module="hackrf",
        # Its maker advises against rates under 8 MS/s.
        rate_hz=5 * SAMPLE_RATE_HZ,
        wide_rate_hz=10 * SAMPLE_RATE_HZ,
        gain=50,
        gain_stages=gain_stages.HACKRF,
        queued_transfers=15,
    ),
    "airspy": Driver(
        label="Airspy",
        module="airspy",
        wide_rate_hz=10e6,
        gain=28,
        gain_stages=gain_stages.AIRSPY,
        full_scale=0.5,
        low_level_dbfs=LOW_LEVEL_12_BIT_DBFS,
    ),
    # It calibrates itself, for seconds, whenever a stream is set up.
    "lime": replace(_with_hardware_clock("LimeSDR", "lms7", 40), keeps_stream=True),
    "bladerf": _with_hardware_clock("bladeRF", "bladerf", 30),
    "uhd": _with_hardware_clock("USRP", "uhd", 45),
}

#: The rules that let an ordinary user open the radio, and the firmware that a USRP is loaded with.
_ALSO_NEEDED = {"lms7": " limesuite-udev", "uhd": " uhd-host && sudo uhd_images_downloader"}
_USB_USRPS = ("b200", "b100", "usrp1")
#: Drivers that broadcast a search unless one of these arguments gives them an address.
_ADDRESS_KEYS = {
    "uhd": ("addr", "mgmt_addr", "resource"),
    "remote": ("remote",),
    "netsdr": ("netsdr",),
    "rfspace": ("rfspace", "netsdr", "sdr-iq", "sdr-ip", "cloudiq"),
}


def parse_arguments(text: str) -> dict[str, str]:
    """`KEY=VALUE,...` as arguments with which SoapySDR will search no network."""
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    driver = arguments.get("driver")
    if not driver:
        raise OtdoaError(
            f"--device soapy:{text} names no driver, so SoapySDR would search the network; "
            "write it like soapy:driver=rtlsdr"
        )
    if driver == "plutosdr":
        raise OtdoaError(
            "SoapySDR's Pluto driver searches the network; use --device pluto:ip:192.168.2.1"
        )
    keys = _ADDRESS_KEYS.get(driver)
    if keys is None or any(arguments.get(key) for key in keys):
        return arguments
    if driver == "uhd" and arguments.setdefault("type", _USB_USRPS[0]) in _USB_USRPS:
        return arguments
    raise OtdoaError(f"--device soapy:{text} would search the network; add {keys[0]}=ADDRESS")


def format_arguments(arguments: Mapping[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def install_command(module: str) -> str:
    command = f"sudo apt-get install --no-install-recommends soapysdr-module-{module}"
    return command + _ALSO_NEEDED.get(module, "")


def ask(query: Callable[..., T], otherwise: T, *arguments: object) -> T:
    """The driver's answer to a query, or `otherwise` if it has none."""
    try:
        return query(*arguments)
    except RuntimeError:
        return otherwise


def ask_ranges(query: Callable[..., Iterable[Any]], *component: str) -> Ranges:
    """The ranges of channel 0, without that from 0 to 0, which stands for none."""
    found: Iterable[Any] = ask(query, (), RX, 0, *component)
    pairs = [(each.minimum(), each.maximum()) for each in found]
    return [pair for pair in pairs if any(pair)]


def choose_wide_rate_hz(driver: Driver, listed_hz: Sequence[float], ranges_hz: Ranges) -> float:
    """The highest rate that the radio has and that its link carries without loss."""
    narrow_hz, most_hz = choose_rate_hz(driver, listed_hz, ranges_hz), driver.wide_rate_hz
    if most_hz is None:
        return narrow_hz
    if driver.rate_hz is None:
        return max((hz for hz in listed_hz if hz <= most_hz), default=narrow_hz)
    return min(most_hz, max([*listed_hz, *(high for _, high in ranges_hz)], default=most_hz))


def choose_rate_hz(driver: Driver, listed_hz: Sequence[float], ranges_hz: Ranges) -> float:
    """The lowest rate that fills a capture and that the radio has. Some echo any request."""
    offered = [(rate, rate) for rate in listed_hz] or list(ranges_hz)
    edges_hz = [edge for pair in (*offered, *ranges_hz) for edge in pair]
    if driver.rate_hz and (not edges_hz or min(edges_hz) <= driver.rate_hz <= max(edges_hz)):
        return driver.rate_hz
    if holds(offered, SAMPLE_RATE_HZ):
        return SAMPLE_RATE_HZ
    above_hz = [low for low, _ in offered if low > SAMPLE_RATE_HZ]
    return min(above_hz) if above_hz else max(high for _, high in offered)
