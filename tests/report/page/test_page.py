from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from otdoa_app.formats.capture import Position
from otdoa_app.report.page import page
from otdoa_app.report.text import printable
from tests.report.made_up import (
    AWKWARD,
    HEIGHT_M,
    HOME,
    ambiguous,
    drive,
    failed,
    fixed,
    moved,
    silent,
    unfixed,
)


class Page(HTMLParser):
    """The report as a browser reads it."""

    def __init__(self, results):
        super().__init__()
        self.tags, self.attributes, self.open, self.texts = Counter(), set(), [], []
        self.source = page.html(results, HEIGHT_M)
        self.feed(self.source)
        assert not self.open

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.attributes |= {name for name, _ in attrs}
        self.open += [tag] * (tag != "meta")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append((tuple(self.open), data))

    def within(self, tag):
        return [text.strip() for path, text in self.texts if tag in path and text.strip()]


def test_a_fix_shows_the_verdict_and_then_its_evidence():
    report = Page([fixed()])
    assert report.within("main")[:2] == ["Fix", "-33.870000, 151.210000"]
    assert report.within("h2") == ["Warnings", "Plan", "Cells", "Correlations", "Spectrum"]
    assert {"no (Mast 4 is 4 us late)", "+1200.0", "+832"} <= set(report.within("td"))
    assert {f"PCI {pci}" for pci in range(5)} <= set(report.within("svg"))


@pytest.mark.parametrize(
    ("make", "word"),
    [(unfixed, "No fix"), (silent, "No fix"), (ambiguous, "Ambiguous"), (failed, "Error")],
)
def test_anything_else_opens_with_its_reason_and_no_position(make, word):
    status, _, reason = Page([make()]).within("main")[:3]
    assert (status, reason.lower()) == (word, f"{make().reason}.")
    assert "151.21" not in "".join(Page([make()]).within("h1"))


@pytest.mark.parametrize("count", [1, 3])
def test_names_stay_text(count):
    name = f"</title></svg><img src=x>{AWKWARD}"
    plain = Page([unfixed()] * count)
    report = Page([replace(unfixed(name, name=name), capture=name)] * count)
    assert set(report.tags) == set(plain.tags) and report.attributes == plain.attributes
    assert f"{printable(name)} 0" in report.within("td")
    assert report.source.encode()


@pytest.mark.parametrize(
    ("azimuth_deg", "distance_m", "side"),
    [(30, 11.9, "inside"), (210, 12.1, "outside"), (120, 4.9, "inside"), (-30, 7, "outside")],
)
def test_the_reference_is_held_against_the_ellipse(azimuth_deg, distance_m, side):
    result = replace(fixed(), reference=Position(*moved(HOME, azimuth_deg, distance_m)))
    assert f"{side} the ellipse" in Page([result]).within("dl")


def test_the_page_loads_nothing():
    report = Page([*drive(3), ambiguous(), silent(), failed()])
    assert not {"script", "link", "img"} & set(report.tags)
    assert not {"src", "href"} & report.attributes
    assert not any(word in report.source for word in ("url(", "@import", "://"))


def test_a_drive_with_no_fix_at_all_says_so():
    assert Page([silent(), failed()]).within("h1") == ["No fix", "0 of 2 captures gave a fix"]


def test_500_captures_of_21_cells_stay_under_10_mb():
    source = page.html(drive(500, site_count=7, sectors=3), HEIGHT_M)
    assert len(source.encode()) < 10e6
    assert "480 of 500 captures gave a fix" in source
    rows = source.split("<details>")[1:]
    assert len(rows) == 500 and all("<table>" in row for row in rows)
    plotted = [row for row in rows if "<svg" in row]
    assert len(plotted) == page.MAX_PLOTTED
    assert sum("is-no_fix" in row for row in plotted) == 20


def test_past_the_limit_only_plotted_captures_keep_their_tables(monkeypatch):
    monkeypatch.setattr(page, "MAX_PLOTTED", 2)
    monkeypatch.setattr(page, "MAX_TABLE_ROWS", 20)
    report = Page(drive(5))
    assert (report.tags["details"], report.tags["table"]) == (5, 2)
