"""Scores as Markdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .experiments import Experiment
from .scoring import Score

#: Taken together, these must have honest ellipses: this share inside, and not far too large.
_ELLIPSE_EXPERIMENTS = ("clean", "epa", "etu", "mixed", "no-nprs")
_INSIDE_SHARE = (0.90, 0.99)
_LEAST_WAY_TO_EDGE = 0.25


@dataclass(frozen=True)
class Run:
    """One experiment over all seeds."""

    name: str
    experiment: Experiment
    scores: Sequence[Score]

    @property
    def errors(self) -> list[float]:
        return [one.error for one in self.scores]

    @property
    def met(self) -> bool | None:
        """None where there is no target."""
        if self.experiment.method == "refused":
            return all(one.status == "no_fix" for one in self.scores)
        checks = [within(self.errors, share) <= most for share, most in self.experiment.target]
        return all(checks) if checks else None


def within(errors: Sequence[float], percent: int) -> float:
    """The least error that `percent` of the trials do not exceed."""
    return sorted(errors)[math.ceil(len(errors) * percent / 100) - 1]


def runs_table(runs: Sequence[Run]) -> str:
    rows = [_run_row(run) for run in runs]
    used = [key for key in rows[0] if any(row[key] for row in rows)]
    return _markdown([{key: row[key] for key in used} for row in rows])


def ellipse_verdict(runs: Sequence[Run]) -> tuple[str, bool]:
    """A sentence on the ellipses, and whether they pass. Empty unless all their experiments ran."""
    chosen = [run for run in runs if run.name in _ELLIPSE_EXPERIMENTS]
    ways = _ways([one for run in chosen for one in run.scores])
    if len(chosen) < len(_ELLIPSE_EXPERIMENTS) or not len(ways):
        return "", True
    (least, most), inside, median = _INSIDE_SHARE, np.mean(ways <= 1), np.median(ways)
    met = bool(least <= inside <= most and median >= _LEAST_WAY_TO_EDGE)
    return (
        f"Over the {len(ways)} fixes of {', '.join(_ELLIPSE_EXPERIMENTS)}, {inside:.1%} of true "
        f"positions lie inside the 95% ellipse (target {least:.0%} to {most:.0%}), and the median "
        f"error is {median:.2f} of the way to its edge (target {_LEAST_WAY_TO_EDGE} or more): "
        f"{'met' if met else 'NOT met'}."
    ), met


def scenes_table(scenes: dict[str, tuple[Score, bool]]) -> str:
    return _markdown(
        [
            {
                "Scene": f"`{name}`",
                "Status": one.status,
                "Error": _error(one.error, rstd),
                "Error / radius": "" if one.way_to_edge is None else f"{one.way_to_edge:.2f}",
                **_cell_columns([one]),
            }
            for name, (one, rstd) in scenes.items()
        ]
    )


def trial_line(label: str, one: Score, rstd: bool) -> str:
    way = "" if one.way_to_edge is None else f", {one.way_to_edge:.2f} of the ellipse"
    return (
        f"{label}: {one.status}, {_error(one.error, rstd)}{way}, {one.heard} cells, {one.invented} "
        f"invented, {one.mistimed} mistimed, {one.cpu_s:.2f} s {one.note}"
    ).rstrip()


def _run_row(run: Run) -> dict[str, str]:
    experiment, scores, rstd = run.experiment, run.scores, run.experiment.rstd
    ways, unit = _ways(scores), "Ts" if rstd else "m"
    target = ", ".join(f"{share}% {most:g} {unit}" for share, most in experiment.target)
    aided = {"calibrated": ", calibrated", "reference": ", with a reference"}
    plain = [one.plain_error for one in scores if one.plain_error is not None]
    return {
        "Scenario": f"`{run.name}`{aided.get(experiment.method, '')}",
        "67%": _error(within(run.errors, 67), rstd),
        "90%": _error(within(run.errors, 90), rstd),
        "Worst": _error(max(filter(math.isfinite, run.errors), default=math.inf), rstd),
        "Misses": f"{sum(map(math.isinf, run.errors))} of {len(scores)}",
        "Target": "no fix" if experiment.method == "refused" else target,
        "Met": {True: "yes", False: "NO", None: ""}[run.met],
        "In ellipse": f"{np.mean(ways <= 1):.0%}" if len(ways) else "",
        "Error / radius": f"{np.median(ways):.2f}" if len(ways) else "",
        **_cell_columns(scores),
        "Correlator": _pair(plain, rstd),
        "Bound": _pair([error for one in scores for error in one.bound_errors], rstd),
    }


def _cell_columns(scores: Sequence[Score]) -> dict[str, str]:
    return {
        "Cells": f"{np.median([one.heard for one in scores]):g}",
        "Invented": str(sum(one.invented for one in scores)),
        "Mistimed": str(sum(one.mistimed for one in scores)),
        "CPU": f"{np.median([one.cpu_s for one in scores]):.2f} s",
    }


def _ways(scores: Sequence[Score]) -> np.ndarray:
    return np.array([one.way_to_edge for one in scores if one.way_to_edge is not None])


def _error(error: float, rstd: bool) -> str:
    return "miss" if math.isinf(error) else f"{error:.1f} {'Ts' if rstd else 'm'}"


def _pair(errors: Sequence[float], rstd: bool) -> str:
    return " / ".join(_error(within(errors, share), rstd) for share in (67, 90)) if errors else ""


def _markdown(rows: Sequence[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
