"""Numbers, coordinates and times as people and spreadsheets write them.

Each parser takes stripped text, and raises ValueError in words fit for a user.
"""

import math
import re
from datetime import UTC, datetime

from otdoa_app.formats.text import quoted

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}
_PLAIN = re.compile(r"[+-]?(\d++[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d+))?"
)
_PART = r"\d+(?:[.,]\d*)?|[.,]\d+"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)\s*(?P<degrees>{_PART})"
    rf"(?:(?:\s*(?:[°º˚:]|DEG|D)\s*|\s+)(?:(?P<minutes>{_PART})"
    rf"(?:(?:\s*['\u2032\u2019\u00b4:]\s*|\s+)(?:(?P<seconds>{_PART})"
    r"\s*(?:[\"\u2033\u201d]|['\u2032\u2019]{2})?)?)?)?)?\s*(?P<after>[NSEW]?)"
)
_DATE = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4}),?\s+(\d{1,2}):(\d\d)(?::(\d\d))?\s*([AP]M)?"
)


def parse_number(text: str, decimal_mark: str = ".") -> float:
    """A finite number. `decimal_mark` is the file's own, and settles what "1,234" may mean."""
    plain = text.translate(_MINUS_SIGNS)
    grouped = _GROUPED.fullmatch(plain)
    if _PLAIN.fullmatch(plain):
        if grouped and grouped["mark"] != decimal_mark:
            whole = plain.replace(grouped["mark"], "")
            fraction = plain.replace(grouped["mark"], decimal_mark)
            raise ValueError(f"{quoted(text)} is ambiguous; write {whole} or {fraction}")
        value = float(plain.replace(",", "."))
    elif grouped:
        value = float(f"{grouped['whole'].replace(grouped['mark'], '')}.{grouped['fraction'] or 0}")
    else:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is not a number")
    return value


def with_prefix(digits: str, prefix: str, exponent: int = 0) -> float:
    """`prefix` is k, M, G or nothing. A product could round, so the exponent is shifted."""
    return float(f"{digits}e{exponent + _EXPONENTS[prefix.lower()]}")


def parse_whole(text: str, low: int, high: int, decimal_mark: str) -> int:
    """A whole number, which a spreadsheet may have written as 12.0 or 6,300."""
    plain = text.replace(",", ".") if _PLAIN.fullmatch(text) else text
    decimals = high < 1000 or text.endswith(f"{decimal_mark}000")
    if _GROUPED.fullmatch(plain) and not decimals and _PLAIN.fullmatch(plain):
        plain = plain.replace(".", "")
    value = parse_number(plain)
    if not (value.is_integer() and low <= value <= high):
        raise ValueError(f"{quoted(text)} is not a whole number from {low} to {high}")
    return int(value)


def parse_latitude(text: str) -> float:
    value = _parse_angle(text, "NS")
    if not -90 <= value <= 90:
        swapped = " (are latitude and longitude swapped?)" if abs(value) <= 180 else ""
        raise ValueError(f"{quoted(text)} is not a latitude from -90 to 90 degrees{swapped}")
    return value


def parse_longitude(text: str) -> float:
    value = _parse_angle(text, "EW")
    if not -180 <= value <= 180:
        raise ValueError(f"{quoted(text)} is not a longitude from -180 to 180 degrees")
    return value


def parse_time(text: str) -> datetime:
    """ISO 8601, or a spreadsheet's date where day and month can be told. UTC unless it says."""
    plain = text.upper().removesuffix("UTC").strip()
    match = _DATE.fullmatch(plain)
    try:
        time = _spreadsheet_time(match) if match else datetime.fromisoformat(plain)
        if time is not None:
            return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
        cause = "does not show which part is the day"
    except (ValueError, OverflowError):
        cause = "is not a time"
    raise ValueError(f"{quoted(text)} {cause}; write it like 2026-12-21T14:05:09Z")


def format_time(time: datetime) -> str:
    """ISO 8601 in UTC, which is also the form that SigMF asks for."""
    utc = time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    return utc.isoformat().replace("+00:00", "Z")


def _parse_angle(text: str, hemispheres: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere letter."""
    try:
        if "_" not in text:
            return float(text.replace(",", "."))
    except ValueError:
        pass
    match = _ANGLE.fullmatch(" ".join(text.translate(_MINUS_SIGNS).upper().split()))
    if match is None:
        if _GROUPED.fullmatch(text):
            raise ValueError(
                f"{quoted(text)} has lost its decimal mark in a spreadsheet; "
                "import the original again, with this column as text"
            )
        raise ValueError(f"{quoted(text)} is not a number of degrees")
    letter = match["before"] + match["after"]
    if letter not in ("", *hemispheres):
        raise ValueError(f"{quoted(text)} needs {' or '.join(hemispheres)} as its hemisphere")
    if letter and match["sign"] == "-":
        raise ValueError(f"{quoted(text)} has both a minus sign and a hemisphere; keep one")
    parts = [
        float(part.replace(",", "."))
        for part in match.group("degrees", "minutes", "seconds")
        if part
    ]
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise ValueError(f"{quoted(text)} is not in degrees, minutes and seconds")
    value = sum(part / 60**place for place, part in enumerate(parts))
    return -value if match["sign"] == "-" or letter == hemispheres[1] else value


def _spreadsheet_time(match: re.Match[str]) -> datetime | None:
    """None where the order of day and month is in doubt."""
    first, second, third, hour, minute = map(int, match.group(1, 3, 4, 5, 6))
    if len(match[1]) == 4:
        year, month, day = first, second, third
    elif len(match[4]) != 4:
        return None
    elif match[2] == "." or first > 12 or first == second:
        day, month, year = first, second, third
    elif second > 12:
        month, day, year = first, second, third
    else:
        return None
    if match[8]:
        hour = hour % 12 + (12 if match[8] == "PM" else 0)
    return datetime(year, month, day, hour, minute, int(match[7] or 0))
