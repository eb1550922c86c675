"""The list of commands, and what happens around each."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import otdoa_app
from otdoa_app.cli import console, shared
from otdoa_app.cli.commands import (
    calibrate,
    convert,
    locate,
    radio,
    scan_measure,
    simulate,
    survey,
    sweep,
)
from otdoa_app.errors import OtdoaError

# Plain help: rich's boxes double the time that `--help` takes.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    sweep.sweep,
    radio.capture,
    survey.survey,
    locate.locate,
    scan_measure.scan,
    scan_measure.measure,
    calibrate.calibrate,
    convert.convert,
    radio.devices,
    simulate.simulate,
    simulate.replay,
    simulate.scenarios,
):
    _kind = locate.LocateCommand if _command is locate.locate else None
    app.command(cls=_kind)(shared.verbose(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        console.say(f"otdoa {otdoa_app.__version__}")
        raise typer.Exit


@app.callback()
def _otdoa(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Measure NB-IoT cells with a software-defined radio, and find where it stands.

    \b
    Examples:
      otdoa replay
      otdoa sweep --band 20
      otdoa capture --freq 806.2M --interval 2 --gpsd localhost:2947 --out monday
      otdoa survey monday --out town
      otdoa locate thursday --survey town --track --output report.html
    """


def run(arguments: Sequence[str] | None) -> None:
    """Turns whatever is the user's to fix into one line and an exit status."""
    console.prepare_streams()
    try:
        app(arguments, prog_name="otdoa")
    except OtdoaError as error:
        console.complain(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        console.complain(f"{error.filename}: {cause}" if error.filename else cause)
    except MemoryError:
        console.complain("out of memory; use fewer --jobs, or --window on a long recording")
    sys.exit(console.EXIT_ERROR)
