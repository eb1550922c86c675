import io

import numpy as np
import pytest
from matplotlib.image import imread

from otdoa_app.report.page.drawing import BLUE, Dots, Label, Lines
from otdoa_app.report.page.plan import plans
from otdoa_app.report.page.png import png
from tests.report.made_up import HEIGHT_M, HOME, ambiguous, drive, failed, fixed, silent


def drawn(view, pen):
    marks = [mark for mark in view.marks if isinstance(mark, Lines | Dots) and mark.pen == pen]
    return [part for m in marks for part in (m.parts if isinstance(m, Lines) else m.centres)]


def labels(view):
    return [mark.text for mark in view.marks if isinstance(mark, Label)]


def metres_per_pixel(view):
    """As a reader takes it from the scale bar."""
    [(number, unit)] = [text.split() for text in labels(view) if text.endswith((" m", " km"))]
    return float(number) * {"m": 1, "km": 1000}[unit] / np.ptp(drawn(view, "ink")[0][:, 0])


def distance_to_line(point, line):
    start, step = line[:-1], np.diff(line, axis=0)
    share = np.sum((point - start) * step, axis=1) / np.maximum(np.sum(step**2, axis=1), 1e-12)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * step - point, axis=1).min()


@pytest.mark.parametrize("place", [HOME, (78.2, 179.999)])
def test_the_plan_is_true_to_its_scale_bar(place):
    network, close = plans([fixed(place)], HEIGHT_M)
    [fix] = drawn(network, "fix")
    ranges = [np.linalg.norm(site[:3].mean(axis=0) - fix) for site in drawn(network, "site")]
    assert np.array(ranges) * metres_per_pixel(network) == pytest.approx(
        [700, 950, 1200, 1450], abs=8
    )
    [fix], [ellipse] = drawn(close, "fix"), drawn(close, "ellipse")
    east, south = (ellipse - fix).T * metres_per_pixel(close)
    assert np.hypot(east, south).max() == pytest.approx(12)
    tip = np.hypot(east, south).argmax()
    assert np.degrees(np.arctan2(east[tip], -south[tip])) % 180 == pytest.approx(30)
    reference = drawn(close, "reference")[0].mean(axis=0)
    assert (reference - fix) * metres_per_pixel(close) == pytest.approx([0, 3], abs=0.01)


def test_the_hyperbolas_meet_at_the_fix():
    _, close = plans([fixed()], HEIGHT_M)
    [fix] = drawn(close, "fix")
    misses = [distance_to_line(fix, line) for line in drawn(close, "hyperbola")]
    assert len(misses) == 3
    # Without the masts' heights they would miss by about a metre.
    assert max(misses) * metres_per_pixel(close) < 0.1


def test_both_candidates_are_shown_and_no_fix():
    [view] = plans([ambiguous()], HEIGHT_M)
    assert len(drawn(view, "candidate")) == 2 and not drawn(view, "fix")
    assert {"A", "B"} <= set(labels(view))


def test_a_drive_shows_its_track_and_where_it_had_no_fix():
    _, close = plans(drive(50), HEIGHT_M)
    assert len(drawn(close, "track")[0]) == len(drawn(close, "faint-ellipse")) == 48
    assert len(drawn(close, "missed")) == 2 * 2


def test_a_capture_from_another_continent_does_not_shrink_the_plan():
    _, close = plans([*drive(5), fixed((55.7, 13.2))], HEIGHT_M)
    assert "1 far away" in close.title and metres_per_pixel(close) < 5


def test_with_no_place_there_is_no_plan_but_still_a_picture():
    assert plans([silent(), failed()], HEIGHT_M) == []
    assert imread(io.BytesIO(png([silent()], HEIGHT_M))).min() < 0.5


@pytest.mark.filterwarnings("error")
def test_the_picture_takes_any_name():
    picture = imread(io.BytesIO(png([fixed(name="$\\bad{$ 東\x00")], HEIGHT_M)))
    blue = np.array(list(bytes.fromhex(BLUE[1:]))) / 255
    assert np.sum(np.abs(picture[..., :3] - blue).max(axis=-1) < 0.02) > 500
