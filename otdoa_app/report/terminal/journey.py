"""What a journey's results come to, against their reference positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report import quantities
from otdoa_app.report.text import distance


@dataclass(frozen=True, slots=True)
class Score:
    """All that the summary needs of one result, so that a long journey need not be kept."""

    fixed: bool
    #: Both None unless there is a fix and a reference position.
    error_m: float | None
    in_ellipse: bool | None


@dataclass(frozen=True)
class Accuracy:
    """Figures over the fixes that have a reference position. Results with no fix do not count."""

    count: int
    #: The errors that 67% and 90% of the fixes stay within, and the largest.
    p67_m: float
    p90_m: float
    worst_m: float
    #: The share of 95% ellipses that hold their reference position.
    in_ellipse: float


def score(result: LocateResult) -> Score:
    fixed = result.status == "fix"
    return Score(fixed, result.error_m if fixed else None, quantities.holds_reference(result))


def accuracy(scores: Sequence[Score]) -> Accuracy | None:
    """None if no fix has a reference position."""
    errors_m = [each.error_m for each in scores if each.error_m is not None]
    if not errors_m:
        return None
    p67_m, p90_m = np.percentile(errors_m, (67, 90)).tolist()
    inside = sum(bool(each.in_ellipse) for each in scores)
    return Accuracy(len(errors_m), p67_m, p90_m, max(errors_m), inside / len(errors_m))


def journey_line(scores: Sequence[Score]) -> str:
    """Such as `1180 of 1220 gave a fix; errors 67%: 38 m, 90%: 55 m; 94% inside the ellipse`."""
    line = f"{sum(each.fixed for each in scores)} of {len(scores)} gave a fix"
    if found := accuracy(scores):
        line += (
            f"; errors 67%: {distance(found.p67_m)}, 90%: {distance(found.p90_m)}; "
            f"{found.in_ellipse:.0%} inside the ellipse"
        )
    return line
