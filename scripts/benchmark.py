"""Times whole `otdoa` processes, beside a plain correlator in the same run.

    .venv/bin/python scripts/benchmark.py [locate] [jobs] [start] [length]

Linux only. Run it on an idle machine; it needs 3 GB of disk. Exits with 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

#: The baseline runs in a process of its own, since a child's peak memory starts at its parent's.
BASELINE = """
import sys, time
import numpy as np
from scipy.signal import oaconvolve
total_s = 0.0
for path in sys.argv[1:]:
    iq = np.load(path)["iq"]
    start = time.perf_counter()
    for _ in range(21):
        oaconvolve(iq, iq[:1920])
    total_s += time.perf_counter() - start
print(total_s)
"""
CORES = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    output: str


@dataclass(frozen=True)
class Row:
    measure: str
    figure: str
    target: str
    met: bool


def python(*arguments: object, cores: int = 1) -> Run:
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:cores]),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: python {' '.join(map(str, arguments))[:200]}")
    return Run(time.perf_counter() - start, usage.ru_maxrss / 1024, output)


def otdoa(*arguments: object, cores: int = 1, repeats: int = 1) -> Run:
    runs = [python("-m", "otdoa_app", *arguments, cores=cores) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


def captures(folder: Path, scenario: str, count: int, seconds: float = 1.28) -> list[Path]:
    """One capture of each of `count` networks."""
    paths = []
    for seed in range(count):
        own = folder / f"{scenario}-{seconds}s-{seed}"
        if not any(own.glob("*.npz")):
            otdoa("simulate", scenario, "--seed", seed, "--duration", seconds, "--out", own)
        paths += own.glob("*.npz")
    return paths


def locate(folder: Path) -> Iterator[Row]:
    for scenario, limit in (("epa", 0.5), ("no-nprs", 1.4)):
        paths = captures(folder, scenario, 12)
        baseline_s = float(python("-c", BASELINE, *paths).output)
        run = otdoa("locate", *paths, "--json", "--jobs", 1)
        share = run.seconds / baseline_s
        yield Row(
            f"12 `{scenario}` captures, one core",
            f"{run.seconds:.1f} s: {share:.2f} of the baseline's {baseline_s:.1f} s, "
            f"{12 * 1.28 / run.seconds:.1f} times real time",
            f"{limit} of the baseline",
            share <= limit,
        )


def jobs(folder: Path) -> Iterator[Row]:
    paths = captures(folder, "epa", 12) * 2
    # In turns, so that a machine whose speed drifts treats both alike.
    runs = [otdoa("locate", *paths, "--json", "--jobs", n, cores=2) for n in (1, 2) * 3]
    one, two = (sorted(runs[n::2], key=lambda run: run.seconds)[1] for n in (0, 1))
    gain, same = one.seconds / two.seconds, one.output == two.output
    yield Row(
        "`--jobs 2` on 24 `epa` captures",
        f"{gain:.2f} times as fast, with {'the same' if same else 'other'} results",
        "1.6 times",
        gain >= 1.6 and same,
    )


def start(folder: Path) -> Iterator[Row]:
    scan_s = otdoa("scan", *captures(folder, "epa", 1, 0.08), repeats=3).seconds
    yield Row("`scan` of 80 ms of `epa`, whole band", f"{scan_s:.2f} s", "1.5 s", scan_s < 1.5)
    help_s = otdoa("--help", repeats=5).seconds
    yield Row("`otdoa --help`", f"{help_s:.2f} s", "0.4 s", help_s < 0.4)


def length(folder: Path) -> Iterator[Row]:
    for scenario in ("no-nprs", "epa"):
        one = otdoa("locate", *captures(folder, scenario, 1), "--json")
        peak = f"{one.peak_mb:.0f} MB"
        yield Row(f"Peak memory, one `{scenario}` capture", peak, "400 MB", one.peak_mb < 400)
    many = otdoa("locate", *(captures(folder, "epa", 12) * 9)[:100], "--json", "--jobs", 1)
    short, long = (
        otdoa("locate", *captures(folder, "epa", 1, s), "--json", "--jobs", 1, "--window", 1.28)
        for s in (12.8, 128)
    )
    for name, run in (("100 captures", many), ("128 s in windows", long)):
        growth = run.peak_mb / one.peak_mb
        yield Row(f"Peak memory, {name}", f"{growth:.2f} times that", "1.2 times", growth <= 1.2)
    growth = long.seconds / short.seconds
    yield Row("128 s against 12.8 s", f"{growth:.1f} times the time", "11 times", growth <= 11)


def main() -> int:
    parts = {part.__name__: part for part in (locate, jobs, start, length)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keep the captures here")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    met = True
    print("| Measure | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts or parts:
            for row in parts[name](arguments.cache or Path(scratch)):
                verdict = "yes" if row.met else "NO"
                print(f"| {row.measure} | {row.figure} | {row.target} | {verdict} |", flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
