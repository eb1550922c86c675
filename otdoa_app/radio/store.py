"""Writes recordings to files, with their position, their GNSS time and the cell list."""

import itertools
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Position
from otdoa_app.formats.files import AlreadyExistsError
from otdoa_app.formats.recordings.npz import write_npz
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.assembly import Recording
from otdoa_app.radio.gnss import MAX_CLOCK_ERROR_S, GnssFix
from otdoa_app.radio.gpsd import Gpsd
from otdoa_app.radio.level import Level


@dataclass(frozen=True)
class Saved:
    """A finished file, without its samples."""

    path: str
    freq_hz: float
    meta: CaptureMeta
    level: Level
    #: What gpsd knew at the capture's middle; None without gpsd.
    gnss: GnssFix | None = None


@dataclass(frozen=True, kw_only=True)
class Store:
    """A folder for captures. Its cell list and position replace those of a simulated radio."""

    folder: Path
    cells_csv: str | None = None
    position: Position | None = None
    gpsd: Gpsd | None = None

    def save(self, recording: Recording) -> Saved:
        """Writes the file under a name that sorts by time and that no other file has."""
        meta, gnss = recording.meta, self._gnss_fix(recording)
        meta = replace(
            meta,
            position=self.position or meta.position,
            cells_csv=self.cells_csv or meta.cells_csv,
        )
        if gnss:
            meta = _with_gnss(meta, gnss)
        stamp = (meta.time_utc or datetime.now(UTC)).strftime("%Y%m%dT%H%M%S_%f")[:-3]
        names = itertools.chain([f"{stamp}Z"], (f"{stamp}Z_{n:03}" for n in itertools.count(1)))
        while True:
            path = self.folder / f"{next(names)}.npz"
            try:
                write_npz(path, recording.iq, SAMPLE_RATE_HZ, recording.center_freq_hz, meta)
            except AlreadyExistsError:
                continue
            return Saved(str(path), recording.center_freq_hz, meta, recording.level, gnss)

    def _gnss_fix(self, recording: Recording) -> GnssFix | None:
        start = recording.meta.time_utc
        if self.gpsd is None or start is None:
            return None
        middle_s = start.timestamp() + len(recording.iq) / SAMPLE_RATE_HZ / 2
        return self.gpsd.fix_at(min(middle_s, time.time()))


def _with_gnss(meta: CaptureMeta, gnss: GnssFix) -> CaptureMeta:
    """A good computer clock is finer than a report's arrival, so only a wrong one is overruled."""
    time_utc, extra = meta.time_utc, dict(meta.extra)
    if time_utc and gnss.clock_error_s is not None:
        gnss_utc = time_utc - timedelta(seconds=gnss.clock_error_s)
        extra |= {"gnss_time_utc": gnss_utc, "computer_time_utc": time_utc}
        if abs(gnss.clock_error_s) > MAX_CLOCK_ERROR_S:
            time_utc = gnss_utc
    if gnss.position is None:
        extra["no_position"] = gnss.reason
        return replace(meta, time_utc=time_utc, position=None, extra=extra)
    extra["position_error_m"] = gnss.error_m
    return replace(
        meta, time_utc=time_utc, position=gnss.position, position_age_s=gnss.age_s, extra=extra
    )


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
