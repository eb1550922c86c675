from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.periodic import wrap
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.calibration.calibrate import calibrate
from otdoa_app.positioning.records import KnownPlace, Reference
from tests.positioning import world
from tests.positioning.world import HOME, SIX, error_m, known_place, moved, network, observe, solve

CELLS = network(SIX[:5])
FREE_S = np.array([0.0011, 0.00999995, 0.0047, 0.00732, 0.00025])
DRIFT = np.array([0, 10, -10, 4, -7]) * 1e-9
AWAY = moved(-600, 500)
DAY_S = 86_400


def calibrated(known_places, cells=CELLS):
    calibration = calibrate(known_places, CellIndex(cells))
    return calibration, world.with_changes(cells, calibration.cells)


def drifting(after_s, at=HOME, make=known_place, rng=None):
    late_s = FREE_S + DRIFT * after_s
    return make(CELLS, at, late_s=late_s, after_s=after_s, clock_s=after_s * 7e-6, rng=rng)


def major_m(fix):
    return fix.candidates[0].ellipse95.major_m


def test_one_capture_gives_the_offsets_and_then_a_fix_elsewhere():
    calibration, cells = calibrated([known_place(CELLS, late_s=FREE_S, after_s=0)])
    offsets_ns = np.array([cell.offset_ns for cell in cells])
    assert np.ptp(wrap(offsets_ns - (FREE_S - FREE_S[0]) * 1e9, 1e7)) < 0.2
    assert {(c.offset_sigma_ns, c.offset_time, c.drift_ppb) for c in cells} == {
        (10.0, world.EPOCH, None)
    }
    assert calibration.synchrony == "unknown"
    fix = solve(observe(CELLS, AWAY, late_s=FREE_S, after_s=600), cells)
    assert error_m(fix, AWAY) < 0.2
    assert fix.warnings == ()


@pytest.mark.parametrize("survey_s, capture_s", [(None, None), (0, None), (None, 0)])
@pytest.mark.parametrize("count", [3, 5])
def test_captures_without_a_time_still_give_a_fix(survey_s, capture_s, count):
    real, late_s = network(SIX[::2] if count == 3 else SIX[:5]), FREE_S[:count]
    _, cells = calibrated([known_place(real, late_s=late_s, after_s=survey_s)], real)
    fix = solve(observe(real, AWAY, late_s=late_s, after_s=capture_s), cells)
    assert error_m(fix, AWAY) < 0.2
    assert major_m(fix) < 60
    assert "age is unknown" in fix.warnings[-1]


@pytest.mark.parametrize("late_s", [FREE_S, np.arange(5) * 3e-7])
def test_the_ellipse_grows_with_age_and_a_stale_calibration_is_named(late_s):
    _, cells = calibrated([known_place(CELLS, late_s=late_s, after_s=0)])
    ages_s = (0, 1800, 3 * DAY_S, 300 * DAY_S)
    fixes = [solve(observe(CELLS, AWAY, late_s=late_s, after_s=age), cells) for age in ages_s]
    assert np.all(np.diff([major_m(fix) for fix in fixes]) > 1)
    assert [any("stale" in w for w in fix.warnings) for fix in fixes] == [False, False, True, True]


def test_with_three_sites_unwatched_drift_must_be_allowed_for():
    real, late_s = network(SIX[::2]), FREE_S[:3]
    _, cells = calibrated([known_place(real, late_s=late_s, after_s=0)], real)
    soon, later = (solve(observe(real, late_s=late_s, after_s=age), cells) for age in (10, 900))
    assert major_m(soon) > 150
    assert later.status == "no_fix"
    assert "drifted" in later.reason


def test_drift_that_was_never_measured_is_refused_or_inside_the_ellipse():
    _, cells = calibrated([drifting(0)])
    for age_s in (2, 10, 30, 100, 600):
        fix = solve(drifting(age_s, AWAY, observe), cells)
        if fix.status == "no_fix":
            assert "calibrate" in fix.reason
        else:
            assert world.to_edge(fix.candidates[0], AWAY) < 1
    assert fix.status == "no_fix"


