"""A row is not used for a cell that broadcasts another identity."""

from dataclasses import replace

import pytest

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import associate
from otdoa_app.positioning.locate import locate
from tests.positioning.world import SIX, network, observe, solve

CELLS = [
    replace(cell, plmn="001-01", enb=str(792_000 + number))
    for number, cell in enumerate(network(SIX[::2]))
]


def decoded(plmns=("001-01",)):
    heard = observe(CELLS)
    arrivals = (
        replace(arrival, plmn="001-01", plmns=plmns, enb=cell.enb)
        for arrival, cell in zip(heard.arrivals, CELLS, strict=True)
    )
    return replace(heard, arrivals=tuple(arrivals))


def with_last(**changes):
    return [*CELLS[:-1], replace(CELLS[-1], **changes)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plmn": "262-02", "enb": "1234"}, "says 262-02 eNB 1234"),
        ({"plmn": "001-02"}, "says 001-02"),
        ({"plmn": None, "enb": "1234"}, "says eNB 1234"),
    ],
)
def test_a_contradicted_row_is_dropped_with_the_reason(changes, words):
    fix = solve(decoded(), with_last(**changes))
    assert fix.status == "no_fix"
    for reason in (fix.reason, fix.cells[-1].reason):
        assert "broadcasts 001-01 eNB 792002" in reason and words in reason


@pytest.mark.parametrize(
    ("cells", "plmns"),
    [
        (with_last(enb="Hill"), ("001-01",)),
        (with_last(plmn="001-001"), ("001-01",)),
        (with_last(plmn="001-02", enb=None), ("001-01", "001-02")),
        (with_last(plmn="001-02"), ()),
        ([replace(cell, enb=str(cell.pci)) for cell in CELLS], ("001-01",)),
    ],
    ids=["label", "padded", "shared", "only the first PLMN known", "own site numbers"],
)
def test_a_row_that_may_be_the_cell_is_used(cells, plmns):
    assert solve(decoded(plmns), cells).status == "fix"


def test_what_one_capture_decoded_holds_for_the_others_of_its_spot():
    captures, index = [observe(CELLS, clock_s=0.001), decoded()], CellIndex(with_last(enb="1234"))
    assert locate(captures, index).status == "no_fix"
    assert [len(one.rows) for one in associate(captures, index).matched] == [2, 2]
