import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from otdoa_app.report.colours import BLUE
from otdoa_app.report.page.plan import plan
from otdoa_app.report.page.png import png
from tests.report.made_up import (
    HEIGHT_M,
    HOME,
    ambiguous,
    drive,
    epoch,
    failed,
    fixed,
    journey,
    moved,
    silent,
    unfixed,
)


def distance_to_line(point, line):
    start, step = line[:-1], np.diff(line, axis=0)
    share = np.sum((point - start) * step, axis=1) / np.maximum(np.sum(step**2, axis=1), 1e-12)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * step - point, axis=1).min()


@pytest.mark.parametrize("place", [HOME, (78.2, 179.999)])
def test_the_plan_is_in_metres_east_and_north(place):
    shown = plan([fixed(place)], HEIGHT_M)
    [fix] = shown.layers["fix"].centres_m
    ranges_m = np.linalg.norm(shown.layers["site"].centres_m - fix, axis=1)
    assert ranges_m == pytest.approx([700, 950, 1200, 1450], abs=0.1)
    assert shown.layers["reference"].centres_m[0] - fix == pytest.approx([0, -3], abs=0.01)
    network, close = shown.views
    assert network.span_m > 2000 and 24 < close.span_m < 40


def test_the_hyperbolas_meet_at_the_fix():
    layers = plan([fixed()], HEIGHT_M).layers
    [fix] = layers["fix"].centres_m
    misses_m = [distance_to_line(fix, line) for line in layers["hyperbola"].parts_m]
    # Without the masts' heights they would miss by about a metre.
    assert len(misses_m) == 3 and max(misses_m) < 0.1


def test_both_candidates_are_shown_and_no_fix():
    layers = plan([ambiguous()], HEIGHT_M).layers
    assert layers["candidate"].labels == ["A", "B"] and "fix" not in layers


def test_a_drive_shows_its_track_and_where_it_had_no_fix():
    layers = plan(drive(50), HEIGHT_M).layers
    assert len(layers["track"].parts_m[0]) == len(layers["faint-ellipse"]) == 48
    assert [tip[0][:7] for tip in layers["missed"].tips] == ["No. 25:", "No. 50:"]


def test_a_long_stop_draws_one_ellipse_and_keeps_the_rest_for_the_tips():
    layers = plan([epoch()] * 200, HEIGHT_M).layers
    assert (len(layers["faint-ellipse"]), len(layers["dot"].ellipses)) == (1, 200)


def test_names_that_would_cover_each_other_are_left_to_the_tips():
    result = fixed()
    first = result.fix.sites[0]
    sites = (*result.fix.sites, replace(first, name="Twin", lon_deg=first.lon_deg + 1e-3))
    layer = plan([replace(result, fix=replace(result.fix, sites=sites))], HEIGHT_M).layers["site"]
    assert layer.labels == ["Mast 0", "Mast 1", "Mast 2", "Mast 3", ""]
    assert layer.tips[-1][0] == "Twin"


def test_a_way_that_fills_its_network_gets_one_view():
    across = [fixed(moved(HOME, azimuth_deg, 900), around=HOME) for azimuth_deg in (0, 180)]
    assert [len(plan(results, HEIGHT_M).views) for results in (across, drive(9))] == [1, 2]


def test_a_capture_from_another_continent_does_not_shrink_the_plan():
    close, _ = plan([*drive(5), fixed((55.7, 13.2))], HEIGHT_M).views
    assert "1 far away" in close.title and close.span_m < 1000


def test_with_no_place_there_is_no_plan_but_still_a_picture():
    assert plan([silent(), failed()], HEIGHT_M) is None
    assert imread(io.BytesIO(png([silent()], HEIGHT_M))).min() < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "results", [[fixed(name="$\\bad{$ 東\x00")], [*journey(30), ambiguous(), unfixed()]]
)
def test_the_picture_takes_any_name_and_any_result(results):
    picture = imread(io.BytesIO(png(results, HEIGHT_M)))
    blue = np.array(list(bytes.fromhex(BLUE[1:]))) / 255
    assert np.sum(np.abs(picture[..., :3] - blue).max(axis=-1) < 0.02) > 500
