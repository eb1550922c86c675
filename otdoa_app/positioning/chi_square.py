"""The chi-square test that every check of timing shares."""

import math

#: The normal deviate that one case in a thousand exceeds: the false-alarm rate of each test.
_ONE_IN_A_THOUSAND = 3.09


def chi_square_fits(chi_square: float, freedom: float) -> bool:
    """Whether noise alone explains a sum of squares, at a false-alarm rate of 1 in 1,000.

    The limit is Wilson and Hilferty's: k (1 - v + z sqrt(v))^3, with v = 2 / 9k for k degrees of
    freedom. It is at most 3% above the exact one, and spares the 0.2 s that scipy takes to load.
    """
    variance = 2 / (9 * freedom)
    return chi_square <= freedom * (1 - variance + _ONE_IN_A_THOUSAND * math.sqrt(variance)) ** 3
