from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from otdoa_app.formats.cell_lists.cells import (
    Cell,
    CellList,
    cells_to_csv,
    parse_cells,
    read_cells,
    rewrite_cells,
)
from otdoa_app.formats.text import csv_safe
from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule

TIME = datetime(2026, 12, 21, 14, 5, 9, tzinfo=UTC)


def calibrated(text, **changes):
    listed = parse_cells(text, "a.csv")
    return rewrite_cells(listed, [replace(listed.cells[0], **changes)])


def test_a_calibrated_list_of_the_first_release_opens_whole():
    """The file stands for users' stored lists: never write it again to make this pass."""
    listed = read_cells(Path(__file__).parents[1] / "data" / "cells-v1.csv")
    hint = NprsHint(4000, True, 135, NprsSchedule("0110000000", 640, 3, 40, "0011", "10"))
    assert listed.warnings == ()
    assert listed.cells == (
        Cell(
            64,
            -33.855,
            151.209,
            35,
            "=Café, roof",
            120,
            6300,
            9999876.5,
            12.25,
            TIME,
            -1.5,
            0.25,
            hint,
            sigma_m=32.1,
            line=2,
        ),
        Cell(376, -33.865, 151.22, sigma_m=32.1, line=3),
    )


def test_only_the_columns_in_use_are_written():
    assert cells_to_csv([Cell(1, 2.54321, -3.0), Cell(4, 5.0, 6.12345, name="A")]) == (
        "pci,lat,lon,name\n1,2.54321,-3,\n4,5,6.12345,A\n"
    )


def test_a_rewrite_keeps_the_user_s_rows_columns_and_dialect():
    text = (
        "sep=;\nOur sites\nSYSTEM;PCI;Lat;Lon;Owner;\nLTE;64;52,50;13,40;us;\n"
        "# old\nGSM;;1,5;2,5;them;\n\nLTE;7;52,6;13,5\n"
    )
    assert calibrated(text, offset_ns=-1.125, offset_time=TIME) == (
        "sep=;\nOur sites\nSYSTEM;PCI;Lat;Lon;Owner;offset_ns;offset_time\n"
        "LTE;64;52,50;13,40;us;-1,125;2026-12-21T14:05:09Z\n"
        "# old\nGSM;;1,5;2,5;them;\n\nLTE;7;52,6;13,5;;;\n"
    )


def test_a_rewrite_uses_the_user_s_column_and_unit_and_can_clear_a_value():
    text = "pci,lat,lon,Offset (us),drift_ppb\n64,1.5,2.5,9,3\n"
    assert calibrated(text, offset_ns=2500.0, drift_ppb=None).endswith("64,1.5,2.5,2.5,\n")


def test_a_new_column_does_not_land_on_an_unnamed_one():
    text = calibrated("pci,lat,lon,,\n64,1.5,2.5,note,\n", offset_ns=5.0)
    assert text == "pci,lat,lon,,offset_ns\n64,1.5,2.5,note,5\n"


def test_a_list_of_spaces_gets_commas():
    text = calibrated("# My sites\npci lat lon\n64 1.5 2.5\n7 3.5 4.5\n", offset_ns=5.0)
    assert text == "# My sites\npci,lat,lon,offset_ns\n64,1.5,2.5,5\n7,3.5,4.5,\n"


def test_formulas_are_disarmed_once_and_read_back_as_typed():
    text = "=title\npci,lat,lon,name,@note\n64,-1°30',2.5,=1+1,-2+3\n-,1.5,2.5,B,\n"
    once = calibrated(text, offset_ns=-5.0)
    assert once == (
        "'=title\npci,lat,lon,name,'@note,offset_ns\n64,'-1°30',2.5,'=1+1,'-2+3,-5\n'-,1.5,2.5,B,\n"
    )
    assert calibrated(once, offset_ns=-5.0) == once
    assert parse_cells(once, "a.csv").cells == (
        Cell(64, -1.5, 2.5, None, "=1+1", offset_ns=-5, line=3),
    )


@pytest.mark.parametrize("text", ["pci,lat,lon\n1,2.12345,3\n", None])
def test_a_cell_of_no_row_is_appended(text):
    listed = CellList((Cell(1, 2.12345, 3.0, line=2),), "a.csv", text=text)
    assert (
        rewrite_cells(listed, [Cell(4, 5.0, 6.12345)]) == "pci,lat,lon\n1,2.12345,3\n4,5,6.12345\n"
    )


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1", "\tA", "\rA", " =A1", "-1+2"])
def test_formulas_become_text(text):
    assert csv_safe(text) == csv_safe(csv_safe(text)) == f"'{text}"


@pytest.mark.parametrize("text", ["", "Hill-2", "-33.87", "-1,5", "+1e-3"])
def test_words_and_numbers_stay(text):
    assert csv_safe(text) == text
