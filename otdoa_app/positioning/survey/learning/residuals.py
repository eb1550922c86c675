"""How ranges and levels scatter about the masts' model, as one Gaussian process for each.

A survey is first reduced to one range and one level for each cell in each 50 m of the way. What
the model leaves of these is Gaussian. Its covariance holds everything that is unknown and adds to
a value (the receiver's clock and gain, a site's offset and power) as a term with a wide prior, so
the inverse covariance integrates them all out at once. It also holds what neighbouring places
share: the excess path and the shadowing, whose correlation falls as exp(-distance / length)
(Gudmundson, Electronics Letters 27(23), 1991).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from otdoa_app.arrays import Floats, Ints
from otdoa_app.positioning.survey.learning.rows import Rows
from otdoa_app.positioning.survey.radio_map import LEVEL_NOISE_DB
from otdoa_app.positioning.tracking.effects import UNKNOWN, Factor, fit_effects, student_weight
from otdoa_app.positioning.tracking.journey import means, members, numbered, squares

_STRETCH_M = 50.0
#: One mast is fitted to at most so many stretches, beside at most so many values of other masts.
_MOST_STRETCHES, _MOST_OTHERS = 45, 350
#: Arcs of one mast whose ranges are within this share its offset.
_ONE_OFFSET_M = 2_000.0
#: The total power of a receiver that sets its own gain varies by less than this; a drive past
#: masts changes it by 8 dB or more.
_LEVELLED_DB = 3.0


@dataclass(frozen=True)
class Scatter:
    """The standard deviations of a covariance's terms, in metres or in decibels."""

    #: What a mast's sectors share at one place, and how far that lasts.
    mast: float
    mast_length_m: float
    #: The same for each sector alone.
    sector: float
    sector_length_m: float
    #: Constants: of all values of one receiver clock or gain, of one mast, and of one sector.
    receiver: float
    mast_constant: float
    sector_constant: float


RANGE_SCATTER = Scatter(55.0, 120.0, 25.0, 40.0, UNKNOWN, UNKNOWN, 40.0)
LEVEL_SCATTER = Scatter(6.0, 150.0, 3.5, 60.0, 2.0, 5.0, 2.5)


@dataclass(frozen=True)
class Reduced:
    """Ranges or levels, one for each cell and stretch. Every array has one entry a value."""

    scatter: Scatter
    value: Floats
    variance: Floats
    points_m: Floats
    cell: Ints
    mast: Ints
    #: Numbers for what shares each constant of `scatter`. `stretch` shares the receiver's.
    stretch: Ints
    site: Ints
    sector: Ints
    #: Values with the same number share a constant of which nothing is known.
    carrier: Ints

    def covariance(self, which: Ints) -> Floats:
        def same(number: Ints) -> Floats:
            return np.equal.outer(number[which], number[which]).astype(float)

        apart_m, scatter = cdist(self.points_m[which], self.points_m[which]), self.scatter
        total: Floats = (
            scatter.mast**2 * same(self.mast) * np.exp(-apart_m / scatter.mast_length_m)
            + scatter.sector**2 * same(self.cell) * np.exp(-apart_m / scatter.sector_length_m)
            + scatter.receiver**2 * same(self.stretch)
            + scatter.mast_constant**2 * same(self.site)
            + scatter.sector_constant**2 * same(self.sector)
            + UNKNOWN**2 * same(self.carrier)
        )
        return total + np.diag(self.variance[which])


@dataclass(frozen=True)
class Conditional:
    """One mast's residuals e, given those of the other masts heard beside it.

    With Q the inverse covariance of both, e + coupling @ e_others has the precision Q[own, own].
    """

    own: Ints
    others: Ints
    #: Shape [own, others].
    coupling: Floats
    #: Shape [own, own]: the Cholesky factor of the precision, so |e @ whitening|^2 is chi-square.
    whitening: Floats
    #: How many of the values are not used up by unknown constants.
    freedom: float


def reduced_ranges(rows: Rows) -> Reduced:
    timed = np.flatnonzero((rows.arc >= 0) & (np.bincount(rows.arc + 1)[rows.arc + 1] > 1))
    arc = numbered(rows.arc[timed])
    middle_m = means(arc, rows.range_m[timed])
    mast = rows.mast[rows.cell[timed]]
    # Sorted by mast, outing and range, the arcs that share an offset come one after the other.
    owner = np.rint(means(arc, numbered(mast, rows.outing[timed]).astype(float)))
    order = np.lexsort((middle_m, owner))
    new = (np.diff(owner[order]) != 0) | (np.diff(middle_m[order]) > _ONE_OFFSET_M)
    site = np.zeros(len(order), int)
    site[order[1:]] = np.cumsum(new)
    range_m = rows.range_m[timed] - means(site, middle_m)[site][arc]
    scatter = replace(RANGE_SCATTER, receiver=rows.clock_sigma_m)
    return _reduce(rows, timed, range_m, rows.sigma_m[timed], scatter, site[arc], arc)


