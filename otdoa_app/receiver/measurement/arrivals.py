"""From a segment's separated cells to their arrival times and levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdoa_app.nbiot.grid import (
    FRAME_S,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SFN_COUNT,
    SUBCARRIERS,
    SUBFRAMES,
)
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.receiver.broadcast.sib1 import decode_sib1
from otdoa_app.receiver.cancellation.carrier_model import CarrierModel, NprsPlan
from otdoa_app.receiver.cancellation.detection import Detection, load
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cell_search.segments import Segment
from otdoa_app.receiver.dsp import TINY, power, steering
from otdoa_app.receiver.records import HeardCell, Reception
from otdoa_app.stopwatch import Stopwatch
from otdoa_app.toa.estimate import estimate_arrivals
from otdoa_app.toa.records import CellSnapshots, Estimate, Snapshots

#: A snapshot that holds less of the signal than this, against the noise or the best snapshot, adds
#: nothing.
_LEAST_SNAPSHOT_SNR, _LEAST_SNAPSHOT_SHARE = 0.1, 1e-3
#: A signal that is weaker than this in all may be missing altogether, like a second port.
_LEAST_SIGNAL_SNR = 5.0
#: Every NSSS is a chirp, so smooth errors of several cells can cancel and stay in their fits.
_NSSS_RIPPLES = slice(2, 5)
#: The noise that the subframes' weights tell counts as so many measured ripples.
_PRIOR_RIPPLES = 3
#: A recording that was cut at the start of a frame begins with that frame, not a hair after it.
_SAME_INSTANT_S = 5e-9
#: A Doppler spread up to this, that of a walk, is a line: its centre errs by under 1 m in 0.64 s.
_LINE_HZ = 4.0


def reception(
    segment: Segment,
    model: CarrierModel,
    heard: Sequence[Detection],
    estimator: str,
    radio_hz: float = 0.0,
) -> Reception:
    """The `heard` cells, with times from the capture's first sample as if none had been lost since.

    `radio_hz` is the carrier's frequency on the air, or 0 if that is unknown.
    """
    watch, first = Stopwatch(__name__), model.timings[0]
    snapshots = [_cell_snapshots(segment, model, one) for one in heard]
    estimates = estimate_arrivals(snapshots, estimator)
    estimates = [
        replace(estimate, delay_s=estimate.delay_s + gained_s)
        for estimate, gained_s in zip(estimates, _gained_s(segment, heard, radio_hz), strict=True)
    ]
    names = {timing: decode_sib1(timing) for timing in model.timings}
    cells = [
        replace(_heard_cell(segment, one, estimate), sib1=names[one.timing].get(one.cell.pci))
        for one, estimate in zip(heard, estimates, strict=True)
    ]
    mibs, sib1s = sum(bool(cell.mib) for cell in cells), sum(bool(cell.sib1) for cell in cells)
    watch.log(
        "arrivals", f"{len(cells)} timed by `{estimator}`, {mibs} with MIB-NB, {sib1s} with SIB1-NB"
    )
    plan = next((one.timing.plan for one in heard if one.by_nprs), None)
    return Reception(
        tuple(sorted(cells, key=lambda cell: -cell.nrsrp_dbfs)),
        clock_ppm=first.grid.lock.clock_error * 1e6,
        nprs=_in_words(plan, round(len(model.samples) / FRAME_SAMPLES)) if plan else None,
    )


def _gained_s(segment: Segment, heard: Sequence[Detection], radio_hz: float) -> list[float]:
    """How far each cell's timing has run ahead between the first sample and the segment's middle.

    A site's frequency and its frames come from one clock. So a cell that is f above the others
    gains f / `radio_hz` seconds each second: 5 m in 0.32 s at 50 ppb. Under fading the spectrum's
    centre does not tell f, so this is done only when every cell's spectrum is a line.
    """
    spectra = [one.cell.doppler for one in heard]
    if radio_hz <= 0 or not heard or max(each.spread_hz for each in spectra) > _LINE_HZ:
        return [0.0] * len(heard)
    mean_hz = sum(each.centre_hz for each in spectra) / len(spectra)
    middle_s = segment.start_s + len(segment.samples) / SAMPLE_RATE_HZ / 2
    return [(each.centre_hz - mean_hz) / radio_hz * middle_s for each in spectra]


def _cell_snapshots(segment: Segment, model: CarrierModel, heard: Detection) -> CellSnapshots:
    """The channel snapshots that the estimator gets, from each signal that is fit to time it."""
    cell, timing = heard.cell, heard.timing
    signals = [s for s in cell.signals if (heard.by_nprs if s is cell.nprs else heard.by_always_on)]
    signals = [s for s in signals if s.snr > _LEAST_SIGNAL_SNR] or signals
    ports = [signal for other in timing.cells for signal in other.nrs]
    nprs = [other.nprs for other in timing.cells if other.nprs is not None]
    ports_seen = []
    for signal in signals:
        used = load(signal, ports) if signal in cell.nrs else 0.0
        if signal is cell.nprs and timing.plan is not None:
            used = load(signal, nprs, periodic=not timing.plan.form.type2)
        ripples = (
            _NSSS_RIPPLES if signal is cell.nsss else slice(-(len(signal.subcarriers) // 2), None)
        )
        ports_seen.append(_snapshots(signal, cell.delay_samples, used, ripples))
    hint = model.hints.get(cell.pci)
    origin_s = _origin_samples(segment, heard) / SAMPLE_RATE_HZ % FRAME_S
    return CellSnapshots(tuple(ports_seen), origin_s, hint.site if hint else None)


def _snapshots(signal: PortSignal, delay_samples: float, used: float, ripples: slice) -> Snapshots:
    """One signal's snapshots around `delay_samples`, scaled to unit noise.

    `used` is the share of the signal's elements that went into cancelling others. What those cells
    leave repeats with the pilots, so it sums as the signal does, and the subframes' weights miss
    it. It is measured in the shapes `ripples`: polynomials over the subcarriers of so high a degree
    that they hold next to nothing of the channel.
    """
    modes, gains = signal.independent_snapshots()
    useful = gains * signal.shape_power.sum() > _LEAST_SNAPSHOT_SNR
    kept = (useful & (gains > _LEAST_SNAPSHOT_SHARE * gains.max())) | (gains == gains.max())
    modes = modes[kept]
    left = power(modes @ signal.shapes(delay_samples)[ripples].T)
    share = gains[kept] / (gains.max() + TINY)
    noise = (share @ left.sum(axis=1) + _PRIOR_RIPPLES) / (
        share.sum() * left.shape[1] + _PRIOR_RIPPLES
    )
    noise = max(float(noise), 1 / (1 - used))
    values = np.zeros((len(modes), SUBCARRIERS), np.complex64)
    values[:, signal.subcarriers] = modes * steering(signal.subcarriers, delay_samples)
    subcarrier_weight = np.zeros(SUBCARRIERS)
    subcarrier_weight[signal.subcarriers] = signal.counts
    return Snapshots(
        values * np.sqrt(subcarrier_weight / noise), gains[kept] / noise, subcarrier_weight
    )


def _origin_samples(segment: Segment, heard: Detection) -> float:
    """When the middle of the paths of the cell's frame 0 arrives, in true samples."""
    lock = heard.timing.grid.lock
    return heard.cell.delay_samples - lock.sent(-segment.start_s * SAMPLE_RATE_HZ)


