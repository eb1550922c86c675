import io
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import cells_to_csv, parse_cells, read_cells
from otdoa_app.formats.observations.reader import read_observations
from otdoa_app.positioning.geodesy import LocalPlane, distance_m
from otdoa_app.positioning.survey.learning.learn import learn
from otdoa_app.positioning.survey.learning.rows import rows_of
from otdoa_app.positioning.survey.learning.way import gnss_jumps
from otdoa_app.positioning.survey.locating.fixes import locate_in_survey
from otdoa_app.positioning.survey.locating.recognition import in_area
from otdoa_app.positioning.survey.locating.rounds import along_rounds, rounds_of
from otdoa_app.positioning.survey.store import MAP_FILE, radio_map_bytes, read_radio_map
from otdoa_app.positioning.tracking.journey import journey_of
from tests.positioning.town import BLOCK_M, Town, changed, on_carrier, scored, way
from tests.positioning.world import moved

TOWN = Town()
LATER_M = way()[::-1] + np.array([9.0, 3.0])
STORED = Path(__file__).parent / "data" / "survey-v1"


def surveyed(epochs, places, listed=None, outing=None):
    outing = np.zeros(len(epochs), int) if outing is None else outing
    return learn(epochs, places, outing, listed and parse_cells(cells_to_csv(listed), "list.csv"))


def located(epochs, radio_map, *, track=True):
    return locate_in_survey(epochs, np.zeros(len(epochs), int), radio_map, track=track)


def mast_errors_m(cells, truth):
    true = {cell.pci: Position(cell.lat_deg, cell.lon_deg) for cell in truth}
    return np.array([distance_m(Position(c.lat_deg, c.lon_deg), true[c.pci]) for c in cells])


@pytest.fixture(scope="module")
def survey():
    return surveyed(*TOWN.drive(way()))


