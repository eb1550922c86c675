"""Finds the NB-IoT carriers of a band. The entry point is `sweep`.

The radio first steps through the band at its widest rate, and each step is searched for NPSS, NSSS
and NRS. Each find is then recorded as `capture` would record it, and scanned. That second tuning
has another centre and mostly another rate, so a mirror image or an alias is no longer there.
"""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from otdoa_app.arrays import Floats
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.bands import CHANNEL_RASTER_HZ, channel_of
from otdoa_app.nbiot.grid import SUBCARRIER_SPACING_HZ, SUBCARRIERS
from otdoa_app.nbiot.mib import RASTER_OFFSETS_HZ, Mode
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import CellsResult
from otdoa_app.pipeline.single import scan_one
from otdoa_app.receiver.frontend.spectrum import spectrum
from otdoa_app.receiver.scan import carrier_offsets_hz
from otdoa_app.receiver.sync.npss_search import MAX_CLOCK_ERROR
from otdoa_app.stopwatch import Stopwatch

#: Given a label and a count of steps, yields the function to call after each step.
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]

CARRIER_HZ = SUBCARRIERS * SUBCARRIER_SPACING_HZ
#: Two periods of the MIB-NB, and at least one whole copy of SIB1-NB.
_SCAN_S = 1.28
#: Neighbouring steps both search this much, so that no carrier falls between them.
_OVERLAP_HZ = 40e3
#: How far from a find its carrier is sought. NPSS has false peaks up to 28 kHz to each side.
_NEAR_HZ = 45e3
#: A synthesizer's steps put a measured frequency up to about this far off.
_TUNER_ERROR_HZ = 1.2e3
#: Any radio's filter holds an alias down by this much, while an operator's carriers are alike.
_ALIAS_DB = 10.0


class Source(Protocol):
    """A radio. Frequencies are by its clock, once `ppm` has been taken out."""

    name: str
    ppm: float
    #: The sample rate of a glance, and how much of that is flat and free of aliases.
    rate_hz: float
    width_hz: float

    def check_range(self, center_hz: float) -> None:
        """Raises OtdoaError if a glance cannot be had there."""

    def glance(self, center_hz: float, duration_s: float) -> Capture:
        """Raw samples. `meta.extra` has `gain_db`, and `level`, which may be `clipping`."""

    def listen(self, freq_hz: float, duration_s: float) -> Capture:
        """An ordinary capture of one carrier."""


@dataclass(frozen=True, order=True)
class Span:
    """Frequencies to sweep."""

    low_hz: float
    high_hz: float
    #: The numbers of the bands that they were asked for by.
    bands: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SweptCarrier:
    """One carrier, with what a scan of it gave."""

    #: Without the radio's clock error, and on the standard's raster where it is that near.
    freq_hz: float
    band: int | None
    earfcn: int | None
    #: The radio's whole clock error, as this carrier's frame timing shows it.
    clock_ppm: float
    scan: CellsResult

    @property
    def mode(self) -> Mode | None:
        return next((cell.mib.mode for cell in self.scan.cells if cell.mib), None)

    @property
    def plmns(self) -> tuple[str, ...]:
        named = (cell.sib1.plmns for cell in self.scan.cells if cell.sib1)
        return tuple(dict.fromkeys(plmn for plmns in named for plmn in plmns))


@dataclass(frozen=True)
class Trace:
    """The spectrum of one step, by the radio's clock."""

    freqs_hz: Floats
    #: The power in one subcarrier's 15 kHz, in dBFS less the radio's gain.
    levels_db: Floats


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The outcome of `sweep`."""

    device: str
    spans: tuple[Span, ...]
    #: Lowest frequency first.
    carriers: tuple[SweptCarrier, ...]
    traces: tuple[Trace, ...]
    #: What of the clock's error had been taken out of the traces.
    ppm: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def clock_ppm(self) -> float | None:
        """Positive when the radio's clock runs fast; None without a carrier."""
        each = [carrier.clock_ppm for carrier in self.carriers]
        return statistics.median(each) if each else None


