"""The plan as a PNG picture."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report import colours
from otdoa_app.report.page import drawing as look
from otdoa_app.report.page.drawing import Dots, Drawing, Label, Lines, Mark
from otdoa_app.report.page.plan import PLAN_WIDTH, legend, plans
from otdoa_app.report.page.verdict import headline
from otdoa_app.report.text import paragraph, printable

_MARGIN, _GAP, _LINE = 20, 16, 17
#: At 72 dots an inch, matplotlib's points are the drawing's pixels; twice that is sharp in print.
_POINTS_PER_INCH, _DOTS_PER_INCH = 72, 144
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def png(results: Sequence[LocateResult], height_m: float) -> bytes:
    """The verdict over the plan, so that a picture of a failure cannot pass for a fix."""
    words = paragraph(headline(results), width=135)
    labels = [Label("strong", 0, _LINE * row + 12, line) for row, line in enumerate(words)]
    views = plans(results, height_m)
    rows = [[Drawing(PLAN_WIDTH, _LINE * len(words), "", labels)]]
    if views:
        rows += [views, [legend(views)]]
    width = PLAN_WIDTH + 2 * _MARGIN
    height = sum(row[0].height + _GAP // 2 for row in rows) + 2 * _MARGIN - _GAP
    figure = Figure(figsize=(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH))
    top = _MARGIN
    for row in rows:
        left = _MARGIN
        for view in row:
            bottom = 1 - (top + view.height) / height
            place = (left / width, bottom, view.width / width, view.height / height)
            _draw(figure.add_axes(place), view)
            left += view.width + _GAP
        top += row[0].height + _GAP // 2
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, facecolor=colours.PAPER)
    return picture.getvalue()


def _draw(axes: Axes, view: Drawing) -> None:
    axes.set_axis_off()
    for order, mark in enumerate(view.marks):
        _draw_mark(axes, mark, order)
    axes.set(xlim=(0, view.width), ylim=(view.height, 0))


def _draw_mark(axes: Axes, mark: Mark, order: int) -> None:
    if isinstance(mark, Label):
        font = look.FONTS[mark.font]
        axes.text(
            mark.x,
            mark.y,
            printable(mark.text),
            # The bundled face is wider than a browser's.
            size=0.92 * font.size,
            color=font.colour,
            weight="bold" if font.bold else "normal",
            horizontalalignment=_ALIGNMENTS[mark.anchor],
            parse_math=False,
            usetex=False,
            zorder=order,
        )
        return
    pen = look.PENS[mark.pen]
    face = to_rgba(pen.fill, pen.fill_opacity) if pen.fill else "none"
    style: dict[str, Any] = {
        "edgecolors": pen.stroke or "none",
        "linewidths": pen.width,
        "zorder": order,
    }
    if isinstance(mark, Dots):
        x, y = mark.centres.T
        axes.scatter(x, y, s=(2 * mark.radius) ** 2, facecolors=face, **style)
    elif isinstance(mark, Lines) and pen.fill:
        axes.add_collection(PolyCollection(mark.parts, facecolors=face, **style))
    else:
        dashes = "dashed" if pen.dashed else "solid"
        axes.add_collection(LineCollection(mark.parts, linestyles=dashes, **style))
