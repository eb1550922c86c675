"""A recording's segments, and a GNSS track, give each capture its tuning, time and place."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from otdoa_app.formats.capture import Position
from otdoa_app.formats.recordings.convert import convert
from otdoa_app.formats.recordings.reader import ReadOptions, open_capture
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import Result
from otdoa_app.pipeline.runner import run
from otdoa_app.receiver.records import Reception

START = datetime(2026, 12, 21, 14, 5, tzinfo=UTC)
RATE_HZ, LENGTH = 200e3, 40_000


def recording(folder, *segments):
    """Each segment is (MHz, second, latitude), lasts 0.2 s, and has its number as its samples."""
    captures = []
    for number, (mhz, second, lat_deg) in enumerate(segments):
        fields = {
            "core:frequency": mhz and mhz * 1e6,
            "core:datetime": None if second is None else f"2026-12-21T14:05:{second:06.3f}Z",
            "core:geolocation": lat_deg and {"type": "Point", "coordinates": [9.0, lat_deg]},
        }
        stated = {key: value for key, value in fields.items() if value}
        captures.append({"core:sample_start": number * LENGTH, **stated})
    top = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:version": "1.2.0"}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": top, "captures": captures}))
    np.arange(len(segments), dtype="c8").repeat(LENGTH).tofile(folder / "a.sigmf-data")
    return str(folder / "a.sigmf-meta")


def describe(capture, name, options):
    meta, samples = capture.meta, capture.read(0, capture.sample_count)
    facts = (
        set(samples.real.tolist()),
        capture.center_freq_hz / 1e6,
        meta.time_utc and round((meta.time_utc - START).total_seconds(), 3),
        meta.position and round(meta.position.lat_deg, 6),
    )
    return Result(capture=name, reason=facts, warnings=capture.warnings, reception=Reception())


def results(path, **options):
    def failed(name, reason):
        return Result(capture=name, reason=reason, reception=Reception())

    return list(run(describe, failed, [str(path)], Options(**options), None))


def captures(path, **options):
    return [result.reason for result in results(path, **options)]


@pytest.mark.parametrize(
    ("segments", "expected"),
    [
        ([(806, 0, 50), (806, 25, 51)], [({0}, 806, 0, 50), ({1}, 806, 25, 51)]),
        ([(801, 0, 50), (806, None, None)], [({0}, 801, 0, 50), ({1}, 806, 0.2, 50)]),
        ([(None, None, None), (806, 5, 51)], [({0}, 0, None, None), ({1}, 806, 5, 51)]),
        ([(806, 0, 50), (None, None, 51)], [({0}, 806, 0, 50), ({1}, 806, 0.2, 51)]),
        ([(806, 0, None), (None, 1, None)], [({0}, 806, 0, None), ({1}, 806, 1, None)]),
        ([(806, 0, 50), (806, 0.2, 50), (None, None, 50)], [({0, 1, 2}, 806, 0, 50)]),
        (
            [(806, 0, 50), (806, 9, None), (806, 20, 52)],
            [({0}, 806, 0, 50), ({1}, 806, 9, None), ({2}, 806, 20, 52)],
        ),
    ],
)
def test_each_segment_keeps_what_it_states_even_through_conversions(tmp_path, segments, expected):
    path = recording(tmp_path, *segments)
    assert captures(path) == expected
    convert(path, tmp_path / "b.npz")
    convert(tmp_path / "b.npz", tmp_path / "c.sigmf")
    assert captures(tmp_path / "b.npz") == captures(tmp_path / "c.sigmf") == expected


def test_no_window_straddles_two_segments(tmp_path):
    found = results(recording(tmp_path, (801, 0, 50), (806, 25, 51)), window_s=0.12)
    assert [result.window_start_s for result in found] == [0, 0.12, 0.2, 0.32]
    assert [result.reason for result in found] == [
        *[({0}, 801, 0, 50), ({0}, 801, 0.12, 50)],
        *[({1}, 806, 25, 51), ({1}, 806, 25.12, 51)],
    ]


@pytest.mark.parametrize("first_mhz", [801, None])
def test_freq_chooses_among_the_tunings(tmp_path, first_mhz):
    path = recording(tmp_path, (first_mhz, None, None), (806, None, None))
    assert captures(path, freq_hz=806.01e6) == [({1}, 806, None, None)]
    assert "806 MHz) holds 900 MHz" in captures(path, freq_hz=900e6)[0]
    assert open_capture(path, freq_hz=806e6).center_freq_hz == 806e6
    assert "first of its 2 captures" in open_capture(path).warnings[0]


def test_a_track_places_what_has_a_time_and_no_place(tmp_path):
    points = "".join(
        f'<trkpt lat="{40 + second / 1000}" lon="9">'
        f"<time>{START + timedelta(seconds=second)}</time></trkpt>"
        for second in (0, 10)
    )
    (tmp_path / "a.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    read = ReadOptions(gnss=str(tmp_path / "a.gpx"))
    path = recording(tmp_path, (806, 1, None), (806, 3, 50), (806, 6, None), (806, 40, None))
    found = results(path, read=read)
    assert [result.reason[3] for result in found] == [40.0011, 50, 40.0061, None]
    assert "do not overlap" in found[3].warnings[0] and found[2].warnings == ()
    convert(path, tmp_path / "b.npz", read)
    convert(path, tmp_path / "b.sigmf", read)
    assert (
        captures(tmp_path / "b.npz") == captures(tmp_path / "b.sigmf") == captures(path, read=read)
    )
    whole = open_capture(recording(tmp_path, (806, 4.9, None)), read)
    assert whole.meta.position == Position(pytest.approx(40.005), 9)
    untimed = open_capture(recording(tmp_path, (806, None, None)), read)
    assert "no time" in untimed.warnings[0]
