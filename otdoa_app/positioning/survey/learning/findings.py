"""The masts' posterior as people use it: one place and sigma each, a summary and a cell list."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.nbiot.bands import channel_of
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.survey.learning.listed import Comparison
from otdoa_app.positioning.survey.learning.way import LONGEST_STEP_M
from otdoa_app.positioning.survey.radio_map import MapMast
from otdoa_app.positioning.survey.summary import Mast, SurveyedCell, SurveySummary, WayPoint
from otdoa_app.positioning.tracking.journey import members
from otdoa_app.positioning.tracking.verdict import CHI_SQUARE_95, candidate_at

#: A mast that fewer epochs heard may be a false detection, and gets no place.
_LEAST_EPOCHS = 3
#: The survey's own GNSS positions are off by about this, and so is every mast.
_GNSS_M = 10.0
#: A direction is stated when its draws' mean resultant is this long: a sigma of 48 degrees.
_LEAST_RESULTANT = 0.7
#: A mast that is less sure than this would only mislead on a journey's map.
_DRAWN_SIGMA_M = 300.0


def summarise(
    found: Comparison,
    plane: LocalPlane,
    points_m: Floats,
    outing: Ints,
    times: Sequence[datetime | None],
) -> SurveySummary:
    rows = found.rows
    journey, numbers = rows.journey, {}
    masts: list[Mast] = []
    for mast, own in enumerate(members(rows.mast[rows.cell], int(rows.mast.max()) + 1)):
        sectors = np.flatnonzero(rows.mast == mast).tolist()
        if len(np.unique(journey.epoch[own])) >= _LEAST_EPOCHS or found.listed.keys() & set(
            sectors
        ):
            numbers[mast] = len(masts)
            masts.append(_mast(found, plane, mast, sectors))
    resultant = np.exp(1j * np.radians(found.masts.azimuth_deg)).mean(axis=0)
    cells = []
    for cell, own in enumerate(members(rows.cell, len(rows.mast))):
        one, best_db = rows.identities[cell], np.fmax.reduce(rows.level_db[own])
        aimed = abs(resultant[cell]) > _LEAST_RESULTANT and np.isfinite(best_db)
        cells.append(
            SurveyedCell(
                pci=one.pci,
                carrier=str(journey.carriers[one.carrier]),
                mast=numbers.get(int(rows.mast[cell])),
                azimuth_deg=round(np.degrees(np.angle(resultant[cell]))) % 360.0 if aimed else None,
                epochs=len(np.unique(journey.epoch[own])),
                best_level_db=float(best_db) if np.isfinite(best_db) else None,
                plmn=one.plmn,
                enb=one.enb,
                cell_id=one.cell_id,
            )
        )
    way = []
    for epoch, (lat_deg, lon_deg) in enumerate(zip(*plane.to_lat_lon(*points_m.T), strict=True)):
        heard = journey.rows_of(epoch)
        order = np.argsort(-rows.level_db[heard], kind="stable")
        pairs = zip(
            rows.cell[heard][order].tolist(), rows.level_db[heard][order].tolist(), strict=True
        )
        way.append(
            WayPoint(float(lat_deg), float(lon_deg), int(outing[epoch]), times[epoch], tuple(pairs))
        )
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    length_m = float(steps_m @ ((np.diff(outing) == 0) & (steps_m < LONGEST_STEP_M)))
    return SurveySummary(tuple(masts), tuple(cells), tuple(way), length_m, "dB")


def map_masts(summary: SurveySummary) -> tuple[MapMast, ...]:
    return tuple(
        MapMast(
            mast.name,
            mast.lat_deg,
            mast.lon_deg,
            tuple(n for n, cell in enumerate(summary.cells) if cell.mast == number),
        )
        for number, mast in enumerate(summary.masts)
        if mast.sigma_m < _DRAWN_SIGMA_M
    )


def cell_list(
    found: Comparison, summary: SurveySummary, listed: Sequence[Cell]
) -> tuple[Cell, ...]:
    """The surveyed cells, mast by mast, and then the listed rows that were not heard."""
    rows = []
    placed = [(cell.mast, n, cell) for n, cell in enumerate(summary.cells) if cell.mast is not None]
    for number, cell, surveyed in sorted(placed):
        mast, old = summary.masts[number], found.listed.get(cell)
        freq_hz = found.rows.journey.carriers[found.rows.identities[cell].carrier].freq_hz
        channel = channel_of(freq_hz) if freq_hz else None
        row = old or Cell(
            surveyed.pci, 0, 0, name=mast.name, earfcn=channel[1] if channel else None
        )
        if cell not in found.confirmed:
            place = round(mast.lat_deg, 7), round(mast.lon_deg, 7)
            row = replace(row, lat_deg=place[0], lon_deg=place[1], sigma_m=round(mast.sigma_m, 1))
        keeps_azimuth = surveyed.azimuth_deg is None or cell in found.confirmed
        rows.append(
            replace(
                row,
                azimuth_deg=row.azimuth_deg
                if keeps_azimuth and row.azimuth_deg is not None
                else surveyed.azimuth_deg,
                plmn=row.plmn or surveyed.plmn,
                enb=row.enb or surveyed.enb,
                cell_id=row.cell_id or surveyed.cell_id,
            )
        )
    heard = set(found.listed.values())
    return (*rows, *(row for row in listed if row not in heard))


def _mast(found: Comparison, plane: LocalPlane, mast: int, sectors: list[int]) -> Mast:
    """The draws' medoid, so that the place is one of two mirror images and not between them."""
    draws_m = found.masts.points_m[:, mast]
    apart_m = np.linalg.norm(draws_m[:, None] - draws_m, axis=-1)
    nearest = np.argsort(apart_m[apart_m.sum(axis=1).argmin()])
    point_m = draws_m[nearest[: len(nearest) // 2]].mean(axis=0)
    # The farthest draws follow the prior's tails, and would set the variance alone.
    lines_m = draws_m[nearest[: len(nearest) * 97 // 100]] - point_m
    covariance = 1.3 * lines_m.T @ lines_m / len(lines_m) + _GNSS_M**2 * np.eye(2)
    place = candidate_at(plane, point_m, covariance)
    names = [found.listed[cell].name for cell in sectors if cell in found.listed]
    names += [f"eNB {enb}" for cell in sectors if (enb := found.rows.identities[cell].enb)]
    pcis = "/".join(str(found.rows.identities[cell].pci) for cell in sectors)
    sigma_m = place.ellipse95.major_m / float(np.sqrt(CHI_SQUARE_95))
    name = next(filter(None, names), f"PCI {pcis}")
    return Mast(name, place.lat_deg, place.lon_deg, sigma_m, place.ellipse95)
