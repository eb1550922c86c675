"""The parts of the HTML report that tell of one result."""

import math
from collections.abc import Callable, Iterable, Sequence
from string import ascii_uppercase

from bokeh.plotting import figure

from otdoa_app.nbiot.grid import TS_S
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import CellUse
from otdoa_app.receiver.records import HeardCell
from otdoa_app.report import quantities
from otdoa_app.report.markup import Markup, element, join, lines
from otdoa_app.report.page import charts, maps, parts, plan
from otdoa_app.report.page.parts import Column, hint, number
from otdoa_app.report.page.verdict import STATUS_WORDS, ellipse_axes
from otdoa_app.report.text import coordinates, counted, distance
from otdoa_app.report.tiles import Tiles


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
        result.reason and element("p", parts.sentence(result.reason)),
    )


def status(name: str, words: str | None = None) -> Markup:
    return element("span", words or STATUS_WORDS[name], class_=f"status is-{name}")


def readouts(result: LocateResult) -> Markup:
    return parts.readouts([*_fix_readouts(result), *_air_readouts(result)])


def plan_template(tiles: Tiles | None) -> figure:
    chart = maps.template(tiles)
    maps.add_layers(chart, plan.LOOKS)
    return chart


def plan_section(results: Sequence[LocateResult], height_m: float, tiles: Tiles | None) -> Markup:
    shown = plan.plan(results, height_m)
    return maps.section("plan", shown, plan.LOOKS, tiles) if shown else Markup()


def cell_table(result: LocateResult) -> Markup:
    uses = quantities.cell_uses(result)
    if not uses:
        return Markup()
    columns = (
        *(Column("PCI"), Column("Carrier", words=True), Column("Site", words=True)),
        *(Column("Operator", "MCC-MNC"), Column("eNB"), Column("Cell ID"), Column("Signal")),
        *(Column("NRSRP", quantities.level_unit(result)), Column("NRSRQ", "dB")),
        *(Column("SINR", "dB"), Column("RSTD", "ns"), Column("RSTD", "Ts")),
        *(Column("Sigma", "ns"), Column("Residual", "m"), Column("Used", words=True)),
    )
    return parts.table(columns, [_cell_row(result, cell, use) for cell, use in uses])


def evidence(
    result: LocateResult, height_m: float, tiles: Tiles | None, heading: Callable[[str], Markup]
) -> Iterable[Markup]:
    """Every part that has something to show, under its heading."""
    table = cell_table(result)
    found = {
        "Plan": plan_section([result], height_m, tiles),
        "Cells": table and join(table, _table_hint(result)),
        "Correlations": _correlations(result),
        "Spectrum": _spectrum(result),
    }
    return (join(heading(title), part) for title, part in found.items() if part)


def _fix_readouts(result: LocateResult) -> Iterable[parts.Readout]:
    fix = quantities.position(result)
    if fix is None:
        for letter, each in zip(ascii_uppercase, result.candidates, strict=False):
            place = coordinates(each.lat_deg, each.lon_deg)
            yield f"Candidate {letter}", place, f"95% ellipse {ellipse_axes(each.ellipse95)}"
        return
    direction = f"semi-axes; major at {round(fix.ellipse95.azimuth_deg) % 180}\N{DEGREE SIGN}"
    yield "95% ellipse", ellipse_axes(fix.ellipse95), direction
    if result.error_m is not None:
        side = "inside" if quantities.holds_reference(result) else "outside"
        yield "Error", distance(result.error_m), f"{side} the ellipse"
    if basis := quantities.basis(result):
        yield "Found by", basis, ""
    if used := quantities.used_site_count(result):
        checked = "timing checked" if result.fix and result.fix.checked else "timing not checked"
        yield "Sites used", str(used), "" if basis else checked
    if math.isfinite(fix.hdop):
        yield "HDOP", f"{fix.hdop:.1f}", ""


def _air_readouts(result: LocateResult) -> Iterable[parts.Readout]:
    cells, sites = result.reception.cells, quantities.sites(result)
    if not cells:
        return
    surveyed = result.fix is not None and result.fix.surveyed
    listed = "" if surveyed else f"on {counted(len(sites), 'listed site')}"
    yield "Cells heard", str(len(cells)), listed
    if carrier_hz := quantities.carrier_hz(result, cells[0]):
        yield "Carrier", f"{carrier_hz / 1e6:.4f} MHz", cells[0].mib.mode if cells[0].mib else ""
    if clock := number(result.reception.clock_ppm, "+.2f"):
        yield "Clock", f"{clock} ppm", "of the receiver"


def _cell_row(result: LocateResult, cell: HeardCell, use: CellUse) -> parts.Row:
    rstd_s, sib1 = quantities.rstd_s(result, cell), cell.sib1
    texts = (
        str(cell.pci),
        cell.carrier or "",
        quantities.cell_name(result, use) or "",
        " ".join(sib1.plmns) if sib1 else "",
        quantities.enb(cell) or "",
        str(sib1.cell_id) if sib1 else "",
        "" if quantities.is_table(result) else cell.signal.upper(),
        *(number(level, "z.1f") for level in (cell.nrsrp_dbfs, cell.nrsrq_db, cell.sinr_db)),
        number(rstd_s * 1e9, "+z.0f"),
        number(rstd_s / TS_S, "+z.1f"),
        number(cell.sigma_s * 1e9, ".0f"),
        number(use.residual_m, "+z.1f"),
        "yes" if use.used else f"no ({use.reason})" if use.reason else "no",
    )
    return parts.Row(texts, {"class_": None if use.used else "idle"})


def _table_hint(result: LocateResult) -> Markup:
    residual = "A residual is the measured range less the fitted one."
    if quantities.is_table(result):
        return hint(f"RSTD is against the strongest timed cell of the same carrier. {residual}")
    nprs = result.reception.nprs or "none found"
    return hint(f"RSTD is against PCI {result.reception.cells[0].pci}. {residual} NPRS: {nprs}.")


def _correlations(result: LocateResult) -> Markup:
    figures = [
        element(
            "figure",
            element(
                "figcaption",
                element("b" if use.used else "span", f"PCI {cell.pci}"),
                element("span", cell.signal.upper()),
            ),
            charts.correlation_plot(cell),
        )
        for cell, use in quantities.cell_uses(result)
        if cell.correlation.magnitude
    ]
    advice = (
        "Magnitude against the delay in microseconds. The orange line is the first path, "
        "and the black dots are the estimated taps."
    )
    return (
        join(element("div", lines(figures), class_="traces"), hint(advice)) if figures else join()
    )


def _spectrum(result: LocateResult) -> Markup:
    spectrum = result.spectrum
    if spectrum is None or len(spectrum.power_dbfs) < 2:
        return Markup()
    advice = f"Power in bins of {spectrum.step_hz / 1e3:.3g} kHz"
    advice += "." if result.center_freq_hz else ", against the offset from the file's centre."
    if result.reception.cells:
        advice += " The carrier that was measured is shaded."
    return join(charts.spectrum_plot(result, spectrum), hint(advice))
