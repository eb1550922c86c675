"""Finds a few lost samples, too few to break the lock, from a step in the frame timing."""

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Floats
from otdoa_app.nbiot.grid import SUBCARRIERS, SUBFRAMES, SYMBOL_SAMPLES, SYMBOLS
from otdoa_app.nbiot.nrs import USUAL_NRS_SUBFRAMES, nrs
from otdoa_app.nbiot.sync import NPSS_SUBFRAME, npss
from otdoa_app.receiver.dsp import unit_energy
from otdoa_app.receiver.resource_grid import ResourceGrid

#: The least step is one sample, and multipath moves the timing by less than this between frames.
_LEAST_STEP_SAMPLES = 0.7
#: Multipath never moves the timing by this much.
_LARGE_STEP_SAMPLES = 12.0
#: A step must be this many times the usual change, which fading gives heavy tails.
_STANDOUT = 8.0
_WINDOW_FRAMES = 6


def find_step(grid: ResourceGrid, pci: int) -> int | None:
    """The frame at whose start the signal jumps and stays there, if it does anywhere.

    A delay of d samples turns the channel by -2 pi d / 128 from each subcarrier to the next. That
    turn is averaged over some frames before and after each frame boundary, and compared. It is
    measured on NPSS, which is more exact while nothing fades, and on the NRS of the cell `pci`,
    which wanders less in fading than the sum of all cells does. Both must show the step.
    """
    window = min(_WINDOW_FRAMES, grid.frames // 12 * 2)
    if window == 0:
        return None
    coarse, clear = _steps([_npss_turns(grid, 1)], 1, window)
    clear &= np.abs(coarse) > _LARGE_STEP_SAMPLES
    if clear.any():
        return int(np.argmax(np.abs(coarse) * clear)) + 1
    # Three subcarriers apart, the turn is more exact but repeats after 43 samples.
    fine, clear = _steps([_npss_turns(grid, 3), _nrs_turns(grid, pci)], 3, window)
    # Lost samples can only bring the signal forward.
    clear &= fine < -_LEAST_STEP_SAMPLES
    return int(np.argmin(fine * clear)) + 1 if clear.any() else None


def nrs_delays_samples(grid: ResourceGrid, pci: int) -> Floats:
    """How much later than on average the NRS of the cell `pci` arrives in each frame."""
    turns = _nrs_turns(grid, pci)
    delays: Floats = np.angle(turns * turns.sum().conj()) * -SYMBOL_SAMPLES / (2 * np.pi * 3)
    return delays


def _steps(witnesses: list[Complexes], subcarriers: int, window: int) -> tuple[Floats, Bools]:
    """The step in samples at each frame boundary, and whether it stands out and lasts.

    Each of `witnesses` has, for each frame, the channel's turn over `subcarriers` subcarriers.
    """
    samples_per_radian = -SYMBOL_SAMPLES / (2 * np.pi * subcarriers)
    near = samples_per_radian * np.array([_jumps(turns, window) for turns in witnesses])
    far = samples_per_radian * np.array([_jumps(turns, 4 * window) for turns in witnesses])
    # Most frames are clear of any step, so a low quantile tells the usual change. Of a normal
    # distribution, 40% lies within 0.52 standard deviations.
    usual = np.quantile(np.abs(near), 0.4, axis=1, keepdims=True) / 0.52 + 0.01
    step = np.sum(near / usual**2, axis=0) / np.sum(usual**-2)
    slack = 0.35 * np.abs(step) + 2 * usual
    agreed = np.all((np.abs(near - step) < slack) & (np.abs(far - step) < slack), axis=0)
    return step, agreed & (np.abs(step) > _STANDOUT * usual.min())


def _npss_turns(grid: ResourceGrid, apart: int) -> Complexes:
    """For each frame, a phasor whose angle is the channel's turn over `apart` subcarriers."""
    subframes = grid.subframes[NPSS_SUBFRAME::SUBFRAMES]
    matched = unit_energy(grid.received[subframes][:, npss().index]) * npss().values.conj()
    subcarriers = matched.reshape(-1, 11, 11).sum(axis=1)
    turns: Complexes = np.sum(subcarriers[:, apart:] * subcarriers[:, :-apart].conj(), axis=1)
    return turns


def _nrs_turns(grid: ResourceGrid, pci: int) -> Complexes:
    """The same over three subcarriers, from one cell's NRS."""
    subframes = grid.numbered(*USUAL_NRS_SUBFRAMES)
    ports = [nrs(pci, port, np.arange(SUBFRAMES)) for port in range(2)]
    received = unit_energy(
        grid.received[subframes][:, np.concatenate([port.index for port in ports])]
    )
    turns = np.zeros(grid.frames, np.complex64)
    for port, own in zip(ports, np.split(received, 2, axis=1), strict=True):
        order = np.argsort(port.index % SUBCARRIERS * SYMBOLS + port.index // SUBCARRIERS)
        subcarriers = np.zeros((len(grid.subframes), 4), np.complex64)
        matched = own * port.values.conj()[subframes % SUBFRAMES]
        subcarriers[subframes] = matched[:, order].reshape(-1, 4, 2).sum(axis=2)
        # Half a frame is coherent at any speed, and averages the other cells' pilots down.
        halves = subcarriers.reshape(grid.frames, 2, -1, 4).sum(axis=2)
        turns += np.sum(halves[..., 1:] * halves[..., :-1].conj(), axis=(1, 2))
    return turns


def _jumps(turns: Complexes, window: int) -> Floats:
    """At each frame boundary, the angle in `window` frames after it less that before it."""
    # A clock rate that was fitted across a step leaves a slope, which is no step.
    slope = np.median(np.angle(turns[2:] * turns[:-2].conj())) / 2
    frame = np.arange(len(turns))
    level = turns * np.exp(-1j * slope * frame)
    # Nor is the other antenna, from which cells may send NPSS in every second frame.
    odd = level[1::2]
    odd *= np.exp(-1j * np.median(np.angle(odd * level[: 2 * len(odd) : 2].conj())))
    total = np.concatenate([[0], np.cumsum(level)])
    edge = frame[1:]
    before = total[edge] - total[np.maximum(edge - window, 0)]
    after = total[np.minimum(edge + window, len(turns))] - total[edge]
    jumps: Floats = np.angle(after * before.conj())
    # One or two frames at either end are too few to judge.
    jumps[:2] = jumps[-2:] = 0
    return jumps
