"""A rectangle of ground on the page, with its grid, scale bar and labels."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from contourpy import contour_generator

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import on_ground
from otdoa_app.report.page.drawing import Label, Lines, Mark, box, multiples, path, round_step

#: Room for labels, the title and the scale bar, in pixels.
_MARGIN = 46
#: Pixels between the points at which a hyperbola is sought.
_CONTOUR_STEP = 8
_LABEL_PLACES: tuple[tuple[int, int, Literal["start", "middle", "end"]], ...] = (
    (10, 4, "start"),
    (-10, 4, "end"),
    (0, -11, "middle"),
    (0, 19, "middle"),
)


@dataclass(frozen=True)
class Viewport:
    """North is up. `centre_m` is east and north on the plan's plane."""

    width: int
    height: int
    centre_m: Floats
    metres_per_pixel: float

    @classmethod
    def around(cls, points_m: Floats, width: int, height: int, *, least_span_m: float) -> Self:
        low, high = points_m.min(axis=0), points_m.max(axis=0)
        spans_m = np.maximum(high - low, least_span_m)
        scale = np.max(spans_m / (np.array([width, height]) - 2 * _MARGIN))
        return cls(width, height, (low + high) / 2, float(scale))

    def pixels(self, points_m: Floats) -> Floats:
        flipped = (points_m - self.centre_m) * np.array([1, -1]) / self.metres_per_pixel
        return np.asarray(flipped + np.array([self.width, self.height]) / 2)

    def background(self) -> list[Mark]:
        """A grid whose squares are as long as the scale bar."""
        step = self._bar_m / self.metres_per_pixel
        left, bottom = 16, self.height - 16
        xs = left + multiples(step, -left, self.width - left)
        ys = bottom + multiples(step, -bottom, self.height - bottom)
        grid = [path((x, 0), (x, self.height)) for x in xs]
        grid += [path((0, y), (self.width, y)) for y in ys]
        return [
            Lines("panel", [box(0.5, 0.5, self.width - 0.5, self.height - 0.5)]),
            Lines("grid", grid),
        ]

    def furniture(self, title: str) -> list[Mark]:
        """The title, the scale bar and the north arrow."""
        y, end = self.height - 16, 16 + self._bar_m / self.metres_per_pixel
        length = f"{self._bar_m / 1000:g} km" if self._bar_m >= 1000 else f"{self._bar_m:g} m"
        x = self.width - 20
        return [
            Label("strong", 14, 22, title),
            Lines("ink", [path((16, y - 5), (16, y), (end, y), (end, y - 5))]),
            Label("name", (16 + end) / 2, y - 6, length, "middle"),
            Lines("ink", [path((x, 44), (x, 27)), path((x - 4, 33), (x, 26), (x + 4, 33))]),
            Label("name", x, 21, "N", "middle"),
        ]

    def hyperbola(self, site_m: Floats, base_m: Floats, difference_m: float) -> list[Floats]:
        """Where on the ground `site_m` is `difference_m` farther than `base_m`, both in 3-D."""
        xs, ys = (np.linspace(0, size, size // _CONTOUR_STEP) for size in (self.width, self.height))
        from_centre = np.stack(np.meshgrid(xs - self.width / 2, self.height / 2 - ys), axis=-1)
        ground = on_ground(self.centre_m + from_centre * self.metres_per_pixel)
        far, near = (np.linalg.norm(ground - mast, axis=-1) for mast in (site_m, base_m))
        found = contour_generator(xs, ys, far - near, line_type="Separate").lines(difference_m)
        return [np.asarray(line) for line in found]

    def labels(self, names: Iterable[tuple[Floats, str]], symbols: Floats) -> Iterator[Label]:
        """Each name beside its pixel, clear of the symbols and the other names, or not at all."""
        taken = [(x - 6, y - 6, x + 6, y + 6) for x, y in symbols.tolist()]
        for (x, y), name in names:
            for right, down, anchor in _LABEL_PLACES:
                label = Label("name", x + right, y + down, name, anchor)
                left = label.x - label.width * {"start": 0, "middle": 0.5, "end": 1}[anchor]
                area = (left, label.y - 10, left + label.width, label.y + 2)
                inside = left > 3 and area[2] < self.width - 3
                if inside and not any(_overlap(area, other) for other in taken):
                    taken.append(area)
                    yield label
                    break

    @property
    def _bar_m(self) -> float:
        return round_step(130 * self.metres_per_pixel)


def _overlap(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
