"""Finds the NB-IoT carriers of a capture, with a short search first and longer ones if need be."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_S, SUBCARRIER_SPACING_HZ, SUBCARRIERS
from otdoa_app.receiver.cell_search.identify import identify
from otdoa_app.receiver.frontend.baseband import baseband, swapped
from otdoa_app.receiver.resource_grid import ResourceGrid
from otdoa_app.receiver.sync.npss_search import MAX_CLOCK_ERROR, NpssPeak, search_npss
from otdoa_app.receiver.sync.npss_tracking import track

CARRIER_HZ = SUBCARRIERS * SUBCARRIER_SPACING_HZ
#: Any stretch this long holds an NPSS and an NSSS: two frames, less rounding to samples.
SHORTEST_S = 0.02 * 0.999
#: A strong cell shows in two frames, and one at -15 dB for each element in about 32.
SEARCH_FRAMES = (2, 8, 64)
#: A whole-band search is held to this bandwidth times frames, which takes about two seconds.
_WIDE_BUDGET_HZ = 64e6
#: The raster offset, and a frequency typed to the nearest 10 kHz.
_TUNING_SLACK_HZ = 15e3
#: Stands for the radio frequency when the file does not tell it.
_TYPICAL_HZ = 960e6
#: Peaks that noise gives a few times in a search are worth the test for a cell. A long search is
#: the last resort, and two cells' NPSS can all but cancel, so it tries fainter ones.
_LEAST_NATS, _LAST_RESORT_NATS = -1.0, -7.0
#: A clean carrier passes for a cell this far beside itself, unless its true peak is searched too.
_SIDELOBE_HZ = 60e3
#: No such false cell has shown this much evidence; the most in 400 trials was 106 nats.
_SURE_NATS = 120.0
#: The search's steps can cost the true peak this much against a false one.
_RIVAL_SHARE, _RIVALS = 0.6, 4
#: Peaks that are tested within a carrier's width before it is given up.
_ATTEMPTS = 3


@dataclass(frozen=True)
class Carrier:
    """A carrier on which a cell has been identified."""

    #: The capture, with I and Q put right.
    capture: Capture
    swapped: bool
    offset_hz: float


def nearest_carrier(capture: Capture, freq_hz: float | None) -> Carrier | None:
    """The carrier at the radio frequency `freq_hz`, or else the one nearest the centre."""
    wanted_hz = 0.0 if freq_hz is None else _offset_hz(capture, freq_hz)
    near = _near_band(capture, wanted_hz)
    searches = [(*near, frames) for frames in search_lengths(capture)]
    if freq_hz is None and near[1] < _edge_hz(capture):
        searches += _wide_searches(capture)
    for search, mirrored in product(searches, (False, True)):
        if found := _with_true_peaks(capture, mirrored, *search):
            return min(found, key=lambda carrier: abs(carrier.offset_hz - wanted_hz))
    return None


def all_carriers(capture: Capture) -> list[Carrier]:
    """Every carrier that the longest affordable search of the whole band finds."""
    low_hz, high_hz, frames = _wide_searches(capture)[-1]
    found = list(_carriers(capture, False, low_hz, high_hz, frames))
    # Swapped I and Q are rare, so only strong carriers are sought that way in the whole band.
    found = found or list(_carriers(capture, True, low_hz, high_hz, SEARCH_FRAMES[0]))
    near, longest = _near_band(capture, 0.0), search_lengths(capture)[-1]
    for mirrored in (False, True) if longest > frames else (True,):
        found = found or _with_true_peaks(capture, mirrored, *near, longest)
    return found


def search_lengths(capture: Capture) -> list[int]:
    """The frames of each search, up to the first that covers the capture."""
    frames = max(1, round(capture.duration_s / FRAME_S))
    longest = min(frames, SEARCH_FRAMES[-1])
    return [*(length for length in SEARCH_FRAMES if 2 * length <= longest), longest]


def frames_to_identify(peak: NpssPeak, frames: int) -> int:
    """How many frames it takes to name the cell behind a peak of a search of `frames` frames."""
    return 8 if peak.nats > 20 * frames else max(2 * frames, 16)


def _confirmed(capture: Capture, peak: NpssPeak, frames: int) -> tuple[float, float] | None:
    """The evidence for a cell behind a peak, and its exact frequency."""
    count = frames_to_identify(peak, frames)
    skipped_s = max(0, round(peak.time_s / FRAME_S) - count // 2) * FRAME_S
    rate_hz = capture.sample_rate_hz
    stretch = capture.window(round(skipped_s * rate_hz), round(count * FRAME_S * rate_hz))
    band = baseband(stretch, peak.offset_hz)
    seen = replace(peak, offset_hz=peak.offset_hz - band.shift_hz, time_s=peak.time_s - skipped_s)
    lock = track(band.samples, seen).lock
    reference = identify(ResourceGrid(band.samples, lock), count + 1, peak.score)
    return None if reference is None else (reference.nats, lock.offset_hz + band.shift_hz)


def _best_of_rivals_hz(
    capture: Capture, peak: NpssPeak, later: list[NpssPeak], frames: int
) -> float | None:
    """The frequency of the cell behind `peak`, which may be that of one of the `later` peaks.

    When cells add up unevenly across the subcarriers, a false peak can be the highest, and what
    leaks from subcarrier to subcarrier there can pass for a weak cell.
    """
    best = _confirmed(capture, peak, frames)
    if best is None:
        return None
    rivals = [
        other
        for other in later
        if SUBCARRIER_SPACING_HZ / 2 < abs(other.offset_hz - peak.offset_hz) < _SIDELOBE_HZ
        and other.score > _RIVAL_SHARE * peak.score
    ]
    for rival in rivals[:_RIVALS]:
        if best[0] < _SURE_NATS:
            best = max(best, _confirmed(capture, rival, frames) or best)
    return best[1]


def _near_band(capture: Capture, offset_hz: float) -> tuple[float, float]:
    """Where a carrier can lie that a radio with the worst clock was told to put at `offset_hz`."""
    edge_hz = _edge_hz(capture)
    reach_hz = MAX_CLOCK_ERROR * (capture.center_freq_hz or _TYPICAL_HZ) + _TUNING_SLACK_HZ
    return max(offset_hz - reach_hz, -edge_hz), min(offset_hz + reach_hz, edge_hz)


def _with_true_peaks(
    capture: Capture, mirrored: bool, low_hz: float, high_hz: float, frames: int
) -> list[Carrier]:
    """The carriers of a band, which is widened if one could be the sidelobe of another outside."""
    found = list(_carriers(capture, mirrored, low_hz, high_hz, frames))
    edge_hz = _edge_hz(capture)
    wider = max(low_hz - CARRIER_HZ, -edge_hz), min(high_hz + CARRIER_HZ, edge_hz)
    outer = any(min(c.offset_hz - low_hz, high_hz - c.offset_hz) < _SIDELOBE_HZ for c in found)
    if outer and wider != (low_hz, high_hz):
        return list(_carriers(capture, mirrored, *wider, frames))
    return found


def _carriers(
    capture: Capture, mirrored: bool, low_hz: float, high_hz: float, frames: int
) -> Iterator[Carrier]:
    capture = swapped(capture) if mirrored else capture
    taken_hz: list[float] = []
    failed_hz: list[float] = []
    peaks = search_npss(capture, low_hz, high_hz, frames)
    for place, peak in enumerate(peaks):
        if peak.nats < (_LEAST_NATS if frames < SEARCH_FRAMES[-1] / 2 else _LAST_RESORT_NATS):
            return
        # NPSS has false peaks as far out as it overlaps itself.
        if any(abs(peak.offset_hz - hz) < 0.95 * CARRIER_HZ for hz in taken_hz):
            continue
        failures = sum(abs(peak.offset_hz - hz) < CARRIER_HZ for hz in failed_hz)
        # A carrier's skirts hold more of them, so beside one a single failure is enough.
        beside = any(abs(peak.offset_hz - hz) < 2 * CARRIER_HZ for hz in taken_hz)
        if failures >= (1 if beside else _ATTEMPTS):
            continue
        offset_hz = _best_of_rivals_hz(capture, peak, peaks[place + 1 :], frames)
        if offset_hz is None:
            failed_hz.append(peak.offset_hz)
        else:
            taken_hz.append(offset_hz)
            yield Carrier(capture, mirrored, offset_hz)


def _wide_searches(capture: Capture) -> list[tuple[float, float, int]]:
    edge_hz = _edge_hz(capture)
    most = max(SEARCH_FRAMES[1], int(_WIDE_BUDGET_HZ / capture.sample_rate_hz))
    lengths = search_lengths(capture)
    affordable = {min(frames, most) for frames in lengths[1:] or lengths}
    return [(-edge_hz, edge_hz, frames) for frames in sorted(affordable)]


def _edge_hz(capture: Capture) -> float:
    """The farthest that a whole carrier can lie from the centre."""
    if capture.sample_rate_hz < CARRIER_HZ:
        raise OtdoaError(
            f"its rate of {capture.sample_rate_hz:.0f} S/s cannot hold a 180 kHz NB-IoT carrier; "
            "check --rate, or record at 240 kS/s or more"
        )
    if capture.duration_s < SHORTEST_S:
        raise OtdoaError(
            f"it is too short: {capture.duration_s * 1e3:.3g} ms, and finding a cell takes "
            f"{SHORTEST_S * 1e3:.0f} ms; record for longer (1.28 s is usual)"
        )
    return (capture.sample_rate_hz - CARRIER_HZ) / 2 + SUBCARRIER_SPACING_HZ


def _offset_hz(capture: Capture, freq_hz: float) -> float:
    if not capture.center_freq_hz:
        raise OtdoaError("--freq needs the file's centre frequency; give it with --center")
    half_hz = capture.sample_rate_hz / 2
    if abs(freq_hz - capture.center_freq_hz) > _edge_hz(capture):
        raise OtdoaError(
            f"it covers {(capture.center_freq_hz - half_hz) / 1e6:.3f} to "
            f"{(capture.center_freq_hz + half_hz) / 1e6:.3f} MHz, which does not hold a carrier "
            f"at {freq_hz / 1e6:.4f} MHz; check --freq and --center"
        )
    return freq_hz - capture.center_freq_hz
