"""The surveyed way: its GNSS positions cleaned, its outings, and the squares of ground about it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.survey.radio_map import Places
from otdoa_app.positioning.tracking.journey import means, squares

#: A position is held against this many epochs around it, so a jump of up to 10 is outvoted.
_NEIGHBOURS = 21
#: A jump is a step of more than this, and of more than so many of the usual steps around it.
_JUMP_M, _JUMP_STEPS = 60.0, 5.0
_COLD_START_M = 150.0
#: Two positions further apart than this are not joined by a street.
LONGEST_STEP_M = 200.0
#: The squares' sides, and how far from the way each size reaches. Shadowing changes over tens of
#: metres, which the smallest resolve. Further out nothing is known that would need them.
_SQUARES_M = ((128.0, 1_000.0), (64.0, 300.0), (32.0, 120.0), (16.0, 45.0), (8.0, 14.0))


def gnss_jumps(points_m: Floats) -> Bools:
    """Marks each short run of one outing's positions [epochs, 2] that jumps away from the rest.

    A run counts when it jumps out and the way goes on from where it left. At either end of the
    outing, a run of one or two positions does, and one of up to 10 that is a cold start's distance
    from the rest.
    """
    jumped = np.zeros(len(points_m), bool)
    if len(points_m) < 4:
        return jumped
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    around_m = sliding_window_view(np.pad(steps_m, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS)
    breaks = steps_m > np.maximum(_JUMP_M, _JUMP_STEPS * np.quantile(around_m, 0.7, axis=1))
    edges = (np.flatnonzero(breaks) + 1).tolist()
    for number, start in enumerate(edges):
        for stop in edges[number + 1 : number + _NEIGHBOURS]:
            across_m = np.linalg.norm(points_m[stop] - points_m[start - 1])
            detour = across_m < 0.7 * (steps_m[start - 1] + steps_m[stop - 1])
            if detour and stop - start < _NEIGHBOURS and not jumped[start - 1]:
                jumped[start:stop] = True
                break
    if not edges:
        return jumped
    cold_start = np.clip(len(points_m) // 4, 2, _NEIGHBOURS // 2)
    longest, first, last = np.where(steps_m > _COLD_START_M, cold_start, 2), edges[0], edges[-1]
    if first <= longest[first - 1] and not jumped[first]:
        jumped[:first] = True
    if len(points_m) - last <= longest[last - 1] and not jumped[last - 1]:
        jumped[last:] = True
    return jumped


def streets(points_m: Floats, outing: Ints) -> Floats:
    """Points [count, 2] about 4 m apart along the way, each street once."""
    lines_m = np.diff(points_m, axis=0)
    lengths_m = np.linalg.norm(lines_m, axis=1)
    counts = np.ceil(lengths_m / 4).astype(int)
    counts[(lengths_m > LONGEST_STEP_M) | (np.diff(outing) != 0)] = 0
    step = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(step)) - (np.cumsum(counts) - counts)[step]) / counts[step]
    dense_m = np.vstack([points_m, points_m[step] + share[:, None] * lines_m[step]])
    return means(squares(dense_m, 4.0), dense_m)


def places_around(streets_m: Floats) -> Places:
    """A quadtree's squares, which grow with their distance from the streets."""
    tree = cKDTree(streets_m)
    side_m, reach_m = _SQUARES_M[0]
    span = np.arange(-int(reach_m / side_m) - 1, int(reach_m / side_m) + 2)
    steps = np.stack(np.meshgrid(span, span), axis=-1).reshape(-1, 2)
    touched = np.unique(np.floor(streets_m / side_m), axis=0)
    middles_m = (np.unique((touched[:, None] + steps).reshape(-1, 2), axis=0) + 0.5) * side_m
    middles_m = middles_m[tree.query(middles_m)[0] < reach_m]
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    kept = []
    for finer_m, reach_m in _SQUARES_M[1:]:
        split = tree.query(middles_m)[0] < reach_m
        kept.append(middles_m[~split])
        middles_m = (middles_m[split, None] + corners * finer_m / 2).reshape(-1, 2)
    kept.append(middles_m)
    sides_m = np.repeat([side_m for side_m, _ in _SQUARES_M], [len(part) for part in kept])
    points_m = np.vstack(kept)
    return Places(points_m, sides_m, tree.query(points_m)[0])
