"""A survey's measurements, with where each was made and which cell and mast it belongs to."""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.survey.learning.network import find_cells, find_masts
from otdoa_app.positioning.survey.radio_map import LEVEL_NOISE_DB, RANGE_NOISE_M, Identity
from otdoa_app.positioning.tracking.arcs import find_arcs
from otdoa_app.positioning.tracking.effects import UNKNOWN, Factor, fit_effects
from otdoa_app.positioning.tracking.journey import Journey, means, numbered, squares

#: Outings are tied to each other through their levels in squares of this size.
_SAME_PLACE_M = 30.0


@dataclass(frozen=True)
class Rows:
    """Every array but `mast` has one entry for each row of `journey`."""

    journey: Journey
    #: Shape [rows, 2].
    points_m: Floats
    outing: Ints
    cell: Ints
    identities: tuple[Identity, ...]
    #: For each cell, its mast's number.
    mast: Ints
    #: As in `Arcs`. No arc lasts beyond its outing.
    arc: Ints
    range_m: Floats
    clock_sigma_m: float
    sigma_m: Floats
    #: With each outing's gain taken out, so that they are all on the first one's scale.
    level_db: Floats


def rows_of(journey: Journey, points_m: Floats, outing: Ints) -> Rows:
    """`points_m` [epochs, 2] and `outing` have one entry for each epoch."""
    points_m, outing = points_m[journey.epoch], outing[journey.epoch]
    cell, identities = find_cells(journey, points_m)
    arcs = find_arcs(journey.range_m, numbered(cell, outing), journey.clock)
    return Rows(
        journey=journey,
        points_m=points_m,
        outing=outing,
        cell=cell,
        identities=identities,
        mast=find_masts(journey, cell, identities, points_m, {}),
        arc=arcs.arc,
        range_m=arcs.range_m,
        sigma_m=np.hypot(journey.sigma_m, RANGE_NOISE_M),
        clock_sigma_m=arcs.clock_sigma_m,
        level_db=_on_one_scale(journey, cell, points_m, outing),
    )


def _on_one_scale(journey: Journey, cell: Ints, points_m: Floats, outing: Ints) -> Floats:
    """Fits level = gain of the outing + what the place does to the cell, and removes the gains."""
    level_db = journey.level_db.copy()
    known = np.flatnonzero(np.isfinite(level_db))
    if len(np.unique(outing[known])) < 2:
        return level_db
    gain = numbered(outing[known], journey.carrier[known])
    place = numbered(cell[known], squares(points_m[known], _SAME_PLACE_M))
    # Outings that share no place are tied by their mean levels, through the places' prior.
    factors = [Factor(gain, UNKNOWN), Factor(place, 15.0)]
    sigma_db = np.full(len(known), 2 * LEVEL_NOISE_DB)
    gain_db = fit_effects(level_db[known], sigma_db, factors).constants[0]
    carrier = np.rint(means(gain, journey.carrier[known].astype(float))).astype(int)
    first = dict(zip(carrier[::-1], gain_db[::-1], strict=True))
    level_db[known] -= (gain_db - [first[number] for number in carrier])[gain]
    return level_db
