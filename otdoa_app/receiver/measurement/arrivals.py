"""From a piece's separated cells to their arrival times and levels."""

from collections.abc import Sequence

import numpy as np

from otdoa_app.nbiot.grid import (
    FRAME_S,
    FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    SFN_COUNT,
    SUBFRAMES,
    SYMBOLS,
    TONES,
)
from otdoa_app.nbiot.mib import PERIOD_FRAMES
from otdoa_app.receiver.cancellation.carrier_model import Network, NprsPlan
from otdoa_app.receiver.cancellation.detection import Heard, load
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.cell_search.segments import Piece
from otdoa_app.receiver.dsp import TINY, power, steering
from otdoa_app.receiver.records import HeardCell, Reception
from otdoa_app.toa.estimate import estimate_arrivals
from otdoa_app.toa.records import CellLooks, Estimate, Looks

#: A look that holds less of the signal than this, against the noise or the best look, adds nothing.
_LEAST_LOOK_SNR, _LEAST_LOOK_SHARE = 0.1, 1e-3
#: A signal that is weaker than this in all may be missing altogether, like a second port.
_LEAST_SIGNAL_SNR = 5.0
#: Every NSSS is a chirp, so smooth errors of several cells can cancel and stay in their fits.
_NSSS_RIPPLES = slice(2, 5)
#: The noise that the subframes' weights tell counts as so many measured ripples.
_PRIOR_RIPPLES = 3
#: A recording that was cut at the start of a frame begins with that frame, not a hair after it.
_SAME_INSTANT_S = 5e-9


def reception(piece: Piece, network: Network, heard: Sequence[Heard], estimator: str) -> Reception:
    """With times counted from the capture's first sample, as if none had been lost since."""
    first = network.timings[0]
    looks = [_cell_looks(piece, network, one) for one in heard]
    estimates = estimate_arrivals(looks, estimator)
    cells = [_heard_cell(piece, *pair) for pair in zip(heard, estimates, strict=True)]
    plan = next((one.timing.plan for one in heard if one.by_nprs), None)
    return Reception(
        tuple(sorted(cells, key=lambda cell: -cell.nrsrp_dbfs)),
        clock_ppm=first.view.lock.clock_error * 1e6,
        nprs=_in_words(plan, round(len(network.samples) / FRAME_SAMPLES)) if plan else None,
    )


def _cell_looks(piece: Piece, network: Network, heard: Heard) -> CellLooks:
    cell, timing = heard.cell, heard.timing
    streams = [s for s in cell.streams if (heard.by_nprs if s is cell.nprs else heard.by_always_on)]
    streams = [s for s in streams if s.snr > _LEAST_SIGNAL_SNR] or streams
    ports = [stream for other in timing.cells for stream in other.nrs]
    nprs = [other.nprs for other in timing.cells if other.nprs is not None]
    ports_seen = []
    for stream in streams:
        used = load(stream, ports) if stream in cell.nrs else 0.0
        if stream is cell.nprs and timing.plan is not None:
            used = load(stream, nprs, periodic=not timing.plan.form.type2)
        ripples = _NSSS_RIPPLES if stream is cell.nsss else slice(-(len(stream.tones) // 2), None)
        ports_seen.append(_looks(stream, cell.delay_samples, used, ripples))
    hint = network.hints.get(cell.pci)
    origin_s = _origin_samples(piece, heard) / SAMPLE_RATE_HZ % FRAME_S
    return CellLooks(tuple(ports_seen), origin_s, hint.site if hint else None)


def _looks(stream: Stream, delay_samples: float, used: float, ripples: slice) -> Looks:
    """`used` is the share of the stream's elements that went into separating it from others.

    What other cells leave repeats with the pilots, so it sums as the signal does. It is measured
    in the shapes `ripples`, which hold next to nothing of the channel.
    """
    modes, gains = stream.independent_looks()
    useful = gains * stream.shape_power.sum() > _LEAST_LOOK_SNR
    kept = (useful & (gains > _LEAST_LOOK_SHARE * gains.max())) | (gains == gains.max())
    modes = modes[kept]
    left = power(modes @ stream.shapes(delay_samples)[:, ripples])
    share = gains[kept] / (gains.max() + TINY)
    noise = (share @ left.sum(axis=1) + _PRIOR_RIPPLES) / (
        share.sum() * left.shape[1] + _PRIOR_RIPPLES
    )
    noise = max(float(noise), 1 / (1 - used))
    values = np.zeros((len(modes), TONES), np.complex64)
    values[:, stream.tones] = modes * steering(stream.tones, delay_samples)
    tone_weight = np.zeros(TONES)
    tone_weight[stream.tones] = stream.counts
    return Looks(values * np.sqrt(tone_weight / noise), gains[kept] / noise, tone_weight)


def _origin_samples(piece: Piece, heard: Heard) -> float:
    """When the middle of the paths of the cell's frame 0 arrives, in true samples."""
    lock = heard.timing.view.lock
    return heard.cell.delay_samples - lock.sent(-piece.start_s * SAMPLE_RATE_HZ)


def _heard_cell(piece: Piece, heard: Heard, estimate: Estimate) -> HeardCell:
    cell, view = heard.cell, heard.timing.view
    arrival_s = _origin_samples(piece, heard) / SAMPLE_RATE_HZ + estimate.delay_s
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
        offset_hz=piece.shift_hz + view.lock.offset_hz + cell.doppler.centre_hz,
        toa_s=toa_s,
        sigma_s=estimate.sigma_s,
        signal="nprs" if heard.by_nprs else "nrs",
        sfn=sfn,
        mib=mib,
        nrsrp_dbfs=_db(level * view.scale**2),
        nrsrq_db=_db(level / total),
        sinr_db=_db(level / disturbance),
        taps=estimate.taps,
        correlation=estimate.correlation,
        papr=estimate.papr,
    )


def _levels(heard: Heard) -> tuple[float, float, float]:
    """A pilot's power, the carrier's in the pilots' symbols, and all else on a pilot's element.

    TS 36.214 5.1.26 and 5.1.27 define NRSRP and NRSRQ so.
    """
    cell = heard.cell
    streams = [cell.nprs] if cell.nprs is not None and not heard.by_always_on else cell.nrs
    strongest = max(stream.level() for stream in streams)
    ports = cell.broadcast.mib.ports if cell.broadcast else 2
    streams = [stream for stream in streams[:ports] if stream.level() >= strongest / 100] or streams
    rows = streams[0].rows[streams[0].present]
    index = np.concatenate([stream.index for stream in streams])
    powers = power(heard.timing.view.received[rows]).mean(axis=0)
    total = powers.reshape(SYMBOLS, TONES)[index // TONES].sum(axis=1).mean()
    level = float(np.mean([stream.level() for stream in streams])) + TINY
    return level, float(total), float(np.mean([s.disturbance() for s in streams])) + TINY


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def _in_words(plan: NprsPlan, frames: int) -> str:
    form = plan.form
    where = "standalone or guard band"
    if form.sequence_info is not None:
        where = f"in-band at sequence position {form.sequence_info}"
    numbers = ", ".join(map(str, np.unique(plan.rows % SUBFRAMES)))
    count = min(len(np.unique(plan.rows // SUBFRAMES)), frames)
    return (
        f"Type {2 if form.type2 else 1}, {where}{'' if form.part_a else ', without Part A'}, "
        f"in subframes {numbers}; in {count} of {frames} frames"
    )
