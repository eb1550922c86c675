"""A map as layers in metres east and north, before a library draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.records import Ellipse

#: A heading and the lines under it, in plain text, which show while the pointer is on a point.
Tip = Sequence[str]


class Place(Protocol):
    @property
    def lat_deg(self) -> float: ...

    @property
    def lon_deg(self) -> float: ...


@dataclass(frozen=True)
class Look:
    """How a layer is drawn."""

    #: Its entry in the legend.
    meaning: str
    shape: Literal["circle", "triangle", "cross", "x", "line", "dashes", "ellipse"]
    colour: str
    #: In pixels: across a marker, or across a line.
    size: float
    #: The opacity of its inside. A marker with none is white inside.
    fill: float = 1.0
    #: Whether its points have tips, and whether they have labels beside them.
    tipped: bool = False
    labelled: bool = False
    #: Whether it shows before the reader asks for it.
    visible: bool = True


@dataclass(frozen=True)
class Points:
    #: Shape (points, 2). Each of the sequences below is empty, or has an item for each point.
    centres_m: Floats
    tips: Sequence[Tip] = ()
    labels: Sequence[str] = ()
    #: A layer whose shape is `ellipse` draws these. Any other shows one with its point's tip.
    ellipses: Sequence[Ellipse] = ()

    def __len__(self) -> int:
        return len(self.centres_m)


@dataclass(frozen=True)
class Lines:
    #: Each has shape (points, 2).
    parts_m: Sequence[Floats]

    def __len__(self) -> int:
        return len(self.parts_m)


@dataclass(frozen=True)
class View:
    """A part of the ground to show at first."""

    title: str
    #: Shape (2, 2): the south-west and the north-east corner.
    corners_m: Floats

    @property
    def span_m(self) -> float:
        """Its longer side."""
        return float(np.ptp(self.corners_m, axis=0).max())


@dataclass(frozen=True)
class Map:
    plane: LocalPlane
    #: By the names of their looks.
    layers: Mapping[str, Points | Lines]
    #: One, or a wide one and a narrow one that stand side by side.
    views: Sequence[View]


def view_around(title: str, points_m: Floats, least_span_m: float) -> View:
    """It holds all the points, with a tenth of its span to spare on each side for labels."""
    low, high = points_m.min(axis=0), points_m.max(axis=0)
    half_m = 0.6 * np.maximum(high - low, least_span_m)
    return View(title, (low + high) / 2 + np.array([-half_m, half_m]))


def metres(plane: LocalPlane, places: Sequence[Place]) -> Floats:
    """East and north, shape (places, 2)."""
    lats, lons = [each.lat_deg for each in places], [each.lon_deg for each in places]
    return plane.to_plane(lats, lons)[:, :2] if places else np.empty((0, 2))


def spread(count: int, most: int) -> list[int]:
    """Indices of at most `most` of `count` items, evenly spaced."""
    return list(range(count)) if count <= most else [n * count // most for n in range(most)]
