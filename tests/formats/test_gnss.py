import gzip
from datetime import UTC, datetime, timedelta
from functools import reduce

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.gnss import read_track

#: The track passes midnight.
START = datetime(2026, 12, 21, 23, 59, 55, tzinfo=UTC)
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="2"><time>2026-12-22T00:00:01Z</time></wpt><trk><trkseg>
<trkpt lat="-33.5" lon="-70.25"><ele>9</ele><time>2026-12-21T23:59:55Z</time></trkpt>
<trkpt lat="0" lon="0"><time>2026-12-21T23:59:59Z</time></trkpt>
<trkpt lat="-33.501" lon="-70.25"><time>2026-12-22T01:00:05.000+01:00</time><x:speed/></trkpt>
</trkseg><trkseg><trkpt lat="-33.6" lon="-70.25"><time>2026-12-22T00:05:00Z</time></trkpt>
</trkseg></trk></gpx>"""


def nmea(*bodies):
    return "".join(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n" for body in bodies)


NMEA = nmea(
    "GPRMC,235955.00,A,3330.0000,S,07015.0000,W,0.1,,211226,,,A",
    "GPGSV,1,1,00",
    "GPRMC,235957.00,V,1000.0000,S,07015.0000,W,,,211226,,,N",
    "GPRMC,235958.00,A,1000.0000,S,07015.0000,W,,,211226,,,E",
    "GNGGA,235959.00,1000.0000,S,07015.0000,W,0,00,,,M,,M,,",
    "GNGGA,000005.00,3330.0600,S,07015.0000,W,1,08,1.0,9,M,0,M,,",
    "GNRMC,000500,A,3336.0000,S,07015.0000,W,0.1,,221226,,",
) + nmea("GPRMC,000001.00,A,3330.0000,S,07015.0000,W,0.1,,221226,,,A").replace("3330", "1330")


def at(track, seconds):
    position = track.position_at(START + timedelta(seconds=seconds))
    return position and (round(position.lat_deg, 7), round(position.lon_deg, 7))


@pytest.mark.parametrize(
    "content",
    [
        GPX.encode(),
        GPX.encode("utf-16"),
        GPX.encode()[:-25],
        gzip.compress(GPX.encode()),
        NMEA.encode(),
        b"\xb5b\x01" + NMEA.replace("$", "NMEA,$").encode(),
    ],
    ids=["gpx", "utf-16", "cut off", "gzip", "nmea", "nmea among other data"],
)
def test_a_track_is_interpolated_but_not_across_a_gap_or_past_its_ends(tmp_path, content):
    (tmp_path / "track").write_bytes(content)
    track = read_track(tmp_path / "track")
    assert [at(track, seconds) for seconds in (-0.5, 0, 6, 10, 305)] == [
        (lat_deg, -70.25) for lat_deg in (-33.5, -33.5, -33.5006, -33.501, -33.6)
    ]
    assert [at(track, seconds) for seconds in (-2, 12, 150, 307)] == [None] * 4
    assert "gap of 295 s" in track.why_not(START + timedelta(seconds=150))
    assert "do not overlap" in track.why_not(START + timedelta(hours=1))


def test_one_dead_reckoned_sentence_voids_the_others_of_its_instant(tmp_path):
    def instant(second, quality, mode):
        place = "3330.0000,S,07015.0000,W"
        return nmea(
            f"GPGGA,23595{second},{place},{quality},08,1.0,9,M,0,M,,",
            f"GPRMC,23595{second},A,{place},0.1,,211226,,{mode}",
        )

    fixes = [(6, ""), (1, ",A"), (1, ",E"), (8, ""), (1, "")]
    (tmp_path / "a").write_text("".join(instant(n, *one) for n, one in enumerate(fixes)))
    assert [time.second for time in read_track(tmp_path / "a").times] == [51, 54]


def test_the_short_way_across_the_antimeridian(tmp_path):
    path = tmp_path / "a.gpx"
    path.write_text(GPX.replace("-70.25", "179.9999", 1).replace("-70.25", "-179.9997"))
    assert at(read_track(path), 5) == (-33.5005, -179.9999)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "no GNSS fix"),
        (nmea("GPGGA,000005.00,3330.0600,S,07015.0000,W,1,08,1.0,9,M,0,M,,"), "RMC"),
        ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx>&a;</gpx>', "entities"),
        ("<a>" * 200 + "</a>" * 200, "nested deeper"),
        ("<gpx><a></gpx>", "not well formed"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(OtdoaError, match=cause):
        read_track(tmp_path / "a")


@pytest.mark.parametrize("text", [GPX, NMEA.replace("*", ",")], ids=["gpx", "nmea"])
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.integers(0, 600), st.integers(0, 9), st.text('<>&",.-9e$\n\0', max_size=4))
def test_a_damaged_track_gives_places_on_earth_or_one_line(
    tmp_path_factory, text, place, removed, inserted
):
    path = tmp_path_factory.mktemp("track") / "a"
    path.write_text(text[:place] + inserted + text[place + removed :])
    try:
        track = read_track(path)
    except OtdoaError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()
        return
    assert list(track.times) == sorted(set(track.times))
    assert all(abs(one.lat_deg) <= 90 and abs(one.lon_deg) <= 180 for one in track.positions)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(gzip.compress(GPX.encode())[:-20], "gzip file is cut off"), (b"PK\x03\x04", "zip archive")],
    ids=["gzip", "zip"],
)
def test_an_archive_that_cannot_be_read_is_named(tmp_path, content, cause):
    (tmp_path / "track").write_bytes(content)
    with pytest.raises(OtdoaError, match=cause):
        read_track(tmp_path / "track")
