"""Tests the peaks of an NPSS search, best first, and keeps those behind which a cell is found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from otdoa_app.nbiot.grid import (
    FRAME_S,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIER_SPACING_HZ,
    SUBCARRIERS,
)
from otdoa_app.receiver.cell_search.identify import ReferenceCell, identify
from otdoa_app.receiver.frontend.channeliser import BLOCK_FRAMES, Channeliser
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid
from otdoa_app.receiver.sync.npss_search import NpssPeak
from otdoa_app.receiver.sync.npss_tracking import track
from otdoa_app.receiver.sync.screening import profile
from otdoa_app.stopwatch import Stopwatch

CARRIER_HZ = SUBCARRIERS * SUBCARRIER_SPACING_HZ
#: NPSS has false peaks as far out as it overlaps itself.
OVERLAP_HZ = 0.95 * CARRIER_HZ
#: A clean carrier passes for a cell this far beside itself, unless its true peak is searched too.
SIDELOBE_HZ = 60e3
#: Peaks that noise gives a few times in a search are worth the test for a cell. A long search is
#: the last resort, and two cells' NPSS can all but cancel, so it tries fainter ones.
_LEAST_NATS, _LAST_RESORT_NATS, _LAST_RESORT_FRAMES = -1.0, -7.0, 32
#: A peak below this may be noise, so it must show in further frames too, by so many standard
#: deviations. The faintest cell that a search can find has about 5.
_DOUBTFUL_NATS, _LEAST_UNSEEN_SIGMAS = 5.0, 2.8
#: LTE's CRS repeats in every frame and gives peaks all over its band, but fills only four of NPSS's
#: symbols. Nine in ten of them are more uneven than this in a recording of band 20. So can a weak
#: cell under LTE be, so the limit holds only once so many peaks of a search have failed.
_MOST_UNEVENNESS, _PATIENCE = 0.6, 12
#: No false cell in a sidelobe has shown this much evidence; the most in 400 trials was 106 nats.
_SURE_NATS = 120.0
#: The search's steps can cost the true peak this much against a false one.
_RIVAL_SHARE, _RIVALS = 0.6, 4
#: Peaks that are tested within a carrier's width before it is given up.
_ATTEMPTS = 3
_LTE = "dropped, since only a few of NPSS's symbols are filled, as by LTE's pilots"


@dataclass(frozen=True)
class Sighting:
    """A cell that was identified behind a peak."""

    peak: NpssPeak
    reference: ReferenceCell
    #: In samples at 1.92 MS/s from the capture's start, and with the carrier's place in the file.
    lock: Lock
    #: The samples in which it was identified, counted alike.
    first: int
    last: int


def frames_to_identify(peak: NpssPeak, frames: int) -> int:
    """How many frames it takes to name the cell behind a peak of a search of `frames` frames."""
    return 8 if peak.nats > 20 * frames else max(2 * frames, 16)


def worth_a_test(peaks: Sequence[NpssPeak], frames: int) -> list[NpssPeak]:
    """The peaks of a search of `frames` frames that stand out enough."""
    least_nats = _LEAST_NATS if frames < _LAST_RESORT_FRAMES else _LAST_RESORT_NATS
    return [peak for peak in peaks if peak.nats >= least_nats]


def looks_like_lte(channels: Channeliser, peak: NpssPeak, frames: int) -> bool:
    """Whether a peak comes from a few of NPSS's symbols only."""
    return profile(channels, peak, frames, max(frames, BLOCK_FRAMES)).unevenness > _MOST_UNEVENNESS


