"""What a run came to, in words and a few figures."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import Ellipse
from otdoa_app.report import quantities
from otdoa_app.report.terminal.line import locate_line
from otdoa_app.report.text import axes, counted, distance

STATUS_WORDS = {"fix": "Fix", "ambiguous": "Ambiguous", "no_fix": "No fix", "error": "Error"}


def noun(results: Sequence[LocateResult]) -> str:
    """What each result is of."""
    if any(map(quantities.is_table, results)):
        return "epoch"
    return "window" if any(each.window_start_s is not None for each in results) else "capture"


def ellipse_axes(ellipse: Ellipse) -> str:
    return axes(ellipse.major_m, ellipse.minor_m).replace("x", "\N{MULTIPLICATION SIGN}")


def tally(results: Sequence[LocateResult]) -> str:
    """Such as `48 of 50 captures gave a fix (1 ambiguous, 1 no fix)`."""
    counts: Counter[str] = Counter(result.status for result in results)
    total = counted(len(results), noun(results))
    others = ", ".join(
        f"{counts[status]} {word.lower()}"
        for status, word in STATUS_WORDS.items()
        if status != "fix" and status in counts
    )
    return f"{counts['fix']} of {total} gave a fix" + (f" ({others})" if others else "")


def headline(results: Sequence[LocateResult]) -> str:
    """One sentence for any number of results."""
    if len(results) == 1:
        return locate_line(results[0])
    errors = [r.error_m for r in results if r.status == "fix" and r.error_m is not None]
    return tally(results) + (f"; median error {distance(median(errors))}" if errors else "")
