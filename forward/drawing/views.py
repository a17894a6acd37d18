"""A device's geometry (`Drawing`) and its own charts, as plain data. Lengths are in metres.

The report, the DXF file, the STEP file and the table of dimensions are all made from these.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..core.spec import Array
from .callouts import Callouts, Size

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
    """A corner of an `Outline`.

    The edge to the next corner is an arc that turns left by `turn` radians, or is straight if that is 0.
    """

    x: float
    y: float
    turn: float = 0.0

    def towards(self, other: "Corner", fraction: float) -> tuple[float, float]:
        """The point that lies this fraction of the way along the edge to `other`."""
        start, half = complex(self.x, self.y), self.turn / 2
        size = math.sin(half * fraction) / math.sin(half) if half else fraction
        point = start + (complex(other.x, other.y) - start) * cmath.rect(size, half * (fraction - 1))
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
        """The outline's vertices, with each arc approximated by this many straight pieces."""
        return [a.towards(b, k / pieces) for a, b in self.edges for k in range(pieces if a.turn else 1)]

    @property
    def bounds(self) -> Bounds:
        xs, ys = zip(*self.polygon(), strict=True)
        return min(xs), min(ys), max(xs), max(ys)


Shape = Rectangle | Circle | Outline


@dataclass(frozen=True)
class Wall:
    """A conducting boundary whose thickness the model does not fix. It is drawn as a line, never as a solid.

    A wall with a `name` is a part, such as a foil. One without belongs to the housing.
    """

    x0: float
    y0: float
    x1: float
    y1: float
    name: str = ""


@dataclass(frozen=True)
class Drawing:
    """A view of a device, to scale.

    shapes: the filled regions. A later shape cuts through the earlier ones.
    dimensions: the first rows of the exported table of dimensions, in order, each under its `name`. The
        export adds the device's remaining length fields.
    depth: how far every shape extends out of the plane, or None if the model does not fix that.
    note: a sentence or two to print under the view.
    form: how the shapes become solids. "extruded" gives each the `depth`. "turned" makes each rectangle a
        cylinder about the x axis. "printed" lays the metal, with no thickness, on top of the other shapes.
    callouts: what the workshop drawing shows. Without them, it shows the `dimensions`.
    interior: the space within a waveguide's or a coaxial line's walls, with a stretch of line at each port.
        The export `air` is this, less the metal shapes. An open or an ideal device has none.
    details: further views, each of which gets a sheet of its own. No solids are made from them.
    """

    title: str
    shapes: tuple[Shape, ...]
    walls: tuple[Wall, ...] = ()
    dimensions: tuple[Size, ...] = ()
    depth: float | None = None
    note: str = ""
    form: Literal["extruded", "turned", "printed"] = "extruded"
    callouts: Callouts | None = None
    interior: tuple[Rectangle, ...] = ()
    details: tuple["Drawing", ...] = ()


@dataclass(frozen=True)
class Series:
    label: str
    x: Array | tuple[str, ...]
    y: Array


@dataclass(frozen=True)
class Chart:
    """A chart of curves or bars, whose values are already in the units that the axis labels name.

    For "steps", a series' x holds the edges and is one longer than its y. For "bars", x holds the bars'
    names.
    """

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    style: Literal["lines", "steps", "bars"] = "lines"
    log_y: bool = False


@dataclass(frozen=True)
class FieldMap:
    """A scalar field, of shape (len(y), len(x)), shown over the device's drawing. NaN is left blank.

    marker: a point (x, y) to mark with a cross, such as the field's peak.
    note: a sentence to print with the map.
    is_amplitude: whether the field is a magnitude, and so has no sign to show.
    own_axes: the names of x and y, for a map that is not in the drawing's coordinates and is shown alone.
    """

    title: str
    label: str
    x: Array
    y: Array
    values: Array
    marker: tuple[float, float] | None = None
    note: str = ""
    is_amplitude: bool = False
    own_axes: tuple[str, str] | None = None
