"""Tells from a headerless recording's bytes whether they are of the format that was stated.

A wrong format often still gives cells, but too few and at the wrong times, so it is refused.

Floating-point samples are known by their exponents, which lie close together. Among the integer
formats, the right one is that which describes the bytes in the fewest bits (minimum description
length): a wrong one mixes high and low bytes, or jumps at each change of sign, and so makes the
signal look louder and whiter than it is.
"""

from dataclasses import dataclass

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.limits import MAX_AMPLITUDE

_BLOCK_SAMPLES = 256
_LEAST_BYTES, _MOST_BYTES = 2**13, 2**16
#: Another format must save so many bits in each byte. Chance gives under 0.02; the rest is room
#: for signals that are not Gaussian.
_MARGIN_BITS = 0.3
#: The middle half of a Gaussian signal's sizes spans 1.9 octaves, and that of 32-bit floats that
#: are read as 64-bit ones eight times as many.
_MOST_OCTAVES = 6.0
_LEAST_FLOAT = 1e-15


@dataclass(frozen=True)
class _Reading:
    """One way to read the bytes."""

    format: str
    dtype: str
    #: Stray bytes at the file's start, which put every later value out of step.
    skipped: int = 0

    def values(self, data: bytes) -> Floats:
        """Shape (blocks, samples, I and Q)."""
        size = np.dtype(self.dtype).itemsize
        count = (len(data) - 16) // (2 * _BLOCK_SAMPLES * size) * 2 * _BLOCK_SAMPLES
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, self.dtype, count, self.skipped).astype(np.float64)
        return values.reshape(-1, _BLOCK_SAMPLES, 2)


_FLOATS = (
    _Reading("cf32", "<f4"),
    _Reading("cf64", "<f8"),
    *(_Reading("cf32", "<f4", skipped) for skipped in (1, 2, 3)),
)
_INTEGERS = (
    _Reading("cu8", "u1"),
    _Reading("cs8", "i1"),
    _Reading("cs16", "<i2"),
    _Reading("cs16", "<i2", 1),
    _Reading("cs16", "<i2", 3),
)
_IN_WORDS = {
    "cu8": "unsigned 8-bit integers",
    "cs8": "signed 8-bit integers",
    "cs16": "signed 16-bit integers",
    "cf32": "32-bit floats (complex64)",
    "cf64": "64-bit floats (complex128)",
}


def check_sample_type(data: bytes, stated: str, path: str) -> None:
    """Raise OtdoaError if `data` is clearly not of the format `stated`, and name the one it is.

    `data` starts at a multiple of 16 bytes in the file. Too few bytes pass, as do unknown formats.
    """
    own = next((each for each in (*_FLOATS, *_INTEGERS) if each.format == stated), None)
    if own is None or len(data) < _LEAST_BYTES:
        return
    better = _likeliest(data[:_MOST_BYTES], own)
    if better == own:
        return
    found, remedy = _IN_WORDS[better.format], f"use --format {better.format}"
    if better.skipped:
        found += f" that start {better.skipped} byte{'s' * (better.skipped > 1)} into the file"
        remedy = f"cut the start off, as with `tail -c +{better.skipped + 1}`, and {remedy}"
    raise OtdoaError(f"{path}: it was read as {stated}, but its samples are {found}; {remedy}")


def _likeliest(data: bytes, stated: _Reading) -> _Reading:
    for reading in sorted(_FLOATS, key=lambda reading: reading != stated):
        if _are_floats(reading.values(data)):
            return reading
    if stated in _FLOATS:
        # Half of all integers' bytes make huge floats. A few of those are damage, not a format.
        if np.mean(np.abs(stated.values(data)) <= MAX_AMPLITUDE) > 0.9:
            return stated
        stated_bits = 8.0
    elif _clipped(stated, data):
        # Another format could put the two rails side by side, and pass for a quiet signal.
        return stated
    else:
        stated_bits = _bits_per_byte(stated, data)
    others = [each for each in _INTEGERS if each != stated and _balanced(each.values(data))]
    bits = {each: _bits_per_byte(each, data) + _MARGIN_BITS for each in others}
    bits[stated] = stated_bits
    return min(bits, key=lambda each: bits[each])


def _are_floats(values: Floats) -> bool:
    """Whether I and Q each have both signs, and sizes that a signal can have."""
    for part in values.reshape(-1, 2).T:
        sizes = np.sort(np.abs(part[part != 0]))
        if len(sizes) < len(part) // 10 or not part.min() < 0 < part.max():
            return False
        low, high = sizes[len(sizes) // 4], sizes[3 * len(sizes) // 4]
        if not (low > _LEAST_FLOAT and sizes[-1] <= MAX_AMPLITUDE):
            return False
        if high > low * 2**_MOST_OCTAVES:
            return False
    return True


def _balanced(values: Floats) -> bool:
    """Whether I and Q are within 6 dB of each other."""
    weaker, stronger = sorted(values.std(axis=(0, 1)))
    return bool(stronger < 2 * weaker)


def _clipped(reading: _Reading, data: bytes) -> bool:
    """Whether I and Q both pile up at the ends of their range, and also use its middle."""
    limits = np.iinfo(reading.dtype)
    sizes = np.abs(reading.values(data).reshape(-1, 2) - (limits.min + limits.max) / 2)
    # The end is two codes wide, of 8 bits or of 12 that were shifted up into 16.
    at_rail = np.sum(sizes > (126 if limits.bits == 8 else 2**15 - 32), axis=0)
    sizes *= 2.0 ** (8 - limits.bits)
    beside = np.sum(np.abs(sizes - 125) < 1, axis=0)
    return bool(np.all(at_rail > 2 * beside) and np.mean(sizes < 64) > 0.02)


def _bits_per_byte(reading: _Reading, data: bytes) -> float:
    """The entropy rate of a Gaussian signal with this spectrum (Kolmogorov's formula), at most 8.

    It is the mean over the frequencies of log2(2 pi e S) / 2, where S is the power density of I or
    of Q in steps of the converter. Steps are not always 1: some radios shift 12 bits up into 16.
    """
    values = reading.values(data)
    step = max(int(np.gcd.reduce((values - values[0, 0]).astype(np.int64), axis=None)), 1)
    samples = (values - values.mean(axis=(0, 1))) @ np.array([1, 1j]) / step
    window = np.hanning(_BLOCK_SAMPLES)
    density = np.abs(np.fft.fft(samples * window)) ** 2 / (2 * window @ window)
    # A periodogram's logarithm is too low by Euler's constant. The floor stands for silence.
    bits = np.mean(np.log2(2 * np.pi * np.e * np.exp(np.euler_gamma) * density + 0.1)) / 2
    return min(float(bits) / np.dtype(reading.dtype).itemsize, 8.0)
