"""A GNSS track from a GPX or NMEA file, and the place on it at a given time."""

import operator
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache, reduce
from pathlib import Path

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.files import GZIP_MAGIC, ZIP_MAGIC, PathLike, gunzip, read_whole
from otdoa_app.formats.numbers import parse_latitude, parse_longitude
from otdoa_app.formats.text import decode
from otdoa_app.formats.times import format_time, parse_start_time
from otdoa_app.formats.xml_tree import CutOffError, is_xml, parse_xml

Point = tuple[datetime, Position]

#: Phones log a point every 1 to 30 s. After a longer silence, the way between is unknown.
MAX_GAP_S = 30.0
#: A point serves this long beyond an end of the track, or into a gap.
_REACH_S = 1.0
_SENTENCE = re.compile(r"\$([A-Z]{2}(RMC|GGA|ZDA),[^$*\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
#: NMEA 0183's fixes that came from satellites: RMC's modes, and GGA's qualities. The others are
#: invalid, dead reckoning, typed in or simulated.
_GOOD_MODES = ("", "A", "D", "F", "P", "R")
_GOOD_QUALITIES = ("1", "2", "3", "4", "5", "9")
#: Dead reckoning, typed in or simulated. One such sentence discredits the others of its instant.
_FALSE_MODES, _FALSE_QUALITIES = ("E", "M", "S"), ("6", "7", "8")


@dataclass(frozen=True)
class Track:
    source: str
    #: Strictly rising, with one position for each.
    times: tuple[datetime, ...]
    positions: tuple[Position, ...]

    def position_at(self, time: datetime) -> Position | None:
        """Linear in time between two points; None off the track's ends, and in a long gap."""
        after = bisect_left(self.times, time)
        if 0 < after < len(self.times):
            gap = self.times[after] - self.times[after - 1]
            if gap.total_seconds() <= MAX_GAP_S:
                share = (time - self.times[after - 1]) / gap
                return _between(self.positions[after - 1], self.positions[after], share)
        for place in range(max(after - 1, 0), min(after + 1, len(self.times))):
            if abs((self.times[place] - time).total_seconds()) <= _REACH_S:
                return self.positions[place]
        return None

    def why_not(self, time: datetime) -> str:
        """Why `position_at` gives None for this time."""
        after, when = bisect_left(self.times, time), _to_the_second(time)
        if 0 < after < len(self.times):
            gap_s = (self.times[after] - self.times[after - 1]).total_seconds()
            return f"{self.source} has a gap of {gap_s:,.0f} s around {when}, too long to bridge"
        return (
            f"the times do not overlap: {self.source} runs from {_to_the_second(self.times[0])} to "
            f"{_to_the_second(self.times[-1])}, and this was recorded at {when}; check the "
            "computer's clock and time zone"
        )


def read_track(path: PathLike) -> Track:
    """The track in a file, which is parsed again only when the file has changed."""
    try:
        status = Path(path).stat()
    except OSError:
        return _read_track(os.fspath(path), ())  # The reader words the complaint.
    return _read_track(os.fspath(path), (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=2)
def _read_track(source: str, _version: tuple[int, ...]) -> Track:
    data = read_whole(source)
    try:
        if data.startswith(GZIP_MAGIC):
            data = gunzip(data)
        if data.startswith(ZIP_MAGIC):
            raise ValueError("this is a zip archive; unpack it and name the GPX or NMEA file")
        points = dict(_gpx_points(data) if is_xml(data) else _nmea_points(decode(data)[0]))
    except ValueError as error:
        raise OtdoaError(f"{source}: {error}") from None
    # Receivers write 0,0 for "no fix".
    times = sorted(time for time, place in points.items() if place.lat_deg or place.lon_deg)
    if not times:
        raise OtdoaError(
            f"{source}: it has no GNSS fix with a date and a time; --gnss takes a recorded GPX "
            "track, or an NMEA log with RMC sentences (or GGA with ZDA)"
        )
    return Track(source, tuple(times), tuple(points[time] for time in times))


def _gpx_points(data: bytes) -> Iterator[Point]:
    try:
        root = parse_xml(data)
    except CutOffError as error:  # A logger that was killed leaves its file unfinished.
        root = error.tree
    # A waypoint's time may be when it was typed in, so waypoints count only without a track.
    for point in list(root.iter("trkpt")) or [*root.iter("rtept"), *root.iter("wpt")]:
        if (point.findtext("fix") or "").strip() != "none":
            with suppress(ValueError, KeyError):
                lat, lon = (point.attrib[name].strip() for name in ("lat", "lon"))
                place = Position(parse_latitude(lat), parse_longitude(lon))
                if len(time := (point.findtext("time") or "").strip()) >= len(
                    "2026-12-21T14:05:09"
                ):
                    yield parse_start_time(time), place


def _nmea_points(text: str) -> list[Point]:
    """RMC has a date. GGA has none, so it takes that of the last RMC or ZDA before it."""
    dated: datetime | None = None
    points, false_times = [], set()
    last_false: timedelta | None = None
    sentences = _SENTENCE.findall(text)
    # Where sentences have checksums, one without was cut off.
    checked = 2 * sum(bool(checksum) for _, _, checksum in sentences) > len(sentences)
    for body, kind, checksum in sentences:
        if checked and checksum.upper() != f"{reduce(operator.xor, body.encode()):02X}":
            continue
        fields = body.split(",")
        with suppress(ValueError, IndexError, OverflowError):
            clock = _time_of_day(fields[1])
            if kind == "ZDA":
                dated = datetime(int(fields[4]), int(fields[3]), int(fields[2]), tzinfo=UTC) + clock
            elif kind == "RMC":
                dated = datetime.strptime(fields[9], "%d%m%y").replace(tzinfo=UTC) + clock
                mode = "".join(fields[12:13]).strip()
                if mode in _FALSE_MODES or clock == last_false:
                    false_times.add(dated)
                elif fields[2] == "A" and mode in _GOOD_MODES:
                    points.append((dated, _nmea_position(*fields[3:7])))
            else:
                # The first GGA may come before any date, and then its RMC follows.
                last_false = clock if fields[6] in _FALSE_QUALITIES else None
                if dated is None:
                    continue
                time = dated.replace(hour=0, minute=0, second=0, microsecond=0) + clock
                # Midnight may lie between the two sentences.
                time += timedelta(days=round((dated - time) / timedelta(days=1)))
                if last_false is not None:
                    false_times.add(time)
                elif fields[6] in _GOOD_QUALITIES:
                    points.append((time, _nmea_position(*fields[2:6])))
    return [point for point in points if point[0] not in false_times]


def _time_of_day(text: str) -> timedelta:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-6]\d(\.\d*)?", text):
        raise ValueError
    return timedelta(hours=int(text[:2]), minutes=int(text[2:4]), seconds=float(text[4:]))


def _nmea_position(lat: str, north_south: str, lon: str, east_west: str) -> Position:
    """Each angle is degrees times 100, plus minutes."""

    def spaced(text: str, letter: str) -> str:
        degrees, minutes = divmod(float(text), 100)
        if not letter:
            raise ValueError
        return f"{degrees:.0f} {minutes:.8f} {letter}"

    return Position(
        parse_latitude(spaced(lat, north_south)), parse_longitude(spaced(lon, east_west))
    )


def _between(start: Position, end: Position, share: float) -> Position:
    east_deg = (end.lon_deg - start.lon_deg + 180) % 360 - 180
    lon_deg = start.lon_deg + share * east_deg
    return Position(
        start.lat_deg + share * (end.lat_deg - start.lat_deg),
        lon_deg if abs(lon_deg) <= 180 else (lon_deg + 180) % 360 - 180,
    )


def _to_the_second(time: datetime) -> str:
    return format_time(time.replace(microsecond=0))
