"""From epochs with GNSS positions to a survey: a radio map, a cell list and a summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.arrays import Bools, Floats, Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import Cell, CellList
from otdoa_app.formats.epoch import Epoch
from otdoa_app.positioning.geodesy import LocalPlane, earth_centred
from otdoa_app.positioning.survey.learning import way
from otdoa_app.positioning.survey.learning.findings import cell_list, map_masts, summarise
from otdoa_app.positioning.survey.learning.kriging import krige_cells
from otdoa_app.positioning.survey.learning.listed import Comparison, compare
from otdoa_app.positioning.survey.learning.masts import distance_m, place_masts
from otdoa_app.positioning.survey.learning.rows import Rows, rows_of
from otdoa_app.positioning.survey.radio_map import RadioMap
from otdoa_app.positioning.survey.summary import SurveySummary
from otdoa_app.positioning.tracking.arcs import drifting
from otdoa_app.positioning.tracking.journey import journey_of, members, numbered
from otdoa_app.stopwatch import Stopwatch

#: A standing GNSS receiver in a street wanders by less than this.
_LEAST_EXTENT_M = 60.0
#: This far from the middle, one plane no longer stands for the ground, to a part in 10,000.
_FARTHEST_M = 100_000.0


@dataclass(frozen=True)
class Survey:
    radio_map: RadioMap
    #: The masts as a cell list, with the rows of a given list that were not heard.
    cells: tuple[Cell, ...]
    summary: SurveySummary


def learn(
    epochs: Sequence[Epoch],
    positions: Sequence[Position],
    outing: Ints,
    listed: CellList | None = None,
) -> Survey:
    """Every epoch must hold a cell. Raises OtdoaError for a way that is too short or too wide."""
    stopwatch = Stopwatch(__name__)
    plane, points_m, sound = _sound_positions(positions, outing)
    warnings = []
    if jumps := int(np.count_nonzero(~sound)):
        warnings.append(f"GNSS positions that jump away from the way were left out: {jumps}")
    epochs = [epoch for epoch, kept in zip(epochs, sound, strict=True) if kept]
    points_m, outing = points_m[sound], numbered(outing[sound])
    rows = rows_of(journey_of(epochs), points_m, outing)
    found = _placed(rows, plane, listed)
    if _sites_drift(found):
        warnings.append(
            "the sites' timing drifts, so the arrival times were left out and the survey rests on "
            "the levels"
        )
        found = _placed(replace(rows, arc=np.full(len(rows.arc), -1)), plane, listed)
    rows = found.rows
    stopwatch.log("masts", f"{len(rows.mast)} cells on {rows.mast.max() + 1} masts")
    summary = summarise(found, plane, points_m, outing, [epoch.time_utc for epoch in epochs])
    places = way.places_around(way.streets(points_m, outing))
    lat_deg, lon_deg = plane.to_lat_lon(0.0, 0.0)
    radio_map = RadioMap(
        float(lat_deg),
        float(lon_deg),
        rows.journey.carriers,
        rows.identities,
        map_masts(summary),
        places,
        *krige_cells(rows, found.masts, places),
    )
    stopwatch.log("radio map", f"{radio_map.place_count} places, {len(radio_map.keys)} entries")
    summary = replace(summary, warnings=(*warnings, *found.warnings))
    return Survey(radio_map, cell_list(found, summary, listed.cells if listed else ()), summary)


def _placed(rows: Rows, plane: LocalPlane, listed: CellList | None) -> Comparison:
    if listed is None:
        return Comparison(rows, place_masts(rows, {})[0], {}, set(), ())
    return compare(rows, listed.cells, plane, listed.source)


def _sites_drift(found: Comparison) -> bool:
    rows = found.rows
    timed = np.flatnonzero(rows.arc >= 0)
    if not len(timed):
        return False
    masts_m = found.masts.points_m[::8, rows.mast[rows.cell[timed]]]
    excess_m = rows.range_m[timed] - distance_m(masts_m, rows.points_m[timed]).mean(axis=0)
    clock = rows.journey.clock[timed]
    return drifting(excess_m, rows.sigma_m[timed], rows.arc[timed], clock, rows.clock_sigma_m)


def _sound_positions(
    positions: Sequence[Position], outing: Ints
) -> tuple[LocalPlane, Floats, Bools]:
    """A plane in the middle of the way, the positions [epochs, 2] on it, and which to believe."""
    lat_deg, lon_deg = np.array([(one.lat_deg, one.lon_deg) for one in positions]).T
    ground_m = earth_centred(lat_deg, lon_deg)
    middle = int(np.linalg.norm(ground_m - np.median(ground_m, axis=0), axis=1).argmin())
    plane = LocalPlane(lat_deg[middle], lon_deg[middle])
    points_m = plane.to_plane(lat_deg, lon_deg)[:, :2]
    away_m = np.linalg.norm(ground_m - ground_m[middle], axis=1)
    sound = away_m < _FARTHEST_M
    if sound.mean() < 0.9:
        raise OtdoaError(
            f"the positions reach {away_m.max() / 1e3:,.0f} km from their middle, and a survey "
            f"reaches {_FARTHEST_M / 1e3:.0f} km; survey each area by itself"
        )
    for own in members(np.where(sound, outing, -1), int(outing.max()) + 1):
        sound[own] = ~way.gnss_jumps(points_m[own])
    extent_m = np.hypot(*np.ptp(np.quantile(points_m[sound], [0.02, 0.98], axis=0), axis=0))
    if extent_m < _LEAST_EXTENT_M:
        raise OtdoaError(
            f"the receiver never moved: its positions lie within {max(extent_m, 1):.0f} m; walk or "
            "drive through the area, or use `otdoa calibrate` for one spot and a list of masts"
        )
    return plane, points_m, sound
