"""Opening an observation table or a drive log."""

import os
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.epoch import ObservationTable
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.observations.epochs import make_epochs
from otdoa_app.formats.observations.measurements import read_measurements
from otdoa_app.formats.observations.neighbours import with_neighbour_rows
from otdoa_app.formats.recordings.names import RECORDING_SUFFIXES, TABLE_SUFFIXES
from otdoa_app.formats.recordings.strangers import HEAD_BYTES, is_iq_text, is_table_text
from otdoa_app.formats.tables.kinds import OBSERVATIONS
from otdoa_app.formats.tables.options import NO_OPTIONS, ListOptions
from otdoa_app.formats.tables.source import read_text
from otdoa_app.formats.tables.table import split_table
from otdoa_app.stopwatch import Stopwatch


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


def read_observations(path: PathLike, options: ListOptions = NO_OPTIONS) -> ObservationTable:
    """The table's epochs, in the order of time. Raises OtdoaError if it has none."""
    source, stopwatch = os.fspath(path), Stopwatch(__name__)
    text, _ = read_text(source, OBSERVATIONS, options)
    values = read_measurements(
        with_neighbour_rows(split_table(text, source, OBSERVATIONS, options))
    )
    if not values.lines:
        raise OtdoaError(
            f"{source}: no row has an LTE or NB-IoT cell with its PCI and an arrival time or a "
            "level; check that it was recorded on 4G"
        )
    epochs = make_epochs(values)
    placed = sum(one.position is not None for one in epochs)
    stopwatch.log("table", f"{len(values.lines)} rows, {len(epochs)} epochs, {placed} with a place")
    return ObservationTable(epochs, "nrsrp_dbm" in values.by_role, tuple(values.warnings))
