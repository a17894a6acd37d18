"""Plain data from which reports, DXF and STEP files are drawn. Lengths are in metres."""

from dataclasses import dataclass
from typing import Literal

from .spec import Array

Substance = Literal["metal", "dielectric", "ferrite", "coolant", "air"]


@dataclass(frozen=True)
class Rectangle:
    name: str
    substance: Substance
    x0: float
    y0: float
    x1: float
    y1: float
    label: str = ""


@dataclass(frozen=True)
class Circle:
    name: str
    substance: Substance
    x: float
    y: float
    radius: float
    label: str = ""


@dataclass(frozen=True)
class Wall:
    """A conducting boundary whose thickness the model does not fix: a line, never a solid."""

    x0: float
    y0: float
    x1: float
    y1: float


@dataclass(frozen=True)
class Dimension:
    """A named distance between two points, measured along x, along y, or across a circle."""

    name: str
    kind: Literal["x", "y", "diameter"]
    start: tuple[float, float]
    end: tuple[float, float]

    @property
    def value(self) -> float:
        dx, dy = self.end[0] - self.start[0], self.end[1] - self.start[1]
        return {"x": abs(dx), "y": abs(dy), "diameter": (dx * dx + dy * dy) ** 0.5}[self.kind]


@dataclass(frozen=True)
class Drawing:
    """A view to scale. A later shape cuts through the earlier ones.

    Every shape extends `depth` out of the plane; None where the model does not fix that size.
    """

    title: str
    shapes: tuple[Rectangle | Circle, ...]
    walls: tuple[Wall, ...] = ()
    dimensions: tuple[Dimension, ...] = ()
    depth: float | None = None
    note: str = ""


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
