"""The report's graphs: a cell's correlation, the spectrum, and a drive's accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otdoa_app.arrays import Floats
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.receiver.records import HeardCell, Spectrum
from otdoa_app.report import quantities
from otdoa_app.report.page.drawing import (
    Dots,
    Drawing,
    Label,
    Lines,
    Mark,
    box,
    multiples,
    path,
    round_step,
)
from otdoa_app.report.page.plan import PLAN_WIDTH

_CARRIER_WIDTH_HZ = 180e3
#: An empty bin would otherwise squash the rest of the spectrum into a line.
_SPECTRUM_RANGE_DB = 80
_WIDE_AREA = (44.0, 22.0, PLAN_WIDTH - 0.5, 172.0)
_WIDE_HEIGHT = 206


@dataclass(frozen=True)
class _Axes:
    """`area` is left, top, right and bottom, in pixels."""

    area: tuple[float, float, float, float]
    x_range: tuple[float, float]
    y_range: tuple[float, float]

    def pixels(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Values beyond a range come to lie on its edge."""
        left, top, right, bottom = self.area
        across = np.interp(np.asarray(x, dtype=float), self.x_range, (left, right))
        down = np.interp(np.asarray(y, dtype=float), self.y_range, (bottom, top))
        return np.column_stack(np.broadcast_arrays(across, down))

    def upright(self, x: float, top: float | None = None) -> Floats:
        return self.pixels(x, (self.y_range[0], self.y_range[1] if top is None else top))

    def under(self, x: Floats, y: Floats) -> Floats:
        """A curve, led down to the axis at both ends so that it can be filled."""
        floor = self.y_range[0]
        return self.pixels(np.r_[x[0], x, x[-1]], np.r_[floor, y, floor])

    def scales(self, x_step: float, y_step: float | None = None) -> list[Mark]:
        left, _, right, bottom = self.area
        xs = multiples(x_step, *self.x_range)
        ys = multiples(y_step, *self.y_range) if y_step else np.empty(0)
        grid = [*map(self.upright, xs), *(self.pixels(self.x_range, y) for y in ys)]
        marks: list[Mark] = [Lines("panel", [box(*self.area)]), Lines("grid", grid)]
        for value, (x, _) in zip(xs, self.pixels(xs, 0), strict=True):
            label = Label("tick", x, bottom + 13, _tick(value), "middle")
            marks.append(replace(label, x=min(max(x, label.width / 2), right - label.width / 2)))
        for value, (_, y) in zip(ys, self.pixels(0, ys), strict=True):
            marks.append(Label("tick", left - 6, y + 4, _tick(value), "end"))
        return marks


def correlation_chart(cell: HeardCell, used: bool) -> Drawing:
    """The magnitude and the taps' amplitudes against the delay in microseconds."""
    magnitude = np.array(cell.correlation.magnitude)
    delays_us = 1e6 * (
        cell.correlation.start_s + cell.correlation.step_s * np.arange(len(magnitude))
    )
    span = (float(delays_us[0]), float(delays_us[-1])) if len(magnitude) > 1 else (-5.0, 5.0)
    axes = _Axes((0.5, 18.0, 179.5, 92.0), span, (0, 1.1))
    taps = [(1e6 * tap.delay_s, 10 ** (tap.power_db / 20)) for tap in cell.taps]
    marks = [
        *axes.scales(round_step((span[1] - span[0]) / 3)),
        Lines("trace", [axes.under(delays_us, magnitude)] if len(magnitude) else []),
        Lines("tap", [axes.upright(delay, amplitude) for delay, amplitude in taps]),
        Lines("first-path", [axes.upright(0)]),
        Dots("tap-head", axes.pixels(*np.reshape(taps, (-1, 2)).T), 2),
        Label("strong" if used else "note", 0, 12, f"PCI {cell.pci}"),
        Label("note", 180, 12, cell.signal.upper(), "end"),
    ]
    return Drawing(180, 110, f"Correlation of PCI {cell.pci}", marks)


def spectrum_chart(result: LocateResult, spectrum: Spectrum) -> Drawing:
    """With the carriers of the heard cells shaded."""
    power = np.array(spectrum.power_dbfs)
    centre_hz = result.center_freq_hz or 0.0
    mhz = (centre_hz + spectrum.start_hz + spectrum.step_hz * np.arange(len(power))) / 1e6
    top = 10 * math.ceil(max(power.max(), -200) / 10 + 0.3)
    bottom = 10 * math.floor(max(power.min(), top - _SPECTRUM_RANGE_DB) / 10)
    axes = _Axes(_WIDE_AREA, (mhz[0], mhz[-1]), (bottom, top))
    bands = []
    for offset_hz in {round(cell.offset_hz, -3) for cell in result.reception.cells}:
        edges_hz = centre_hz + offset_hz + np.array([-0.5, 0.5]) * _CARRIER_WIDTH_HZ
        bands.append(box(*axes.pixels(edges_hz / 1e6, (top, bottom)).ravel()))
    marks = [
        *axes.scales(round_step((mhz[-1] - mhz[0]) / 6), round_step((top - bottom) / 3)),
        Lines("band", bands),
        Lines("trace", [axes.under(mhz, power)]),
        *_units(
            f"dBFS in {spectrum.step_hz / 1e3:.3g} kHz",
            "MHz" if centre_hz else "MHz from the centre",
        ),
    ]
    return Drawing(PLAN_WIDTH, _WIDE_HEIGHT, "Spectrum", marks)


def accuracy_chart(results: Sequence[LocateResult]) -> Drawing:
    """Each fix's semi-major axis and error, against its number in the list."""
    numbered = list(enumerate(results, 1))
    majors = path(
        *((n, fix.ellipse95.major_m) for n, r in numbered if (fix := quantities.position(r)))
    )
    errors = path(*((n, r.error_m) for n, r in numbered if r.error_m is not None)).reshape(-1, 2)
    # A few wild values should not flatten the rest; they sit on the top edge.
    top = 1.3 * max(float(np.quantile(np.r_[majors[:, 1], errors[:, 1]], 0.98)), 1)
    axes = _Axes(_WIDE_AREA, (0.5, len(results) + 0.5), (0, top))
    radius = 3 if len(results) < 100 else 1.6
    marks = [
        *axes.scales(round_step(max(len(results) / 8, 1)), round_step(top / 3)),
        Lines("missed", [axes.upright(n, top / 12) for n, r in numbered if r.status != "fix"]),
        Dots("dot", axes.pixels(*majors.T), radius),
        Dots("reference-dot", axes.pixels(*errors.T), radius),
        *_units("metres", "number in the list"),
    ]
    return Drawing(PLAN_WIDTH, _WIDE_HEIGHT, "Accuracy of each fix", marks)


def _units(upright: str, across: str) -> list[Mark]:
    return [
        Label("note", _WIDE_AREA[0], 14, upright),
        Label("note", PLAN_WIDTH, _WIDE_HEIGHT - 4, across, "end"),
    ]


def _tick(value: float) -> str:
    return f"{round(value, 6):z.10g}".replace("-", "\N{MINUS SIGN}")
