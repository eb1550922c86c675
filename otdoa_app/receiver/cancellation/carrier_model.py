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
from otdoa_app.receiver.cancellation.element_sets import Slots
from otdoa_app.receiver.cancellation.intersymbol import add_overlap, excess_samples
from otdoa_app.receiver.cancellation.port_signal import Stream
from otdoa_app.receiver.cell_search.nsss import NsssMatch
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.records import CellHint
from otdoa_app.receiver.resource_grid import Lock, View

#: A leak spreads over at least 68 distinct pilots, so below this it stays under the noise.
_LEAST_LEAK_SNR = 5.0


@dataclass(eq=False)
class Cell:
    """A cell that may be on the air. Whether it is, is judged once all have been fitted."""

    pci: int
    first_delay_samples: float
    doppler: Doppler
    nrs: list[Stream] = field(default_factory=list)
    nsss: Stream | None = None
    npbch: list[Stream] = field(default_factory=list)
    nprs: Stream | None = None
    nsss_match: NsssMatch | None = None
    broadcast: Broadcast | None = None
    #: The signal-to-noise ratio at which its NPBCH last failed to decode.
    failed_npbch_snr: float = 0.0
    #: Its NSSS points to a delay outside the view, and a view there showed no cell.
    stray: bool = False

    @property
    def streams(self) -> list[Stream]:
        return [s for s in (self.nprs, *self.nrs, self.nsss, *self.npbch) if s is not None]

    @property
    def delay_samples(self) -> float:
        """The centre of its paths, against its view."""
        total = sum(stream.snr for stream in self.streams)
        if total == 0:
            return self.first_delay_samples
        return sum(stream.snr * stream.delay_samples for stream in self.streams) / total


@dataclass(frozen=True)
class NprsPlan:
    """Where a frame timing's NPRS lies, and what it holds."""

    rows: Ints
    form: NprsFormat
    #: Frame 0's SFN, at least modulo 64; only Type 2 needs it.
    sfn: int = 0


@dataclass(eq=False)
class Timing:
    """The cells that one view can demodulate. The first is the one that it is locked to."""

    view: View
    cells: list[Cell] = field(default_factory=list)
    npss: Stream | None = None
    plan: NprsPlan | None = None

    def __post_init__(self) -> None:
        self.slots = Slots(self.view)
        #: What has been taken out of the residual for symbols that do not fit the windows.
        self.leak = np.zeros_like(self.view.residual)

    def sweep(
        self, streams: Iterable[Stream] | None = None, *, review: bool = False, adapt: bool = False
    ) -> None:
        """Fit each stream (or each of `streams`) to what the others leave; see `Stream.fit`."""
        if review:
            self.slots.forget_noise()
        for stream in self.streams if streams is None else streams:
            stream.fit(review=review, adapt=adapt)

    @property
    def anchor(self) -> Cell:
        return self.cells[0]

    @property
    def streams(self) -> Iterator[Stream]:
        for cell in self.cells:
            yield from cell.streams
        if self.npss is not None:
            yield self.npss

    @property
    def nrs_rows(self) -> Ints:
        rows = self.view.subframes(*USUAL_NRS_SUBFRAMES)
        taken = np.zeros(len(self.view.rows), bool)
        if self.plan is not None and self.plan.form.part_a:
            taken[self.plan.rows] = True
            taken[np.isin(self.view.rows % SUBFRAMES, SURE_NRS_SUBFRAMES)] = False
        if self.cells and self.anchor.nsss_match is not None:
            taken[self.anchor.nsss_match.cycle.rows(self.view)] = True
        return rows[~taken[rows]]

    @property
    def busy_rows(self) -> Ints | slice:
        """The rows in which cells have been separated, and those beside them."""
        if self.npss is not None or self.plan is None:
            return slice(None)
        rows = np.unique(self.plan.rows[:, None] + np.arange(-1, 2))
        return np.intersect1d(rows, self.view.rows)

    def by_delay(self) -> dict[int, list[Stream]]:
        """The streams by their delay in whole samples, which is 0 for all that leak too little."""
        groups = {0: [] if self.npss is None else [self.npss]}
        for cell in self.cells:
            delay = round(cell.delay_samples)
            snr = max((stream.snr for stream in cell.streams), default=0.0)
            matters = snr * (excess_samples(delay) / SYMBOL_SAMPLES) ** 2 > _LEAST_LEAK_SNR
            groups.setdefault(delay if matters else 0, []).extend(cell.streams)
        return groups


class Network:
    """Everything that has been found in one unbroken stretch of samples."""

    def __init__(self, samples: Complexes, view: View, hints: Sequence[CellHint]) -> None:
        self.hints = {hint.pci: hint for hint in hints}
        self.start_over(samples, view)

    def start_over(self, samples: Complexes, view: View) -> None:
        self.samples = samples
        self.timings = [Timing(view)]

    @property
    def cells(self) -> dict[int, tuple[Timing, Cell]]:
        return {cell.pci: (timing, cell) for timing in self.timings for cell in timing.cells}

    def nprs_hint(self, pci: int) -> NprsHint:
        return self.hints[pci].nprs if pci in self.hints else NprsHint()

    def nprs_identity(self, pci: int) -> int:
        identity = self.nprs_hint(pci).identity
        return pci if identity is None else identity

    def add_timing(self, lock: Lock) -> Timing:
        """A further view, with the known cells already taken out of it."""
        timing = Timing(View(self.samples, lock, self.timings[0].view.scale))
        self.timings.append(timing)
        self.exchange()
        return timing

    def drop(self, pci: int) -> None:
        timing, cell = self.cells[pci]
        for stream in cell.streams:
            stream.restore()
        timing.cells.remove(cell)

    def settle(self, sweeps: int, *, adapt: bool = False) -> None:
        """Measure the noise again, then fit every stream to what the others leave."""
        self.exchange()
        for sweep in range(sweeps):
            for timing in self.timings:
                timing.sweep(review=sweep == 0, adapt=adapt and sweep == 0)

    def exchange(self) -> None:
        """Take out of each view what its streams cannot hold: symbols that do not fit its windows.

        They come from the cells of other timings, and from its own that lie outside the prefix.
        """
        alone = len(self.timings) == 1
        rows = self.timings[0].busy_rows if alone else slice(None)
        leaks = {target: np.zeros_like(target.view.residual[rows]) for target in self.timings}
        for source in self.timings:
            for delay, streams in source.by_delay().items():
                if alone and delay == 0:
                    continue
                grid = np.zeros_like(source.view.residual)
                for stream in streams:
                    grid.reshape(-1)[stream.slot.place] += stream.signal()
                for target, leak in leaks.items():
                    if target is not source or delay != 0:
                        grid_delay = target.view.lock.sent(source.view.lock.start_samples)
                        add_overlap(leak, grid[rows], grid_delay, delay)
                        leak -= grid[rows] if target is source else 0
        for target, leak in leaks.items():
            leak[~target.view.valid[rows]] = 0
            target.view.residual[rows] -= leak - target.leak[rows]
            target.leak[rows] = leak
