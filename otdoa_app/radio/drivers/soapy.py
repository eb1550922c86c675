"""RTL-SDR, HackRF, Airspy, LimeSDR, bladeRF and USRP, through SoapySDR's own binding."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers.soapy_drivers import (
    DRIVERS,
    Driver,
    choose_rate_hz,
    format_arguments,
    install_command,
    parse_arguments,
)
from otdoa_app.radio.drivers.soapy_stream import RX, SoapyStream
from otdoa_app.radio.protocol import (
    Block,
    Ranges,
    Request,
    Tuning,
    choose_antenna,
    choose_center_hz,
    require_within,
)

T = TypeVar("T")

#: An analogue filter this wide passes a capture's band from beside it, and no more.
_BANDWIDTH_HZ = 2.5e6
#: Where in its range the gain of an unknown radio starts.
_DEFAULT_GAIN_SHARE = 0.6


def import_soapy() -> Any:
    try:
        import SoapySDR
    except ImportError as error:
        raise OtdoaError(
            f"SoapySDR's Python binding does not load ({error}). In otdoa's checkout run "
            "'scripts/setup --radios'. Elsewhere run 'sudo apt-get install "
            "--no-install-recommends python3-soapysdr' and use a venv with --system-site-packages"
        ) from None
    SoapySDR.setLogLevel(SoapySDR.SOAPY_SDR_WARNING)
    return SoapySDR


def installed_drivers() -> set[str]:
    """Loading a module opens no device and searches for none."""
    soapy = import_soapy()
    soapy.loadModules()
    return {name for path in soapy.listModules() for name in dict(soapy.getLoaderResult(path))}


def find_on_usb(driver: str) -> list[tuple[str, str]]:
    """The arguments and the label of each attached radio of one of `DRIVERS`."""
    arguments = parse_arguments(f"driver={driver}")
    found = []
    for result in map(dict, import_soapy().Device.enumerate(format_arguments(arguments))):
        # Some builds of the LimeSDR's driver list a remote connection that leads nowhere.
        if result.get("media") == "TCP":
            continue
        serial = {"serial": result["serial"]} if result.get("serial") else {}
        label = result.get("label") or DRIVERS[driver].label
        found.append((format_arguments(arguments | serial), label))
    return found


class SoapyRadio:
    """Any query that a driver does not answer is taken to mean that anything goes."""

    def __init__(self, text: str, request: Request) -> None:
        arguments = parse_arguments(text)
        self._name = f"soapy:{format_arguments(arguments)}"
        driver = DRIVERS.get(arguments["driver"], Driver())
        self._device = self._make(arguments, driver)
        try:
            if not driver.label:
                driver = DRIVERS.get(_ask(self._device.getDriverKey, "").lower(), driver)
            self.tuning = self._tune(request, driver)
            self._stream = SoapyStream(self._device, self.tuning, driver.timestamps_to_trust)
        except BaseException as error:
            self._release()
            if isinstance(error, RuntimeError):
                raise OtdoaError(
                    f"{self._name} refused its settings ({error}); check --freq and --gain"
                ) from None
            raise

    def read(self, remaining: int) -> Block:
        return self._stream.read(remaining)

    def pause(self) -> None:
        self._stream.pause()

    def close(self) -> None:
        self._stream.close()
        self._release()

    def _release(self) -> None:
        with suppress(RuntimeError):
            self._device.close()

    def _make(self, arguments: dict[str, str], driver: Driver) -> Any:
        try:
            # Some builds of the binding take a dict for a list of its keys, and lose the driver.
            return import_soapy().Device(format_arguments(arguments))
        except RuntimeError as error:
            if arguments["driver"] in installed_drivers():
                remedy = "check that it is plugged in and that no other program has it"
            elif driver.module:
                remedy = f"its driver is missing, so run '{install_command(driver.module)}'"
            else:
                remedy = "SoapySDR has no such driver; 'otdoa devices' lists what is attached"
            raise OtdoaError(f"cannot open {self._name} ({error}); {remedy}") from None

    def _tune(self, request: Request, driver: Driver) -> Tuning:
        device = self._device
        antenna = choose_antenna(request, _ask(device.listAntennas, (), RX, 0), self._name)
        if antenna is not None:
            device.setAntenna(RX, 0, antenna)
        return Tuning(
            name=self._name,
            sample_rate_hz=self._set_rate(driver),
            center_freq_hz=self._set_frequency(request),
            gain_db=self._set_gain(request, driver),
            antenna=_ask(device.getAntenna, "", RX, 0) or antenna,
            low_level_dbfs=driver.low_level_dbfs,
        )

    def _set_rate(self, driver: Driver) -> float:
        device = self._device
        listed_hz: tuple[float, ...] = _ask(device.listSampleRates, (), RX, 0)
        rate_hz = choose_rate_hz(driver, listed_hz, _ranges(device.getSampleRateRange))
        device.setSampleRate(RX, 0, rate_hz)
        rate_hz = _ask(device.getSampleRate, 0.0, RX, 0) or rate_hz
        wanted_hz = min(rate_hz, _BANDWIDTH_HZ)
        offered = _ranges(device.getBandwidthRange)
        if widths_hz := [min(max(wanted_hz, low), high) for low, high in offered]:
            with suppress(RuntimeError):
                device.setBandwidth(RX, 0, min(widths_hz, key=lambda hz: abs(hz - wanted_hz)))
        return rate_hz

    def _set_frequency(self, request: Request) -> float:
        device = self._device
        # Tuning the whole chain would overwrite an RTL-SDR's ppm correction.
        components: tuple[str, ...] = _ask(device.listFrequencies, (), RX, 0)
        part = ("RF",) if "RF" in components else ()
        ranges_hz = _ranges(device.getFrequencyRange, *part) or _ranges(device.getFrequencyRange)
        center_hz = choose_center_hz(request, ranges_hz, self._name)
        device.setFrequency(RX, 0, *part, center_hz)
        if part and "BB" in components:
            device.setFrequency(RX, 0, "BB", 0.0)
        return _ask(device.getFrequency, 0.0, RX, 0, *part) or center_hz

    def _set_gain(self, request: Request, driver: Driver) -> float | None:
        device = self._device
        # The steps of an automatic gain would spoil coherent sums.
        with suppress(RuntimeError):
            device.setGainMode(RX, 0, False)
        ranges = _ranges(lambda *channel: [device.getGainRange(*channel)])
        gain_db = request.gain_db
        if gain_db is not None:
            require_within("--gain", gain_db, ranges, "dB", self._name)
        elif ranges:
            low, high = ranges[0]
            gain_db = min(
                max(driver.gain_db or low + _DEFAULT_GAIN_SHARE * (high - low), low), high
            )
        else:
            return None
        device.setGain(RX, 0, float(gain_db))
        return _ask(device.getGain, 0.0, RX, 0) or gain_db


def _ask(query: Callable[..., T], otherwise: T, *arguments: object) -> T:
    try:
        return query(*arguments)
    except RuntimeError:
        return otherwise


def _ranges(query: Callable[..., Iterable[Any]], *component: str) -> Ranges:
    """Without the range from 0 to 0, which stands for none."""
    found: Iterable[Any] = _ask(query, (), RX, 0, *component)
    pairs = [(each.minimum(), each.maximum()) for each in found]
    return [pair for pair in pairs if any(pair)]