def test_several_captures_give_the_drift_and_locate_follows_it():
    rng = np.random.default_rng(0)
    known_places = [drifting(150 * k, moved(90 * k, 0), rng=rng) for k in range(5)]
    calibration, cells = calibrated(known_places)
    assert calibration.synchrony == "drifting"
    drifts_ppb = np.array([cell.drift_ppb for cell in cells])
    assert drifts_ppb - drifts_ppb[0] == pytest.approx(DRIFT * 1e9, abs=0.1)
    fix = solve(drifting(900, AWAY, observe, rng), cells)
    assert error_m(fix, AWAY) < 15
    assert world.to_edge(fix.candidates[0], AWAY) < 1


def test_drift_holds_when_the_sites_are_heard_at_different_times():
    known_places = []
    for k, heard in enumerate(([0, 1, 2], [0, 1, 2, 3], [1, 2, 3, 4], [0, 2, 3, 4], [1, 3, 4])):
        late_s = (FREE_S + DRIFT * 100 * k)[heard]
        known_places.append(known_place([CELLS[n] for n in heard], late_s=late_s, after_s=100 * k))
    assert error_m(solve(drifting(500, AWAY, observe), calibrated(known_places)[1]), AWAY) < 0.5


@pytest.mark.parametrize(
    "late_s, step_s, synchrony, advice",
    [
        (0.0, 300, "synchronous", "no offsets"),
        (np.arange(5) * 1e-3, 300, "synchronous", "no offsets"),
        (np.arange(5) * 3e-7, 300, "synchronous", "calibrated list"),
        (FREE_S, 300, "stable", "10 minutes"),
        (FREE_S, 1, "unknown", "minutes apart"),
    ],
)
def test_the_verdict(late_s, step_s, synchrony, advice):
    rng = np.random.default_rng(1)
    known_places = [
        known_place(CELLS, late_s=late_s, after_s=k * step_s, rng=rng) for k in range(3)
    ]
    calibration, cells = calibrated(known_places)
    assert calibration.synchrony == synchrony
    assert advice in calibration.verdict
    assert not any(cell.drift_ppb for cell in cells)


def test_untimed_captures_that_disagree_are_not_called_steady():
    known_places = [known_place(CELLS, late_s=FREE_S + DRIFT * after_s) for after_s in (0, 600)]
    calibration, cells = calibrated(known_places)
    assert calibration.synchrony == "drifting"
    assert solve(observe(CELLS, AWAY, late_s=FREE_S), cells).status == "no_fix"


def test_drift_between_three_untimed_captures_is_not_outvoted():
    three, cells = slice(3), CELLS[:3]
    known_places = [known_place(cells, late_s=(FREE_S + DRIFT * s)[three]) for s in (0, 300, 600)]
    assert calibrated(known_places, cells)[0].synchrony == "drifting"
    heard = observe(cells, AWAY, late_s=FREE_S[three])
    fix = solve(heard, cells, reference=Reference(tuple(known_places)))
    assert fix.status == "no_fix"
    assert "drifted" in fix.reason


def test_a_false_arrival_is_outvoted():
    known_places = [known_place(CELLS, late_s=FREE_S, after_s=60 * k) for k in range(6)]
    known_places[2] = known_place(CELLS, late_s=FREE_S + np.eye(5)[1] * 3e-5, after_s=120)
    calibration, cells = calibrated(known_places)
    assert calibration.synchrony == "stable"
    assert error_m(solve(observe(CELLS, AWAY, late_s=FREE_S, after_s=400), cells), AWAY) < 0.2


def test_unheard_sectors_take_their_masts_offset_and_an_odd_one_keeps_its_own():
    cells, late_s = network(SIX[:5], sectors=3), np.repeat(FREE_S, 3)
    late_s[2] += 2e-6
    heard = [0, 1, 2, 3, 6, 9, 12]
    _, listed = calibrated([known_place([cells[k] for k in heard], late_s=late_s[heard])], cells)
    offsets_ns = np.array([cell.offset_ns for cell in listed])
    assert np.ptp(wrap(offsets_ns - (late_s - late_s[0]) * 1e9, 1e7)) < 0.2


