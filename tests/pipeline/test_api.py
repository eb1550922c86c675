import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import otdoa_app
from tests.positioning.town import Town, table_text, way

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "api.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs one of the manual's examples in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    assert len(EXAMPLES) == 4

    def run(number):
        exec(EXAMPLES[number], {})
        return capsys.readouterr().out

    return run


def test_the_manuals_example_runs(clean, save, tmp_path, example):
    save(clean, "captures/one.npz")
    (tmp_path / "captures" / "broken.npz").touch()
    printed = example(0)
    lat_deg, lon_deg = map(float, re.search(r"(-?\d+\.\d{6}), (-?\d+\.\d{6})", printed).groups())
    truth = clean.meta.position
    assert (lat_deg, lon_deg) == pytest.approx((truth.lat_deg, truth.lon_deg), abs=3e-4)
    assert printed.count("PCI") == len(clean.meta.truth["cells"])
    assert "broken.npz" in printed


def test_the_example_of_an_array(clean, save, example):
    save(clean, "captures/one.npz")
    printed, truth = example(1), {c["pci"]: c["toa_s"] for c in clean.meta.truth["cells"]}
    pcis = [int(pci) for pci in re.findall(r"PCI (\d+)", printed)]
    assert set(pcis) == set(truth)
    toa_us = float(re.search(r"at (\S+) us", printed)[1])
    assert toa_us == pytest.approx(truth[pcis[0]] * 1e6, abs=0.3)


def test_the_example_of_a_survey_and_a_journey(example):
    town, points_m = Town(), way()[:16]
    Path("monday.csv").write_text(table_text(*town.drive(points_m)))
    Path("thursday.csv").write_text(table_text(town.drive(points_m, 3)[0]))
    printed = example(2)
    assert printed.count(" +- ") >= 4 and printed.count(" fix ") == len(points_m)


def test_the_example_of_sage(example):
    assert example(3).startswith("first path at 40 samples")


@pytest.mark.parametrize(
    ("iq", "rate_hz", "words"),
    [
        (np.ones(9), 1e6, "complex"),
        (np.ones(9, complex), None, "rate_hz"),
        ([1j, np.nan], 1e6, "NaN"),
    ],
)
def test_a_bad_array_is_named(iq, rate_hz, words):
    with pytest.raises(otdoa_app.OtdoaError, match=words):
        otdoa_app.scan(iq, rate_hz=rate_hz)


def test_every_export_and_option_is_in_the_manual():
    for name in otdoa_app.__all__:
        assert f"`{name}" in MANUAL and getattr(otdoa_app, name)
    for function in (otdoa_app.scan, otdoa_app.measure, otdoa_app.locate):
        _, *options = inspect.signature(function).parameters.values()
        assert all(o.kind == o.KEYWORD_ONLY and f"`{o.name}`" in MANUAL for o in options)
    assert not hasattr(otdoa_app, "solve")


def test_importing_the_package_loads_no_numpy():
    code = "import sys, otdoa_app; otdoa_app.OtdoaError; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_scan_and_measure_read_headerless_iq(clean, tmp_path):
    path = tmp_path / "air.bin"
    clean.read(0, 100_000).tofile(path)
    raw = {"format": "cf32", "rate_hz": 1.92e6, "center_hz": clean.center_freq_hz}
    truth = {cell["pci"]: cell["toa_s"] for cell in clean.meta.truth["cells"]}
    assert otdoa_app.scan(path, **raw).cells[0].pci in truth
    measured = otdoa_app.measure(path, **raw)
    assert measured.clock_ppm == pytest.approx(clean.meta.truth["clock_ppm"], abs=5)
    assert measured.cells[0].toa_s == pytest.approx(truth[measured.cells[0].pci], abs=3e-7)


def test_no_fix_has_no_coordinates(clean, save, tmp_path, told):
    (tmp_path / "two.csv").write_text("\n".join(clean.meta.cells_csv.splitlines()[:3]))
    result = otdoa_app.locate(save(clean), cells=tmp_path / "two.csv")
    assert (result.status, result.lat_deg, result.ellipse95) == ("no_fix", None, None)
    assert result.cells and not any(cell.used for cell in result.cells)
