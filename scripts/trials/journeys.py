"""Observation tables as rows of text, and a journey's fixes scored against withheld positions."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.geodesy import earth_centred
from trials.scoring import position_error

Row = dict[str, str]
HEADING = (
    "| Case | Fixes | 67% | 90% | Inside the ellipse | Over 3 times its edge "
    "| Median error / ellipse radius |\n"
    "|---|---|---|---|---|---|---|"
)


def read_rows(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_rows(path: Path, rows: Sequence[Row], without: Iterable[str] = ()) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(
            file, [t for t in rows[0] if t not in without], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows(rows)
    return path


def positions(rows: Sequence[Row]) -> list[Position]:
    """One for each epoch."""
    epochs = {row.get("epoch") or row["capture"]: row for row in rows}
    return [Position(float(row["lat_deg"]), float(row["lon_deg"])) for row in epochs.values()]


def distances_m(places: Sequence[Position], way: Sequence[Position]) -> np.ndarray:
    """From each place to the nearest of `way`."""
    here, there = (
        earth_centred(*np.array([(p.lat_deg, p.lon_deg) for p in own]).T) for own in (places, way)
    )
    return cKDTree(there).query(here)[0]


def errors(results: Sequence[LocateResult], truths: Sequence[Position]) -> np.ndarray:
    """Shape (epochs, 2): metres, and the way to the ellipse's edge; infinite for a miss."""
    return np.array(
        [
            position_error(result.candidates[0], vars(truth))
            if result.status == "fix"
            else (math.inf,) * 2
            for result, truth in zip(results, truths, strict=True)
        ]
    )


def table_row(name: str, scored: np.ndarray, counted: np.ndarray | slice = slice(None)) -> str:
    """The errors are those of the `counted` epochs, and the other figures those of all fixes."""
    way = scored[np.isfinite(scored[:, 1]), 1]
    row = f"| {name} | {len(way)} of {len(scored)} |"
    if not len(way):
        return row + " | | | | |"
    p67_m, p90_m = np.quantile(scored[counted, 0], (0.67, 0.9), method="inverted_cdf")
    inside, wrong = np.mean(way < 1), np.mean(way > 3)
    return (
        f"{row} {p67_m:.1f} m | {p90_m:.1f} m | {inside:.0%} | {wrong:.1%} | {np.median(way):.2f} |"
    )
