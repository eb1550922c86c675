"""Where in time and frequency a capture looks like NPSS."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.formats.capture import Capture
from otdoa_app.nbiot.grid import (
    FRAME_S,
    SUBCARRIER_OFFSETS,
    SUBCARRIER_SPACING_HZ,
    SUBFRAME_S,
    SYMBOLS,
)
from otdoa_app.nbiot.sync import NPSS_COVER, NPSS_SUBCARRIERS
from otdoa_app.receiver.dsp import TINY, excess_nats, phasor
from otdoa_app.receiver.frontend.baseband import without_dc

#: The worst clock that is searched for.
MAX_CLOCK_ERROR = 110e-6
#: The score of an NPSS with no noise.
CLEAN_SCORE = 130.0

# At 280 kS/s a symbol with its prefix is 20 samples, so the 11 symbols lie on one stride.
_STRIDE = 20
_RATE_HZ = _STRIDE * SYMBOLS / SUBFRAME_S
_LAGS = round(FRAME_S * _RATE_HZ)
_PREFIX_S = 9 / 1.92e6
# One symbol's correlator loses at most 0.8 dB within a coarse step, and all 11 lose 1.7 dB within
# a fine one.
_FINE_HZ = 875.0
_FINE_OFFSETS_HZ = _FINE_HZ * (np.arange(8) - 3.5)
_COARSE_HZ = _FINE_HZ * len(_FINE_OFFSETS_HZ)
#: Over this many frames the worst clock moves the peak by about its own width.
_GROUP_FRAMES = 8
#: So many coarse frequencies, each with its 165 kHz, fit into one band.
_CENTRES_IN_BAND = 14
_SYMBOL_TIMES_S = np.arange(_STRIDE) / _RATE_HZ - _PREFIX_S
_SYMBOL = (
    phasor(np.outer(_SYMBOL_TIMES_S, SUBCARRIER_OFFSETS[:11]) * SUBCARRIER_SPACING_HZ)
    @ NPSS_SUBCARRIERS
)


@dataclass(frozen=True)
class NpssPeak:
    """A likely NPSS."""

    offset_hz: float
    #: When one NPSS starts, near the middle of the frames that were searched.
    time_s: float
    #: -ln of how many such peaks noise would give in the whole search.
    nats: float
    #: Its mean power in a frame, where noise gives 1.
    score: float


def search_npss(capture: Capture, low_hz: float, high_hz: float, frames: int) -> list[NpssPeak]:
    """The best peak of each 7 kHz in the first `frames` frames, best first."""
    steps = int(np.ceil((high_hz - low_hz) / _COARSE_HZ)) or 1
    centres_hz = (low_hz + high_hz) / 2 + _COARSE_HZ * (np.arange(steps) - (steps - 1) / 2)
    # One of the fine frequencies, not a point between two, lies in the middle of the band.
    search = _Search(capture, centres_hz + _FINE_HZ / 2, frames, MAX_CLOCK_ERROR)
    peaks = [search.peak(hz, scores, int(scores.argmax())) for hz, scores in search.scores()]
    return sorted(peaks, key=lambda peak: -peak.nats)


def search_timings(capture: Capture, frames: int, count: int) -> list[NpssPeak]:
    """The `count` best peaks of a capture without frequency or clock error, best first."""
    search = _Search(capture, np.array([_FINE_HZ / 2]), frames, 0.0)
    centre_hz, scores = next(search.scores())
    scores[_FINE_OFFSETS_HZ != -_FINE_HZ / 2] = 0
    peaks = []
    for _ in range(count):
        place = int(scores.argmax())
        peaks.append(search.peak(centre_hz, scores, place))
        scores[:, (place + np.arange(-3, 4)) % _LAGS] = 0
    return peaks


class _Search:
    """The spectra of groups of frames, from which bands of 280 kHz are cut."""

    def __init__(
        self, capture: Capture, centres_hz: Floats, frames: int, clock_error: float
    ) -> None:
        frames = max(1, min(frames, round(capture.duration_s / FRAME_S)))
        groups = -(-frames // _GROUP_FRAMES)
        self._each = -(-frames // groups)
        self._frames = groups * self._each
        self._centres_hz = centres_hz
        self._bin_hz = 1 / (_span_ms(self._each) * SUBFRAME_S)
        self._half = round(_RATE_HZ / self._bin_hz) // 2
        first, last = (round(hz / self._bin_hz) for hz in centres_hz[[0, -1]])
        self._bins = np.arange(first - self._half, last + self._half)
        starts = range(0, self._frames, self._each)
        self._spectra = np.array([_spectrum(capture, n, self._each, self._bins) for n in starts])
        self._shifts = _drift_shifts(groups, self._each, clock_error)

    def scores(self) -> Iterator[tuple[float, Floats]]:
        """Each coarse frequency, and its scores of shape (fine frequencies, lags)."""
        bands = -(-len(self._centres_hz) // _CENTRES_IN_BAND)
        for centres_hz in np.array_split(self._centres_hz, bands):
            middle = round(centres_hz.mean() / self._bin_hz)
            band = self._spectra[:, middle - self._half - self._bins[0] :][:, : 2 * self._half]
            beside_hz = centres_hz - middle * self._bin_hz
            filters = (_SYMBOL * phasor(np.outer(beside_hz, _SYMBOL_TIMES_S))).conj()
            matched = [
                filters @ np.ascontiguousarray(sliding_window_view(group, _STRIDE).T)
                for group in np.fft.ifft(np.fft.ifftshift(band, axes=1))
            ]
            for place, centre_hz in enumerate(centres_hz.tolist()):
                fine_hz = beside_hz[place] + _FINE_OFFSETS_HZ
                covers = NPSS_COVER * phasor(-np.outer(fine_hz, np.arange(11)) * _STRIDE / _RATE_HZ)
                scores = [_frame_scores(group[place], covers, self._each) for group in matched]
                yield centre_hz, _best_drift(scores, self._shifts)

    def peak(self, centre_hz: float, scores: Floats, place: int) -> NpssPeak:
        fine, lag = divmod(place, _LAGS)
        trials = len(self._centres_hz) * scores.size * len(self._shifts)
        score = float(scores[fine, lag]) / self._frames
        return NpssPeak(
            centre_hz + float(_FINE_OFFSETS_HZ[fine]),
            (self._frames - 1) // 2 * FRAME_S + lag / _RATE_HZ,
            float(excess_nats(score, self._frames) - np.log(trials)),
            score,
        )


def _span_ms(frames: int) -> int:
    """Room for the frames and one more NPSS, in a length that the FFT likes."""
    return (12, 21, 32, 42, 54, 63, 72, 81)[frames - 1]


def _spectrum(capture: Capture, frame: int, frames: int, bins: Ints) -> Complexes:
    """Some bins of one group's samples; zero beyond the capture's band."""
    size = round(_span_ms(frames) * SUBFRAME_S * capture.sample_rate_hz)
    start = round(frame * FRAME_S * capture.sample_rate_hz)
    count = min(size, capture.sample_count - start)
    if count <= 0:
        return np.zeros(len(bins), np.complex64)
    spectrum = np.fft.fft(without_dc(capture.read(start, count)), size)
    spectrum *= size / (np.abs(spectrum).max() + TINY)
    return np.where(np.abs(bins) < size // 2, spectrum[bins % size], 0)


def _frame_scores(matched: Complexes, covers: Complexes, frames: int) -> Floats:
    """For each fine frequency and lag, the sum over the frames of a power that noise makes 1."""
    # Each score is held against the energy around it, so that a burst is no peak.
    parts = matched[: frames * _LAGS + 10 * _STRIDE].view(np.float32).reshape(-1, 2 * _STRIDE)
    energy = np.einsum("ij,ij->i", parts, parts) / _STRIDE
    local = np.convolve(energy, np.ones(11, np.float32), "valid") + 0.01 * energy.mean()
    scales = np.repeat(1 / (local + TINY), 2 * _STRIDE).reshape(frames, -1)
    windows = sliding_window_view(matched, _LAGS)
    total = np.zeros((len(covers), 2 * _LAGS), np.float32)
    # One frame at a time stays in the processor's cache.
    for frame, scale in enumerate(scales):
        symbols = np.ascontiguousarray(windows[frame * _LAGS :: _STRIDE][:11])
        squares = (covers @ symbols).view(np.float32)
        squares *= squares
        squares *= scale
        total += squares
    return total[:, 0::2] + total[:, 1::2]


def _drift_shifts(groups: int, each: int, clock_error: float) -> list[list[int]]:
    """For each clock rate worth trying, how many lags each group's peak has moved."""
    most = int(np.ceil(clock_error * (groups - 1) * each * _LAGS))
    place = np.linspace(-0.5, 0.5, groups)
    return [np.rint(total * place).astype(int).tolist() for total in range(-most, most + 1)]


def _best_drift(scores: list[Floats], shifts: list[list[int]]) -> Floats:
    if len(scores) == 1:
        return scores[0]
    reach = abs(shifts[0][0])
    wrapped = np.pad(scores, ((0, 0), (0, 0), (reach, reach)), mode="wrap")
    best = np.zeros_like(scores[0])
    for line in shifts:
        total = np.zeros_like(best)
        for group, shift in zip(wrapped, line, strict=True):
            total += group[:, reach + shift : reach + shift + _LAGS]
        np.maximum(best, total, out=best)
    return best
