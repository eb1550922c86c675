"""The commands that touch a radio. Nothing here loads numpy before one of them runs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options
    from otdoa_app.radio.protocol import Request

DEFAULT_DURATION_S = 1.28


def _number(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, parser=options.number, metavar=metavar, help=text)


def _text(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=text)


Freqs = Annotated[
    list[float] | None,
    typer.Option(
        "--freq",
        parser=options.frequency,
        metavar="F",
        help="The carrier, like 806.2M. Repeat it to visit several in turn.",
    ),
]
Earfcns = Annotated[
    list[int] | None, _text("--earfcn", "N", "The carrier's downlink channel number. Repeatable.")
]
Device = Annotated[
    str | None,
    typer.Option(
        "--device",
        metavar="SPEC",
        envvar="OTDOA_DEVICE",
        show_envvar=False,
        help="soapy:driver=NAME,..., pluto:URI or sim[:SCENARIO]. "
        "Default: OTDOA_DEVICE, else the one radio on USB.",
    ),
]
Gain = Annotated[
    str | None,
    _text("--gain", "DB", "A fixed gain like 40, elements like LNA=24,VGA=20, or auto."),
]
BiasTee = Annotated[bool, typer.Option("--bias-tee", help="Power an amplifier at the antenna.")]
Ppm = Annotated[float, _number("--ppm", "PPM", "The clock error to remove, as scan reports it.")]
Antenna = Annotated[str | None, _text("--antenna", "NAME", "The input, if there are several.")]
Duration = Annotated[float, _number("--duration", "S", "The length of each capture.")]
Count = Annotated[
    int | None,
    typer.Option(
        "--count",
        min=0,
        metavar="N",
        help="Captures of each carrier; 0 for until Ctrl-C. Default: 1, or 0 with --interval.",
    ),
]
Interval = Annotated[
    float | None, _number("--interval", "S", "From one visit of a carrier to the next.")
]
Out = Annotated[Path, _text("--out", "DIR", "The folder for the captures.")]
Cells = Annotated[Path | None, _text("--cells", "CSV", "A cell list to store in each capture.")]
Gpsd = Annotated[str | None, _text("--gpsd", "HOST:PORT", "Store positions from this gpsd.")]
Locate = Annotated[bool, typer.Option("--locate", help="Print a fix after each capture.")]


def request(
    freq_hz: float, gain: str | None, ppm: float, antenna: str | None, bias_tee: bool
) -> "Request":
    """What the options that set up a radio ask of it."""
    from otdoa_app.radio.protocol import Request

    automatic = gain is not None and gain.strip().lower() == "auto"
    total_db, elements = (None, {}) if gain is None or automatic else _fixed_gain(gain)
    return Request(
        freq_hz=freq_hz,
        gain_db=total_db,
        gain_elements=elements,
        auto_gain=automatic,
        ppm=ppm,
        antenna=antenna,
        bias_tee=bias_tee,
    )


def _fixed_gain(text: str) -> tuple[float | None, dict[str, float]]:
    """The one number of `--gain`, or else its elements."""
    try:
        if "=" not in text:
            return options.number(text), {}
        pairs = (part.partition("=") for part in text.split(","))
        return None, {name.strip(): options.number(value) for name, _, value in pairs}
    except typer.BadParameter:
        console.fail(
            f"--gain {text!r} is not a number, a list of elements or auto; write it like 40, "
            "LNA=24,VGA=20 or auto"
        )


@shared.takes("crs", "columns", "survey", "track", "height", "near", "estimator")
def capture(
    settings: "Options",
    freqs: Freqs = None,
    earfcns: Earfcns = None,
    device: Device = None,
    gain: Gain = None,
    ppm: Ppm = 0.0,
    antenna: Antenna = None,
    bias_tee: BiasTee = False,
    duration: Duration = DEFAULT_DURATION_S,
    count: Count = None,
    interval: Interval = None,
    out: Out = options.CAPTURES_FOLDER,
    cells: Cells = None,
    at: options.At = None,
    gpsd: Gpsd = None,
    locate: Locate = False,
    as_json: options.Json = False,
) -> None:
    """Record NB-IoT carriers from a radio.

    \b
    Examples:
      otdoa capture --freq 806.2M
      otdoa capture --earfcn 6302 --device pluto:ip:192.168.2.1 --gain 55
      otdoa capture --freq 806.2M --interval 5 --cells cells.csv --gpsd localhost:2947 --locate
      otdoa capture --freq 806.2M --freq 816.9975M --gain auto --interval 5
      otdoa capture --freq 806.2M --interval 2 --locate --survey town --track
      otdoa capture --device sim --count 3 --locate
    """
    if freqs and earfcns:
        console.fail("give --freq or --earfcn, not both")
    if at is not None and gpsd is not None:
        console.fail("give --at or --gpsd, not both")

    from otdoa_app.cli.live.session import Session, record
    from otdoa_app.nbiot.bands import earfcn_to_hz
    from otdoa_app.radio.devices import only_attached, simulated_freq_hz
    from otdoa_app.radio.recorder import Plan

    if count is None:
        count = 1 if interval is None else 0
    plan = Plan(duration_s=duration, count=count or None, interval_s=interval or 0.0)
    freqs = list(dict.fromkeys(freqs or map(earfcn_to_hz, earfcns or ())))
    if not freqs and (simulated_hz := simulated_freq_hz(device)):
        freqs = [simulated_hz]
    if not freqs:
        console.fail(
            "give the carrier with --freq, like 806.2M, or with --earfcn; 'otdoa sweep' finds them"
        )
    session = Session(
        requests=tuple(request(freq, gain, ppm, antenna, bias_tee) for freq in freqs),
        plan=plan,
        folder=out,
        cells=cells,
        position=options.position(at, "--at"),
        gpsd=gpsd,
        locate=locate or settings.track or settings.survey is not None,
        analysis=replace(settings, freq_hz=freqs[0] if len(freqs) == 1 else None, jobs=1),
        as_json=as_json,
        device=only_attached() if device is None else device,
    )
    raise typer.Exit(record(session))


def devices(as_json: options.Json = False) -> None:
    """List the radios on USB, and the libraries that are missing.

    \b
    Examples:
      otdoa devices
    """
    from otdoa_app.radio.devices import inventory
    from otdoa_app.report.records import json_line

    found = inventory()
    if as_json:
        for radio in found.attached:
            console.say(json_line({"status": "attached", **vars(radio)}))
        for missing in found.missing:
            console.say(json_line({"status": "missing", **vars(missing)}))
        return
    console.say("Radios on USB:" if found.attached else "No radio on USB.")
    for radio in found.attached:
        console.say(f"  --device {radio.device}  {radio.label}")
    if found.missing:
        console.say("\nNot looked for, since a library is missing:")
    for missing in found.missing:
        console.say(f"  {missing.radios:<9} {missing.remedy}")
    console.say(
        "\nName a networked radio yourself, like --device pluto:ip:192.168.2.1."
        "\nTo try without a radio, give --device sim."
    )
