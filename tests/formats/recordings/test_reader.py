import os
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.recordings.names import NameFacts, read_name
from otdoa_app.formats.recordings.reader import expand_paths, open_capture

TIME = datetime(2026, 12, 21, 14, 5, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "stored", "expected"),
    [
        ("cu8", np.array([0, 255, 127, 128], "u1"), [-127.5 + 127.5j, -0.5 + 0.5j]),
        ("cs8", np.array([-128, 127, 0, 1], "i1"), [-128 + 127j, 1j]),
        ("cs16", np.array([-32768, 256, 0, -512], "<i2"), [-128 + 1j, -2j]),
        ("cf32", np.array([1, -0.5], "<f4"), [128 - 64j]),
    ],
)
def test_raw_formats_by_option_and_by_extension(tmp_path, load, name, stored, expected):
    for path, stated in ((tmp_path / "a.cfile", name), (tmp_path / f"a.{name.upper()}", None)):
        stored.tofile(path)
        capture, samples = load(path, format=stated, rate_hz=2.4e6, center_hz=8e8)
        assert (128 * samples).tolist() == expected and capture.warnings == ()


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("gqrx_20261221_140509_801000000_1920000_fc.raw", NameFacts("cf32", 1.92e6, 801e6, TIME)),
        ("baseband_801000000Hz_14-05-09_21-12-2026.wav", NameFacts(center_hz=801e6)),
        ("SDRSharp_20261221_140509Z_801000kHz_IQ.wav", NameFacts(None, None, 801e6, TIME)),
        ("g001_806.2M_1920k.cu8", NameFacts("cu8", 1.92e6, 806.2e6)),
        ("roof_806.2MHz_10MHz_2.4Msps.cs16", NameFacts("cs16", 2.4e6, 806.2e6)),
        (
            "RTL-SDR-20261222_100000-806_2MHz-1_92MSps-1_92MHz.complex16s",
            NameFacts("cs8", 1.92e6, 806.2e6),
        ),
        ("USRP-1_8055GHz-960KSps-1MHz.complex", NameFacts("cf32", 960e3, 1805.5e6)),
        (
            "name-f8.062000e+08-s1.920000e+06-t20261222100000.cfile",
            NameFacts("cf32", 1.92e6, 806.2e6),
        ),
        ("HackRF_20261221_140509Z_801000kHz_IQ.wav", NameFacts(center_hz=801e6)),
        ("lte_20MHz.cs8", NameFacts("cs8")),
        ("from_791MHz_to_821MHz.bin", NameFacts()),
    ],
)
def test_recorders_names(name, facts):
    assert read_name(f"900MHz/{name}") == facts


def test_a_gqrx_file_cut_off_in_a_sample(tmp_path, iq, load):
    path = tmp_path / "gqrx_20261221_140509_801000000_1920000_fc.raw"
    path.write_bytes(iq.tobytes()[:-3])
    capture, samples = load(path, center_hz=802e6)
    assert np.array_equal(samples, iq[:-1]) and "middle of a sample" in capture.warnings[0]
    assert (capture.sample_rate_hz, capture.center_freq_hz) == (1.92e6, 802e6)
    assert capture.meta.time_utc == TIME


def test_an_unknown_centre_is_zero_with_a_warning(tmp_path, iq, load):
    iq.tofile(tmp_path / "a.cf32")
    capture, _ = load(tmp_path / "a.cf32", rate_hz=1.92e6)
    assert capture.center_freq_hz == 0 and "--center" in capture.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("a.npz", b"", {}, "empty"),
        ("a.npz", b"pci,lat,lon\n", {}, "not a .npz file"),
        ("a.csv", b"I,Q\n0.5,-0.25\n1e-3,0\n", {}, "IQ samples as text"),
        ("a.txt", b"0.5-0.25i\n1+2i\n", {"format": "cu8"}, "IQ samples as text"),
        ("a.csv", b"pci,lat,lon\n1,2,3\n", {}, "a table, not a recording"),
        ("a.gpx", b"<gpx/>", {}, "--gnss"),
        ("a.bin", bytes(64), {}, "--format"),
        ("a.cu8", bytes(64), {}, "--rate"),
        ("a.cs16", bytes(3), {"rate_hz": 2e6}, "empty"),
        ("a.bin", bytes(64), {"format": "mp3"}, "'mp3' is unknown"),
        ("a.bin", b"\x80\x7f" * 32, {"format": "cf32", "rate_hz": 2e6}, "another format"),
    ],
)
def test_refusals(tmp_path, refusal, name, content, options, cause):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name, **options)


def test_what_is_no_file(tmp_path, refusal):
    os.mkfifo(tmp_path / "pipe.cu8")
    assert "pipe or a device" in refusal(tmp_path / "pipe.cu8")
    assert "no such file" in refusal(tmp_path / "absent.npz")
    assert "cannot be read" in refusal(tmp_path / ("long" * 99))
    assert "standard input" in refusal("-")
    assert "folder" in refusal(tmp_path)


def test_a_file_that_shrinks_after_opening(tmp_path, iq):
    path = tmp_path / "a_2Msps.cf32"
    iq.tofile(path)
    capture = open_capture(path)
    iq[:10].tofile(path)
    with pytest.raises(OtdoaError, match="cut off"):
        capture.read(0, capture.sample_count)


@pytest.fixture
def drive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("drive [1]").mkdir()
    recordings = "run10.npz run2.npz x.sigmf-meta x.sigmf-data y.WAV z.dat"
    for name in f"{recordings} cells.csv README.md README .run3.npz.0a.tmp ._y.WAV".split():
        Path("drive [1]", name).touch()
    return "drive [1]"


def test_a_folder_gives_its_recordings_in_order(drive):
    names = ["run2.npz", "run10.npz", "x.sigmf-meta", "y.WAV"]
    assert expand_paths([f"./{drive}"]) == [f"./{drive}/{name}" for name in names]


def test_a_wildcard_also_takes_unknown_extensions(drive):
    names = ["run2.npz", "run10.npz", "x.sigmf-meta", "y.WAV", "z.dat"]
    assert expand_paths(["*/*"]) == [f"{drive}/{name}" for name in names]


def test_named_files_keep_their_order_and_a_pair_counts_once(drive):
    given = ["b.npz", f"{drive}/x.sigmf-data", f"{drive}/x.sigmf-meta", "a.npz", "b.npz"]
    assert expand_paths(given) == [given[0], *given[2:]]
    assert expand_paths([f"{drive}/x"]) == [given[2]]


def test_tables_are_inputs_when_named_or_alone_but_a_cell_list_only_when_named(drive):
    Path("logs").mkdir()
    for name in ("logs/b.txt", "logs/a.csv", "logs/cells.csv", "logs/README.txt"):
        Path(name).touch()
    assert expand_paths(["logs"]) == expand_paths(["logs/*"]) == ["logs/a.csv", "logs/b.txt"]
    assert expand_paths(["logs/cells.csv", "l*/*.csv"]) == ["logs/cells.csv", "logs/a.csv"]


@pytest.mark.parametrize("argument", [".", "*/*.cu8", "*/*.csv"])
def test_an_empty_match_is_an_error(drive, argument):
    with pytest.raises(OtdoaError, match="no recording"):
        expand_paths([argument])
