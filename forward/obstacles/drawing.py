"""The guide seen from above: its axis runs along the drawing's x, and one side wall lies on y = 0."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ..guide import Guide
from ..views import Circle, Dimension, Drawing, Rectangle, Wall
from .parts import Metal, Obstacle, Post, Slab, Strip


def top_view(guide: Guide, obstacles: Sequence[Obstacle], short: float | None) -> Drawing:
    named = [(f"obstacles.{index}", obstacle) for index, obstacle in enumerate(obstacles)]
    middle, last = guide.a / 2, max(obstacle.z for obstacle in obstacles)
    start = min(o.z - getattr(o, o.along) / 2 for o in obstacles) - 0.4 * guide.a
    end = (
        max(o.z + getattr(o, o.along) / 2 for o in obstacles) + 0.4 * guide.a
        if short is None
        else last + short
    )
    walls = [Wall(start, y, end, y) for y in (0.0, guide.a)]
    shapes: list[Rectangle | Circle] = []
    dimensions = [Dimension("guide.a", "y", (start, 0.0), (start, guide.a))]
    for name, obstacle in named:
        if isinstance(obstacle, Slab):
            near, far = obstacle.z - obstacle.thickness / 2, obstacle.z + obstacle.thickness / 2
            shapes.append(Rectangle(name, "dielectric", near, 0.0, far, guide.a, obstacle.label))
            continue
        dimensions += _dimensions(name, obstacle, middle)
        if isinstance(obstacle, Post):
            shapes.append(Circle(name, "metal", obstacle.z, middle + obstacle.offset, obstacle.diameter / 2))
            continue
        near, far = obstacle.z - obstacle.thickness / 2, obstacle.z + obstacle.thickness / 2
        for part, low, high in _plates(name, obstacle, guide.a):
            if far > near:
                shapes.append(Rectangle(part, "metal", near, low, far, high))
            else:
                walls.append(Wall(near, low, near, high, part))
    for (before, a), (after, b) in pairwise(sorted(named, key=lambda pair: pair[1].z)):
        if b.z > a.z:
            dimensions.append(Dimension(f"{before} to {after}", "x", (a.z, 0.0), (b.z, 0.0)))
    if short is not None:
        walls.append(Wall(end, 0.0, end, guide.a))
        dimensions.append(Dimension("short", "x", (last, 0.0), (end, 0.0)))
    return Drawing(
        "The guide from above",
        tuple(shapes),
        tuple(walls),
        tuple(dimensions),
        guide.b,
        f"Port 1 is on the left, {'port 2' if short is None else 'the short'} on the right. "
        "Spacings are between mid-planes, and a positive offset is upwards.",
    )


def _edges(obstacle: Metal, middle: float) -> tuple[float, float]:
    half = getattr(obstacle, obstacle.across) / 2
    return middle + obstacle.offset - half, middle + obstacle.offset + half


def _plates(name: str, obstacle: Metal, width: float) -> list[tuple[str, float, float]]:
    low, high = _edges(obstacle, width / 2)
    if isinstance(obstacle, Strip):
        return [(name, low, high)]
    jaws = [(f"{name} lower jaw", 0.0, low), (f"{name} upper jaw", high, width)]
    return [jaw for jaw in jaws if jaw[2] - jaw[1] > 1e-9 * width]


def _dimensions(name: str, obstacle: Metal, middle: float) -> Iterator[Dimension]:
    z, (low, high) = obstacle.z, _edges(obstacle, middle)
    if isinstance(obstacle, Post):
        yield Dimension(f"{name}.diameter", "diameter", (z, low), (z, high))
    else:
        near, far = z - obstacle.thickness / 2, z + obstacle.thickness / 2
        yield Dimension(f"{name}.{obstacle.across}", "y", (far, low), (far, high))
        if far > near:
            yield Dimension(f"{name}.thickness", "x", (near, low), (far, low))
    if obstacle.offset:
        yield Dimension(f"{name}.offset", "y", (z, middle), (z, middle + obstacle.offset), is_signed=True)
