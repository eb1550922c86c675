"""One HTML file that holds its style, its scripts, bokeh and the data of its figures.

Building a bokeh figure takes tens of milliseconds, and a report may show hundreds. So each kind of
figure is built once, as a template with empty, named data sources. The page has a `plot` for each
figure, with the data for those sources, and page.js draws it when it is first shown.
"""

import base64
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource
from bokeh.plotting import figure
from bokeh.resources import Resources

from otdoa_app import __version__
from otdoa_app.report import colours
from otdoa_app.report.markup import Content, Markup, element, lines
from otdoa_app.report.text import utc
from otdoa_app.report.tiles import Tiles

#: For each data source's name, its columns.
Sources = Mapping[str, Mapping[str, Sequence[Any]]]
#: It builds one kind of figure, given the page's tiles.
Template = Callable[[Tiles | None], figure]

FONT = 'system-ui,-apple-system,"Segoe UI",Roboto,"Liberation Sans",Arial,sans-serif'
_COLOURS = ("paper", "panel", "grid", "rule", "ink", "grey", "blue", "green", "amber", "red")
_NONE = "'none'"


def source(name: str, *columns: str) -> ColumnDataSource:
    """A template's data source, which each plot fills by its name."""
    return ColumnDataSource({column: [] for column in columns}, name=name)


def open_on_view(chart: figure) -> None:
    """Makes a figure open on the points of its `view` source, whatever else it draws."""
    corners = chart.scatter("x", "y", source=source("view", "x", "y"), size=0, color=None)
    for each in (chart.x_range, chart.y_range):
        each.update(renderers=[corners], range_padding=0)


def plot(template: str, sources: Sources, about: str) -> Markup:
    """A figure's place in the page. `about` says what it shows, for a screen reader."""
    return element(
        "div", data(sources), class_="plot", data_template=template, role="img", aria_label=about
    )


def data(value: object, name: str | None = None) -> Markup:
    """JSON for the page's scripts. With no `<` in it, no text can end its element."""
    text = json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return element("script", Markup(text), type="application/json", id=name)


def header(kind: str, about: Sequence[str], times: Iterable[datetime | None]) -> Markup:
    """The kind of report, what it is about, and the span of the times that are known."""
    stamps = sorted(utc(time)[:19].replace("T", " ") for time in times if time)
    span = [f"{' to '.join(dict.fromkeys([stamps[0], stamps[-1]]))} UTC"] if stamps else []
    return element(
        "header",
        element("span", element("b", "otdoa"), f" NB-IoT {kind} report"),
        element("span", " \N{MIDDLE DOT} ".join([*about, *span])),
    )


def document(
    title: str,
    heading: Markup,
    content: Iterable[Content],
    templates: Mapping[str, Template],
    tiles: Tiles | None,
    script_names: Sequence[str] = (),
) -> str:
    """The whole page. One with no figure has no script.

    Its content security policy lets the browser run these scripts alone, and load nothing but
    the tiles that were asked for.
    """
    main = element("main", lines(content))
    used = {name: item for name, item in templates.items() if f'data-template="{name}"' in main}
    scripts, tail = [], []
    if used:
        scripts = [*Resources("inline", components=["bokeh"], log_level="warn").js_raw]
        scripts.append("\n".join(map(_resource, ("page.js", *script_names))))
        items = {name: _built(template, tiles) for name, template in used.items()}
        tail = [data(items, "templates"), *(element("script", Markup(each)) for each in scripts)]
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; "
        f"script-src {' '.join(map(_hash, scripts)) or _NONE}; "
        f"img-src data:{f' {tiles.origin}' if tiles else ''}"
    )
    head = [
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width,initial-scale=1"),
        element("meta", http_equiv="Content-Security-Policy", content=policy),
        element("title", f"otdoa: {title}"),
        _style(),
    ]
    footer = f"otdoa {__version__}. Positions are WGS 84 latitude and longitude in degrees."
    no_script = element("noscript", element("p", "The maps and graphs need JavaScript."))
    body = [heading, no_script if used else None, main, element("footer", footer), *tail]
    parts = [element("head", lines(head)), element("body", lines(body))]
    return f"<!DOCTYPE html>\n{element('html', lines(parts), lang='en')}\n"


@cache
def _built(template: Template, tiles: Tiles | None) -> object:
    return json_item(template(tiles))


def _style() -> Markup:
    shades = ";".join(f"--{name}:{getattr(colours, name.upper())}" for name in _COLOURS)
    return element("style", Markup(f"\n:root{{{shades};--font:{FONT}}}\n{_resource('page.css')}"))


def _resource(name: str) -> str:
    return (files("otdoa_app.report.page") / name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """A browser turns each line break into a line feed before it takes the hash."""
    text = script.replace("\r\n", "\n").replace("\r", "\n")
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
