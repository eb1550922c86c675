"""A wrong --format is named, and a right one never is."""

import itertools

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.sample_type import check_sample_type

FORMATS = ["cu8", "cs8", "cs16", "cf32", "cf64"]
INTEGERS = {"cu8": ("u1", 128, 127.5), "cs8": ("i1", 128, 0), "cs16": ("<i2", 2**15, 0)}
COUNT = 2**15


def signal(kind, rms):
    """I and Q in turn, each with the root mean square `rms` of full scale."""
    rng = np.random.default_rng(1)
    iq = rng.standard_normal(2 * COUNT).view(complex)
    if kind == "narrow":
        iq = np.fft.ifft(iq * np.where(np.abs(np.fft.fftfreq(COUNT)) < 0.047, 1, 0.02))
    if kind == "bursts":
        iq *= np.where(np.arange(COUNT) // 1920 % 3, 0.03, 1)
    if kind == "tone":
        iq += 20 * np.exp(0.1j * np.arange(COUNT))
    return (iq * rms / iq.real.std()).view(float)


def stored(values, name):
    if name in ("cf32", "cf64"):
        return values.astype({"cf32": "<f4", "cf64": "<f8"}[name]).tobytes()
    dtype, scale, zero = INTEGERS[name]
    limits = np.iinfo(dtype)
    return np.clip(np.rint(values * scale + zero), limits.min, limits.max).astype(dtype).tobytes()


@pytest.mark.parametrize("kind", ["white", "narrow", "bursts", "tone"])
def test_the_right_format_passes_from_faint_to_clipped(kind):
    for name, rms in itertools.product(FORMATS, [0.002, 0.02, 0.3, 0.65, 1.0, 3.0]):
        check_sample_type(stored(signal(kind, rms), name), name, "a.bin")


@pytest.mark.parametrize(("kind", "rms"), [("white", 0.02), ("white", 0.2), ("narrow", 0.3)])
def test_each_wrong_format_is_told_the_right_one(kind, rms):
    for true, stated in itertools.permutations(FORMATS, 2):
        with pytest.raises(OtdoaError, match=f"a.bin: .* as {stated}, .*; use --format {true}$"):
            check_sample_type(stored(signal(kind, rms), true), stated, "a.bin")


@pytest.mark.parametrize("first", ["<f2", "<f4"])
def test_complex128_is_named_whatever_it_was_made_from(first):
    data = signal("narrow", 0.02).astype(first).astype("<f8").tobytes()
    with pytest.raises(OtdoaError, match="complex128"):
        check_sample_type(data, "cf32", "a.cf32")


@pytest.mark.parametrize(("name", "stray"), [("cs16", 1), ("cs16", 3), ("cf32", 1)])
def test_stray_bytes_at_the_start_are_counted(name, stray):
    data = bytes(stray) + stored(signal("narrow", 0.05), name)
    with pytest.raises(OtdoaError, match=rf"tail -c \+{stray + 1}`, and use --format {name}"):
        check_sample_type(data, name, "a.bin")


def test_narrow_converters_in_wide_formats_pass():
    codes = np.rint(signal("white", 5))
    for shift in (0, 4, 8):
        check_sample_type((codes.astype("<i2") << shift).tobytes(), "cs16", "a.bin")
    check_sample_type((codes / 128).astype("<f4").tobytes(), "cf32", "a.bin")


@pytest.mark.parametrize("name", FORMATS)
def test_silence_and_random_bytes_tell_nothing(name):
    check_sample_type(bytes(2**16), name, "a.bin")
    check_sample_type(np.random.default_rng(0).bytes(2**16), name, "a.bin")


@pytest.mark.parametrize(
    ("file", "true"),
    [
        ("f801_s1.92_bw1.2_0.08s_rtlsdr.bin", "cu8"),
        ("f806_s1.92_bw1.2_0.08s_rtlsdr.bin", "cu8"),
        ("f826_s1.92_bw1.2_0.08s_rtlsdr.bin", "cu8"),
        ("f796_s19.2_bw20_0.08s_hackrf.bin", "cs8"),
        ("V16-beacon-NB-IoT-uplink.sigmf-data", "cs16"),
        ("signal_nbiot_amari_nid0_sfn514_sib2.bin", "cf32"),
    ],
)
def test_real_recordings(shared, file, true):
    data = (shared / "recordings" / file).read_bytes()[2**17 :]
    check_sample_type(data, true, file)
    for stated in set(FORMATS) - {true}:
        with pytest.raises(OtdoaError, match=f"use --format {true}$"):
            check_sample_type(data, stated, file)
