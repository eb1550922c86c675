"""Downlink channel numbers of the FDD bands that may carry NB-IoT (TS 36.104 5.7.3)."""

from collections.abc import Sequence

from otdoa_app.errors import OtdoaError

CHANNEL_RASTER_HZ = 100e3

#: For each band: its lowest frequency in MHz, and its first and last EARFCN.
BANDS: dict[int, tuple[float, int, int]] = {
    1: (2110, 0, 599),
    2: (1930, 600, 1199),
    3: (1805, 1200, 1949),
    4: (2110, 1950, 2399),
    5: (869, 2400, 2649),
    7: (2620, 2750, 3449),
    8: (925, 3450, 3799),
    11: (1475.9, 4750, 4949),
    12: (729, 5010, 5179),
    13: (746, 5180, 5279),
    14: (758, 5280, 5379),
    17: (734, 5730, 5849),
    18: (860, 5850, 5999),
    19: (875, 6000, 6149),
    20: (791, 6150, 6449),
    21: (1495.9, 6450, 6599),
    24: (1525, 7700, 8039),
    25: (1930, 8040, 8689),
    26: (859, 8690, 9039),
    28: (758, 9210, 9659),
    31: (462.5, 9870, 9919),
    65: (2110, 65536, 66435),
    66: (2110, 66436, 67335),
    70: (1995, 68336, 68585),
    71: (617, 68586, 68935),
    72: (461, 68936, 68985),
    73: (460, 68986, 69035),
    74: (1475, 69036, 69465),
    85: (728, 70366, 70545),
    87: (420, 70546, 70595),
    88: (422, 70596, 70645),
    103: (757, 70646, 70655),
    106: (935, 70656, 70705),
    111: (1820, 73386, 73485),
}


def earfcn_to_hz(earfcn: int) -> float:
    """The channel's frequency. An anchor carrier lies within 7.5 kHz of it."""
    for low_mhz, first, last in BANDS.values():
        if first <= earfcn <= last:
            return round(low_mhz * 1e6) + (earfcn - first) * CHANNEL_RASTER_HZ
    raise OtdoaError(
        f"EARFCN {earfcn} is not a downlink channel of an FDD band with NB-IoT; "
        "give the downlink's number, like 6302, or its frequency"
    )


def downlink_hz(band: int) -> tuple[float, float]:
    """The lower and the upper edge of a band's downlink."""
    if band not in BANDS:
        raise OtdoaError(
            f"band {band} is not an FDD band with NB-IoT; choose from {', '.join(map(str, BANDS))}"
        )
    _, first, last = BANDS[band]
    return earfcn_to_hz(first), earfcn_to_hz(last) + CHANNEL_RASTER_HZ


def channel_of(freq_hz: float, likely_bands: Sequence[int] = ()) -> tuple[int, int] | None:
    """The band and the EARFCN of the channel nearest to a frequency; None outside every band.

    Bands overlap, so the first of `likely_bands` that holds the frequency goes before the others.
    """
    for band in (*likely_bands, *BANDS):
        if band in BANDS:
            low_mhz, first, last = BANDS[band]
            earfcn = first + round((freq_hz - low_mhz * 1e6) / CHANNEL_RASTER_HZ)
            if first <= earfcn <= last:
                return band, earfcn
    return None
