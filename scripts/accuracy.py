"""Run simulated networks through `locate`, and print its accuracy as Markdown.

Exits with 1 when a target is missed or a trial fails. docs/scenarios.md explains the columns.
"""

import argparse
import os
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

from trials.experiments import EXPERIMENTS, Experiment, Setup, run_scene, run_trial
from trials.scoring import Score
from trials.tables import Run, ellipse_verdict, runs_table, scenes_table, trial_line

from otdoa_app.errors import OtdoaError
from otdoa_app.pipeline.options import Options
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.toa.names import DEFAULT_ESTIMATOR, ESTIMATORS


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=f"scenario files, or of: {', '.join(EXPERIMENTS)} (default: all)")
    add("--seeds", type=int, default=30, help="how many; 0 runs only --scenes (default: 30)")
    add("--first-seed", type=int, default=0)
    add("--estimator", choices=ESTIMATORS, default=DEFAULT_ESTIMATOR)
    add("--jobs", type=int, default=os.cpu_count() or 1)
    add("--cache", type=Path, metavar="DIR", help="keep the captures here: 15 MB a second")
    add("--scenes", type=Path, metavar="DIR", help="folders of capture.npz, cells.csv, truth.json")
    add("--baselines", action="store_true", help="add a plain correlator and the Cramer-Rao bound")
    add("--absent", type=int, default=0, metavar="N", help="list N sites that are not on the air")
    add("--verbose", action="store_true", help="print a line for each seed")
    arguments = parser.parse_args()
    if min(arguments.seeds, arguments.first_seed, arguments.absent, arguments.jobs - 1) < 0:
        parser.error("--jobs must be 1 or more, and the other numbers 0 or more")
    if arguments.scenes and not any(arguments.scenes.glob("*/truth.json")):
        parser.error(f"no folder in {arguments.scenes} has a truth.json")
    if not arguments.seeds and not arguments.scenes:
        parser.error("--seeds 0 needs --scenes")
    for name in set(arguments.names) - EXPERIMENTS.keys():
        try:
            load_scenario(name)
        except OtdoaError as error:
            parser.error(str(error))
    return arguments


def run_experiments(pool: Executor, arguments: argparse.Namespace, setup: Setup) -> list[Run]:
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    chosen = {
        name: EXPERIMENTS.get(name, Experiment(name)) for name in arguments.names or EXPERIMENTS
    }
    pending = {
        name: [pool.submit(run_trial, experiment, *one, setup) for one in experiment.trials(seeds)]
        for name, experiment in chosen.items()
    }
    runs = []
    for name, futures in pending.items():
        for (seed, index), future in zip(chosen[name].trials(seeds), futures, strict=True):
            tell(f"{name} {seed}.{index}", future.result(), chosen[name].rstd, arguments.verbose)
        runs.append(Run(name, chosen[name], [future.result() for future in futures]))
        print(f"{name}: done", file=sys.stderr)
    return runs


def report_runs(runs: list[Run]) -> bool:
    """Print the tables, and say whether all is well."""
    for rstd in (False, True):
        if alike := [run for run in runs if run.experiment.rstd == rstd]:
            print(runs_table(alike), end="\n\n")
    verdict, honest = ellipse_verdict(runs)
    if verdict:
        print(verdict, end="\n\n")
    return honest and not any(run.met is False or any(map(failed, run.scores)) for run in runs)


def report_scenes(pool: Executor, arguments: argparse.Namespace, setup: Setup) -> bool:
    folders = sorted(path.parent for path in arguments.scenes.glob("*/truth.json"))
    outcomes = pool.map(run_scene, folders, [setup] * len(folders))
    scenes = {folder.name: outcome for folder, outcome in zip(folders, outcomes, strict=True)}
    for name, (one, rstd) in scenes.items():
        tell(name, one, rstd, arguments.verbose)
    print(scenes_table(scenes))
    return not any(failed(one) for one, _ in scenes.values())


def failed(one: Score) -> bool:
    return one.status in ("error", "crash")


def tell(label: str, one: Score, rstd: bool, verbose: bool) -> None:
    if verbose or failed(one):
        print(trial_line(label, one, rstd), file=sys.stderr)


def main() -> int:
    arguments = parse_arguments()
    options = Options(estimator=arguments.estimator)
    setup = Setup(options, arguments.cache, arguments.baselines, arguments.absent)
    pool = ProcessPoolExecutor(arguments.jobs)
    try:
        well = not arguments.seeds or report_runs(run_experiments(pool, arguments, setup))
        if arguments.scenes:
            well &= report_scenes(pool, arguments, setup)
    finally:
        pool.shutdown(cancel_futures=True)
    return 0 if well else 1


if __name__ == "__main__":
    sys.exit(main())
