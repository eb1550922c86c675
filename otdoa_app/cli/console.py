"""The two streams and the exit status. Whatever is printed here is text, never markup."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn, TextIO

import typer

from otdoa_app.report.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

EXIT_NO_RESULT = 1
EXIT_ERROR = 2
#: What shells report for a program that SIGINT or SIGPIPE ended.
EXIT_INTERRUPTED = 130
EXIT_CLOSED_PIPE = 141

_bars: list["Progress"] = []


def prepare_streams() -> None:
    """Lets a name print on a terminal whose encoding lacks its letters."""
    # A service may start with either stream closed.
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """Prints a result at once. Exits quietly when its reader, such as `head`, has gone."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        raise typer.Exit(EXIT_CLOSED_PIPE) from None


def note(text: str) -> None:
    """Prints what is not a result, on standard error."""
    with suppress(BrokenPipeError):
        _write(sys.stderr, text)


def warn(text: str) -> None:
    note(f"warning: {text}")


def complain(text: str) -> None:
    note(f"error: {text}")


def fail(text: str) -> NoReturn:
    """Ends a wrong call."""
    complain(text)
    raise typer.Exit(EXIT_ERROR)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Shows a bar while standard error is a terminal.

    Yields the function that counts a step, or the share of a step that it is given.
    """
    if not sys.stderr.isatty():
        yield lambda share=1: None
        return
    bar = _new_bar()
    task = bar.add_task(label, total=total)
    _bars.append(bar)
    try:
        with bar:
            yield lambda share=1: bar.update(task, advance=share, refresh=True)
    finally:
        _bars.remove(bar)


def _new_bar() -> "Progress":
    from rich import progress as columns
    from rich.console import Console

    return columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        columns.BarColumn(),
        columns.TaskProgressColumn(),
        columns.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        # With a refreshing thread about, `--jobs` could not fork its workers.
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )


def _write(stream: TextIO, text: str) -> None:
    covered = _bars if stream.isatty() else []
    for bar in covered:
        bar.stop()
    try:
        stream.write("".join(printable(line) + "\n" for line in text.split("\n")))
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would print a complaint of its own.
        with open(os.devnull, "wb") as sink:  # noqa: PTH123
            os.dup2(sink.fileno(), stream.fileno())
        raise
    finally:
        for bar in covered:
            bar.start()
