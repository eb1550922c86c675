"""The receiver's pass over files whose arrivals are then solved together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.pipeline.lists import ListSource, list_source
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.pipeline.results import CellsResult
from otdoa_app.pipeline.runner import run
from otdoa_app.pipeline.single import hear, observation_of
from otdoa_app.positioning.records import KnownPlace
from otdoa_app.receiver.frontend.spectrum import spectrum
from otdoa_app.receiver.records import Reception, Spectrum


@dataclass(frozen=True, kw_only=True)
class Received(CellsResult):
    """What one file gave, with its cell list unless it could not be read."""

    source: ListSource | None = None
    spectrum: Spectrum | None = None

    @property
    def problem(self) -> str:
        """The reason, with the file's name. An error's has it already."""
        return f"{self.reason}" if self.status == "error" else f"{self.capture}: {self.reason}"


def listen(
    paths: Sequence[str], options: Options, progress: Progress | None, *, need_list: bool = True
) -> list[Received]:
    if not paths:
        raise OtdoaError("no recording was given")
    return list(run(partial(_hear, need_list=need_list), _failed, paths, options, progress))


def known_places_of(
    captures: Sequence[Received], at: Position | None, height_m: float, option: str
) -> tuple[list[Received], tuple[KnownPlace, ...]]:
    """The captures, with status `error` where the place is unknown, and the good ones' captures.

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
            known_places.append(
                KnownPlace(observation_of(capture), replace(place, height_m=height_m))
            )
    return judged, tuple(known_places)


def _hear(capture: Capture, name: str, options: Options, *, need_list: bool) -> Received:
    source = list_source(capture, name, options.cells)
    cell_list = source.required() if need_list else source.cell_list()
    heard = hear(capture, name, options, cell_list, thorough=cell_list is None)
    return Received(
        **vars(heard), source=source, spectrum=spectrum(capture) if options.spectrum else None
    )


def _failed(path: str, reason: str) -> Received:
    return Received(capture=path, status="error", reason=reason, reception=Reception())