def sightings(
    channels: Channeliser, peaks: Sequence[NpssPeak], frames: int, taken_hz: Sequence[float] = ()
) -> Iterator[Sighting]:
    """One cell for each carrier among `peaks`, apart from the carriers at `taken_hz`."""
    taken_hz = list(taken_hz)
    # By the carrier's width that each lies in, since a wide recording has hundreds.
    failed_hz: dict[int, list[float]] = {}
    tests, like_lte, whole = 0, 0, Stopwatch(__name__)
    peaks = worth_a_test(peaks, frames)
    for place, peak in enumerate(peaks):
        nearest_hz = min((abs(peak.offset_hz - hz) for hz in taken_hz), default=2 * CARRIER_HZ)
        slot = int(peak.offset_hz // CARRIER_HZ)
        near_hz = [hz for n in (-1, 0, 1) for hz in failed_hz.get(slot + n, ())]
        failures = sum(abs(peak.offset_hz - hz) < CARRIER_HZ for hz in near_hz)
        # A carrier's skirts hold more false peaks, so beside one a single failure is enough.
        if nearest_hz < OVERLAP_HZ or failures >= (1 if nearest_hz < 2 * CARRIER_HZ else _ATTEMPTS):
            continue
        watch = Stopwatch(__name__)
        found, verdict = None, _objection(channels, peak, frames, impatient=tests >= _PATIENCE)
        if verdict is None:
            tests += 1
            found = _best_of_rivals(channels, peak, peaks[place + 1 :], frames)
            verdict = "dropped, since NSSS and NRS show no PCI"
        if found is not None:
            verdict = (
                f"PCI {found.reference.pci} at {found.lock.offset_hz / 1e3:+.2f} kHz, "
                f"by {found.reference.nats:.0f} nats of NSSS and NRS"
            )
        if verdict == _LTE:
            like_lte += 1
        else:
            watch.log(f"peak at {peak.offset_hz / 1e3:+.1f} kHz, score {peak.score:.1f}", verdict)
        if found is None:
            failed_hz.setdefault(slot, []).append(peak.offset_hz)
        else:
            taken_hz.append(found.lock.offset_hz)
            yield found
    if like_lte:
        whole.log(f"{like_lte} further peaks", _LTE)


def is_image(channels: Channeliser, mirrored: Channeliser, found: Sighting, frames: int) -> bool:
    """Whether the same cell is at least 3 dB stronger in `mirrored`, which has I and Q swapped.

    A receiver whose I and Q differ in gain or phase adds a faint mirror image to each signal. In a
    recording with I and Q swapped, only that image has the right sense, and so it is found first.
    """
    count = max(frames, BLOCK_FRAMES)
    own, other = (profile(each, found.peak, frames, count) for each in (channels, mirrored))
    if other.strength < 2 * own.strength:
        return False
    twin = _sighting(mirrored, found.peak, frames)
    return twin is not None and twin.reference.nats > found.reference.nats / 2


def _objection(
    channels: Channeliser, peak: NpssPeak, frames: int, *, impatient: bool
) -> str | None:
    """Why a peak is not worth the test for a cell, which takes ten times as long as these."""
    if impatient and looks_like_lte(channels, peak, frames):
        return _LTE
    # Fewer further frames than this could not tell a faint cell from noise.
    if peak.nats < _DOUBTFUL_NATS and channels.frames >= 2 * frames:
        sigmas = profile(channels, peak, frames, frames_to_identify(peak, frames)).unseen_sigmas
        if sigmas < _LEAST_UNSEEN_SIGMAS:
            return "dropped, since the following frames have no NPSS there"
    return None


def _best_of_rivals(
    channels: Channeliser, peak: NpssPeak, later: Sequence[NpssPeak], frames: int
) -> Sighting | None:
    """The cell behind `peak`, whose frequency may be that of one of the `later` peaks.

    When cells add up unevenly across the subcarriers, a false peak can be the highest, and what
    leaks from subcarrier to subcarrier there can pass for a weak cell.
    """
    best = _sighting(channels, peak, frames)
    if best is None:
        return None
    rivals = [
        other
        for other in later
        if SUBCARRIER_SPACING_HZ / 2 < abs(other.offset_hz - peak.offset_hz) < SIDELOBE_HZ
        and other.score > _RIVAL_SHARE * peak.score
    ]
    for rival in rivals[:_RIVALS]:
        if best.reference.nats < _SURE_NATS:
            other = _sighting(channels, rival, frames)
            best = other if other and other.reference.nats > best.reference.nats else best
    return best


def _sighting(channels: Channeliser, peak: NpssPeak, frames: int) -> Sighting | None:
    """Lock on to the frames around a peak, and identify the cell there."""
    count = frames_to_identify(peak, frames)
    block = max(0, round(peak.time_s / FRAME_S) - count // 2 + BLOCK_FRAMES // 2) // BLOCK_FRAMES
    samples, shift_hz = channels.samples(peak.offset_hz, SAMPLE_RATE_HZ, block, count)
    first = block * BLOCK_FRAMES * FRAME_SAMPLES
    time_s = peak.time_s - first / SAMPLE_RATE_HZ
    lock = track(samples, replace(peak, offset_hz=peak.offset_hz - shift_hz, time_s=time_s)).lock
    reference = identify(ResourceGrid(samples, lock), count + 1, peak.score)
    if reference is None:
        return None
    whole = Lock(lock.offset_hz + shift_hz, lock.start_samples + first, lock.clock_error)
    return Sighting(peak, reference, whole, first, first + len(samples))
