"""Finding NPRS from the signal."""

from dataclasses import replace

import pytest

from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule
from otdoa_app.receiver.measure import measure_capture
from tests.receiver.air import EVERY_FRAME, NPRS, Air, site

CELLS = site(10, 22) + site(16, 18, 1600) + site(101, 15, 1200)
SAME_PCI = '[carrier]\nmode = "inband-same-pci"\nsequence_info = 42\n'
OTHER_PCI = '[carrier]\nmode = "inband-different-pci"\nsequence_info = 114\nfour_lte_ports = true\n'


def timed_by_nprs(air, hints=()):
    reception = measure_capture(air.capture, hints)
    assert air.worst_difference_m(reception) < 15
    assert {cell.signal for cell in reception.cells} == {"nprs"}
    return reception.nprs


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (NPRS, "Type 1, standalone or guard band, in subframes 1, 2, 3, 6, 7, 8; in 4 of 32"),
        (NPRS + "type = 2\n", "Type 2, standalone"),
        ("[nprs]\nperiod_ms = 320\nstart_eighths = 3\nlength_ms = 40\n", "without Part A"),
        ('[nprs]\nbitmap = "0010000100"\n', "subframes 2, 7; in 32 of 32"),
        (SAME_PCI + NPRS, "Type 1, in-band at sequence position 42"),
        (OTHER_PCI + NPRS + "type = 2\n", "Type 2, in-band at sequence position 114"),
    ],
)
def test_schedule_and_format_are_found_without_a_list(network, words):
    assert words in timed_by_nprs(Air(network + CELLS, 0.32))


@pytest.mark.parametrize(
    "muting", [NPRS + 'muting_b = ["10", "01"]\n', EVERY_FRAME + 'muting_a = ["1100", "0011"]\n']
)
def test_cells_that_take_turns(muting):
    air = Air(muting + CELLS, 0.32)
    assert "Type 1" in timed_by_nprs(air, air.hints)


def test_cells_whose_sib1_takes_the_place_of_some_nprs():
    assert "without Part A" in timed_by_nprs(
        Air("[nprs]\nperiod_ms = 160\nlength_ms = 80\n" + CELLS, 0.32)
    )


def test_an_identity_of_its_own_is_found_through_the_list_only():
    air = Air(NPRS + site(10, 22, nprs_id=3000) + site(16, 18, 1600, nprs_id=77), 0.32)
    assert "Type 1" in timed_by_nprs(air, air.hints)
    alone = measure_capture(air.capture).cells
    assert [(cell.pci, cell.signal) for cell in alone] == [(10, "nrs"), (16, "nrs")]


def test_a_stated_schedule_is_used():
    """Of 40 subframes only three carry NPRS, which the search would take for every frame's."""
    bitmap = "0100000000" + "0010000000" + "0001000000" + "0" * 10
    air = Air(f'[nprs]\nbitmap = "{bitmap}"\n' + CELLS, 0.32)
    hints = [replace(h, nprs=NprsHint(schedule=NprsSchedule(bitmap))) for h in air.hints]
    assert "subframes 1, 2, 3; in 24 of 32" in timed_by_nprs(air, hints)


def test_wrong_statements_give_way_to_the_signal():
    air = Air(NPRS + CELLS, 0.32)
    wrong = NprsHint(type2=True, sequence_info=130, schedule=NprsSchedule("0000100000"))
    words = timed_by_nprs(air, [replace(hint, nprs=wrong) for hint in air.hints])
    assert words.endswith(
        "standalone or guard band, in subframes 1, 2, 3, 6, 7, 8; in 4 of 32 frames"
    )


@pytest.mark.parametrize("carrier", ["", OTHER_PCI])
def test_none_is_found_where_none_is_sent(carrier):
    air = Air(carrier + CELLS)
    reception = measure_capture(air.capture, air.hints)
    assert reception.nprs is None
    assert [cell.signal for cell in reception.cells] == ["nrs"] * 3
