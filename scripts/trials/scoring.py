"""One result against its truth."""

import math
from dataclasses import dataclass

import numpy as np

from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.grid import FRAME_S, TS_S
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import Candidate
from otdoa_app.simulation import earth

#: A cell is mistimed when it is off by both this time and this many of its own sigmas.
_MISTIMED_S = 1e-6
_MISTIMED_SIGMAS = 5


@dataclass(frozen=True)
class Score:
    """Errors are in metres, or in Ts of RSTD where two cells are all there is."""

    status: str
    #: Infinite for a miss.
    error: float = math.inf
    #: 0 at the centre of the 95% ellipse and 1 on its edge; None without a fix.
    way_to_edge: float | None = None
    heard: int = 0
    invented: int = 0
    mistimed: int = 0
    cpu_s: float = 0.0
    note: str = ""
    #: The plain correlator's error, and errors drawn from the Cramer-Rao bound.
    plain_error: float | None = None
    bound_errors: tuple[float, ...] = ()


def score(result: LocateResult, truth: dict, cpu_s: float, *, rstd: bool) -> Score:
    true_s = {cell["pci"]: cell["toa_s"] for cell in truth["cells"]}
    real = [cell for cell in result.reception.cells if cell.pci in true_s]
    errors_s = np.array([_wrapped_s(cell.toa_s - true_s[cell.pci]) for cell in real])
    # An error that all cells share moves no position.
    own_s = np.abs(errors_s - np.median(errors_s)) if real else errors_s
    limits_s = [max(_MISTIMED_S, _MISTIMED_SIGMAS * cell.sigma_s) for cell in real]
    status, error, way, note = result.status, math.inf, None, result.reason or ""
    if rstd:
        status = "timed" if len(real) == 2 else "missed"
        note = result.reception.reason or ""
        if len(real) == 2:
            error = abs(errors_s[1] - errors_s[0]) / TS_S
    elif status == "fix":
        error, way = position_error(result.fix.candidates[0], truth)
    return Score(
        status=status,
        error=error,
        way_to_edge=way,
        heard=len(real),
        invented=len(result.reception.cells) - len(real),
        mistimed=int((own_s > limits_s).sum()),
        cpu_s=cpu_s,
        note=note,
    )


def position_error(fix: Candidate, truth: dict) -> tuple[float, float]:
    """The distance to the truth in metres, and as a share of the way to the ellipse's edge."""
    ends = Position(fix.lat_deg, fix.lon_deg), Position(truth["lat_deg"], truth["lon_deg"])
    error_m, ellipse = earth.distance_m(*ends), fix.ellipse95
    angle = math.radians(earth.bearing_deg(*ends) - ellipse.azimuth_deg)
    per_metre = math.hypot(math.cos(angle) / ellipse.major_m, math.sin(angle) / ellipse.minor_m)
    return error_m, error_m * per_metre


def _wrapped_s(time_s: float) -> float:
    return math.remainder(time_s, FRAME_S)
