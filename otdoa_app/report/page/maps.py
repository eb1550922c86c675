"""A map's layers as a bokeh figure that pans, zooms and shows tips, with its legend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from bokeh.models import (
    HoverTool,
    PanTool,
    Range1d,
    ResetTool,
    ScaleBar,
    WheelZoomTool,
    WMTSTileSource,
    ZoomInTool,
    ZoomOutTool,
)
from bokeh.plotting import figure

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.report import colours
from otdoa_app.report.markup import Content, Markup, element, join
from otdoa_app.report.page.document import FONT, Sources, data, open_on_view, plot, source
from otdoa_app.report.page.layers import Lines, Look, Map, Points
from otdoa_app.report.text import printable
from otdoa_app.report.tiles import Tiles

#: Web Mercator's sphere, and the latitude at which its square world ends (EPSG:3857).
_MERCATOR_RADIUS_M, _MERCATOR_LIMIT_DEG = 6_378_137.0, 85.051129
#: The deepest level that OpenStreetMap's servers have.
_MAX_ZOOM = 19
#: Both columns hold finished HTML. What bokeh escapes by itself differs between its versions.
_TOOLTIP = (
    f"<div style='font:12px/1.45 {FONT};color:{colours.INK};width:max-content;max-width:260px;"
    "white-space:pre-line;overflow-wrap:anywhere'><b>@head{safe}</b>\n@tip{safe}</div>"
)
#: The columns of a data source of ellipses.
ELLIPSE = ("x", "y", "width", "height", "angle")
_ADVICE = (
    "North is up. Drag to pan, scroll or pinch to zoom, and point at or tap a mark for its values."
)
_SYMBOLS = {"cross": "+", "x": "\N{MULTIPLICATION SIGN}"}


@dataclass(frozen=True)
class Projection:
    """From metres on a local plane to a figure's coordinates.

    These are the same metres, unless there are tiles. Then they are Web Mercator's
    x = R lon and y = R asinh(tan lat), which stretch lengths by 1 / cos lat.
    """

    plane: LocalPlane
    mercator: bool

    @property
    def stretch(self) -> float:
        """Units of the figure for each metre on the ground, at the plane's origin."""
        if not self.mercator:
            return 1.0
        lat_deg = min(abs(float(self.plane.to_lat_lon(0, 0)[0])), _MERCATOR_LIMIT_DEG)
        return float(1 / np.cos(np.radians(lat_deg)))

    def columns(self, points_m: Floats) -> dict[str, list[float]]:
        """`x` and `y` of points of shape (points, 2), to the centimetre."""
        if self.mercator and len(points_m):
            lat, lon = self.plane.to_lat_lon(*np.vstack([(0, 0), points_m]).T)
            # Longitudes run on past 180 degrees, so that the antimeridian cuts nothing.
            lon = lon[0] + (lon - lon[0] + 180) % 360 - 180
            lat = np.radians(lat.clip(-_MERCATOR_LIMIT_DEG, _MERCATOR_LIMIT_DEG))
            angles = np.column_stack([np.radians(lon), np.arcsinh(np.tan(lat))])
            points_m = _MERCATOR_RADIUS_M * angles[1:]
        x, y = points_m.round(2).T.tolist()
        return {"x": x, "y": y}


def template(tiles: Tiles | None) -> figure:
    """An empty map, with one scale east and north."""
    wheel = WheelZoomTool(zoom_on_axis=False, visible=False)
    buttons = [ZoomInTool(factor=0.5), ZoomOutTool(factor=0.5), ResetTool()]
    chart = figure(
        match_aspect=True,
        sizing_mode="stretch_both",
        tools=[PanTool(visible=False), wheel, *buttons],
        active_scroll=wheel,
        toolbar_location="right",
        toolbar_inner=True,
        min_border=0,
        background_fill_color=colours.PANEL,
        outline_line_color=None,
    )
    chart.toolbar.logo = None
    # The toolbar lies over the map, and would otherwise hide a strip of it from top to bottom.
    chart.toolbar.stylesheets = [":host{background:none!important}"]
    chart.axis.visible = False
    chart.grid.grid_line_color = None if tiles else colours.GRID
    if tiles:
        # Paler tiles let the measurements stand out.
        chart.add_tile(WMTSTileSource(url=tiles.url, max_zoom=_MAX_ZOOM), alpha=0.6)
    open_on_view(chart)
    # page.js copies the ellipse of the point under the pointer into this source. It is drawn on
    # the overlay, so that the layers under it need not be drawn again at each move.
    pointed = source("pointed", *ELLIPSE)
    chart.ellipse(*ELLIPSE, source=pointed, color=colours.INK, fill_alpha=0.04, level="overlay")
    scale_bar = ScaleBar(
        # page.js keeps this range at the map's width in metres on the ground.
        range=Range1d(0, 1, name="ground"),
        unit="m",
        location="bottom_left",
        bar_length=110,
        bar_line_color=colours.INK,
        bar_line_width=1.5,
        label_text_font=FONT,
        label_text_font_size="11px",
        label_text_color=colours.INK,
        background_fill_alpha=0,
        label_location="above",
        margin=6,
        border_line_color=None,
        padding=4,
    )
    chart.add_layout(scale_bar)
    return chart


