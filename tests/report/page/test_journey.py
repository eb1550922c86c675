import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

from otdoa_app.formats.capture import Position
from otdoa_app.report.page import journey as page
from otdoa_app.report.page import sections
from otdoa_app.report.text import printable
from otdoa_app.report.tiles import parse_tiles
from tests.report.made_up import (
    AWKWARD,
    HEIGHT_M,
    HOME,
    SIB1,
    ambiguous,
    drive,
    epoch,
    failed,
    fixed,
    heard,
    journey,
    moved,
    silent,
    unfixed,
)
from tests.report.page.reading import Page


def read(results, tiles=None):
    return Page(page.html(results, HEIGHT_M, tiles))


def test_a_fix_shows_the_verdict_and_then_its_evidence():
    report = read([fixed()])
    assert report.within("main")[:2] == ["Fix", "-33.870000, 151.210000"]
    assert report.within("h2") == ["Warnings", "Plan", "Cells", "Correlations", "Spectrum"]
    assert {"no (Mast 4 is 4 us late)", "+1200.0", "+832"} <= set(report.within("td"))
    assert {f"PCI {pci}" for pci in range(5)} <= set(report.within("figcaption"))


@pytest.mark.parametrize(
    ("make", "word"),
    [(unfixed, "No fix"), (silent, "No fix"), (ambiguous, "Ambiguous"), (failed, "Error")],
)
def test_anything_else_opens_with_its_reason_and_no_position(make, word):
    report = read([make()])
    status, _, reason = report.within("main")[:3]
    assert (status, reason.lower()) == (word, f"{make().reason}.")
    assert "151.21" not in "".join(report.within("h1"))


@pytest.mark.parametrize("count", [1, 3])
def test_names_stay_text(count):
    name = f"</title></script><!--<script><img src=x>{AWKWARD}"
    plain = read([unfixed()] * count)
    report = read([replace(unfixed(name, name=name), capture=name)] * count)
    assert set(report.tags) == set(plain.tags) and report.attributes == plain.attributes
    assert f"{printable(name)} 0" in report.within("td")
    assert report.source.encode()


@pytest.mark.parametrize(
    ("azimuth_deg", "distance_m", "side"),
    [(30, 11.9, "inside"), (210, 12.1, "outside"), (120, 4.9, "inside"), (-30, 7, "outside")],
)
def test_the_reference_is_held_against_the_ellipse(azimuth_deg, distance_m, side):
    result = replace(fixed(), reference=Position(*moved(HOME, azimuth_deg, distance_m)))
    assert f"{side} the ellipse" in sections.readouts(result)


def test_the_page_loads_nothing():
    report = read([*drive(3), ambiguous(), silent(), failed()])
    assert not {"link", "img", "iframe"} & set(report.tags)
    assert not {"src", "href"} & report.attributes
    assert report.policy.startswith("default-src 'none'") and report.policy.endswith(
        "img-src data:"
    )


def test_a_page_with_nothing_to_draw_has_no_script():
    assert "script" not in read([silent()]).tags


@pytest.mark.parametrize("place", [HOME, (59.9, 10.7)])
def test_with_tiles_the_map_is_in_web_mercator_and_gives_credit(place):
    report = read([fixed(place)], parse_tiles("osm"))
    assert report.policy.endswith("img-src data: https://tile.openstreetmap.org")
    assert report.within("a") == ["\N{COPYRIGHT SIGN} OpenStreetMap contributors"]
    ellipse = report.source_named("ellipse")
    expected = Transformer.from_crs(4326, 3857).transform(*place)
    assert (*ellipse["x"], *ellipse["y"]) == pytest.approx(expected, abs=0.01)
    assert ellipse["width"] == pytest.approx([24 / np.cos(np.radians(place[0]))], abs=0.01)


def test_with_tiles_the_antimeridian_cuts_nothing():
    sites = read([fixed((-16.8, 179.9999))], parse_tiles("osm")).source_named("site")
    assert np.ptp(sites["x"]) < 3000


def test_a_cell_shows_its_identity():
    result = fixed()
    cells = (heard(0, sib1=SIB1), *result.reception.cells[1:])
    table = sections.cell_table(replace(result, reception=replace(result.reception, cells=cells)))
    assert {"206-01 206-10", "1048575", "268435455"} <= set(Page(table).within("td"))
    assert "Operator" not in sections.cell_table(result)


def test_an_epoch_shows_what_its_table_has_and_no_more():
    report = read([epoch(4046)])
    assert report.within("h2") == ["Plan", "Cells"]
    assert "logs/oslo.csv epoch 4046" in report.within("header")
    assert {"Carrier", "eNB"} <= set(report.within("th")) and "Sigma" not in report.within("th")
    assert not any("nan" in text.lower() for text in report.within("td") + report.within("dl"))


def test_a_long_journey_maps_every_epoch_and_lists_some(monkeypatch):
    monkeypatch.setattr(page, "MAX_LISTED", 50)
    results = journey(300)
    results[123] = replace(unfixed(), epoch="late")
    report = read(results)
    assert "299 of 300 epochs gave a fix" in report.within("h1")
    assert len(report.source_named("dot")["x"]) == 299 and report.tags["details"] == 50
    assert any(text.endswith("epoch late") for text in report.within("summary"))


def test_only_a_page_imports_bokeh():
    code = (
        "import sys, pathlib, otdoa_app.cli.show, otdoa_app.report.outputs as outputs\n"
        "for name in ('a.csv', 'a.kml', 'a.png'): outputs.locate_file(pathlib.Path(name), [], 1)\n"
        "sys.exit('bokeh' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_drive_with_no_fix_at_all_says_so():
    assert read([silent(), failed()]).within("h1") == ["No fix", "0 of 2 captures gave a fix"]


def test_500_captures_of_21_cells_stay_under_10_mb():
    source = page.html(drive(500, site_count=7, sectors=3), HEIGHT_M)
    assert len(source.encode()) < 10e6
    assert "480 of 500 captures gave a fix" in source
    rows = source.split("<details>")[1:]
    assert len(rows) == 500 and all("<table>" in row for row in rows)
    plotted = [row for row in rows if 'class="plot"' in row]
    assert len(plotted) == page.MAX_PLOTTED
    assert sum("is-no_fix" in row for row in plotted) == 20


def test_past_the_limit_only_some_captures_keep_their_tables(monkeypatch):
    monkeypatch.setattr(page, "MAX_PLOTTED", 2)
    monkeypatch.setattr(page, "MAX_TABLE_ROWS", 10)
    report = read(drive(5))
    assert (report.tags["details"], report.tags["table"]) == (5, 2)
