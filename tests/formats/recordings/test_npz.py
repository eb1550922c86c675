import io
import json
import tracemalloc
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta, Gap, Position
from otdoa_app.formats.recordings import storage
from otdoa_app.formats.recordings.convert import convert
from otdoa_app.formats.recordings.npz import write_npz
from otdoa_app.formats.recordings.reader import open_capture

KEYS = {"sample_rate_hz": 1.92e6, "center_freq_hz": 806.2e6}


def save(folder, saver=np.savez, **arrays):
    present = {key: value for key, value in (KEYS | arrays).items() if value is not None}
    saver(folder / "a.npz", **present)
    return folder / "a.npz"


def test_numpy_opens_what_we_write(tmp_path, iq):
    meta = CaptureMeta(extra={"gain_db": np.float32(30), "level": float("nan")})
    write_npz(tmp_path / "a.npz", iq.astype(np.complex128), 1.92e6, 806.2e6, meta)
    with np.load(tmp_path / "a.npz", allow_pickle=False) as file:
        assert file["iq"].dtype == np.complex64 and np.array_equal(file["iq"], iq)
        assert {key: file[key] for key in KEYS} == KEYS
        assert json.loads(str(file["meta"])) == {"format_version": 1, "gain_db": 30, "level": None}


@pytest.mark.parametrize("saver", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(("dtype", "shape"), [("<c8", -1), (">c8", -1), ("<c16", (-1, 1))])
def test_three_keys_make_a_capture(tmp_path, iq, load, saver, dtype, shape):
    capture, samples = load(save(tmp_path, saver, iq=iq.astype(dtype).reshape(shape)))
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (1.92e6, 806.2e6)
    assert samples.dtype == np.complex64 and np.array_equal(samples, iq)
    assert (capture.meta, capture.warnings) == (CaptureMeta(), ())


def test_options_override_the_file(tmp_path, iq, load):
    capture, _ = load(save(tmp_path, iq=iq, sample_rate_hz=1.92), rate_hz=2e6, center_hz=9e8)
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (2e6, 9e8)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"iq": None}, "no 'iq' array"),
        ({"iq": np.zeros(0, np.complex64)}, "empty"),
        ({"iq": np.zeros(8)}, "float64"),
        ({"iq": np.zeros((2, 8), np.complex64)}, "shape (2, 8)"),
        ({"iq": np.array([0, 1, np.nan], np.complex64)}, "sample 2 is not finite"),
        ({"iq": np.array([0, complex(0, np.inf)])}, "sample 1 is not finite"),
        ({"iq": np.array([1e30j], np.complex64)}, "over full scale"),
        ({"sample_rate_hz": None}, "--rate"),
        ({"sample_rate_hz": 0}, "--rate"),
        ({"sample_rate_hz": np.nan}, "--rate"),
        ({"sample_rate_hz": 1e15}, "1 GS/s"),
        ({"sample_rate_hz": "fast"}, "not one real number"),
        ({"sample_rate_hz": [1e6, 2e6]}, "not one real number"),
        ({"center_freq_hz": None}, "--center"),
        ({"center_freq_hz": 806.2}, "--center"),
        ({"meta": '{"format_version": 2}'}, "upgrade otdoa"),
    ],
)
def test_refusals(tmp_path, iq, refusal, arrays, cause):
    assert cause in refusal(save(tmp_path, **({"iq": iq} | arrays)))


@pytest.mark.parametrize("key", ["iq", "meta"])
def test_pickles_are_never_loaded(tmp_path, iq, refusal, key):
    class Trace:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    assert "pickled" in refusal(save(tmp_path, **({"iq": iq} | {key: np.array([Trace()])})))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(("count", "cause"), [(10**9, "holds less"), (10**12, "limit")])
