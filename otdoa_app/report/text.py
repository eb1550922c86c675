"""Words and numbers as every output writes them."""

import math
import re
import textwrap
from datetime import UTC, datetime

#: The terminal's columns that tables and paragraphs keep to.
WIDTH = 80
# Control codes (terminal escapes among them), what reverses the reading order, and what neither
# UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """One line that shows as what it is: breaks become spaces, and other control codes `?`."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "?", text)


def paragraph(text: str, indent: str = "", *, width: int = WIDTH) -> list[str]:
    """Wrapped between words only, so that a path or an option can still be copied."""
    return textwrap.wrap(
        printable(text),
        width,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def shortened(name: str, length: int) -> str:
    """The name cut to `length`. Its middle goes, since sectors' names differ at the end."""
    tail = length // 3
    return name if len(name) <= length else f"{name[: length - tail - 3]}...{name[-tail:]}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def distance(metres: float) -> str:
    """A length with its unit, to the digits that matter."""
    if metres < 9.95:
        return f"{metres:.1f} m"
    return f"{metres:.0f} m" if metres < 9999.5 else f"{metres / 1000:.1f} km"


def way_length(metres: float) -> str:
    """A way's length, of which the last metres mean nothing."""
    return distance(metres) if metres < 1000 else f"{metres / 1000:.1f} km"


def coordinates(lat_deg: float, lon_deg: float) -> str:
    """To a tenth of a metre, in the form that maps take."""
    return f"{lat_deg:.6f}, {lon_deg:.6f}"


def axes(major_m: float, minor_m: float) -> str:
    """An ellipse's semi-axes."""
    major, minor = distance(major_m), distance(minor_m)
    number, unit = major.split()
    return f"{number if minor.endswith(f' {unit}') else major} x {minor}"


def figure(value: float | None, form: str, missing: str = "-") -> str:
    """The value by the format specification `form`, or `missing` for None, NaN and infinity."""
    return missing if value is None or not math.isfinite(value) else format(value, form)


def utc(time: datetime) -> str:
    """ISO 8601, to the millisecond."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
