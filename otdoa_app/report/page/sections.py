"""The parts of the HTML report that tell of one result."""

import re
from collections.abc import Callable, Iterable, Sequence
from string import ascii_uppercase

from otdoa_app.nbiot.grid import TS_S
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import Candidate, CellUse
from otdoa_app.receiver.records import HeardCell
from otdoa_app.report import quantities
from otdoa_app.report.markup import Content, Markup, element, join, lines
from otdoa_app.report.page import charts
from otdoa_app.report.page.drawing import Drawing
from otdoa_app.report.page.plan import legend, plans
from otdoa_app.report.page.svg import svg
from otdoa_app.report.page.verdict import STATUS_WORDS
from otdoa_app.report.text import axes, coordinates, counted, distance, figure

#: A name, a value, and a remark under it.
Readout = tuple[str, str, str]

_CELL_HEADINGS = (
    *(("PCI", ""), ("Site", ""), ("Signal", ""), ("NRSRP", "dBFS"), ("NRSRQ", "dB")),
    *(("SINR", "dB"), ("RSTD", "ns"), ("RSTD", "Ts"), ("Sigma", "ns"), ("Residual", "m")),
    ("Used", ""),
)


def verdict(result: LocateResult) -> Markup:
    fix = quantities.position(result)
    if fix:
        words = coordinates(fix.lat_deg, fix.lon_deg)
    elif result.status == "ambiguous":
        words = f"{len(result.candidates)} positions fit"
    else:
        words = "No position"
    return join(
        element("h1", status(result.status), " ", words),
        result.reason and element("p", sentence(result.reason)),
    )


def status(name: str, words: str | None = None) -> Markup:
    return element("span", words or STATUS_WORDS[name], class_=f"status is-{name}")


def sentence(message: str) -> Markup:
    """A message with a capital (unless it opens with a file's name), a full stop, and `code`."""
    if re.match("[a-z]+ ", message):
        message = message[0].upper() + message[1:]
    parts = re.split("`([^`]+)`", message if message.endswith((".", "?")) else f"{message}.")
    return join(element("code", part) if odd % 2 else part for odd, part in enumerate(parts))


def ellipse_axes(candidate: Candidate) -> str:
    ellipse = candidate.ellipse95
    return axes(ellipse.major_m, ellipse.minor_m).replace("x", "\N{MULTIPLICATION SIGN}")


def readouts(items: Iterable[Readout]) -> Markup:
    return element(
        "dl",
        lines(
            element("div", element("dt", name), element("dd", value, element("small", remark)))
            for name, value, remark in items
        ),
    )


def result_readouts(result: LocateResult) -> Iterable[Readout]:
    fix, cells = quantities.position(result), result.reception.cells
    if fix:
        direction = f"semi-axes; major at {round(fix.ellipse95.azimuth_deg) % 180}\N{DEGREE SIGN}"
        yield "95% ellipse", ellipse_axes(fix), direction
        if result.error_m is not None:
            side = "inside" if quantities.holds_reference(result) else "outside"
            yield "Error", distance(result.error_m), f"{side} the ellipse"
        checked = "timing checked" if result.fix and result.fix.checked else "timing not checked"
        yield "Sites used", str(quantities.used_site_count(result)), checked
        yield "HDOP", figure(fix.hdop, ".1f"), ""
    else:
        for letter, each in zip(ascii_uppercase, result.candidates, strict=False):
            place = coordinates(each.lat_deg, each.lon_deg)
            yield f"Candidate {letter}", place, f"95% ellipse {ellipse_axes(each)}"
    if cells:
        listed = f"on {counted(len(quantities.sites(result)), 'listed site')}"
        yield "Cells heard", str(len(cells)), listed
        if carrier_hz := quantities.carrier_hz(result, cells[0]):
            mode = cells[0].mib.mode if cells[0].mib else ""
            yield "Carrier", f"{carrier_hz / 1e6:.4f} MHz", mode
        yield "Clock", f"{_number(result.reception.clock_ppm, '+.2f')} ppm", "of the receiver"


def warnings(notes: Iterable[Content]) -> Markup:
    return element("ul", lines(element("li", note) for note in notes))


def plan(results: Sequence[LocateResult], height_m: float) -> Markup:
    views = plans(results, height_m)
    if not views:
        return Markup()
    figures = (element("figure", svg(view), style=f"flex-grow:{view.width}") for view in views)
    return join(element("div", figures, class_="plans"), wide(legend(views)))


def cell_table(result: LocateResult) -> Markup:
    uses = quantities.cell_uses(result)
    if not uses:
        return Markup()
    headings = (element("th", name, element("small", unit)) for name, unit in _CELL_HEADINGS)
    rows = lines(_cell_row(result, cell, use) for cell, use in uses)
    table = element("table", element("thead", element("tr", headings)), element("tbody", rows))
    return join(
        element("div", table, class_="scroll"),
        hint(
            f"RSTD is against PCI {uses[0][0].pci}. A residual is the measured range less the "
            f"fitted one. NPRS: {result.reception.nprs or 'none found'}."
        ),
    )


def correlations(result: LocateResult) -> Markup:
    uses = [pair for pair in quantities.cell_uses(result) if pair[0].correlation.magnitude]
    if not uses:
        return Markup()
    traces = lines(svg(charts.correlation_chart(cell, use.used)) for cell, use in uses)
    return join(
        element("div", traces, class_="traces"),
        hint(
            "Magnitude against the delay in microseconds. The orange line is the first path, "
            "and the black dots are the estimated taps."
        ),
    )


def spectrum(result: LocateResult) -> Markup:
    if result.spectrum is None or len(result.spectrum.power_dbfs) < 2:
        return Markup()
    shaded = hint("The carrier that was measured is shaded.") if result.reception.cells else None
    return join(wide(charts.spectrum_chart(result, result.spectrum)), shaded)


def evidence(
    result: LocateResult, height_m: float, heading: Callable[[str], Markup]
) -> Iterable[Markup]:
    """Every part that has something to show, under its heading."""
    parts = {
        "Plan": plan([result], height_m),
        "Cells": cell_table(result),
        "Correlations": correlations(result),
        "Spectrum": spectrum(result),
    }
    return (join(heading(title), part) for title, part in parts.items() if part)


def wide(drawing: Drawing) -> Markup:
    """On a phone it scrolls sideways, since shrunk to fit it could not be read."""
    return element("div", svg(drawing), class_="scroll")


def hint(text: str) -> Markup:
    return element("p", text, class_="hint")


def _cell_row(result: LocateResult, cell: HeardCell, use: CellUse) -> Markup:
    rstd_s = quantities.rstd_s(result, cell)
    texts = (
        str(cell.pci),
        quantities.cell_name(result, use),
        cell.signal.upper(),
        *(_number(level, "z.1f") for level in (cell.nrsrp_dbfs, cell.nrsrq_db, cell.sinr_db)),
        _number(rstd_s * 1e9, "+z.0f"),
        _number(rstd_s / TS_S, "+z.1f"),
        _number(cell.sigma_s * 1e9, ".0f"),
        _number(use.residual_m, "+z.1f"),
        "yes" if use.used else f"no ({use.reason})" if use.reason else "no",
    )
    cells = (element("td", text) for text in texts)
    return element("tr", cells, class_=None if use.used else "idle")


def _number(value: float | None, form: str) -> str:
    return figure(value, form, missing="").replace("-", "\N{MINUS SIGN}")
