import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import parse_cells
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.simulation import earth
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.scenario import builtin_names, load_scenario
from otdoa_app.simulation.simulate import simulate


def short(name, seed=0, **options):
    return simulate(load_scenario(name), seed, duration_s=0.01, **options)


@pytest.mark.parametrize("name", builtin_names())
def test_each_builtin_gives_a_capture_that_lists_its_cells(name):
    capture = short(name)
    truth = json.loads(json.dumps(capture.meta.truth, allow_nan=False))
    listed = parse_cells(capture.meta.cells_csv, name)
    pcis = [cell["pci"] for cell in truth["cells"]]
    assert [cell.pci for cell in listed.cells] == pcis
    assert len(set(pcis)) == len(pcis) - (name == "pci-collision")
    assert all(0 <= cell["toa_s"] < 0.01 for cell in truth["cells"])
    assert all(cell.offset_ns is None and cell.nprs.schedule is None for cell in listed.cells)
    iq = capture.read(0, capture.sample_count)
    assert (iq.dtype, len(iq)) == (np.complex64, 19200)
    assert 0 < np.abs(iq).max() < 1


def test_a_seed_repeats_and_another_differs():
    first, again, other = (short("clean", seed) for seed in (7, 7, 8))
    assert np.array_equal(first.read(0, 19200), again.read(0, 19200))
    assert first.meta == again.meta
    assert first.meta.cells_csv != other.meta.cells_csv


def test_a_long_recording_is_read_in_any_pieces_with_little_memory():
    scenario = load_scenario("demo")
    whole = simulate(scenario, 1, duration_s=0.4).read(0, 768_000)
    tracemalloc.start()
    capture = simulate(scenario, 1, duration_s=128)
    capture.read(capture.sample_count - 1000, 1000)
    edges = [0, 1, 65_536, 310_000, 311_700, 313_000, 314_880, 316_000, 768_000]
    pieces = [
        capture.read(start, count) for start, count in zip(edges, np.diff(edges), strict=False)
    ]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(np.concatenate(pieces) - whole).max() < 1e-7
    assert peak_bytes < 50e6


def test_a_drive_keeps_the_network_and_the_clock():
    first, second, lap = (short("drive", index=index).meta for index in (0, 1, 36))
    assert first.cells_csv == second.cells_csv
    assert first.truth["clock_ppm"] == second.truth["clock_ppm"]
    assert earth.distance_m(first.position, second.position) == pytest.approx(50, abs=0.01)
    assert earth.distance_m(first.position, lap.position) < 0.01
    assert (second.time_utc - first.time_utc).total_seconds() == pytest.approx(5, abs=0.2)


def test_a_fast_clock_shows_as_a_negative_offset(one_site):
    scenario = one_site("receiver.clock_ppm = 61\nreceiver.tuner_hz = 100")
    offset_hz = simulate(scenario, 0, duration_s=0.001).meta.truth["offset_hz"]
    assert offset_hz == pytest.approx(100 - 61 * 806.2, abs=5)


def test_the_list_tells_nprs_settings_unless_asked_not_to(scenario_of):
    text = 'extends = "rstd-normal"\nnprs.listed = {}\n'
    text += "[[site]]\nrange_m = 900\nbearing_deg = 0\nnprs_id = 4000"
    hints = []
    for listed in ("true", "false"):
        capture = simulate(scenario_of(text.format(listed)), 1, duration_s=0.001)
        hints.append(parse_cells(capture.meta.cells_csv, "stored").cells[0].nprs)
    assert hints == [NprsHint(4000, True, 130), NprsHint(4000)]


@pytest.mark.parametrize("seed", range(6))
def test_every_other_rstd_run_collides_on_type_2(seed):
    scenario = load_scenario("rstd-enhanced").for_seed(seed)
    first, second = (site.sectors[0].pci for site in draw_network(scenario, seed).sites)
    assert ((first - second) % 6 == 0) == (scenario.nprs.type == 2) == (seed % 2 == 1)


def test_dense_has_72_cells():
    assert sum(len(site.sectors) for site in draw_network(load_scenario("dense"), 0).sites) == 72


@pytest.mark.parametrize(
    ("seed", "duration_s", "message"),
    [(-1, 1, "0 or more"), (0, 0, "over 0"), (0, float("nan"), "over 0"), (0, 1e9, "up to 3600")],
)
def test_impossible_requests_are_refused(seed, duration_s, message):
    with pytest.raises(OtdoaError, match=message):
        simulate(load_scenario("demo"), seed, duration_s=duration_s)


def test_running_out_of_pcis_is_explained(scenario_of):
    with pytest.raises(OtdoaError, match="no PCI is left for site 7"):
        simulate(scenario_of('pci_plan = "apart"\nlayout.sites = 7'), 0)


def test_the_simulator_shares_no_code_with_the_receiver_or_the_solver():
    code = "import sys, otdoa_app.simulation.simulate; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    packages = {name.split(".")[1] for name in modules if name.startswith("otdoa_app.")}
    assert "simulation" in packages
    assert not packages & {"receiver", "positioning", "toa", "pipeline"}
