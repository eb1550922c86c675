"""Printing results as they come, writing their files, and the exit status that they add up to."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import typer

from otdoa_app.cli import console, targets
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.report import quantities
from otdoa_app.report.export.pcap import pcap
from otdoa_app.report.outputs import locate_file
from otdoa_app.report.records import Record, json_line, locate_record
from otdoa_app.report.terminal import tables
from otdoa_app.report.terminal.journey import Score, journey_line, score
from otdoa_app.report.text import counted, printable
from otdoa_app.report.tiles import Tiles

R = TypeVar("R", CellsResult, LocateResult)

#: A cell list's warning would otherwise come with each of a drive's captures.
_REPEATS = 3
#: More fixes than this end with a line that sums them up.
_SUMMED_UP = 9
_EXIT_STATUSES = {"ok": 0, "fix": 0, "error": console.EXIT_ERROR}


@dataclass(frozen=True)
class View(Generic[R]):
    """How one command shows its results."""

    #: What to print for a result, given whether it is the first; None for nothing.
    text: Callable[[R, bool], str | None]
    file: Callable[[Path, Sequence[R]], bytes]


class Messages:
    """Puts results' errors and warnings on standard error."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def tell(self, result: CellsResult | LocateResult) -> None:
        name = quantities.title(result)
        for warning in result.warnings:
            self._seen[warning] += 1
            if self._seen[warning] <= _REPEATS:
                console.warn(_about(name, warning))
        if result.status == "error":
            console.complain(_about(result.capture, result.reason or ""))
        for error in _left_out(result):
            console.complain(printable(error))

    def close(self) -> None:
        for warning, count in self._seen.items():
            if count > _REPEATS:
                console.warn(_about(counted(count - _REPEATS, "more result"), warning))


def exit_status(result: CellsResult | LocateResult) -> int:
    if _left_out(result):
        return console.EXIT_ERROR
    return _EXIT_STATUSES.get(result.status, console.EXIT_NO_RESULT)


def cells_view(
    record: Callable[[CellsResult], Record],
    block: Callable[[CellsResult], str],
    sheet: Callable[[Sequence[CellsResult]], str],
    *,
    as_json: bool,
) -> View[CellsResult]:
    text = _as_json(record) if as_json else _as_blocks(block)

    def file(path: Path, results: Sequence[CellsResult]) -> bytes:
        return pcap(results) if path.suffix.lower() == ".pcap" else sheet(results).encode()

    return View(text, file)


def locate_view(
    names: Sequence[str],
    height_m: float,
    tiles: Tiles | None,
    *,
    as_json: bool,
    blocks: bool,
    parts: bool = False,
) -> View[LocateResult]:
    """`parts` leaves room in each row for a window or an epoch."""
    rows = tables.FixRows.for_paths(names, windows=parts)

    def as_row(result: LocateResult, first: bool) -> str:
        return f"{rows.heading()}\n{rows.row(result)}" if first else rows.row(result)

    table = _as_blocks(tables.locate_block) if blocks else as_row
    return View(
        _as_json(locate_record) if as_json else table,
        lambda path, results: locate_file(path, results, height_m, tiles),
    )


def present(
    label: str,
    steps: int,
    work: Callable[[Callable[[float], None]], Iterable[R]],
    view: View[R],
    outputs: Sequence[Path],
    *,
    force: bool,
) -> int:
    """Returns the exit status. `work` is handed the function that moves the progress bar."""
    kept, status = [], 0
    scores: list[Score] = []
    with console.progress(label, steps) as advance:
        for result in _printed(work(advance), view, outlive_reader=bool(outputs)):
            status = max(status, exit_status(result))
            if isinstance(result, LocateResult):
                scores.append(score(result))
            # Without files to write, memory stays flat however long the drive.
            if outputs:
                kept.append(result)
    if len(scores) > _SUMMED_UP:
        console.note(journey_line(scores))
    if not targets.write(outputs, lambda path: view.file(path, kept), force=force):
        status = console.EXIT_ERROR
    return status


def _printed(results: Iterable[R], view: View[R], *, outlive_reader: bool) -> Iterator[R]:
    messages, first = Messages(), True
    for result in results:
        if (text := view.text(result, first)) is not None:
            first = False
            try:
                console.say(text)
            except typer.Exit:
                # `| head` has seen enough, but the files are still wanted.
                if not outlive_reader:
                    raise
        messages.tell(result)
        yield result
    messages.close()


def _as_json(record: Callable[[R], Record]) -> Callable[[R, bool], str | None]:
    return lambda result, _: json_line(record(result))


def _as_blocks(block: Callable[[R], str]) -> Callable[[R, bool], str | None]:
    """An error has nothing to show beyond its line on standard error."""

    def text(result: R, first: bool) -> str | None:
        return None if result.status == "error" else ("" if first else "\n") + block(result)

    return text


def _left_out(result: CellsResult | LocateResult) -> tuple[str, ...]:
    """Why some of the files of a joined fix could not be read."""
    return result.errors if isinstance(result, LocateResult) else ()


def _about(name: str, message: str) -> str:
    return printable(message if message.startswith(f"{name}:") else f"{name}: {message}")
