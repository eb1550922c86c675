"""RTL-SDR, HackRF, Airspy, LimeSDR, bladeRF and USRP, through SoapySDR's own binding."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers import librtlsdr
from otdoa_app.radio.drivers.soapy_drivers import (
    DRIVERS,
    RX,
    Driver,
    ask,
    ask_ranges,
    choose_rate_hz,
    choose_wide_rate_hz,
    format_arguments,
    install_command,
    parse_arguments,
)
from otdoa_app.radio.drivers.soapy_gain import SoapyGain
from otdoa_app.radio.drivers.soapy_stream import SoapyStream
from otdoa_app.radio.protocol import (
    USABLE_SHARE,
    Block,
    Request,
    Tuning,
    choose_antenna,
    choose_center_hz,
    no_bias_tee,
)

#: An analogue filter this wide passes a capture's band from beside it, and no more.
_BANDWIDTH_HZ = 2.5e6
#: What the drivers call the bias tee: RTL-SDR and Airspy, HackRF, bladeRF.
_BIAS_TEE_SETTINGS = ("biastee", "bias_tx", "biastee_rx")
#: A LimeSDR Mini's one connector has a matching network for each side of this frequency.
_LIME_HIGH_BAND_HZ = 1.7e9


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
    results = _enumerate(arguments)
    serials = [result.get("serial") for result in results]
    found = []
    for index, (result, serial) in enumerate(zip(results, serials, strict=True)):
        which = {"serial": serial} if serial else {}
        if driver == "rtlsdr" and serials.count(serial) > 1:
            which = {"index": str(index)}
        label = result.get("label") or DRIVERS[driver].label
        found.append((format_arguments(arguments | which), label))
    return found


def _enumerate(arguments: dict[str, str]) -> list[dict[str, str]]:
    results = map(dict, import_soapy().Device.enumerate(format_arguments(arguments)))
    # Some builds of the LimeSDR's driver list a remote connection that leads nowhere.
    return [result for result in results if result.get("media") != "TCP"]


def _make_device(arguments: dict[str, str]) -> Any:
    if arguments["driver"] == "rtlsdr" and (dongles := _enumerate({"driver": "rtlsdr"})):
        serials = [dongle.get("serial", "") for dongle in dongles]
        if (index := _dongle_index(arguments, serials)) is not None:
            librtlsdr.require_support(dongles[index])
            if serials.index(serials[index]) != index:
                return librtlsdr.IndexedDongle(index)
            arguments = arguments | {"serial": serials[index]}
    # Some builds of the binding take a dict for a list of its keys, and lose the driver.
    return import_soapy().Device(format_arguments(arguments))


def _dongle_index(arguments: dict[str, str], serials: list[str]) -> int | None:
    """Which of the attached RTL-SDRs is meant; None if no dongle has the serial asked for."""
    if "index" not in arguments:
        serial = arguments.get("serial", serials[0])
        return serials.index(serial) if serial in serials else None
    indices = [str(index) for index in range(len(serials))]
    if arguments["index"] not in indices:
        raise OtdoaError(
            f"there is no RTL-SDR with index={arguments['index']}; give {' or '.join(indices)}"
        )
    return int(arguments["index"])


class SoapyRadio:
    """A `Radio` behind SoapySDR. Where a driver tells no range, every value is allowed."""

    def __init__(self, text: str, request: Request) -> None:
        arguments = parse_arguments(text)
        self._name = f"soapy:{format_arguments(arguments)}"
        self._request = request
        self._driver = DRIVERS.get(arguments["driver"], Driver())
        self._bias_tee: str | None = None
        self._device = self._open(arguments)
        try:
            if not self._driver.label:
                key = ask(self._device.getDriverKey, "").lower()
                self._driver = DRIVERS.get(key, self._driver)
            self.tuning = self._tune()
            self._bias_tee = self._bias_tee_setting(arguments)
            self._stream = SoapyStream(self._device, self.tuning, self._driver, self._started)
        except BaseException as error:
            self._release()
            if isinstance(error, RuntimeError):
                raise self._refusal(error) from None
            raise

    def read(self, remaining: int) -> Block:
        return self._stream.read(remaining)

    def retune(self, freq_hz: float) -> None:
        self.pause()
        self._request = replace(self._request, freq_hz=freq_hz)
        try:
            center_hz, antenna = self._set_frequency(), self._set_antenna()
        except RuntimeError as error:
            raise self._refusal(error) from None
        self.tuning = replace(self.tuning, center_freq_hz=center_hz, antenna=antenna)

    def set_gain(self, gain_db: float) -> None:
        self.pause()
        try:
            self.tuning = replace(self.tuning, gain=self._gain.set_total(gain_db))
        except RuntimeError as error:
            raise self._refusal(error) from None

    def pause(self) -> None:
        self._stream.pause()

    def close(self) -> None:
        self._stream.close()
        self._release()

    def _release(self) -> None:
        # An RTL-SDR would keep its antenna powered until it is unplugged.
        if self._bias_tee and self._request.bias_tee:
            ask(self._device.writeSetting, None, self._bias_tee, "false")
        with suppress(RuntimeError):
            self._device.close()

    def _refusal(self, error: RuntimeError) -> OtdoaError:
        return OtdoaError(f"{self._name} refused its settings ({error}); check --freq and --gain")

    def _open(self, arguments: dict[str, str]) -> Any:
        try:
            return _make_device(arguments)
        except RuntimeError as error:
            if arguments["driver"] in installed_drivers():
                remedy = "check that it is plugged in and that no other program has it"
            elif module := self._driver.module:
                remedy = f"its driver is missing, so run '{install_command(module)}'"
            else:
                remedy = "SoapySDR has no such driver; 'otdoa devices' lists what is attached"
            raise OtdoaError(f"cannot open {self._name} ({error}); {remedy}") from None

    def _tune(self) -> Tuning:
        antenna, rate_hz, center_hz = self._set_antenna(), self._set_rate(), self._set_frequency()
        self._gain = SoapyGain(self._device, self._driver, self._name)
        return Tuning(
            name=self._name,
            sample_rate_hz=rate_hz,
            center_freq_hz=center_hz,
            gain=self._gain.start(self._request),
            antenna=antenna,
            low_level_dbfs=self._driver.low_level_dbfs,
        )

    def _set_antenna(self) -> str | None:
        device = self._device
        antennas: tuple[str, ...] = ask(device.listAntennas, (), RX, 0)
        antenna = choose_antenna(self._request, antennas, self._name)
        # A Mini chooses its input itself only when the whole chain is tuned. On the larger boards
        # each input is a connector, which is the user's to choose.
        if antenna is None and self._driver is DRIVERS["lime"]:
            board = ask(device.getHardwareKey, "").casefold()
            matched = "LNAW" if self._request.freq_hz < _LIME_HIGH_BAND_HZ else "LNAH"
            antenna = matched if "mini" in board and matched in antennas else None
        if antenna is not None:
            device.setAntenna(RX, 0, antenna)
        return ask(device.getAntenna, "", RX, 0) or antenna

    def _set_rate(self) -> float:
        device, wide = self._device, self._request.wide
        listed_hz: tuple[float, ...] = ask(device.listSampleRates, (), RX, 0)
        choose = choose_wide_rate_hz if wide else choose_rate_hz
        rate_hz = choose(self._driver, listed_hz, ask_ranges(device.getSampleRateRange))
        device.setSampleRate(RX, 0, rate_hz)
        rate_hz = ask(device.getSampleRate, 0.0, RX, 0) or rate_hz
        wanted_hz = min(rate_hz, max(_BANDWIDTH_HZ, USABLE_SHARE * rate_hz if wide else 0))
        offered = ask_ranges(device.getBandwidthRange)
        if widths_hz := [min(max(wanted_hz, low), high) for low, high in offered]:
            with suppress(RuntimeError):
                device.setBandwidth(RX, 0, min(widths_hz, key=lambda hz: abs(hz - wanted_hz)))
        return rate_hz

    def _set_frequency(self) -> float:
        device = self._device
        # Tuning the whole chain would overwrite an RTL-SDR's ppm correction.
        components: tuple[str, ...] = ask(device.listFrequencies, (), RX, 0)
        part = ("RF",) if "RF" in components else ()
        query = device.getFrequencyRange
        ranges_hz = ask_ranges(query, *part) or ask_ranges(query)
        center_hz = choose_center_hz(self._request, ranges_hz, self._name)
        device.setFrequency(RX, 0, *part, center_hz)
        if part and "BB" in components:
            device.setFrequency(RX, 0, "BB", 0.0)
        return ask(device.getFrequency, 0.0, RX, 0, *part) or center_hz

    def _bias_tee_setting(self, arguments: dict[str, str]) -> str | None:
        """The setting to switch; None if there is none, or if `--device` has set it itself."""
        settings: tuple[Any, ...] = ask(self._device.getSettingInfo, ())
        keys = {setting.key for setting in settings}
        key = next((key for key in _BIAS_TEE_SETTINGS if key in keys), None)
        if self._request.bias_tee and key is None:
            raise no_bias_tee(self._name)
        return key if self._request.bias_tee or key not in arguments else None

    def _started(self) -> None:
        self._gain.switch_amplifier()
        # Another program may have left it on, and a HackRF drops it whenever a stream stops.
        if self._bias_tee:
            self._device.writeSetting(self._bias_tee, str(self._request.bias_tee).lower())
