"""The chi-square test that every check of timing shares."""

import math

#: The normal deviate that one case in a thousand exceeds: the false-alarm rate of each test.
_ONE_IN_A_THOUSAND = 3.09


def chi_square_fits(chi_square: float, freedom: float) -> bool:
    """Whether noise alone explains a sum of squares.

    The limit is Wilson and Hilferty's, at most 3% above the exact one. It spares loading scipy.
    """
    variance = 2 / (9 * freedom)
    return chi_square <= freedom * (1 - variance + _ONE_IN_A_THOUSAND * math.sqrt(variance)) ** 3
