"""Holds a cell list against the air: its masts are refined where they agree, and else named."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.positioning.association.index import MAST_M, group_within
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.survey.learning.masts import Listed, Masts, place_masts
from otdoa_app.positioning.survey.learning.network import find_masts
from otdoa_app.positioning.survey.learning.rows import Rows
from otdoa_app.positioning.tracking.journey import means, members

#: A row with a heard cell's PCI that is further away than this is another cell.
_FARTHEST_M = 15_000.0
#: A listed place or direction disagrees when the air puts it this many sigmas away.
_DISAGREES = 4.0
#: A row that states no sigma is taken to be good to the first of these, unless the list as a whole
#: fits another better by so many nats.
_LIST_SIGMAS_M, _BETTER_NATS = (10.0, 50.0, 100.0, 200.0, 400.0), 3.0
_LEAST_TURN_DEG = 45.0
_ROUNDS = 3


@dataclass(frozen=True)
class Comparison:
    """A survey's masts, placed with the help of a list."""

    rows: Rows
    masts: Masts
    #: By the survey's cell: its row of the list.
    listed: dict[int, Cell]
    #: The cells whose rows are exact as far as the air can tell, and so keep their places.
    confirmed: set[int]
    warnings: tuple[str, ...]


def compare(rows: Rows, cells: Sequence[Cell], plane: LocalPlane, source: str) -> Comparison:
    """Each listed mast is placed from the air alone, while the others stand where they agree."""
    listed, places_m = _match(rows, cells, plane)
    if not listed:
        warning = f"{source}: no heard cell is in this list, so the masts come from the air alone"
        return Comparison(rows, place_masts(rows, {})[0], {}, set(), (warning,))
    groups = group_within(np.array(list(places_m.values())), MAST_M).tolist()
    sites = dict(zip(listed, groups, strict=True))
    mast = find_masts(rows.journey, rows.cell, rows.identities, rows.points_m, sites)
    rows = replace(rows, mast=mast)
    stated = {
        number: _stated([cell for cell in own.tolist() if cell in listed], listed, places_m)
        for number, own in enumerate(members(mast, int(mast.max()) + 1))
        if listed.keys() & set(own.tolist())
    }
    agreeing, list_sigma_m = set(stated), _LIST_SIGMAS_M[0]
    for _ in range(_ROUNDS):
        priors = {n: _with_sigma(stated[n], list_sigma_m) for n in agreeing}
        masts, air = place_masts(rows, priors)
        before = agreeing, list_sigma_m
        list_sigma_m = _list_sigma_m(stated, air)
        agreeing = {
            number
            for number, one in stated.items()
            if _misfit(_with_sigma(one, list_sigma_m), air.points_m[:, number])[0] < _DISAGREES**2
        }
        if (agreeing, list_sigma_m) == before:
            break
    warnings, confirmed = [], set()
    if list_sigma_m > _LIST_SIGMAS_M[0]:
        warnings.append(
            f"{source}: its places are off by about {list_sigma_m:.0f} m, and were refined"
        )
    for cell, row in listed.items():
        one = Listed(places_m[cell], row.sigma_m or list_sigma_m, {})
        faults = list(_faults(one, row, air.points_m[:, mast[cell]], air.azimuth_deg[:, cell]))
        warnings += [f"{source}, line {row.line}: {_label(row)} {fault}" for fault in faults]
        if not faults and row.sigma_m is None and list_sigma_m == _LIST_SIGMAS_M[0]:
            confirmed.add(cell)
    return Comparison(rows, masts, listed, confirmed, tuple(warnings))


def _match(
    rows: Rows, cells: Sequence[Cell], plane: LocalPlane
) -> tuple[dict[int, Cell], dict[int, Floats]]:
    """For each heard cell, the nearest row with its PCI and no other identity; and its place."""
    by_pci: dict[int, list[Cell]] = {}
    for row in cells:
        by_pci.setdefault(row.pci, []).append(row)
    middles_m = means(rows.cell, rows.points_m)
    listed, places_m = {}, {}
    for cell, identity in enumerate(rows.identities):
        options = [
            row for row in by_pci.get(identity.pci, ()) if identity.may_be(row.plmn, row.enb)
        ]
        if options:
            points_m = plane.to_plane([r.lat_deg for r in options], [r.lon_deg for r in options])
            away_m = np.linalg.norm(points_m - (*middles_m[cell], 0), axis=1)
            if away_m.min() < _FARTHEST_M:
                listed[cell], places_m[cell] = (
                    options[away_m.argmin()],
                    points_m[away_m.argmin(), :2],
                )
    return listed, places_m


def _stated(own: list[int], listed: dict[int, Cell], places_m: dict[int, Floats]) -> Listed:
    """What a mast's rows say together. Its sigma is 0 where they state none."""
    azimuth_deg = {n: deg for n in own if (deg := listed[n].azimuth_deg) is not None}
    sigma_m = min(listed[cell].sigma_m or 0.0 for cell in own)
    return Listed(np.median([places_m[cell] for cell in own], axis=0), sigma_m, azimuth_deg)


def _with_sigma(one: Listed, list_sigma_m: float) -> Listed:
    return replace(one, sigma_m=one.sigma_m or list_sigma_m)


def _misfit(one: Listed, draws_m: Floats) -> tuple[float, float]:
    """The squared Mahalanobis distance of a listed place from the air's, and its log density."""
    covariance = np.cov(draws_m.T) + (one.sigma_m**2 + MAST_M**2) * np.eye(2)
    apart_m = draws_m.mean(axis=0) - one.point_m
    squared = float(apart_m @ np.linalg.solve(covariance, apart_m))
    # Beyond the limit a row is simply wrong, which says nothing about the other rows.
    return squared, -(min(squared, _DISAGREES**2) + np.log(np.linalg.det(covariance))) / 2


def _list_sigma_m(stated: dict[int, Listed], air: Masts) -> float:
    def nats(sigma_m: float) -> float:
        each = [
            _misfit(_with_sigma(one, sigma_m), air.points_m[:, n])[1] for n, one in stated.items()
        ]
        # The worst row does not vote, so that one wrong row is named and does not blur the rest.
        return sum(sorted(each)[1:]) + _BETTER_NATS * (sigma_m == _LIST_SIGMAS_M[0])

    return max(_LIST_SIGMAS_M, key=nats)


def _faults(one: Listed, row: Cell, draws_m: Floats, draws_deg: Floats) -> Iterator[str]:
    if _misfit(one, draws_m)[0] >= _DISAGREES**2:
        away_m = np.linalg.norm(np.median(draws_m, axis=0) - one.point_m)
        yield f"is listed {away_m:,.0f} m from where its signals come from, and was moved there"
    elif row.azimuth_deg is not None:
        mean = np.exp(1j * np.radians(draws_deg - row.azimuth_deg)).mean()
        turn_deg, sigma_deg = np.degrees([np.angle(mean), np.sqrt(-2 * np.log(abs(mean)) + 1e-9)])
        if abs(turn_deg) > max(_DISAGREES * sigma_deg, _LEAST_TURN_DEG):
            heard_deg = (row.azimuth_deg + turn_deg) % 360
            yield f"is listed at {row.azimuth_deg:.0f} degrees, but faces about {heard_deg:.0f}"


def _label(row: Cell) -> str:
    return f"PCI {row.pci} ({row.name})" if row.name else f"PCI {row.pci}"