def test_a_site_that_the_calibration_missed_is_not_taken_for_punctual():
    _, cells = calibrated([known_place(CELLS[:4], late_s=FREE_S[:4])])
    fix = solve(observe(CELLS, AWAY, late_s=FREE_S), cells)
    assert error_m(fix, AWAY) < 0.2
    assert "no timing offset" in fix.cells[4].reason
    refused = solve(observe(CELLS[2:], late_s=FREE_S[2:]), cells)
    assert "no offset for PCI 42" in refused.reason


def test_in_a_synchronous_network_it_is():
    _, cells = calibrated([known_place(CELLS[:3])])
    fix = solve(observe(CELLS, AWAY), cells)
    assert error_m(fix, AWAY) < 0.2
    assert all(use.used for use in fix.cells)


def test_a_typed_offset_leaves_the_blank_ones_at_zero_unless_they_do_not_fit():
    cells = [replace(CELLS[0], offset_ns=4000.0), *CELLS[1:]]
    fix = solve(observe(CELLS, late_s=np.eye(5)[0] * 4e-6), cells)
    assert error_m(fix) < 0.1
    assert all(use.used for use in fix.cells)

    typed = [replace(c, offset_ns=s * 1e9) for c, s in zip(CELLS, FREE_S, strict=True)]
    fix = solve(observe(CELLS, late_s=FREE_S), [*typed[:3], *CELLS[3:]])
    assert error_m(fix) < 0.1
    assert [use.used for use in fix.cells] == [True, True, True, False, False]


def test_a_second_calibration_extends_the_first_or_replaces_it():
    _, cells = calibrated([known_place(CELLS[:3], late_s=FREE_S[:3])])
    _, extended = calibrated([known_place(CELLS[1:], AWAY, late_s=FREE_S[1:])], cells)
    fix = solve(observe(CELLS, late_s=FREE_S), extended)
    assert error_m(fix) < 0.2
    assert all(use.used for use in fix.cells)

    calibration, replaced = calibrated([known_place(CELLS[1:], late_s=FREE_S[:4])], cells)
    assert replaced[0].offset_ns is None
    assert any("earlier offsets of PCI 30" in warning for warning in calibration.warnings)


def test_one_site_or_a_far_place_calibrates_nothing():
    assert calibrate([known_place(CELLS[:1])], CellIndex(CELLS)) is None
    assert (
        calibrate([replace(known_place(CELLS), position=moved(900e3, 0))], CellIndex(CELLS)) is None
    )


@pytest.mark.parametrize("times_s", [[250], [0, 600], range(0, 3000, 60), [0, 100, 200]])
def test_a_reference_is_taken_at_the_captures_time(times_s):
    reference = Reference(tuple(drifting(time_s) for time_s in times_s))
    outdated = [replace(cell, offset_ns=777.0 * k) for k, cell in enumerate(CELLS)]
    fix = solve(drifting(250, AWAY, observe), outdated, reference=reference)
    assert error_m(fix, AWAY) < 0.5
    assert major_m(fix) < 30
    assert fix.warnings == ()


def test_the_reference_nearest_in_time_wins_after_a_site_restarts():
    before = [known_place(CELLS, late_s=FREE_S[::-1], after_s=time_s) for time_s in (0, 60)]
    reference = Reference((*before, drifting(3000), drifting(3060)))
    assert error_m(solve(drifting(3030, AWAY, observe), CELLS, reference=reference), AWAY) < 0.5


def test_a_reference_from_another_time_gives_no_fix():
    fix = solve(drifting(7200, AWAY, observe), CELLS, reference=Reference((drifting(0),)))
    assert fix.status == "no_fix"
    assert "same time" in fix.reason
    assert "stale" in fix.warnings[0]


def test_among_untimed_references_the_one_that_fits_is_taken():
    def untimed(after_s, at):
        heard = observe(CELLS, at, late_s=FREE_S + DRIFT * after_s)
        return replace(heard, name=f"{after_s}.npz")

    reference = Reference(tuple(KnownPlace(untimed(s, HOME), HOME) for s in range(0, 601, 100)))
    fix = solve(untimed(400, AWAY), CELLS, reference=reference)
    assert error_m(fix, AWAY) < 0.5
    assert "400.npz" in fix.warnings[-1]
    assert solve(untimed(2000, AWAY), CELLS, reference=reference).status == "no_fix"
