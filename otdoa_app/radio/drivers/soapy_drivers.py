"""What differs between SoapySDR's drivers, and how to name one without a search of the network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from otdoa_app.errors import OtdoaError
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.level import LOW_LEVEL_8_BIT_DBFS, LOW_LEVEL_12_BIT_DBFS
from otdoa_app.radio.protocol import Ranges, holds


@dataclass(frozen=True, kw_only=True)
class Driver:
    """The defaults suit a driver of which nothing is known."""

    label: str = ""
    #: The end of the name of its Debian package.
    module: str = ""
    #: A rate that it has even if its list does not; None when only the list can be believed.
    rate_hz: float | None = None
    #: Enough for a cell a few kilometres off, without clipping under a nearer one.
    gain_db: float | None = None
    low_level_dbfs: float = LOW_LEVEL_8_BIT_DBFS
    #: How many timestamps in a row must match the count of samples before a jump is believed;
    #: None for never. Wrong ones match within one USB transfer, which is up to nine reads.
    timestamps_to_trust: int | None = 16


def _with_hardware_clock(label: str, module: str, gain_db: float) -> Driver:
    return Driver(
        label=label,
        module=module,
        rate_hz=SAMPLE_RATE_HZ,
        gain_db=gain_db,
        low_level_dbfs=LOW_LEVEL_12_BIT_DBFS,
        timestamps_to_trust=1,
    )


DRIVERS = {
    # Debian 12's module flags its timestamps as valid, and they are wrong.
    "rtlsdr": Driver(
        label="RTL-SDR",
        module="rtlsdr",
        rate_hz=SAMPLE_RATE_HZ,
        gain_db=35,
        timestamps_to_trust=None,
    ),
    # Its maker advises against rates under 8 MS/s.
    "hackrf": Driver(label="HackRF", module="hackrf", rate_hz=5 * SAMPLE_RATE_HZ, gain_db=50),
    "airspy": Driver(
        label="Airspy", module="airspy", gain_db=28, low_level_dbfs=LOW_LEVEL_12_BIT_DBFS
    ),
    "lime": _with_hardware_clock("LimeSDR", "lms7", 40),
    "bladerf": _with_hardware_clock("bladeRF", "bladerf", 30),
    "uhd": _with_hardware_clock("USRP", "uhd", 45),
}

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
    return f"sudo apt-get install --no-install-recommends soapysdr-module-{module}"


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
