"""From the snapshots of a capture's cells to their first paths."""

import math
from collections.abc import Sequence

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.toa import paper
from otdoa_app.toa.bayes import posterior
from otdoa_app.toa.continuous import Paths, find_paths
from otdoa_app.toa.correlation import correlate, plot, sage_paths, threshold_delay
from otdoa_app.toa.names import ESTIMATORS
from otdoa_app.toa.records import CellSnapshots, Estimate, Tap
from otdoa_app.toa.signals import CellSignals, prepare


def estimate_arrivals(cells: Sequence[CellSnapshots], estimator: str) -> list[Estimate]:
    """One estimate for each cell. Give all cells of a capture at once: they inform each other."""
    if estimator not in ESTIMATORS:
        raise OtdoaError(f"there is no estimator {estimator!r}; use one of {', '.join(ESTIMATORS)}")
    if not cells:
        return []
    signals = [prepare(cell) for cell in cells]
    found = zip(signals, find_paths(signals), *posterior(cells, signals), strict=True)
    return [_estimate(estimator, *cell) for cell in found]


def _estimate(
    estimator: str, cell: CellSignals, paths: Paths, mean_s: float, sigma_s: float, spread_s: float
) -> Estimate:
    # The paper's algorithm splits a lone path in noise, so it runs only where there are more.
    if estimator == "sage" and len(paths.delay_s) > 1:
        paths = sage_paths(cell, paths.peak_s)
    match estimator:
        case "bayes":
            delay_s = float(mean_s)
        case "peak":
            delay_s = paths.peak_s
        case "threshold":
            delay_s = threshold_delay(cell, paths.peak_s)
        case "continuous" | "sage":
            delay_s = float(paths.delay_s[0])
        case _:
            raise NotImplementedError(f"{estimator!r} is in ESTIMATORS, but has no case here")
    return Estimate(
        delay_s=delay_s,
        # The posterior's root mean square error about whichever delay was chosen.
        sigma_s=math.hypot(sigma_s, delay_s - mean_s),
        delay_spread_s=float(spread_s),
        taps=_taps(paths, delay_s),
        correlation=plot(cell, delay_s),
        papr=paper.papr(correlate(cell, paths.peak_s)),
    )


def _taps(paths: Paths, first_path_s: float) -> tuple[Tap, ...]:
    power = np.maximum(paths.power, np.finfo(np.float32).tiny)
    power_db = 10 * np.log10(power / power.max())
    delay_s = np.maximum(paths.delay_s - first_path_s, 0)
    return tuple(map(Tap, delay_s.tolist(), power_db.tolist()))
