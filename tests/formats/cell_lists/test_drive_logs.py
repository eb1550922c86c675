"""A log is told from a list, whatever its levels are called."""

import re

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import ListOptions, parse_cells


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


def noted(places, titles="RSRP,Time"):
    rows = (f"{pci},{lat:.6f},11.567891,-80,2026-12-22 10:00\n" for pci, lat in places)
    return f"pci,lat,lon,{titles}\n{''.join(rows)}"


def ignoring(error):
    """The options that a refusal offers."""
    titles = re.findall(r"--column ignore=('.*?'|\w+)", str(error))
    return ListOptions(columns=tuple(("ignore", title.strip("'")) for title in titles))


@pytest.mark.parametrize("titles", ["RSRP,Time", "RSRP,measured_at"])
def test_a_list_may_note_a_level_and_a_time(titles):
    places = [(1, 48.111111), (2, 48.111111), (3, 48.122222), (4, 48.133333), (1, 48.333333)]
    listed = parse_cells(noted(places, titles), "a.csv")
    assert len(listed.cells) == 5 and "taken as the masts'" in listed.warnings[0]


@pytest.mark.parametrize(
    "places",
    [
        [(1, 48.111111), (2, 48.111111), (3, 48.111111)],
        [(1, 48.111111), (2, 48.111222), (3, 48.111333)],
        [(1, 48.111111), (1, 48.122222), (3, 48.133333)],
        [(1, 48.111111 + step * 1e-4) for step in range(10)],
    ],
    ids=["standing", "a few steps", "a PCI moves", "a trail"],
)
def test_a_refusal_offers_the_options_that_open_the_list(places):
    text = noted(places, "RSRP (dBm),Time")
    with pytest.raises(OtdoaError, match=r"otdoa survey.*--column ignore=") as refusal:
        parse_cells(text, "a.csv")
    assert len(parse_cells(text, "a.csv", ignoring(refusal.value)).cells) == len(places)


def banded(band, title="Owner", value="us"):
    rows = (f"{pci},48.{pci}23456,11.567891,{band},{value}\n" for pci in (1, 2, 3))
    return f"pci,lat,lon,Band,{title}\n{''.join(rows)}"


def test_n8_throughout_is_a_band_of_nbiot():
    assumed, stated = (parse_cells(banded("N8", *more), "a") for more in ((), ("RAT", "NB-IoT")))
    assert (len(assumed.cells), len(stated.cells)) == (3, 3)
    assert "taken as NB-IoT's" in assumed.warnings[0] and not stated.warnings


@pytest.mark.parametrize(
    "text", [banded("N78"), banded("N8", "gNB ID", "7"), banded("N8", "ARFCN", "187000")]
)
def test_a_list_of_5g_cells_is_refused_with_a_way_out(text):
    with pytest.raises(OtdoaError, match="--column ignore=Band") as refusal:
        parse_cells(text, "a.csv")
    assert len(parse_cells(text, "a.csv", ignoring(refusal.value)).cells) == 3


def test_n8_beside_lte_bands_is_5g():
    listed = parse_cells(banded("N8") + "4,48.423456,11.567891,L800,us\n", "a.csv")
    assert [cell.pci for cell in listed.cells] == [4]
