"""The recordings and tables that files, folders and wildcards stand for.

This uses `os.path` and `glob`, because `pathlib` tidies a path and results quote it as given.
"""
# ruff: noqa: PTH111, PTH112, PTH113, PTH118, PTH119, PTH120, PTH207

import glob
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import PathLike, read_whole
from otdoa_app.formats.recordings.names import (
    RECORDING_SUFFIXES,
    SIGMF_COLLECTION,
    SIGMF_DATA,
    SIGMF_META,
    TABLE_SUFFIXES,
)

#: What lies beside recordings: cell lists, notes, our own outputs and unfinished downloads.
_BYSTANDERS = re.compile(
    r"^(readme|licen[cs]e|thumbs\.db|desktop\.ini)|~$|\.(csv|tsv|nbf|xlsx?|ods|txt|md|log|toml"
    r"|json|jsonl|geojson|km[lz]|gpx|nmea|ntm|html|png|pdf|tmp|part|crdownload|bak|sigmf-collection)$",
    re.IGNORECASE,
)
#: Of the files that could be observation tables, these never are.
_NO_OBSERVATIONS = re.compile(r"cells\.|readme|licen[cs]e|~\$", re.IGNORECASE)


def expand_paths(arguments: Sequence[PathLike]) -> list[str]:
    """In the order given. A missing file stays in, to get its own error while the rest goes on."""
    paths = [path for argument in arguments for path in _expand(os.fspath(argument))]
    # A shell's `*` names both halves of a SigMF recording too.
    metas = [path for path in paths if path.lower().endswith(SIGMF_META)]
    bases, datasets = {path[: -len(SIGMF_META)] for path in metas}, set(map(dataset_of, metas))
    return [
        path
        for path in paths
        if not (path.lower().endswith(SIGMF_DATA) and path[: -len(SIGMF_DATA)] in bases)
        and os.path.normpath(path) not in datasets
    ]


def dataset_of(meta_path: str) -> str | None:
    """The normalised path of the file that a SigMF recording's `core:dataset` names, if any."""
    with suppress(TypeError, LookupError):
        name = os.path.basename(_json(meta_path)["global"]["core:dataset"])
        if not name.lower().endswith(SIGMF_META):
            return os.path.normpath(os.path.join(os.path.dirname(meta_path), name))
    return None


def _json(path: str) -> Any:
    """None for a file that is missing or bad, which its own reader will word."""
    with suppress(OtdoaError, ValueError, RecursionError):
        return json.loads(read_whole(path)) if os.path.isfile(path) else None
    return None


def _collection(path: str) -> list[str]:
    """The recordings that a SigMF collection lists, each as an object or as a tuple."""
    with suppress(TypeError, LookupError):
        streams = _json(path)["collection"]["core:streams"]
        names = [one["name"] if isinstance(one, dict) else one[0] for one in streams]
        bases = [os.path.basename(name).removesuffix(SIGMF_META) for name in names]
        return [os.path.join(os.path.dirname(path), base + SIGMF_META) for base in bases]
    return []


def _expand(argument: str) -> list[str]:
    if os.path.isdir(argument):
        files = _files(os.path.join(glob.escape(argument), "*"))
        # Beside recordings, a table is their cell list or their results.
        found = list(filter(_is_recording, files)) or list(filter(_is_table, files))
        if not found:
            raise OtdoaError(
                f"{argument}: no recording or observation table in this folder; "
                "name the files themselves if they have unusual extensions"
            )
        return found
    if argument.lower().endswith(SIGMF_COLLECTION) and (listed := _collection(argument)):
        return listed
    if os.path.lexists(argument):
        return [argument]
    if os.path.isfile(argument + SIGMF_META):
        return [argument + SIGMF_META]
    files = _files(os.path.expanduser(argument))
    found = [
        path
        for path in files
        if _is_recording(path) or not _BYSTANDERS.search(os.path.basename(path))
    ] or list(filter(_is_table, files))
    if not found and re.search(r"[*?]", argument):
        raise OtdoaError(f"{argument}: no recording matches; check the folder and the pattern")
    return found or [argument]


def _is_table(path: str) -> bool:
    name = os.path.basename(path)
    return name.lower().endswith(TABLE_SUFFIXES) and not _NO_OBSERVATIONS.match(name)


def _is_recording(path: str) -> bool:
    return path.lower().endswith(RECORDING_SUFFIXES)


def _files(pattern: str) -> list[str]:
    """Without hidden files, and with numbers sorted by value: run2 comes before run10."""
    paths = filter(os.path.isfile, glob.glob(pattern, recursive=True))
    return sorted(
        paths, key=lambda path: (re.sub(r"\d+", lambda run: run[0].zfill(20), path), path)
    )