def test_a_shape_is_checked_before_it_is_trusted(tmp_path, refusal, count, cause):
    header = io.BytesIO()
    fields = {"descr": "<c8", "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(save(tmp_path), "a") as archive:
        archive.writestr("iq.npy", header.getvalue() + bytes(80))
    assert cause in refusal(tmp_path / "a.npz")


def test_damage_is_found_however_little_is_read(tmp_path):
    path = save(tmp_path, iq=np.zeros(200_000, np.complex64))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(OtdoaError, match="checksum"):
        open_capture(path).read(0, 10)


@pytest.mark.parametrize("keep", [10, 5000, -1])
def test_a_cut_off_file_is_refused(tmp_path, iq, refusal, keep):
    path = save(tmp_path, iq=iq)
    path.write_bytes(path.read_bytes()[:keep])
    assert "cut off" in refusal(path)


def test_odd_metadata_is_kept_but_not_used(tmp_path, iq, load):
    odd = {"time_utc": 5, "position": {"lat_deg": 99, "lon_deg": 0}, "gaps": [3], "truth": [1]}
    path = save(tmp_path, iq=iq, meta=json.dumps(odd | {"antenna": "whip", "cells_csv": None}))
    capture, _ = load(path)
    assert capture.meta == CaptureMeta(extra=odd | {"antenna": "whip"})
    assert len(capture.warnings) == 4
    convert(path, tmp_path / "b.npz")
    assert load(tmp_path / "b.npz")[0].meta == capture.meta


@pytest.mark.parametrize("meta", ["by the river", "[1]", 7])
def test_metadata_that_is_no_object_does_not_stop_the_reading(tmp_path, iq, load, meta):
    capture, samples = load(save(tmp_path, iq=iq, meta=meta))
    assert "not used" in capture.warnings[0] and len(samples) == len(iq)


def test_a_capture_of_format_version_1_opens_whole(load):
    """The file stands for users' stored captures: never write it again to make this pass."""
    capture, samples = load(Path(__file__).parents[1] / "data" / "capture-v1.npz")
    assert np.array_equal(samples, np.arange(16) * (1 - 2j) / 32)
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (1.92e6, 806.2e6)
    assert capture.warnings == ()
    assert capture.meta == CaptureMeta(
        time_utc=datetime(2026, 12, 21, 14, 5, 9, 250000, UTC),
        position=Position(-33.87, 151.21, 12.5),
        position_age_s=0.4,
        gaps=(Gap(4, 2, 777), Gap(12)),
        cells_csv="pci,lat,lon\n64,-33.855,151.209\n",
        truth={"lat_deg": -33.87, "lon_deg": 151.21, "clock_ppm": 25.0},
        extra={"radio": "sim", "gain_db": 30.0},
    )


@pytest.fixture
def ramp(monkeypatch):
    """4 MB of samples, with the reader's blocks and cache shrunk so that this is a long file."""
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 2**14)
    monkeypatch.setattr(storage, "_INPUT_BYTES", 2**12)
    monkeypatch.setattr(storage, "_MAX_CHECKPOINTS", 4)
    monkeypatch.setattr(storage, "CACHE_BYTES", 2**17)
    monkeypatch.setattr("otdoa_app.formats.recordings.samples.CACHE_BYTES", 2**17)
    return (np.arange(2**19) % 1009).astype(np.complex64)


@pytest.mark.parametrize("saver", [np.savez, np.savez_compressed])
def test_a_long_file_is_read_in_any_order_in_flat_memory(tmp_path, ramp, saver):
    capture = open_capture(save(tmp_path, saver, iq=ramp))
    starts = [*range(0, len(ramp), 5000), *np.random.default_rng(2).integers(0, len(ramp), 20)]
    tracemalloc.start()
    try:
        for start in starts:
            assert np.array_equal(capture.read(start, 5000), ramp[start : start + 5000])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < ramp.nbytes / 4


def test_windows_that_are_read_repeatedly_are_inflated_once(tmp_path, ramp, monkeypatch):
    capture = open_capture(save(tmp_path, np.savez_compressed, iq=ramp))
    sizes, inflate = [], storage._Inflater._inflate

    def counted(self, wanted):
        sizes.append(len(block := inflate(self, wanted)))
        return block

    monkeypatch.setattr(storage._Inflater, "_inflate", counted)
    for start in range(0, len(ramp), 10_000):
        for _ in range(3):
            capture.read(start, 10_000)
    assert 0.99 * ramp.nbytes < sum(sizes) <= ramp.nbytes


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="open files cannot be listed here")
def test_a_capture_holds_no_file_open(tmp_path, iq, load):
    before = len(list(Path("/dev/fd").iterdir()))
    captures = [load(save(tmp_path, saver, iq=iq)) for saver in (np.savez, np.savez_compressed)]
    assert captures and len(list(Path("/dev/fd").iterdir())) == before


def test_an_independent_simulator_s_file(shared, load):
    path = shared / "scenes" / "rstd-enhanced" / "capture.npz"
    with np.load(path) as file:
        assert np.array_equal(load(path)[1], file["iq"])
