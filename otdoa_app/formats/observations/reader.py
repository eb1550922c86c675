"""Opening an observation table or a drive log."""

import math
import os
import statistics
from dataclasses import replace
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.epoch import LoggedEpoch, ObservationTable
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.gnss import Track, read_track
from otdoa_app.formats.observations.epochs import make_epochs
from otdoa_app.formats.observations.measurements import read_measurements
from otdoa_app.formats.observations.neighbours import with_neighbour_rows
from otdoa_app.formats.recordings.names import RECORDING_SUFFIXES, TABLE_SUFFIXES
from otdoa_app.formats.recordings.strangers import HEAD_BYTES, is_iq_text, is_table_text
from otdoa_app.formats.tables.coordinates.rounding import DEGREE_M
from otdoa_app.formats.tables.kinds import OBSERVATIONS
from otdoa_app.formats.tables.options import NO_OPTIONS, ListOptions
from otdoa_app.formats.tables.sources.source import read_source
from otdoa_app.formats.tables.table import split_table
from otdoa_app.formats.tables.values import Values
from otdoa_app.stopwatch import Stopwatch

#: Two GNSS receivers that travel together agree better than this, even among tall houses.
_MAX_APART_M = 200.0
#: One or two places that disagree may be jumps of the table's own receiver.
_MIN_COMPARED = 3


def is_observation_table(path: PathLike) -> bool:
    """Whether the file is for `read_observations`, and not for the reader of recordings.

    It goes by the name and the first bytes, and never raises: the reader then words any fault.
    """
    name = os.fspath(path).lower()
    if name.endswith(RECORDING_SUFFIXES):
        return False
    try:
        if not Path(path).is_file():
            return name.endswith(TABLE_SUFFIXES)
        with Path(path).open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        head = b""
    return not is_iq_text(head) and (name.endswith(TABLE_SUFFIXES) or is_table_text(head))


def read_observations(
    path: PathLike, options: ListOptions = NO_OPTIONS, *, gnss: PathLike | None = None
) -> ObservationTable:
    """The table's epochs, in the order of time. Raises OtdoaError if it has none.

    `gnss` is a GPX or NMEA track, which gives positions to the epochs that have only a time.
    """
    source, stopwatch = os.fspath(path), Stopwatch(__name__)
    content = read_source(source, OBSERVATIONS, options)
    table = split_table(content.text, source, OBSERVATIONS, options)
    values = read_measurements(with_neighbour_rows(table))
    if not values.lines:
        raise OtdoaError(
            f"{source}: no row has an LTE or NB-IoT cell with its PCI and an arrival time or a "
            "level; check that it was recorded on 4G"
        )
    epochs = make_epochs(values)
    if gnss is not None:
        epochs = _with_gnss_positions(epochs, read_track(gnss), values)
    placed = sum(one.position is not None for one in epochs)
    stopwatch.log("table", f"{len(values.lines)} rows, {len(epochs)} epochs, {placed} with a place")
    return ObservationTable(
        epochs, "nrsrp_dbm" in values.by_role, (*content.warnings, *values.warnings)
    )


def _distance_from_track_m(epochs: tuple[LoggedEpoch, ...], track: Track) -> float:
    """The median over the epochs that have a place in both; 0 if there are too few."""
    distances_deg = []
    for logged in epochs:
        own, time = logged.position, logged.epoch.observations[0].time_utc
        if own and time and (other := track.position_at(time)):
            east_deg = math.remainder(own.lon_deg - other.lon_deg, 360)
            east_deg *= math.cos(math.radians(own.lat_deg))
            distances_deg.append(math.hypot(own.lat_deg - other.lat_deg, east_deg))
    enough = len(distances_deg) >= _MIN_COMPARED
    return statistics.median(distances_deg) * DEGREE_M if enough else 0.0


def _with_gnss_positions(
    epochs: tuple[LoggedEpoch, ...], track: Track, values: Values
) -> tuple[LoggedEpoch, ...]:
    if (apart_m := _distance_from_track_m(epochs, track)) > _MAX_APART_M:
        values.warn(
            [],
            f"--gnss is not used, since {track.source} is about {apart_m:,.0f} m from the table's "
            "own places at the same times; check that the table's times are in UTC",
        )
        return epochs
    placed, causes = [], []
    for logged in epochs:
        middle = logged.epoch.observations[0].time_utc
        position = logged.position or (track.position_at(middle) if middle else None)
        if position is None:
            causes.append(track.why_not(middle) if middle else "there is no time in UTC")
        placed.append(replace(logged, position=position))
    if causes:
        values.warn([], f"--gnss gives no position to {len(causes)} of its epochs: {causes[0]}")
    return tuple(placed)
