"""Whether the heard cells are the listed ones, or only share their PCIs by chance."""

import math
from collections.abc import Collection

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.association.index import MAST_M, CellIndex

_PCI_COUNT = 504
#: A hypothesis must be this many times likelier than a chance match anywhere in the list.
LEAST_LOG_ODDS = math.log(20)
#: The chance that the right list lacks a heard site. A list that lacks several is a partial one,
#: so only the first few count against it.
_UNLISTED_PRIOR, _UNLISTED_COUNTED = 0.3, 4
#: The chance that a listed mast has no NB-IoT on this carrier, and how many such count.
_SILENT_PRIOR, _SILENT_COUNTED = 0.5, 10
#: A list that has every heard cell may have this many such masts for free.
_SILENT_FORGIVEN = 5
#: `--near` is taken to be good to this.
HINT_M = 2_000.0


def log_pci_match(index: CellIndex, sites_m: Floats, unlisted: Collection[int]) -> float:
    """How much likelier the right place is than any other to list the PCIs of these sites.

    `sites_m` (sites, 3) is Earth-centred. Where the list has n distinct PCIs among the sites, a
    stranger matches one with the chance n / 504. A site counts once, since operators give its
    sectors three PCIs in a row.
    """
    point_m, sites = sites_m.mean(axis=0), len(sites_m)
    reach_m = float(np.linalg.norm(sites_m - point_m, axis=1).max())
    nearby = np.unique(index.pci[index.distances_m(point_m) <= reach_m + MAST_M])
    missing = min(len({pci // 3 for pci in unlisted}), _UNLISTED_COUNTED)
    return sites * math.log(_PCI_COUNT / max(len(nearby), 1)) + missing * math.log(_UNLISTED_PRIOR)


def log_places(index: CellIndex, point_m: Floats, near_m: Floats | None) -> float:
    """How many places had a chance to match: every mast, or those as near to the hint."""
    if near_m is None:
        return math.log(len(index.first_of_mast))
    radius_m = float(np.linalg.norm(point_m - near_m)) + HINT_M
    nearer = index.distances_m(near_m)[index.first_of_mast] < radius_m
    return math.log(max(int(nearer.sum()), 1))


def silent_sites(index: CellIndex, point_m: Floats, reach_m: float, heard: Collection[int]) -> int:
    """How many listed masts are nearer than `reach_m` and have none of the `heard` rows."""
    masts = index.first_of_mast
    nearer_m = index.ground_m[masts[index.distances_m(point_m)[masts] < reach_m]]
    gaps_m = np.linalg.norm(nearer_m[:, None] - index.ground_m[list(heard)], axis=-1)
    return int(np.count_nonzero(gaps_m.min(axis=1) > 2 * MAST_M))


def log_silence(count: int, any_unlisted: bool) -> float:
    """What it costs a hypothesis that this many masts, nearer than any heard, were not heard."""
    count = count if any_unlisted else max(count - _SILENT_FORGIVEN, 0)
    return min(count, _SILENT_COUNTED) * math.log(_SILENT_PRIOR)


def hint_limit_m(nearest_m: float) -> float:
    """The hint is `--near`. A place further from it than this loses to one at `nearest_m`."""
    return 2 * nearest_m + HINT_M
