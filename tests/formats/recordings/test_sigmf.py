import json
import shutil
import tarfile
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import sigmf

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Gap, Position
from otdoa_app.formats.recordings.convert import convert
from otdoa_app.formats.recordings.reader import expand_paths

STORED = Path(__file__).parents[1] / "data" / "capture-v1.npz"
FIRST = {"core:sample_start": 0, "core:frequency": 806.2e6}


def pair(folder, data, top=None, segments=(FIRST,), annotations=()):
    top = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:version": "1.2.0"} | (
        top or {}
    )
    document = {"global": top, "captures": list(segments), "annotations": list(annotations)}
    (folder / "a.1.sigmf-meta").write_text(json.dumps(document))
    (folder / "a.1.sigmf-data").write_bytes(bytes(data))
    return folder / "a.1.sigmf-meta"


@pytest.mark.parametrize(
    "datatype",
    ["cu8", "ci8", "ci16_le", "ci16_be", "cu16_le", "ci32_be", "cu32_le", "cf32_be", "cf64_le"],
)
def test_every_kind_of_complex_sample(tmp_path, iq, load, datatype):
    name, _, order = datatype.partition("_")
    kind, bits = name[1], int(name[2:])
    scale = 1 if kind == "f" else 2 ** (bits - 1)
    parts = (iq.view("f4").astype(float) + (kind == "u")) * scale
    stored = parts.astype(f"{'>' if order == 'be' else '<'}{kind}{bits // 8}")
    capture, samples = load(pair(tmp_path, stored.tobytes(), {"core:datatype": datatype}))
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (2e6, 806.2e6)
    assert np.abs(samples - iq).max() < (0.012 if bits == 8 else 5e-5)


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_archives(tmp_path, iq, load, packing):
    files = [pair(tmp_path, iq.tobytes()), tmp_path / "a.1.sigmf-data"]
    path = tmp_path / f"b.sigmf.{packing}".rstrip(".")
    with (
        zipfile.ZipFile(path, "w")
        if packing == "zip"
        else tarfile.open(path, f"w:{packing}") as out
    ):
        for file in files:
            (out.write if packing == "zip" else out.add)(file, f"a/{file.name}")
    assert np.array_equal(load(path)[1], iq)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(OtdoaError, match="cut off"):
        load(path)


def test_a_dataset_with_a_header_and_a_trailer(tmp_path, iq, load):
    top = {"core:dataset": "other.dat", "core:trailing_bytes": 5}
    (tmp_path / "other.dat").write_bytes(b"abc" + iq.tobytes() + b"tail.")
    capture, samples = load(pair(tmp_path, b"", top, [FIRST | {"core:header_bytes": 3}]))
    assert np.array_equal(samples, iq) and capture.warnings == ()


def test_lost_samples_between_segments_are_gaps(tmp_path, iq, load):
    segments = [
        FIRST | {"core:datetime": "2026-12-21T14:05:09Z"},
        {"core:sample_start": 100, "core:global_index": 100},
        {
            "core:sample_start": 500,
            "core:global_index": 540,
            "core:datetime": "2026-12-21T14:05:09Z",
        },
        {"core:sample_start": 900, "core:datetime": "2026-12-21T14:05:09.05Z"},
    ]
    capture, samples = load(pair(tmp_path, iq.tobytes(), segments=segments))
    assert capture.meta.gaps == (Gap(500, 0, 40), Gap(900))
    assert len(samples) == len(iq) and capture.warnings == ()


def test_a_named_dataset_is_one_recording_in_a_folder_or_an_archive(tmp_path, iq, load):
    folder = tmp_path / "one"
    folder.mkdir()
    meta = pair(folder, b"", {"core:dataset": "a.1.cf32"})
    (folder / "a.1.sigmf-data").unlink()
    iq.tofile(folder / "a.1.cf32")
    assert expand_paths([folder]) == expand_paths(sorted(folder.iterdir())) == [str(meta)]
    with tarfile.open(tmp_path / "b.sigmf", "w") as plain:
        plain.add(folder, "one")
    with tarfile.open(tmp_path / "b.sigmf.gz", "w:gz") as packed:
        packed.add(folder, ".")
    shutil.make_archive(tmp_path / "b.sigmf", "zip", tmp_path, "one")
    for name in ("one/a.1.cf32", "b.sigmf", "b.sigmf.gz", "b.sigmf.zip"):
        capture, samples = load(tmp_path / name)
        assert np.array_equal(samples, iq) and capture.center_freq_hz == 806.2e6


def test_a_collection_stands_for_its_recordings(tmp_path, refusal):
    path = tmp_path / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": "a"}, ["b", "hash"]]}}))
    assert expand_paths([path]) == [str(tmp_path / f"{name}.sigmf-meta") for name in "ab"]
    assert "SigMF collection" in refusal(path)