def sweep(source: Source, spans: Iterable[Span], dwell_s: float, progress: Progress) -> Sweep:
    """The carriers within `spans`, each step of which is searched for `dwell_s`."""
    spans = _merged(spans)
    reach_hz = (source.width_hz - CARRIER_HZ) / 2
    if reach_hz < _OVERLAP_HZ:
        raise OtdoaError(f"{source.name} is too narrow to sweep, at {source.rate_hz:g} S/s")
    centers_hz = [hz for span in spans for hz in step_centers_hz(span, reach_hz)]
    for center_hz in centers_hz[0], centers_hz[-1]:
        source.check_range(center_hz)
    finds_hz, traces, clipped = [], [], 0
    with threadpool_limits(1):
        with progress("Sweeping", len(centers_hz)) as step:
            for center_hz in centers_hz:
                glance = source.glance(center_hz, dwell_s)
                finds_hz += _finds_hz(glance, reach_hz)
                traces.append(_trace(glance, source.width_hz))
                clipped += glance.meta.extra["level"] == "clipping"
                step()
        carriers = _confirmed(source, sorted(finds_hz), spans, dwell_s, progress)
    warning = (
        f"the radio clipped in {clipped} of {len(centers_hz)} steps, which can hide weak "
        "carriers; lower --gain, or add an attenuator"
    )
    return Sweep(
        device=source.name,
        spans=spans,
        carriers=tuple(c for c in carriers if any(_holds(span, c.freq_hz) for span in spans)),
        traces=tuple(traces),
        ppm=source.ppm,
        warnings=(warning,) if clipped else (),
    )


def step_centers_hz(span: Span, reach_hz: float) -> list[float]:
    """Evenly spaced tunings, such that a carrier of `span` lies within `reach_hz` of one.

    The span is widened by what the worst clock moves a carrier.
    """
    margin_hz = MAX_CLOCK_ERROR * span.high_hz
    low_hz, width_hz = span.low_hz - margin_hz, span.high_hz - span.low_hz + 2 * margin_hz
    count = math.ceil(width_hz / (2 * reach_hz - _OVERLAP_HZ))
    return [round(low_hz + (number + 0.5) * width_hz / count) for number in range(count)]


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Bands overlap, as 12 and 17 do, and no frequency is swept twice."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.low_hz <= merged[-1].high_hz:
            last = merged.pop()
            bands = tuple(dict.fromkeys(last.bands + span.bands))
            span = Span(last.low_hz, max(last.high_hz, span.high_hz), bands)
        merged.append(span)
    return tuple(merged)


def _holds(span: Span, freq_hz: float) -> bool:
    """An anchor carrier lies up to 7.5 kHz beside its channel, which may be the span's edge."""
    slack_hz = max(RASTER_OFFSETS_HZ) + _TUNER_ERROR_HZ
    return span.low_hz - slack_hz <= freq_hz <= span.high_hz + slack_hz


def _finds_hz(capture: Capture, reach_hz: float) -> list[float]:
    watch, center_hz = Stopwatch(__name__), capture.center_freq_hz
    finds_hz = [center_hz + offset_hz for offset_hz in carrier_offsets_hz(capture, reach_hz)]
    found = ", ".join(f"{hz / 1e6:.3f} MHz" for hz in finds_hz) or "nothing"
    watch.log("sweep", f"{found} within {reach_hz / 1e3:.0f} kHz of {center_hz / 1e6:.3f} MHz")
    return finds_hz


def _trace(glance: Capture, width_hz: float) -> Trace:
    bins = spectrum(glance)
    offsets_hz = bins.start_hz + bins.step_hz * np.arange(len(bins.power_dbfs))
    # The bins beside 0 Hz hold the radio's DC spike.
    kept = (abs(offsets_hz) <= width_hz / 2) & (abs(offsets_hz) > 2.5 * bins.step_hz)
    scale_db = 10 * math.log10(SUBCARRIER_SPACING_HZ / bins.step_hz)
    levels_db = np.array(bins.power_dbfs) + scale_db - (glance.meta.extra["gain_db"] or 0.0)
    return Trace(glance.center_freq_hz + offsets_hz[kept], levels_db[kept])


