"""From the looks at a capture's cells to their first paths."""

from collections.abc import Sequence

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.toa import paper
from otdoa_app.toa.bayes import posterior
from otdoa_app.toa.continuous import Paths, find_paths
from otdoa_app.toa.correlation import correlate, plot, sage_paths, threshold_delay
from otdoa_app.toa.names import ESTIMATORS
from otdoa_app.toa.records import CellLooks, Estimate, Tap
from otdoa_app.toa.signals import Cell, prepare


def estimate_arrivals(cells: Sequence[CellLooks], estimator: str) -> list[Estimate]:
    """One estimate for each cell. Give all cells of a capture at once: they inform each other."""
    if estimator not in ESTIMATORS:
        raise OtdoaError(f"there is no estimator {estimator!r}; use one of {', '.join(ESTIMATORS)}")
    if not cells:
        return []
    signals = [prepare(cell) for cell in cells]
    peaks_s = [float(paths.delay_s[0]) for paths in find_paths(signals, max_paths=1)]
    estimates = []
    for cell, paths, peak_s, mean_s, sigma_s in zip(
        signals, find_paths(signals), peaks_s, *posterior(cells, signals), strict=True
    ):
        # The paper's algorithm splits a lone path in noise, so it runs only where there are more.
        if estimator == "sage" and len(paths.delay_s) > 1:
            paths = sage_paths(cell, peak_s)
        delay_s = _first_path(estimator, cell, paths, peak_s, float(mean_s))
        estimates.append(
            Estimate(
                delay_s=delay_s,
                # The posterior's root mean square error about whichever delay was chosen.
                sigma_s=float(np.hypot(sigma_s, delay_s - mean_s)),
                taps=_taps(paths, delay_s),
                correlation=plot(cell, delay_s),
                papr=paper.papr(correlate(cell, peak_s)),
            )
        )
    return estimates


def _first_path(estimator: str, cell: Cell, paths: Paths, peak_s: float, mean_s: float) -> float:
    match estimator:
        case "bayes":
            return mean_s
        case "peak":
            return peak_s
        case "threshold":
            return threshold_delay(cell, peak_s)
        case _:
            return float(paths.delay_s[0])


def _taps(paths: Paths, first_path_s: float) -> tuple[Tap, ...]:
    power = np.maximum(paths.power, np.finfo(np.float32).tiny)
    power_db = 10 * np.log10(power / power.max())
    delay_s = np.maximum(paths.delay_s - first_path_s, 0)
    return tuple(map(Tap, delay_s.tolist(), power_db.tolist()))
