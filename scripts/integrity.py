"""How often the solver is right, refuses or misleads, on made-up arrival times and levels.

No signal is simulated, so a thousand trials of each case take a few minutes:

    .venv/bin/python scripts/integrity.py --trials 1000
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.geodesy import earth_centred
from otdoa_app.positioning.locate import locate
from tests.positioning import world


def sites(count, sigma_m, *, faults=0, hidden_m=0.0, free=False, wrong_places=False, spread_s=0.0):
    """A case: from a generator to an observation, a cell list and the truth."""

    def draw(rng):
        cells = world.network(world.all_round(rng, count))
        late_s = rng.normal(0, hidden_m / world.LIGHT_M_S, count) + free * rng.uniform(
            0, 0.01, count
        )
        late_s[rng.choice(count, faults, replace=False)] += 4e-6
        heard = world.observe(cells, sigma_m=sigma_m, rng=rng, late_s=late_s, spread_s=spread_s)
        listed = world.network(world.all_round(rng, count)) if wrong_places else cells
        return heard, CellIndex(listed), world.HOME

    return draw


def street(count, *, fault_s=0.0, aimed=True, wrong_places=False):
    """A town's masts, with late paths and levels. Unless `aimed`, the list has no azimuths."""

    def draw(rng):
        cells = world.town(rng, count)
        heard = world.in_street(cells, rng, late_s=np.eye(count)[0] * fault_s)
        cells = world.town(rng, count) if wrong_places else cells
        listed = cells if aimed else [replace(cell, azimuth_deg=None) for cell in cells]
        return heard, CellIndex(listed), world.HOME

    return draw


def rough(count, sigma_m):
    """The list's places are off by the `sigma_m` that it states."""

    def draw(rng):
        cells = world.network(world.all_round(rng, count))
        heard = world.observe(cells, rng=rng)
        return heard, CellIndex(world.misplaced(cells, rng, sigma_m)), world.HOME

    return draw


def collision(count):
    """A mast that the list lacks sends the PCI of one that it has, and is the stronger."""

    def draw(rng):
        cells = world.network(world.all_round(rng, count))
        twin = world.network(world.all_round(rng, 1))[0]
        return world.with_twin(world.observe(cells, rng=rng), twin), CellIndex(cells), world.HOME

    return draw


def foreign(masts):
    """Seven masts are heard, and the list is of another town with PCIs of its own."""

    def draw(rng):
        cells = world.network(world.all_round(rng, 7), sectors=3, first_pci=3 * rng.integers(160))
        other = world.region(rng, masts, 1700 * masts**0.5, world.moved(0, 900e3))
        return world.observe(cells, sigma_m=10, rng=rng), CellIndex(other), world.HOME

    return draw


def regional(count, *, listed):
    """The nearest masts of a list of 100,000 rows are heard; or others, with random PCIs."""
    cells = world.region(np.random.default_rng(0), 33_334, 300e3)
    index = CellIndex(cells)

    def draw(rng):
        at = world.moved(*rng.uniform(-140e3, 140e3, 2))
        if listed:
            near = index.distances_m(earth_centred(at.lat_deg, at.lon_deg))
            heard = list(
                {cells[row].pci: cells[row] for row in np.argsort(near)[: 3 * count][::-1]}.values()
            )
        else:
            heard = list({cell.pci: cell for cell in world.region(rng, count, 4e3, at)}.values())
        return world.observe(heard, at, sigma_m=10, rng=rng), index, at

    return draw


def cases():
    yield "3 sites, sigma 3 m", sites(3, 3)
    yield "4 sites, sigma 3 m", sites(4, 3)
    yield "5 sites, sigma 3 m", sites(5, 3)
    yield "7 sites, sigma 50 m", sites(7, 50)
    yield "5 sites, sigma 10 m, and 20 m unstated", sites(5, 10, hidden_m=20)
    yield "7 sites, sigma 3 m, and 50 m unstated", sites(7, 3, hidden_m=50)
    for count in (4, 5, 6):
        yield f"{count} sites, one 4 us late", sites(count, 3, faults=1)
    yield "8 sites, two 4 us late", sites(8, 3, faults=2)
    for count in (3, 5):
        yield f"{count} free-running sites", sites(count, 3, free=True)
    for count in (4, 5, 7):
        yield f"{count} right PCIs at wrong places", sites(count, 3, wrong_places=True)
    for count in (4, 7):
        scattered = sites(count, 25, faults=1, spread_s=1e-6)
        yield f"{count} sites in multipath, sigma 25 m, one 4 us late", scattered
        scattered = sites(count, 25, wrong_places=True, spread_s=1e-6)
        yield f"{count} right PCIs at wrong places, in multipath", scattered
    for count in (3, 4, 7):
        yield f"street, {count} sites", street(count)
    yield "street, 7 sites, no azimuths", street(7, aimed=False)
    yield "street, 7 sites, one 2 us early", street(7, fault_s=-2e-6)
    yield "street, 7 right PCIs at wrong places", street(7, wrong_places=True)
    yield "the same, no azimuths", street(7, wrong_places=True, aimed=False)
    for sigma_m in (10, 300):
        yield f"5 sites listed to {sigma_m} m", rough(5, sigma_m)
    for count in (3, 5):
        yield f"{count} sites and a PCI collision", collision(count)
    yield "another town's list, 50 masts", foreign(50)
    yield "100,000 rows, 5 masts heard", regional(5, listed=True)
    yield "100,000 rows, none of 7 masts heard", regional(7, listed=False)


def report(name, draw, trials):
    rng, edges, refused, ambiguous, wrong, cpu_s = np.random.default_rng(1), [], 0, 0, 0, 0.0
    for _ in range(trials):
        heard, index, truth = draw(rng)
        start_s = time.process_time()
        fix = locate([heard], index)
        cpu_s += time.process_time() - start_s
        refused += fix.status == "no_fix"
        ambiguous += fix.status == "ambiguous"
        if fix.status == "fix":
            edges.append(world.to_edge(fix.candidates[0], truth))
            wrong += edges[-1] > 3
    inside = f"{np.mean(np.array(edges) <= 1):.1%}" if len(edges) > trials / 2 else ""
    shares = (f"{count / trials:.1%}" for count in (len(edges), ambiguous, refused, wrong))
    print(f"| {name} | {' | '.join(shares)} | {inside} | {cpu_s / trials * 1e3:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    print("| Case | Fix | Ambiguous | No fix | Wrong fix | Inside the ellipse | CPU, ms |")
    print("|---|---|---|---|---|---|---|")
    for name, draw in cases():
        report(name, draw, trials)


if __name__ == "__main__":
    main()
