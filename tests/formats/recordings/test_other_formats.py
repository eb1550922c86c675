"""SDRangel's, NumPy's and MATLAB's files."""

import struct
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat


def sdriq(path, parts, bits, crc_error=0):
    header = struct.pack("<IQQI4x", 2_000_000, 806_200_000, 1_797_861_909_250, bits)
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header) ^ crc_error) + parts.tobytes())
    return path


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdriq(tmp_path, iq, load, bits, dtype):
    parts = (iq.view("f4") * 2 ** (bits - 1)).astype(dtype)
    capture, samples = load(sdriq(tmp_path / "a.sdriq", parts, bits))
    assert np.abs(samples - iq).max() < 2 ** (2 - bits) and capture.warnings == ()
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (2e6, 806.2e6)
    assert capture.meta.time_utc == datetime(2026, 12, 21, 14, 5, 9, 250_000, UTC)


def test_a_damaged_sdriq_header_is_not_believed(tmp_path, load, refusal):
    path = sdriq(tmp_path / "a.sdriq", np.ones(8, "<i2"), 16, crc_error=1)
    assert "CRC" in refusal(path) and "--rate" in refusal(path)
    assert load(path, rate_hz=3e6)[0].center_freq_hz == 0
    assert "8 bits" in refusal(sdriq(path, np.ones(8, "<i2"), 8))


@pytest.mark.parametrize(
    "form",
    [
        lambda iq: iq,
        lambda iq: iq.astype(">c16")[None],
        lambda iq: iq.view("f4").reshape(-1, 2),
        lambda iq: np.asfortranarray(iq.view("f4").reshape(-1, 2)),
        lambda iq: np.stack([iq.real, iq.imag]),
        lambda iq: np.round(iq.view("f4").reshape(-1, 2) * 2**15).astype("i2"),
    ],
)
def test_npy(tmp_path, iq, load, refusal, form):
    np.save(tmp_path / "a.npy", form(iq))
    assert "--rate" in refusal(tmp_path / "a.npy")
    capture, samples = load(tmp_path / "a.npy", rate_hz=2e6)
    assert np.abs(samples - iq).max() < 3e-5
    assert np.array_equal(capture.read(7, 5), samples[7:12])


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.ones(9), "float64 of shape"), (np.ones((3, 3), "c8"), "shape"), ([{}], "pickled")],
)
def test_an_npy_of_no_samples(tmp_path, refusal, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refusal(tmp_path / "a.npy", rate_hz=2e6)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        lambda iq: iq,
        lambda iq: iq.astype("c16")[:, None],
        lambda iq: np.round(iq.view("f4").reshape(-1, 2) * 2**15).astype("i2"),
    ],
)
def test_mat(tmp_path, iq, load, packed, form):
    others = {"note": "roof", "Fs": 1_920_000, "settings": {"gain": 3}, "fc": 806.2e6}
    savemat(tmp_path / "a.mat", others | {"received": form(iq)}, do_compression=packed)
    capture, samples = load(tmp_path / "a.mat")
    assert np.abs(samples - iq).max() < 3e-5
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (1.92e6, 806.2e6)
    assert np.array_equal(capture.read(7, 5), samples[7:12])


def test_a_mat_that_is_not_read(tmp_path, iq, refusal):
    path = tmp_path / "a.mat"
    for variables, cause in [({"a": iq, "b": iq}, "'a', 'b'"), ({"a": iq.real}, "no samples")]:
        savemat(path, variables)
        assert cause in refusal(path, rate_hz=2e6)
    savemat(path, {"a": iq})
    assert "--rate" in refusal(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert "-v7" in refusal(path)
