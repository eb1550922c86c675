"""The receiver's working model of a carrier: its frame timings, their cells and their signals.

    CarrierModel -> TimingGroup (one resource grid) -> FittedCell -> PortSignal

Cells whose frames start within a few microseconds share one grid, and are cancelled from each
other element by element (`port_signal.py`). A cell of another timing does not fit that grid's FFT
windows. What it puts there is called its *leak*, and is cancelled too (`intersymbol.py`).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from otdoa_app.arrays import Bools, Complexes, Ints
from otdoa_app.nbiot.grid import FRAME_SAMPLES, SUBCARRIERS, SUBFRAMES, SYMBOL_SAMPLES, SYMBOLS
from otdoa_app.nbiot.npbch import Broadcast
from otdoa_app.nbiot.nprs import NprsFormat
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, USUAL_NRS_SUBFRAMES, nrs_index
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.nbiot.sync import FIRST_SYMBOL, NPSS_SUBFRAME, NSSS_SUBFRAME
from otdoa_app.periodic import wrap
from otdoa_app.receiver.cancellation.element_sets import ElementSets
from otdoa_app.receiver.cancellation.intersymbol import Leak, Waveform, excess_samples
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cell_search.nsss import NsssMatch
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.records import CellHint
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid

#: A leak with less than this signal-to-noise ratio in all is not cancelled. It spreads over at
#: least 68 distinct pilots, so it stays under the noise.
_LEAST_LEAK_SNR = 5.0
#: The most cells that a mast usually has.
_SECTORS = 3
#: One PCI at two frame timings that are closer than this (100 us, or 30 km) is one cell and its
#: echo. Farther apart, it is a PCI collision: two cells.
ECHO_REACH_SAMPLES = 192.0


@dataclass(eq=False)
class FittedCell:
    """A cell that may be on the air. Whether it is, is judged once all have been fitted."""

    pci: int
    #: Its delay against its grid while no signal has been fitted.
    first_delay_samples: float
    doppler: Doppler
    nrs: list[PortSignal] = field(default_factory=list)
    nsss: PortSignal | None = None
    npbch: list[PortSignal] = field(default_factory=list)
    nprs: PortSignal | None = None
    nsss_match: NsssMatch | None = None
    broadcast: Broadcast | None = None
    #: The signal-to-noise ratio at which its NPBCH last failed to decode.
    failed_npbch_snr: float = 0.0
    #: Its NSSS points to a delay outside the grid, and a grid there showed no cell.
    stray: bool = False

    @property
    def signals(self) -> list[PortSignal]:
        return [s for s in (self.nprs, *self.nrs, self.nsss, *self.npbch) if s is not None]

    @property
    def delay_samples(self) -> float:
        """The centre of its paths, against its grid."""
        signals = self.signals
        total = sum(signal.snr for signal in signals)
        if total == 0:
            return self.first_delay_samples
        return sum(signal.snr * signal.delay_samples for signal in signals) / total


@dataclass(frozen=True)
class NprsPlan:
    """Where a frame timing's NPRS lies, and what it holds."""

    subframes: Ints
    form: NprsFormat
    #: Frame 0's SFN, at least modulo 64; only Type 2 needs it.
    sfn: int = 0