def test_a_wrong_checksum_is_a_warning(tmp_path, iq, load):
    capture, _ = load(pair(tmp_path, iq.tobytes(), {"core:sha512": "0" * 128}))
    assert "cut off or changed" in capture.warnings[0]


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ({"core:datatype": "rf32_le"}, "real"),
        ({"core:datatype": "complex"}, "core:datatype is 'complex'"),
        ({"core:num_channels": 2}, "2 channels"),
        ({"core:sample_rate": None}, "--rate"),
        ({"core:sample_rate": "fast"}, "core:sample_rate is 'fast'"),
        ({"core:dataset": "gone.dat"}, "'gone.dat' is missing"),
        ({"otdoa:meta": {"format_version": 2}}, "upgrade"),
    ],
)
def test_refusals(tmp_path, refusal, top, cause):
    assert cause in refusal(pair(tmp_path, bytes(64), top))


def test_data_without_its_metadata_needs_options(tmp_path, iq, load, refusal):
    pair(tmp_path, iq.tobytes()).unlink()
    assert "'a.1.sigmf-meta' is missing" in refusal(tmp_path / "a.1.sigmf-data")
    assert np.array_equal(load(tmp_path / "a.1.sigmf-data", format="cf32", rate_hz=2e6)[1], iq)


def test_a_real_recording_by_either_name(shared, load):
    base = shared / "recordings" / "V16-beacon-NB-IoT-uplink"
    for suffix in (".sigmf-meta", ".sigmf-data"):
        capture, samples = load(base.with_suffix(suffix))
        assert (capture.sample_rate_hz, capture.center_freq_hz) == (640e3, 832344126)
        assert capture.meta.time_utc == datetime(2025, 11, 15, 17, 34, 32, 232000, UTC)
        assert np.array_equal(samples, sigmf.fromfile(base).read_samples())
        assert capture.warnings == ()


@pytest.mark.parametrize("name", ["b.sigmf-meta", "b.sigmf-data", "b.sigmf"])
def test_our_capture_through_valid_sigmf_and_back(tmp_path, load, name):
    convert(STORED, tmp_path / name)
    theirs = sigmf.fromfile(tmp_path / name)
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), load(STORED)[1])
    assert theirs.get_captures()[0]["core:geolocation"]["coordinates"] == [151.21, -33.87]
    convert(tmp_path / name, tmp_path / "c.npz")
    before, after = load(STORED), load(tmp_path / "c.npz")
    assert np.array_equal(before[1], after[1]) and before[0].meta == after[0].meta
    assert (after[0].sample_rate_hz, after[0].center_freq_hz) == (1.92e6, 806.2e6)


def test_foreign_fields_through_our_capture_and_back(tmp_path, iq):
    place = {"type": "Point", "coordinates": [13.4, 52.5, 80.0]}
    extension = {"name": "antenna", "version": "1.0.0", "optional": True}
    top = {"core:hw": "Pluto", "antenna:model": "whip", "core:extensions": [extension]}
    first = FIRST | {"core:datetime": "2026-12-21T14:05:09.123456789Z", "core:geolocation": place}
    notes = [{"core:sample_start": 5, "core:comment": "a burst"}]
    capture = convert(pair(tmp_path, iq.tobytes(), top, [first], notes), tmp_path / "b.npz")
    assert capture.meta.position == Position(52.5, 13.4)
    convert(tmp_path / "b.npz", tmp_path / "c.sigmf-meta")
    written = json.loads((tmp_path / "c.sigmf-meta").read_text())
    assert (written["captures"], written["annotations"]) == ([first], notes)
    assert written["global"]["core:extensions"].pop()["name"] == "otdoa"
    assert top.items() <= written["global"].items()


def test_foreign_fields_that_break_the_schema_are_kept_aside(tmp_path, iq, load):
    source = convert(pair(tmp_path, iq.tobytes(), {"core:hw": 7}), tmp_path / "b.sigmf-meta")
    sigmf.fromfile(tmp_path / "b.sigmf-meta").validate()
    kept = load(tmp_path / "b.sigmf-meta")[0].meta
    assert kept == source.meta and kept.extra["sigmf"]["global"] == {"core:hw": 7}


@pytest.mark.parametrize(
    ("taken", "target"),
    [("b.npz", "b.npz"), ("b.sigmf", "b.sigmf"), ("b.sigmf-data", "b.sigmf-meta")],
)
def test_convert_overwrites_only_when_asked(tmp_path, load, taken, target):
    (tmp_path / taken).write_bytes(b"old")
    with pytest.raises(OtdoaError, match="--force"):
        convert(STORED, tmp_path / target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    convert(STORED, tmp_path / target, overwrite=True)
    convert(tmp_path / target, tmp_path / target, overwrite=True)
    assert np.array_equal(load(tmp_path / target)[1], load(STORED)[1])


@pytest.mark.parametrize(
    ("target", "cause"),
    [("b.npz", "not finite"), ("b.sigmf-meta", "not finite"), ("b.wav", ".npz")],
)
def test_a_failed_conversion_leaves_nothing(tmp_path, target, cause):
    source = pair(tmp_path, np.full(9, np.nan, np.complex64).tobytes())
    with pytest.raises(OtdoaError, match=cause):
        convert(source, tmp_path / target)
    assert len(list(tmp_path.iterdir())) == 2
