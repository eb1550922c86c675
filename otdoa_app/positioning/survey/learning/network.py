"""Which rows of a survey are one cell, and which cells are sectors of one mast."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from otdoa_app.arrays import Floats, Ints
from otdoa_app.periodic import wrap
from otdoa_app.positioning.survey.radio_map import Identity
from otdoa_app.positioning.tracking.arcs import FRAME_M
from otdoa_app.positioning.tracking.journey import Journey, means, members, numbered, squares

T = TypeVar("T")

#: A PCI that is heard in two areas this far apart, and nowhere between, is on two masts.
_REUSE_M = 2_500.0
#: Sectors of one mast arrive within this of each other in the median: 140 ns is usual, and an
#: echo adds more. Operators give a mast's sectors three PCIs in a row, which earns twice as much.
_SECTORS_APART_M = 110.0
#: Only so many epochs tell sectors from masts that happen to be equally far.
_LEAST_TOGETHER = 4
#: Among sites that keep no common time, arrivals this close are no accident.
_ONE_TIMING_M = 1_500.0
#: Synchronous masts on opposite sides of a street also arrive together, so there a mast gets no
#: more than the usual number of sectors.
_USUAL_SECTORS = 3


def find_cells(journey: Journey, points_m: Floats) -> tuple[Ints, tuple[Identity, ...]]:
    """Each row's cell, given where the row was heard [rows, 2], and the cells.

    A cell is a PCI on a carrier, unless eNBs or distance show that several masts send that PCI.
    """
    cell = np.zeros(len(journey.pci), int)
    identities: list[Identity] = []
    channel = numbered(journey.carrier, journey.pci)
    for rows in members(channel, int(channel.max()) + 1):
        enbs = [journey.arrivals[row].enb for row in rows]
        names = {enb: number for number, enb in enumerate(dict.fromkeys(filter(None, enbs)))}
        named = np.array([names.get(enb or "", -1) for enb in enbs])
        if len(names) > 1:
            known = named >= 0
            named = named[known][cKDTree(points_m[rows[known]]).query(points_m[rows])[1]]
            named = np.array([names.get(enb or "", n) for enb, n in zip(enbs, named, strict=True)])
        part = numbered(named * (len(names) > 1), _areas(points_m[rows]))
        cell[rows] = len(identities) + part
        for own in members(part, int(part.max()) + 1):
            heard = [journey.arrivals[row] for row in rows[own]]
            identities.append(
                Identity(
                    int(journey.carrier[rows[0]]),
                    heard[0].pci,
                    _commonest(arrival.plmn for arrival in heard),
                    _commonest(arrival.enb for arrival in heard),
                    _commonest(arrival.cell_id for arrival in heard),
                )
            )
    return cell, tuple(identities)


def find_masts(
    journey: Journey,
    cell: Ints,
    identities: Sequence[Identity],
    points_m: Floats,
    sites: Mapping[int, int],
) -> Ints:
    """For each cell, its mast's number: by operator and eNB, else by `sites`, else by timing.

    `sites` gives the cells that a list has the number of their listed place.
    """
    operators = {
        carrier: _commonest(one.plmn for one in identities if one.carrier == carrier) or carrier
        for carrier in range(len(journey.carriers))
    }
    keys: list[object] = [
        (one.plmn or operators[one.carrier], one.enb) if one.enb else sites.get(number)
        for number, one in enumerate(identities)
    ]
    middles_m = means(cell, points_m)
    groups: list[set[int]] = [{number} for number in range(len(identities))]

    def join(first: int, second: int) -> None:
        joined = groups[first] | groups[second]
        named = {keys[member] for member in joined} - {None}
        # An eNB and a listed place may name the same mast, but two of either kind may not.
        if len({type(key) for key in named}) == len(named):
            for member in joined:
                groups[member] = joined

    leaders: dict[object, list[int]] = {}
    for number, key in enumerate(keys):
        for leader in leaders.get(key, ()) if key is not None else ():
            if np.linalg.norm(middles_m[leader] - middles_m[number]) < _REUSE_M:
                join(leader, number)
        leaders.setdefault(key, []).append(number)
    alike, unlike, most = _by_timing(journey, cell, identities)
    for first, second in alike:
        carrier = identities[first].carrier
        sectors = sum(identities[n].carrier == carrier for n in groups[first] | groups[second])
        apart = any((a, b) in unlike for a in groups[first] for b in groups[second])
        if sectors <= most and not apart:
            join(first, second)
    return numbered(np.array([min(group) for group in groups]))


def _by_timing(
    journey: Journey, cell: Ints, identities: Sequence[Identity]
) -> tuple[list[tuple[int, int]], set[tuple[int, int]], int]:
    """The pairs of cells that arrive together, likeliest first, and those that plainly do not.

    Also how many sectors of one carrier the timing may put on one mast.
    """
    timed = np.flatnonzero(np.isfinite(journey.range_m))
    if not len(timed):
        return [], set(), 0
    in_clock = sparse.csr_array(
        (np.ones(len(timed)), (np.arange(len(timed)), journey.clock[timed]))
    )
    first, second = (timed[rows] for rows in (in_clock @ in_clock.T).nonzero())
    first, second = first[cell[first] < cell[second]], second[cell[first] < cell[second]]
    gaps_m = np.abs(wrap(journey.range_m[first] - journey.range_m[second], FRAME_M))
    pair = numbered(cell[first], cell[second])
    pairs = members(pair, int(pair.max(initial=-1)) + 1)
    medians_m = [float(np.median(gaps_m[own])) for own in pairs]
    free_running = bool(pairs) and np.median(medians_m) > 10 * _ONE_TIMING_M
    alike, unlike = [], set()
    for own, gap_m in zip(pairs, medians_m, strict=True):
        a, b = int(cell[first[own[0]]]), int(cell[second[own[0]]])
        in_a_row = identities[a].pci // 3 == identities[b].pci // 3
        limit_m = _ONE_TIMING_M if free_running else _SECTORS_APART_M * (2 if in_a_row else 1)
        enough = free_running or len(own) >= _LEAST_TOGETHER
        if enough and gap_m < limit_m and np.quantile(gaps_m[own], 0.8) < 2 * limit_m:
            alike.append((gap_m / limit_m - in_a_row / 4, a, b))
        elif enough and gap_m > 1.5 * limit_m:
            unlike |= {(a, b), (b, a)}
    most = len(identities) if free_running else _USUAL_SECTORS
    return [(a, b) for _, a, b in sorted(alike)], unlike, most


def _areas(points_m: Floats) -> Ints:
    """A number for each point, shared by all that short steps from point to point can reach."""
    square = squares(points_m, _REUSE_M / 10)
    tree = cKDTree(means(square, points_m))
    near = tree.sparse_distance_matrix(tree, _REUSE_M, output_type="coo_matrix")
    area: Ints = connected_components(near, directed=False)[1][square]
    return area


def _commonest(values: Iterable[T | None]) -> T | None:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None
