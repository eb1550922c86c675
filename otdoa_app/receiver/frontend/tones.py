"""Finds tones in or beside the carrier, and takes them out (tone excision).

A tone is an unmodulated carrier, steady or slowly moving: a harmonic of the radio's own crystal,
or of a clock nearby. One that is as strong as the NB-IoT carrier hides all of its cells, and one
10 dB weaker still hides the weak ones. The search only blanks a tone's bins. For the measurement
the tone is estimated and subtracted, since a notch that wide would distort the strong cells by
more than the weak ones' whole power.
"""

from dataclasses import dataclass
from math import log10

import numpy as np

from otdoa_app.arrays import Complexes, Floats, Ints
from otdoa_app.nbiot.grid import (
    FRAME_S,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIER_OFFSETS,
    SUBCARRIER_SPACING_HZ,
)
from otdoa_app.periodic import wrap
from otdoa_app.receiver.dsp import TINY, phasor, power

#: Spectra are taken over one frame, so they do not resolve the lines that the pilots make by
#: repeating in every frame.
_BIN_HZ = 1 / FRAME_S
#: The spectrum's floor is its median over this width.
_FLOOR_HZ = 24e3
#: A bin of noise or of NB-IoT is this many times the median once in 2**36. In the carrier, that is
#: a tone 17 dB under the carrier's power.
_STANDOUT = 36.0
#: The same for the search's bins, which are pooled to 200 Hz. A false alarm there does no harm.
_BLANK_STANDOUT, _BLANK_HZ = 10.0, 200.0
#: So many frames, spread over the samples, are looked at. A tone must show in two of them.
_PROBES = 6
#: A tone is left in when it leaks less than these shares of the carrier's power and of its noise.
#: Transmitters themselves are no cleaner than the first.
_HARMLESS_SHARE, _HARMLESS_NOISE_SHARE = 1e-4, 0.01
#: From one frame to the next a tone is followed over so many bins, which is 30 kHz in a second.
_STEP_BINS = 3
#: The tone's amplitude and phase are taken from sums over 0.5 ms.
_SUM_SAMPLES = 960
#: A term of the tone's model must hold this many times the noise of one term.
_TERM_COST = 5.0
#: The pilots' lines, 100 Hz apart, hold up to so many times the noise of one term: -22 dB of the
#: carrier. A line has as much across the tone as along it, so 3 times the lesser part is 1.5 lines.
_LINE_TERMS, _LINE_COST = 4000.0, 3.0
_MOST_TERMS = 256
_MOST_TONES = 8


@dataclass(frozen=True)
class Tone:
    """A tone that was taken out."""

    #: Its frequency less the carrier's.
    beside_hz: float
    #: Its power against the carrier's.
    level_db: float


