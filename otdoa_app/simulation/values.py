"""Checked reading of TOML tables into frozen records."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar, get_origin, get_type_hints

T = TypeVar("T")
#: Turns a TOML value into a field's value, or raises ValueError saying what is wanted.
Reader = Callable[[Any], Any]
#: The ends of a range that each seed draws from evenly. They are equal for a fixed value.
Span = tuple[float, float]


def number(low: float, high: float, *, whole: bool = False) -> Reader:
    """A reader of one number from `low` to `high`."""

    def read(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= high or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            quotes = ", without quotes" if isinstance(value, str) else ""
            raise ValueError(f"{kind} from {_short(low)} to {_short(high)}{quotes}")
        return int(value) if whole else float(value)

    return read


def span(low: float, high: float, *, whole: bool = False) -> Reader:
    """A reader of one number, or of the two ends of a range."""
    read_end = number(low, high, whole=whole)

    def read(value: Any) -> Span:
        ends = value if isinstance(value, list) and len(value) == 2 else [value, value]
        try:
            first, last = sorted(map(read_end, ends))
        except ValueError as error:
            raise ValueError(f"{error}, or a range such as [{low:g}, {high:g}]") from None
        return first, last

    return read


def several(read_one: Reader, most: int) -> Reader:
    """A reader of one value, or of a list of up to `most`."""

    def read(value: Any) -> tuple[Any, ...]:
        values = value if isinstance(value, list) else [value]
        if not 1 <= len(values) <= most:
            raise ValueError(f"1 to {most} values")
        return tuple(map(read_one, values))

    return read


def choice(options: Iterable[str]) -> Reader:
    names = tuple(options)

    def read(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in names:
            raise ValueError("one of " + ", ".join(f'"{name}"' for name in names))
        return value.strip().lower()

    return read


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false, without quotes")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text in quotes")
    return value


def plmn_code(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch("[0-9]{3}-[0-9]{2,3}", value.strip()):
        raise ValueError('an MCC and an MNC in quotes, as in "206-01"')
    return value.strip()


def readers_of(record: type) -> dict[str, Reader]:
    """The keys that a file may set in `record`: those of its `Annotated` fields."""
    hints = get_type_hints(record, include_extras=True)
    return {
        key: hint.__metadata__[0] for key, hint in hints.items() if get_origin(hint) is Annotated
    }


def read_table(record: type[T], table: Any, where: str, homes: Mapping[str, str]) -> T:
    """The record that `table` describes. `homes` tells where other tables' keys belong."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be one table, under a line that reads {where}")
    readers = readers_of(record)
    values = {}
    for key, value in table.items():
        if key not in readers:
            hint = f"it belongs {homes[key]}" if key in homes else suggest(key, readers)
            raise ValueError(f"{where} has no key {key!r:.60}; {hint}")
        try:
            values[key] = readers[key](value)
        except ValueError as error:
            raise ValueError(f"{key} in {where} is {value!r:.60}; write {error}") from None
    return record(**values)


def suggest(word: str, known: Iterable[str]) -> str:
    """The known word that `word` is a slip for, or else all of them."""
    words = list(known)
    close = difflib.get_close_matches(word.lower(), words, 1, cutoff=0.7)
    close = close or [other for other in words if other.startswith(f"{word.lower()}_")]
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(words)}"


def _short(value: float) -> str:
    return f"{value / 1e6:g}e6" if abs(value) >= 1e6 else f"{value:g}"
