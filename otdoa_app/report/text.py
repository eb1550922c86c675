"""Words and numbers as every output writes them."""

import math
import re
from datetime import UTC, datetime

# Control codes (terminal escapes among them), what reverses the reading order, and what neither
# UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """One line that shows as what it is: breaks become spaces, and other control codes `?`."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "?", text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def distance(metres: float) -> str:
    """A length with its unit, to the digits that matter."""
    if metres < 9.95:
        return f"{metres:.1f} m"
    return f"{metres:.0f} m" if metres < 9999.5 else f"{metres / 1000:.1f} km"


def coordinates(lat_deg: float, lon_deg: float) -> str:
    """To a tenth of a metre, in the form that maps take."""
    return f"{lat_deg:.6f}, {lon_deg:.6f}"


def axes(major_m: float, minor_m: float) -> str:
    """An ellipse's semi-axes."""
    major, minor = distance(major_m), distance(minor_m)
    number, unit = major.split()
    return f"{number if minor.endswith(f' {unit}') else major} x {minor}"


def figure(value: float | None, form: str, missing: str = "-") -> str:
    return missing if value is None or not math.isfinite(value) else format(value, form)


def utc(time: datetime) -> str:
    """ISO 8601, to the millisecond."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
