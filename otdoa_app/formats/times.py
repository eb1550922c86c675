"""Times as people, spreadsheets and logging apps write them.

Each parser takes stripped text, and raises ValueError in words fit for a user.
"""

import re
from datetime import UTC, datetime, timedelta

from otdoa_app.formats.text import quoted

_DATE_AND_TIME = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[./-])(?P<second>\d{1,2})(?P=mark)(?P<third>\d{1,4})(?:,?\s+|[_T])"
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?"
    r"\s*(?P<zone>Z|[+-]\d\d:?\d\d)?"
)
_NUMBER = re.compile(r"\d+([.,]\d+)?")
#: A bare number is a time if it falls from 2001 to 2096 on one of these scales, which do not
#: overlap there: a spreadsheet's days, and Unix seconds, milliseconds, microseconds or nanoseconds.
_SPREADSHEET_DAYS, _SPREADSHEET_START = (36_900, 71_800), datetime(1899, 12, 30, tzinfo=UTC)
_UNIX_S = (1e9, 4e9)


def parse_time(text: str) -> datetime:
    """ISO 8601, or a spreadsheet's date where day and month can be told. UTC unless it says."""
    plain = text.upper().removesuffix("UTC").strip()
    match = _DATE_AND_TIME.fullmatch(plain)
    try:
        time = _spreadsheet_time(match) if match else datetime.fromisoformat(plain)
        if time is not None:
            return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
        cause = "does not show which part is the day"
    except (ValueError, OverflowError):
        cause = "is not a time"
    raise ValueError(f"{quoted(text)} {cause}; write it like 2026-12-21T14:05:09Z")


def parse_start_time(text: str) -> datetime:
    """As `parse_time`, for a time that durations are added to. Python's dates end in 9999."""
    time = parse_time(text)
    if time.year > 9000:
        raise ValueError(f"{quoted(text)} is too far in the future")
    return time


def parse_log_time(text: str) -> datetime:
    """As `parse_time`, or a Unix time, or a spreadsheet's count of days."""
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1] and not number.is_integer():
            return _SPREADSHEET_START + timedelta(milliseconds=round(number * 86_400_000))
        if time := unix_time(number):
            return time
    return parse_start_time(text)


def unix_time(number: float) -> datetime | None:
    """From seconds since 1970, or their thousandths and so on; None outside 2001 to 2096."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_S[0] < number / per_second < _UNIX_S[1]:
            return datetime.fromtimestamp(number / per_second, UTC)
    return None


def format_time(time: datetime) -> str:
    """ISO 8601 in UTC, which is also the form that SigMF asks for."""
    utc = time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    return utc.isoformat().replace("+00:00", "Z")


def _spreadsheet_time(match: re.Match[str]) -> datetime | None:
    """None where the order of day and month is in doubt."""
    first, second, third, hour = map(int, match.group("first", "second", "third", "hour"))
    if len(match["first"]) == 4:
        year, month, day = first, second, third
    elif len(match["third"]) != 4:
        return None
    elif match["mark"] == "." or first > 12 or first == second:
        day, month, year = first, second, third
    elif second > 12:
        month, day, year = first, second, third
    else:
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    clock = f"{hour:02}:{match['minute']}:{match['seconds'] or '00'}{match['zone'] or ''}"
    return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}")
