"""Data flows one way through the packages, so imports point the other."""

import ast
import subprocess
import sys
from pathlib import Path

import otdoa_app

ROOT = Path(otdoa_app.__file__).parent
#: Each may import only those after it.
ORDER = [
    "__main__",
    "cli",
    "report",
    "__init__",
    "pipeline",
    "radio",
    "simulation",
    "positioning",
    "receiver",
    "toa",
    "formats",
    "nbiot",
    "periodic",
    "errors",
    "arrays",
]
#: The truth stays out of the results, coordinates out of the receiver, samples out of the solver.
BARRED = {"pipeline": {"simulation", "radio"}, "positioning": {"receiver", "toa"}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        allowed = set(ORDER[ORDER.index(own) :]) - BARRED.get(own, set())
        for name in imports(path):
            package, _, rest = name.partition(".")
            first = rest.partition(".")[0]
            if package == "otdoa_app" and (first if first in ORDER else "__init__") not in allowed:
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert wrong == []


def test_the_receiver_reads_no_metadata_but_the_gaps():
    read = {
        node.attr
        for path in (ROOT / "receiver").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "attr", None) == "meta"
    }
    assert read == {"gaps"}


def test_locating_loads_no_slow_or_optional_library():
    code = "import sys, otdoa_app.cli.app, otdoa_app.cli.show; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "matplotlib", "sigmf", "adi", "iio", "SoapySDR"}
