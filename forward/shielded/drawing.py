"""The cross-section to scale, with the dimensions needed to make it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

from ..views import Circle, Dimension, Drawing, Rectangle, Substance, Wall
from .parts import Conductor, Hole, WallName

if TYPE_CHECKING:
    from .device import ShieldedLine


def cross_section(line: "ShieldedLine") -> Drawing:
    substance, label = _dielectric(line)
    shapes: list[Rectangle | Circle] = [Rectangle("filling", substance, 0, 0, line.width, line.height, label)]
    dimensions = [
        Dimension("width", "x", (0, 0), (line.width, 0)),
        Dimension("height", "y", (0, 0), (0, line.height)),
    ]
    for name, part in line.circles().items():
        x, y, radius = part.x, part.y, part.radius
        substance, label = ("metal", "") if isinstance(part, Conductor) else _dielectric(part)
        shapes.append(Circle(name, substance, x, y, radius, label))
        dimensions += [
            Dimension(f"{name}.x", "x", (0, y), (x, y)),
            Dimension(f"{name}.y", "y", (x, 0), (x, y)),
            Dimension(f"{name}.diameter", "diameter", (x - radius, y), (x + radius, y)),
        ]
    for index, slot in enumerate(line.slots):
        corner, start, middle, end = (
            _on_wall(line, slot.wall, along)
            for along in (0, slot.center - slot.width / 2, slot.center, slot.center + slot.width / 2)
        )
        dimensions += [
            Dimension(f"slots.{index}.center", "x" if slot.is_horizontal else "y", corner, middle),
            Dimension(f"slots.{index}.width", "x" if slot.is_horizontal else "y", start, end),
        ]
    return Drawing(
        "Cross-section",
        tuple(shapes),
        tuple(piece for wall in get_args(WallName) for piece in _metal_of(line, wall)),
        tuple(dimensions),
        note="Positions are measured from the shield's lower left inner corner."
        + (" The slots are modelled in walls of no thickness, with air outside." if line.slots else ""),
    )


def _dielectric(part: "ShieldedLine | Hole") -> tuple[Substance, str]:
    return ("air", "") if part.eps_r == 1 and part.tan_delta == 0 else ("dielectric", f"εr {part.eps_r:.4g}")


def _on_wall(line: "ShieldedLine", wall: WallName, along: float) -> tuple[float, float]:
    return {
        "bottom": (along, 0.0),
        "top": (along, line.height),
        "left": (0.0, along),
        "right": (line.width, along),
    }[wall]


def _metal_of(line: "ShieldedLine", wall: WallName) -> Iterator[Wall]:
    """The pieces of a wall that its slots leave."""
    edges = [s.center + side * s.width / 2 for s in line.slots if s.wall == wall for side in (-1, 1)]
    ends = [0.0, *sorted(edges), line.width if wall in ("bottom", "top") else line.height]
    for start, end in zip(ends[::2], ends[1::2], strict=True):
        if end > start:
            yield Wall(*_on_wall(line, wall, start), *_on_wall(line, wall, end))
