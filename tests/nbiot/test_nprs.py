import json
from pathlib import Path

import numpy as np
import pytest

from otdoa_app.nbiot.nprs import NprsFormat, lte_offset_hz, lte_turn, nprs, sequence_info_of
from otdoa_app.nbiot.schedule import NprsSchedule

VECTORS = (Path(__file__).parents[1] / "data" / "nprs-vectors.jsonl").read_text().splitlines()


@pytest.mark.parametrize("line", VECTORS, ids=range(len(VECTORS)))
def test_elements_match_the_vectors(line):
    vector = json.loads(line)
    info, sfn = vector["sequence_info"], vector["type2_sfn"]
    form = NprsFormat(info, type2=sfn is not None, part_a=vector["bitmap_configured"])
    grid = nprs(vector["nprs_id"], form, vector["subframe"], sfn or 0).to_grid()
    if info is not None:
        grid = grid / lte_turn(info, vector["subframe"], np.arange(14)[:, None])
    expected = np.zeros((14, 12), complex)
    for symbol, subcarrier, real, imag in vector["symbol_tone_re_im"]:
        expected[symbol, subcarrier] = real + 1j * imag
    np.testing.assert_allclose(grid * np.sqrt(2), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("prb", "odd", "offset_hz"), [(5, False, 997.5e3), (-6, False, -997.5e3), (5, True, 907.5e3)]
)
def test_anchor_carriers_lie_near_the_100_khz_raster(prb, odd, offset_hz):
    assert lte_offset_hz(sequence_info_of(prb, odd)) == offset_hz


def test_a_subframe_must_satisfy_both_parts():
    schedule = NprsSchedule("0110000001", period_ms=160, start_eighths=1, length_ms=20)
    sent = np.flatnonzero(schedule.sent(np.arange(320)))
    assert sent.tolist() == [21, 22, 31, 32, 39, 181, 182, 191, 192, 199]


def test_muting_silences_frames_and_occasions_but_keeps_them_reserved():
    schedule = NprsSchedule("0100000000", 160, 0, 20, muting_a="10", muting_b="01")
    assert np.flatnonzero(schedule.sent(np.arange(320))).tolist() == [161]
    assert np.flatnonzero(schedule.reserved(np.arange(320))).tolist() == [1, 11, 161, 171]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "needs a bitmap"),
        ({"bitmap": "011"}, "10 or 40"),
        ({"period_ms": 100}, "period is 100"),
        ({"period_ms": 160, "length_ms": 320}, "no more than the period"),
        ({"period_ms": 160, "start_eighths": 8}, "0 to 7"),
        ({"period_ms": 160, "muting_a": "10"}, "needs an NPRS bitmap"),
    ],
)
def test_impossible_schedules_are_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        NprsSchedule(**fields)