def blank_tones(spectrum: Complexes, bin_hz: float) -> None:
    """Set the bins of `spectrum` that stand far above their surroundings to zero, in place."""
    pooled = max(1, round(_BLANK_HZ / bin_hz))
    cells = spectrum[: len(spectrum) // pooled * pooled].reshape(-1, pooled)
    parts = cells.view(np.float32)
    powers = np.einsum("ij,ij->i", parts, parts)
    cells[powers > _BLANK_STANDOUT * _floor(powers, round(_FLOOR_HZ / _BLANK_HZ))] = 0


def without_tones(samples: Complexes, offset_hz: float) -> tuple[Complexes, list[Tone]]:
    """`samples` at 1.92 MS/s less the tones that disturb the carrier at `offset_hz`.

    A tone is a bin that stands out in the spectra of single frames. The one that leaks most into
    the subcarriers is estimated and subtracted, and then the spectra are taken again.
    """
    frames = len(samples) // FRAME_SAMPLES
    if frames < 2:
        return samples, []
    probes = np.unique(np.linspace(0, frames - 1, _PROBES).astype(int))
    beside_hz = wrap(np.fft.fftfreq(FRAME_SAMPLES, 1 / SAMPLE_RATE_HZ) - offset_hz, SAMPLE_RATE_HZ)
    inside = np.abs(beside_hz) < 6 * SUBCARRIER_SPACING_HZ
    found: list[tuple[float, float]] = []
    while True:
        powers = _frame_powers(samples, probes)
        floors = _floor(powers, round(_FLOOR_HZ / _BIN_HZ))
        carrier = float(np.minimum(powers, _STANDOUT * floors)[:, inside].sum()) / len(probes)
        # Most of the band is taken to hold only noise, whose mean is its median over ln 2.
        typical = np.sort(floors[0, :: round(_FLOOR_HZ / _BIN_HZ)])
        noise = float(typical[len(typical) // 2]) / np.log(2) * inside.sum()
        rows, bins = np.nonzero(powers > _STANDOUT * floors)
        leaks = powers[rows, bins] * _leak(beside_hz[bins])
        harmful = leaks > max(_HARMLESS_SHARE * carrier, _HARMLESS_NOISE_SHARE * noise)
        # What a tone's model leaves is not worth a second try.
        for hz, _ in found:
            harmful &= np.abs(beside_hz[bins] - hz) > _STEP_BINS * _BIN_HZ
        if len(set(rows[harmful])) < 2 or len(found) == _MOST_TONES:
            break
        worst = int(np.argmax(leaks * harmful))
        tone = _estimate(samples, _ridge_hz(samples, int(probes[rows[worst]]), int(bins[worst])))
        found.append((float(beside_hz[bins[worst]]), float(np.vdot(tone, tone).real) / len(tone)))
        samples = np.subtract(samples, tone, out=tone)
    return samples, [Tone(hz, 10 * log10((own + TINY) / (carrier + TINY))) for hz, own in found]


def _frame_powers(samples: Complexes, frames: Ints | slice) -> Floats:
    """Hann-windowed spectra, shape (frames, 19200), each of which sums to its frame's power."""
    whole = samples[: len(samples) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    window = np.sin(np.pi / FRAME_SAMPLES * np.arange(FRAME_SAMPLES, dtype=np.float32)) ** 2
    window /= np.sqrt(window @ window)
    return power(np.fft.fft(whole[frames] * window, norm="ortho"))


def _floor(powers: Floats, width: int) -> Floats:
    """Along the last axis, the highest of the medians of each `width` bins and their neighbours.

    The neighbours keep the edge of a strong signal from passing for a tone.
    """
    count = powers.shape[-1]
    width = min(width, count)
    stretches = powers[..., : count // width * width].reshape(*powers.shape[:-1], -1, width)
    medians = np.sort(stretches)[..., width // 2]
    highest = np.max([np.roll(medians, shift, axis=-1) for shift in (-1, 0, 1)], axis=0)
    floor: Floats = highest[..., np.minimum(np.arange(count) // width, highest.shape[-1] - 1)]
    return floor


def _leak(beside_hz: Floats) -> Floats:
    """The share of a tone's power that the FFT of one symbol puts on the 12 subcarriers.

    It is the sum of sinc^2 over the subcarriers, with the sidelobes' mean in place of their ripple.
    """
    apart = np.subtract.outer(beside_hz / SUBCARRIER_SPACING_HZ, SUBCARRIER_OFFSETS)
    shares: Floats = np.minimum(np.sum(0.5 / ((np.pi * apart) ** 2 + 0.25), axis=1), 1.0)
    return np.where(np.abs(beside_hz) < 6 * SUBCARRIER_SPACING_HZ, 1.0, shares)


def _ridge_hz(samples: Complexes, frame: int, place: int) -> Floats:
    """The frequency in each frame of the tone that is in bin `place` in frame `frame`."""
    powers = _frame_powers(samples, slice(None))
    # Once found, a tone is followed down to 6 dB under the level at which it is detected.
    least = _STANDOUT / 4 * _floor(powers[frame], round(_FLOOR_HZ / _BIN_HZ))[place]
    steps = np.arange(-_STEP_BINS, _STEP_BINS + 1)
    ridge = np.zeros(len(powers))
    for frames in (range(frame, len(powers)), range(frame, -1, -1)):
        at = place
        for n in frames:
            near = powers[n].take(at + steps, mode="wrap")
            # While the tone is off, the ridge stays where it was.
            at += int(steps[near.argmax()]) if near.max() > least else 0
            ridge[n] = at
    return _BIN_HZ * (ridge - FRAME_SAMPLES * (place > FRAME_SAMPLES // 2))


def _estimate(samples: Complexes, ridge_hz: Floats) -> Complexes:
    """The tone a(t) exp(j 2 pi p(t)), whose frequency in each frame is about `ridge_hz`.

    The samples are mixed down along the ridge and averaged over 4 ms, which shows the phase p.
    That is smoothed, and mixing with the smooth phase shows the complex amplitude a, which is
    smoothed in turn. Both use as few terms as the tone needs, so a steady tone takes under 1 Hz of
    the carrier with it, however strong it is.
    """
    count = len(samples) // _SUM_SAMPLES
    times_s = (np.arange(count) + 0.5) * _SUM_SAMPLES / SAMPLE_RATE_HZ
    basis = _basis(count)
    frequency_hz = np.interp(times_s, (np.arange(len(ridge_hz)) + 0.5) * FRAME_S, ridge_hz)
    cycles = (np.cumsum(frequency_hz) - frequency_hz / 2) * _SUM_SAMPLES / SAMPLE_RATE_HZ

    def amplitudes(mixer: Complexes) -> Complexes:
        rows = (part[: count * _SUM_SAMPLES].reshape(count, -1) for part in (mixer, samples))
        return np.asarray(np.vecdot(*rows) / _SUM_SAMPLES, np.complex128)

    rough = amplitudes(_mixer(cycles, len(samples)))
    window = np.hanning(15)
    guide = np.convolve(rough, window / window.sum(), "same")
    # The guide has the whole turns, and the sums' part across it has the fast detail.
    relative = rough * np.exp(-1j * np.angle(guide)) / (np.abs(guide).mean() + TINY)
    cycles += (np.unwrap(np.angle(guide)) + relative.imag) / (2 * np.pi)
    line = np.polynomial.Polynomial.fit(times_s, cycles, 1)(times_s)
    wander = _smoothed(relative.real + 2j * np.pi * (cycles - line), basis).imag
    tone = _mixer(line + wander / (2 * np.pi), len(samples))
    amplitude = _smoothed(amplitudes(tone), basis)
    # Between the sums the amplitude is interpolated, in steps of 16 samples.
    steps = tone[: len(tone) // 16 * 16].reshape(-1, 16)
    step_times_s = (np.arange(len(steps)) + 0.5) * 16 / SAMPLE_RATE_HZ
    steps *= np.interp(step_times_s, times_s, amplitude).astype(np.complex64)[:, None]
    tone[steps.size :] *= amplitude[-1]
    return tone


def _mixer(cycles: Floats, count: int) -> Complexes:
    """`count` samples of exp(j 2 pi p), given the phase p in the middle of each sum."""
    slopes = np.gradient(cycles) / _SUM_SAMPLES
    # One more row continues the last, for the samples that fill no whole sum.
    cycles = np.append(cycles, cycles[-1] + slopes[-1] * _SUM_SAMPLES)
    slopes = np.append(slopes, slopes[-1])[:, None]
    # With n = 32 i + k, a row is the outer product of two short ones, which spares most sines.
    coarse = np.arange(0, _SUM_SAMPLES, 32) - (_SUM_SAMPLES - 1) / 2
    rows = phasor(cycles[:, None] + slopes * coarse)[:, :, None]
    mixer: Complexes = (rows * phasor(slopes * np.arange(32))[:, None]).ravel()[:count]
    return mixer


def _basis(count: int) -> Floats:
    """Orthonormal columns of `count` points: a cubic polynomial, then ever faster cosines."""
    time = (np.arange(count) + 0.5) / count
    cosines = np.cos(np.pi * np.outer(time, np.arange(3, min(count // 2, _MOST_TERMS))))
    basis: Floats = np.linalg.qr(np.hstack([np.vander(time - 0.5, 4, True), cosines]))[0]
    return basis


def _smoothed(series: Complexes, basis: Floats) -> Complexes:
    """The projection on the first columns of `basis`, as many as pay for themselves.

    The real part is the tone's size, and the imaginary part its phase. A tone mostly changes in one
    of them. A line of the carrier's pilots beside it shows in both alike, and must not pay for
    terms: taken out with the tone, it would distort the strong cells and so hide the weak ones.
    """
    parts = np.array([series.real, series.imag]) @ basis
    energies = parts**2
    noise = (np.vdot(series, series).real - energies.sum()) / (len(series) - basis.shape[1])
    gains = energies.sum(axis=0) - _TERM_COST * noise
    # The terms that pay without a gap are the tone's own slow change.
    slow = int(np.cumsum(np.minimum(gains, _TERM_COST * noise)).argmax()) + 1
    shared = np.cumsum(energies[:, slow:] - noise / 2, axis=1).min(axis=0)
    paid = np.cumsum(gains[slow:]) - np.clip(_LINE_COST * shared, 0, _LINE_TERMS * noise)
    kept = slow + int(np.argmax([0.0, *paid]))
    real, imag = parts[:, :kept] @ basis[:, :kept].T
    smooth: Complexes = real + 1j * imag
    return smooth
