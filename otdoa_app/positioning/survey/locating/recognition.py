"""Which of a survey's cells each row of a later journey is, and whether it is in the area."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.positioning.survey.locating.markov import carried_nats
from otdoa_app.positioning.survey.radio_map import HEARD, RadioMap
from otdoa_app.positioning.tracking.journey import Journey, members

#: The chance that a journey enters or leaves the surveyed area from one epoch to the next.
_CROSSING = 1e-3
#: One epoch's evidence for or against the area counts for at most this many nats, and for this
#: share of that beside its neighbours, which hear the same cells.
_MOST_NATS, _REPEATED = 12.0, 0.3
#: The area must be this many times likelier than a chance match of the PCIs somewhere else.
_LEAST_ODDS = 100.0
_LEAST_TRIPLES = 3


def match_carriers(journey: Journey, radio_map: RadioMap) -> Ints:
    """For each of the journey's carriers, the survey's, or -1.

    Where labels or frequencies cannot be compared, it is the one that has most of its PCIs. A
    journey that shares no label with the survey has labels of its own, which are then set aside.
    """
    carriers, matched = journey.carriers, []
    if not any(own.matches(other) for own in carriers for other in radio_map.carriers):
        carriers = tuple(replace(own, label=None) for own in carriers)
    for own, rows in zip(carriers, members(journey.carrier, len(carriers)), strict=True):
        verdicts = [own.matches(other) for other in radio_map.carriers]
        scores = [
            (verdict is True, float(np.isin(journey.pci[rows], _pcis(radio_map, n)).sum()), n)
            for n, verdict in enumerate(verdicts)
            if verdict is not False
        ]
        matched.append(max(scores)[2] if scores else -1)
    return np.array(matched, int)


def match_cells(journey: Journey, carrier: Ints, radio_map: RadioMap) -> Ints:
    """For each row, on the survey's `carrier` [rows], its cell, or -1.

    Of several with its PCI, it is the one that the survey heard with the epoch's other cells.
    """
    by_pci = defaultdict(list)
    for number, cell in enumerate(radio_map.cells):
        by_pci[cell.carrier, cell.pci].append(number)
    options = [
        [
            n
            for n in by_pci.get((own, arrival.pci), ())
            if radio_map.cells[n].may_be(arrival.plmn, arrival.enb)
        ]
        for own, arrival in zip(carrier.tolist(), journey.arrivals, strict=True)
    ]
    cells = np.array([own[0] if own else -1 for own in options], int)
    doubtful = np.array([len(own) > 1 for own in options], bool)
    for epoch in np.unique(journey.epoch[doubtful]):
        rows = range(len(cells))[journey.rows_of(epoch)]
        heard = np.array([cell for row in rows for cell in options[row]])
        company = radio_map.at(heard, _best_places(radio_map, heard))[HEARD].sum(axis=0)
        scores = dict(zip(heard.tolist(), company.tolist(), strict=True))
        for row in rows:
            cells[row] = max(options[row], key=scores.__getitem__, default=-1)
    return cells


def in_area(nats: Floats, heard: Sequence[set[int]]) -> Bools:
    """Which epochs are in the surveyed area, from each one's log odds of that against chance.

    `heard` has the surveyed PCI triples of each epoch. One triple that matches by chance is heard
    again and again, so a stretch of the journey needs several, or an epoch that is sure by itself.
    """
    nats = np.clip(nats, -_MOST_NATS, _MOST_NATS)
    inside: Bools = nats + carried_nats(_REPEATED * nats, _CROSSING) > np.log(_LEAST_ODDS)
    for run in np.split(np.arange(len(nats)), np.flatnonzero(np.diff(inside)) + 1):
        triples = set().union(*(heard[epoch] for epoch in run))
        if len(triples) < _LEAST_TRIPLES and not (nats[run] > np.log(_LEAST_ODDS)).any():
            inside[run] = False
    return inside


def _pcis(radio_map: RadioMap, carrier: int) -> list[int]:
    return [cell.pci for cell in radio_map.cells if cell.carrier == carrier]


def _best_places(radio_map: RadioMap, cells: Ints) -> Ints:
    """Where each cell is heard most often."""
    entries = [radio_map.entries_of(cell) for cell in cells]
    best = [own.start + int(radio_map.values[own, HEARD].argmax()) for own in entries]
    return radio_map.keys[best] % radio_map.place_count
