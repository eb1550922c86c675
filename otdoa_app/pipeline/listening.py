"""The first pass over inputs that are then solved together: recordings are heard, tables read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.observations.reader import is_observation_table
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.runner import run
from otdoa_app.pipeline.single import Received, receive
from otdoa_app.pipeline.tables import table_epochs
from otdoa_app.positioning.records import KnownPlace
from otdoa_app.receiver.records import Reception

__all__ = ["Received", "known_places_of", "listen", "read_table"]


def listen(
    paths: Sequence[str], options: Options, progress: Progress | None, *, need_list: bool = True
) -> list[Received]:
    """One for each recording, window or epoch of a table, in order. A bad file gives an `error`."""
    if not paths:
        raise OtdoaError("no recording was given")
    received: list[Received] = []
    for is_table, own in groupby(paths, is_observation_table):
        if is_table:
            received += [
                one for path in own for one in read_table(path, options, progress, need_list)
            ]
        else:
            received += run(
                partial(receive, need_list=need_list), _failed, [*own], options, progress
            )
    return received


def read_table(
    path: str, options: Options, progress: Progress | None, need_list: bool
) -> Iterator[Received]:
    """A table's epochs, or its one error."""
    try:
        epochs = table_epochs(path, options)
        if need_list and epochs[0].source:
            warnings = (*epochs[0].warnings, *epochs[0].source.required().listed.warnings)
            epochs[0] = replace(epochs[0], warnings=warnings)
    except OtdoaError as error:
        epochs = [_failed(path, str(error))]
    for number, one in enumerate(epochs, 1):
        yield one
        # The bar is drawn anew for each step, which a thousand epochs would spend seconds on.
        if progress and (number % 50 == 0 or number == len(epochs)):
            progress(((number - 1) % 50 + 1) / len(epochs))


def known_places_of(
    captures: Sequence[Received], at: Position | None, height_m: float, option: str
) -> tuple[list[Received], tuple[KnownPlace, ...]]:
    """The captures, with status `error` where the place is unknown, and what the rest heard where.

    A stored height is ignored, since GNSS does not measure from the cell list's datum.
    """
    if at and at.height_m is not None:
        height_m = at.height_m
    judged, known_places = [], []
    for capture in captures:
        place = at or capture.reference
        if place is None and capture.status == "ok":
            reason = f"{capture.capture}: no position is stored in it; give {option} LAT,LON"
            judged.append(replace(capture, status="error", reason=reason))
            continue
        judged.append(capture)
        if place and capture.status == "ok":
            place = replace(place, height_m=height_m)
            known_places += [KnownPlace(one, place) for one in capture.measured().observations]
    return judged, tuple(known_places)


def _failed(path: str, reason: str) -> Received:
    return Received(capture=path, status="error", reason=reason, reception=Reception())
