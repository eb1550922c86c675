"""Put many captures, each with a clock of its own, on one time base through the sites they share.

Tables have a row for each capture and a column for each site. A weight is an inverse variance, and
0 where the capture did not hear the site.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.periodic import wrap
from otdoa_app.positioning.site_clocks import middle_of

#: However much captures scatter, at least this share of a variance is taken to stay with the spot.
_LEAST_LASTING = 0.15
#: A value this many robust sigmas from the others is a false detection.
_WILD = 6.0
#: False detections are rare. If more values than this stand out, it is the sites that moved.
_MOST_WILD = 0.15
_REWEIGHTINGS = 12


@dataclass(frozen=True)
class Linked:
    """Each site's value, and its slope in time where times were given."""

    level: Floats
    sigma: Floats
    #: When `level` holds. There it is independent of the slope.
    time_s: Floats
    slope: Floats
    #: Infinite for a site that was heard at one time only.
    slope_sigma: Floats
    residual: Floats
    chi_square: float
    freedom: int


def unwrap(values: Floats, weights: Floats, period: float) -> tuple[Floats, Ints]:
    """Remove each capture's clock roughly, and the wraps with it.

    Also gives each site's group: 0 for those tied to the richest capture, 1 for the next set that
    shares no site with it, and so on.
    """
    heard = weights > 0
    unwrapped, known = np.zeros_like(values), np.zeros(values.shape[1])
    group = np.full(values.shape[1], -1)
    waiting = np.count_nonzero(heard, axis=1) > 0
    while waiting.any():
        shared = np.count_nonzero(heard & (group >= 0), axis=1)
        capture = np.argmax(waiting * (shared * (len(group) + 1) + heard.sum(axis=1)))
        waiting[capture] = False
        own = heard[capture]
        common, new = own & (group >= 0), own & (group < 0)
        clock = middle_of((values[capture] - known)[common if common.any() else own], period)
        unwrapped[capture, own] = (known + wrap(values[capture] - clock - known, period))[own]
        known[new] = unwrapped[capture, new]
        group[new] = group.max() + (not common.any())
    return unwrapped, group


def without_wild(values: Floats, weights: Floats, times_s: Floats | None = None) -> Floats:
    """The weights, with 0 for each value that the other captures of its site contradict."""
    # Outvoting a value takes two more than the fit needs.
    judged = (weights > 0) & (np.count_nonzero(weights, axis=0) >= (3 if times_s is None else 4))
    if not judged.any():
        return weights
    trust, size = np.ones_like(weights), np.zeros_like(weights)
    for _ in range(_REWEIGHTINGS):
        size = np.abs(link(values, weights * trust, times_s).residual) * np.sqrt(weights) * judged
        size /= max(1.0, float(np.median(size[judged])))
        trust = 1 / (1 + (size / 2) ** 2) ** 2
    wild = (size > _WILD) & (size > size.min(axis=0, where=judged, initial=np.inf))
    if np.count_nonzero(wild) > max(1, _MOST_WILD * np.count_nonzero(weights)):
        return weights
    return np.where(wild, 0, weights)


def link(values: Floats, weights: Floats, times_s: Floats | None = None) -> Linked:
    """Weighted least squares on unwrapped values (captures, sites), with times (captures,).

    The model is value = the capture's clock + the site's level + its slope x time. Slopes are
    against the site that was watched best, and are 0 without times.
    """
    when = np.zeros(len(values)) if times_s is None else times_s
    total = weights.sum(axis=0)
    time_s = when @ weights / total
    since = np.where(weights > 0, when[:, None] - time_s, 0)
    since[:, np.abs(since).max(axis=0) < 1e-3] = 0
    leverage = np.sum(weights * since**2, axis=0)
    timed = leverage > 0

    def slopes(table: Floats) -> Floats:
        moments: Floats = np.sum(weights * since * table, axis=0)
        return moments / np.where(timed, leverage, np.inf)

    cleaned = values - _clocks(values, weights, since)[:, None]
    cleaned -= slopes(cleaned)[leverage.argmax()] * when[:, None]
    level, slope = np.sum(weights * cleaned, axis=0) / total, slopes(cleaned)
    residual = np.where(weights > 0, cleaned - level - slope * since, 0)
    chi_square = float(np.sum(weights * residual**2))
    unknowns = np.count_nonzero(weights.any(axis=1)) + len(level) - 1 + max(timed.sum() - 1, 0)
    freedom = max(int(np.count_nonzero(weights) - unknowns), 0)

    # What scatters from capture to capture averages out. The rest of the stated variance is the
    # multipath of the spot, which does not. One made-up residual of 0.5 steadies a short series.
    scatter = (chi_square + 0.5) / (freedom + 1)
    lasting = max(1 - scatter, _LEAST_LASTING)
    count = np.count_nonzero(weights, axis=0)
    variance = (count * lasting + 1 - lasting) / total * max(scatter, 1)
    slope_sigma = np.where(timed, np.sqrt(max(scatter, 1) / np.where(timed, leverage, 1)), np.inf)
    return Linked(
        level, np.sqrt(variance), time_s, slope, slope_sigma, residual, chi_square, freedom
    )


def _clocks(values: Floats, weights: Floats, since: Floats) -> Floats:
    """Each capture's clock. They are eliminated first, so the work grows only with the sites."""
    sites = values.shape[1]
    shapes = np.stack([np.ones_like(since), since / np.maximum(np.abs(since).max(axis=0), 1e-3)])
    total = np.maximum(weights.sum(axis=1), 1e-300)
    weighted = np.hstack(list(shapes * weights))
    own = np.einsum("acs,bcs,cs->abs", shapes, shapes, weights)
    normal = np.block([[np.diag(block) for block in row] for row in own])
    normal -= weighted.T @ (weighted / total[:, None])
    centred = values - (np.sum(weights * values, axis=1) / total)[:, None]
    right = np.sum(weighted * np.tile(centred, 2), axis=0)
    # The common time base is free, so the matrix is singular. A faint ridge picks one.
    ridge = 1e-11 * weights.sum(axis=0).max() * np.eye(2 * sites)
    terms = np.linalg.solve(normal + ridge, right).reshape(2, 1, sites)
    clocks: Floats = np.sum(weights * (values - np.sum(shapes * terms, axis=0)), axis=1) / total
    return clocks
