"""Times a sweep of the simulated band 20 at an RTL-SDR's bandwidth, and checks what it finds.

    .venv/bin/python scripts/benchmark_sweep.py

The time is that of a real sweep on one core: the processor time of the search, the conversion and
the scans, plus the time that a radio would take to deliver the samples. The simulator's own work is
left out.
"""

import argparse
import sys
import time
from contextlib import closing

from otdoa_app.cli import console
from otdoa_app.cli.commands.sweep import DEFAULT_DWELL_S
from otdoa_app.nbiot.bands import downlink_hz
from otdoa_app.pipeline.sweep import Span, sweep
from otdoa_app.radio.drivers.simulated_band import BandRadio
from otdoa_app.radio.protocol import SETTLE_S, Block, Request
from otdoa_app.radio.stepper import Stepper
from otdoa_app.simulation.band import band_20

TARGET_S = 60.0
#: Allowed for each reading on top of its settling: a retune, and one USB transfer of an RTL-SDR.
RETUNE_S = 0.1


class RadioTimer:
    """Adds up what the simulated radio's reads cost here, and what they would take on the air."""

    def __init__(self) -> None:
        self.simulator_s = self.air_s = 0.0
        read = BandRadio.read

        def timed_read(radio: BandRadio, remaining: int) -> Block:
            start_s = time.thread_time()
            block = read(radio, remaining)
            self.simulator_s += time.thread_time() - start_s
            self.air_s += RETUNE_S + SETTLE_S + len(block.iq) / radio.tuning.sample_rate_hz
            return block

        BandRadio.read = timed_read


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dwell", type=float, default=DEFAULT_DWELL_S, help="seconds a step")
    dwell_s = parser.parse_args().dwell
    span, timer = Span(*downlink_hz(20), (20,)), RadioTimer()
    request = Request(freq_hz=span.low_hz, auto_gain=True)
    with closing(Stepper("sim", request, lambda: False)) as source:
        found = sweep(source, [span], dwell_s, console.progress)
    work_s = time.process_time() - timer.simulator_s

    sent = [network.carrier for network in band_20().networks]
    expected = sorted((carrier.freq_hz, carrier.mode, carrier.plmn) for carrier in sent)
    heard = [(carrier.freq_hz, carrier.mode, carrier.plmns) for carrier in found.carriers]
    for freq_hz, mode, plmns in heard:
        print(f"{freq_hz / 1e6:.4f} MHz  {mode}  {' '.join(plmns)}")
    print(f"{len(found.traces)} steps at {source.rate_hz / 1e6:g} MS/s")
    print(f"{work_s:.1f} s of processor time, and {timer.air_s:.1f} s for the radio")
    print(f"The carriers are {'those' if heard == expected else 'NOT those'} that were sent.")
    met = work_s + timer.air_s < TARGET_S
    print(f"The target of {TARGET_S:g} s is {'met' if met else 'missed'}.")
    return 0 if met and heard == expected else 1


if __name__ == "__main__":
    sys.exit(main())
