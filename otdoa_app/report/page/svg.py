"""A drawing as SVG inside an HTML page."""

from otdoa_app.arrays import Floats
from otdoa_app.report.colours import PANEL
from otdoa_app.report.markup import Markup, element, join
from otdoa_app.report.page.drawing import FONTS, PENS, Dots, Drawing, Label, Mark


def svg(drawing: Drawing) -> Markup:
    """It takes its looks from `style_sheet`, so that a page of many drawings stays small."""
    return element(
        "svg",
        map(_mark, drawing.marks),
        viewBox=f"0 0 {drawing.width} {drawing.height}",
        role="img",
        aria_label=drawing.title,
    )


def style_sheet() -> str:
    pens = [
        f"svg .{name}{{stroke:{pen.stroke or 'none'};stroke-width:{pen.width};"
        f"fill:{pen.fill or 'none'};fill-opacity:{pen.fill_opacity}"
        f"{';stroke-dasharray:5 4' if pen.dashed else ''}}}"
        for name, pen in PENS.items()
    ]
    fonts = [
        f"svg .{name}{{font-size:{font.size}px;fill:{font.colour};"
        f"font-weight:{600 if font.bold else 400}}}"
        for name, font in FONTS.items()
    ]
    halo = f"svg text{{paint-order:stroke;stroke:{PANEL};stroke-width:3px}}"
    return "\n".join([*pens, *fonts, halo])


def _mark(mark: Mark) -> Markup:
    if isinstance(mark, Label):
        anchor = None if mark.anchor == "start" else mark.anchor
        x, y = round(mark.x), round(mark.y)
        return element("text", mark.text, class_=mark.font, x=x, y=y, text_anchor=anchor)
    if isinstance(mark, Dots):
        return join(
            element("circle", class_=mark.pen, cx=f"{x:.1f}", cy=f"{y:.1f}", r=mark.radius)
            for x, y in mark.centres.tolist()
        )
    if not mark.parts:
        return Markup()
    return element("path", class_=mark.pen, d="".join(map(_outline, mark.parts)))


def _outline(points: Floats) -> str:
    return "M" + " ".join(f"{value:g}" for value in points.round(1).ravel().tolist())
