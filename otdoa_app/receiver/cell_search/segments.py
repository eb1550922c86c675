"""Cuts a carrier into segments, which are stretches with no lost samples, and locks on to each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from otdoa_app.arrays import Complexes
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_SAMPLES, SAMPLE_RATE_HZ
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cell_search.acquisition import (
    SEARCH_FRAMES,
    SHORTEST_S,
    Carrier,
    search_lengths,
)
from otdoa_app.receiver.cell_search.candidates import Sighting, frames_to_identify
from otdoa_app.receiver.cell_search.identify import ReferenceCell, identify
from otdoa_app.receiver.frontend.baseband import baseband
from otdoa_app.receiver.frontend.channeliser import Channeliser
from otdoa_app.receiver.frontend.tones import Tone
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid
from otdoa_app.receiver.sync.lost_samples import find_step
from otdoa_app.receiver.sync.npss_search import NpssPeak, coarse_grid_hz, search_npss
from otdoa_app.receiver.sync.npss_tracking import track
from otdoa_app.receiver.sync.oscillator import straightened, without_drift
from otdoa_app.stopwatch import Stopwatch

#: The longest NPRS period. Longer stretches are worked on in parts, to keep memory flat.
_LONGEST_S = 2.56
#: A radio that can only say "somewhere in this buffer" has told nothing about the place.
_VAGUE_GAP_S = 0.05
_SHORTEST_SAMPLES = round(SHORTEST_S * SAMPLE_RATE_HZ)
#: Cuts within cuts. It bounds the work on a stretch that keeps losing samples.
_MAX_DEPTH = 12
#: A doubtful peak of a short search is not worth following through all the samples. The longest
#: search is the last resort.
_CLEAR_NATS, _LAST_RESORT_NATS = 10.0, -5.0
#: A clear peak that lies farther than this from the known CFO shows that the CFO has moved.
_SAME_CFO_HZ = 600.0
#: Two locks on the same NPSS agree within this, which is twice the width of its peak.
_SAME_TIMING_SAMPLES = 20.0


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch, demodulated for its strongest cell."""

    #: At 1.92 MS/s, without tones and without the oscillator's drift.
    samples: Complexes
    grid: ResourceGrid
    reference: ReferenceCell
    #: Its first sample's time in the capture, at the nominal rate.
    start_s: float
    #: The place in the capture of 0 Hz of its samples.
    shift_hz: float
    #: The tones that were taken out.
    tones: tuple[Tone, ...] = ()
    #: How fast the CFO changed before that was taken out; 0 if it was steady.
    drift_hz_s: float = 0.0


@dataclass(frozen=True)
class _Stretch:
    """Samples of the carrier that may still hold a break."""

    samples: Complexes
    start_s: float
    shift_hz: float
    #: The carrier's place in the capture when it was last seen.
    offset_hz: float
    #: The carrier's radio frequency; 0 if the file does not tell.
    radio_hz: float
    #: The cell that acquisition has identified in these very samples.
    known: Sighting | None = None

    def part(self, first: int, stop: int) -> "_Stretch":
        start_s = self.start_s + first / SAMPLE_RATE_HZ
        return replace(self, samples=self.samples[first:stop], start_s=start_s, known=None)


def segments(carrier: Carrier) -> Iterator[Segment]:
    """In the order of time. Stretches in which no cell can be found are left out."""
    capture, offset_hz = carrier.capture, carrier.offset_hz
    radio_hz = capture.center_freq_hz and capture.center_freq_hz + offset_hz
    for start, count in _spans(capture):
        band = baseband(capture.window(start, count), offset_hz)
        start_s = start / capture.sample_rate_hz
        # Resampling can leave the two lengths a sample apart.
        seen = start == 0 and carrier.sighting.last <= len(band.samples) + 1
        known = carrier.sighting if seen else None
        stretch = _Stretch(band.samples, start_s, band.shift_hz, offset_hz, radio_hz, known)
        for segment in _unbroken(stretch, 0):
            half_s = len(segment.samples) / SAMPLE_RATE_HZ / 2
            offset_hz = band.shift_hz + segment.grid.lock.offset_hz + segment.drift_hz_s * half_s
            yield replace(segment, tones=band.tones)


def placed_gaps(capture: Capture) -> list[tuple[int, int]]:
    """The first and last sample of each reported gap whose place is known."""
    longest = _VAGUE_GAP_S * capture.sample_rate_hz
    gaps = [gap for gap in capture.meta.gaps if gap.span_samples <= longest]
    return sorted((gap.sample, gap.sample + gap.span_samples) for gap in gaps)


