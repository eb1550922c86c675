"""Captures from known places to a cell list with offsets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import rewrite_cells
from otdoa_app.pipeline.listening import Received, known_places_of, listen
from otdoa_app.pipeline.lists import IndexedList, merged
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import CalibrationResult
from otdoa_app.positioning.association.matching import contradictions
from otdoa_app.positioning.calibration.calibrate import calibrate
from otdoa_app.positioning.geodesy import distance_m
from otdoa_app.positioning.integrity.messages import CORRECT_IDENTITY, some
from otdoa_app.positioning.records import KnownPlace
from otdoa_app.positioning.stated_place import check_places

#: Further than this from `--at`, a stored position is more than a GNSS error.
_ELSEWHERE_M = 100.0


def calibrate_files(
    paths: Sequence[str],
    at: Position | None,
    options: Options,
    progress: Progress | None = None,
    *,
    trust_place: bool = False,
) -> CalibrationResult:
    """Without `at`, each capture's stored position serves. Nothing is written.

    A place that the arrival times contradict is refused, unless `trust_place` is set.
    """
    captures = listen(paths, replace(options, spectrum=False), progress)
    captures, known_places = known_places_of(captures, at, options.height_m, "--at")
    good = [one for one in captures if one.status == "ok"]
    if not good:
        verdict = "no capture could be used, so nothing was calibrated"
        return CalibrationResult(csv_text=None, verdict=verdict, captures=tuple(captures))
    cell_list = merged([one.source for one in good if one.source])
    cell_list = cell_list.identified([one.observation for one in known_places])
    check = check_places(known_places, cell_list.index, trusted=trust_place)
    if check.refusal:
        return CalibrationResult(csv_text=None, verdict=check.refusal, captures=tuple(captures))
    calibration = calibrate(check.known_places, cell_list.index)
    wrong = contradictions((one.observation for one in known_places), cell_list.index)
    if calibration is None:
        verdict = _why_none(known_places, cell_list, wrong)
        return CalibrationResult(csv_text=None, verdict=verdict, captures=tuple(captures))
    return CalibrationResult(
        csv_text=rewrite_cells(cell_list.listed, calibration.cells),
        sites=calibration.sites,
        synchrony=calibration.synchrony,
        verdict=calibration.verdict,
        captures=tuple(captures),
        warnings=(*_elsewhere(good, at), *check.warnings, *wrong, *calibration.warnings),
    )


def _why_none(
    known_places: Sequence[KnownPlace], cell_list: IndexedList, contradicted: Sequence[str]
) -> str:
    if contradicted:
        return f"no capture heard two listed sites; {contradicted[0]}; {CORRECT_IDENTITY}"
    arrivals = [arrival for one in known_places for arrival in one.observation.arrivals]
    pcis, listed = dict.fromkeys(arrival.pci for arrival in arrivals), cell_list.listed
    if not listed.cells and len({cell.enb for cell in cell_list.index.cells}) < 2:
        enbs = dict.fromkeys(arrival.enb for arrival in arrivals if arrival.enb)
        found = f"it has fewer than two of the eNBs decoded ({some(enbs)})"
        return (
            f"{listed.source} has no PCIs, so cells are matched to it by their SIB1-NB, and "
            f"{found if enbs else 'none was decoded'}; record for longer, or add a pci column "
            f"(heard: PCI {some(pcis)})"
        )
    return (
        f"no capture heard two sites that the cell list has near this place (heard: PCI "
        f"{some(pcis)}); check the list, and that the place is given as LAT,LON"
    )


def _elsewhere(captures: Sequence[Received], at: Position | None) -> Iterator[str]:
    for capture in captures:
        if (
            at
            and capture.reference
            and (away_m := distance_m(at, capture.reference)) > _ELSEWHERE_M
        ):
            yield f"{capture.capture}: --at was used, {away_m:,.0f} m from its stored position"
