"""`otdoa sweep`. Nothing here loads numpy before it runs."""

import re
import shlex
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options
from otdoa_app.cli.commands import radio

if TYPE_CHECKING:
    from otdoa_app.pipeline.sweep import Span, Sweep

DEFAULT_DWELL_S = 0.16
#: Two frames always hold one NSSS, and the search for NPSS adds up no more than 64.
_DWELL_LIMITS_S = (0.02, 0.64)
_SUFFIXES = (".csv", ".png", ".svg")

Bands = Annotated[
    list[str] | None,
    typer.Option(
        "--band", metavar="N", help="A band like 20, or a range like 791M-821M. Repeatable."
    ),
]
Dwell = Annotated[
    float,
    typer.Option(
        "--dwell",
        parser=options.seconds,
        metavar="S",
        help="How long each step is searched. Longer finds weaker carriers.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output", "-o", metavar="PATH", help="Also write a .csv, .png or .svg file. Repeatable."
    ),
]


def sweep(
    bands: Bands = None,
    device: radio.Device = None,
    gain: radio.Gain = "auto",
    ppm: radio.Ppm = 0.0,
    antenna: radio.Antenna = None,
    bias_tee: radio.BiasTee = False,
    dwell: Dwell = DEFAULT_DWELL_S,
    as_json: options.Json = False,
    outputs: Outputs = None,
    force: options.Force = False,
) -> None:
    """Step a radio through a band, and list its NB-IoT carriers.

    Gives each carrier's frequency, EARFCN, mode, operator and cells, the
    radio's clock error, and the capture command to run next.

    \b
    Examples:
      otdoa sweep --band 20
      otdoa sweep --band 8 --band 20 --output carriers.csv --output bands.png
      otdoa sweep --band 925M-935M --device pluto:ip:192.168.2.1
      otdoa sweep --band 20 --device sim
    """
    if not bands:
        console.fail(
            "give --band, like 20 or 791M-821M. NB-IoT is mostly in bands 20, 8 and 3 in Europe, "
            "12, 13, 5, 2 and 4 in North America, and 3, 5, 8 and 28 in Asia and Oceania"
        )
    shortest_s, longest_s = _DWELL_LIMITS_S
    if not shortest_s <= dwell <= longest_s:
        console.fail(f"--dwell {dwell:g} s is out of range; give {shortest_s:g} to {longest_s:g} s")

    from otdoa_app.cli import targets
    from otdoa_app.cli.live.session import stop_requests
    from otdoa_app.pipeline import sweep as pipeline
    from otdoa_app.radio.devices import only_attached
    from otdoa_app.radio.stepper import Stepper
    from otdoa_app.report.export.sweep import sweep_records
    from otdoa_app.report.records import json_line
    from otdoa_app.report.terminal.sweep import sweep_block

    spans, outputs = [_span(text) for text in bands], outputs or []
    middle_hz = (spans[0].low_hz + spans[0].high_hz) / 2
    request = radio.request(middle_hz, gain, ppm, antenna, bias_tee)
    targets.check(outputs, _SUFFIXES, force=force)
    with (
        stop_requests() as stopped,
        closing(Stepper(only_attached() if device is None else device, request, stopped)) as source,
    ):
        console.note(f"Sweeping with {source.name} at {source.rate_hz / 1e6:.4g} MS/s.")
        found = pipeline.sweep(source, spans, dwell, console.progress)
    for warning in _warnings(found):
        console.warn(warning)
    written = targets.write(outputs, partial(_content, found), force=force)
    if as_json:
        console.say("\n".join(map(json_line, sweep_records(found))))
    else:
        console.say(sweep_block(found))
    if found.carriers:
        settings = ["--gain", gain or "auto", *(["--antenna", antenna] if antenna else [])]
        command = _capture_command(found, [*settings, *["--bias-tee"] * bias_tee])
        (console.note if as_json else console.say)(f"To record, run:\n  {command}")
    if not written:
        raise typer.Exit(console.EXIT_ERROR)
    raise typer.Exit(0 if found.carriers else console.EXIT_NO_RESULT)


def _span(text: str) -> "Span":
    from otdoa_app.formats.quantities import parse_frequency_hz
    from otdoa_app.nbiot.bands import downlink_hz
    from otdoa_app.pipeline.sweep import Span
    from otdoa_app.radio.protocol import FREQUENCIES_MHZ, require_within

    if number := re.fullmatch(r"[bBn]?([0-9]{1,6})", text.strip()):
        band = int(number[1])
        return Span(*downlink_hz(band), (band,))
    edges = re.split(r"\.\.|:|\u2013|(?<![eE])-", text)
    if len(edges) != 2 or not all(map(str.strip, edges)):
        console.fail(f"--band {text!r} is no band and no range; write it like 20 or 791M-821M")
    low_hz, high_hz = sorted(map(parse_frequency_hz, edges))
    for edge_hz in (low_hz, high_hz):
        require_within("--band", edge_hz / 1e6, FREQUENCIES_MHZ, "MHz", "a radio")
    return Span(low_hz, high_hz)


def _warnings(found: "Sweep") -> list[str]:
    return [
        *found.warnings,
        *(
            f"{carrier.freq_hz / 1e6:.4f} MHz: {warning}"
            for carrier in found.carriers
            for warning in carrier.scan.warnings
        ),
    ]


def _capture_command(found: "Sweep", settings: list[str]) -> str:
    """Every carrier is recorded, since one alone often has too few masts for a fix."""
    words = ["otdoa", "capture", "--device", found.device]
    for carrier in found.carriers:
        words += ["--freq", f"{carrier.freq_hz / 1e6:.10g}M"]
    return shlex.join([*words, "--ppm", f"{found.clock_ppm:.1f}", *settings])


def _content(found: "Sweep", path: Path) -> bytes:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        from otdoa_app.report.export.sweep import sweep_csv

        return sweep_csv(found).encode()
    from otdoa_app.report.page.sweep import sweep_picture

    return sweep_picture(found, suffix.removeprefix("."))