def test_masts_and_sectors_are_found_with_no_list_and_no_common_time(survey):
    error_m = mast_errors_m(survey.cells, TOWN.cells)
    assert (
        len(survey.summary.masts) == 6 and len({(c.lat_deg, c.pci // 3) for c in survey.cells}) == 6
    )
    assert (
        np.median(error_m) < 80
        and (error_m < 3 * np.array([c.sigma_m for c in survey.cells])).all()
    )
    true_deg = {cell.pci: cell.azimuth_deg for cell in TOWN.cells}
    aimed = [cell for cell in survey.cells if cell.azimuth_deg is not None]
    assert (
        np.median([abs(math.remainder(c.azimuth_deg - true_deg[c.pci], 360)) for c in aimed]) < 25
    )


@pytest.mark.parametrize(("track", "most_m"), [(False, 45), (True, 35)])
def test_a_later_day_with_other_timings_and_another_gain(survey, track, most_m):
    epochs, places = TOWN.drive(LATER_M, 3, gain_db=-17)
    error_m, to_edge = scored(located(epochs, survey.radio_map, track=track), places)
    assert np.quantile(error_m, 0.9) < most_m and to_edge.max() < 1.5


def test_arrival_times_count(survey):
    epochs, places = TOWN.drive(LATER_M, 3)
    untimed = changed(epochs, lambda _, arrival: replace(arrival, toa_s=math.nan))
    with_m, without_m = (
        scored(located(own, survey.radio_map, track=False), places)[0] for own in (epochs, untimed)
    )
    assert with_m.mean() < 0.9 * without_m.mean() < 60


def test_one_epoch_and_a_standing_receiver_are_located_by_their_levels(survey):
    for count in (1, 20):
        epochs, places = TOWN.drive(np.tile(LATER_M[20], (count, 1)), 3)
        error_m, to_edge = scored(located(epochs, survey.radio_map), places)
        assert error_m.max() < 100 and to_edge.max() < 1.2


@pytest.mark.parametrize("scale", [0.3, 1.8, 3.5])
def test_leaving_the_surveyed_streets_is_never_a_confident_wrong_fix(survey, scale):
    epochs, places = TOWN.drive(way(BLOCK_M * scale, 25 * scale), 3)
    fixes = located(epochs, survey.radio_map)
    pairs = [(fix, at) for fix, at in zip(fixes, places, strict=True) if fix.status == "fix"]
    to_edge = scored(*zip(*pairs, strict=True))[1] if pairs else np.zeros(1)
    assert np.mean(to_edge < 1) > 0.75 and to_edge.max() < 3


def test_another_town_gives_no_fix_though_some_pcis_match(survey):
    epochs, _ = Town(seed=1, first_pci=42).drive(way())
    fixes = located(epochs, survey.radio_map)
    assert {fix.status for fix in fixes} == {"no_fix"} and "surveyed area" in fixes[0].reason


def test_another_carrier_is_named(survey):
    def on(epochs, freq_hz):
        return [on_carrier(epoch, freq_hz) for epoch in epochs]

    carriers = (replace(survey.radio_map.carriers[0], freq_hz=806.2e6),)
    radio_map, epochs = replace(survey.radio_map, carriers=carriers), TOWN.drive(LATER_M[:5], 3)[0]
    assert located(on(epochs, 806.21e6), radio_map)[0].status == "fix"
    assert "only 806.20 MHz" in located(on(epochs, 806.4e6), radio_map)[0].reason


def test_two_outings_with_gnss_jumps_and_stale_times_spoil_nothing():
    first, second = TOWN.drive(way()[:35]), TOWN.drive(way()[28:], 1, gain_db=20)
    epochs, places = first[0] + second[0], first[1] + second[1]
    places[10], places[50:53] = Position(0.0, 0.0), [moved(900, 900)] * 3
    before = [{a.pci: a.toa_s for a in epoch.observations[0].arrivals} for epoch in epochs]
    epochs = changed(
        epochs,
        lambda n, a: (
            replace(a, toa_s=before[n - 1].get(a.pci, a.toa_s)) if (n + a.pci) % 5 == 0 else a
        ),
    )
    found = surveyed(epochs, places, outing=np.repeat([0, 1], [len(first[0]), len(second[0])]))
    assert found.summary.warnings == (
        "GNSS positions that jump away from the way were left out: 4",
    )
    assert np.median(mast_errors_m(found.cells, TOWN.cells)) < 80
    later, truths = TOWN.drive(LATER_M, 3)
    assert np.quantile(scored(located(later, found.radio_map), truths)[0], 0.9) < 40


def test_a_gap_or_a_sharp_turn_is_no_gnss_jump():
    points_m = way()
    assert not gnss_jumps(np.vstack([points_m[:20], points_m[28:33], points_m[40:]])).any()
    assert not gnss_jumps(np.vstack([points_m[:20], points_m[20::-1]])).any()


def test_a_list_is_kept_where_it_agrees_and_its_wrong_rows_are_named():
    far, listed = moved(900, 700), TOWN.cells
    listed[:3] = [replace(cell, lat_deg=far.lat_deg, lon_deg=far.lon_deg) for cell in listed[:3]]
    unheard = replace(listed[5], pci=400)
    found = surveyed(*TOWN.drive(way()), [*listed, unheard])
    named = [warning.split(" is ")[0] for warning in found.summary.warnings]
    assert sorted(named) == [f"list.csv, line {n + 2}: PCI {n + 30}" for n in range(3)]
    error_m = mast_errors_m(found.cells[:-1], TOWN.cells)
    assert error_m.max() < 120 and np.count_nonzero(error_m < 0.1) == 15
    assert found.cells[-1].pci == 400


def test_a_rough_list_is_refined():
    rng = np.random.default_rng(1)
    shifts_deg = np.repeat(rng.normal(0, 0.0015, 6), 3)
    listed = [
        replace(c, lat_deg=c.lat_deg + d, sigma_m=200.0)
        for c, d in zip(TOWN.cells, shifts_deg, strict=True)
    ]
    found = surveyed(*TOWN.drive(way()), listed)
    assert (
        mast_errors_m(found.cells, TOWN.cells).mean()
        < 0.7 * mast_errors_m(listed, TOWN.cells).mean()
    )


def test_operators_with_the_same_pcis_and_enbs_are_kept_apart():
    def both(epoch):
        own = epoch.observations[0]
        return replace(
            epoch,
            observations=tuple(
                replace(
                    own,
                    carrier=plmn,
                    arrivals=tuple(
                        replace(a, plmn=plmn, enb=str(a.pci // 3)) for a in own.arrivals
                    ),
                )
                for plmn in ("001-01", "001-02")
            ),
        )

    epochs, places = TOWN.drive(way()[::3])
    summary = surveyed(list(map(both, epochs)), places).summary
    assert len(summary.masts) == len({(c.plmn, c.enb, c.mast) for c in summary.cells}) == 12


def test_a_survey_that_never_moved_is_refused():
    with pytest.raises(OtdoaError, match="never moved"):
        surveyed(*TOWN.drive(np.random.default_rng(0).normal(0, 4, (20, 2))))


def test_a_survey_of_format_version_1_opens_whole():
    radio_map = read_radio_map(STORED)
    with np.load(STORED / MAP_FILE) as old, np.load(io.BytesIO(radio_map_bytes(radio_map))) as new:
        assert all(np.array_equal(old[name], new[name]) for name in old.files)
    epochs, places = TOWN.drive(way(BLOCK_M[:2]) + np.array([9.0, 3.0]), 3)
    assert scored(located(epochs, radio_map), places)[0].max() < 80
    assert len(read_cells(STORED / "cells.csv").cells) == len(radio_map.cells)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"keys": np.arange(3)}, "damaged"),
        ({"places": np.zeros(4)}, "damaged"),
        ({"values": np.array([{}], object)}, "damaged"),
        ({"meta": "[]"}, "damaged"),
        ({"meta": json.dumps({"format_version": 2})}, "upgrade otdoa"),
    ],
)
def test_a_damaged_or_later_map_is_named(tmp_path, change, cause):
    with np.load(STORED / MAP_FILE) as arrays:
        np.savez(tmp_path / MAP_FILE, **{**arrays, **change})
    with pytest.raises(OtdoaError, match=f"{MAP_FILE}: .*{cause}"):
        read_radio_map(tmp_path)


def test_a_cut_or_garbled_map_is_named(tmp_path):
    whole, rng = (STORED / MAP_FILE).read_bytes(), np.random.default_rng(0)
    for place in [0, *rng.integers(200, len(whole) - 500, 10)]:
        for content in (whole[:place], whole[:place] + bytes(20) + whole[place + 20 :]):
            (tmp_path / MAP_FILE).write_bytes(content)
            with pytest.raises(OtdoaError, match="damaged"):
                read_radio_map(tmp_path)


def test_rome_is_located_in_a_survey_of_another_outing(shared):
    first, second = (read_observations(shared / "field" / f"rome-{n}.csv").epochs for n in (1, 4))
    found = surveyed([one.epoch for one in first], [one.position for one in first])
    fixes = located([one.epoch for one in second], found.radio_map)
    error_m, to_edge = scored(fixes, [one.position for one in second])
    near = [
        min(distance_m(one.position, other.position) for other in first[::2]) < 30
        for one in second[::3]
    ]
    assert (np.quantile(error_m[::3][near], [0.67, 0.9]) < (45, 80)).all()
    assert 0.88 <= np.mean(to_edge < 1) <= 0.98 and to_edge.max() < 3 and np.median(to_edge) > 0.25
    oslo = read_observations(shared / "field" / "oslo-1.csv").epochs[::5]
    unnamed = changed([one.epoch for one in oslo], lambda _, arrival: replace(arrival, enb=None))
    assert {fix.status for fix in located(unnamed, found.radio_map)} == {"no_fix"}


def test_one_chance_pci_heard_again_and_again_is_not_the_surveyed_area():
    nats = np.full(60, 2.0)
    assert not in_area(nats, [{3}] * 60).any()
    assert in_area(nats, [{3}, {4}, {9}] * 20).all()


def test_synchronous_masts_that_arrive_together_stay_apart(shared):
    table = read_observations(shared / "cities" / "munich-4-measured.csv").epochs
    plane = LocalPlane(table[0].position.lat_deg, table[0].position.lon_deg)
    points_m = np.array([plane.to_plane(e.position.lat_deg, e.position.lon_deg)[:2] for e in table])
    rows = rows_of(journey_of([one.epoch for one in table]), points_m, np.zeros(len(table), int))
    triples = [one.pci // 3 for one in rows.identities]
    assert len(set(rows.mast)) == len(set(zip(rows.mast, triples, strict=True))) == 7


def test_carriers_visited_in_turn_are_located_together():
    def in_turn(points_m, day):
        """Each of three carriers has two of the masts."""
        epochs, places = TOWN.drive(points_m, day)
        visits = []
        for n, epoch in enumerate(epochs):
            [heard] = epoch.observations
            own = tuple(a for a in heard.arrivals if a.pci // 3 % 3 == n % 3)
            visit = replace(epoch, observations=(replace(heard, arrivals=own),))
            visits.append(on_carrier(visit, 806e6 + 5e6 * (n % 3)))
        return visits, places

    radio_map = surveyed(*in_turn(way(step_m=8.0)[:120], 0)).radio_map
    epochs, places = in_turn(way(step_m=10.0)[:90], 3)
    fixes = located(epochs, radio_map)
    pairs = [pair for pair in zip(fixes, places, strict=True) if pair[0].status == "fix"]
    error_m, to_edge = scored(*zip(*pairs, strict=True))
    assert len(pairs) > 80 and np.quantile(error_m, 0.9) < 50 and to_edge.max() < 3


def test_sites_that_drift_leave_the_levels_to_locate(survey):
    epochs, places = TOWN.drive(LATER_M, 3, drift_ppb=50)
    assert np.quantile(scored(located(epochs, survey.radio_map), places)[0], 0.9) < 40
    found = surveyed(*TOWN.drive(way()[::2], drift_ppb=100))
    assert "timing drifts" in found.summary.warnings[0]


def test_a_cold_start_is_a_gnss_jump():
    points_m = way()
    points_m[:5] += 900
    assert np.flatnonzero(gnss_jumps(points_m)).tolist() == [0, 1, 2, 3, 4]


def test_labels_of_another_kind_are_matched_by_their_pcis(survey):
    carriers = (replace(survey.radio_map.carriers[0], label="op1"),)
    epochs = [
        replace(e, observations=(replace(e.observations[0], carrier="Telia"),))
        for e in TOWN.drive(LATER_M[:5], 3)[0]
    ]
    assert located(epochs, replace(survey.radio_map, carriers=carriers))[0].status == "fix"


def test_a_round_is_not_drawn_across_a_gap_or_made_of_untimed_spots():
    rounds_m = np.array([[0.0, 0], [20, 0], [900, 0], [920, 0]])
    east_m = along_rounds(rounds_m, np.repeat(np.arange(4), 2))[:, 0]
    assert east_m.tolist() == [-5, 5, 15, 25, 895, 905, 915, 925]
    assert along_rounds(rounds_m[:1], np.zeros(2, int)).tolist() == [[0, 0], [0, 0]]
    untimed = TOWN.drive(way()[:2], timed=False)[0]
    visits = [on_carrier(epoch, 806e6 + 5e6 * n) for n, epoch in enumerate(untimed)]
    numbers = [rounds_of(visits, np.zeros(2, int), track=track).tolist() for track in (False, True)]
    assert numbers == [[0, 1], [0, 0]]
