"""Which radios are on USB, and the radio that a `--device` names. The network is never searched."""

from dataclasses import dataclass

from otdoa_app.errors import OtdoaError
from otdoa_app.radio.drivers import libiio, soapy
from otdoa_app.radio.drivers.pluto import PlutoRadio
from otdoa_app.radio.drivers.soapy_drivers import DRIVERS, install_command
from otdoa_app.radio.protocol import Radio, Request


@dataclass(frozen=True)
class Attached:
    #: What `--device` takes.
    device: str
    label: str


@dataclass(frozen=True)
class Missing:
    """Radios that could not be looked for."""

    radios: str
    remedy: str


@dataclass(frozen=True)
class Inventory:
    attached: tuple[Attached, ...] = ()
    missing: tuple[Missing, ...] = ()


def inventory() -> Inventory:
    plutos, others = _inventory_plutos(), _inventory_soapy()
    return Inventory(plutos.attached + others.attached, plutos.missing + others.missing)


def only_attached() -> str:
    """The `--device` of the one radio on USB."""
    return _only(inventory())


def simulated_freq_hz(device: str | None) -> float | None:
    """The carrier of a simulated radio's scenario; None for a real radio."""
    kind, _, rest = (device or "").partition(":")
    if kind != "sim":
        return None
    from otdoa_app.radio.drivers.simulated import scenario_named
    from otdoa_app.simulation.band import BAND_20

    return scenario_named("" if rest == BAND_20 else rest).carrier.freq_hz


def open_radio(device: str, request: Request, *, whole_band: bool = False) -> Radio:
    """A tuned radio, which the caller must close.

    A simulated network follows the radio's tuning, unless the `whole_band` is to be heard.
    """
    kind, _, rest = device.partition(":")
    if kind == "soapy":
        return soapy.SoapyRadio(rest, request)
    if kind == "pluto":
        return PlutoRadio(rest or _only(_inventory_plutos()).removeprefix("pluto:"), request)
    if kind == "sim":
        from otdoa_app.radio.drivers.simulated import SimulatedRadio
        from otdoa_app.radio.drivers.simulated_band import BandRadio
        from otdoa_app.simulation.band import BAND_20

        return (BandRadio if whole_band or rest == BAND_20 else SimulatedRadio)(rest, request)
    raise OtdoaError(
        f"{device!r} names no kind of radio; give --device like soapy:driver=rtlsdr, "
        "pluto:ip:192.168.2.1 or sim"
    )


def _only(found: Inventory) -> str:
    if len(found.attached) == 1:
        return found.attached[0].device
    if found.attached:
        devices = " or ".join(radio.device for radio in found.attached)
        raise OtdoaError(f"there are several radios on USB; give --device {devices}")
    unseen = ", ".join(missing.radios for missing in found.missing)
    libraries = f" (nothing is installed for {unseen}: see 'otdoa devices')" if unseen else ""
    raise OtdoaError(
        f"found no radio on USB{libraries}; plug one in, or name one with --device, like "
        "pluto:ip:192.168.2.1. To try without a radio, give --device sim"
    )


def _inventory_plutos() -> Inventory:
    try:
        libiio.import_adi()
    except OtdoaError as error:
        return Inventory(missing=(Missing("Pluto", str(error)),))
    return Inventory(tuple(Attached(f"pluto:{uri}", label) for uri, label in libiio.find_on_usb()))


def _inventory_soapy() -> Inventory:
    missing = []
    try:
        installed = soapy.installed_drivers()
    except OtdoaError as error:
        installed = set()
        missing.append(Missing("SoapySDR", str(error)))
    attached = []
    for name, driver in DRIVERS.items():
        if name in installed:
            attached += [
                Attached(f"soapy:{text}", label) for text, label in soapy.find_on_usb(name)
            ]
        else:
            missing.append(Missing(driver.label, install_command(driver.module)))
    return Inventory(tuple(attached), tuple(missing))
