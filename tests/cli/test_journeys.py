"""`survey`, `--survey`, `--track` and observation tables, as a user calls them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pyproj import Transformer

from otdoa_app.formats.cell_lists.cells import cells_to_csv, read_cells
from tests.positioning.town import BLOCK_M, Town, table_text, way

TOWN = Town()
STORED = Path(__file__).parents[1] / "positioning" / "survey" / "data" / "survey-v1"
STREET_M = way(BLOCK_M[:2])


def table(name, points_m=STREET_M, day=0, *, placed=True, **network):
    epochs, places = TOWN.drive(points_m, day, **network)
    Path(name).write_text(table_text(epochs, places if placed else None))
    return name


def coordinates(run):
    return np.array([(one["lat_deg"], one["lon_deg"]) for one in run.records])


def test_survey_then_locate_on_a_later_day(otdoa):
    made = otdoa("survey", table("monday.csv", way()[:32]), "--out", "town", "-v")
    assert made.status == 0 and "masts" in made.out and "radio map" in made.err
    assert len(read_cells("town/cells.csv").cells) >= 11
    assert json.loads(Path("town/survey.geojson").read_text())["features"]
    later = ("--survey", "town", "--track", "--json")
    blind = otdoa("locate", table("blind.csv", day=3, placed=False), *later)
    scored = otdoa("locate", table("thursday.csv", day=3), *later, "-o", "way.kml")
    assert blind.status == 0 and [one["epoch"] for one in blind.records] == [*range(16)]
    assert np.array_equal(coordinates(blind), coordinates(scored))
    assert max(one["error_m"] for one in scored.records) < 50 and Path("way.kml").exists()


def test_a_survey_is_replaced_only_when_asked(otdoa):
    shutil.copytree(STORED, "town")
    Path("town/notes.txt").write_text("mine")
    call = ("survey", table("monday.csv", STREET_M[::2]), "--out", "town")
    refused = otdoa(*call)
    assert refused.status == 2 and "--force" in refused.err
    assert Path("town/survey.npz").read_bytes() == (STORED / "survey.npz").read_bytes()
    assert otdoa(*call, "--force").status == 0 and Path("town/notes.txt").read_text() == "mine"
    assert Path("town/survey.npz").read_bytes() != (STORED / "survey.npz").read_bytes()


@pytest.mark.parametrize(
    ("journey", "words"),
    [({"placed": False}, "--gnss FILE"), ({"points_m": np.zeros((9, 2))}, "never moved")],
)
def test_a_survey_with_nothing_to_learn_says_why_and_writes_nothing(otdoa, journey, words):
    run = otdoa("survey", table("monday.csv", **journey), "--out", "town")
    assert run.status == 2 and "monday.csv" in run.err and words in run.err
    assert not Path("town").exists()


def test_a_damaged_survey_is_named(otdoa):
    Path("town").mkdir()
    Path("town/survey.npz").write_bytes((STORED / "survey.npz").read_bytes()[:900])
    run = otdoa("locate", table("thursday.csv"), "--survey", "town")
    assert run.status == 2 and "survey.npz" in run.err and "damaged" in run.err


def test_a_phones_track_gives_a_table_its_positions(otdoa):
    epochs, places = TOWN.drive(STREET_M)
    points = "".join(
        f'<trkpt lat="{at.lat_deg}" lon="{at.lon_deg}"><time>{epoch.time_utc:%FT%TZ}</time></trkpt>'
        for epoch, at in zip(epochs, places, strict=True)
    )
    Path("phone.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    call = ("--survey", STORED, "--json", "--gnss", "phone.gpx")
    given = otdoa("locate", table("blind.csv", placed=False), *call)
    stated = otdoa("locate", table("placed.csv"), *call[:3])
    errors_m = [[one["error_m"] for one in run.records] for run in (given, stated)]
    assert errors_m[0] == pytest.approx(errors_m[1], abs=0.1)


def test_one_epoch_without_common_time_names_the_ways_out_and_a_track_needs_none(otdoa):
    Path("cells.csv").write_text(cells_to_csv(TOWN.cells))
    alone = otdoa("locate", table("drive.csv", way()[:30]), "--json")
    assert alone.status == 1 and {one["status"] for one in alone.records} == {"no_fix"}
    assert all(word in alone.records[0]["reason"] for word in ("--track", "survey", "calibrate"))
    tracked = otdoa("locate", "drive.csv", "--track", "--json")
    assert tracked.status == 0 and np.median([one["error_m"] for one in tracked.records]) < 50


def test_a_table_calibrates_a_list(otdoa):
    Path("cells.csv").write_text(cells_to_csv(TOWN.cells))
    assert otdoa("calibrate", table("drive.csv", way()[::2]), "--out", "timed.csv").status == 0
    run = otdoa("locate", table("back.csv", way()[1::12]), "--cells", "timed.csv", "--json")
    assert run.status == 0 and np.median([one["error_m"] for one in run.records]) < 60


def test_a_list_in_a_grid_with_titles_of_its_own(otdoa):
    to_grid = Transformer.from_crs(4326, 3035, always_xy=True).transform
    rows = [(cell.pci, *to_grid(cell.lon_deg, cell.lat_deg)) for cell in TOWN.cells]
    lines = [f"{pci},{x:.2f},{y:.2f}" for pci, x, y in rows]
    Path("grid.csv").write_text("\n".join(["Kennung,easting,northing", *lines]))
    lines = [f"{cell.pci},{cell.lat_deg},{cell.lon_deg}" for cell in TOWN.cells]
    Path("plain.csv").write_text("\n".join(["pci,lat,lon", *lines]))
    call = ("locate", table("drive.csv", STREET_M[6:9], free=False), "--json", "--cells")
    grid = otdoa(*call, "grid.csv", "--crs", "EPSG:3035", "--column", "pci=Kennung")
    assert coordinates(grid) == pytest.approx(coordinates(otdoa(*call, "plain.csv")), abs=2e-6)


def test_measures_table_gives_the_fix_of_its_capture(otdoa, clean, clean_file):
    Path("cells.csv").write_text(clean.meta.cells_csv)
    assert otdoa("measure", clean_file, "-o", "heard.csv").status == 0
    direct, tabled = (otdoa("locate", name, "--json") for name in (clean_file, "heard.csv"))
    assert coordinates(tabled) == pytest.approx(coordinates(direct), abs=2e-6)


def test_a_traced_city_from_iq_to_track(otdoa):
    run = otdoa("replay", "munich-4", "--count", 8, "--duration", 0.32, "--track", "--json")
    assert run.status == 0 and all(one["tracked"] for one in run.records)
    assert np.quantile([one["error_m"] for one in run.records], 0.67) < 60


def test_a_list_with_no_pcis_is_matched_by_identity_or_by_enb(otdoa):
    header, *rows = table_text(*TOWN.drive(STREET_M[8:9], free=False)).splitlines()
    cell_id = {cell.pci: 256 * (700 + cell.pci // 3) + cell.pci % 3 for cell in TOWN.cells}
    named = [f"{row},001-01,{cell_id[int(row.split(',')[4])]}" for row in rows]
    Path("drive.csv").write_text("\n".join([f"{header},plmn,cell_id", *named]))
    # Only the first sector of each mast is listed, as in OpenCelliD's export.
    listed = [
        f"LTE,1,1,5,{cell_id[cell.pci]},0,{cell.lon_deg},{cell.lat_deg},300,9"
        for cell in TOWN.cells[::3]
    ]
    titles = "radio,mcc,net,area,cell,unit,lon,lat,range,samples"
    Path("001.csv").write_text("\n".join([titles, *listed]))
    fix = otdoa("locate", "drive.csv", "--cells", "001.csv", "--json").record
    assert fix["status"] == "fix" and sum(cell["used"] for cell in fix["cells"]) >= 9
    assert fix["error_m"] < 200 < fix["ellipse95"]["major_m"]
