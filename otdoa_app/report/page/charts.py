"""The report's graphs: a cell's correlation, the spectrum, and a journey's accuracy.

Each has a bokeh template, and a function that gives a plot of it its data.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import BasicTickFormatter, DataRange1d, HoverTool, Range1d, Span
from bokeh.plotting import figure
from numpy.typing import ArrayLike

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.receiver.records import HeardCell, Spectrum
from otdoa_app.report import quantities
from otdoa_app.report.colours import BLUE, GREY, GRID, INK, ORANGE, PANEL, RED, RULE
from otdoa_app.report.markup import Markup
from otdoa_app.report.page.document import FONT, Sources, Template, open_on_view, plot, source

_CARRIER_WIDTH_HZ = 180e3
#: An empty bin would otherwise squash the rest of the spectrum into a line.
_SPECTRUM_RANGE_DB = 80


def correlation_plot(cell: HeardCell) -> Markup:
    """The magnitude and the taps' amplitudes, against the delay after the first path in us."""
    trace = cell.correlation
    delays_us = 1e6 * (trace.start_s + trace.step_s * np.arange(len(trace.magnitude)))
    sources = {
        "trace": {"x": _listed(delays_us, 2), "y": _listed(trace.magnitude, 3)},
        "taps": {
            "x": _listed([1e6 * tap.delay_s for tap in cell.taps], 3),
            "y": _listed([10 ** (tap.power_db / 20) for tap in cell.taps], 3),
        },
    }
    return plot("correlation", sources, f"Correlation of PCI {cell.pci}")


def spectrum_plot(result: LocateResult, spectrum: Spectrum) -> Markup:
    """Power against MHz, with the carriers of the heard cells shaded."""
    power_dbfs = np.array(spectrum.power_dbfs)
    centre_hz = result.center_freq_hz or 0.0
    mhz = (centre_hz + spectrum.start_hz + spectrum.step_hz * np.arange(len(power_dbfs))) / 1e6
    top = 10 * math.ceil(max(power_dbfs.max(), -200) / 10 + 0.3)
    bottom = 10 * math.floor(max(power_dbfs.min(), top - _SPECTRUM_RANGE_DB) / 10)
    offsets_hz = np.unique(np.round([cell.offset_hz for cell in result.reception.cells], -3))
    sources: Sources = {
        "view": {"x": _listed(mhz[[0, -1]], 5), "y": [bottom, top]},
        "trace": {"x": _listed(mhz, 5), "y": _listed(np.fmax(power_dbfs, bottom), 1)},
        "bands": {
            "left": _listed((centre_hz + offsets_hz - _CARRIER_WIDTH_HZ / 2) / 1e6, 4),
            "right": _listed((centre_hz + offsets_hz + _CARRIER_WIDTH_HZ / 2) / 1e6, 4),
        },
    }
    return plot("spectrum", sources, "Spectrum")


def accuracy_plot(results: Sequence[LocateResult]) -> Markup:
    """Each fix's semi-major axis and error against its number in the list. It needs a fix."""
    numbered = list(enumerate(results, 1))
    majors = {n: fix.ellipse95.major_m for n, r in numbered if (fix := quantities.position(r))}
    errors = {n: r.error_m for n, r in numbered if r.error_m is not None}
    # A few wild values should not flatten the rest; they sit on the top edge.
    top_m = 1.3 * max(float(np.quantile([*majors.values(), *errors.values()], 0.98)), 1)

    def dots(values_m: dict[int, float]) -> dict[str, Sequence[Any]]:
        metres = list(values_m.values())
        return {
            "x": list(values_m),
            "y": _listed(np.fmin(metres, top_m), 1),
            "metres": _listed(metres, 1),
            "size": [6 if len(results) < 100 else 3] * len(metres),
        }

    sources: Sources = {
        "view": {"x": [0.5, len(results) + 0.5], "y": [0, round(1.02 * top_m, 2)]},
        "majors": dots(majors),
        "errors": dots(errors),
        "missed": {"x": [n for n, r in numbered if r.status != "fix"]},
    }
    return plot("accuracy", sources, "Accuracy of each fix")


def _correlation() -> figure:
    chart = _graph(x_range=DataRange1d(range_padding=0), y_range=Range1d(0, 1.1), tools="")
    chart.toolbar_location = None
    chart.yaxis.visible = chart.ygrid.visible = False
    chart.xaxis.ticker.desired_num_ticks = 4
    _trace(chart, 0, "@x{0.00} \N{MICRO SIGN}s: @y{0.00}")
    taps = source("taps", "x", "y")
    chart.segment("x", 0, "x", "y", source=taps, color=INK)
    chart.add_layout(Span(location=0, dimension="height", line_color=ORANGE, line_width=1.6))
    chart.scatter("x", "y", source=taps, color=INK, size=4)
    return chart


def _spectrum() -> figure:
    chart = _wide_graph("MHz", "dBFS")
    bands = source("bands", "left", "right")
    chart.vstrip("left", "right", source=bands, fill_color=ORANGE, fill_alpha=0.14, line_color=None)
    _trace(chart, -300, "@x{0.0000} MHz: @y{0.0} dBFS")
    return chart


def _accuracy() -> figure:
    chart = _wide_graph("number in the list", "metres")
    missed = source("missed", "x")
    chart.ray("x", 0, 12, math.pi / 2, source=missed, length_units="screen", color=RED)
    for name, colour, words in (("majors", BLUE, "semi-major axis"), ("errors", ORANGE, "error")):
        dots = chart.scatter(
            "x", "y", "size", source=source(name, "x", "y", "size", "metres"), color=colour
        )
        dots.glyph.update(line_color=None, hit_dilation=2)
        tooltips = f"No. @x: {words} @metres{{0.0}} m"
        chart.add_tools(HoverTool(renderers=[dots], tooltips=tooltips, limit=1, visible=False))
    return chart


def _trace(chart: figure, floor: float, tooltips: str) -> None:
    trace = source("trace", "x", "y")
    chart.varea("x", floor, "y", source=trace, color=BLUE, alpha=0.08)
    line = chart.line("x", "y", source=trace, color=BLUE, line_width=1.1)
    chart.add_tools(
        HoverTool(renderers=[line], tooltips=tooltips, mode="vline", limit=1, visible=False)
    )


def _wide_graph(across: str, upright: str) -> figure:
    """No drag tool starts active, so that a finger scrolls the page."""
    chart = _graph(
        x_axis_label=across,
        y_axis_label=upright,
        tools="xpan,xzoom_in,xzoom_out,reset",
        active_drag=None,
    )
    open_on_view(chart)
    return chart


def _graph(**settings: Any) -> figure:
    chart = figure(
        sizing_mode="stretch_both",
        min_border=1,
        background_fill_color=PANEL,
        outline_line_color=RULE,
        **settings,
    )
    chart.toolbar.logo = None
    chart.grid.grid_line_color = GRID
    for axis in chart.axis:
        axis.update(
            formatter=BasicTickFormatter(use_scientific=False),
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=0,
            major_label_text_font=FONT,
            major_label_text_font_size="11px",
            major_label_text_color=GREY,
            axis_label_text_font=FONT,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_text_color=GREY,
        )
    return chart


def _listed(values: ArrayLike, digits: int) -> list[float]:
    rounded: list[float] = np.nan_to_num(np.asarray(values, dtype=float)).round(digits).tolist()
    return rounded


TEMPLATES: dict[str, Template] = {
    "correlation": lambda _: _correlation(),
    "spectrum": lambda _: _spectrum(),
    "accuracy": lambda _: _accuracy(),
}
