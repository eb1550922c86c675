"""A picture as a list of marks, so that SVG and PNG show the same thing.

Coordinates are pixels from the top left corner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.report.colours import (
    AMBER,
    BLUE,
    GREY,
    GRID,
    INK,
    ORANGE,
    PANEL,
    PAPER,
    RED,
    RULE,
    SLATE,
)


@dataclass(frozen=True)
class Pen:
    stroke: str | None = None
    width: float = 1.0
    fill: str | None = None
    fill_opacity: float = 1.0
    dashed: bool = False


@dataclass(frozen=True)
class Font:
    size: float
    colour: str
    bold: bool = False


PENS = {
    "panel": Pen(RULE, fill=PANEL),
    "grid": Pen(GRID),
    "axis": Pen(RULE),
    "ink": Pen(INK, 1.2),
    "site": Pen(INK, 1.2, INK),
    "idle-site": Pen(INK, 1.2, PAPER),
    "hyperbola": Pen(SLATE, 1.1),
    "idle-hyperbola": Pen(RED, 1.1, dashed=True),
    "ellipse": Pen(BLUE, 1.3, BLUE, 0.12),
    "faint-ellipse": Pen(None, fill=BLUE, fill_opacity=0.13),
    "fix": Pen(PAPER, 1.0, BLUE),
    "dot": Pen(None, fill=BLUE),
    "candidate": Pen(AMBER, 2.0, PAPER),
    "track": Pen(BLUE, 1.0),
    "reference": Pen(ORANGE, 1.7),
    "reference-dot": Pen(None, fill=ORANGE),
    "missed": Pen(RED, 1.5),
    "trace": Pen(BLUE, 1.1, BLUE, 0.08),
    "tap": Pen(INK, 1.0),
    "tap-head": Pen(None, fill=INK),
    "first-path": Pen(ORANGE, 1.6),
    "band": Pen(None, fill=ORANGE, fill_opacity=0.14),
}
FONTS = {
    "tick": Font(10.5, GREY),
    "note": Font(11.5, GREY),
    "name": Font(11.5, INK),
    "strong": Font(12, INK, bold=True),
}


@dataclass(frozen=True)
class Lines:
    """Each part has shape (points, 2). A pen with a fill fills them."""

    pen: str
    parts: Sequence[Floats]


@dataclass(frozen=True)
class Dots:
    pen: str
    centres: Floats
    radius: float


@dataclass(frozen=True)
class Label:
    """`y` is the baseline."""

    font: str
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"

    @property
    def width(self) -> float:
        """An estimate for a sans-serif face."""
        return 0.58 * FONTS[self.font].size * len(self.text)


Mark = Lines | Dots | Label


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    #: What it shows, for a caption and for a screen reader.
    title: str
    marks: Sequence[Mark]


def path(*points: tuple[float, float]) -> Floats:
    return np.array(points, dtype=float)


def box(left: float, top: float, right: float, bottom: float) -> Floats:
    return path((left, top), (right, top), (right, bottom), (left, bottom), (left, top))


def round_step(at_most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(at_most))
    return decade * max((n for n in (2, 5) if n * decade <= at_most), default=1)


def multiples(step: float, low: float, high: float) -> Floats:
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
