"""All captures of one spot, joined into one result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.listening import Received
from otdoa_app.pipeline.lists import IndexedList, merged
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.pipeline.single import solve
from otdoa_app.positioning.geodesy import distance_m
from otdoa_app.positioning.site_clocks import middle_of
from otdoa_app.receiver.records import Reception

_FRAME_S = 0.01
#: A standing GNSS receiver's positions stay within this of each other.
_ONE_PLACE_M = 30.0


def join(captures: Sequence[Received], options: Options) -> LocateResult:
    """Files that could not be read are left out, and listed in `errors`."""
    paths = tuple(dict.fromkeys(one.capture for one in captures))
    errors = tuple(dict.fromkeys(one.reason or "" for one in captures if one.status == "error"))
    readable = [one for one in captures if one.status != "error"]
    reason = errors[0] if errors else None
    if readable:
        try:
            result = _solve(
                readable, merged([one.source for one in readable if one.source]), options
            )
        except OtdoaError as error:
            reason = str(error)
        else:
            return replace(result, capture=paths[0], joined=paths, errors=errors)
    return LocateResult(
        capture=paths[0],
        status="error",
        reason=reason,
        reception=Reception(),
        joined=paths,
        errors=errors[1:],
    )


def _solve(captures: Sequence[Received], cell_list: IndexedList, options: Options) -> LocateResult:
    richest = max(captures, key=lambda one: len(one.cells))
    warnings = [warning for one in captures for warning in one.warnings]
    if richest.cells:
        warnings += [f"{one.capture}: {one.reason}" for one in captures if not one.cells]
    summary = replace(
        richest,
        reception=_all_cells(richest.reception, captures),
        warnings=tuple(dict.fromkeys(warnings)),
        time_utc=min((one.time_utc for one in captures if one.time_utc), default=None),
        window_start_s=None,
        epoch=None,
        duration_s=sum(one.duration_s for one in captures),
        reference=_common_reference(captures),
    )
    # A file that is named twice holds nothing new.
    distinct = {(one.capture, one.window_start_s, one.epoch): one for one in captures}.values()
    observations = [each for one in distinct for each in one.measured().observations]
    return solve(summary, observations, cell_list, options)


def _all_cells(richest: Reception, captures: Sequence[Received]) -> Reception:
    """Add the cells that only other captures heard, on the richest one's clock where possible."""
    cells = {(cell.carrier, cell.pci): cell for cell in reversed(richest.cells)}
    for capture in captures:
        own = {(cell.carrier, cell.pci): cell for cell in reversed(capture.cells)}
        steps_s = [cells[key].toa_s - cell.toa_s for key, cell in own.items() if key in cells]
        step_s = middle_of(np.array(steps_s), _FRAME_S) if steps_s else 0.0
        for key, cell in own.items():
            cells.setdefault(key, replace(cell, toa_s=(cell.toa_s + step_s) % _FRAME_S))
    return replace(richest, cells=tuple(sorted(cells.values(), key=lambda cell: -cell.nrsrp_dbfs)))


def _common_reference(captures: Sequence[Received]) -> Position | None:
    places = [one.reference for one in captures if one.reference]
    together = all(distance_m(places[0], place) < _ONE_PLACE_M for place in places)
    return places[0] if places and together else None
