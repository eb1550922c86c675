"""From samples to the names of cells."""

import pytest

from otdoa_app.formats.recordings.reader import ReadOptions, open_capture
from otdoa_app.nbiot.sib1 import Sib1
from otdoa_app.receiver.broadcast import sib1 as decoder
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.scenario import load_scenario
from tests.receiver.air import Air, site

AMARISOFT = ("signal_nbiot_amari_nid0_sfn514_sib2.bin", "cf32", 1.92e6, 8e8)
RTL = ("f801_s1.92_bw1.2_0.08s_rtlsdr.bin", "cu8", 1.92e6, 801e6)
HACKRF = ("f796_s19.2_bw20_0.08s_hackrf.bin", "cs8", 19.2e6, 796e6)
PROXIMUS = {300: ("206-01", 29340, 0x2BFFD07), 115: ("206-01", 29340, 0x2BFFD08)}
BASE = {360: ("206-20", 15012, 0x174044D), 361: ("206-20", 15012, 0x174044E)}


def named(capture, **options):
    return {cell.pci: cell.sib1 for cell in measure_capture(capture, **options).cells if cell.sib1}


def assert_all_named(air):
    identities = {pci: sib1.cell_id for pci, sib1 in named(air.capture).items()}
    assert identities == {pci: cell["cell_id"] for pci, cell in air.cells.items()}


@pytest.mark.parametrize(
    ("file", "freq_hz", "expected"),
    [
        (AMARISOFT, None, {0: ("021-03", 2, 0x1A2D100)}),
        (RTL, None, PROXIMUS),
        (HACKRF, 801.1925e6, PROXIMUS),
        (HACKRF, 791.1025e6, BASE),
    ],
)
def test_real_cells_are_named(shared, file, freq_hz, expected):
    capture = open_capture(shared / "recordings" / file[0], ReadOptions(*file[1:]))
    found = named(capture, freq_hz=freq_hz)
    assert {
        pci: (*found[pci].plmns, found[pci].tac, found[pci].cell_id) for pci in expected
    } == expected


@pytest.mark.parametrize(
    "carrier",
    [
        'mode = "guardband"\nports = 1\nsib1 = "early"',
        'mode = "inband-same-pci"\nports = 1\nsib1_scheduling = 5',
        'mode = "inband-same-pci"\nsib1_scheduling = 8',
        'mode = "inband-different-pci"\nfour_lte_ports = true\nsib1_scheduling = 11',
    ],
)
def test_every_mode_and_size(carrier):
    names = '[carrier]\nplmn = ["310-410", "310-26"]\ntac = 513\nfreq_hz = 731.5e6\n'
    air = Air(f"{names}{carrier}\n" + site(77, 10, enb=4242), 0.18)
    assert named(air.capture) == {77: Sib1(("310-410", "310-26"), 513, 4242 * 256 + 1, 12)}


def test_five_cells_that_send_in_the_same_few_subframes():
    cells = zip([12, 100, 208, 332, 464], [20, 18, 16, 14, 12], strict=True)
    sites = "".join(site(pci, level_db, 600 + 3 * pci) for pci, level_db in cells)
    assert_all_named(Air("carrier.sib1_scheduling = 0\n" + sites, 1.28))


def test_a_weak_cell_is_named_only_once_the_strong_one_is_cancelled(monkeypatch):
    air = Air(site(10, 35) + site(32, 17, 1100), 0.18)
    assert_all_named(air)
    monkeypatch.setattr(decoder, "_cancel", lambda *_: None)
    assert list(named(air.capture)) == [10]


def test_a_block_that_changes_during_the_capture():
    age_s = draw_network(load_scenario("demo"), 0).sites[0].age_s
    air = Air(site(10, 12), 0.42, after_s=40.96 - age_s - 0.3)
    assert 1024 - 32 < air.cells[10]["sfn"] < 1024 - 8
    assert_all_named(air)


def test_traffic_in_its_place_names_no_cell():
    air = Air('carrier.sib1 = "none"\nevery_site.traffic = 1\n' + site(10, 25), 0.18)
    (cell,) = measure_capture(air.capture).cells
    assert cell.mib is not None and cell.sib1 is None
