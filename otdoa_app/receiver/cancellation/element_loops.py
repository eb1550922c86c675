"""The compiled loops over a `PortSignal`'s resource elements.

`residual` has the shape (all subframes, 168). The signal lies at `index` in each of `subframes`,
and `values` and `subtracted` have the shape (subframes, index). `observed` and `channel` have the
shape (subcarriers, subframes); `columns` is each element's row in them, and `counts` each row's
number of elements.
"""

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats, Ints
from otdoa_app.compiled import kernel
from otdoa_app.nbiot.grid import SUBCARRIERS, SUBFRAMES

#: A subframe counts as silent once silence is this much likelier than the signal. A signal that
#: is there fails the test at most once in 400 subframes.
_SILENCE_NATS = 4.0


@kernel
def observe(
    residual: Complexes,
    subframes: Ints,
    index: Ints,
    columns: Ints,
    counts: Floats,
    values: Complexes,
    present: Bools,
    channel: Complexes,
) -> Complexes:
    """The mean of residual conj(values) on each subcarrier, plus the subtracted channel."""
    observed = np.zeros((len(counts), len(subframes)), np.complex64)
    for t in range(len(subframes)):
        row = np.uint64(subframes[t])
        for n in range(len(index)):
            matched = residual[row, np.uint64(index[n])] * values[t, n].conjugate()
            observed[np.uint64(columns[n]), t] += matched
    for column in range(len(counts)):
        share = np.float32(1) / counts[column]
        for t in range(len(subframes)):
            observed[column, t] = observed[column, t] * share + channel[column, t] * present[t]
    return observed


@kernel
def subtract(
    residual: Complexes,
    subframes: Ints,
    index: Ints,
    columns: Ints,
    values: Complexes,
    subtracted: Complexes,
    present: Bools,
    channel: Complexes,
    rates: Complexes,
    from_middle_s: Floats,
) -> None:
    """Set `subtracted` to values (channel + rates from_middle_s), and `residual` to match."""
    for t in range(len(subframes)):
        row = np.uint64(subframes[t])
        for n in range(len(index)):
            estimate = np.complex64(0)
            if present[t]:
                gain = channel[np.uint64(columns[n]), t]
                if len(rates):
                    gain += rates[np.uint64(columns[n]), t] * from_middle_s[n]
                estimate = gain * values[t, n]
            residual[row, np.uint64(index[n])] += subtracted[t, n] - estimate
            subtracted[t, n] = estimate


@kernel
def presence(
    observed: Complexes,
    channel: Complexes,
    counts: Floats,
    weights: Floats,
    subframes: Ints,
) -> Bools:
    """In which subframes the signal is there, by the likelihood ratio against silence.

    Muting silences whole frames, and a cell may leave a subframe number without NRS, so the
    evidence is also summed over each frame and each number.
    """
    nats = np.zeros(len(subframes), np.float32)
    for column in range(len(counts)):
        for t in range(len(subframes)):
            gain, seen = channel[column, t], observed[column, t]
            rest = seen + seen - gain
            nats[t] += counts[column] * weights[t] * (rest.real * gain.real + rest.imag * gain.imag)
    by_frame = np.zeros(subframes[-1] // SUBFRAMES + 1, np.float32)
    by_number = np.zeros(SUBFRAMES, np.float32)
    for t in range(len(subframes)):
        by_frame[subframes[t] // SUBFRAMES] += max(nats[t], -_SILENCE_NATS)
        by_number[subframes[t] % SUBFRAMES] += max(nats[t], -_SILENCE_NATS)
    present = np.empty(len(subframes), np.bool_)
    for t in range(len(subframes)):
        groups = min(by_frame[subframes[t] // SUBFRAMES], by_number[subframes[t] % SUBFRAMES])
        present[t] = nats[t] > -_SILENCE_NATS and groups >= -_SILENCE_NATS
    return present


@kernel
def delay_errors(
    observed: Complexes,
    channel: Complexes,
    steer: Complexes,
    counts: Floats,
    slope: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """The log-likelihood's derivative by the delay in each subframe, and its Fisher information.

    `steer` undoes the present delay on each subcarrier. Their ratio is Newton's step, in samples.
    """
    paths = np.zeros((2, len(weights)), np.complex64)
    elements, leverage = 0.0, 0.0
    for column in range(len(counts)):
        flat = steer[column] * counts[column]
        tilted = flat * slope[column]
        elements += counts[column]
        leverage += counts[column] * slope[column] * slope[column]
        for t in range(len(weights)):
            paths[0, t] += channel[column, t] * flat
            paths[1, t] += observed[column, t] * tilted
    errors, information = np.empty(len(weights)), np.empty(len(weights))
    for t in range(len(weights)):
        path, weight = paths[0, t], 2 * weights[t] / elements
        errors[t] = -weight * (path.conjugate() * paths[1, t]).imag
        information[t] = weight * (path * path.conjugate()).real * leverage / elements
    return errors, information


@kernel
def turn(elements: Complexes, subframes: Ints, index: Ints, factors: Complexes) -> None:
    """Multiply `elements`, shape (subframes, index), by `factors`, shape (all subframes, 12)."""
    for t in range(len(subframes)):
        row = np.uint64(subframes[t])
        for n in range(len(index)):
            elements[t, n] *= factors[row, np.uint64(index[n]) % np.uint64(SUBCARRIERS)]