def reduced_levels(rows: Rows) -> Reduced:
    known = np.flatnonzero(np.isfinite(rows.level_db))
    level_db, cell = rows.level_db[known], rows.cell[known]
    clock = numbered(rows.journey.clock[known])
    total_db = 10 * np.log10(np.bincount(clock, 10 ** (level_db / 10)))
    levelled = len(known) and np.std(total_db) < _LEVELLED_DB
    scatter = replace(LEVEL_SCATTER, receiver=30.0) if levelled else LEVEL_SCATTER
    sigma_db = np.full(len(known), LEVEL_NOISE_DB)
    return _reduce(rows, known, level_db, sigma_db, scatter, rows.mast[cell], cell)


def conditionals(data: Reduced, mast_count: int) -> list[Conditional]:
    by_stretch = members(data.stretch, int(data.stretch.max(initial=-1)) + 1)
    return [_conditional(data, own, by_stretch) for own in members(data.mast, mast_count)]


def without_outliers(data: Reduced, parts: list[Conditional], residual: Floats) -> Reduced:
    """Widens the variance of each value that the others contradict, as Student's t would."""
    variance = data.variance.copy()
    for part in parts:
        precision = part.whitening @ part.whitening.T
        pull = precision @ (residual[part.own] + part.coupling @ residual[part.others])
        own = np.diag(precision)
        variance[part.own] += np.maximum(1.5 / student_weight(pull**2 / own) - 1.5, 0) / own
    return replace(data, variance=variance)


def _reduce(
    rows: Rows,
    which: Ints,
    value: Floats,
    sigma: Floats,
    scatter: Scatter,
    site: Ints,
    sector: Ints,
) -> Reduced:
    """Each sector's mean in each stretch, with the changes of clock or gain within it removed."""
    carrier = numbered(rows.journey.carrier[which])
    stretch = numbered(carrier, rows.outing[which], squares(rows.points_m[which], _STRETCH_M))
    datum = numbered(stretch, sector)
    weight = sigma**-2.0
    if len(which):
        clock = Factor(numbered(rows.journey.clock[which]), min(scatter.receiver, UNKNOWN / 10))
        effects = fit_effects(value, sigma, [clock, Factor(datum, UNKNOWN)])
        value, weight = effects.constants[1], weight * np.minimum(effects.trust, 1)
    first = np.unique(datum, return_index=True)[1]
    cell = rows.cell[which][first]
    points_m = means(datum, rows.points_m[which], weight)
    variance = 1 / np.bincount(datum, weight)
    numbers = (stretch[first], site[first], sector[first], carrier[first])
    return Reduced(scatter, value, variance, points_m, cell, rows.mast[cell], *numbers)


def _conditional(data: Reduced, own: Ints, by_stretch: list[Ints]) -> Conditional:
    if not len(own):
        return Conditional(own, own, np.zeros((0, 0)), np.zeros((0, 0)), 0.0)
    stretches = np.unique(data.stretch[own])
    picks = np.linspace(0, len(stretches) - 1, min(len(stretches), _MOST_STRETCHES))
    beside = np.concatenate([by_stretch[n] for n in stretches[np.rint(picks).astype(int)]])
    is_own = data.mast[beside] == data.mast[own[0]]
    own, others = beside[is_own], beside[~is_own]
    sector = numbered(data.sector[others])
    others = others[np.argsort(-np.bincount(sector)[sector], kind="stable")[:_MOST_OTHERS]]
    covariance = data.covariance(np.concatenate([own, others]))
    precision = cho_solve(cho_factor(covariance), np.eye(len(covariance), len(own)))
    inner = precision[: len(own)]
    # A value is used up where a wide prior, and not the scatter, sets its variance.
    usual = data.variance[own].mean() + 10 * data.scatter.mast**2
    freedom = float(np.count_nonzero(np.linalg.eigvalsh(inner) * usual > 1))
    coupling = np.linalg.solve(inner, precision[len(own) :].T)
    return Conditional(own, others, coupling, np.linalg.cholesky(inner), freedom)
