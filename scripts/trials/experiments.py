"""The experiments, their targets, and one trial of each."""

import json
import math
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.recordings.reader import open_capture
from otdoa_app.pipeline.calibrate import calibrate_files
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.reference import load_reference
from otdoa_app.pipeline.single import locate_capture
from otdoa_app.simulation import earth
from otdoa_app.simulation.network import draw_network
from otdoa_app.simulation.scenario import Scenario, load_scenario
from otdoa_app.simulation.streams import stream

from .baselines import baselines
from .captures import capture_file, with_absent_cells, without_truth
from .scoring import Score, score

#: A receiver is located this long after the first capture at the centre, and up to this far away.
_LATER_S = 600.0
_AWAY_M = 900.0
#: The reference receiver's last capture is this much older than the one that is located.
_REFERENCE_AGE_S = 1.0


@dataclass(frozen=True)
class Experiment:
    scenario: str
    #: For each percentage of the trials, the error that they must stay within.
    target: tuple[tuple[int, float], ...] = ()
    #: `refused` is `alone` where the only right answer is no fix. `drive` is `alone` at each place
    #: of the scenario's route, with the first seed.
    method: Literal["alone", "calibrated", "reference", "refused", "drive"] = "alone"

    @property
    def rstd(self) -> bool:
        """Two sites give no position, so their time difference is judged."""
        return len(load_scenario(self.scenario).sites) == 2

    def trials(self, seeds: range) -> list[tuple[int, int]]:
        """Each trial's seed, and its capture's place along the route."""
        if self.method != "drive":
            return [(seed, 0) for seed in seeds]
        places = load_scenario(self.scenario).for_seed(seeds[0]).receiver.captures
        return [(seeds[0], index) for index in range(places)]


EXPERIMENTS = {
    "munich-4": Experiment("munich-4", ((67, 60), (90, 105)), "drive"),
    "etoile-3": Experiment("etoile-3", ((67, 110), (90, 300)), "drive"),
    "clean": Experiment("clean", ((100, 12),)),
    "inband": Experiment("inband", ((100, 20),)),
    "faulty-site": Experiment("faulty-site", ((100, 20),)),
    "epa": Experiment("epa", ((67, 10), (90, 20))),
    "etu": Experiment("etu", ((67, 55), (90, 90))),
    "mixed": Experiment("mixed", ((67, 35), (90, 60))),
    "no-nprs": Experiment("no-nprs", ((67, 25), (90, 60))),
    "still-echo": Experiment("still-echo"),
    "epa-70hz": Experiment("epa-70hz"),
    "epa-muting": Experiment("epa-muting"),
    "dense": Experiment("dense"),
    "free-running": Experiment("free-running", ((67, 30),), "calibrated"),
    "drifting": Experiment("drifting", ((67, 30),), "reference"),
    "uncalibrated": Experiment("free-running", method="refused"),
    "rstd-normal": Experiment("rstd-normal", ((90, 12),)),
    "rstd-enhanced": Experiment("rstd-enhanced", ((90, 20),)),
}


@dataclass(frozen=True)
class Setup:
    """What all trials of a run share."""

    options: Options
    cache: Path | None = None
    baselines: bool = False
    absent: int = 0


def run_trial(experiment: Experiment, seed: int, index: int, setup: Setup) -> Score:
    with tempfile.TemporaryDirectory() as scratch:
        return _guarded(lambda: _trial(experiment, seed, index, setup, Path(scratch)))


def run_scene(folder: Path, setup: Setup) -> tuple[Score, bool]:
    """A folder's capture.npz and cells.csv against its truth.json; and whether RSTD was judged."""
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    path, rstd = str(folder / "capture.npz"), len(truth["cells"]) == 2
    return _guarded(lambda: _locate(open_capture(path), path, setup.options, truth, rstd)), rstd


def _guarded(trial: Callable[[], Score]) -> Score:
    """A failure is a miss, and must not cost the rest of a long run."""
    try:
        with threadpool_limits(1):
            return trial()
    except OtdoaError as error:
        return Score("error", note=str(error))
    except Exception as error:
        traceback.print_exc()
        return Score("crash", note=repr(error))


def _trial(experiment: Experiment, seed: int, index: int, setup: Setup, scratch: Path) -> Score:
    scenario, folder = load_scenario(experiment.scenario), setup.cache or scratch
    options = setup.options
    if experiment.method in ("calibrated", "reference"):
        path, options = _surveyed(experiment, scenario, seed, setup, scratch)
    else:
        path = capture_file(folder, scenario, seed, index=index)
    capture = open_capture(path)
    listed = with_absent_cells(capture, setup.absent, seed)
    outcome = _locate(listed, path, options, capture.meta.truth, experiment.rstd)
    if setup.baselines and experiment.method == "alone":
        plain_error, bound_errors = baselines(scenario, seed, capture)
        return replace(outcome, plain_error=plain_error, bound_errors=bound_errors)
    return outcome


def _surveyed(
    experiment: Experiment, scenario: Scenario, seed: int, setup: Setup, scratch: Path
) -> tuple[str, Options]:
    """A second receiver's capture, and options that hold what the first learnt at the centre."""
    folder, options = setup.cache or scratch, setup.options
    centre, rng = draw_network(scenario.for_seed(seed), seed).centre, stream("away", seed)
    away_m = _AWAY_M * math.sqrt(rng.random())
    place = earth.moved(centre, rng.uniform(0, 360), away_m, scenario.receiver.height_m)
    path = capture_file(folder, scenario, seed, receiver=1, at=place, after_s=_LATER_S)
    surveys = [capture_file(folder, scenario, seed)]
    if experiment.method == "reference":
        surveys.append(capture_file(folder, scenario, seed, after_s=_LATER_S - _REFERENCE_AGE_S))
        return path, replace(options, reference=load_reference(surveys, centre, options))
    calibration = calibrate_files(surveys, centre, options)
    if calibration.csv_text is None:
        raise OtdoaError(calibration.verdict)
    cells = scratch / "calibrated.csv"
    cells.write_text(calibration.csv_text, encoding="utf-8")
    return path, replace(options, cells=str(cells))


def _locate(capture: Capture, path: str, options: Options, truth: dict, rstd: bool) -> Score:
    started_s = time.process_time()
    result = locate_capture(without_truth(capture), path, options)
    return score(result, truth, time.process_time() - started_s, rstd=rstd)
