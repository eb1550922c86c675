"""The pieces that every report is made of: readouts, sentences, warnings and tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from otdoa_app.report.markup import Content, Markup, element, join, lines
from otdoa_app.report.text import figure

#: A name, a value, and a remark under it.
Readout = tuple[str, str, str]

h2, h3 = partial(element, "h2"), partial(element, "h3")


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    #: Words are set flush left and may wrap; numbers are set flush right.
    words: bool = False


@dataclass(frozen=True)
class Row:
    texts: Sequence[str]
    attributes: Mapping[str, str | int | None] = field(default_factory=dict)


def table(columns: Sequence[Column], rows: Sequence[Row], kind: str = "") -> Markup:
    """Without the columns that are empty in every row. On a phone it scrolls sideways."""
    kept = [
        (place, column, "words" if column.words else None)
        for place, column in enumerate(columns)
        if any(row.texts[place] for row in rows)
    ]
    headings = (
        element("th", column.name, element("small", column.unit), class_=style)
        for _, column, style in kept
    )
    body = lines(
        element(
            "tr",
            [element("td", row.texts[place], class_=style) for place, _, style in kept],
            **row.attributes,
        )
        for row in rows
    )
    whole = element("table", element("thead", element("tr", headings)), element("tbody", body))
    return element("div", whole, class_=f"scroll {kind}".strip())


def readouts(items: Iterable[Readout]) -> Markup:
    return element(
        "dl",
        lines(
            element("div", element("dt", name), element("dd", value, element("small", remark)))
            for name, value, remark in items
        ),
    )


def sentence(message: str) -> Markup:
    """A message with a capital (unless it opens with a file's name), a full stop, and `code`."""
    if re.match("[a-z]+ ", message):
        message = message[0].upper() + message[1:]
    parts = re.split("`([^`]+)`", message if message.endswith((".", "?")) else f"{message}.")
    return join(element("code", part) if odd % 2 else part for odd, part in enumerate(parts))


def warnings(notes: Iterable[Content]) -> Markup:
    return element("ul", lines(element("li", note) for note in notes))


def hint(text: str) -> Markup:
    return element("p", text, class_="hint")


def number(value: float | None, form: str) -> str:
    """With a true minus sign, and empty when it is unknown."""
    return figure(value, form, missing="").replace("-", "\N{MINUS SIGN}")
