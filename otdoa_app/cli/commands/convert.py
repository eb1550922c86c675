"""`otdoa convert`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options


@shared.takes(*shared.FILE)
def convert(
    settings: "Options",
    source: Annotated[str, typer.Argument(metavar="FILE", help="Any readable recording.")],
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="A name ending in .npz, .sigmf-meta or .sigmf.")
    ],
    force: options.Force = False,
) -> None:
    """Convert a recording to .npz or SigMF, with its metadata.

    \b
    Examples:
      otdoa convert capture.npz capture.sigmf-meta
      otdoa convert band20.bin band20.npz --format cu8 --rate 1.92M --center 801M
    """
    from otdoa_app.formats.recordings import convert as converter

    with console.progress("Converting", None):
        capture = converter.convert(source, target, settings.read, overwrite=force)
    for warning in capture.warnings:
        console.warn(f"{source}: {warning}")
    centre = f", centre {capture.center_freq_hz / 1e6:.10g} MHz" if capture.center_freq_hz else ""
    console.say(
        f"{target}: {capture.duration_s:.6g} s at {capture.sample_rate_hz / 1e6:.10g} MS/s{centre}"
    )
