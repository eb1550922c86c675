"""A simulated network as a radio."""

import math
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.protocol import (
    Block,
    Request,
    Tuning,
    choose_antenna,
    refuse_elements_and_bias_tee,
)
from otdoa_app.simulation.scenario import DEFAULT_SCENARIO, Scenario, load_scenario
from otdoa_app.simulation.simulate import simulate

SEED = 0
_BLOCK_SAMPLES = 1 << 19
#: The truth's timing and clock describe the radio's samples, not what the recorder makes of them.
_KEPT_TRUTH = ("scenario", "seed", "lat_deg", "lon_deg", "height_m")


def scenario_named(name: str) -> Scenario:
    return load_scenario(name or DEFAULT_SCENARIO).for_seed(SEED)


class SimulatedRadio:
    """The scenario's network, moved to the frequency asked for. It has no DC spike and no gain."""

    def __init__(self, scenario_name: str, request: Request) -> None:
        self._scenario = scenario_named(scenario_name)
        name = f"sim:{self._scenario.name}"
        refuse_elements_and_bias_tee(request, name)
        self.tuning = Tuning(
            name=name,
            sample_rate_hz=SAMPLE_RATE_HZ,
            center_freq_hz=request.freq_hz,
            antenna=choose_antenna(request, ("RX",), name),
            low_level_dbfs=-math.inf,
        )
        #: The captures made so far on each frequency.
        self._counts: Counter[float] = Counter()
        self._first_s = 0.0
        self._capture: Capture | None = None
        self._start = 0

    def read(self, remaining: int) -> Block:
        if self._capture is None or self._start == self._capture.sample_count:
            self._capture, self._start = self._next_capture(remaining), 0
        start = self._start
        count = min(remaining, self._capture.sample_count - start, _BLOCK_SAMPLES)
        self._start += count
        return Block(self._capture.read(start, count), self._capture.meta)

    def retune(self, freq_hz: float) -> None:
        self.pause()
        self.tuning = replace(self.tuning, center_freq_hz=freq_hz)

    def set_gain(self, gain_db: float) -> None:
        """It has none."""

    def pause(self) -> None:
        self._capture = None

    def close(self) -> None:
        self.pause()

    def _next_capture(self, count: int) -> Capture:
        """The next place on the scenario's route, with the sites' drift following real time."""
        now_s = time.time()
        self._first_s = self._first_s or now_s
        scenario, freq_hz = self._scenario, self.tuning.center_freq_hz
        index = self._counts[freq_hz]
        self._counts[freq_hz] += 1
        capture = simulate(
            replace(scenario, carrier=replace(scenario.carrier, freq_hz=freq_hz)),
            SEED,
            duration_s=count / SAMPLE_RATE_HZ,
            index=index,
            after_s=now_s - self._first_s - index * scenario.receiver.interval_s,
        )
        truth = capture.meta.truth or {}
        meta = CaptureMeta(
            time_utc=datetime.fromtimestamp(now_s, UTC),
            position=capture.meta.position,
            cells_csv=capture.meta.cells_csv,
            truth={key: truth[key] for key in _KEPT_TRUTH if key in truth},
        )
        return replace(capture, meta=meta)
