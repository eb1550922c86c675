"""Which row of the cell list each arrival is, over all the observations of one epoch."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Arrival, Observation
from otdoa_app.periodic import wrap
from otdoa_app.positioning.association import identity
from otdoa_app.positioning.association.clusters import Matcher, Rows
from otdoa_app.positioning.association.index import MAST_M, CellIndex, group_within
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.site_clocks import FRAME_NS, SiteClocks

#: Two clocks, each 60 ppm off in opposite ways, see one carrier this far apart, as a ratio.
_SAME_CARRIER = 120e-6
#: Each mast with a PCI collision doubles the hypotheses. Beyond these, the stronger timing is used.
_MOST_COLLISIONS = 2

#: An observation, and the transmit offsets that apply to it.
Timed = tuple[Observation, SiteClocks]


@dataclass(frozen=True)
class Matched:
    """An observation, the row that each of its arrivals stands for, and the offsets that apply."""

    observation: Observation
    #: By the arrival's number in `observation.arrivals`. An arrival with no row is missing.
    rows: Mapping[int, int]
    site_clocks: SiteClocks
    #: Equal for the observations of one carrier.
    carrier: int = 0

    @property
    def unlisted(self) -> set[int]:
        """The heard PCIs that have no row."""
        arrivals = self.observation.arrivals
        return {a.pci for a in arrivals} - {arrivals[number].pci for number in self.rows}


@dataclass(frozen=True)
class Association:
    """The rows of one epoch."""

    #: One for each observation, in their order.
    matched: tuple[Matched, ...]
    #: False when the PCIs could match these rows by chance.
    certain: bool


def associate(
    observations: Sequence[Observation], index: CellIndex, near: Position | None = None
) -> Association:
    """The tightest cluster of listed masts that has the heard PCIs. It needs no common time.

    Of a PCI with two timings, the stronger gets the row.
    """
    if not observations:
        return Association((), False)
    near_m = earth_centred(near.lat_deg, near.lon_deg) if near else None
    timed = [(one, index.site_clocks) for one in with_shared_identities(observations)]
    lead = leading(timed, index)
    matcher = Matcher(*_strongest(timed[lead]), index, near_m)
    matched = _extend(matcher.tightest(), lead, timed, index, {})
    rows = [row for one in matched for row in one.rows.values()]
    if not rows:
        return Association(matched, False)
    sites_m = index.ground_m[rows][np.unique(group_within(index.ground_m[rows], MAST_M))]
    odds = identity.log_pci_match(index, sites_m, set().union(*(m.unlisted for m in matched)))
    odds -= identity.log_places(index, sites_m.mean(axis=0), near_m)
    return Association(matched, odds >= identity.LEAST_LOG_ODDS)


def alternatives(
    timed: Sequence[Timed], index: CellIndex, near_m: Floats | None
) -> Iterator[tuple[tuple[Matched, ...], Matcher]]:
    """Every association that is worth solving, with the matcher of its leading observation.

    The first is the tightest cluster. Where a PCI came with two timings, each is tried as the
    listed mast, and both together if the list has a second mast with that PCI nearby.
    """
    lead = leading(timed, index)
    observation, site_clocks = timed[lead]
    twice = [pci for one, _ in timed for pci in sorted(collisions(one))]
    masts = list(dict.fromkeys(pci // 3 for pci in twice if index.rows(pci)))[:_MOST_COLLISIONS]
    seen: list[list[Mapping[int, int]]] = []
    for choice in product((False, True), repeat=len(masts)):
        later = dict(zip(masts, choice, strict=True))
        matcher = Matcher(observation, _one_each(observation, later), site_clocks, index, near_m)
        for rows in matcher.clusters():
            for tried in (rows, rows | _second_masts(observation, rows, matcher)):
                matched = _extend(tried, lead, timed, index, later)
                if (every := [one.rows for one in matched]) not in seen:
                    seen.append(every)
                    yield matched, matcher


def with_shared_identities(observations: Sequence[Observation]) -> Sequence[Observation]:
    """For observations of one spot: a SIB1-NB that one of them decoded names its cell in all."""
    if len(observations) < 2:
        return observations
    decoded: dict[int, list[tuple[Observation, Arrival]]] = {}
    for one in observations:
        for arrival in one.arrivals:
            if arrival.plmn and arrival.enb:
                decoded.setdefault(arrival.pci, []).append((one, arrival))

    def named(arrival: Arrival, own: Observation) -> Arrival:
        if arrival.plmn or arrival.enb:
            return arrival
        twins = [twin for one, twin in decoded.get(arrival.pci, ()) if same_carrier(one, own)]
        if len({(twin.plmn, twin.enb) for twin in twins}) != 1 or arrival.pci in collisions(own):
            return arrival
        twin = twins[0]
        return replace(arrival, plmn=twin.plmn, enb=twin.enb, plmns=twin.plmns)

    return [
        replace(one, arrivals=tuple(named(arrival, one) for arrival in one.arrivals))
        for one in observations
    ]


def contradictions(observations: Iterable[Observation], index: CellIndex) -> list[str]:
    """A sentence for each heard PCI whose broadcast identity rules out all of its rows."""
    found = {
        arrival.pci: text
        for one in observations
        for arrival in one.arrivals
        if (text := index.contradiction(arrival, one))
    }
    return [f"PCI {pci} was not used: {text}" for pci, text in found.items()]


def leading(timed: Sequence[Timed], index: CellIndex) -> int:
    """The observation that leads the search: the richest of those with a listed PCI."""
    heard = [observation.arrivals for observation, _ in timed]
    return max(
        range(len(heard)), key=lambda n: (any(index.rows(a.pci) for a in heard[n]), len(heard[n]))
    )


def collisions(observation: Observation) -> set[int]:
    """The PCIs that came with more than one timing."""
    return {pci for pci, numbers in _timings(observation).items() if len(numbers) > 1}


def same_carrier(first: Observation, second: Observation) -> bool:
    """By their labels, else by their frequencies. True when neither tells."""
    if first.carrier is not None and second.carrier is not None:
        return first.carrier == second.carrier
    if first.freq_hz is None or second.freq_hz is None:
        return True
    return abs(first.freq_hz - second.freq_hz) <= _SAME_CARRIER * first.freq_hz


def rows_around(observation: Observation, index: CellIndex, point_m: Floats) -> Rows:
    """Each PCI's row nearest to an Earth-centred point. A PCI with two timings gets none."""
    numbers = [numbers[0] for numbers in _timings(observation).values() if len(numbers) == 1]
    return Matcher(observation, numbers, SiteClocks({}), index, point_m).around(point_m)


