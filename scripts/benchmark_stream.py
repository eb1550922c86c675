"""Times the recorder, from a radio's blocks to files on disk, against real time.

    .venv/bin/python scripts/benchmark_stream.py

The measure is the processor time of all threads together, so it is what one core would need. The
radio is noise from memory: a real driver's own work comes on top.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from otdoa_app.radio.level import LOW_LEVEL_8_BIT_DBFS
from otdoa_app.radio.protocol import TUNING_OFFSET_HZ, Block, Request, Tuning
from otdoa_app.radio.recorder import Plan, Recorder
from otdoa_app.radio.store import Store

CARRIER_HZ = 806.2e6
#: The radio's rate and --ppm. A correction makes the ratio irrational, which costs more.
CASES = [(1.92e6, 0), (1.92e6, 61), (2.5e6, 0), (9.6e6, 0), (10e6, 0), (10e6, 61)]
BLOCK_S = 0.032
TARGET = 2.0


class NoiseRadio:
    def __init__(self, rate_hz: float) -> None:
        self.tuning = Tuning(
            name="noise",
            sample_rate_hz=rate_hz,
            center_freq_hz=CARRIER_HZ + TUNING_OFFSET_HZ,
            low_level_dbfs=LOW_LEVEL_8_BIT_DBFS,
        )
        values = np.random.default_rng(0).standard_normal(2 * round(BLOCK_S * rate_hz), np.float32)
        self._noise = (values / 10).view(np.complex64)

    def read(self, remaining: int) -> Block:
        return Block(self._noise[:remaining].copy())

    def pause(self) -> None:
        pass

    def close(self) -> None:
        pass


def times_real_time(rate_hz: float, ppm: float, count: int) -> float:
    radio, plan = NoiseRadio(rate_hz), Plan(duration_s=1.28, count=count)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(
            radio,
            [Request(freq_hz=CARRIER_HZ, ppm=ppm)],
            plan,
            save=Store(folder=Path(folder)).save,
            stopped=lambda: False,
            warn=print,
        )
        start_s = time.process_time()
        recorder.run()
        return count * plan.duration_s / (time.process_time() - start_s)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=4, help="captures of 1.28 s in each run")
    parser.add_argument("--runs", type=int, default=3, help="runs to take the median of")
    arguments = parser.parse_args()
    print("MS/s   --ppm  times real time")
    speeds = []
    for rate_hz, ppm in CASES:
        runs = [times_real_time(rate_hz, ppm, arguments.count) for _ in range(arguments.runs)]
        speeds.append(statistics.median(runs))
        print(f"{rate_hz / 1e6:<6g} {ppm:<6} {speeds[-1]:.1f}")
    met = min(speeds) >= TARGET
    print(f"The target of {TARGET:g} times real time is {'met' if met else 'missed'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
