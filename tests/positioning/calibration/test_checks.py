"""A calibration's place, and a reference's time, are checked against the air."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.calibration.calibrate import calibrate
from otdoa_app.positioning.records import KnownPlace, Reference
from otdoa_app.positioning.stated_place import check_places
from tests.positioning import world
from tests.positioning.world import HOME, SIX, known_place, moved, network, observe, solve

WRONG = moved(0, 555)


def check(count, places, late_s=0.0, **options):
    cells = network(SIX[:count])
    heard = observe(cells, late_s=late_s)
    return check_places([KnownPlace(heard, at) for at in places], CellIndex(cells), **options)


def test_a_place_that_two_spare_sites_contradict_is_refused_and_the_fix_named():
    refusal = check(5, [WRONG]).refusal
    assert "48.100000,11.500000" in refusal and "555 m" in refusal and "--trust-place" in refusal


@pytest.mark.parametrize("count, trusted", [(4, False), (5, True)])
def test_one_spare_site_or_trust_only_warns(count, trusted):
    found = check(count, [WRONG], trusted=trusted)
    assert found.refusal is None and len(found.known_places) == 1
    assert "555 m" in found.warnings[0]


@pytest.mark.parametrize(
    "at, late_s",
    [(moved(20, 0), 0), (HOME, np.arange(6) % 3 * 3e-7), (WRONG, np.arange(6) ** 2 * 1.7e-5)],
)
def test_a_gnss_error_long_cables_and_free_running_sites_pass(at, late_s):
    found = check(6, [at], late_s)
    assert (found.refusal, found.warnings) == (None, ())


def test_one_jump_among_good_places_is_left_out():
    found = check(6, [HOME, WRONG, HOME])
    assert [one.position for one in found.known_places] == [HOME, HOME]
    assert "left out" in found.warnings[0]


def test_a_calibration_in_a_street_allows_for_its_late_paths():
    rng = np.random.default_rng(0)
    cells = world.town(rng)
    heard = world.in_street(cells, rng)
    calibration = calibrate([KnownPlace(heard, HOME)], CellIndex(cells))
    offsets_ns = np.array([site.offset_ns for site in calibration.sites])
    assert 0.5 < offsets_ns.std() / calibration.sites[0].offset_sigma_ns < 2


def paired(count, after_s, clock_error_s):
    """Sites with timings of their own, heard by a reference and `after_s` later by a laptop."""
    cells, late_s = network(SIX[::2] if count == 3 else SIX), np.arange(count) ** 2 * 1.7e-4

    def numbered(heard, start_s, duration_s, error_s):
        arrivals = (replace(a, sfn=(a.pci + round(start_s * 100)) % 1024) for a in heard.arrivals)
        time_utc = world.EPOCH + timedelta(seconds=start_s + duration_s / 2 + error_s)
        return replace(heard, arrivals=tuple(arrivals), time_utc=time_utc, duration_s=duration_s)

    base = numbered(known_place(cells, late_s=late_s).observation, 0, 6.0, 0)
    heard = numbered(observe(cells, moved(200, 100), late_s=late_s), after_s, 0.64, clock_error_s)
    return solve(heard, cells, reference=Reference((KnownPlace(base, HOME),)))


def test_a_wrong_clock_shows_in_the_frame_numbers():
    assert paired(3, 5, 0.3).status == "fix"
    unchecked, checked = paired(3, 120, -120), paired(6, 120, -120)
    assert unchecked.status == "no_fix" and "+2.9 s" in unchecked.reason
    assert checked.status == "fix" and "SFN" in checked.warnings[-1]


def test_one_contradicted_sample_has_every_place_checked():
    found = check(5, [HOME] * 14 + [WRONG] * 10)
    assert [one.position for one in found.known_places] == [HOME] * 14
    [warning] = found.warnings
    assert "9 more of the 24" in warning


def test_a_place_that_cannot_be_checked_is_left_out_only_next_to_a_jump():
    cells = network(SIX[:5])
    stated = [(5, HOME), (3, HOME), (5, HOME), (3, WRONG), (5, WRONG), (4, WRONG), (5, HOME)]
    places = [KnownPlace(observe(cells[:count]), at) for count, at in stated]
    found = check_places(places, CellIndex(cells))
    assert [one.position for one in found.known_places] == [HOME] * 4
