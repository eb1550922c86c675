"""A whole journey at once: surveyed, tracked, or located in a survey.

The solvers are imported late, since they load scipy, which a plain `locate` does without.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from otdoa_app.arrays import Ints
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.epoch import Observation
from otdoa_app.pipeline.listening import listen
from otdoa_app.pipeline.lists import list_at, merged
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.pipeline.single import Received, located, one_thread, solve_alone
from otdoa_app.positioning.records import Fix
from otdoa_app.positioning.survey.radio_map import RadioMap
from otdoa_app.positioning.survey.store import read_radio_map
from otdoa_app.positioning.tracking.journey import outings_of

if TYPE_CHECKING:
    from otdoa_app.positioning.survey.learning.learn import Survey


@dataclass(frozen=True)
class SurveyResult:
    #: None when there is a `reason`.
    survey: "Survey | None"
    #: What each recording or epoch gave.
    inputs: tuple[Received, ...]
    reason: str | None = None


def survey_files(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> SurveyResult:
    """Learns a network from the inputs that have a position. Nothing is written."""
    from otdoa_app.positioning.survey.learning.learn import learn

    cell_list = list_at(options.cells, options.lists) if options.cells else None
    inputs = tuple(listen(paths, options, progress, need_list=False))
    heard = [one for one in inputs if one.cells]
    placed = [one for one in heard if one.reference]
    name = paths[0] + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    if not placed:
        reason = (
            "no position is stored, and a survey needs to know where the receiver was; record "
            "with --gpsd, give a phone's track with --gnss FILE, or add the columns lat_deg and "
            "lon_deg to the table"
        )
        nothing = "nothing could be read, or no cell was heard, so there is nothing to survey"
        return SurveyResult(None, inputs, f"{name}: {reason if heard else nothing}")
    epochs = [one.measured() for one in placed]
    if cell_list:
        cell_list = cell_list.identified([one for e in epochs for one in e.observations])
    listed = replace(cell_list.listed, cells=tuple(cell_list.index.cells)) if cell_list else None
    try:
        with one_thread():
            positions = [one.reference for one in placed if one.reference]
            survey = learn(epochs, positions, _outings(placed), listed)
    except OtdoaError as error:
        return SurveyResult(None, inputs, f"{name}: {error}")
    warnings = survey.summary.warnings
    if unplaced := len(heard) - len(placed):
        warnings = (f"epochs with no position were left out: {unplaced} of {len(heard)}", *warnings)
    summary = replace(
        survey.summary, warnings=warnings, level_unit="dBm" if placed[0].in_dbm else "dB"
    )
    return SurveyResult(replace(survey, summary=summary), inputs)


def locate_journey(
    paths: Sequence[str], options: Options, progress: Progress | None = None
) -> list[LocateResult]:
    """For `options.survey` or `options.track`. Raises OtdoaError for a bad survey."""
    radio_map = None if options.survey is None else read_radio_map(options.survey)
    inputs = listen(paths, options, progress, need_list=radio_map is None)
    return solve_journey(inputs, options, radio_map)


def solve_journey(
    inputs: Sequence[Received], options: Options, radio_map: RadioMap | None = None
) -> list[LocateResult]:
    """One result for each input. The solvers see no stored position."""
    readable = [one for one in inputs if one.status != "error"]
    with one_thread():
        fixes = iter(_fixes(readable, options, radio_map) if readable else ())
    return [located(one, None if one.status == "error" else next(fixes)) for one in inputs]


def _fixes(inputs: Sequence[Received], options: Options, radio_map: RadioMap | None) -> list[Fix]:
    epochs, outing = [one.measured() for one in inputs], _outings(inputs)
    if radio_map is not None:
        from otdoa_app.positioning.survey.locating.fixes import locate_in_survey

        return locate_in_survey(epochs, outing, radio_map, track=options.track)
    from otdoa_app.positioning.tracking.listed import track_with_list

    cell_list = merged([one.source for one in inputs if one.source])
    index = cell_list.identified([one for epoch in epochs for one in epoch.observations]).index

    def alone(observations: tuple[Observation, ...]) -> Fix:
        return solve_alone(observations, index, options)

    return track_with_list(
        epochs, outing, index, alone, height_m=options.height_m, near=options.near
    )


def _outings(inputs: Sequence[Received]) -> Ints:
    """Each table is an outing, and so is each folder of recordings."""
    sources = [one.capture if one.logged else os.path.dirname(one.capture) for one in inputs]  # noqa: PTH120
    return outings_of(sources, [one.time_utc for one in inputs])