@dataclass(eq=False)
class TimingGroup:
    """The cells that one grid can demodulate. The first, its `reference`, sets its timing."""

    grid: ResourceGrid
    cells: list[FittedCell] = field(default_factory=list)
    npss: PortSignal | None = None
    plan: NprsPlan | None = None

    def __post_init__(self) -> None:
        self.element_sets = ElementSets(self.grid)
        self.leak = Leak(self.grid)
        self._waveforms: dict[int, Waveform] = {}
        self._revision = self.grid.revision

    def sweep(
        self,
        signals: Iterable[PortSignal] | None = None,
        *,
        review: bool = False,
        adapt: bool = False,
    ) -> None:
        """Fit each signal (or each of `signals`) to what the others leave; see `PortSignal.fit`."""
        if review:
            self.element_sets.forget_noise()
        for signal in self.signals if signals is None else signals:
            signal.fit(review=review, adapt=adapt)

    def drop(self, cell: FittedCell) -> None:
        """Remove a cell, and put its signals back into the residual."""
        for signal in cell.signals:
            signal.restore()
        self.cells.remove(cell)

    @property
    def reference(self) -> FittedCell:
        return self.cells[0]

    @property
    def signals(self) -> Iterator[PortSignal]:
        for cell in self.cells:
            yield from cell.signals
        if self.npss is not None:
            yield self.npss

    @property
    def nrs_subframes(self) -> Ints:
        """The subframes that may hold NRS: all but those of NPSS, NSSS and NPRS's Part A."""
        subframes = self.grid.numbered(*USUAL_NRS_SUBFRAMES)
        taken = np.zeros(len(self.grid.subframes), bool)
        if self.plan is not None and self.plan.form.part_a:
            taken[self.plan.subframes] = True
            taken[np.isin(self.grid.subframes % SUBFRAMES, SURE_NRS_SUBFRAMES)] = False
        if self.cells and self.reference.nsss_match is not None:
            taken[self.reference.nsss_match.cycle.subframes(self.grid)] = True
        return subframes[~taken[subframes]]

    @property
    def pilot_symbols(self) -> Bools:
        """Which of a frame's 140 symbols hold a signal that is fitted or searched for."""
        wanted = np.zeros((SUBFRAMES, SYMBOLS), bool)
        wanted[:, nrs_index(0, 0) // SUBCARRIERS] = True
        wanted[[0, NPSS_SUBFRAME, NSSS_SUBFRAME], FIRST_SYMBOL:] = True
        if self.plan is not None:
            wanted[self.plan.subframes % SUBFRAMES] = True
        return wanted.ravel()

    def waveforms(self, *, overrunning: bool = False) -> list[Waveform]:
        """All that has been subtracted, or only the signals that overrun the cyclic prefix."""
        if self._revision != self.grid.revision:
            self._waveforms, self._revision = {}, self.grid.revision
        groups = {0: [] if self.npss is None else [self.npss]}
        for cell in self.cells:
            delay = round(cell.delay_samples)
            snr = max((signal.snr for signal in cell.signals), default=0.0)
            matters = snr * (excess_samples(delay) / SYMBOL_SAMPLES) ** 2 > _LEAST_LEAK_SNR
            groups.setdefault(delay if matters else 0, []).extend(cell.signals)
        if overrunning:
            del groups[0]
        for delay in groups.keys() - self._waveforms.keys():
            sent = [(s.subframes, s.index, s.subtracted) for s in groups[delay] if s.snr > 0]
            self._waveforms[delay] = Waveform(self.grid.frames, delay, sent)
        return [self._waveforms[delay] for delay in groups]

    def delay_of(self, start_samples: float) -> float:
        """How much later than the grid's nearest frame one starts at `start_samples`."""
        return wrap(self.grid.lock.sent(start_samples), FRAME_SAMPLES)


class CarrierModel:
    """Everything that has been found in one unbroken stretch of samples."""

    def __init__(self, samples: Complexes, grid: ResourceGrid, hints: Sequence[CellHint]) -> None:
        self.hints = {hint.pci: hint for hint in hints}
        self.start_over(samples, grid)

    def start_over(self, samples: Complexes, grid: ResourceGrid) -> None:
        self.samples = samples
        self.timings = [TimingGroup(grid)]

    @property
    def pcis(self) -> set[int]:
        return {cell.pci for timing in self.timings for cell in timing.cells}

    def cells_near(self, lock: Lock) -> dict[int, tuple[TimingGroup, FittedCell]]:
        """By PCI, the cells of which a signal with this frame timing could be an echo."""
        return {
            cell.pci: (timing, cell)
            for timing in self.timings
            if abs(timing.delay_of(lock.start_samples)) < ECHO_REACH_SAMPLES
            for cell in timing.cells
        }

    def nprs_hint(self, pci: int) -> NprsHint:
        return self.hints[pci].nprs if pci in self.hints else NprsHint()

    def nprs_identity(self, pci: int) -> int:
        identity = self.nprs_hint(pci).identity
        return pci if identity is None else identity

    def new_timing(self, lock: Lock) -> TimingGroup:
        """A further grid, with the known cells taken out of it. It is not yet one of `timings`."""
        timing = TimingGroup(ResourceGrid(self.samples, lock, self.timings[0].grid.scale))
        self.cancel_leaks(timing)
        return timing

    def settle(
        self, sweeps: int, *, adapt: bool = False, spare_masts: bool = False, leaks: bool = True
    ) -> None:
        """Measure the noise again, then fit every signal `sweeps` times to what the others leave.

        Among several timings, one that holds one mast and no NPRS converges at once, since its
        cells' NRS do not collide. It gets one sweep, or with `spare_masts` none. Without
        `leaks`, those that were last cancelled stay as they are.
        """
        counts = dict.fromkeys(self.timings, sweeps)
        for timing in self.timings if len(self.timings) > 1 else ():
            if len(timing.cells) <= _SECTORS and timing.plan is None:
                counts[timing] = 0 if spare_masts else 1
        for timing in filter(counts.get, self.timings) if leaks else ():
            self.cancel_leaks(timing)
        for timing, count in counts.items():
            for sweep in range(count):
                timing.sweep(review=sweep == 0, adapt=adapt and sweep == 0)

    def cancel_leaks(self, timing: TimingGroup, *, everywhere: bool = False) -> None:
        """Take out of a grid what its signals cannot hold: symbols that do not fit its windows.

        They come from the cells of other timings, and from its own that overrun the cyclic prefix.
        Unless `everywhere`, this is done only in the symbols that hold its own pilots.
        """
        others = [
            (waveform, timing.grid.lock.sent(source.grid.lock.start_samples))
            for source in self.timings
            if source is not timing
            for waveform in source.waveforms()
        ]
        wanted = timing.pilot_symbols | everywhere
        timing.leak.update(timing.waveforms(overrunning=True), others, wanted)
