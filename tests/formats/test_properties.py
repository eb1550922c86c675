"""Whatever a file holds, a reader gives what was written or one line of refusal."""

import csv
import io
import json
import struct
import zlib
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import Cell, cells_to_csv, parse_cells, rewrite_cells
from otdoa_app.formats.recordings.convert import convert
from otdoa_app.formats.recordings.meta import load_object, meta_from_json, meta_to_json
from otdoa_app.formats.tables.columns import find_columns
from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def maybe(strategy):
    return st.none() | strategy


def bits(length):
    return st.text("01", min_size=length, max_size=length)


schedules = st.builds(
    NprsSchedule,
    bits(10) | bits(40),
    st.sampled_from([160, 2560]),
    st.integers(0, 7),
    st.sampled_from([10, 160]),
    maybe(bits(4)),
    maybe(bits(16)),
)
cells = st.builds(
    Cell,
    pci=st.integers(1, 503),
    lat_deg=st.floats(-90, 90).filter(bool),
    lon_deg=st.floats(-180, 180),
    height_m=maybe(st.floats(-100, 9000)),
    name=maybe(st.text('aé中 ,;|"=+-@#\t\n', max_size=8).map(str.strip).filter(bool)),
    earfcn=maybe(st.integers(0, 262143)),
    offset_ns=maybe(st.floats(-1e7, 1e7)),
    offset_time=maybe(st.datetimes(min_value=datetime(2000, 1, 1), timezones=st.just(UTC))),
    nprs=st.builds(NprsHint, maybe(st.integers(0, 4095)), schedule=maybe(schedules)),
)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["lat_deg", "lon_deg", "sample", "coordinates"]), inner)
    ),
    max_leaves=4,
)


def unnumbered(listed):
    return [replace(cell, line=0, sigma_m=None) for cell in listed.cells]


def assert_one_line(error, source):
    assert str(error).startswith(str(source)) and str(error).isprintable()


@seeded
@given(
    st.lists(cells, min_size=1, max_size=3),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "Sites, 2026\n\n", "# pci\n"]),
    st.randoms(use_true_random=False),
)
def test_cells_survive_any_dialect_and_a_rewrite(originals, separator, mark, ending, title, random):
    header, *rows = csv.reader(io.StringIO(cells_to_csv(originals)))
    order = random.sample(range(1, len(header)), len(header) - 1)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerow([header[index].upper() for index in (0, *order)])
    writer.writerows([row[index].replace(".", mark) for index in (0, *order)] for row in rows)
    # Only coordinates with a fraction show the decimal mark, which a value like 1,125 needs.
    shows_mark = any("." in row[1] + row[2] for row in rows)
    try:
        listed = parse_cells(title + text.getvalue(), "a.csv")
    except OtdoaError as error:
        assert "ambiguous" in str(error) and not shows_mark
        return
    assert unnumbered(listed) == originals
    updated = [replace(cell, drift_ppb=-1.125) for cell in listed.cells]
    rewritten = parse_cells(rewrite_cells(listed, updated), "b.csv")
    assert list(rewritten.cells) == updated
    assert rewrite_cells(rewritten, updated) == rewritten.text


@seeded
@given(st.integers(0, 90), st.integers(0, 9), st.text(',;"\r\n\0#.-eN° \x1b19', max_size=5))
def test_a_damaged_list_gives_cells_in_range_or_one_line(place, removed, inserted):
    text = "pci,lat,lon,name,offset_ns\n64,-33.875,151.25,A,1.5\n7,51.5,-0.125,B,\n8,1.5,2.5,C,9\n"
    try:
        listed = parse_cells(text[:place] + inserted + text[place + removed :], "a.csv")
    except OtdoaError as error:
        assert_one_line(error, "a.csv")
        return
    for cell in listed.cells:
        assert 0 <= cell.pci <= 503 and abs(cell.lat_deg) <= 90 and abs(cell.lon_deg) <= 180


@settings(seeded, max_examples=300)
@given(
    st.sampled_from(find_columns(["lat", "lon", "height_ft", "offset_ns", "name"])),
    st.lists(st.text("0123456789.,-+eE NSW°'=\n", max_size=5), min_size=1, max_size=2),
    st.sampled_from(".,"),
)
def test_the_fast_parser_agrees_with_the_full_one(column, fields, mark):
    plain = column.parse_plain(fields, mark)
    assert plain is None or plain == [column.parse(field, mark) for field in fields]


@seeded
@given(
    st.dictionaries(
        st.sampled_from(
            ["time_utc", "position", "gaps", "segments", "cells_csv", "truth", "other"]
        ),
        json_values,
    )
)
def test_any_metadata_opens_and_is_kept(fields):
    meta, _ = meta_from_json(load_object(json.dumps(fields)), "a.npz")
    text = json.dumps(meta_to_json(meta), allow_nan=False)
    assert meta_from_json(load_object(text), "a.npz")[0] == meta


@pytest.fixture(scope="module")
def recordings(tmp_path_factory, iq):
    folder = tmp_path_factory.mktemp("recordings")
    keys = {"iq": iq[:20], "sample_rate_hz": 1.92e6, "center_freq_hz": 8e8, "meta": "{}"}
    np.savez(folder / "stored.npz", **keys)
    np.savez_compressed(folder / "packed.npz", **keys)
    wavfile.write(folder / "a.wav", 2_000_000, iq[:20].view("f4").reshape(-1, 2))
    np.save(folder / "a_2Msps.npy", iq[:20])
    for name, packed in (("stored.mat", False), ("packed.mat", True)):
        savemat(folder / name, {"fs": 2e6, "x": iq[:20]}, do_compression=packed)
    header = struct.pack("<IQQI4x", 2_000_000, 806_200_000, 1_797_861_909_000, 16)
    (folder / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + bytes(80))
    for name in ("a.sigmf", "a.sigmf-meta"):
        convert(folder / "stored.npz", folder / name)
    return {path.name: (path, path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.parametrize(
    "name",
    [
        "stored.npz",
        "packed.npz",
        "a.wav",
        "a.sigmf",
        "a.sigmf-meta",
        "a_2Msps.npy",
        "stored.mat",
        "packed.mat",
        "a.sdriq",
    ],
)
@seeded
@given(st.integers(0, 3000), st.binary(max_size=4))
def test_a_damaged_recording_gives_finite_samples_or_one_line(
    recordings, iq, load, name, place, patch
):
    path, whole = recordings[name]
    place %= len(whole)
    path.write_bytes(whole[:place] + (patch + whole[place + len(patch) :] if patch else b""))
    try:
        _, samples = load(path)
    except OtdoaError as error:
        assert_one_line(error, path)
        return
    assert samples.dtype == np.complex64 and np.isfinite(samples).all()
    if name.endswith(".npz"):
        assert np.array_equal(samples, iq[:20])


@seeded
@given(
    st.sampled_from(["global", 0, 1]),
    st.sampled_from(
        [
            *("sample_rate", "offset", "trailing_bytes", "num_channels", "dataset", "extensions"),
            *("sample_start", "header_bytes", "frequency", "datetime", "geolocation", "datatype"),
        ]
    ),
    json_values,
)
def test_any_sigmf_field_opens_or_gives_one_line(recordings, load, part, key, value):
    path, whole = recordings["a.sigmf-meta"]
    document = json.loads(whole)
    document["captures"].append({"core:sample_start": 10})
    (document["global"] if part == "global" else document["captures"][part])[f"core:{key}"] = value
    path.write_text(json.dumps(document))
    try:
        _, samples = load(path)
    except OtdoaError as error:
        assert_one_line(error, path)
        return
    assert 0 < len(samples) <= 20
