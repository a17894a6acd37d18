"""The cross-section to scale, with the dimensions needed to make it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Side, Size, Span
from ..drawing.views import Circle, Dimension, Drawing, Rectangle, Substance, Wall
from .parts import Conductor, Hole, Slot, WallName

if TYPE_CHECKING:
    from .device import ShieldedLine

_OUTSIDE: dict[WallName, Side] = {"bottom": "below", "top": "above", "left": "left", "right": "right"}


def cross_section(line: "ShieldedLine", datums: str = "the shield's inner faces") -> Drawing:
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
        corner, start, middle, end = _slot_points(line, slot)
        dimensions += [
            Dimension(f"slots.{index}.center", "x" if slot.is_horizontal else "y", corner, middle),
            Dimension(f"slots.{index}.width", "x" if slot.is_horizontal else "y", start, end),
        ]
    return Drawing(
        "Cross-section",
        tuple(shapes),
        tuple(piece for wall in get_args(WallName) for piece in _metal_of(line, wall)),
        tuple(dimensions),
        note=f"A and B are {datums}."
        + (" The slots are modelled in walls of no thickness, with air outside." if line.slots else ""),
        callouts=_callouts(line),
    )


def _callouts(line: "ShieldedLine") -> Callouts:
    sizes = (
        callouts.along("Width", (0, 0), (line.width, 0), "width"),
        callouts.across("Height", (0, 0), (0, line.height), "height", "left"),
    )
    filling = _dielectric(line)[1] or "air"
    loss = f", tan δ {line.tan_delta:.3g}" if line.tan_delta else ""
    return Callouts(
        "Part",
        (*_round_parts(line), *_slots(line)),
        sizes,
        (Datum("A", "x", (0, 0)), Datum("B", "y", (0, 0))),
        f"filling: {filling}{loss}; {callouts.metal(line.conductivity)}",
        ("none: a shielded line",),
        ((_legend(line),),),
    )


def _legend(line: "ShieldedLine") -> str:
    kinds = {"C: conductor": line.conductors, "H: hole": line.holes, "S: slot": line.slots}
    ends = "centres, or to a slot's nearer edge" if line.slots else "centres"
    return (
        f"{'; '.join(words for words, parts in kinds.items() if parts)}. Lengths from A and B run to {ends}."
    )


def _round_parts(line: "ShieldedLine") -> Iterator[Part]:
    for path, part in line.circles().items():
        centre, radius = (part.x, part.y), part.radius
        span = Span("diameter", (part.x - radius, part.y), (part.x + radius, part.y))
        cells = [
            callouts.along("From A", (0, 0), centre, f"{path}.x"),
            callouts.across("From B", (0, 0), centre, f"{path}.y", "left"),
            Size("Diameter", 2 * radius, {f"{path}.radius": 2}, span),
        ]
        if isinstance(part, Hole) and _dielectric(part)[1]:
            cells.append(callouts.constant("Filled with εr", part.eps_r, f"{path}.eps_r"))
        yield Part(f"{path[0].upper()}{int(path.partition('.')[2]) + 1}", centre, tuple(cells), radius)


def _slots(line: "ShieldedLine") -> Iterator[Part]:
    for index, slot in enumerate(line.slots):
        corner, start, middle, end = _slot_points(line, slot)
        size, side = callouts.along if slot.is_horizontal else callouts.across, _OUTSIDE[slot.wall]
        cells = (
            size("From A" if slot.is_horizontal else "From B", corner, start, f"slots.{index}.center", side),
            size("Slot width", start, end, f"slots.{index}.width", side),
        )
        yield Part(f"S{index + 1}", middle, cells, 0.0)


def _slot_points(line: "ShieldedLine", slot: Slot) -> list[tuple[float, float]]:
    """The wall's first corner, then the slot's start, middle and end."""
    places = 0, slot.center - slot.width / 2, slot.center, slot.center + slot.width / 2
    return [_on_wall(line, slot.wall, along) for along in places]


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
