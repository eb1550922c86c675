"""The plan as a PNG picture, drawn by matplotlib."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report import colours
from otdoa_app.report.export.shapes import ellipse_outline_m
from otdoa_app.report.page.layers import Lines, Look, Map, Points, View
from otdoa_app.report.page.plan import LOOKS, plan
from otdoa_app.report.page.verdict import headline
from otdoa_app.report.text import paragraph, printable

#: At 72 dots an inch, matplotlib's points are the page's pixels; twice that is sharp in print.
_POINTS_PER_INCH, _DOTS_PER_INCH = 72, 144
_WIDTH, _MAP_HEIGHT, _LINE_HEIGHT = 1000, 510, 17
_MARKERS = {"circle": "o", "triangle": "^", "cross": "+", "x": "x"}


def png(results: Sequence[LocateResult], height_m: float) -> bytes:
    """The verdict over the plan, so that a picture of a failure cannot pass for a fix."""
    words = paragraph(headline(results), width=125)
    shown = plan(results, height_m)
    height = _LINE_HEIGHT * (len(words) + 1) + (_MAP_HEIGHT if shown else 0)
    figure = Figure((_WIDTH / _POINTS_PER_INCH, height / _POINTS_PER_INCH), layout="constrained")
    figure.suptitle(
        "\n".join(words), x=0.01, ha="left", size=12, weight="bold", parse_math=False, usetex=False
    )
    if shown:
        _draw_views(figure, shown)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, facecolor=colours.PAPER)
    return picture.getvalue()


def _draw_views(figure: Figure, shown: Map) -> None:
    count = len(shown.views)
    row = figure.subplots(1, count, squeeze=False, width_ratios=(3, 2)[:count])[0]
    layers = {name: shown.layers[name] for name in LOOKS if len(shown.layers.get(name, ()))}
    legend = {}
    for axes, view in zip(row, shown.views, strict=True):
        for order, (name, layer) in enumerate(layers.items(), 2):
            legend[LOOKS[name].meaning] = artist = _draw_layer(axes, layer, LOOKS[name])
            artist.set_zorder(order)
        _frame(axes, view)
    labels = list(reversed(legend))
    handles = [legend[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower left", ncols=len(labels), frameon=False)


def _frame(axes: Axes, view: View) -> None:
    """One scale east and north, on limits that hold the view and no more of the data."""
    axes.ignore_existing_data_limits = True
    axes.update_datalim(view.corners_m)
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(view.title, loc="left", size=11)
    axes.set(xlabel="metres east", ylabel="metres north", facecolor=colours.PANEL, axisbelow=True)
    axes.grid(color=colours.GRID)
    axes.tick_params(length=0, labelcolor=colours.GREY)
    axes.spines[:].set_color(colours.RULE)


def _draw_layer(axes: Axes, layer: Points | Lines, look: Look) -> Artist:
    if isinstance(layer, Lines):
        dashes = "dashed" if look.shape == "dashes" else "solid"
        return axes.add_collection(
            LineCollection(layer.parts_m, color=look.colour, lw=look.size, linestyle=dashes)
        )
    if look.shape == "ellipse":
        outlines = np.array([ellipse_outline_m(each) for each in layer.ellipses])
        return axes.add_collection(
            PolyCollection(
                list(outlines + layer.centres_m[:, None]),
                facecolor=to_rgba(look.colour, look.fill),
                edgecolor=look.colour,
                lw=look.size,
            )
        )
    for (east_m, north_m), label in zip(layer.centres_m, layer.labels, strict=False):
        axes.annotate(
            printable(label),
            (east_m, north_m),
            (0, 9),
            textcoords="offset points",
            ha="center",
            zorder=len(LOOKS) + 2,
            parse_math=False,
            usetex=False,
            in_layout=False,
        )
    stroked = look.shape in ("cross", "x") or not look.fill
    return axes.plot(
        *layer.centres_m.T,
        linestyle="none",
        marker=_MARKERS[look.shape],
        markersize=look.size,
        color=look.colour,
        markerfacecolor=look.colour if look.fill else colours.PAPER,
        markeredgewidth=1.6 if stroked else 0,
    )[0]
