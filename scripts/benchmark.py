"""Measures the CPU time and memory of whole `otdoa` processes, beside a plain correlator.

    .venv/bin/python scripts/benchmark.py [ROW]... [--cache DIR]

Linux only. All rows take about 10 minutes and 4 GB of disk. Exits with 1 if a target is missed.
"""

import argparse
import json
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
    start = time.process_time()
    for _ in range(21):
        oaconvolve(iq, iq[:1920])
    total_s += time.process_time() - start
print(total_s)
"""
NOISE = """
import sys
import numpy as np
iq = np.random.default_rng(0).normal(0, 0.1, 2 * 2_457_600).astype("f4").view("c8")
np.savez(sys.argv[1], iq=iq, sample_rate_hz=1.92e6, center_freq_hz=806.2e6)
"""
#: 80 ms of band 20 from a HackRF, with two NB-IoT carriers; see docs/accuracy.md.
WIDE = Path(__file__).resolve().parents[2] / "shared/recordings/f796_s19.2_bw20_0.08s_hackrf.bin"
WIDE_FORMAT = ("--format", "cs8", "--rate", "19.2M", "--center", "796M")
#: Of the two traced cities, this one lets more cells be heard, and so takes longer.
CITY = "etoile-3-free-running"
CORES = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Run:
    cpu_s: float
    wall_s: float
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
        # An installed package has its bytecode, so the first run may write it.
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": ""},
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:cores]),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    # 1 says that some capture gave no cell or no fix, as noise must.
    if os.waitstatus_to_exitcode(status) not in (0, 1) or (status and not output):
        sys.exit(f"failed: python {' '.join(map(str, arguments))[:200]}")
    cpu_s, wall_s = usage.ru_utime + usage.ru_stime, time.perf_counter() - start
    return Run(cpu_s, wall_s, usage.ru_maxrss / 1024, output)


def otdoa(*arguments: object, cores: int = 1, repeats: int = 1) -> Run:
    runs = [python("-m", "otdoa_app", *arguments, cores=cores) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.cpu_s)[repeats // 2]


def captures(folder: Path, scenario: str, count: int, seconds: float = 1.28) -> list[Path]:
    """One capture of each of `count` networks."""
    paths = []
    for seed in range(count):
        own = folder / f"{scenario}-{seconds}s-{seed}"
        if not any(own.glob("*.npz")):
            options = ("--seed", seed, "--duration", seconds, "--count", 1, "--out", own)
            otdoa("simulate", scenario, *options)
        paths += own.glob("*.npz")
    return paths


def drive(folder: Path) -> list[Path]:
    """The 80 captures of a drive through a city whose sites each keep their own timing."""
    if not any((folder / CITY).glob("*.npz")):
        otdoa("simulate", CITY, "--seed", 1, "--out", folder / CITY)
    return sorted((folder / CITY).glob("*.npz"))


def against(baseline_paths: list[Path], measure: str, limit: float, *arguments: object) -> Row:
    """One command's CPU time on one core, as a share of the baseline's on `baseline_paths`."""
    baseline_s = float(python("-c", BASELINE, *baseline_paths).output)
    run = otdoa(*arguments, "--json", "--jobs", 1)
    results = [json.loads(line) for line in run.output.splitlines()]
    cells = sum(len(result.get("cells", ())) for result in results) / len(results)
    share = run.cpu_s / baseline_s
    figure = f"{share:.2f} ({run.cpu_s:.1f} s of {baseline_s:.1f} s), {cells:.1f} cells each"
    # A receiver that hears nothing would be fast too.
    heard = cells == 0 if "noise" in measure else cells >= 5
    return Row(measure, figure, str(limit), share <= limit and heard)


def city(folder: Path) -> Iterator[Row]:
    """Nothing is carried from one capture to the next, so these count as unrelated."""
    paths = drive(folder)[::7]
    yield against(paths, "`measure`, 12 captures of a free-running city", 1.5, "measure", *paths)


def track(folder: Path) -> Iterator[Row]:
    paths = drive(folder)
    yield against(paths, "`locate --track`, 80 such captures", 1.0, "locate", *paths, "--track")


def no_nprs(folder: Path) -> Iterator[Row]:
    paths = captures(folder, "no-nprs", 12)
    yield against(paths, "`locate`, 12 `no-nprs` captures", 0.55, "locate", *paths)


def epa(folder: Path) -> Iterator[Row]:
    paths = captures(folder, "epa", 12)
    yield against(paths, "`locate`, 12 `epa` captures", 0.25, "locate", *paths)


def noise(folder: Path) -> Iterator[Row]:
    path = folder / "noise.npz"
    python("-c", NOISE, path)
    yield against([path], "`scan` of 1.28 s of noise", 2.5, "scan", path)


def wide(folder: Path) -> Iterator[Row]:
    measure = "`scan` of 80 ms at 19.2 MS/s"
    if not WIDE.exists():
        yield Row(measure, f"not measured, since {WIDE} is missing", "2.5", met=False)
        return
    yield against(captures(folder, "epa", 1), measure, 2.5, "scan", WIDE, *WIDE_FORMAT)


def jobs(folder: Path) -> Iterator[Row]:
    if len(CORES) < 2:
        yield Row("`--jobs 2`", "not measured, since only one core is free", "1.6 times", met=False)
        return
    paths = captures(folder, "epa", 12) * 2
    # In turns, so that a machine whose speed drifts treats both alike.
    runs = [otdoa("locate", *paths, "--json", "--jobs", n, cores=2) for n in (1, 2) * 3]
    one, two = (sorted(runs[n::2], key=lambda run: run.wall_s)[1] for n in (0, 1))
    gain, same = one.wall_s / two.wall_s, one.output == two.output
    yield Row(
        "`--jobs 2` on 24 `epa` captures",
        f"{gain:.2f} times as fast, with {'the same' if same else 'other'} results",
        "1.6 times",
        gain >= 1.6 and same,
    )


def start(folder: Path) -> Iterator[Row]:
    scan_s = otdoa("scan", *captures(folder, "epa", 1, 0.08), repeats=3).cpu_s
    yield Row("`scan` of 80 ms of `epa`, whole band", f"{scan_s:.2f} s", "1.5 s", scan_s < 1.5)
    help_s = otdoa("--help", repeats=5).cpu_s
    yield Row("`otdoa --help`", f"{help_s:.2f} s", "0.4 s", help_s < 0.4)


def memory(folder: Path) -> Iterator[Row]:
    paths = {name: captures(folder, name, 1)[0] for name in (CITY, "no-nprs", "epa")}
    for name, path in paths.items():
        peak_mb = otdoa("locate", path, "--json").peak_mb
        yield Row(f"Peak memory, 1.28 s of `{name}`", f"{peak_mb:.0f} MB", "400 MB", peak_mb < 400)


def length(folder: Path) -> Iterator[Row]:
    one = otdoa("locate", *captures(folder, "epa", 1), "--json")
    many = otdoa("locate", *(captures(folder, "epa", 12) * 9)[:100], "--json", "--jobs", 1)
    short, long = (
        otdoa("locate", *captures(folder, "epa", 1, s), "--json", "--jobs", 1, "--window", 1.28)
        for s in (12.8, 128)
    )
    for name, run in (("100 captures", many), ("128 s in windows", long)):
        growth = run.peak_mb / one.peak_mb
        yield Row(f"Peak memory, {name}", f"{growth:.2f} times that", "1.2 times", growth <= 1.2)
    growth = long.cpu_s / short.cpu_s
    yield Row("128 s against 12.8 s", f"{growth:.1f} times the time", "11 times", growth <= 11)


def main() -> int:
    every = (city, track, no_nprs, epa, noise, wide, jobs, start, memory, length)
    parts = {part.__name__.replace("_", "-"): part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", metavar="ROW", help=f"of {', '.join(parts)} (default: all)"
    )
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keep the captures here")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    met = True
    print("| Measure | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.cache or Path(scratch)
        # The first run after an install compiles, which no row should pay for.
        otdoa("measure", *captures(folder, "free-running", 1, 0.16))
        for name in arguments.parts or parts:
            for row in parts[name](folder):
                verdict = "yes" if row.met else "NO"
                print(f"| {row.measure} | {row.figure} | {row.target} | {verdict} |", flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
