"""The arrival time of each cell on one carrier. This runs the receiver's stages in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import hypot

from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_S, SAMPLE_RATE_HZ, SUBCARRIERS
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel
from otdoa_app.receiver.cell_search.acquisition import Carrier, nearest_carrier
from otdoa_app.receiver.cell_search.diagnosis import why_no_cell
from otdoa_app.receiver.cell_search.segments import Segment, placed_gaps, segments
from otdoa_app.receiver.frontend.baseband import in_memory
from otdoa_app.receiver.frontend.clipping import Clipping, measure_clipping
from otdoa_app.receiver.frontend.tones import Tone
from otdoa_app.receiver.measurement.arrivals import reception
from otdoa_app.receiver.measurement.combine import Part, combine, lost_samples
from otdoa_app.receiver.records import CellHint, HeardCell, Reception
from otdoa_app.receiver.stages import detect_cells
from otdoa_app.stopwatch import Stopwatch
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

#: Less than this is no whole sample, and segments that were cut for another reason differ by less.
_LEAST_LOSS_SAMPLES = 0.6
#: More is left out only where the signal broke off, and each cut takes up to three frames.
_UNREMARKED_S, _CUT_S = 0.005, 0.03
#: A tone this near the centre and this weak is what the mean leaves of the radio's DC spike, which
#: every direct-conversion radio has.
_DC_HZ, _DC_DB = 200.0, -10.0


@dataclass(frozen=True)
class _Measured:
    """What is kept of a segment once its samples have been let go."""

    part: Part
    tones: tuple[Tone, ...]
    drift_hz_s: float
    #: The mean power on the carrier's subcarriers, against full scale.
    carrier_power: float


def measure_capture(
    capture: Capture,
    hints: Sequence[CellHint] = (),
    *,
    freq_hz: float | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    thorough: bool = True,
    clipped_share: float = 0.0,
) -> Reception:
    """The cells of the carrier at `freq_hz`, or else of the one nearest the centre.

    Unless `thorough`, the search stops once NPRS has timed enough of the listed sites.
    `clipped_share` is the share of values that the recorder saw clipped before it filtered them.
    """
    capture = in_memory(capture)
    carrier = nearest_carrier(capture, freq_hz)
    if carrier is None:
        return Reception(reason=why_no_cell(capture))
    return measure_carrier(carrier, hints, estimator, thorough, clipped_share)


def measure_carrier(
    carrier: Carrier,
    hints: Sequence[CellHint],
    estimator: str,
    thorough: bool,
    clipped_share: float,
) -> Reception:
    """Each segment is measured alone, and their cells are joined."""

    def measure(segment: Segment) -> _Measured:
        model = CarrierModel(segment.samples, segment.grid, hints)
        heard = detect_cells(model, segment.reference, thorough=thorough)
        duration_s = len(segment.samples) / SAMPLE_RATE_HZ
        cells = reception(segment, model, heard, estimator, carrier.capture.center_freq_hz)
        part = Part(cells, segment.start_s, duration_s)
        carrier_power = SUBCARRIERS * segment.grid.scale**2
        return _Measured(part, segment.tones, segment.drift_hz_s, carrier_power)

    measured = list(map(measure, segments(carrier)))
    if not measured:
        return Reception(
            reason="a cell was glimpsed, but no unbroken 20 ms of it could be measured; "
            "if the radio loses samples, record at a lower rate or on another USB port"
        )
    parts = [each.part for each in measured]
    joined = combine(parts)
    drifting = any(each.drift_hz_s for each in measured)
    if drifting:
        joined = _from_first_sample(joined, parts[0])
    warnings = [*_air_warnings(carrier, measured), *_gap_warnings(carrier.capture, parts, drifting)]
    watch = Stopwatch(__name__)
    clipping = measure_clipping(carrier.capture, clipped_share)
    carrier_power = max(each.carrier_power for each in measured)
    watch.log("clipping", f"{clipping.share:.1%} of the I and Q values")
    if clipping.harms(carrier_power):
        warnings.append(
            f"{clipping.share:.0%} of the I and Q values are clipped, which hides weak cells and "
            "biases arrival times; their sigmas were widened, but lower the gain"
        )
    cells = _widened(joined.cells, clipping, carrier_power)
    return replace(joined, cells=cells, warnings=(*warnings, *joined.warnings))


def _from_first_sample(joined: Reception, first: Part) -> Reception:
    """Undo that `combine` carried the first part's times back at the mean clock rate.

    While the oscillator drifts, the first part's own rate is the right one for that.
    """
    mean_error = (joined.clock_ppm or 0.0) * 1e-6
    late_s = (first.start_s + first.duration_s / 2) * (first.clock_error - mean_error)
    # A time that would cross into another frame keeps the shift, since its SFN would change.
    if all(0 <= cell.toa_s - late_s < FRAME_S for cell in joined.cells):
        cells = (replace(cell, toa_s=cell.toa_s - late_s) for cell in joined.cells)
        return replace(joined, cells=tuple(cells))
    return joined


def _widened(
    cells: Sequence[HeardCell], clipping: Clipping, carrier_power: float
) -> tuple[HeardCell, ...]:
    """The cells with the error that clipping adds in their sigmas."""
    levels = [10 ** (cell.nrsrp_dbfs / 10) for cell in cells]
    errors_s = [clipping.error_s(carrier_power, level / sum(levels)) for level in levels]
    return tuple(
        replace(cell, sigma_s=hypot(cell.sigma_s, error_s))
        for cell, error_s in zip(cells, errors_s, strict=True)
    )


def _air_warnings(carrier: Carrier, measured: Sequence[_Measured]) -> Iterator[str]:
    """What was wrong with the signal, and was put right."""
    if carrier.swapped:
        yield "I and Q are swapped in this recording; that was corrected"
    tones = [
        tone
        for tone in max((each.tones for each in measured), key=len)
        if abs(carrier.offset_hz + tone.beside_hz) > _DC_HZ or tone.level_db > _DC_DB
    ]
    if tones:
        listed = " and ".join(
            f"{tone.level_db:+z.0f} dB at {tone.beside_hz / 1e3:+.1f} kHz" for tone in tones
        )
        yield (
            f"{'a tone was' if len(tones) == 1 else f'{len(tones)} tones were'} removed: {listed} "
            "against the carrier; if it is a spur of the radio, another tuning or gain may avoid it"
        )
    if drift_hz_s := max((each.drift_hz_s for each in measured), key=abs):
        yield (
            f"the carrier drifts by {drift_hz_s:+.0f} Hz each second, as when the radio's "
            "oscillator is warming up; that was followed"
        )


def _gap_warnings(capture: Capture, parts: Sequence[Part], drifting: bool) -> Iterator[str]:
    """Where samples were lost, and how much could not be measured."""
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
            # A long capture is also cut where nothing is wrong. Then only noise moves the parts,
            # and a clock rate that has changed from one to the next.
            slack_s = 6 * min((cell.sigma_s for cell in before.reception.cells[:1]), default=0.0)
            if drifting:
                span_s = max(before.duration_s, after.duration_s)
                slack_s += abs(after.clock_error - before.clock_error) * span_s
            if lost is None or abs(lost) > max(_LEAST_LOSS_SAMPLES, slack_s * SAMPLE_RATE_HZ):
                losses.append((end_s + after.start_s) / 2)
    if losses:
        places = ", ".join(f"{time_s:.2f}" for time_s in losses[:5]) + ", ..." * (len(losses) > 5)
        yield (
            f"the frame timing steps near {places} s, so the radio lost samples without saying so; "
            "the parts were measured separately and combined"
        )
    unused_s = capture.duration_s - sum(part.duration_s for part in parts)
    if unused_s > _UNREMARKED_S + _CUT_S * (len(parts) - 1):
        yield (
            f"{unused_s:.2f} s of {capture.duration_s:.2f} s were left out, "
            "where the signal faded or samples were lost"
        )
