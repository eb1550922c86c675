"""The HTML report of one result of `locate`, or of a journey."""

from collections.abc import Iterable, Sequence

import numpy as np

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report import quantities
from otdoa_app.report.markup import Content, Markup, element, join, lines
from otdoa_app.report.page import charts, parts, sections, verdict
from otdoa_app.report.page.document import document, header
from otdoa_app.report.page.layers import spread
from otdoa_app.report.terminal.journey import accuracy, score
from otdoa_app.report.text import coordinates, distance
from otdoa_app.report.tiles import Tiles

#: The map and the graph show every result, but the list under them is limited. A line of the list
#: takes about 400 bytes, a row of a table 200 and a capture's plots 60 kB, so it stays near 6 MB.
MAX_PLOTTED = 40
MAX_LISTED = 1500
MAX_TABLE_ROWS = 15_000
_MAX_NOTES = 8


def html(results: Sequence[LocateResult], height_m: float, tiles: Tiles | None = None) -> str:
    """One file, which loads nothing but the tiles, if any. `height_m` is the receiver's."""
    if len(results) == 1:
        about, content = [quantities.title(results[0])], _single(results[0], height_m, tiles)
    else:
        files = {result.capture for result in results}
        about, content = [*files] if len(files) == 1 else [], _journey(results, height_m, tiles)
    return document(
        verdict.headline(results),
        header("position", about, (result.time_utc for result in results)),
        content,
        {"plan": sections.plan_template, **charts.TEMPLATES},
        tiles,
    )


def _single(result: LocateResult, height_m: float, tiles: Tiles | None) -> Iterable[Content]:
    yield sections.verdict(result)
    yield sections.readouts(result)
    if notes := (*result.errors, *result.warnings):
        yield parts.h2("Warnings"), parts.warnings(map(parts.sentence, notes))
    yield from sections.evidence(result, height_m, tiles, parts.h2)


def _journey(
    results: Sequence[LocateResult], height_m: float, tiles: Tiles | None
) -> Iterable[Content]:
    fixes = sum(result.status == "fix" for result in results)
    tone, word = ("ambiguous", "Partial") if fixes else ("no_fix", "No fix")
    badge = sections.status("fix") if fixes == len(results) else sections.status(tone, word)
    count, _, others = verdict.tally(results).partition(" (")
    yield element("h1", badge, " ", count)
    if others:
        yield element("p", f"The rest: {others.removesuffix(')')}.")
    yield parts.readouts(_readouts(results))
    if shown := sections.plan_section(results, height_m, tiles):
        yield parts.h2("Plan"), shown
    if fixes:
        yield parts.h2("Accuracy"), charts.accuracy_plot(results)
        yield parts.hint(
            "Blue: the semi-major axis of the 95% ellipse. Orange: the distance from the "
            "reference position, where there is one. Red: no fix."
        )
    if notes := _notes(results):
        yield parts.h2("Warnings and failures"), parts.warnings(notes)
    yield parts.h2(f"{verdict.noun(results).capitalize()}s"), _list(results, height_m, tiles)


def _readouts(results: Sequence[LocateResult]) -> Iterable[parts.Readout]:
    fixed = [result for result in results if result.status == "fix"]
    if fixed:
        major_m = np.median([result.candidates[0].ellipse95.major_m for result in fixed])
        yield "95% ellipse", distance(float(major_m)), "median semi-major"
    if found := accuracy(list(map(score, fixed))):
        yield "Error, 67%", distance(found.p67_m), "or less"
        yield "Error, 90%", distance(found.p90_m), "or less"
        yield "Worst error", distance(found.worst_m), f"of {found.count}"
        yield "In the ellipse", f"{found.in_ellipse:.0%}", "of the references"
    if basis := next(filter(None, map(quantities.basis, fixed)), None):
        yield "Found by", basis, ""
    elif used := list(map(quantities.used_site_count, fixed)):
        yield "Sites used", f"{np.median(used):g}", f"median; least {min(used)}"
    heard = {(cell.carrier, cell.pci) for result in results for cell in result.reception.cells}
    yield "Cells heard", str(len(heard)), "in all"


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
        notes.append((parts.sentence(text), count))
    if len(ranked) > _MAX_NOTES:
        notes.append(f"{len(ranked) - _MAX_NOTES} more are given in the list below.")
    return notes


def _list(results: Sequence[LocateResult], height_m: float, tiles: Tiles | None) -> Markup:
    """A line for each result, which opens to its evidence."""
    noun = verdict.noun(results)
    listed = _chosen(results, range(len(results)), MAX_LISTED)
    rich = [n for n in listed if _has_plots(results[n])]
    plotted = set(_chosen(results, rich, MAX_PLOTTED))
    cell_count = sum(len(results[n].reception.cells) for n in listed)
    tabled = set(_chosen(results, listed, len(listed) * MAX_TABLE_ROWS // max(cell_count, 1)))
    marks = len(plotted) < len(rich)
    heads = _summary("No.", noun, "Status", ("Position", "95% ellipse", "Sites", "Error"))
    rows = [element("div", heads, class_="heads")]
    for index in listed:
        result = results[index]
        content: list[Content] = [result.reason and element("p", parts.sentence(result.reason))]
        if result.warnings:
            content.append(parts.warnings(map(parts.sentence, result.warnings)))
        if index in plotted:
            content.append(sections.readouts(result))
            content += sections.evidence(result, height_m, tiles, parts.h3)
        elif index in tabled:
            content.append(sections.cell_table(result))
        elif result.reception.cells:
            pcis = ", ".join(str(cell.pci) for cell in result.reception.cells)
            content.append(parts.hint(f"Heard: PCI {pcis}."))
        row = _row(f"{index + 1}{'*' if marks and index in plotted else ''}", result)
        rows.append(element("details", element("summary", row), element("div", content)))
    advice = "Click a row to open it."
    if len(listed) < len(results):
        advice += f" These are {len(listed)} of the {len(results)}; CSV and JSON have them all."
    if marks:
        advice += f" The {len(plotted)} rows marked * have plots."
    return join(parts.hint(advice), lines(rows))


def _has_plots(result: LocateResult) -> bool:
    """An epoch with no site has nothing to plot that the journey's map does not show."""
    if quantities.is_table(result):
        return bool(quantities.sites(result))
    return result.status != "error"


def _chosen(results: Sequence[LocateResult], indices: Sequence[int], most: int) -> list[int]:
    """Up to half are failures, which are what one opens a report for; the rest lie evenly."""
    failed = [n for n in indices if results[n].status in ("ambiguous", "no_fix")]
    first = {failed[n] for n in spread(len(failed), most // 2)}
    rest = [n for n in indices if n not in first]
    return sorted([*first, *(rest[n] for n in spread(len(rest), most - len(first)))])


def _row(number: str, result: LocateResult) -> Markup:
    outcome: str | Sequence[str] = result.reason or ""
    if fix := quantities.position(result):
        outcome = (
            coordinates(fix.lat_deg, fix.lon_deg),
            verdict.ellipse_axes(fix.ellipse95),
            str(quantities.used_site_count(result) or ""),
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
