"""What cells broadcast, as a packet capture that Wireshark dissects.

Each MIB-NB and SIB1-NB is one UDP packet with a GSMTAP version 2 header, which is Osmocom's wrapper
for messages from the air. GSMTAP has no field for a PCI, so the source port is 10000 plus the PCI.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from otdoa_app.nbiot.bands import BANDS, CHANNEL_RASTER_HZ
from otdoa_app.pipeline.results import CellsResult
from otdoa_app.receiver.records import HeardCell
from otdoa_app.report import quantities

#: pcap's magic number, version 2.4, UTC, the longest packet, and the link type of raw IP.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
_LOOPBACK = bytes([127, 0, 0, 1])
_UDP = 17
_GSMTAP_PORT = 4729
_FIRST_SOURCE_PORT = 10_000
#: Version, length in words, type, timeslot, ARFCN, dBm, SNR, frame, subtype, and three unused.
_GSMTAP = struct.Struct(">BBBBHbbIB3x")
_TYPE_LTE_RRC = 13
#: The subtypes of BCCH-BCH-Message-NB and BCCH-DL-SCH-Message-NB.
_MIB_NB, _SIB1_NB = 18, 20
#: The top two bits of GSMTAP's ARFCN are flags.
_ARFCN_COUNT = 2**14


def pcap(results: Sequence[CellsResult]) -> bytes:
    """A pcap file with each MIB-NB and SIB1-NB that was decoded, at the time of its capture."""
    records = [_FILE_HEADER]
    for result in results:
        time_s = result.time_utc.timestamp() if result.time_utc else 0.0
        # The format counts seconds from 1970 in 32 bits.
        stamp = divmod(round(time_s * 1e6) if 0 <= time_s < 2**32 - 1 else 0, 10**6)
        for cell in result.cells:
            for subtype, message in _messages(cell):
                packet = _udp(
                    _FIRST_SOURCE_PORT + cell.pci, _gsmtap(result, cell, subtype) + message
                )
                records += [struct.pack("<IIII", *stamp, len(packet), len(packet)), packet]
    return b"".join(records)


def _messages(cell: HeardCell) -> Iterator[tuple[int, bytes]]:
    if cell.mib is not None:
        yield _MIB_NB, np.packbits(cell.mib.payload).tobytes()
    if cell.sib1 is not None and cell.sib1.block:
        yield _SIB1_NB, cell.sib1.block


def _gsmtap(result: CellsResult, cell: HeardCell, subtype: int) -> bytes:
    """The level in dBm stays 0, because the radio is not calibrated."""
    sinr_db = round(float(np.clip(np.nan_to_num(cell.sinr_db), -128, 127)))
    words, earfcn = _GSMTAP.size // 4, _earfcn(result, cell)
    return _GSMTAP.pack(2, words, _TYPE_LTE_RRC, 0, earfcn, 0, sinr_db, cell.sfn or 0, subtype)


def _earfcn(result: CellsResult, cell: HeardCell) -> int:
    """Bands overlap, so it takes the one in SIB1-NB. It is 0 when unknown or too large."""
    freq_hz = quantities.carrier_hz(result, cell)
    if freq_hz is None or cell.sib1 is None or cell.sib1.band not in BANDS:
        return 0
    low_mhz, first, last = BANDS[cell.sib1.band]
    earfcn = first + round((freq_hz - low_mhz * 1e6) / CHANNEL_RASTER_HZ)
    return earfcn if first <= earfcn <= last < _ARFCN_COUNT else 0


def _udp(source_port: int, payload: bytes) -> bytes:
    """An IPv4 packet (RFC 791) with a UDP datagram (RFC 768), whose checksum may be left 0."""
    datagram = struct.pack(">HHHH", source_port, _GSMTAP_PORT, 8 + len(payload), 0) + payload
    start, addresses = struct.pack(">BxH4xBB", 0x45, 20 + len(datagram), 64, _UDP), 2 * _LOOPBACK
    # The complement of the header's ones' complement sum, which is a sum modulo 2^16 - 1.
    checksum = -int.from_bytes(start + addresses) % 0xFFFF
    return start + checksum.to_bytes(2) + addresses + datagram
