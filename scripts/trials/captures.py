"""Simulated captures as files, which a cache folder keeps from one run to the next."""

import hashlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import otdoa_app
from otdoa_app.formats.capture import Capture, Position
from otdoa_app.formats.cell_lists.cells import Cell, cells_to_csv, parse_cells
from otdoa_app.formats.recordings.npz import write_capture
from otdoa_app.nbiot.grid import PCI_COUNT
from otdoa_app.simulation import earth
from otdoa_app.simulation.scenario import Scenario
from otdoa_app.simulation.simulate import simulate

_ABSENT_RANGE_M = 2000.0


def capture_file(folder: Path, scenario: Scenario, seed: int, **options) -> str:
    """The path of `simulate(scenario, seed, **options)`, which is made unless `folder` has it."""
    recipe = repr((_simulator_digest(), scenario, sorted(options.items())))
    path = folder / f"{scenario.name}-{seed}-{hashlib.sha256(recipe.encode()).hexdigest()[:10]}.npz"
    if not path.exists():
        write_capture(path, simulate(scenario, seed, **options), overwrite=True)
    return str(path)


def without_truth(capture: Capture) -> Capture:
    return replace(capture, meta=replace(capture.meta, truth=None, position=None))


def with_absent_cells(capture: Capture, count: int, seed: int) -> Capture:
    """The capture, with `count` nearby sites in its cell list that are not on the air."""
    cells = list(parse_cells(capture.meta.cells_csv, "the stored list").cells)
    rng = np.random.default_rng(seed)
    unused = np.setdiff1d(np.arange(PCI_COUNT), [cell.pci for cell in cells])
    first = Position(cells[0].lat_deg, cells[0].lon_deg)
    for pci in rng.permutation(unused)[:count].tolist():
        place = earth.moved(first, rng.uniform(0, 360), _ABSENT_RANGE_M, 30.0)
        cells.append(Cell(pci, **vars(place), nprs=replace(cells[0].nprs, identity=None)))
    return replace(capture, meta=replace(capture.meta, cells_csv=cells_to_csv(cells)))


@cache
def _simulator_digest() -> str:
    """Changes with the code that makes the samples, so that a cache is never stale."""
    root = Path(otdoa_app.__file__).parent
    files = sorted([*root.glob("simulation/**/*.py"), *root.glob("nbiot/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
