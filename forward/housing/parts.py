"""A housing's pieces, holes and pins, as plain data. Lengths are in metres, at 20 °C.

The coordinates are those of the device's `Drawing`. The guide runs along x, on which an obstacle stands at
its own `z`. It spans 0 ≤ y ≤ a across and 0 ≤ z ≤ b in height. Port 1 is at the low end of x.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..drawing.views import Drawing
from .hardware import Screw
from .settings import Flange

Point = tuple[float, float, float]
# The index of x, y or z in a point.
Axis = Literal[0, 1, 2]


class Box(NamedTuple):
    """A box between its lowest and its highest corner."""

    low: Point
    high: Point


class Hole(NamedTuple):
    """A round hole, which runs from the point `start` for `length` in the positive direction of `axis`.

    kind: a screw has a "clearance" hole above a "tapped" one, whose diameter is the tap drill's.
    is_through: whether it comes out of the housing at its far end. Otherwise it is blind.
    """

    kind: Literal["flange", "clearance", "tapped", "dowel", "pin"]
    axis: Axis
    start: Point
    length: float
    diameter: float
    is_through: bool = True


class Pin(NamedTuple):
    """A row of the table of pins: the pin that forms a post, and passes through the floor and the lid.

    number: the post's label on the drawing, which is its index in `obstacles` plus 1.
    x, y: its centre. It is centred on the guide's height.
    """

    number: int
    x: float
    y: float
    diameter: float
    length: float


class Piece(NamedTuple):
    """One piece, which lies between `low` and `high` along the layout's `axis`.

    It is the union of its `blocks`, less the air and the holes.
    """

    name: str
    low: float
    high: float
    blocks: tuple[Box, ...]


@dataclass(frozen=True)
class Layout:
    """A housing: its outside, the `pieces` into which that is divided, and their `holes`.

    inside: the device's own drawing, whose `interior` is the `channel`.
    channel: the empty guide, from the face of one flange to that of the other, or to the short.
    flanges: the plate at each port, port 1 first. A shorted guide has one.
    necks: behind each plate, a slimmer stretch that leaves room for the nuts. Most housings need none.
    barrel: the rest of the outside, whose walls carry the screws and the dowels.
    axis: the direction of the screws, across the joint. It is 2 for the pieces "body" and "lid", and 1 for a
        septum filter's "half 1", "insert" and "half 2".
    pieces: in order along that axis. The first has the threads. The insert is a rectangle, as long as the
        housing and as high as the barrel.
    flange: the pattern, with its thickness filled in.
    pitch: the distance between neighbouring screws of a row.
    leads: at each port, the distance from the flange's face to the nearest obstacle's face or surface.
    """

    inside: Drawing
    channel: Box
    flanges: tuple[Box, ...]
    necks: tuple[Box, ...]
    barrel: Box
    axis: Axis
    pieces: tuple[Piece, ...]
    holes: tuple[Hole, ...]
    pins: tuple[Pin, ...]
    flange: Flange
    screw: Screw
    pitch: float
    wall: float
    leads: tuple[float, ...]

    @property
    def blocks(self) -> tuple[Box, ...]:
        return (*self.flanges, *self.necks, self.barrel)

    @property
    def has_insert(self) -> bool:
        return self.axis == 1

    def holes_of(self, kind: str) -> list[Hole]:
        return [hole for hole in self.holes if hole.kind == kind]
