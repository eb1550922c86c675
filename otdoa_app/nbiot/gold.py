"""The length-31 Gold sequence (7.2) and the pilot sequence built on it (6.10.1.1, 10.2.6A.1)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Complexes, Ints

_SKIPPED_BITS = 1600
#: The longest use is the scrambling of SIB1-NB: 8 subframes of 160 QPSK symbols.
MAX_BITS = 2560
_QPSK = (np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)).astype(np.complex64)


@cache
def _registers() -> tuple[Ints, Ints]:
    """The two shift registers' outputs, after the 1600 bits that are skipped.

    x1 is the same in every sequence. x2 is linear in `c_init`, so each of its bits is kept as the
    mask of the `c_init` bits whose parity it is. Any bit of any sequence then costs one look-up.
    """
    x1 = [1] + [0] * 30
    x2 = [1 << n for n in range(31)]
    for n in range(_SKIPPED_BITS + MAX_BITS - 31):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return np.array(x1[_SKIPPED_BITS:], np.uint8), np.array(x2[_SKIPPED_BITS:], np.uint32)


def gold_bits(c_init: ArrayLike, n: ArrayLike) -> Ints:
    """Bit c(n) = x1(n + 1600) xor x2(n + 1600), where x2 starts from `c_init`.

    The two arguments broadcast, and `n` must be under `MAX_BITS`.
    """
    x1, x2_masks = _registers()
    n = np.asarray(n)
    x2 = np.bitwise_count(np.asarray(c_init).astype(np.uint32) & x2_masks[n]) & 1
    bits: Ints = x1[n] ^ x2
    return bits


def qpsk(first_bit: Ints, second_bit: Ints) -> Complexes:
    """Unit-power QPSK (7.1.2): ((1 - 2 first) + j (1 - 2 second)) / sqrt 2."""
    return np.take(_QPSK, 2 * first_bit + second_bit)


def pilots(identity: ArrayLike, subframe: ArrayLike, symbol: ArrayLike, m: ArrayLike) -> Complexes:
    """The pilot r(m) = QPSK(c(2m), c(2m + 1)) in `symbol` (0..13) of `subframe` (0..9).

    In slot ns and its symbol l, with M = identity mod 512, the Gold sequence starts from
    c_init = 2^28 floor(identity / 512) + 2^10 (7 (ns + 1) + l + 1)(2M + 1) + 2M + 1.
    All arguments broadcast.
    """
    identity, symbol, m = np.asarray(identity), np.asarray(symbol), np.asarray(m)
    odd = 2 * (identity % 512) + 1
    # The clause's 7 (ns + 1) + l + 1, counted from the subframe rather than the slot.
    place = 14 * np.asarray(subframe) + symbol + 8
    c_init = 2**28 * (identity // 512) + 2**10 * place * odd + odd
    return qpsk(gold_bits(c_init, 2 * m), gold_bits(c_init, 2 * m + 1))
