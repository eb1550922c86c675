"""Finds the NB-IoT carriers of a capture, with a short search first and longer ones if need be."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from otdoa_app.arrays import Bools, Floats
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import FRAME_S, SUBCARRIER_SPACING_HZ
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cell_search.candidates import (
    CARRIER_HZ,
    OVERLAP_HZ,
    SIDELOBE_HZ,
    Sighting,
    is_image,
    looks_like_lte,
    sightings,
    worth_a_test,
)
from otdoa_app.receiver.frontend.baseband import swapped
from otdoa_app.receiver.frontend.channeliser import BLOCK_FRAMES, Channeliser
from otdoa_app.receiver.sync.npss_search import (
    COARSE_HZ,
    MAX_CLOCK_ERROR,
    NpssPeak,
    coarse_grid_hz,
    search_npss,
)
from otdoa_app.stopwatch import Stopwatch

#: Any stretch this long holds an NPSS and an NSSS: two frames, less rounding to samples.
SHORTEST_S = 0.02 * 0.999
#: A strong cell shows in two frames, and one at -15 dB for each element in about 32.
SEARCH_FRAMES = (2, 8, 64)
#: A whole-band search is held to this bandwidth times frames, which takes under a second.
_WIDE_BUDGET_HZ = 64e6
#: The raster offset, and a frequency typed to the nearest 10 kHz.
_TUNING_SLACK_HZ = 15e3
#: Stands for the radio frequency when the file does not tell it.
_TYPICAL_HZ = 960e6
#: An anchor carrier lies within 7.5 kHz of a multiple of 100 kHz (TS 36.104 5.7.2). The reach is
#: that of two carriers against each other, with 2 kHz for the worst clock over 20 MHz.
_RASTER_HZ, _RASTER_REACH_HZ = 100e3, 17e3


@dataclass(frozen=True)
class Carrier:
    """A carrier on which a cell has been identified."""

    #: The capture, with I and Q put right.
    capture: Capture
    swapped: bool
    sighting: Sighting

    @property
    def offset_hz(self) -> float:
        """Its place in the capture, which is the CFO of a radio that was tuned to it."""
        return self.sighting.lock.offset_hz


def nearest_carrier(capture: Capture, freq_hz: float | None) -> Carrier | None:
    """The carrier at the radio frequency `freq_hz`, or else the one nearest the centre.

    Many recordings are tuned beside their carrier, so the whole band gets a short search before
    the centre gets its longest. That one then only has to look for a fainter, nearer carrier.
    """
    wanted_hz = 0.0 if freq_hz is None else _offset_hz(capture, freq_hz)
    near = _near_band(capture, wanted_hz)
    lengths = search_lengths(capture)
    searches = [(near, frames) for frames in lengths if frames <= 2 * SEARCH_FRAMES[1]]
    deep = [(near, frames) for frames in lengths[len(searches) :]]
    wide = []
    if freq_hz is None and near.high_hz < near.edge_hz:
        whole = _Band(capture, -np.inf, np.inf)
        wide = [(whole, frames) for frames in _wide_lengths(capture)]
    for search, mirrored in product([*searches, *wide[:1], *deep, *wide[1:]], (False, True)):
        band, frames = search
        if found := band.carriers(frames, mirrored=mirrored):
            if deep and search in wide[:1]:
                taken_hz = [carrier.offset_hz for carrier in found]
                found += near.carriers(lengths[-1], mirrored=found[0].swapped, taken_hz=taken_hz)
            return min(found, key=lambda carrier: abs(carrier.offset_hz - wanted_hz))
    return None


def all_carriers(capture: Capture) -> list[Carrier]:
    """Every carrier that the longest affordable search of the whole band finds."""
    whole, frames = _Band(capture, -np.inf, np.inf), _wide_lengths(capture)[-1]
    # Swapped I and Q are rare, so only strong carriers are sought that way in the whole band.
    found = whole.carriers(frames) or whole.carriers(SEARCH_FRAMES[0], mirrored=True)
    near, longest = _near_band(capture, 0.0), search_lengths(capture)[-1]
    for mirrored in (False, True) if longest > frames else (True,):
        found = found or near.carriers(longest, mirrored=mirrored)
    return found


def offsets_within(capture: Capture, reach_hz: float, most_frames: int) -> list[float]:
    """The places of the carriers within `reach_hz` of the centre, with I and Q as they are."""
    band = _Band(capture, -reach_hz, reach_hz)
    affordable = _affordable_frames(max(2 * reach_hz, COARSE_HZ))
    frames = min(search_lengths(capture)[-1], affordable, most_frames)
    offsets_hz = [found.lock.offset_hz for found in band.sightings(frames, mirrored=False)]
    return sorted(hz for hz in offsets_hz if abs(hz) <= reach_hz)


def search_lengths(capture: Capture) -> list[int]:
    """The frames of each search, up to the first that covers the capture."""
    frames = max(1, round(capture.duration_s / FRAME_S))
    longest = min(frames, SEARCH_FRAMES[-1])
    return [*(length for length in SEARCH_FRAMES if 2 * length <= longest), longest]


class _Band:
    """The part of a capture in which carriers are sought. Its searches share their FFTs."""

    def __init__(self, capture: Capture, low_hz: float, high_hz: float) -> None:
        self.edge_hz = _edge_hz(capture)
        self.low_hz, self.high_hz = max(low_hz, -self.edge_hz), min(high_hz, self.edge_hz)
        self._wider = (
            max(self.low_hz - CARRIER_HZ, -self.edge_hz),
            min(self.high_hz + CARRIER_HZ, self.edge_hz),
        )
        self._captures = {False: capture, True: swapped(capture)}
        channels = Channeliser(capture, *self._wider)
        self._channels = {False: channels, True: channels.mirrored()}

    def carriers(
        self, frames: int, *, mirrored: bool = False, taken_hz: Sequence[float] = ()
    ) -> list[Carrier]:
        """The carriers that `frames` frames show, apart from those at `taken_hz`.

        If the first is only a mirror image, they are those of the capture with I and Q swapped.
        """
        found = self.sightings(frames, mirrored=mirrored, taken_hz=taken_hz)
        channels = self._channels[False], self._channels[True]
        if not mirrored and found and is_image(*channels, found[0], frames):
            return self.carriers(frames, mirrored=True)
        return [Carrier(self._captures[mirrored], mirrored, sighting) for sighting in found]

    def sightings(
        self, frames: int, *, mirrored: bool, taken_hz: Sequence[float] = ()
    ) -> list[Sighting]:
        """The band is widened if a cell in it could be the sidelobe of another outside."""
        found = self._search(coarse_grid_hz(self.low_hz, self.high_hz), frames, mirrored, taken_hz)
        offsets_hz = [sighting.lock.offset_hz for sighting in found]
        outer = any(min(hz - self.low_hz, self.high_hz - hz) < SIDELOBE_HZ for hz in offsets_hz)
        if outer and self._wider != (self.low_hz, self.high_hz):
            return self._search(coarse_grid_hz(*self._wider), frames, mirrored, taken_hz)
        return found

    def _search(
        self, centres_hz: Floats, frames: int, mirrored: bool, taken_hz: Sequence[float]
    ) -> list[Sighting]:
        """A band that is too wide for the budget is searched on the 100 kHz raster first.

        That is two fifths of it. A carrier off the raster shows there by its sidelobes, so the
        search is filled in around each peak that is not LTE's. A carrier that is found tells where
        the radio's clock has put the raster, and only what that adds is searched next. If none is
        found, all the rest is.
        """
        channels = self._channels[mirrored]
        center_hz = self._captures[mirrored].center_freq_hz
        if not center_hz or len(centres_hz) * COARSE_HZ * frames <= _WIDE_BUDGET_HZ:
            peaks = self._peaks(centres_hz, frames, mirrored)
            return list(sightings(channels, peaks, frames, taken_hz))
        searched = _on_raster(centres_hz, [-center_hz])
        peaks = self._peaks(centres_hz[searched], frames, mirrored)
        around = np.zeros_like(searched)
        for peak in _leaders(worth_a_test(peaks, frames)):
            if not looks_like_lte(channels, peak, frames):
                around |= ~searched & (np.abs(centres_hz - peak.offset_hz) < SIDELOBE_HZ)
        peaks += self._peaks(centres_hz[around], frames, mirrored)
        peaks.sort(key=lambda peak: -peak.score)
        found = list(sightings(channels, peaks, frames, taken_hz))
        taken_hz = [*taken_hz, *(sighting.lock.offset_hz for sighting in found)]
        rest = ~searched & ~around & _on_raster(centres_hz, taken_hz)
        peaks = self._peaks(centres_hz[rest], frames, mirrored)
        return [*found, *sightings(channels, peaks, frames, taken_hz)]

    def _peaks(self, centres_hz: Floats, frames: int, mirrored: bool) -> list[NpssPeak]:
        if not len(centres_hz):
            return []
        watch = Stopwatch(__name__)
        peaks = search_npss(self._channels[mirrored], centres_hz, frames)
        watch.log(
            "NPSS search",
            f"{len(centres_hz) * COARSE_HZ / 1e3:.0f} kHz between {centres_hz[0] / 1e3:+.0f} and "
            f"{centres_hz[-1] / 1e3:+.0f} kHz, {frames} frames{', I and Q swapped' * mirrored}: "
            f"{len(worth_a_test(peaks, frames))} of {len(peaks)} peaks stand out, "
            f"the best at {peaks[0].score:.1f} times the noise",
        )
        return peaks


def _on_raster(centres_hz: Floats, points_hz: Sequence[float]) -> Bools:
    """Which coarse frequencies can hold a carrier that shares its raster with all `points_hz`."""
    apart_hz = np.abs(wrap(np.subtract.outer(centres_hz, points_hz), _RASTER_HZ))
    near: Bools = np.all(apart_hz <= _RASTER_REACH_HZ + COARSE_HZ / 2, axis=1)
    return near


def _leaders(peaks: Sequence[NpssPeak]) -> list[NpssPeak]:
    """Those of `peaks`, which come best first, that are no sidelobe of an earlier leader."""
    leaders: list[NpssPeak] = []
    for peak in peaks:
        if all(abs(peak.offset_hz - leader.offset_hz) >= OVERLAP_HZ for leader in leaders):
            leaders.append(peak)
    return leaders


def _near_band(capture: Capture, offset_hz: float) -> _Band:
    """Where a carrier can lie that a radio with the worst clock was told to put at `offset_hz`."""
    reach_hz = MAX_CLOCK_ERROR * (capture.center_freq_hz or _TYPICAL_HZ) + _TUNING_SLACK_HZ
    return _Band(capture, offset_hz - reach_hz, offset_hz + reach_hz)


def _wide_lengths(capture: Capture) -> list[int]:
    """The frames of each search of the whole band."""
    most = _affordable_frames(capture.sample_rate_hz)
    lengths = search_lengths(capture)
    return sorted({min(frames, most) for frames in lengths[1:] or lengths})


def _affordable_frames(width_hz: float) -> int:
    """The most frames that a band may be searched over, in whole blocks of the channeliser."""
    return BLOCK_FRAMES * max(1, round(_WIDE_BUDGET_HZ / width_hz / BLOCK_FRAMES))


def _edge_hz(capture: Capture) -> float:
    """The farthest that a whole carrier can lie from the centre."""
    if capture.sample_rate_hz < CARRIER_HZ:
        raise OtdoaError(
            f"its rate of {capture.sample_rate_hz:.0f} S/s cannot hold a 180 kHz NB-IoT carrier; "
            "check --rate, or record at 240 kS/s or more"
        )
    if capture.duration_s < SHORTEST_S:
        raise OtdoaError(
            f"it is too short: {capture.duration_s * 1e3:.6g} ms, and finding a cell takes "
            f"{SHORTEST_S * 1e3:.0f} ms; record for longer (1.28 s is usual)"
        )
    return (capture.sample_rate_hz - CARRIER_HZ) / 2 + SUBCARRIER_SPACING_HZ


def _offset_hz(capture: Capture, freq_hz: float) -> float:
    """Where the radio frequency `freq_hz` lies in the capture. Raises OtdoaError if outside."""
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
