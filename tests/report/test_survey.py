import json
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from otdoa_app.report.export.survey import survey_geojson, survey_kml
from otdoa_app.report.page.survey import survey_html
from otdoa_app.report.records import json_line
from otdoa_app.report.survey import survey_record
from otdoa_app.report.terminal.survey import survey_block
from otdoa_app.report.text import printable
from tests.report.made_up import AWKWARD, WGS84, surveyed
from tests.report.page.reading import Page

KML = {"": "http://www.opengis.net/kml/2.2"}


def test_json_has_the_masts_and_their_cells():
    record = json.loads(json_line(survey_record(surveyed())), parse_constant=pytest.fail)
    assert [record[key] for key in ("epoch_count", "outing_count", "way_length_m")] == [42, 2, 400]
    assert [(mast["sigma_m"], mast["pcis"]) for mast in record["masts"]] == [
        (20, [7]),
        (900, [300]),
    ]
    assert [cell["mast"] for cell in record["cells"]] == [0, 0, 1, None]
    assert [cell["azimuth_deg"] for cell in record["cells"]] == [90, None, 0, None]


def test_the_terminal_lists_the_best_placed_masts_in_80_columns():
    summary = surveyed((-33.87, -151.21), name="A long name " * 9, carrier="long " * 20)
    lines = survey_block(replace(summary, masts=summary.masts[::-1] * 10)).splitlines()
    assert lines[0].startswith("42 epochs along 400 m in 2 outings: 4 cells and 20 masts, 10 of")
    assert max(map(len, lines)) <= 80 and lines[-1].startswith("and 8 more")
    assert [line[:3] for line in lines[-13:-1]] == ["A l"] * 10 + ["Far"] * 2


def test_geojson_has_the_way_the_masts_and_their_sectors():
    features = json.loads(survey_geojson(surveyed()), parse_constant=pytest.fail)["features"]
    kinds = Counter(each["properties"]["kind"] for each in features)
    assert kinds == {"way": 1, "epoch": 42, "mast": 2, "ellipse": 2, "cell": 3}
    epochs = [each["properties"] for each in features if each["properties"]["kind"] == "epoch"]
    best = [(each["carrier"], each["level_db"]) for each in epochs]
    assert (best[0], best[-2], best[-1]) == (("op1", -50), ("op2", -70.5), (None, None))
    facing, unknown, _ = (f["geometry"] for f in features if f["properties"]["kind"] == "cell")
    start, end = facing["coordinates"]
    assert WGS84.inv(*start, *end)[0] == pytest.approx(90, abs=0.01)
    assert unknown == {"type": "Point", "coordinates": start}


def test_kml_draws_the_way_by_level_and_hides_the_rough_ellipses():
    root = ElementTree.fromstring(survey_kml(surveyed(name=AWKWARD)).encode())
    folders = {each.findtext("name", None, KML): each for each in root.iterfind(".//Folder", KML)}
    hidden = [name for name, each in folders.items() if each.findtext("visibility", None, KML)]
    assert hidden == ["95% ellipses of rough places"]
    assert folders["Masts"].findtext("Placemark/name", None, KML) == printable(AWKWARD)
    stretch = folders["Way, -60 to -50 dBm"].findtext(".//coordinates", None, KML)
    assert len(stretch.split()) == 11
    styles = {f"#{style.get('id')}" for style in root.iterfind(".//Style", KML)}
    assert {url.text for url in root.iterfind(".//styleUrl", KML)} <= styles


def test_the_map_opens_on_the_way_and_not_on_a_far_rough_mast():
    report = Page(survey_html(surveyed()))
    assert report.within("h2") == ["Warnings", "Map", "Cells", "Masts"]
    assert np.ptp(report.source_named("view")["y"]) < 500
    assert report.source_named("rough-mast")["head"] == ["Far"]
    sectors = report.source_named("sectors")
    # Angles run anticlockwise from east, and the first sector faces east.
    assert sectors["start"][0] == -sectors["end"][0] < 0
    assert report.within("td")[:11] == [
        *("7", "op1", "206-01", "1048575", "268435455", "Tower"),
        *("20", "90", "41", "41", "\N{MINUS SIGN}50.0"),
    ]
    assert not {"src", "href"} & report.attributes and report.policy.endswith("img-src data:")


def test_names_stay_text_in_the_page():
    name = f"</script><img src=x>{AWKWARD}"
    plain, report = (Page(survey_html(surveyed(name=n, carrier=n))) for n in ("a", name))
    assert report.tags == plain.tags and report.attributes == plain.attributes
    assert printable(name) in report.within("td")
    assert "<" not in str(report.source_named("mast")) + str(report.source_named("cells"))


@pytest.mark.parametrize("writer", [survey_html, survey_geojson, survey_kml, survey_block])
def test_a_survey_with_no_mast_and_no_level_is_still_written(writer):
    summary = surveyed(count=3)
    bare = replace(
        summary,
        masts=(),
        cells=tuple(replace(cell, mast=None, best_level_db=None) for cell in summary.cells),
        way=tuple(replace(point, levels_db=((0, np.nan),)) for point in summary.way),
    )
    text = writer(bare).partition('id="templates"')[0]
    assert text and "nan" not in text.lower()


def test_a_carrier_with_no_name_leaves_no_gap_in_the_words():
    summary = surveyed()
    unnamed = replace(summary, cells=tuple(replace(cell, carrier="") for cell in summary.cells))
    options = Page(survey_html(unnamed)).within("option")
    assert options[:4] == ["All cells", "PCI 7, eNB 1048575", "PCI 7", "PCI 11"]