def _extend(
    rows: Rows, lead: int, timed: Sequence[Timed], index: CellIndex, later: Mapping[int, bool]
) -> tuple[Matched, ...]:
    """Gives the other observations the rows that lie around those of the leading one."""
    leader = timed[lead][0]
    by_pci = {leader.arrivals[number].pci: row for number, row in reversed(rows.items())}
    matched = []
    for place, (observation, site_clocks) in enumerate(timed):
        own = rows if place == lead else {}
        if rows and place != lead:
            middle_m = np.median(index.ground_m[list(rows.values())], axis=0)
            numbers = _one_each(observation, later)
            own = Matcher(observation, numbers, site_clocks, index, middle_m).around(middle_m)
            if same_carrier(leader, observation):
                pcis = {number: observation.arrivals[number].pci for number in numbers}
                own |= {number: by_pci[pci] for number, pci in pcis.items() if pci in by_pci}
        carrier = next(n for n, (one, _) in enumerate(timed) if same_carrier(one, observation))
        matched.append(Matched(observation, own, site_clocks, carrier))
    return tuple(matched)


def _strongest(timed: Timed) -> tuple[Observation, list[int], SiteClocks]:
    return timed[0], _one_each(timed[0], {}), timed[1]


def _timings(observation: Observation) -> dict[int, list[int]]:
    """For each PCI, the numbers of its arrivals with distinct times, or of one with no time."""
    arrivals, found = observation.arrivals, dict[int, list[int]]()
    for number, arrival in enumerate(arrivals):
        numbers = found.setdefault(arrival.pci, [number])
        times_s = [arrivals[other].toa_s for other in numbers]
        if math.isfinite(arrival.toa_s) and arrival.toa_s not in times_s:
            numbers[:] = [*numbers, number] if math.isfinite(times_s[0]) else [number]
    return found


def _one_each(observation: Observation, later: Mapping[int, bool]) -> list[int]:
    """One arrival for each PCI: the stronger, unless `later` chooses for its mast, `pci // 3`."""
    chosen = []
    for pci, (first, *others) in _timings(observation).items():
        if others and pci // 3 in later:
            after_s = observation.arrivals[others[0]].toa_s - observation.arrivals[first].toa_s
            chosen.append(
                others[0] if (wrap(after_s * 1e9, FRAME_NS) > 0) == later[pci // 3] else first
            )
        else:
            chosen.append(first)
    return chosen


def _second_masts(observation: Observation, rows: Rows, matcher: Matcher) -> Rows:
    """Rows for the timings that `rows` leaves over, where the list has their PCI again nearby."""
    found = {}
    for numbers in _timings(observation).values():
        for used, spare in (numbers[:2], numbers[1::-1]) if len(numbers) > 1 else ():
            if used in rows and (row := matcher.another_place(used, rows)) is not None:
                found[spare] = row
    return found