def add_layers(chart: figure, looks: Mapping[str, Look]) -> None:
    """A data source for each look, and its renderers, which are all named `layer NAME`."""
    for name, look in looks.items():
        shared = {"name": f"layer {name}", "visible": look.visible}
        if look.shape in ("line", "dashes"):
            chart.multi_line(
                "xs",
                "ys",
                source=source(name, "xs", "ys"),
                line_color=look.colour,
                line_width=look.size,
                line_dash="dashed" if look.shape == "dashes" else "solid",
                line_join="round",
                **shared,
            )
        elif look.shape == "ellipse":
            chart.ellipse(
                *ELLIPSE,
                source=source(name, *ELLIPSE),
                line_color=look.colour if look.size else None,
                line_width=look.size,
                fill_color=look.colour,
                fill_alpha=look.fill,
                **shared,
            )
        else:
            _add_markers(chart, name, look, shared)


def add_tips(chart: figure, renderer: Any, side: Literal["above", "below"]) -> None:
    """Shows the `head` and `tip` columns of the point under the pointer, on one side of it."""
    chart.add_tools(
        HoverTool(renderers=[renderer], tooltips=_TOOLTIP, attachment=side, limit=1, visible=False)
    )


def section(
    name: str,
    shown: Map,
    looks: Mapping[str, Look],
    tiles: Tiles | None,
    more_sources: Sources | None = None,
    more_legend: Content = None,
) -> Markup:
    """The map's views side by side, drawn from the template `name`, and their legend."""
    projection = Projection(shown.plane, tiles is not None)
    layers = {key: shown.layers[key] for key in looks if len(shown.layers.get(key, ()))}
    sources = {key: columns(layer, projection) for key, layer in layers.items()}
    views = (
        element(
            "figure",
            element("figcaption", view.title),
            plot(name, {"view": projection.columns(view.corners_m)}, f"Map: {view.title}"),
        )
        for view in shown.views
    )
    return element(
        "div",
        data({**sources, **(more_sources or {})}),
        element("div", views, class_="views"),
        more_legend,
        element("div", (_legend_entry(key, looks[key]) for key in reversed(layers)), class_="key"),
        element("p", _ADVICE, _credit(tiles), class_="hint"),
        class_="map",
        data_stretch=projection.stretch,
    )


def columns(layer: Points | Lines, projection: Projection) -> dict[str, Sequence[Any]]:
    """A layer as its data source takes it. page.js fills the columns that are left out."""
    if isinstance(layer, Lines):
        parts = [projection.columns(part) for part in layer.parts_m]
        return {"xs": [part["x"] for part in parts], "ys": [part["y"] for part in parts]}
    found: dict[str, Sequence[Any]] = {**projection.columns(layer.centres_m)}
    if layer.tips:
        found["head"] = [join(tip[0]) for tip in layer.tips]
        found["tip"] = ["\n".join(map(join, tip[1:])) for tip in layer.tips]
    if layer.labels:
        found["label"] = list(map(printable, layer.labels))
    if layer.ellipses:
        semi_axes_m = np.array([(each.major_m, each.minor_m) for each in layer.ellipses])
        axes = 2 * projection.stretch * np.fmin(semi_axes_m, _MERCATOR_RADIUS_M)
        found["width"], found["height"] = axes.round(2).T.tolist()
        angles = np.radians([90 - each.azimuth_deg for each in layer.ellipses])
        found["angle"] = np.nan_to_num(angles).round(3).tolist()
    return found


def _add_markers(chart: figure, name: str, look: Look, shared: Mapping[str, Any]) -> None:
    points = source(name, *ELLIPSE, "head", "tip", "label")
    stroked = look.shape in _SYMBOLS or not look.fill
    markers = chart.scatter(
        "x",
        "y",
        source=points,
        marker=look.shape,
        size=look.size,
        line_color=look.colour if stroked else None,
        line_width=1.6,
        fill_color=look.colour if look.fill else colours.PAPER,
        hit_dilation=max(1, 12 / look.size),
        **shared,
    )
    if look.tipped:
        # A mast may stand on the way, and then the two tips should not cover each other.
        add_tips(chart, markers, "above" if look.shape == "triangle" else "below")
    if look.labelled:
        chart.text(
            "x",
            "y",
            "label",
            source=points,
            y_offset=-9,
            text_align="center",
            text_font={"value": FONT},
            text_font_size="11px",
            text_color=colours.INK,
            **shared,
        )


def _legend_entry(name: str, look: Look) -> Markup:
    """A check box that shows and hides the layer."""
    box = element("input", type="checkbox", value=name, checked="" if look.visible else None)
    classes = f"symbol {look.shape}{'' if look.fill else ' hollow'}"
    symbol = element("i", _SYMBOLS.get(look.shape), class_=classes, style=f"color:{look.colour}")
    return element("label", box, symbol, look.meaning)


def _credit(tiles: Tiles | None) -> Content:
    if tiles is None:
        return None
    link = tiles.credit_url
    return " ", element("a", tiles.credit, href=link) if link else tiles.credit, "."
