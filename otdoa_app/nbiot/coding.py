"""Channel coding of NPBCH and NPDSCH: CRC, tail-biting code and rate matching (TS 36.212 5.1).

Bits are arrays of 0 and 1. A soft bit is a log-likelihood ratio, which is positive for a 0.
"""

from functools import cache

import numpy as np

from otdoa_app.arrays import Floats, Ints
from otdoa_app.compiled import kernel

#: The generator polynomials of 5.1.1, with their highest term.
CRC16 = 0x11021
CRC24A = 0x1864CFB
#: The code has rate 1/3 and constraint length 7 (5.1.3.1).
STREAMS = 3
_GENERATORS = np.array([0o133, 0o171, 0o165])
#: A state is the last six bits, with the newest on top.
_STATES = 64
#: What each stream sends, as +1 or -1, when a 0 follows each even state. Shape (3, 32).
_BRANCH_SIGNS = np.where(
    np.bitwise_count(_GENERATORS[:, None] & np.arange(0, _STATES, 2)) & 1, -1, 1
).astype(np.float32)
#: The column order of the sub-block interleaver (table 5.1.4-2): bit reversal, odd columns first.
_COLUMNS = [int(f"{column:05b}"[::-1], 2) ^ 1 for column in range(32)]
#: Steps of the circular trellis that run before and after the block. Five constraint lengths do
#: for the whole code, but the few subframes of a short capture are a heavily punctured one.
_WRAP_STEPS = 70


def crc(bits: Ints, polynomial: int) -> Ints:
    """The remainder of bits(D) D^L by a `polynomial` of degree L (5.1.1): (..., n) to (..., L)."""
    sums = bits.astype(np.float32) @ _remainders(bits.shape[-1], polynomial)
    return sums.astype(np.uint16) & 1


@cache
def _remainders(count: int, polynomial: int) -> Floats:
    """The CRC of each block of `count` bits that has a single 1, shape (count, L)."""
    length = polynomial.bit_length() - 1
    registers = [polynomial ^ 1 << length]
    while len(registers) < count:
        shifted = registers[-1] << 1
        registers.append(shifted ^ polynomial * (shifted >> length))
    bits: Ints = np.array(registers[::-1])[:, None] >> np.arange(length - 1, -1, -1) & 1
    return bits.astype(np.float32)


def convolve(block: Ints) -> Ints:
    """The tail-biting code of n bits: its three streams, one after the other, shape (3 n,).

    Tail-biting means that the encoder starts in the state in which the block will leave it.
    """
    wrapped = np.concatenate([block[-6:], block]).astype(int)
    register = np.correlate(wrapped, 1 << np.arange(7))
    coded: Ints = np.bitwise_count(_GENERATORS[:, None] & register) & 1
    return coded.ravel()


@cache
def rate_matching(block_bits: int, sent_bits: int) -> Ints:
    """For each sent bit, its place in the output of `convolve` (5.1.4.2), shape (sent_bits,).

    Each stream is interleaved in 32 columns, and the three are then read round and round.
    """
    rows = -(-block_bits // 32)
    padded = np.arange(block_bits - 32 * rows, block_bits).reshape(rows, 32)[:, _COLUMNS].T.ravel()
    stream = padded[padded >= 0]
    return np.resize(np.concatenate([stream + n * block_bits for n in range(STREAMS)]), sent_bits)


def viterbi(soft: Floats) -> Ints:
    """The likeliest blocks, shape (rows, n), for soft bits in `convolve`'s order, (rows, 3 n).

    The first state is unknown, so the trellis is followed round the block, from before its start
    to after its end (the wrap-around Viterbi algorithm).
    """
    streams = np.ascontiguousarray(soft, np.float32).reshape(len(soft), STREAMS, -1)
    blocks = np.empty((len(soft), streams.shape[2]), np.uint8)
    _follow_trellis(streams, _BRANCH_SIGNS, blocks)
    return blocks


@kernel
def _follow_trellis(soft: Floats, signs: Floats, blocks: Ints) -> None:
    """Fill `blocks` (rows, n) from `soft` (rows, 3, n).

    States 2j and 2j + 1 lead to state j with a new bit of 0, and to j + 32 with a 1. Each generator
    taps both the newest and the oldest bit, so these four branches share one metric, but for its
    sign.
    """
    rows, _, length = soft.shape
    steps, half = length + 2 * _WRAP_STEPS, _STATES // 2
    from_odd = np.empty((steps, _STATES), np.uint8)
    for row in range(rows):
        metric, after = np.zeros(_STATES, np.float32), np.zeros(_STATES, np.float32)
        for step in range(steps):
            bit = (step - _WRAP_STEPS) % length
            a, b, c = soft[row, 0, bit], soft[row, 1, bit], soft[row, 2, bit]
            for j in range(half):
                branch = a * signs[0, j] + b * signs[1, j] + c * signs[2, j]
                even, odd = metric[2 * j], metric[2 * j + 1]
                from_odd[step, j] = odd - branch > even + branch
                from_odd[step, j + half] = odd + branch > even - branch
                after[j] = max(even + branch, odd - branch)
                after[j + half] = max(even - branch, odd + branch)
            metric, after = after, metric
        state = 0
        for other in range(_STATES):
            if metric[other] > metric[state]:
                state = other
        for step in range(steps - 1, _WRAP_STEPS - 1, -1):
            if step < _WRAP_STEPS + length:
                blocks[row, step - _WRAP_STEPS] = state // half
            state = 2 * state % _STATES + from_odd[step, state]
