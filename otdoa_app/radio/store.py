"""Recordings to files, with the place and the cell list that go with them."""

import itertools
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Position
from otdoa_app.formats.files import AlreadyExistsError
from otdoa_app.formats.recordings.npz import write_npz
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.assembly import Recording
from otdoa_app.radio.gpsd import Gpsd
from otdoa_app.radio.level import Level


@dataclass(frozen=True)
class Saved:
    """A finished file, without its samples."""

    path: str
    meta: CaptureMeta
    level: Level


@dataclass(frozen=True, kw_only=True)
class Store:
    """What is given here takes the place of what a simulated radio supplies."""

    folder: Path
    cells_csv: str | None = None
    position: Position | None = None
    gpsd: Gpsd | None = None

    def save(self, recording: Recording) -> Saved:
        """Under a name that sorts by time and that no file has."""
        meta = self._complete(recording)
        stamp = (meta.time_utc or datetime.now(UTC)).strftime("%Y%m%dT%H%M%S_%f")[:-3]
        names = itertools.chain([f"{stamp}Z"], (f"{stamp}Z_{n:03}" for n in itertools.count(1)))
        while True:
            path = self.folder / f"{next(names)}.npz"
            try:
                write_npz(path, recording.iq, SAMPLE_RATE_HZ, recording.center_freq_hz, meta)
            except AlreadyExistsError:
                continue
            return Saved(str(path), meta, recording.level)

    def _complete(self, recording: Recording) -> CaptureMeta:
        meta = recording.meta
        position, age_s = self.position or meta.position, None
        if self.gpsd and meta.time_utc:
            middle_s = meta.time_utc.timestamp() + len(recording.iq) / SAMPLE_RATE_HZ / 2
            position, age_s = self.gpsd.position_at(min(middle_s, time.time())) or (None, None)
        cells_csv = self.cells_csv or meta.cells_csv
        return replace(meta, position=position, position_age_s=age_s, cells_csv=cells_csv)


def prepare_folder(folder: Path, capture_bytes: float) -> None:
    """Makes the folder, and refuses one that cannot take a single capture."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        free_bytes = shutil.disk_usage(folder).free
    except OSError as error:
        raise OtdoaError(
            f"{folder}: cannot write captures there ({error.strerror}); give another --out"
        ) from None
    if free_bytes < capture_bytes:
        raise OtdoaError(
            f"{folder}: the disk is full, with {free_bytes / 1e6:.1f} MB free for captures of "
            f"{capture_bytes / 1e6:.1f} MB; free some space or give another --out"
        )
