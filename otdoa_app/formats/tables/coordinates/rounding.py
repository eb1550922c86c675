"""How coarsely a list's coordinates were rounded, as an uncertainty of each place.

A value that was rounded to a step q has an error that is uniform over q, so its standard deviation
is q / sqrt(12): 9 m for a second of arc, and 32 m for three decimals of a degree.
"""

import math
import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from otdoa_app.arrays import Floats

#: A degree of latitude. One of longitude is never longer, so this gives the worst direction.
DEGREE_M = 111_200.0
#: The steps that matter, coarsest first: decimals of a degree, minutes and their decimals, and
#: seconds. Finer ones leave under a metre.
_ANGLE_STEPS_DEG = (1, 0.1, 1 / 60, 0.01, 1 / 600, 0.001, 1 / 3600, 1 / 6000, 0.0001)
_GRID_STEPS_M = (1000, 100, 10)
#: A grid is believed if exact places would fit it by chance less often than this.
_CHANCE = 1e-3
#: A list is on a grid if this share of its places is; the others were corrected by hand.
_SHARE_ON_GRID = 0.8
#: One or two round places may be exact, as a test network's origin is.
_MIN_PLACES = 3
_MAX_DECIMALS = 9
_DECIMAL = re.compile(r"[^\d.,]*\d{1,3}(?:[.,\uff0e](\d*))?[^\d.,]*")


def angle_steps_m(places_deg: Floats, texts: list[list[str]]) -> Floats:
    """The step, in metres, that each of places_deg[row, 2] was rounded to; 0 for a fine one.

    `texts` are its two columns as they were written. A row is rounded if it has few decimals, if
    it is in whole seconds of arc, or if the list as a whole lies on a grid.
    """
    both = np.minimum([_column_decimals(column) for column in texts], _MAX_DECIMALS)
    decimals = both.max(axis=0)
    usual = np.bincount(decimals).argmax()
    # One row in a hundred ends in two zeros, which a spreadsheet leaves out.
    decimals[decimals == usual - 1] = usual
    steps_deg = np.where(decimals <= 4, 10.0**-decimals, 0.0)
    # Whole seconds that were converted to decimals miss their grid by half of the last decimal.
    # With a fixed number of digits, that is the last of the larger coordinate.
    last_deg = 10.0 ** -max(np.bincount(both.min(axis=0)).argmax(), usual - 2)
    tolerance_deg = 0.51 * last_deg
    if (last_deg * 3600) ** 2 < _CHANCE:
        seconds = _fits(places_deg, 1 / 3600, tolerance_deg)
        # A round number of degrees is also one of seconds.
        seconds &= ~_fits(places_deg, 0.01, tolerance_deg)
        steps_deg = np.maximum(steps_deg, seconds / 3600)
    on_grid_deg = _common_steps(places_deg, _ANGLE_STEPS_DEG, tolerance_deg)
    return np.asarray(np.maximum(steps_deg, on_grid_deg) * DEGREE_M)


def grid_steps_m(places_m: Floats) -> Floats:
    """The step that each of the eastings and northings places_m[row, 2] was rounded to."""
    return _common_steps(places_m, _GRID_STEPS_M, 0.5)


def sigma_of_step(step_m: Floats) -> Floats:
    return step_m / math.sqrt(12)


def _column_decimals(texts: list[str]) -> list[int]:
    if re.search(r"[^0-9.,-]", "".join(texts)):
        return list(map(_decimals, texts))
    # Plain numbers take this faster way.
    return [len(text.replace(",", ".").partition(".")[2]) for text in texts]


def _decimals(text: str) -> int:
    """Degrees, minutes and seconds count as exact here, since they lie exactly on their grid."""
    match = _DECIMAL.fullmatch(text)
    if match is None and re.fullmatch(r"\s*[-+]?\d[.,]\d+[eE][-+]?0?\d\s*", text):
        match = _DECIMAL.fullmatch(format(Decimal(text.replace(",", ".")), "f"))
    return len(match[1] or "") if match else _MAX_DECIMALS


def _fits(places: Floats, step: float, tolerance: float) -> NDArray[np.bool_]:
    near = np.abs(places - np.round(places / step) * step) <= tolerance
    return np.asarray(near[:, 0] & near[:, 1])


def _common_steps(places: Floats, steps: tuple[float, ...], tolerance: float) -> Floats:
    """The coarsest step whose grid holds most distinct places, for the rows that it holds."""
    _, distinct = np.unique(places[:, 0] + 1j * places[:, 1], return_index=True)
    for step in steps if len(distinct) >= _MIN_PLACES else ():
        fits = _fits(places, step, tolerance)
        count = int(fits[distinct].sum())
        # Each of a place's two coordinates fits by chance with the probability 2 tolerance / step.
        chance = min(2 * tolerance / step, 1.0) ** (2 * count)
        if count >= _SHARE_ON_GRID * len(distinct) and chance < _CHANCE:
            return np.asarray(fits * float(step))
    return np.zeros(len(places))
