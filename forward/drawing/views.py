"""Plain data from which reports, DXF and STEP files are drawn. Lengths are in metres."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..core.spec import Array
from .callouts import Callouts

Substance = Literal["metal", "dielectric", "ferrite", "coolant", "air"]
# Left, bottom, right and top.
Bounds = tuple[float, float, float, float]


@dataclass(frozen=True)
class Rectangle:
    name: str
    substance: Substance
    x0: float
    y0: float
    x1: float
    y1: float
    label: str = ""

    @property
    def bounds(self) -> Bounds:
        return self.x0, self.y0, self.x1, self.y1


@dataclass(frozen=True)
class Circle:
    name: str
    substance: Substance
    x: float
    y: float
    radius: float
    label: str = ""

    @property
    def bounds(self) -> Bounds:
        return self.x - self.radius, self.y - self.radius, self.x + self.radius, self.y + self.radius


class Corner(NamedTuple):
    """The edge to the next corner is an arc that turns left by `turn` radians, or straight if that is 0."""

    x: float
    y: float
    turn: float = 0.0

    def towards(self, other: "Corner", share: float) -> tuple[float, float]:
        """The point that lies this share of the way along the edge."""
        start, half = complex(self.x, self.y), self.turn / 2
        size = math.sin(half * share) / math.sin(half) if half else share
        point = start + (complex(other.x, other.y) - start) * cmath.rect(size, half * (share - 1))
        return point.real, point.imag


@dataclass(frozen=True)
class Outline:
    """A closed figure of straight edges and arcs."""

    name: str
    substance: Substance
    corners: tuple[Corner, ...]

    @property
    def edges(self) -> list[tuple[Corner, Corner]]:
        return list(zip(self.corners, (*self.corners[1:], self.corners[0]), strict=True))

    def polygon(self, pieces: int = 32) -> list[tuple[float, float]]:
        """With each arc as this many straight pieces."""
        return [a.towards(b, k / pieces) for a, b in self.edges for k in range(pieces if a.turn else 1)]

    @property
    def bounds(self) -> Bounds:
        xs, ys = zip(*self.polygon(), strict=True)
        return min(xs), min(ys), max(xs), max(ys)


Shape = Rectangle | Circle | Outline


@dataclass(frozen=True)
class Wall:
    """A conducting boundary whose thickness the model does not fix: a line, never a solid.

    One that has a `name` is a part, such as a foil, and not the housing.
    """

    x0: float
    y0: float
    x1: float
    y1: float
    name: str = ""


@dataclass(frozen=True)
class Dimension:
    """A named distance between two points, measured along x, along y, or across a circle.

    A radius runs from the centre to a point on its arc. A table gives the sign of one that `is_signed`.
    """

    name: str
    kind: Literal["x", "y", "diameter", "radius"]
    start: tuple[float, float]
    end: tuple[float, float]
    is_signed: bool = False

    @property
    def value(self) -> float:
        """The length, as a drawing shows it."""
        return abs(self._extent)

    @property
    def tabled(self) -> float:
        return self._extent if self.is_signed else self.value

    @property
    def _extent(self) -> float:
        dx, dy = self.end[0] - self.start[0], self.end[1] - self.start[1]
        return {"x": dx, "y": dy}.get(self.kind, math.hypot(dx, dy))


@dataclass(frozen=True)
class Drawing:
    """A view to scale. A later shape cuts through the earlier ones.

    Every shape extends `depth` out of the plane; None where the model does not fix that size.
    `values` are (name, value, SI unit) of what defines the part, but is no length in the view.
    A `form` that is "turned" makes each rectangle a cylinder about the x axis instead, and one that is
    "printed" lays the metal, with no thickness, on top of the rest.

    `dimensions` are the model's own, for CAD parameters. A workshop is shown the `callouts`, if any.
    """

    title: str
    shapes: tuple[Shape, ...]
    walls: tuple[Wall, ...] = ()
    dimensions: tuple[Dimension, ...] = ()
    depth: float | None = None
    note: str = ""
    values: tuple[tuple[str, float, str], ...] = ()
    form: Literal["extruded", "turned", "printed"] = "extruded"
    callouts: Callouts | None = None


@dataclass(frozen=True)
class Series:
    label: str
    x: Array | tuple[str, ...]
    y: Array


@dataclass(frozen=True)
class Chart:
    """Curves or bars, already in the units that the axis labels name.

    For "steps", x holds the edges and is one longer than y. For "bars", x holds the bars' names.
    """

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    style: Literal["lines", "steps", "bars"] = "lines"
    log_y: bool = False


@dataclass(frozen=True)
class FieldMap:
    """A scalar field, of shape (len(y), len(x)), shown over the device's drawing. NaN is left blank."""

    title: str
    label: str
    x: Array
    y: Array
    values: Array
