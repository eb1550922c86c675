"""SDRangel's `.sdriq`: a header of 32 bytes, then interleaved integers."""

import struct
import zlib

from otdoa_app.formats.capture import CaptureMeta
from otdoa_app.formats.recordings.samples import Encoding, Recording
from otdoa_app.formats.recordings.storage import damaged, file_bytes
from otdoa_app.formats.times import unix_time

#: The rate, the centre, the start as a Unix time, the bits of a sample, a filler, and the CRC-32
#: of all before it.
_HEADER = struct.Struct("<IQQI4xI")
#: 24-bit samples are stored in 32 bits, and are not scaled up to them.
_ENCODINGS = {16: Encoding("i", 2), 24: Encoding("i", 4, bits=24)}


def read_sdriq(path: str, size: int) -> Recording:
    header = file_bytes(path)(0, _HEADER.size)
    rate_hz, center_hz, start, bits, crc = _HEADER.unpack(header)
    if bits not in _ENCODINGS:
        raise damaged(path, f"its header states samples of {bits} bits, and not 16 or 24")
    samples = file_bytes(path, _HEADER.size), size - _HEADER.size, _ENCODINGS[bits]
    if zlib.crc32(header[:-4]) != crc:
        note = "its header fails its CRC, so the rate, centre and time in it are not used"
        return Recording(*samples, warnings=(note,))
    return Recording(*samples, rate_hz, center_hz or None, CaptureMeta(time_utc=unix_time(start)))
