"""Spoils captures as real radios and dirty air do, locates them, and prints a Markdown table.

    .venv/bin/python scripts/dirty_air.py [FAULT]... [--trials N] [--scene DIR]

The trials take four `no-nprs` networks in turn, or the one scene. Exits with 1 if a trial fails.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from trials.captures import without_truth
from trials.scoring import Score, score

from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.formats.recordings.reader import open_capture
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.single import locate_capture
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate

NETWORKS = 4
#: A fix may lie this many times as far as its 95% ellipse's edge, which chance does once in 10^5.
FARTHEST = 2.0


@dataclass(frozen=True)
class Air:
    """A clean capture at 1.92 MS/s, and its truth."""

    iq: np.ndarray
    center_hz: float
    meta: CaptureMeta
    truth: dict

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(len(self.iq)) / SAMPLE_RATE_HZ

    def located(self, iq: np.ndarray) -> tuple[Score, tuple[str, ...]]:
        capture = Capture.of(iq.astype("c8"), SAMPLE_RATE_HZ, self.center_hz, self.meta)
        result = locate_capture(capture, "capture", Options())
        return score(result, self.truth, 0.0, rstd=False), result.warnings


#: Gives the spoilt samples, and what was drawn, in words.
Spoiler = Callable[[Air, np.random.Generator], tuple[np.ndarray, str]]


def tone(reach_hz: float, most_hz_s: float = 0.0, count: int = 1) -> Spoiler:
    """Tones of -10 to +20 dB against the whole capture, within `reach_hz` of the carrier."""

    def spoil(air: Air, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        iq, words, time_s = air.iq, [], air.time_s
        for _ in range(count):
            level_db, beside_hz = rng.uniform(-10, 20), rng.uniform(-reach_hz, reach_hz)
            hz, hz_s = air.truth["offset_hz"] + beside_hz, rng.uniform(-most_hz_s, most_hz_s)
            cycles = rng.random() + hz * time_s + hz_s / 2 * time_s**2
            iq = iq + np.std(air.iq) * 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles)
            words.append(f"{level_db:+.0f} dB at {beside_hz:+.0f} Hz and {hz_s:+.0f} Hz/s")
        return iq, ", ".join(words)

    return spoil


def swapped(air: Air, rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """The carrier beside the centre, with an image 30 dB down, and then I and Q swapped."""
    hz = rng.choice([-1, 1]) * rng.uniform(100e3, 400e3)
    beside = air.iq * np.exp(2j * np.pi * (hz - air.truth["offset_hz"]) * air.time_s)
    return (beside + 0.03 * beside.conj()).conj(), f"at {hz:+.0f} Hz"


def clipped(air: Air, rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """8-bit samples, with 10 to 35% of the I and Q values clipped."""
    share, values = rng.uniform(0.1, 0.35), air.iq.view("f4")
    codes = np.rint(values * (127.5 / np.quantile(np.abs(values[::7]), 1 - share)))
    return (np.clip(codes, -128, 127) / 128).astype("f4").view("c8"), f"{share:.0%}"


def warming(air: Air, rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """One crystal, of tuner and converter, that drifts by 0.1 to 1 ppm in each second."""
    ppm_s = rng.choice([-1, 1]) * rng.uniform(0.1, 1.0)
    late_s = ppm_s * 1e-6 / 2 * air.time_s**2
    # Linear interpolation will do, since the carrier is oversampled ten times.
    iq = np.interp(air.time_s - late_s, air.time_s, air.iq)
    return iq * np.exp(-2j * np.pi * air.center_hz * late_s), f"{ppm_s:+.2f} ppm/s"


@dataclass(frozen=True)
class Fault:
    spoil: Spoiler
    #: What a warning must say; None if the fault may be too slight to mention.
    words: str | None
    #: Whether 80% of the cells and a fix within 20 m must be kept.
    harmless: bool = True


FAULTS = {
    "tone": Fault(tone(250e3), None),
    "tone-in-carrier": Fault(tone(90e3), "removed"),
    "moving-tone": Fault(tone(250e3, most_hz_s=2000), None),
    "three-tones": Fault(tone(250e3, count=3), None),
    "swapped": Fault(swapped, "swapped"),
    "warming": Fault(warming, "drifts"),
    "clipped": Fault(clipped, "clipped", harmless=False),
}


def simulated(first_seed: int) -> Iterator[Air]:
    for seed in range(first_seed, first_seed + NETWORKS):
        made = simulate(load_scenario("no-nprs"), seed)
        iq = made.read(0, made.sample_count)
        yield Air(iq, made.center_freq_hz, without_truth(made).meta, made.meta.truth)


def scene(folder: Path) -> Air:
    capture = open_capture(folder / "capture.npz")
    pairs = capture.read(0, capture.sample_count).view("f4").reshape(-1, 2)
    iq = soxr.resample(pairs, capture.sample_rate_hz, SAMPLE_RATE_HZ).view("c8").ravel()
    meta = CaptureMeta(cells_csv=(folder / "cells.csv").read_text(encoding="utf-8"))
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    return Air(iq, capture.center_freq_hz, meta, truth)


def row(name: str, airs: list[tuple[Air, Score]], trials: range) -> bool:
    """Print one fault's row, and a line for each trial that failed. Tells whether none did."""
    fault, scores, kept, failures = FAULTS[name], [], [], 0
    for trial in trials:
        air, clean = airs[trial % len(airs)]
        iq, drawn = fault.spoil(air, np.random.default_rng([trial, *name.encode()]))
        one, warnings = air.located(iq)
        scores.append(one)
        kept.append(one.heard / clean.heard)
        named = fault.words is None or any(fault.words in warning for warning in warnings)
        unharmed = not fault.harmless or (kept[-1] >= 0.8 and one.error < 20)
        if not (named and unharmed) or one.invented or (one.way_to_edge or 0) > FARTHEST:
            failures += 1
            print(f"{name} {trial}, {drawn}: {one}, {warnings}", file=sys.stderr)
    fixes = [one for one in scores if one.way_to_edge is not None]
    print(
        f"| `{name}` | {min(kept):.0%} | {len(fixes)} of {len(scores)} "
        f"| {max((one.error for one in fixes), default=0):.1f} m "
        f"| {sum(one.way_to_edge <= 1 for one in fixes)} | {failures} |",
        flush=True,
    )
    return not failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("faults", nargs="*", metavar="FAULT", help=f"of {', '.join(FAULTS)} (default: all)")
    add("--trials", type=int, default=20, help="of each fault (default: 20)")
    add("--first-seed", type=int, default=0)
    add("--scene", type=Path, metavar="DIR", help="a folder of capture.npz, cells.csv, truth.json")
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - set(FAULTS):
        parser.error(f"no such fault: {', '.join(sorted(unknown))}")
    if arguments.trials < 1 or arguments.first_seed < 0:
        parser.error("--trials must be 1 or more, and --first-seed 0 or more")
    if arguments.scene and not (arguments.scene / "truth.json").exists():
        parser.error(f"{arguments.scene} has no truth.json")
    made = [scene(arguments.scene)] if arguments.scene else simulated(arguments.first_seed)
    airs = [(air, air.located(air.iq)[0]) for air in made]
    print("Clean:", "; ".join(f"{one.heard} cells and {one.error:.1f} m" for _, one in airs))
    print("\n| Fault | Fewest cells kept | Fixes | Worst error | Inside the ellipse | Failed |")
    print("|---|---|---|---|---|---|")
    trials = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    passed = [row(name, airs, trials) for name in arguments.faults or FAULTS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
