"""The arrival time of each cell on one carrier."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel
from otdoa_app.receiver.cell_search.acquisition import Carrier, nearest_carrier
from otdoa_app.receiver.cell_search.segments import Segment, placed_gaps, segments
from otdoa_app.receiver.measurement.arrivals import reception
from otdoa_app.receiver.measurement.combine import Part, combine, lost_samples
from otdoa_app.receiver.records import CellHint, Reception
from otdoa_app.receiver.stages import detect_cells
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

NO_CELL = Reception(
    reason="no NB-IoT cell was heard; check the frequency, the rate, the antenna and the gain"
)
#: Less than this is no whole sample, and segments that were cut for another reason differ by less.
_LEAST_LOSS_SAMPLES = 0.6
#: More is left out only where the signal broke off.
_UNREMARKED_S = 0.005


def measure_capture(
    capture: Capture,
    hints: Sequence[CellHint] = (),
    *,
    freq_hz: float | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    thorough: bool = True,
) -> Reception:
    """The cells of the carrier at `freq_hz`, or else of the one nearest the centre.

    Unless `thorough`, the search stops once NPRS has timed enough of the listed sites.
    """
    carrier = nearest_carrier(capture, freq_hz)
    return NO_CELL if carrier is None else measure_carrier(carrier, hints, estimator, thorough)


def measure_carrier(
    carrier: Carrier, hints: Sequence[CellHint], estimator: str, thorough: bool
) -> Reception:
    def part(segment: Segment) -> Part:
        model = CarrierModel(segment.samples, segment.grid, hints)
        heard = detect_cells(model, segment.reference, thorough=thorough)
        duration_s = len(segment.samples) / SAMPLE_RATE_HZ
        return Part(reception(segment, model, heard, estimator), segment.start_s, duration_s)

    parts = list(map(part, segments(carrier)))
    if not parts:
        return Reception(
            reason="a cell was glimpsed, but no unbroken 20 ms of it could be measured; "
            "if the radio loses samples, record at a lower rate or on another USB port"
        )
    return replace(combine(parts), warnings=tuple(_warnings(carrier, parts)))


def _warnings(carrier: Carrier, parts: Sequence[Part]) -> Iterator[str]:
    capture = carrier.capture
    if carrier.swapped:
        yield "I and Q are swapped in this recording; that was corrected"
    reported_s = [first / capture.sample_rate_hz for first, _ in placed_gaps(capture)]
    if capture.meta.gaps:
        count = len(capture.meta.gaps)
        yield (
            f"the radio reported lost samples in {count} place{'s' * (count > 1)}; "
            "only unbroken parts were measured, and combined"
        )
    losses = []
    for before, after in pairwise(parts):
        end_s = before.start_s + before.duration_s
        if not any(end_s - _UNREMARKED_S <= time_s <= after.start_s for time_s in reported_s):
            lost = lost_samples(before, after)
            # A long capture is also cut where nothing is wrong; then only noise moves the parts.
            noise = 6 * SAMPLE_RATE_HZ * before.reception.cells[0].sigma_s
            if lost is None or abs(lost) > max(_LEAST_LOSS_SAMPLES, noise):
                losses.append((end_s + after.start_s) / 2)
    if losses:
        places = ", ".join(f"{time_s:.2f}" for time_s in losses[:5]) + ", ..." * (len(losses) > 5)
        yield (
            f"the frame timing steps near {places} s, so the radio lost samples without saying so; "
            "the parts were measured separately and combined"
        )
    unused_s = capture.duration_s - sum(part.duration_s for part in parts)
    if unused_s > _UNREMARKED_S + 0.03 * (len(parts) - 1):
        yield (
            f"{unused_s:.2f} s of {capture.duration_s:.2f} s were left out, "
            "where the signal faded or samples were lost"
        )
