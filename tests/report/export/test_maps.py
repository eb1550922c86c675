import csv
import html
import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from otdoa_app.positioning.records import Ellipse
from otdoa_app.report.export.geojson import geojson
from otdoa_app.report.export.gpx import gpx
from otdoa_app.report.export.kml import kml
from otdoa_app.report.export.sheets import locate_csv, measure_csv, scan_csv
from otdoa_app.report.text import printable
from tests.report.made_up import (
    AWKWARD,
    HOME,
    SIB1,
    WGS84,
    ambiguous,
    drive,
    epoch,
    failed,
    fixed,
    heard,
    scanned,
    silent,
    unfixed,
)

KML = {"": "http://www.opengis.net/kml/2.2"}
GPX = {"": "http://www.topografix.com/GPX/1/1"}
MIXED = [*drive(3), ambiguous(), unfixed(), silent(), failed()]


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def features(results, kind):
    collection = json.loads(geojson(results), parse_constant=pytest.fail)
    assert collection["type"] == "FeatureCollection"
    return [each for each in collection["features"] if each["properties"]["kind"] == kind]


def signed_area(ring):
    lon, lat = (np.array(ring) - ring[0]).T
    return np.sum(lon[:-1] * lat[1:] - lon[1:] * lat[:-1]) / 2


def test_csv_has_a_row_for_each_result_and_coordinates_only_for_a_fix():
    table = rows(locate_csv([fixed(), ambiguous(), failed()]))
    assert [row["status"] for row in table] == ["fix", "ambiguous", "error"]
    assert [row["lat_deg"] for row in table] == ["-33.87", "", ""]
    assert [table[0][key] for key in ("major_m", "sites_used", "error_m")] == ["12.0", "4", "3.0"]


@pytest.mark.parametrize("sheet", [scan_csv, measure_csv])
def test_csv_has_a_row_for_each_cell_with_time_and_position(sheet):
    table = rows(sheet([scanned(heard(5), heard(9, mib=None)), scanned(status="no_cell")]))
    assert [(row["pci"], row["ports"]) for row in table] == [("5", "2"), ("9", "")]
    for row in table:
        assert (float(row["lat_deg"]), float(row["lon_deg"])) == HOME
        assert (row["time_utc"], row["nrsrp_dbfs"]) == ("2026-03-01T12:00:00.000Z", "-103.2")


def test_csv_holds_no_formula():
    [row] = rows(locate_csv([replace(unfixed("@SUM(A1)", name=AWKWARD), capture="-2+3.npz")]))
    assert [row[key][:2] for key in ("capture", "reason", "warnings")] == ["'-", "'@", "'="]


def test_geojson_has_each_kind_with_longitude_first():
    counts = {"fix": 3, "candidate": 2, "ellipse": 5, "reference": 5, "track": 1, "site": 5}
    assert {kind: len(features(MIXED, kind)) for kind in counts} == counts
    [point] = features([fixed()], "fix")
    assert point["geometry"] == {"type": "Point", "coordinates": [HOME[1], HOME[0]]}


def test_an_ellipse_is_closed_anticlockwise_and_points_along_its_azimuth():
    [ring] = features([fixed()], "ellipse")[0]["geometry"]["coordinates"]
    assert ring[0] == ring[-1] and signed_area(ring) > 0
    azimuths, _, lengths = np.transpose([WGS84.inv(HOME[1], HOME[0], *point) for point in ring])
    assert (lengths.min(), lengths.max()) == pytest.approx((5, 12), abs=0.01)
    assert azimuths[lengths.argmax()] % 180 == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(
    "place", [(-16.8, 179.9999), (65.0, -179.9999), (89.999, 20), (-89.999, 0)]
)
def test_an_ellipse_over_the_antimeridian_is_cut_there(place):
    [ellipse] = features([fixed(place, ellipse=Ellipse(500, 300, 80))], "ellipse")
    assert ellipse["geometry"]["type"] == "MultiPolygon"
    area_m2 = 0
    for [ring] in ellipse["geometry"]["coordinates"]:
        lon, lat = np.transpose(ring)
        assert ring[0] == ring[-1] and signed_area(ring) > 0
        assert np.abs(lon).max() == 180
        area_m2 += WGS84.polygon_area_perimeter(lon, lat)[0]
    assert area_m2 == pytest.approx(np.pi * 500 * 300, rel=0.01)


def test_a_track_is_in_time_order_and_cut_at_the_antimeridian():
    results = [fixed((-16.0, -179.99), number=1), fixed((-16.02, 179.99), number=0)]
    assert features(results, "track")[0]["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [[[179.99, -16.02], [180, -16.01]], [[-180, -16.01], [-179.99, -16.0]]],
    }


def test_kml_has_a_folder_for_each_kind_and_a_style_for_each_placemark():
    root = ElementTree.fromstring(kml(MIXED).encode())
    folders = root.findall("Document/Folder", KML)
    assert [len(folder.findall("Placemark", KML)) for folder in folders] == [3, 2, 5, 1, 5, 5]
    styles = {f"#{style.get('id')}" for style in root.iterfind(".//Style", KML)}
    assert {url.text for url in root.iterfind(".//styleUrl", KML)} == styles
    place = ElementTree.fromstring(kml([fixed()]).encode()).findtext(".//coordinates", None, KML)
    assert place == "151.21000000,-33.87000000"


def test_names_stay_text_in_kml_and_in_its_balloons():
    root = ElementTree.fromstring(kml([fixed(name=AWKWARD)]).encode())
    assert f"{printable(AWKWARD)} 0" in [name.text for name in root.iterfind(".//name", KML)]
    balloon = root.findtext(".//description", None, KML)
    assert "<" not in balloon and printable(AWKWARD) in html.unescape(balloon)


def test_gpx_tracks_the_fixes_alone():
    root = ElementTree.fromstring(gpx([*MIXED, replace(fixed((0, 180)), capture=AWKWARD)]).encode())
    kinds = [point.findtext("type", None, GPX) for point in root.iterfind("wpt", GPX)]
    assert kinds == ["fix"] * 3 + ["candidate"] * 2 + ["fix"]
    points = root.findall("trk/trkseg/trkpt", GPX)
    assert len(points) == 4 and all(-180 <= float(point.get("lon")) < 180 for point in points)
    times = [point.findtext("time", None, GPX) for point in points]
    assert times == sorted(times)


def test_the_observation_table_keeps_every_digit_and_its_old_columns_first():
    cell = heard(5, nrsrp_dbfs=np.float64(-100 / 3), sinr_db=np.nan, delay_spread_s=1e-6 / 3)
    [row] = rows(measure_csv([scanned(replace(cell, sib1=SIB1), gain_db=20 / 3, duration_s=1.28)]))
    assert list(row)[21:] == [
        *("rstd_ts", "gain_db", "delay_spread_ns", "duration_s"),
        *("plmn", "tac", "cell_id", "enb", "band", "plmns"),
    ]
    assert (float(row["nrsrp_dbfs"]), float(row["gain_db"])) == (-100 / 3, 20 / 3)
    assert float(row["delay_spread_ns"]) == pytest.approx(1000 / 3, rel=1e-14)
    assert [row[key] for key in ("sinr_db", "plmn", "enb")] == ["", "206-01", "1048575"]


@pytest.mark.parametrize("writer", [locate_csv, geojson, kml, gpx])
def test_every_file_names_the_epoch_and_holds_no_nan(writer):
    text = writer([epoch(4046), epoch(4047)])
    assert "4046" in text and "nan" not in text.lower()
