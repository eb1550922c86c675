"""A log is told from a list, whatever its levels are called."""

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import parse_cells


def walk(title, value, step_deg, places_per_pci=10):
    rows = (
        f"{row // places_per_pci},{48.123456 + row * step_deg:.6f},11.567891,{value}\n"
        for row in range(30)
    )
    return f"pci,lat,lon,{title}\n{''.join(rows)}"


@pytest.mark.parametrize(
    "text",
    [
        walk("Serving RSRP", "-87.5", 1e-4),
        walk("Time", "2026-12-22 10:00", 1e-4),
        "psc,asu,lat,lon,measured_at\n5,40,48.123456,11.567891,2026-12-22T10:00:00Z\n",
        "Timestamp,Longitude,Latitude,NetworkTech,Level,PSC\n-,11.567891,48.123456,4G,-,5\n",
    ],
    ids=["other level", "no level", "TowerCollector", "G-NetTrack"],
)
def test_a_log_without_a_known_level_is_no_list(text):
    with pytest.raises(OtdoaError, match="otdoa survey"):
        parse_cells(text, "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        walk("Time", "2026-12-22 10:00", 0.05),
        walk("qRxLevMin", "-120", 1e-5, places_per_pci=5),
        walk("Owner", "us", 1e-4),
    ],
    ids=["sorted by PCI", "a place for each carrier", "distributed antennas"],
)
def test_a_list_may_repeat_its_pcis(text):
    assert len(parse_cells(text, "a.csv").cells) == 30
