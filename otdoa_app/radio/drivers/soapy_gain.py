"""A SoapySDR radio's gain: set element by element where the elements are known, and read back."""

from contextlib import suppress
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers.gain_stages import Settings
from otdoa_app.radio.drivers.soapy_drivers import RX, Driver, ask, ask_ranges
from otdoa_app.radio.protocol import Gain, Ranges, Request, holds, require_within

#: Where in its range the gain of an unknown radio starts.
_DEFAULT_SHARE = 0.6


class SoapyGain:
    """The gain of channel 0."""

    def __init__(self, device: Any, driver: Driver, name: str) -> None:
        self._device, self._driver, self._name = device, driver, name
        # The steps of the radio's own gain control would spoil coherent sums.
        with suppress(RuntimeError):
            device.setGainMode(RX, 0, False)
        self._elements: tuple[str, ...] = tuple(ask(device.listGains, (), RX, 0))
        self._stages = stages = driver.gain_stages
        # An RTL-SDR with another tuner has other elements, or another range.
        if stages and not (
            set(self._elements) == set(stages.gains_db)
            and all(holds(self._ranges(e), max(stages.gains_db[e]) - 0.1) for e in self._elements)
        ):
            self._stages = None

    def start(self, request: Request) -> Gain | None:
        """Sets what was asked for. Elements that are not named keep their default."""
        ranges, setting = self._ranges(), request.gain_db
        if setting is not None:
            require_within("--gain", setting, ranges, "dB", self._name)
        elif ranges:
            low, high = ranges[0]
            setting = min(max(self._driver.gain or low + _DEFAULT_SHARE * (high - low), low), high)
        named = {self._element(name, value): value for name, value in request.gain_elements.items()}
        if setting is None:
            return None
        if self._stages:
            return self._set_elements({**self._stages.for_sum(setting), **named})
        gain = self.set_total(setting)
        return self._set_elements(named) if named else gain

    def set_total(self, gain_db: float) -> Gain:
        if self._stages:
            return self._set_elements(self._stages.for_total_db(gain_db))
        self._device.setGain(RX, 0, float(gain_db))
        return self._read_back(gain_db)

    def switch_amplifier(self) -> None:
        """Debian 12's HackRF module reads AMP back as it was set, but sends it only to a stream."""
        if self._stages and "AMP" in self._elements:
            self._device.setGain(RX, 0, "AMP", self._device.getGain(RX, 0, "AMP"))

    def _set_elements(self, settings: Settings) -> Gain:
        for name, setting in settings.items():
            if self._stages:
                setting = self._stages.nearest_setting(name, setting)
            self._device.setGain(RX, 0, name, float(setting))
        return self._read_back(sum(settings.values()))

    def _read_back(self, asked_db: float) -> Gain:
        device, stages = self._device, self._stages
        elements = {
            name: round(ask(device.getGain, 0.0, RX, 0, name), 2) for name in self._elements
        }
        if stages:
            totals_db = [stages.total_db(rung) for rung in stages.ladder]
            return Gain(stages.total_db(elements), (min(totals_db), max(totals_db)), elements)
        ranges = self._ranges()
        total_db = ask(device.getGain, 0.0, RX, 0) or asked_db
        return Gain(total_db, ranges[0] if ranges else None, elements)

    def _element(self, name: str, setting: float) -> str:
        """The driver's spelling of an element that can take `setting`."""
        for element in self._elements:
            if element.casefold() == name.casefold():
                require_within(
                    f"--gain {element}", setting, self._ranges(element), "dB", self._name
                )
                return element
        remedy = f"choose from {', '.join(self._elements)}" if self._elements else "give one number"
        raise OtdoaError(f"{self._name} has no gain element {name!r}; {remedy}")

    def _ranges(self, *element: str) -> Ranges:
        return ask_ranges(lambda *given: [self._device.getGainRange(*given)], *element)
