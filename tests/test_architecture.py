"""Data flows one way through the packages, so imports point the other."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import otdoa_app

ROOT = Path(otdoa_app.__file__).parent
#: Each may import only those after it.
ORDER = [
    "__main__",
    "cli",
    "api",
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
    "compiled",
    "stopwatch",
    "periodic",
    "errors",
    "arrays",
]
#: The truth stays out of the results, coordinates out of the receiver, samples out of the solver.
BARRED = {"pipeline": {"simulation", "radio"}, "positioning": {"receiver", "toa"}}
#: A stage may import those before it, and the modules beside the stages' folders.
STAGES = {
    "receiver": "frontend sync cell_search cancellation nprs broadcast measurement",
    "positioning": "association model solver integrity tracking calibration survey",
    "formats": "recordings tables cell_lists observations",
    "report": "terminal export page",
}
#: These run the stages in turn, so no stage imports them.
ENTRY_POINTS = {
    "receiver": {"measure", "scan", "stages"},
    "positioning": {"locate", "stated_place"},
}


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
        # The package exports the API lazily, and everything else may ask it for the version.
        allowed |= {"api"} if own == "__init__" else set()
        for name in imports(path):
            package, _, rest = name.partition(".")
            first = rest.partition(".")[0]
            if package == "otdoa_app" and (first if first in ORDER else "__init__") not in allowed:
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert wrong == []


@pytest.mark.parametrize("package", STAGES)
def test_a_stage_imports_no_later_one(package):
    stages = STAGES[package].split()
    assert {path.parent.name for path in (ROOT / package).glob("*/*.py")} <= set(stages)
    wrong = []
    for place, stage in enumerate(stages):
        later = {*stages[place + 1 :], *ENTRY_POINTS.get(package, ())}
        barred = tuple(f"otdoa_app.{package}.{name}." for name in later)
        for path in (ROOT / package / stage).rglob("*.py"):
            wrong += [(path.name, name) for name in imports(path) if f"{name}.".startswith(barred)]
    assert wrong == []


def test_no_folder_has_over_15_modules():
    counts = Counter(path.parent for path in ROOT.rglob("*.py") if path.stem != "__init__")
    assert [folder for folder, count in counts.items() if count > 15] == []


def test_the_receiver_reads_no_metadata_but_the_gaps():
    read = {
        node.attr
        for path in (ROOT / "receiver").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "attr", None) == "meta"
    }
    assert read == {"gaps"}


def test_locating_loads_no_slow_or_optional_library():
    code = "import sys, otdoa_app.cli.app, otdoa_app.cli.show, otdoa_app.api; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "matplotlib", "sigmf", "adi", "iio", "SoapySDR"}
