import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import otdoa_app

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "api.md").read_text()


def test_the_manuals_example_runs(clean, save, tmp_path, monkeypatch, capsys):
    save(clean, "captures/one.npz")
    (tmp_path / "captures" / "broken.npz").touch()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    lat_deg, lon_deg = map(float, re.search(r"(-?\d+\.\d{6}), (-?\d+\.\d{6})", printed).groups())
    truth = clean.meta.position
    assert (lat_deg, lon_deg) == pytest.approx((truth.lat_deg, truth.lon_deg), abs=3e-4)
    assert printed.count("PCI") == len(clean.meta.truth["cells"])
    assert "broken.npz" in printed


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