def _spans(capture: Capture) -> Iterator[tuple[int, int]]:
    """The first sample and the length of each stretch between reported gaps, or of its parts."""
    start = 0
    for stop, resume in [*placed_gaps(capture), (capture.sample_count, 0)]:
        count = min(stop, capture.sample_count) - start
        if count >= SHORTEST_S * capture.sample_rate_hz:
            parts = -(-count // round(_LONGEST_S * capture.sample_rate_hz))
            for part in range(parts):
                yield start + part * count // parts, count // parts
        start = max(start, resume)


def _unbroken(stretch: _Stretch, depth: int) -> Iterator[Segment]:
    """The stretch as one segment, or else the segments of its parts."""
    count = len(stretch.samples)
    if count < _SHORTEST_SAMPLES or depth > _MAX_DEPTH:
        return
    watch = Stopwatch(__name__)
    stage = f"sync, {stretch.start_s:.2f} to {stretch.start_s + count / SAMPLE_RATE_HZ:.2f} s"
    outcome = next(filter(None, (_lock_on(stretch, *peak) for peak in _peaks(stretch))), None)
    if isinstance(outcome, Segment):
        lock = outcome.grid.lock
        drift = f" and moving by {outcome.drift_hz_s:+.0f} Hz/s" if outcome.drift_hz_s else ""
        watch.log(
            stage,
            f"PCI {outcome.reference.pci}, CFO {stretch.shift_hz + lock.offset_hz:+,.0f} Hz"
            f"{drift}, clock {lock.clock_error * 1e6:+.1f} ppm",
        )
        yield outcome
        return
    if outcome is None:
        outcome = [(SEARCH_FRAMES[-1] * FRAME_SAMPLES, count)]
        watch.log(stage, "no cell at its start")
    else:
        cuts = sorted({edge for part in outcome for edge in part} - {0, count})
        places = ", ".join(f"{stretch.start_s + cut / SAMPLE_RATE_HZ:.3f}" for cut in cuts)
        watch.log(stage, f"NPSS fades, or samples were lost; cut at {places} s")
    for first, stop in outcome:
        yield from _unbroken(stretch.part(first, stop), depth + 1)


def _peaks(stretch: _Stretch) -> Iterator[tuple[NpssPeak, int, Sighting | None]]:
    """Ever longer searches' peaks, each with the frames searched and its cell if that is known."""
    offset_hz = stretch.offset_hz - stretch.shift_hz
    if stretch.known is not None:
        yield replace(stretch.known.peak, offset_hz=offset_hz), 0, stretch.known
    capture = Capture.of(stretch.samples, SAMPLE_RATE_HZ, 0.0)
    channels, lengths = Channeliser(capture, offset_hz, offset_hz), search_lengths(capture)
    for frames in lengths:
        (peak,) = search_npss(channels, coarse_grid_hz(offset_hz, offset_hz), frames)
        if peak.nats >= _CLEAR_NATS and abs(peak.offset_hz - offset_hz) > _SAME_CFO_HZ:
            yield peak, frames, None
        if peak.nats >= (_CLEAR_NATS if frames < lengths[-1] else _LAST_RESORT_NATS):
            yield replace(peak, offset_hz=offset_hz), frames, None


def _lock_on(
    stretch: _Stretch, peak: NpssPeak, frames: int, known: Sighting | None
) -> Segment | list[tuple[int, int]] | None:
    """The stretch as one segment; or the parts that are worth a try; or None if no cell shows."""
    samples = stretch.samples
    followed = track(samples, peak)
    if drift := followed.drift:
        samples = without_drift(samples, drift)
        followed = track(samples, replace(peak, offset_hz=followed.lock.offset_hz))
    if followed.last - followed.first < len(samples):
        cuts = (0, followed.first, followed.last, len(samples))
        return list(pairwise(cuts))
    if known is None:
        count = frames_to_identify(peak, frames)
        start = ResourceGrid(samples[: count * FRAME_SAMPLES], followed.lock)
        reference = identify(start, count + 1, peak.score)
    else:
        reference = _carried_over(known, followed.lock)
    if reference is None:
        return None
    grid = ResourceGrid(samples, followed.lock.delayed(reference.delay_samples))
    radio_hz = stretch.radio_hz
    if drift and radio_hz and (bent := straightened(samples, grid, reference.pci, drift, radio_hz)):
        samples, grid = bent[0], ResourceGrid(*bent)
    frame = find_step(grid, reference.pci)
    if frame is not None:
        # The step lies within a frame of the boundary that shows it best.
        before, after = (round(grid.lock.sample((frame + n) * FRAME_SAMPLES)) for n in (-1, 1))
        return [(0, max(before, 0)), (after, len(samples))]
    reference = replace(reference, delay_samples=0.0)
    drift_hz_s = drift.rate_hz_s if drift else 0.0
    return Segment(samples, grid, reference, stretch.start_s, stretch.shift_hz, (), drift_hz_s)


def _carried_over(known: Sighting, lock: Lock) -> ReferenceCell | None:
    """The known cell with its delay counted from `lock`; None if that follows another NPSS."""
    middle = (known.first + known.last) / 2
    late_samples = wrap(lock.sent(middle) - known.lock.sent(middle), FRAME_SAMPLES)
    if abs(late_samples) > _SAME_TIMING_SAMPLES:
        return None
    return replace(known.reference, delay_samples=known.reference.delay_samples + late_samples)
