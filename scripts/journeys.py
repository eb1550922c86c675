"""Measure `survey`, `locate --survey` and `--track`, and print the figures as Markdown.

field    real outings in Oslo and Rome: one is surveyed and the other located, both ways
masts    the masts of two traced cities, from arrival times with each site's timing shifted
speed    the time and memory of whole commands on Oslo, and on ten times its way
cities   traced cities from IQ: tracked with a list, and surveyed and driven back days later
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from trials.journeys import (
    HEADING,
    distances_m,
    errors,
    positions,
    read_rows,
    table_row,
    write_rows,
)

import otdoa_app
from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.grid import FRAME_S, PCI_COUNT
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.single import measure_one
from otdoa_app.positioning.geodesy import distance_m
from otdoa_app.report.export.sheets import measure_csv
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate

OUTINGS = {"Oslo": ("oslo-1", "oslo-7"), "Rome": ("rome-1", "rome-4")}
CITIES = ("munich-4", "etoile-3")
WITHHELD = ("lat_deg", "lon_deg")
#: Errors count for the epochs this near to the surveyed way.
SCORED_M = 30.0


def field(data: Path, work: Path, _: range) -> None:
    print(HEADING)
    rows = {
        name: read_rows(data / "field" / f"{name}.csv") for own in OUTINGS.values() for name in own
    }
    for name in rows:
        otdoa_app.survey(data / "field" / f"{name}.csv", work / name, force=True)
    cases = {
        "each epoch alone": (False, 0),
        "`--track`": (True, 0),
        "`--track`, 17 dB lower": (True, 17),
    }
    for city, names in OUTINGS.items():
        for case, (smooth, lower_db) in cases.items():
            scored, near = [], []
            for surveyed, located in (names, names[::-1]):
                lowered = [
                    {**r, "nrsrp_dbm": float(r["nrsrp_dbm"]) - lower_db} for r in rows[located]
                ]
                table = write_rows(work / "later.csv", lowered, WITHHELD)
                results = otdoa_app.track(table, survey=work / surveyed, smooth=smooth)
                truths = positions(rows[located])
                scored.append(errors(results, truths))
                near.append(distances_m(truths, positions(rows[surveyed])) < SCORED_M)
            print(table_row(f"{city}, {case}", np.vstack(scored), np.concatenate(near)), flush=True)
    for (here, own), (there, others) in (OUTINGS.items(), reversed(OUTINGS.items())):
        # Both cities have a carrier op1. Without eNBs, only its PCIs can tell them apart.
        bare = [{**row, "enb": ""} for row in rows[own[0]] if row["carrier"] == "op1"]
        tables = (data / "field" / f"{own[1]}.csv", write_rows(work / "bare.csv", bare))
        results = otdoa_app.track(tables, survey=work / others[0])
        fixes = sum(result.status != "no_fix" for result in results)
        print(f"| {here} against the survey of {there} | {fixes} of {len(results)} | | | | | |")


def masts(data: Path, work: Path, seeds: range) -> None:
    print(
        "| City | Median error | Each mast's error (and sigma), m | Within 3 sigmas |\n"
        "|---|---|---|---|"
    )
    for city in CITIES:
        listed = {row["pci"]: row for row in read_rows(data / "cities" / f"{city}-cells.csv")}
        rng = np.random.default_rng(seeds[0])
        late_s = {row["lat"]: rng.uniform(0, FRAME_S) for row in listed.values()}
        rows = read_rows(data / "cities" / f"{city}-measured.csv")
        for row in rows:
            row["toa_s"] = (float(row["toa_s"]) + late_s[listed[row["pci"]]["lat"]]) % FRAME_S
        otdoa_app.survey(write_rows(work / "drive.csv", rows), work / city, force=True)
        found = {}
        for row in read_rows(work / city / "cells.csv"):
            places = (Position(float(r["lat"]), float(r["lon"])) for r in (row, listed[row["pci"]]))
            found[row["name"]] = distance_m(*places), float(row["sigma_m"])
        error_m, sigma_m = np.array(sorted(found.values())).T
        each = ", ".join(f"{e:.0f} ({s:.0f})" for e, s in zip(error_m, sigma_m, strict=True))
        within = np.count_nonzero(error_m < 3 * sigma_m)
        print(f"| `{city}` | {np.median(error_m):.0f} m | {each} | {within} of {len(found)} |")


def speed(data: Path, work: Path, _: range) -> None:
    print(
        "| Route | Epochs | `survey` | `locate --survey --track` | Peak memory |\n"
        "|---|---|---|---|---|"
    )
    for copies in (1, 10):
        first, second = (
            write_rows(
                work / f"{name}-long.csv", _side_by_side(data / "field" / f"{name}.csv", copies)
            )
            for name in OUTINGS["Oslo"]
        )
        survey = _run("survey", first, "--out", work / "long", "--force")
        track = _run("locate", second, "--survey", work / "long", "--track", "--json")
        times = " | ".join(f"{use.ru_utime + use.ru_stime:.1f} s" for use in (survey, track))
        peak_mb = max(survey.ru_maxrss, track.ru_maxrss) / 1024
        epochs = len(positions(read_rows(second)))
        print(f"| {copies} x Oslo | {epochs} | {times} | {peak_mb:.0f} MB |")


def cities(_: Path, work: Path, seeds: range) -> None:
    print(HEADING)
    for city in CITIES:
        scored: dict[str, list[np.ndarray]] = {}
        for seed in seeds:
            free = f"{city}-free-running"
            drives = [
                _drive(work, city, seed),
                _drive(work, free, seed),
                _drive(work, free, seed, 3),
            ]
            otdoa_app.survey(drives[1], work / city, force=True)
            listed, free_listed = (drive.with_suffix(".cells") for drive in drives[:2])
            unaimed = write_rows(work / "unaimed.csv", read_rows(listed), ["azimuth_deg"])
            cases = {
                "each capture alone": (drives[0], {"cells": listed, "smooth": False}),
                "the same, no `azimuth_deg`": (drives[0], {"cells": unaimed, "smooth": False}),
                "`--track`": (drives[0], {"cells": listed}),
                "`--track`, free-running": (drives[1], {"cells": free_listed}),
                "`--survey --track`, three days later": (drives[2], {"survey": work / city}),
            }
            for case, (table, options) in cases.items():
                rows = read_rows(table)
                results = otdoa_app.track(write_rows(work / "later.csv", rows, WITHHELD), **options)
                scored.setdefault(case, []).append(errors(results, positions(rows)))
        for case, each in scored.items():
            print(table_row(f"`{city}`, {case}", np.vstack(each)), flush=True)


def _drive(work: Path, name: str, seed: int, day: int = 0) -> Path:
    """A simulated drive's observation table. Only a synchronous one's receiver has the list."""
    table, scenario = work / f"{name}-{seed}-day{day}.csv", load_scenario(name)
    if not table.exists():
        results = []
        for index in range(scenario.for_seed(seed).receiver.captures):
            with_cells = name in CITIES
            capture = simulate(
                scenario, seed, index=index, day=day, backwards=day > 0, with_cells=with_cells
            )
            results.append(measure_one(capture, f"{index:03}.npz", Options()))
        if any(not result.cells for result in results):
            sys.exit(f"{name}, seed {seed}: a capture gave no cell, which a table cannot show")
        table.with_suffix(".cells").write_text(simulate(scenario, seed).meta.cells_csv)
        table.write_text(measure_csv(results))
    return table


def _side_by_side(path: Path, copies: int) -> list[dict]:
    """An outing repeated 1 km further east each time, among cells of its own."""
    rows = read_rows(path)
    return [
        {
            **row,
            "epoch": int(row["epoch"]) + 100_000 * copy,
            "lon_deg": float(row["lon_deg"]) + 0.018 * copy,
            "pci": (int(row["pci"]) + 51 * copy) % PCI_COUNT,
            "enb": row["enb"] and int(row["enb"]) + copy * 7_919,
        }
        for copy in range(copies)
        for row in rows
    ]


def _run(*arguments: object):
    """The resources that one command used."""
    command = [sys.executable, "-m", "otdoa_app", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, use = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        sys.exit(f"failed: {' '.join(command)}")
    return use


def main() -> None:
    parts = {part.__name__: part for part in (field, masts, speed, cities)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    data = Path(__file__).resolve().parents[2] / "shared"
    parser.add_argument("--data", type=Path, default=data, help="holds field/ and cities/")
    parser.add_argument("--cache", type=Path, help="keeps the surveys and the drives' tables")
    parser.add_argument("--seeds", type=int, default=2, help="drives of each city (default: 2)")
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    if set(given.parts) != {"cities"} and not (given.data / "field").is_dir():
        parser.error(f"{given.data} has no field data; docs/survey.md says where it comes from")
    with tempfile.TemporaryDirectory() as scratch:
        work = given.cache or Path(scratch)
        work.mkdir(parents=True, exist_ok=True)
        for name in given.parts or parts:
            parts[name](given.data, work, range(given.first_seed, given.first_seed + given.seeds))
            print()


if __name__ == "__main__":
    main()
