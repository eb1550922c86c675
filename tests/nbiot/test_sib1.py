"""SIB1-NB against real messages, another ASN.1 codec, and the facts of the standard."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otdoa_app.nbiot import coding, diversity
from otdoa_app.nbiot.grid import demodulate
from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.npdsch import BLOCK_BITS, Sib1Channel, npdsch_index
from otdoa_app.nbiot.schedule import NprsSchedule, is_sib1, sib1_eighths
from otdoa_app.nbiot.sib1 import Sib1, encode_sib1, parse_sib1

SHARED_CELL = Sib1(("206-01", "206-020", "310-410"), 65535, 2**28 - 1, 256)


@pytest.fixture(scope="module")
def message():
    from pycrate_asn1dir import RRCLTE

    return RRCLTE.NBIOT_RRC_Definitions.BCCH_DL_SCH_Message_NB


def by_pycrate(message, block):
    message.from_uper(block)
    fields = message.get_val()["message"][1][1]
    access, plmns, mcc = fields["cellAccessRelatedInfo-r13"], [], None
    for entry in access["plmn-IdentityList-r13"]:
        mcc = entry["plmn-Identity-r13"].get("mcc", mcc)
        plmns.append(
            "-".join("".join(map(str, part)) for part in (mcc, entry["plmn-Identity-r13"]["mnc"]))
        )
    tac, cell_id = (access[key][0] for key in ("trackingAreaCode-r13", "cellIdentity-r13"))
    return Sib1(tuple(plmns), tac, cell_id, fields["freqBandIndicator-r13"])


def test_real_messages_parse_as_pycrate_parses_them(shared, message):
    with (shared / "sib1-messages.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 12
    for row in rows:
        block = bytes.fromhex(row["hex"])
        stated = Sib1((row["plmn"],), *(int(row[key]) for key in ("tac", "cell_id", "band")))
        assert parse_sib1(block) == by_pycrate(message, block) == stated


@pytest.mark.parametrize("inband", [False, True])
def test_pycrate_reads_what_we_encode(message, inband):
    block = encode_sib1(SHARED_CELL, 831, 208, inband=inband)
    assert by_pycrate(message, block) == parse_sib1(block) == SHARED_CELL
    fields = message.get_val()["message"][1][1]
    assert fields["hyperSFN-MSB-r13"] == (207, 8)
    assert fields["si-WindowLength-r13"] == "ms160"
    assert ("eutraControlRegionSize-r13" in fields) == inband


def test_optional_fields_before_the_band_are_skipped(message):
    message.from_uper(encode_sib1(SHARED_CELL, 0, 208))
    value = message.get_val()
    fields = value["message"][1][1]
    fields["p-Max-r13"] = 23
    for entry in fields["cellAccessRelatedInfo-r13"]["plmn-IdentityList-r13"][:2]:
        entry["attachWithoutPDN-Connectivity-r13"] = "true"
    assert parse_sib1(message.to_uper(value)) == SHARED_CELL


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.integers(0, 207), max_size=6), st.integers(0, 26), st.binary(max_size=85))
def test_damaged_blocks_give_valid_fields_or_none(flips, length, junk):
    bits = int.from_bytes(encode_sib1(SHARED_CELL, 0, 208))
    for flip in flips:
        bits ^= 1 << flip
    damaged = bits.to_bytes(26)
    for block in (damaged, damaged[:length], damaged[:length] + junk, junk):
        if (sib1 := parse_sib1(block)) is not None:
            assert parse_sib1(encode_sib1(sib1, 0, 680)) == sib1


def test_few_random_blocks_are_valid_and_zeros_are_not():
    rng = np.random.default_rng(0)
    assert sum(parse_sib1(rng.bytes(85)) is not None for _ in range(10_000)) < 100
    assert parse_sib1(bytes(26)) is None


def test_the_crcs_have_their_published_check_values():
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    checks = [np.packbits(coding.crc(bits, crc)).tobytes() for crc in (coding.CRC16, coding.CRC24A)]
    assert [check.hex() for check in checks] == ["31c3", "cde703"]


@pytest.mark.parametrize(
    ("scheduling", "pci", "starts"),
    [(0, 7, [48, 112]), (9, 4, [0, 64]), (1, 7, [16, 48, 80, 112]), (2, 7, range(1, 128, 16))],
)
def test_repetitions_start_where_the_pci_puts_them(scheduling, pci, starts):
    expected = np.full(128, -1)
    for start in starts:
        expected[start : start + 16 : 2] = np.arange(8)
    assert sib1_eighths(np.arange(128), pci, scheduling).tolist() == expected.tolist()
    assert (sib1_eighths(np.arange(128), pci, 12) == -1).all()


def test_nprs_leaves_the_subframes_of_sib1_free():
    count = np.arange(40)
    sent = NprsSchedule("0001100000").sent(count, is_sib1(count, 7, 2))
    assert np.flatnonzero(sent).tolist() == [3, 4, 13, 23, 24, 33]


@pytest.mark.parametrize(
    ("mode", "mode_info", "counts"),
    [
        ("standalone", 0, [160, 152]),
        ("guardband", 0, [160, 152]),
        ("inband-same-pci", 0, [118, 104]),
        ("inband-different-pci", 16, [108, 100]),
    ],
)
def test_only_pilots_that_are_sent_leave_holes(mode, mode_info, counts):
    mibs = [Mib.build(mode, ports=ports, mode_info=mode_info) for ports in (1, 2)]
    assert [len(npdsch_index(301, mib)) for mib in mibs] == counts


@pytest.mark.parametrize("size", range(4))
@pytest.mark.parametrize("first", [0, 3, 6])
def test_four_successive_eighths_hold_the_whole_block(size, first):
    mib = Mib.build("standalone", sib1_scheduling=3 * size + 2)
    channel = Sib1Channel(300, mib, 1008 + 2 * (first + np.arange(4)))
    block = encode_sib1(SHARED_CELL, 0, BLOCK_BITS[size])
    received = channel.modulate(block).sum(axis=0)
    assert channel.decode(diversity.combine(received, np.ones((2, 4, 152), complex))) == block


def test_our_elements_match_a_commercial_transmitter(shared):
    path = shared / "recordings" / "signal_nbiot_amari_nid0_sfn514_sib2.bin"
    subframe = demodulate(np.fromfile(path, np.complex64))[4].ravel()
    channel = Sib1Channel(0, Mib.build("standalone", ports=1), np.array([514]), early=True)
    ours = channel.modulate(bytes.fromhex("40000081080e0004345a2010000d0802") + bytes(10)).ravel()
    theirs = subframe[channel.index]
    assert abs(np.vdot(ours, theirs)) > 0.999 * np.linalg.norm(ours) * np.linalg.norm(theirs)
