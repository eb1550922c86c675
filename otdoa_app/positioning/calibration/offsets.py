"""Each site's transmit offset and drift, measured from known places.

An arrival time less the time of flight is the site's offset plus the capture's clock. Captures that
share sites are solved together for both (`model.linking`).
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Observation
from otdoa_app.periodic import wrap
from otdoa_app.positioning.association.index import MAST_M, CellIndex, group_within
from otdoa_app.positioning.association.matching import collisions, rows_around
from otdoa_app.positioning.chi_square import chi_square_fits
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.model.excess_path import (
    STREET,
    clear_chance,
    log_obstruction_prior,
    street_chance,
)
from otdoa_app.positioning.model.layout import site_name
from otdoa_app.positioning.model.linking import Linked, link, unwrap, without_wild
from otdoa_app.positioning.model.sectors import Pooled, pool
from otdoa_app.positioning.ranges import M_PER_NS, sigma_m_of, spacing_m
from otdoa_app.positioning.records import RECEIVER_HEIGHT_M, KnownPlace, SiteTiming
from otdoa_app.positioning.site_clocks import FRAME_NS, UNKNOWN_DRIFT_PPB

_FRAME_M = FRAME_NS * M_PER_NS


@dataclass(frozen=True)
class Offsets:
    """The timing of every site that the captures tie together, best measured first."""

    sites: tuple[SiteTiming, ...]
    #: For each site, the rows of the list that take its timing, unheard sectors included.
    rows: tuple[tuple[int, ...], ...]
    #: Whether the timings moved by more than noise explains.
    moved: bool
    #: Heard PCIs that have no row nearby, and those whose captures share no site with the rest.
    unlisted: tuple[int, ...]
    unlinked: tuple[int, ...]

    def cells(self, index: CellIndex) -> dict[int, Cell]:
        """The rows with their new timing."""
        updated = {}
        for site, rows in zip(self.sites, self.rows, strict=True):
            drift_ppb, drift_sigma_ppb = site.drift_ppb, site.drift_sigma_ppb
            if drift_sigma_ppb is None or (not self.moved and drift_sigma_ppb > UNKNOWN_DRIFT_PPB):
                drift_ppb = drift_sigma_ppb = None
            elif not self.moved:
                drift_ppb = 0.0  # Extrapolating noise would only move the fix.
            for row in rows:
                updated[row] = replace(
                    index.cells[row],
                    offset_ns=site.offset_ns,
                    offset_sigma_ns=site.offset_sigma_ns,
                    offset_time=site.offset_time,
                    drift_ppb=drift_ppb,
                    drift_sigma_ppb=drift_sigma_ppb,
                )
        return updated


@dataclass(frozen=True)
class _Entries:
    """One entry for each listed cell of each capture."""

    capture: Ints
    row: Ints
    #: The arrival less the time of flight, as a length.
    late_m: Floats
    sigma_m: Floats

    def pools(self, unit: Ints) -> list[tuple[Ints, Pooled]]:
        """The entries of each unit in each capture, and their pool."""
        keys = self.capture * (unit.max() + 1) + unit
        order = np.argsort(keys, kind="stable")
        # Each antenna's own time of flight is gone, so they count as being in one place.
        return [
            (own, pool(self.late_m[own], self.sigma_m[own], np.zeros((len(own), 3)), _FRAME_M))
            for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        ]


def measure_offsets(known_places: Sequence[KnownPlace], index: CellIndex) -> Offsets | None:
    """None unless some capture heard two listed sites. Offsets already in the list are ignored."""
    heard, unlisted = _gather(known_places, index)
    if not len(heard.row):
        return None
    unit = _units(heard, index)
    values, weights = np.zeros((2, len(known_places), unit.max() + 1))
    for own, pooled in heard.pools(unit):
        place = heard.capture[own[0]], unit[own[0]]
        values[place], weights[place] = pooled.range_m, pooled.sigma_m**-2
    values, group = unwrap(values, weights, _FRAME_M)
    # The site that was heard most surely comes first, and is the time base.
    tied = np.flatnonzero(group == np.bincount(group).argmax())
    tied = tied[np.argsort(-weights[:, tied].sum(axis=0), kind="stable")]
    if len(tied) < 2:
        return None
    members = [np.unique(heard.row[unit == number]) for number in tied]
    sites, moved = _timings(known_places, values[:, tied], weights[:, tied], members, index)
    unlinked = np.unique(index.pci[heard.row[~np.isin(unit, tied)]])
    return Offsets(sites, _all_rows(members, index), moved, unlisted, tuple(unlinked.tolist()))


def _gather(
    known_places: Sequence[KnownPlace], index: CellIndex
) -> tuple[_Entries, tuple[int, ...]]:
    entries, unlisted = [], set()
    for number, known_place in enumerate(known_places):
        at = known_place.position
        height_m = RECEIVER_HEIGHT_M if at.height_m is None else at.height_m
        ground_m = earth_centred(at.lat_deg, at.lon_deg)
        receiver_m = earth_centred(at.lat_deg, at.lon_deg, height_m)
        observation = known_place.observation
        rows, twice = rows_around(observation, index, ground_m), collisions(observation)
        excess_m = _excess_sigma_m(observation, rows, index)
        for heard, arrival in enumerate(observation.arrivals):
            if not math.isfinite(arrival.toa_s) or arrival.pci in twice:
                continue
            if (row := rows.get(heard)) is None:
                unlisted.add(arrival.pci)
                continue
            cell = index.cells[row]
            antenna_m = earth_centred(cell.lat_deg, cell.lon_deg, index.height_m(row, height_m))
            late_m = arrival.toa_s * 1e9 * M_PER_NS - np.linalg.norm(antenna_m - receiver_m)
            entries.append((number, row, late_m, math.hypot(sigma_m_of(arrival), excess_m)))
    capture, rows_heard, late, sigma = np.reshape(entries, (-1, 4)).T
    return _Entries(capture.astype(int), rows_heard.astype(int), late, sigma), tuple(
        sorted(unlisted)
    )


def _excess_sigma_m(observation: Observation, rows: Mapping[int, int], index: CellIndex) -> float:
    """Between buildings, an offset cannot be told from the excess path of the place itself."""
    if not rows:
        return 0.0
    ground_m = index.ground_m[list(rows.values())]
    firsts = np.unique(group_within(ground_m, MAST_M))
    arrivals = [observation.arrivals[number] for number in np.array(list(rows))[firsts].tolist()]
    clear = np.array([clear_chance(sigma_m_of(a), a.delay_spread_s) for a in arrivals])
    chance = street_chance(log_obstruction_prior(clear, spacing_m(ground_m[firsts])))
    return STREET.mean_excess_m if chance > 0.5 else 0.0


def _units(heard: _Entries, index: CellIndex) -> Ints:
    """What has one timing: a mast, or a sector that mostly disagrees with the rest of its mast."""
    rows, entry = np.unique(heard.row, return_inverse=True)
    mast = group_within(index.ground_m[rows], MAST_M)[entry]
    votes = np.zeros(len(rows))
    for own, pooled in heard.pools(mast):
        votes[entry[own]] += np.where(pooled.kept, 1, -1)
    return np.unique(np.where(votes[entry] < 0, len(rows) + entry, mast), return_inverse=True)[1]


def _timings(
    known_places: Sequence[KnownPlace],
    values: Floats,
    weights: Floats,
    members: list[Ints],
    index: CellIndex,
) -> tuple[tuple[SiteTiming, ...], bool]:
    times = [known_place.observation.time_utc for known_place in known_places]
    known = [time for time in times if time]
    start = known[0] if len(known) == len(times) else None
    times_s = np.array([(time - start).total_seconds() for time in known]) if start else None
    weights = without_wild(values, weights, times_s)
    steady, sloped = link(values, weights), link(values, weights, times_s)
    moved = _moved(steady, sloped)
    chosen = sloped if moved else steady
    # The first site's slope is not always the one that `link` holds at 0.
    slope = sloped.slope - sloped.slope[0]
    level = chosen.level - chosen.level[0] - chosen.slope[0] * (sloped.time_s - sloped.time_s[0])
    sites = []
    for k, rows in enumerate(members):
        watched = np.isfinite(sloped.slope_sigma[k])
        sites.append(
            SiteTiming(
                name=site_name(index.cells[rows[0]]),
                pcis=tuple(np.unique(index.pci[rows]).tolist()),
                offset_ns=round(wrap(float(level[k]) / M_PER_NS, FRAME_NS), 1),
                offset_sigma_ns=round(float(chosen.sigma[k]) / M_PER_NS, 1),
                offset_time=start + timedelta(seconds=round(sloped.time_s[k], 3))
                if start
                else None,
                drift_ppb=round(float(slope[k]) / M_PER_NS, 6) if watched else None,
                drift_sigma_ppb=round(float(sloped.slope_sigma[k]) / M_PER_NS, 6)
                if watched
                else None,
                captures=int(np.count_nonzero(weights[:, k])),
            )
        )
    return tuple(sites), moved


def _moved(steady: Linked, sloped: Linked) -> bool:
    """Whether slopes explain more than chance would; without times, whether the offsets scatter."""
    if slopes := steady.freedom - sloped.freedom:
        scatter = max(sloped.chi_square / max(sloped.freedom, 1), 1)
        return not chi_square_fits((steady.chi_square - sloped.chi_square) / scatter, slopes)
    return bool(steady.freedom) and not chi_square_fits(steady.chi_square / 4, steady.freedom)


def _all_rows(members: list[Ints], index: CellIndex) -> tuple[tuple[int, ...], ...]:
    """Give a mast's unheard sectors its timing, unless its heard ones have no majority."""
    masts = group_within(index.ground_m[[rows[0] for rows in members]], MAST_M).tolist()
    sizes = [len(set(index.pci[rows])) for rows in members]
    heard_on: Counter[int] = Counter()
    for mast, size in zip(masts, sizes, strict=True):
        heard_on[mast] += size
    every_heard = np.concatenate(members)
    found = []
    for rows, mast, size in zip(members, masts, sizes, strict=True):
        on_mast = np.flatnonzero(index.distances_m(index.ground_m[rows[0]]) <= MAST_M)
        takes = np.isin(index.pci[on_mast], index.pci[rows])
        if 2 * size > heard_on[mast]:
            takes |= ~np.isin(index.pci[on_mast], index.pci[np.intersect1d(on_mast, every_heard)])
        found.append(tuple(np.union1d(on_mast[takes], rows).tolist()))
    return tuple(found)
