"""The receiver's working model of a carrier: its frame timings, their cells and their signals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from otdoa_app.arrays import Complexes, Ints
from otdoa_app.nbiot.grid import SUBFRAMES, SYMBOL_SAMPLES
from otdoa_app.nbiot.npbch import Broadcast
from otdoa_app.nbiot.nprs import NprsFormat
from otdoa_app.nbiot.nrs import SURE_NRS_SUBFRAMES, USUAL_NRS_SUBFRAMES
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.receiver.cancellation.element_sets import ElementSets
from otdoa_app.receiver.cancellation.intersymbol import add_intersymbol, excess_samples
from otdoa_app.receiver.cancellation.port_signal import PortSignal
from otdoa_app.receiver.cell_search.nsss import NsssMatch
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.records import CellHint
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid

#: A leak spreads over at least 68 distinct pilots, so below this it stays under the noise.
_LEAST_LEAK_SNR = 5.0


@dataclass(eq=False)
class FittedCell:
    """A cell that may be on the air. Whether it is, is judged once all have been fitted."""

    pci: int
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
        total = sum(signal.snr for signal in self.signals)
        if total == 0:
            return self.first_delay_samples
        return sum(signal.snr * signal.delay_samples for signal in self.signals) / total


@dataclass(frozen=True)
class NprsPlan:
    """Where a frame timing's NPRS lies, and what it holds."""

    subframes: Ints
    form: NprsFormat
    #: Frame 0's SFN, at least modulo 64; only Type 2 needs it.
    sfn: int = 0


@dataclass(eq=False)
class TimingGroup:
    """The cells that one grid can demodulate. The first is the one that it is locked to."""

    grid: ResourceGrid
    cells: list[FittedCell] = field(default_factory=list)
    npss: PortSignal | None = None
    plan: NprsPlan | None = None

    def __post_init__(self) -> None:
        self.element_sets = ElementSets(self.grid)
        #: What has been taken out of the residual for symbols that do not fit the windows.
        self.leak = np.zeros_like(self.grid.residual)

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
        subframes = self.grid.numbered(*USUAL_NRS_SUBFRAMES)
        taken = np.zeros(len(self.grid.subframes), bool)
        if self.plan is not None and self.plan.form.part_a:
            taken[self.plan.subframes] = True
            taken[np.isin(self.grid.subframes % SUBFRAMES, SURE_NRS_SUBFRAMES)] = False
        if self.cells and self.reference.nsss_match is not None:
            taken[self.reference.nsss_match.cycle.subframes(self.grid)] = True
        return subframes[~taken[subframes]]

    @property
    def busy_subframes(self) -> Ints | slice:
        """The subframes in which cells have been separated, and those beside them."""
        if self.npss is not None or self.plan is None:
            return slice(None)
        subframes = np.unique(self.plan.subframes[:, None] + np.arange(-1, 2))
        return np.intersect1d(subframes, self.grid.subframes)

    def by_delay(self) -> dict[int, list[PortSignal]]:
        """The signals by their delay in whole samples, which is 0 for all that leak too little."""
        groups = {0: [] if self.npss is None else [self.npss]}
        for cell in self.cells:
            delay = round(cell.delay_samples)
            snr = max((signal.snr for signal in cell.signals), default=0.0)
            matters = snr * (excess_samples(delay) / SYMBOL_SAMPLES) ** 2 > _LEAST_LEAK_SNR
            groups.setdefault(delay if matters else 0, []).extend(cell.signals)
        return groups


class CarrierModel:
    """Everything that has been found in one unbroken stretch of samples."""

    def __init__(self, samples: Complexes, grid: ResourceGrid, hints: Sequence[CellHint]) -> None:
        self.hints = {hint.pci: hint for hint in hints}
        self.start_over(samples, grid)

    def start_over(self, samples: Complexes, grid: ResourceGrid) -> None:
        self.samples = samples
        self.timings = [TimingGroup(grid)]

    @property
    def cells(self) -> dict[int, tuple[TimingGroup, FittedCell]]:
        return {cell.pci: (timing, cell) for timing in self.timings for cell in timing.cells}

    def nprs_hint(self, pci: int) -> NprsHint:
        return self.hints[pci].nprs if pci in self.hints else NprsHint()

    def nprs_identity(self, pci: int) -> int:
        identity = self.nprs_hint(pci).identity
        return pci if identity is None else identity

    def add_timing(self, lock: Lock) -> TimingGroup:
        """A further grid, with the known cells already taken out of it."""
        timing = TimingGroup(ResourceGrid(self.samples, lock, self.timings[0].grid.scale))
        self.timings.append(timing)
        self.exchange()
        return timing

    def drop(self, pci: int) -> None:
        timing, cell = self.cells[pci]
        for signal in cell.signals:
            signal.restore()
        timing.cells.remove(cell)

    def settle(self, sweeps: int, *, adapt: bool = False) -> None:
        """Measure the noise again, then fit every signal to what the others leave."""
        self.exchange()
        for sweep in range(sweeps):
            for timing in self.timings:
                timing.sweep(review=sweep == 0, adapt=adapt and sweep == 0)

    def exchange(self) -> None:
        """Take out of each grid what its signals cannot hold: symbols that do not fit its windows.

        They come from the cells of other timings, and from its own that lie outside the prefix.
        """
        alone = len(self.timings) == 1
        subframes = self.timings[0].busy_subframes if alone else slice(None)
        leaks = {target: np.zeros_like(target.grid.residual[subframes]) for target in self.timings}
        for source in self.timings:
            for delay, signals in source.by_delay().items():
                if alone and delay == 0:
                    continue
                elements = np.zeros_like(source.grid.residual)
                for signal in signals:
                    elements.reshape(-1)[signal.element_set.place] += signal.subtracted()
                for target, leak in leaks.items():
                    if target is not source or delay != 0:
                        grid_delay = target.grid.lock.sent(source.grid.lock.start_samples)
                        add_intersymbol(leak, elements[subframes], grid_delay, delay)
                        leak -= elements[subframes] if target is source else 0
        for target, leak in leaks.items():
            leak[~target.grid.valid[subframes]] = 0
            target.grid.residual[subframes] -= leak - target.leak[subframes]
            target.leak[subframes] = leak
