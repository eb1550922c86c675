from itertools import pairwise

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.nbiot.bands import BANDS, channel_of, downlink_hz, earfcn_to_hz


@pytest.mark.parametrize(
    ("earfcn", "mhz"),
    [
        (0, 2110),
        (1575, 1842.5),
        (3799, 959.9),
        (4750, 1475.9),
        (6302, 806.2),
        (70705, 939.9),
        (73400, 1821.4),
    ],
)
def test_channels_have_their_frequencies(earfcn, mhz):
    assert earfcn_to_hz(earfcn) == round(mhz * 1e6)


@pytest.mark.parametrize("earfcn", [-1, 2650, 24302, 38000, 70706])
def test_uplink_tdd_and_unassigned_numbers_are_refused(earfcn):
    with pytest.raises(OtdoaError, match=f"EARFCN {earfcn} is not a downlink channel"):
        earfcn_to_hz(earfcn)


def test_no_number_is_in_two_bands():
    edges = [edge for _, first, last in BANDS.values() for edge in (first, last)]
    assert all(low < high for low, high in pairwise(edges))


def test_a_band_has_its_edges():
    assert (downlink_hz(20), downlink_hz(111)) == ((791e6, 821e6), (1820e6, 1830e6))


@pytest.mark.parametrize(
    ("mhz", "likely", "expected"),
    [(801.1925, [], (20, 6252)), (801.1925, [8, 28], (28, 9642)), (900, [8], None)],
)
def test_where_bands_overlap_the_likely_one_names_the_channel(mhz, likely, expected):
    assert channel_of(mhz * 1e6, likely) == expected
