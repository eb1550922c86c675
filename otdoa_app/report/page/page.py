"""The HTML report: one file with no script, which loads nothing."""

from collections.abc import Iterable, Sequence
from functools import partial
from importlib.resources import files

import numpy as np

from otdoa_app import __version__
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report import colours, quantities
from otdoa_app.report.markup import Content, Markup, element, join, lines
from otdoa_app.report.page import charts, sections, verdict
from otdoa_app.report.page.svg import style_sheet
from otdoa_app.report.text import coordinates, distance, utc

#: The plots of a capture with 21 cells take about 60 kB, and a row of its table 250 bytes.
#: With these limits a drive of 500 such captures makes 5 MB.
MAX_PLOTTED = 40
MAX_TABLE_ROWS = 15_000
_MAX_NOTES = 8

_HEAD = Markup(
    '<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)
_COLOURS = ("paper", "grid", "rule", "ink", "grey", "green", "amber", "red")

_h2, _h3 = partial(element, "h2"), partial(element, "h3")


def html(results: Sequence[LocateResult], height_m: float) -> str:
    """The report of one result, or of a drive. `height_m` is the receiver's."""
    content = _single(results[0], height_m) if len(results) == 1 else _drive(results, height_m)
    head = [_HEAD, element("title", f"otdoa: {verdict.headline(results)}"), _style()]
    footer = f"otdoa {__version__}. Positions are WGS 84 latitude and longitude in degrees."
    body = [_header(results), element("main", lines(content)), element("footer", footer)]
    parts = [element("head", lines(head)), element("body", lines(body))]
    return f"<!DOCTYPE html>\n{element('html', lines(parts), lang='en')}\n"


def _style() -> Markup:
    shades = ";".join(f"--{name}:{getattr(colours, name.upper())}" for name in _COLOURS)
    layout = (files("otdoa_app.report.page") / "page.css").read_text(encoding="utf-8")
    return element("style", Markup(f"\n:root{{{shades}}}\n{layout}{style_sheet()}\n"))


def _header(results: Sequence[LocateResult]) -> Markup:
    times = sorted(utc(r.time_utc)[:19].replace("T", " ") for r in results if r.time_utc)
    about = [quantities.title(results[0])] if len(results) == 1 else []
    if times:
        about.append(f"{' to '.join(dict.fromkeys([times[0], times[-1]]))} UTC")
    return element(
        "header",
        element("span", element("b", "otdoa"), " NB-IoT position report"),
        element("span", " \N{MIDDLE DOT} ".join(about)),
    )


def _single(result: LocateResult, height_m: float) -> Iterable[Content]:
    yield sections.verdict(result)
    yield sections.readouts(sections.result_readouts(result))
    if notes := (*result.errors, *result.warnings):
        yield _h2("Warnings"), sections.warnings(map(sections.sentence, notes))
    yield from sections.evidence(result, height_m, _h2)


def _drive(results: Sequence[LocateResult], height_m: float) -> Iterable[Content]:
    fixes = sum(result.status == "fix" for result in results)
    tone, word = ("ambiguous", "Partial") if fixes else ("no_fix", "No fix")
    badge = sections.status("fix") if fixes == len(results) else sections.status(tone, word)
    count, _, others = verdict.tally(results).partition(" (")
    yield element("h1", badge, " ", count)
    if others:
        yield element("p", f"The rest: {others.removesuffix(')')}.")
    yield sections.readouts(_drive_readouts(results))
    if plan := sections.plan(results, height_m):
        yield _h2("Plan"), plan
    if fixes:
        yield _h2("Accuracy"), sections.wide(charts.accuracy_chart(results))
        yield sections.hint(
            "Blue: the semi-major axis of the 95% ellipse. Orange: the distance from the "
            "reference position, where there is one. Red: no fix."
        )
    if notes := _notes(results):
        yield _h2("Warnings and failures"), sections.warnings(notes)
    yield _h2("Captures"), _captures(results, height_m)


def _drive_readouts(results: Sequence[LocateResult]) -> Iterable[sections.Readout]:
    if majors := verdict.semi_majors_m(results):
        yield "95% ellipse", distance(float(np.median(majors))), "median semi-major"
        used = [quantities.used_site_count(r) for r in results if r.status == "fix"]
        yield "Sites used", f"{np.median(used):g}", f"median; least {min(used)}"
    if errors := verdict.errors_m(results):
        for percent in (67, 95):
            within = distance(float(np.percentile(errors, percent)))
            yield f"Error, {percent}%", within, "or less"
        yield "Worst error", distance(max(errors)), f"of {len(errors)}"
        inside = sum(bool(quantities.holds_reference(result)) for result in results) / len(errors)
        yield "In the ellipse", f"{inside:.0%}", "of the references"
    heard = {cell.pci for result in results for cell in result.reception.cells}
    yield "Cells heard", str(len(heard)), "different PCIs"


def _notes(results: Sequence[LocateResult]) -> list[Content]:
    """Each reason and warning once, the commonest first, with where it came up."""
    numbers: dict[str, list[int]] = {}
    for number, result in enumerate(results, 1):
        for text in filter(None, (result.reason, *result.warnings)):
            numbers.setdefault(text, []).append(number)
    ranked = sorted(numbers.items(), key=lambda item: -len(item[1]))
    notes: list[Content] = []
    for text, found in ranked[:_MAX_NOTES]:
        where = ", ".join(map(str, found[:12])) + (" ..." if len(found) > 12 else "")
        count = element(
            "small", f"No. {where}" + (f" ({len(found)} in all)" if len(found) > 1 else "")
        )
        notes.append((sections.sentence(text), count))
    if len(ranked) > _MAX_NOTES:
        notes.append(f"{len(ranked) - _MAX_NOTES} more are given with their captures, below.")
    return notes


def _captures(results: Sequence[LocateResult], height_m: float) -> Markup:
    plotted = _plotted(results)
    tables = sum(len(result.reception.cells) for result in results) <= MAX_TABLE_ROWS
    heads = _summary("No.", "Capture", "Status", ("Position", "95% ellipse", "Sites", "Error"))
    rows = [element("div", heads, class_="heads")]
    for index, result in enumerate(results):
        content: list[Content] = [result.reason and element("p", sections.sentence(result.reason))]
        if result.warnings:
            content.append(sections.warnings(map(sections.sentence, result.warnings)))
        if index in plotted:
            content.append(sections.readouts(sections.result_readouts(result)))
            content += sections.evidence(result, height_m, _h3)
        elif tables:
            content.append(sections.cell_table(result))
        marked = index in plotted and len(plotted) < len(results)
        row = _row(f"{index + 1}{'*' if marked else ''}", result)
        rows.append(element("details", element("summary", row), element("div", content)))
    advice = "Click a row to open it."
    if len(plotted) < len(results):
        advice += (
            f" The {len(plotted)} rows marked * have plots; "
            "for another's, locate that capture alone."
        )
    return join(sections.hint(advice), lines(rows))


def _plotted(results: Sequence[LocateResult]) -> set[int]:
    """Failures first, which are what one opens a report for; then evenly along the drive."""
    if len(results) <= MAX_PLOTTED:
        return set(range(len(results)))
    failed = [i for i, result in enumerate(results) if result.status in ("ambiguous", "no_fix")]
    chosen = _spread(failed, MAX_PLOTTED // 2)
    rest = [i for i, result in enumerate(results) if i not in chosen and result.status != "error"]
    return chosen | _spread(rest, MAX_PLOTTED - len(chosen))


def _spread(items: Sequence[int], count: int) -> set[int]:
    return {items[step * len(items) // count] for step in range(count) if items}


def _row(number: str, result: LocateResult) -> Markup:
    outcome: str | Sequence[str] = result.reason or ""
    if fix := quantities.position(result):
        outcome = (
            coordinates(fix.lat_deg, fix.lon_deg),
            sections.ellipse_axes(fix),
            str(quantities.used_site_count(result)),
            "" if result.error_m is None else distance(result.error_m),
        )
    badge = sections.status(result.status)
    warned = element("small", " (!)", title="has warnings") if result.warnings else None
    return _summary(number, quantities.title(result), join(badge, warned), outcome)


def _summary(number: str, name: str, status: str, outcome: str | Sequence[str]) -> Markup:
    if isinstance(outcome, str):
        last = element("span", outcome)
    else:
        last = element("span", (element("span", text) for text in outcome), class_="figures")
    return join((element("span", text) for text in (number, name, status)), last)