def _confirmed(
    source: Source, finds_hz: list[float], spans: Sequence[Span], dwell_s: float, progress: Progress
) -> list[SweptCarrier]:
    """The carriers behind the finds, each once."""
    carriers: list[SweptCarrier] = []
    bands = [band for span in spans for band in span.bands]
    with progress("Identifying", len(finds_hz)) as step:
        for find_hz in finds_hz:
            if all(abs(find_hz - _heard_hz(known.scan)) > CARRIER_HZ / 2 for known in carriers):
                scan, rate_hz = _scan_near(source, find_hz, dwell_s)
                if scan and not _is_alias(source, scan, rate_hz, dwell_s):
                    carriers.append(_carrier(scan, source.ppm, bands))
            step()
    return carriers


def _scan_near(source: Source, freq_hz: float, dwell_s: float) -> tuple[CellsResult | None, float]:
    """The cells of a carrier near `freq_hz`, if there is one, and the radio's own sample rate."""
    capture = source.listen(freq_hz, _SCAN_S)
    rate_hz = capture.meta.extra["radio_rate_hz"]
    # A scan would also accept a mirror image, as a carrier with I and Q swapped.
    start = capture.window(0, round(2 * dwell_s * capture.sample_rate_hz))
    for find_hz in _finds_hz(start, _NEAR_HZ) or _finds_hz(capture, _NEAR_HZ):
        scan = scan_one(capture, source.name, Options(freq_hz=find_hz))
        if scan.cells:
            return scan, rate_hz
    return None, rate_hz


def _is_alias(source: Source, scan: CellsResult, rate_hz: float, dwell_s: float) -> bool:
    """Whether the same cell is much stronger one glance's sample rate away.

    An alias of a glance is also one of the capture only if the capture's rate divides the glance's.
    """
    if abs(math.remainder(source.rate_hz / rate_hz, 1)) > 1e-3:
        return False
    strongest = scan.cells[0]
    least_db = strongest.nrsrp_dbfs - (scan.gain_db or 0.0) + _ALIAS_DB
    for side in (-1, 1):
        # That frequency may be beyond the radio's range.
        with suppress(OtdoaError):
            capture = source.listen(_heard_hz(scan) + side * source.rate_hz, 2 * dwell_s)
            for find_hz in _finds_hz(capture, _NEAR_HZ):
                other = scan_one(capture, source.name, Options(freq_hz=find_hz))
                same = [cell for cell in other.cells if cell.pci == strongest.pci]
                if same and same[0].nrsrp_dbfs - (other.gain_db or 0.0) > least_db:
                    return True
    return False


def _heard_hz(scan: CellsResult) -> float:
    """Where the carrier is by the radio's clock."""
    return (scan.center_freq_hz or 0.0) + scan.cells[0].offset_hz


def _carrier(scan: CellsResult, ppm: float, bands: Sequence[int]) -> SweptCarrier:
    """A clock that is fast by e shows a carrier at f as f / (1 + e). The frame timing gives e."""
    left = (scan.clock_ppm or 0.0) * 1e-6
    freq_hz = _heard_hz(scan) * (1 + left)
    channel_hz = round(freq_hz / CHANNEL_RASTER_HZ) * CHANNEL_RASTER_HZ
    # TS 36.104 5.7.3: a standalone anchor lies on its channel, and any other 2.5 or 7.5 kHz beside.
    offset_hz = min((0.0, *RASTER_OFFSETS_HZ), key=lambda hz: abs(channel_hz + hz - freq_hz))
    if abs(channel_hz + offset_hz - freq_hz) <= _TUNER_ERROR_HZ:
        freq_hz = channel_hz + offset_hz
    announced = [cell.sib1.band for cell in scan.cells if cell.sib1]
    band, earfcn = channel_of(freq_hz, [*announced, *bands]) or (None, None)
    return SweptCarrier(
        freq_hz=float(round(freq_hz)),
        band=band,
        earfcn=earfcn,
        clock_ppm=((1 + left) * (1 + ppm * 1e-6) - 1) * 1e6,
        scan=scan,
    )
