"""Cuts a carrier into stretches with no lost samples, and locks on to each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from otdoa_app.arrays import Complexes
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_SAMPLES, SAMPLE_RATE_HZ
from otdoa_app.receiver.cell_search.acquisition import (
    SEARCH_FRAMES,
    SHORTEST_S,
    Carrier,
    frames_to_identify,
    search_lengths,
)
from otdoa_app.receiver.cell_search.identify import ReferenceCell, identify
from otdoa_app.receiver.frontend.baseband import baseband
from otdoa_app.receiver.resource_grid import ResourceGrid
from otdoa_app.receiver.sync.lost_samples import find_step
from otdoa_app.receiver.sync.npss_search import search_npss
from otdoa_app.receiver.sync.npss_tracking import track

#: The longest NPRS period. Longer stretches are worked on in parts, to keep memory flat.
_LONGEST_S = 2.56
#: A radio that can only say "somewhere in this buffer" has told nothing about the place.
_VAGUE_GAP_S = 0.05
_SHORTEST_SAMPLES = round(SHORTEST_S * SAMPLE_RATE_HZ)
#: Cuts within cuts. It bounds the work on a stretch that keeps losing samples.
_MAX_DEPTH = 12


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch, demodulated for its strongest cell."""

    samples: Complexes
    grid: ResourceGrid
    reference: ReferenceCell
    #: Its first sample's time in the capture, at the nominal rate.
    start_s: float
    #: The place in the capture of 0 Hz of its samples.
    shift_hz: float


def segments(carrier: Carrier) -> Iterator[Segment]:
    """In the order of time. Stretches in which no cell can be found are left out."""
    capture = carrier.capture
    for start, count in _spans(capture):
        band = baseband(capture.window(start, count), carrier.offset_hz)
        offset_hz = carrier.offset_hz - band.shift_hz
        for first, samples, grid, reference in _unbroken(band.samples, 0, offset_hz, 0):
            start_s = start / capture.sample_rate_hz + first / SAMPLE_RATE_HZ
            yield Segment(samples, grid, reference, start_s, band.shift_hz)


def placed_gaps(capture: Capture) -> list[tuple[int, int]]:
    """The first and last sample of each reported gap whose place is known."""
    longest = _VAGUE_GAP_S * capture.sample_rate_hz
    gaps = [gap for gap in capture.meta.gaps if gap.span_samples <= longest]
    return sorted((gap.sample, gap.sample + gap.span_samples) for gap in gaps)


def _spans(capture: Capture) -> Iterator[tuple[int, int]]:
    start = 0
    for stop, resume in [*placed_gaps(capture), (capture.sample_count, 0)]:
        count = min(stop, capture.sample_count) - start
        if count >= SHORTEST_S * capture.sample_rate_hz:
            parts = -(-count // round(_LONGEST_S * capture.sample_rate_hz))
            for part in range(parts):
                yield start + part * count // parts, count // parts
        start = max(start, resume)


def _unbroken(
    samples: Complexes, first: int, offset_hz: float, depth: int
) -> Iterator[tuple[int, Complexes, ResourceGrid, ReferenceCell]]:
    """The segments of `samples`, each with its first sample counted as `first` is."""
    if len(samples) < _SHORTEST_SAMPLES or depth > _MAX_DEPTH:
        return
    outcome = _lock_on(samples, offset_hz)
    if isinstance(outcome, tuple):
        yield first, samples, *outcome
        return
    for part in outcome:
        yield from _unbroken(samples[part], first + part.start, offset_hz, depth + 1)


def _lock_on(
    samples: Complexes, offset_hz: float
) -> tuple[ResourceGrid, ReferenceCell] | list[slice]:
    """The samples as one segment, or else the parts that are worth a try of their own."""
    capture = Capture.of(samples, SAMPLE_RATE_HZ, 0.0)
    lengths = search_lengths(capture)
    for frames in lengths:
        peak = search_npss(capture, offset_hz, offset_hz, frames)[0]
        # A doubtful peak of a short search is not worth following through the whole capture.
        if peak.nats < (10 if frames < lengths[-1] else -5):
            continue
        followed = track(samples, replace(peak, offset_hz=offset_hz))
        if followed.last - followed.first < len(samples):
            cuts = (0, followed.first, followed.last, len(samples))
            return [slice(*cuts[n : n + 2]) for n in range(3)]
        count = frames_to_identify(peak, frames)
        start = ResourceGrid(samples[: count * FRAME_SAMPLES], followed.lock)
        reference = identify(start, count + 1, peak.score)
        if reference is None:
            continue
        grid = ResourceGrid(samples, followed.lock.delayed(reference.delay_samples))
        frame = find_step(grid, reference.pci)
        if frame is None:
            return grid, replace(reference, delay_samples=0.0)
        # The step lies within a frame of the boundary that shows it best.
        before, after = (round(grid.lock.sample((frame + n) * FRAME_SAMPLES)) for n in (-1, 1))
        return [slice(0, max(before, 0)), slice(after, len(samples))]
    return [slice(SEARCH_FRAMES[-1] * FRAME_SAMPLES, len(samples))]
