"""How many of five overlapping cells SIB1-NB names. It prints the table of docs/broadcast.md."""

import argparse
from dataclasses import replace

import numpy as np

from otdoa_app.receiver.measure import measure_capture
from otdoa_app.simulation.settings import Carrier, Channel, Scenario, SitePlan
from otdoa_app.simulation.simulate import simulate

#: Each network: its carrier, its sites' settings, and whether all send in the same subframes.
#: A schedulingInfoSIB1 that 3 divides is four repetitions in 2.56 s.
NETWORKS = {
    "Standalone, 30% traffic, in line of sight": (Carrier(sib1_scheduling=0), SitePlan(), False),
    "The same, with a 680-bit block that all send in the same subframes": (
        Carrier(sib1_scheduling=9),
        SitePlan(),
        True,
    ),
    "The same as the first, where each site has its own frame timing": (
        Carrier(sib1_scheduling=0),
        SitePlan(free_running=True),
        False,
    ),
    "In-band, ETU at 30 Hz, with a 440-bit block in the same subframes": (
        Carrier(mode="inband-same-pci", sib1_scheduling=6),
        SitePlan(profile=("etu",)),
        True,
    ),
    "The same as the first, with traffic in every subframe": (
        Carrier(sib1_scheduling=0),
        SitePlan(traffic=(1, 1)),
        False,
    ),
}


def trial(carrier: Carrier, plan: SitePlan, colliding: bool, seed: int) -> tuple[int, int]:
    """The cells that 1.28 s names rightly, and those that it names wrongly."""
    rng = np.random.default_rng(seed)
    pcis = 4 * rng.choice(126, 5, replace=False) + (1 if colliding else rng.integers(0, 4, 5))
    levels_db = [20.0, 12.0, *rng.uniform(12, 20, 3).tolist()]
    sites = tuple(
        replace(plan, pci=(pci,), level_db=(level_db, level_db), range_m=rng.uniform(600, 2500))
        for pci, level_db in zip(pcis.tolist(), levels_db, strict=True)
    )
    scenario = Scenario(carrier=carrier, channel=Channel(doppler_hz=30), sites=sites)
    capture = simulate(scenario, seed, duration_s=1.28)
    sent = {cell["pci"]: cell["cell_id"] for cell in (capture.meta.truth or {})["cells"]}
    cells = measure_capture(capture).cells
    right = [cell.sib1.cell_id == sent.get(cell.pci) for cell in cells if cell.sib1]
    return right.count(True), right.count(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="captures of each network")
    seeds = parser.parse_args().seeds
    print("| Network | Captures that name four or more | Cells named | Named wrongly |")
    print("|---|---|---|---|")
    for name, network in NETWORKS.items():
        right, wrong = np.transpose([trial(*network, seed) for seed in range(seeds)])
        figures = f"{np.sum(right >= 4)} of {seeds} | {right.sum()} of {5 * seeds} | {wrong.sum()}"
        print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
