import struct

import numpy as np
import pytest
from scipy.io import wavfile

RATE = 2_400_000
AUXI = struct.pack("<8H16xI", 2026, 12, 1, 21, 14, 5, 9, 0, 801_000_000).ljust(164, b"\0")


def chunk(name, body, size=None):
    header = struct.pack("<4sI", name, len(body) if size is None else size)
    return header + body + bytes(len(body) % 2)


def fmt(tag=3, part_bytes=4, channels=2, rate=RATE, more=b""):
    block = channels * part_bytes
    fields = struct.pack("<HHIIHH", tag, channels, rate, rate * block, block, 8 * part_bytes)
    return chunk(b"fmt ", fields + more)


def wav(folder, *chunks, magic=b"RIFF"):
    path = folder / "baseband_806000000Hz_14-05-09_21-12-2026.wav"
    path.write_bytes(magic + bytes(4) + b"WAVE" + b"".join(chunks))
    return path


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 2**7, 127.5), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_what_scipy_writes(tmp_path, iq, load, dtype, scale, zero):
    path = tmp_path / "SDRSharp_806000kHz_IQ.wav"
    wavfile.write(path, RATE, (iq.view("f4").reshape(-1, 2) * scale + zero).astype(dtype))
    capture, samples = load(path)
    assert (capture.sample_rate_hz, capture.center_freq_hz, capture.warnings) == (RATE, 806e6, ())
    assert np.abs(samples - iq).max() <= (1.5 / scale if scale > 1 else 0)


def test_24_bits_in_an_extensible_header(tmp_path, load):
    data = b"".join(part.to_bytes(3, "little", signed=True) for part in (-(2**23), 2**22, 1, -1))
    header = fmt(0xFFFE, 3, more=struct.pack("<HHIH14x", 22, 24, 3, 1))
    _, samples = load(wav(tmp_path, header, chunk(b"data", data)))
    assert samples.tolist() == [-1 + 0.5j, (1 - 1j) / 2**23]


def test_rf64_takes_its_size_from_ds64(tmp_path, iq, load):
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, iq.nbytes, len(iq), 0))
    data = chunk(b"data", iq.tobytes(), 0xFFFFFFFF)
    capture, samples = load(wav(tmp_path, ds64, fmt(), data, chunk(b"auxi", AUXI), magic=b"RF64"))
    assert np.array_equal(samples, iq) and capture.warnings == ()
    assert capture.center_freq_hz == 801e6


@pytest.mark.parametrize(
    ("size", "warning"), [(0, "did not finish"), (800, "did not finish"), (48_000, "50%")]
)
def test_a_killed_recorder_or_a_cut_off_copy(tmp_path, iq, load, size, warning):
    chunks = fmt(), chunk(b"note", b"odd"), chunk(b"auxi", AUXI), chunk(b"data", iq.tobytes(), size)
    capture, samples = load(wav(tmp_path, *chunks))
    assert np.array_equal(samples, iq) and warning in capture.warnings[0]
    assert capture.center_freq_hz == 801e6
    assert capture.meta.extra == {"recorder_time": "2026-12-21T14:05:09"}


def test_sdr_console_s_xml_gives_the_centre_and_the_time(tmp_path, iq, load):
    xml = '<?xml version="1.0"?><Definition RadioCenterFreq="796000000" UTCSeconds="1797861909"/>'
    auxi = chunk(b"auxi", xml.encode("utf-16-le"))
    capture, _ = load(wav(tmp_path, fmt(), auxi, chunk(b"data", iq.tobytes())))
    assert capture.center_freq_hz == 796e6
    assert capture.meta.time_utc.isoformat() == "2026-12-21T14:05:09+00:00"


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (fmt(channels=1), "two channels"),
        (fmt(tag=0x55), "compressed"),
        (fmt(rate=44100), "44100 S/s"),
        (b"", "header is not complete"),
    ],
)
def test_refusals(tmp_path, refusal, header, cause):
    assert cause in refusal(wav(tmp_path, header, chunk(b"data", bytes(64))))
