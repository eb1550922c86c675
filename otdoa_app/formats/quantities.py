"""Frequencies, rates and positions as people type them."""

import re

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.capture import Position
from otdoa_app.formats.numbers import parse_latitude, parse_longitude, parse_number, with_prefix
from otdoa_app.formats.text import quoted

# A comma before exactly three digits may group thousands, so it is not taken as a decimal mark.
_QUANTITY = re.compile(
    r"\+?(?P<digits>\d+\.?\d*|\.\d+|\d+,(?!\d{3}(?!\d))\d+)(?:e(?P<exponent>[+-]?\d{1,3}))?"
    r"\s*(?P<prefix>[kmg]?)(?P<unit>hz|sps|s/s|s)?",
    re.IGNORECASE | re.ASCII,
)


def parse_frequency_hz(text: str) -> float:
    """`806.2M`, `806.2MHz`, `806.2e6` or `806200000`; also 0, for a recording at baseband."""
    value, bare = _parse_quantity(text, "frequency", "806.2M")
    if bare and 0 < value < limits.MIN_FREQUENCY_HZ:
        # NB-IoT's bands lie between 410 MHz and 2.7 GHz.
        prefix = "G" if value < 10 else "M" if value < 1e4 else "k"
        raise OtdoaError(
            f"{value:.10g} Hz is no radio frequency; did you mean {value:.10g}{prefix}?"
        )
    if value > limits.MAX_FREQUENCY_HZ:
        raise OtdoaError(f"{quoted(text)} is over the limit of 100 GHz; write it like 806.2M")
    return value


def parse_rate_hz(text: str) -> float:
    """`1.92M`, `1.92MS/s`, `1.92e6` or `1920000`."""
    value, bare = _parse_quantity(text, "sample rate", "1.92M")
    if bare and 0 < value < limits.MIN_RATE_HZ:
        prefix = "M" if value * 1e3 < limits.MIN_RATE_HZ else "k"
        raise OtdoaError(f"{value:.10g} S/s is too slow a rate; did you mean {value:.10g}{prefix}?")
    limits.check_rate_hz(value, "the sample rate")
    return value


def parse_position(text: str) -> Position:
    """`LAT,LON` in degrees, or `LAT,LON,HEIGHT` with the height in metres."""
    example = "write LAT,LON in degrees with decimal points, as in -33.87,151.21"
    inner = text.strip().strip("()[]")
    separator = (
        ";" if ";" in inner else ", " if inner.count(", ") == 1 and "." not in inner else ","
    )
    parts = inner.split(separator) if separator in inner else inner.split()
    # "52,5,13" may be a position with a decimal comma.
    unclear = len(parts) == 3 and separator == "," and not ("." in parts[0] and "." in parts[1])
    if len(parts) not in (2, 3) or unclear:
        raise OtdoaError(f"{quoted(text)} is not a position; {example}")
    try:
        height_m = parse_number(parts[2].strip()) if len(parts) == 3 else None
        return Position(
            parse_latitude(parts[0].strip()), parse_longitude(parts[1].strip()), height_m
        )
    except ValueError as error:
        raise OtdoaError(f"{quoted(text)} is not a position: {error}; {example}") from None


def _parse_quantity(text: str, kind: str, example: str) -> tuple[float, bool]:
    """The value, and whether it came without a prefix."""
    match = _QUANTITY.fullmatch(text.strip().replace("_", ""))
    if match is None:
        raise OtdoaError(f"{quoted(text)} is not a {kind}; write it like {example}")
    digits = match["digits"].replace(",", ".")
    return with_prefix(digits, match["prefix"], int(match["exponent"] or 0)), not match["prefix"]
