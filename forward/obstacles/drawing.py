"""The guide seen from above: its axis runs along the drawing's x, and one side wall lies on y = 0."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..drawing.views import Circle, Corner, Dimension, Drawing, Outline, Rectangle, Shape, Wall
from .callouts import obstacle_callouts
from .parts import Diaphragm, Obstacle, Post, Slab, Strip, edges_of, faces_of

if TYPE_CHECKING:
    from .device import WaveguideObstacles

# The empty guide that is drawn before and behind the obstacles, as a share of its width.
_LEAD = 0.4
# A search may leave a thickness just above 0, which no CAD kernel can give two faces.
_THINNEST = 2e-9


def top_view(device: "WaveguideObstacles") -> Drawing:
    guide, named = device.guide, [(f"obstacles.{i}", obstacle) for i, obstacle in enumerate(device.obstacles)]
    pieces = [piece for name, obstacle in named for piece in _pieces(name, obstacle, guide.a)]
    shapes = [piece for piece in pieces if not isinstance(piece, Wall)]
    planes = [obstacle.z for obstacle in device.obstacles]
    reach = [*planes, *(x for shape in shapes for x in shape.bounds[::2])]
    start, end, last = min(reach) - _LEAD * guide.a, max(reach) + _LEAD * guide.a, max(planes)
    dimensions = [Dimension("guide.a", "y", (start, 0.0), (start, guide.a))]
    dimensions += [size for name, obstacle in named for size in _dimensions(name, obstacle, guide.a)]
    for (before, a), (after, b) in pairwise(sorted(named, key=lambda pair: pair[1].z)):
        if b.z > a.z:
            dimensions.append(Dimension(f"{before} to {after}", "x", (a.z, 0.0), (b.z, 0.0)))
    walls, ending = [piece for piece in pieces if isinstance(piece, Wall)], "port 2"
    if field := device.end_distance:
        plane = last + device.at(field)
        dimensions.append(Dimension(field, "x", (last, 0.0), (plane, 0.0)))
        if device.is_shorted:
            end, ending = plane, "the short"
            walls.append(Wall(end, 0.0, end, guide.a))
        else:
            end, ending = max(end, plane + _LEAD * guide.a), "the load"
            # First, since metal may cross the load's reference plane.
            shapes.insert(0, Rectangle("load", "air", plane, 0.0, end, guide.a, "load"))
    return Drawing(
        "The guide from above",
        tuple(shapes),
        (*(Wall(start, y, end, y) for y in (0.0, guide.a)), *walls),
        tuple(dimensions),
        guide.b,
        f"Port 1 is on the left, {ending} on the right.",
        callouts=obstacle_callouts(device, {dimension.name: dimension for dimension in dimensions}),
    )


class _Wing(NamedTuple):
    """A diaphragm's jaw: from the wall at y = `wall`, `depth` deep towards larger y if `inwards` is 1."""

    name: str
    wall: float
    inwards: int
    depth: float
    radius: float

    def y(self, from_wall: float) -> float:
        return self.wall + self.inwards * from_wall

    @property
    def rise(self) -> float:
        """How far from the wall a corner's arc ends."""
        return min(self.depth, self.radius)

    @property
    def overhang(self) -> float:
        """How far from the face that arc meets the wall."""
        return math.sqrt(self.rise * (2 * self.radius - self.rise))

    @property
    def angle(self) -> float:
        return math.atan2(self.overhang, self.radius - self.rise)


def _wings(name: str, diaphragm: Diaphragm, width: float) -> list[_Wing]:
    low, high = edges_of(diaphragm, width)
    lower = _Wing(f"{name} lower jaw", 0.0, 1, low, diaphragm.corner_radius)
    upper = _Wing(f"{name} upper jaw", width, -1, width - high, diaphragm.corner_radius)
    return [wing for wing in (lower, upper) if wing.depth > 1e-9 * width]


def _pieces(name: str, obstacle: Obstacle, width: float) -> Iterator[Shape | Wall]:
    if isinstance(obstacle, Post):
        yield Circle(name, "metal", obstacle.z, width / 2 + obstacle.offset, obstacle.diameter / 2)
        return
    near, far = faces_of(obstacle)
    if isinstance(obstacle, Slab):
        is_air = obstacle.eps_r == 1 and obstacle.tan_delta == 0
        yield Rectangle(name, "air" if is_air else "dielectric", near, 0.0, far, width, obstacle.label)
    elif isinstance(obstacle, Strip):
        yield _plate(name, near, far, *edges_of(obstacle, width))
    else:
        for wing in _wings(name, obstacle, width):
            if wing.radius:
                yield from _milled(wing, near, far)
            else:
                yield _plate(wing.name, near, far, *sorted((wing.wall, wing.y(wing.depth))))


def _plate(name: str, near: float, far: float, low: float, high: float) -> Rectangle | Wall:
    return Rectangle(name, "metal", near, low, far, high) if far > near else Wall(near, low, near, high, name)


def _milled(wing: _Wing, near: float, far: float) -> Iterator[Outline | Wall]:
    """A jaw with its two corners filled. What a foil has beyond them is a line."""
    turn, shoulder, tip = -wing.inwards * wing.angle, wing.y(wing.rise), wing.y(wing.depth)
    is_foil = far - near < _THINNEST
    corners = [Corner(near - wing.overhang, wing.wall), Corner(far + wing.overhang, wing.wall, turn)]
    if not is_foil:
        corners.append(Corner(far, shoulder))
        corners += [Corner(far, tip), Corner(near, tip)] if wing.depth > wing.rise else []
    yield Outline(wing.name, "metal", (*corners, Corner(near, shoulder, turn)))
    if is_foil and wing.depth > wing.rise:
        yield Wall(near, shoulder, near, tip, wing.name)


def _dimensions(name: str, obstacle: Obstacle, width: float) -> Iterator[Dimension]:
    if isinstance(obstacle, Slab):
        near, far = faces_of(obstacle)
        yield Dimension(f"{name}.thickness", "x", (near, 0.0), (far, 0.0))
        return
    z, middle, (low, high) = obstacle.z, width / 2, edges_of(obstacle, width)
    if isinstance(obstacle, Post):
        yield Dimension(f"{name}.diameter", "diameter", (z, low), (z, high))
    else:
        near, far = faces_of(obstacle)
        yield Dimension(f"{name}.{obstacle.across}", "y", (far, low), (far, high))
        if far > near:
            yield Dimension(f"{name}.thickness", "x", (near, low), (far, low))
    if obstacle.offset:
        yield Dimension(f"{name}.offset", "y", (z, middle), (z, middle + obstacle.offset), is_signed=True)
    if (
        isinstance(obstacle, Diaphragm)
        and obstacle.corner_radius
        and (wings := _wings(name, obstacle, width))
    ):
        wing = max(wings, key=lambda wing: wing.rise)
        x, radius, half = faces_of(obstacle)[0] - wing.overhang, wing.radius, wing.angle / 2
        on_arc = x + radius * math.sin(half), wing.y(radius * (1 - math.cos(half)))
        yield Dimension(f"{name}.corner_radius", "radius", (x, wing.y(radius)), on_arc)
