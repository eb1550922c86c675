"""A second receiver's captures, ready for `Options.reference`."""

from collections.abc import Sequence
from dataclasses import replace

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.listening import known_places_of, listen
from otdoa_app.pipeline.options import Options, Progress
from otdoa_app.positioning.records import Reference


def load_reference(
    paths: Sequence[str], at: Position | None, options: Options, progress: Progress | None = None
) -> Reference:
    """Without `at`, each capture's stored position serves. Raises OtdoaError if none is of use."""
    captures = listen(paths, replace(options, spectrum=False), progress, need_list=False)
    captures, known_places = known_places_of(captures, at, options.height_m, "--reference-at")
    if not known_places:
        raise OtdoaError(f"the reference is of no use: {captures[0].problem}")
    return Reference(
        known_places,
        warnings=tuple(one.problem for one in captures if one.status == "no_cell"),
        errors=tuple(dict.fromkeys(one.problem for one in captures if one.status == "error")),
    )