def _heard_cell(segment: Segment, heard: Detection, estimate: Estimate) -> HeardCell:
    """The cell's record, with its time, SFN and MIB-NB moved to its first frame in the capture."""
    cell, grid = heard.cell, heard.timing.grid
    arrival_s = _origin_samples(segment, heard) / SAMPLE_RATE_HZ + estimate.delay_s
    frames, toa_s = divmod(arrival_s, FRAME_S)
    if FRAME_S - toa_s < min(estimate.sigma_s, _SAME_INSTANT_S):
        frames, toa_s = frames + 1, 0.0
    sfn, mib = None, None
    if cell.broadcast is not None:
        sfn = (cell.broadcast.sfn - int(frames)) % SFN_COUNT
        periods = (cell.broadcast.sfn % PERIOD_FRAMES - int(frames)) // PERIOD_FRAMES
        mib = cell.broadcast.mib.later(periods)
    level, total, disturbance = _levels(heard)
    return HeardCell(
        pci=cell.pci,
        offset_hz=segment.shift_hz + grid.lock.offset_hz + cell.doppler.centre_hz,
        toa_s=toa_s,
        sigma_s=estimate.sigma_s,
        signal="nprs" if heard.by_nprs else "nrs",
        sfn=sfn,
        mib=mib,
        nrsrp_dbfs=_db(level * grid.scale**2),
        nrsrq_db=_db(level / total),
        sinr_db=_db(level / disturbance),
        taps=estimate.taps,
        correlation=estimate.correlation,
        papr=estimate.papr,
        delay_spread_s=estimate.delay_spread_s,
    )


def _levels(heard: Detection) -> tuple[float, float, float]:
    """NRSRP, NRSSI, and the power of all else on a pilot's element.

    NRSRP is the mean power of one pilot element (TS 36.214 5.1.26). NRSSI is the power of all 12
    subcarriers, averaged over every symbol of the subframes that were measured (5.1.27).
    """
    cell = heard.cell
    signals = [cell.nprs] if cell.nprs is not None and not heard.by_always_on else cell.nrs
    levels = {signal: signal.level() for signal in signals}
    ports = cell.broadcast.mib.ports if cell.broadcast else 2
    signals = [s for s in signals[:ports] if levels[s] >= max(levels.values()) / 100] or signals
    subframes = signals[0].subframes[signals[0].present]
    total = SUBCARRIERS * heard.timing.grid.subframe_powers[subframes].mean()
    level = float(np.mean([levels[signal] for signal in signals])) + TINY
    return level, float(total), float(np.mean([s.disturbance() for s in signals])) + TINY


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def _in_words(plan: NprsPlan, frames: int) -> str:
    form = plan.form
    where = "standalone or guard band"
    if form.sequence_info is not None:
        where = f"in-band at sequence position {form.sequence_info}"
    numbers = ", ".join(map(str, np.unique(plan.subframes % SUBFRAMES)))
    count = min(len(np.unique(plan.subframes // SUBFRAMES)), frames)
    return (
        f"Type {2 if form.type2 else 1}, {where}{'' if form.part_a else ', without Part A'}, "
        f"in subframes {numbers}; in {count} of {frames} frames"
    )
