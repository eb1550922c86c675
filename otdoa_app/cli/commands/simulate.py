"""`otdoa simulate`, `otdoa replay` and `otdoa scenarios`."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from otdoa_app.cli import console, options, shared

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options
    from otdoa_app.pipeline.results import LocateResult
    from otdoa_app.pipeline.single import Received

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help='A name from "otdoa scenarios", or a TOML file. Default: demo.',
    ),
]
Seed = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="Draws the network, fading and noise.")
]
Count = Annotated[
    int | None,
    typer.Option(
        "--count",
        min=1,
        max=100_000,
        metavar="N",
        help="Successive captures of that network. Default: a drive's whole route, else 1.",
    ),
]
Day = Annotated[
    int,
    typer.Option(
        "--day",
        min=0,
        max=10_000,
        metavar="N",
        help="Come back N days later, with another receiver, when the sites' timing has moved.",
    ),
]
Backwards = Annotated[bool, typer.Option("--backwards", help="Drive the route from its far end.")]
Duration = Annotated[
    float | None,
    typer.Option(
        "--duration",
        parser=options.seconds,
        metavar="SECONDS",
        help="The length of a capture. Default: the scenario's.",
    ),
]


def simulate(
    name: ScenarioName = None,
    seed: Seed = 0,
    count: Count = None,
    duration: Duration = None,
    day: Day = 0,
    backwards: Backwards = False,
    no_cells: Annotated[
        bool, typer.Option("--no-cells", help="Leave the cell list out of the captures.")
    ] = False,
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")
    ] = options.CAPTURES_FOLDER,
) -> None:
    """Write captures of a simulated network.

    Each holds its cell list and its truth. Prints the files' names, and
    never replaces a file.

    \b
    Examples:
      otdoa simulate
      otdoa simulate epa --seed 7 --out trial
      otdoa simulate town --no-cells --out monday
      otdoa simulate town --no-cells --day 3 --backwards --out thursday
    """
    from otdoa_app.cli import targets
    from otdoa_app.formats.recordings.npz import write_capture
    from otdoa_app.simulation import simulate as simulator
    from otdoa_app.simulation.scenario import DEFAULT_SCENARIO, load_scenario

    scenario = load_scenario(name or DEFAULT_SCENARIO)
    targets.check_folder(out)
    count = count or scenario.for_seed(seed).receiver.captures
    with console.progress("Simulating", count) as advance:
        for index, stem in enumerate(_stems(scenario.name, seed, count, day, backwards)):
            capture = simulator.simulate(
                scenario,
                seed,
                duration_s=duration,
                index=index,
                day=day,
                backwards=backwards,
                with_cells=not no_cells,
            )
            path = _free_path(out, stem)
            write_capture(path, capture)
            console.say(str(path))
            advance()


@shared.takes("survey", "track", "estimator")
def replay(
    settings: "Options",
    name: ScenarioName = None,
    seed: Seed = 0,
    count: Count = None,
    duration: Duration = None,
    day: Day = 0,
    backwards: Backwards = False,
    outputs: options.Outputs = None,
    tiles: options.Tiles = None,
    force: options.Force = False,
    as_json: options.Json = False,
    details: options.Details = False,
) -> None:
    """Simulate a network, locate in it, and show the error.

    Needs no radio and no file. The receiver is not shown the truth.

    \b
    Examples:
      otdoa replay
      otdoa replay etu --seed 3 --output report.html
      otdoa replay munich-4 --track --output drive.html
    """
    from otdoa_app.cli import show, targets
    from otdoa_app.pipeline.journey import solve_journey
    from otdoa_app.pipeline.single import locate_received, receive
    from otdoa_app.positioning.survey.store import read_radio_map
    from otdoa_app.report.outputs import LOCATE_SUFFIXES, shows_spectrum
    from otdoa_app.simulation import simulate as simulator
    from otdoa_app.simulation.scenario import DEFAULT_SCENARIO, load_scenario

    scenario, outputs = load_scenario(name or DEFAULT_SCENARIO), outputs or []
    targets.check(outputs, LOCATE_SUFFIXES, force=force)
    height_m = scenario.for_seed(seed).receiver.height_m
    settings = replace(settings, height_m=height_m, spectrum=shows_spectrum(outputs))
    radio_map = None if settings.survey is None else read_radio_map(settings.survey)
    count = count or scenario.for_seed(seed).receiver.captures
    stems = _stems(scenario.name, seed, count, day, backwards)

    def received(advance: Callable[[float], None]) -> Iterator["Received"]:
        for index, stem in enumerate(stems):
            capture = simulator.simulate(
                scenario, seed, duration_s=duration, index=index, day=day, backwards=backwards
            )
            advance(0.5)
            yield receive(capture, stem, settings, need_list=radio_map is None)
            advance(0.5)

    def work(advance: Callable[[float], None]) -> Iterable["LocateResult"]:
        if settings.track or radio_map:
            return solve_journey([*received(advance)], settings, radio_map)
        return (locate_received(one, settings) for one in received(advance))

    blocks = details or count == 1
    view = show.locate_view(stems, height_m, options.tiles(tiles), as_json=as_json, blocks=blocks)
    raise typer.Exit(show.present("Replaying", count, work, view, outputs, force=force))


def scenarios(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The scenario to print or copy.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="TOML", help="Copy it to this file.")
    ] = None,
    force: options.Force = False,
) -> None:
    """List the built-in scenarios, or copy one to edit.

    \b
    Examples:
      otdoa scenarios
      otdoa scenarios demo --out mine.toml
    """
    from otdoa_app.formats.files import write_atomically
    from otdoa_app.report.text import paragraph
    from otdoa_app.simulation.scenario import builtin_names, builtin_text, load_scenario

    if name is None and out is not None:
        console.fail(f"name the scenario to copy, as in: otdoa scenarios demo --out {out}")
    if name is None:
        width = max(map(len, builtin_names())) + 2
        for each in builtin_names():
            console.say("\n".join(paragraph(load_scenario(each).description, each.ljust(width))))
    elif out is None:
        console.say(builtin_text(name).rstrip())
    else:
        text = builtin_text(name)
        with write_atomically(out, overwrite=force) as file:
            file.write(text.encode())
        console.note(f"wrote {out}")


def _stems(
    scenario: str, seed: int, count: int, day: int = 0, backwards: bool = False
) -> list[str]:
    """Names that sort in the order of the captures."""
    stem = f"{scenario}-seed{seed}" + f"-day{day}" * bool(day) + "-backwards" * backwards
    digits = max(3, len(str(count - 1)))
    return [stem] if count == 1 else [f"{stem}-{index:0{digits}}" for index in range(count)]


def _free_path(folder: Path, stem: str) -> Path:
    copies = (f"{stem}_{number}" for number in itertools.count(2))
    paths = (folder / f"{name}.npz" for name in itertools.chain([stem], copies))
    return next(path for path in paths if not os.path.lexists(path))
