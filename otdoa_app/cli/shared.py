"""Gives commands the options that they share, each of which is declared here once.

A command under `@takes("cells", "jobs")` shows those options, and gets them as its one argument
`settings`, the pipeline's `Options`.
"""

import inspect
import logging
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from otdoa_app.cli import console, options
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

if TYPE_CHECKING:
    from otdoa_app.pipeline.options import Options

Command = Callable[..., None]

#: Each option's type and default.
_SHARED: dict[str, tuple[Any, Any]] = {
    "cells": (options.Cells, None),
    "crs": (options.Crs, None),
    "columns": (options.Columns, None),
    "survey": (options.Survey, None),
    "track": (options.Track, False),
    "height": (options.Height, options.DEFAULT_HEIGHT_M),
    "near": (options.Near, None),
    "estimator": (options.Estimator, DEFAULT_ESTIMATOR),
    "freq": (options.Freq, None),
    "window": (options.Window, None),
    "raw_format": (options.Format, None),
    "rate": (options.Rate, None),
    "center": (options.Center, None),
    "gnss": (options.Gnss, None),
    "jobs": (options.Jobs, None),
}
#: Those that describe a file, those of a batch of recordings, and those of a cell list.
FILE = ("raw_format", "rate", "center", "gnss")
RECORDINGS = ("freq", "window", *FILE, "jobs")
LIST = ("cells", "crs", "columns")


def takes(*names: str) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            defaults = {name: default for name, (_, default) in _SHARED.items()}
            command(**arguments, settings=_settings(defaults | given))

        return _with_options(run, command, {name: _SHARED[name] for name in names})

    return decorate


def verbose(command: Command) -> Command:
    """Adds `-v`."""

    @wraps(command)
    def run(*, verbose: bool, **arguments: Any) -> None:
        log, handler = logging.getLogger("otdoa_app"), _Notes()
        level = log.level
        if verbose:
            log.setLevel(logging.INFO)
            log.addHandler(handler)
        try:
            command(**arguments)
        finally:
            log.setLevel(level)
            log.removeHandler(handler)

    return _with_options(run, command, {"verbose": (options.Verbose, False)})


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.note(record.getMessage())


def _with_options(run: Any, command: Command, added: dict[str, tuple[Any, Any]]) -> Command:
    """Typer reads a command's options from its signature and its annotations."""
    kind = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters.values()
    parameters = [one.replace(kind=kind) for one in own if one.name != "settings"]
    parameters += [
        inspect.Parameter(name, kind, default=default, annotation=annotation)
        for name, (annotation, default) in added.items()
    ]
    run.__signature__ = inspect.Signature(parameters)
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    changed: Command = run
    return changed


def _settings(given: dict[str, Any]) -> "Options":
    from otdoa_app.formats.gnss import read_track
    from otdoa_app.formats.recordings.reader import ReadOptions
    from otdoa_app.pipeline.options import Options
    from otdoa_app.pipeline.workers import affordable_jobs

    if given["gnss"] is not None:
        read_track(given["gnss"])  # A bad track is one error, not one for each recording.
    # Workers' lines would be mixed, so the log is that of one file at a time.
    logged = logging.getLogger("otdoa_app").isEnabledFor(logging.INFO)
    return Options(
        read=ReadOptions(given["raw_format"], given["rate"], given["center"], given["gnss"]),
        freq_hz=given["freq"],
        cells=given["cells"],
        lists=options.list_options(given["crs"], given["columns"]),
        survey=given["survey"],
        track=given["track"],
        estimator=given["estimator"],
        height_m=given["height"],
        near=options.position(given["near"], "--near"),
        window_s=given["window"],
        jobs=given["jobs"] or (1 if logged else affordable_jobs()),
    )
