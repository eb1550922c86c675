"""Channel coding of the broadcast channel (TS 36.212 5.1.1, 5.1.3.1, 5.1.4.2, 6.4.1)."""

from functools import cache

import numpy as np

from otdoa_app.arrays import Floats, Ints

PAYLOAD_BITS = 34
BLOCK_BITS = PAYLOAD_BITS + 16
CODED_BITS = 3 * BLOCK_BITS
MATCHED_BITS = 1600
_GENERATORS = np.array([0o133, 0o171, 0o165])
_STATES = 64
#: The column order of the sub-block interleaver (table 5.1.4-2): bit reversal, odd columns first.
_COLUMNS = [int(f"{column:05b}"[::-1], 2) ^ 1 for column in range(32)]
#: Steps of the circular trellis run before and after the block: five constraint lengths.
_WRAP_STEPS = 35


def crc16(payload: Ints, ports: int) -> Ints:
    """The 16 parity bits, inverted for two antenna ports."""
    register = 0
    for bit in payload.tolist():
        feedback = (register >> 15) ^ bit
        register = (register << 1) & 0xFFFF ^ (0x1021 * feedback)
    register ^= 0xFFFF * (ports - 1)
    return (register >> np.arange(15, -1, -1)) & 1


def convolve(block: Ints) -> Ints:
    """The tail-biting code's three streams, one after the other: 50 bits to 150."""
    register = sum(np.roll(block, age).astype(int) << (6 - age) for age in range(7))
    coded: Ints = np.bitwise_count(_GENERATORS[:, None] & register) & 1
    return coded.ravel()


@cache
def rate_matching() -> Ints:
    """For each of the 1600 sent bits, which of the 150 coded bits it is."""
    padded = np.arange(BLOCK_BITS - 64, BLOCK_BITS).reshape(2, 32)[:, _COLUMNS].T.ravel()
    stream = padded[padded >= 0]
    return np.resize(np.concatenate([stream + n * BLOCK_BITS for n in range(3)]), MATCHED_BITS)


def viterbi(soft: Floats) -> Ints:
    """Decode rows of 150 soft bits (positive for 0) to rows of 50 bits."""
    rows = len(soft)
    # A register holds the new bit on top of the old state, and its top six bits are the new state.
    register = np.arange(2 * _STATES)
    signs = 1.0 - 2.0 * (np.bitwise_count(_GENERATORS[:, None] & register) & 1)
    branch = soft.reshape(rows, 3, BLOCK_BITS).transpose(2, 0, 1) @ signs
    branch = branch.reshape(BLOCK_BITS, rows, 2, _STATES)
    steps = np.arange(-_WRAP_STEPS, BLOCK_BITS + _WRAP_STEPS) % BLOCK_BITS
    metric = np.zeros((rows, _STATES))
    choices = []
    for step in steps:
        paths = (branch[step] + metric[:, None]).reshape(rows, _STATES, 2)
        choices.append(paths[..., 1] > paths[..., 0])
        metric = np.maximum(paths[..., 0], paths[..., 1])
    state, row = metric.argmax(axis=1), np.arange(rows)
    bits = []
    for choice in reversed(choices[_WRAP_STEPS:]):
        bits.append(state >> 5)
        state = (2 * state + choice[row, state]) % _STATES
    return np.array(bits[::-1][:BLOCK_BITS]).T
