"""Fixes in a surveyed area: which epochs get one, where it is, and how far it may be off."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.formats.epoch import Epoch
from otdoa_app.positioning.association.index import DEFAULT_RISE_M
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.integrity.messages import some
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, CellUse, Fix, SiteUse
from otdoa_app.positioning.survey.locating.estimates import estimates
from otdoa_app.positioning.survey.locating.likelihood import Likelihood
from otdoa_app.positioning.survey.locating.posterior import posteriors
from otdoa_app.positioning.survey.locating.recognition import in_area, match_carriers, match_cells
from otdoa_app.positioning.survey.locating.rounds import along_rounds, joined, rounds_of
from otdoa_app.positioning.survey.radio_map import RadioMap
from otdoa_app.positioning.tracking.journey import journey_of, members
from otdoa_app.positioning.tracking.verdict import USELESS_M, candidate_at
from otdoa_app.stopwatch import Stopwatch

#: The map ends 1 km from the streets, so a fix beyond half of that may really be anywhere.
_FARTHEST_M = 500.0
_OFF_STREET_M = 100.0


def locate_in_survey(
    epochs: Sequence[Epoch], outing: Ints, radio_map: RadioMap, *, track: bool
) -> list[Fix]:
    """One fix for each epoch. Gain and offsets come from all of them, with or without `track`."""
    stopwatch = Stopwatch(__name__)
    everything, cells = _likelihood(epochs, radio_map)
    numbers = range(len(epochs))
    nats = np.array([everything.against_chance(n, everything.reach(n)) for n in numbers])
    heard = [everything.surveyed_triples(n) for n in numbers]
    inside = in_area(nats, heard) & np.array([bool(own) for own in heard], bool)
    stopwatch.log("survey", f"{inside.sum()} of {len(epochs)} epochs are in the surveyed area")
    rows = np.cumsum([0, *(sum(len(one.arrivals) for one in e.observations) for e in epochs)])
    fixes = [
        _heard(epoch, cells[rows[n] : rows[n + 1]], radio_map) for n, epoch in enumerate(epochs)
    ]
    if not inside.any():
        return fixes
    kept = list(compress(epochs, inside))
    round_ = rounds_of(kept, outing[inside], track=track)
    visits = members(round_, int(round_[-1]) + 1)
    likelihood = _likelihood([joined([kept[n] for n in own]) for own in visits], radio_map)[0]
    alone, tracked = posteriors(likelihood, outing[inside][[own[0] for own in visits]])
    plane = LocalPlane(radio_map.lat_deg, radio_map.lon_deg)
    found = estimates(radio_map.places, alone, tracked if track else None)
    points_m = np.array([point_m for point_m, _, _ in found])
    points_m = along_rounds(points_m, round_) if track else points_m[round_]
    for number, point_m, own in zip(np.flatnonzero(inside), points_m, round_, strict=True):
        _, covariance, street_m = found[own]
        fixes[number] = _placed(fixes[number], plane, point_m, covariance, street_m, track)
    timed = likelihood.ranges and np.isfinite(likelihood.ranges.value).sum()
    stopwatch.log("solver", f"offsets were learnt for {timed or 0} of {len(likelihood.cell)} rows")
    return fixes


def _likelihood(epochs: Sequence[Epoch], radio_map: RadioMap) -> tuple[Likelihood, Ints]:
    """Also each row's cell: -1 if the survey lacks it, and -2 if it lacks its carrier."""
    journey = journey_of(epochs)
    carrier = match_carriers(journey, radio_map)[journey.carrier]
    cell, kept = match_cells(journey, carrier, radio_map), carrier >= 0
    likelihood = Likelihood(radio_map, journey.only(kept), carrier[kept], cell[kept])
    return likelihood, np.where(kept, cell, -2)


def _heard(epoch: Epoch, cells: Ints, radio_map: RadioMap) -> Fix:
    """An epoch's cells and masts, and the refusal that stands unless it is in the area."""
    arrivals = [(one.carrier, a) for one in epoch.observations for a in one.arrivals]
    heard = set(cells.tolist())
    masts = [mast for mast in radio_map.masts if heard.intersection(mast.cells)]
    site = {cell: number for number, mast in enumerate(masts) for cell in mast.cells}
    why = {-1: "not in the survey", -2: "its carrier is not in the survey"}
    uses = tuple(
        CellUse(a.pci, False, why.get(n), None, site.get(n), carrier=carrier, toa_s=a.toa_s)
        for (carrier, a), n in zip(arrivals, cells.tolist(), strict=True)
    )
    sites = tuple(
        SiteUse(
            mast.name,
            mast.lat_deg,
            mast.lon_deg,
            RECEIVER_HEIGHT_M + DEFAULT_RISE_M,
            tuple(radio_map.cells[cell].pci for cell in mast.cells if cell in heard),
            used=False,
        )
        for mast in masts
    )
    if not arrivals:
        reason = "no cell was heard"
    elif heard == {-2}:
        surveyed = some(map(str, radio_map.carriers))
        reason = f"the survey does not have this carrier, only {surveyed}; record one of those"
    else:
        reason = (
            f"the cells heard (PCI {some(a.pci for _, a in arrivals)}) do not show a place in the "
            f"surveyed area: the survey has {np.count_nonzero(cells >= 0)} of them, which chance "
            "could give; check that it is the survey of this area, or survey here"
        )
    return Fix("no_fix", reason, cells=uses, sites=sites, surveyed=True)


def _placed(
    fix: Fix, plane: LocalPlane, point_m: Floats, covariance: Floats, street_m: float, track: bool
) -> Fix:
    candidate = candidate_at(plane, point_m, covariance)
    if street_m > _FARTHEST_M or candidate.ellipse95.major_m > USELESS_M:
        reason = (
            "the signals leave the position uncertain by more than a kilometre, as they do far "
            "from the surveyed streets; survey this street too"
        )
        return replace(fix, reason=reason, tracked=track)
    away = ("this seems to be off the surveyed streets, and the ellipse allows for that",)
    return replace(
        fix,
        status="fix",
        reason=None,
        candidates=(candidate,),
        cells=tuple(replace(use, used=use.reason is None) for use in fix.cells),
        sites=tuple(replace(site, used=True) for site in fix.sites),
        warnings=away if street_m > _OFF_STREET_M else (),
        tracked=track,
    )
