"""The recordings that files, folders and wildcards stand for.

This uses `os.path` and `glob`, because `pathlib` tidies a path and results quote it as given.
"""
# ruff: noqa: PTH111, PTH112, PTH113, PTH118, PTH119, PTH207

import glob
import os
import re
from collections.abc import Sequence

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import PathLike
from otdoa_app.formats.recordings.names import RECORDING_SUFFIXES, SIGMF_DATA, SIGMF_META

#: What lies beside recordings: cell lists, notes, our own outputs and unfinished downloads.
_BYSTANDERS = re.compile(
    r"^(readme|licen[cs]e|thumbs\.db|desktop\.ini)|~$|\.(csv|tsv|nbf|xlsx?|ods|txt|md|log|toml"
    r"|json|jsonl|geojson|kml|gpx|html|png|pdf|tmp|part|crdownload|bak|sigmf-collection)$",
    re.IGNORECASE,
)


def expand_paths(arguments: Sequence[PathLike]) -> list[str]:
    """In the order given. A missing file stays in, to get its own error while the rest goes on."""
    paths = [path for argument in arguments for path in _expand(os.fspath(argument))]
    # A shell's `*` names both halves of a SigMF recording too.
    bases = {path[: -len(SIGMF_META)] for path in paths if path.lower().endswith(SIGMF_META)}
    return [
        path
        for path in paths
        if not (path.lower().endswith(SIGMF_DATA) and path[: -len(SIGMF_DATA)] in bases)
    ]


def _expand(argument: str) -> list[str]:
    if os.path.isdir(argument):
        found = list(filter(_is_recording, _files(os.path.join(glob.escape(argument), "*"))))
        if not found:
            raise OtdoaError(
                f"{argument}: no recording in this folder (.npz, SigMF, .wav or raw IQ); "
                "name the files themselves if they have other extensions"
            )
        return found
    if os.path.lexists(argument):
        return [argument]
    if os.path.isfile(argument + SIGMF_META):
        return [argument + SIGMF_META]
    found = [
        path
        for path in _files(os.path.expanduser(argument))
        if _is_recording(path) or not _BYSTANDERS.search(os.path.basename(path))
    ]
    if not found and re.search(r"[*?]", argument):
        raise OtdoaError(f"{argument}: no recording matches; check the folder and the pattern")
    return found or [argument]


def _is_recording(path: str) -> bool:
    return path.lower().endswith(RECORDING_SUFFIXES)


def _files(pattern: str) -> list[str]:
    """Without hidden files, and with numbers sorted by value: run2 comes before run10."""
    paths = filter(os.path.isfile, glob.glob(pattern, recursive=True))
    return sorted(
        paths, key=lambda path: (re.sub(r"\d+", lambda run: run[0].zfill(20), path), path)
    )
