import struct

from otdoa_app.nbiot.sib1 import encode_sib1, parse_sib1
from otdoa_app.report.export.pcap import pcap
from tests.report.made_up import SIB1, START, heard, scanned

BLOCK = encode_sib1(SIB1, 0, 208)


def packets(data):
    assert data[:4].hex() == "d4c3b2a1" and data[20] == 101
    at = 24
    while at < len(data):
        seconds, _, length, _ = struct.unpack_from("<IIII", data, at)
        yield seconds, data[at + 16 : at + 16 + length]
        at += 16 + length


def test_each_message_is_a_gsmtap_packet():
    cells = heard(300, sib1=parse_sib1(BLOCK)), heard(7, mib=None, sfn=None)
    (seconds, mib), (_, sib1) = packets(pcap([scanned(*cells, center_freq_hz=796e6)]))
    assert seconds == START.timestamp()
    for packet in (mib, sib1):
        assert sum(struct.unpack(">10H", packet[:20])) % 0xFFFF == 0
        assert struct.unpack(">HHH", packet[20:26]) == (10_300, 4729, len(packet) - 20)
        assert struct.unpack(">BBBxHxbI", packet[28:40]) == (2, 4, 13, 6151, -14, 1023)
    assert (mib[40], mib[44:].hex()) == (18, "003e400000")
    assert (sib1[40], sib1[44:]) == (20, BLOCK)


def test_a_recording_with_no_time_or_frequency_is_written_too():
    result = scanned(heard(1, sib1=parse_sib1(BLOCK)), time_utc=None, center_freq_hz=None)
    assert [(seconds, packet[32:34]) for seconds, packet in packets(pcap([result]))] == [
        (0, bytes(2))
    ] * 2
    assert list(packets(pcap([]))) == []
