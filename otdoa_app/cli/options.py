"""The options that commands share. Nothing here loads numpy before a value is given."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.recordings.names import RAW_FORMATS
from otdoa_app.toa.names import ESTIMATORS

if TYPE_CHECKING:
    from otdoa_app.formats.capture import Position
    from otdoa_app.formats.tables.options import ListOptions
    from otdoa_app.report.tiles import Tiles as StreetMap

T = TypeVar("T")

CAPTURES_FOLDER = Path("captures")
DEFAULT_HEIGHT_M = 1.5


def frequency(text: str) -> float:
    """The `parser` of an option that takes a radio frequency."""
    from otdoa_app.formats.quantities import parse_frequency_hz

    return _parsed(parse_frequency_hz, text)


def rate(text: str) -> float:
    """The `parser` of an option that takes a sample rate."""
    from otdoa_app.formats.quantities import parse_rate_hz

    return _parsed(parse_rate_hz, text)


def number(text: str) -> float:
    """The `parser` of an option that takes any number; `float` would let `nan` through."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise typer.BadParameter(f"{text!r} is not a number; write one like 1.5")
    return value


def seconds(text: str) -> float:
    """The `parser` of an option that takes a length of time."""
    value = number(text)
    if value <= 0:
        raise typer.BadParameter(f"{text} is no length of time; give seconds, like 1.28")
    return value


def position(text: str | None, option: str) -> "Position | None":
    """The place that `option` gave as LAT,LON. Commands call this, since it loads numpy."""
    if text is None:
        return None
    from otdoa_app.formats.quantities import parse_position

    return _parsed(parse_position, text, f"'{option}'")


def list_options(crs: str | None, columns: list[str] | None) -> "ListOptions":
    from otdoa_app.formats.tables.options import ListOptions, parse_column

    return ListOptions(
        crs, tuple(_parsed(parse_column, text, "'--column'") for text in columns or ())
    )


def tiles(text: str | None) -> "StreetMap | None":
    from otdoa_app.report.tiles import parse_tiles

    return None if text is None else _parsed(parse_tiles, text, "'--tiles'")


def _parsed(parse: Callable[[str], T], text: str, option: str | None = None) -> T:
    try:
        return parse(text)
    except OtdoaError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None


def _one_of(names: Sequence[str]) -> Callable[[str], str]:
    def name(text: str) -> str:
        if text.lower() not in names:
            raise typer.BadParameter(f"{text!r} is not one of {', '.join(names)}")
        return text.lower()

    return name


FILES_HELP = "Recordings, observation tables, folders or wildcards."
Files = Annotated[list[str], typer.Argument(metavar="FILE", help=FILES_HELP)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Cells = Annotated[
    str | None,
    typer.Option(
        "--cells",
        metavar="FILE",
        help="The cell list. Default: the one in the capture, else cells.csv beside it.",
    ),
]
Freq = Annotated[
    float | None,
    typer.Option(
        "--freq", parser=frequency, metavar="F", help="Take only the carrier at F, like 806.2M."
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        parser=_one_of(RAW_FORMATS),
        metavar="TYPE",
        help=f"The samples of a file without a header: {', '.join(RAW_FORMATS)}.",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", parser=rate, metavar="R", help="The file's sample rate, like 1.92M."),
]
Center = Annotated[
    float | None,
    typer.Option(
        "--center", parser=frequency, metavar="F", help="The file's centre frequency, like 806M."
    ),
]
Estimator = Annotated[
    str,
    typer.Option(
        "--estimator",
        parser=_one_of(ESTIMATORS),
        metavar="NAME",
        help=f"The arrival-time estimator: {', '.join(ESTIMATORS)}.",
    ),
]
Height = Annotated[
    float,
    typer.Option(
        "--height",
        parser=number,
        metavar="M",
        help="The receiver's height in metres, on the cell list's datum.",
    ),
]
Near = Annotated[
    str | None,
    typer.Option("--near", metavar="LAT,LON", help="Roughly where you are, if PCIs repeat."),
]
At = Annotated[
    str | None,
    typer.Option("--at", metavar="LAT,LON", help="Where the receiver stands, in degrees."),
]
Window = Annotated[
    float | None,
    typer.Option(
        "--window", parser=seconds, metavar="SECONDS", help="Give a result for each such window."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace an output file that exists.")]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="Also write a .html, .png, .csv, .geojson, .kml or .gpx file. Repeatable.",
    ),
]
Details = Annotated[
    bool, typer.Option("--details", help="Show the cells of each result, however many there are.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs",
        "-j",
        min=1,
        metavar="N",
        help="Work on N files at once. Default: one for each core.",
    ),
]
Crs = Annotated[
    str | None,
    typer.Option(
        "--crs", metavar="EPSG:N", help="The cell list's coordinate system, if not WGS 84."
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=TITLE",
        help="A column's title in a list or table, like pci=Kennung. Repeatable.",
    ),
]
Gnss = Annotated[
    str | None,
    typer.Option(
        "--gnss",
        metavar="FILE",
        help="A GPX or NMEA track, for inputs with a time and no position.",
    ),
]
Survey = Annotated[
    str | None,
    typer.Option(
        "--survey",
        metavar="DIR",
        help='Locate in an area that "survey" has learnt; needs no cell list.',
    ),
]
Track = Annotated[
    bool, typer.Option("--track", help="The inputs are one journey: each fix draws on the others.")
]
Tiles = Annotated[
    str | None,
    typer.Option(
        "--tiles",
        metavar="osm|URL",
        help="A street map under the report's: osm, or a URL with {z}, {x} and {y}.",
    ),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Tell what each stage found, and how long it took.")
]
