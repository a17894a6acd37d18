"""The drawing of a shielded line: its cross-section, with the dimensions needed to make it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Extent, Part, Side, Size
from ..drawing.views import Circle, Drawing, Rectangle, Substance, Wall
from .parts import Conductor, Hole, WallName

if TYPE_CHECKING:
    from .device import ShieldedLine

_OUTSIDE: dict[WallName, Side] = {"bottom": "below", "top": "above", "left": "left", "right": "right"}


def cross_section(line: "ShieldedLine", datums: str = "the shield's inner faces") -> Drawing:
    """Draw the cross-section. `datums` tells the workshop, in a note, which faces A and B are."""
    substance, filling = _dielectric(line)
    shapes: list[Rectangle | Circle] = [
        Rectangle("filling", substance, 0, 0, line.width, line.height, filling)
    ]
    for path, part in line.circles().items():
        substance, label = ("metal", "") if isinstance(part, Conductor) else _dielectric(part)
        shapes.append(Circle(path, substance, part.x, part.y, part.radius, label))
    sizes = (
        callouts.horizontal("Width", (0, 0), (line.width, 0), "width"),
        callouts.vertical("Height", (0, 0), (0, line.height), "height", "left"),
    )
    rows = [*_round_parts(line), *_slots(line)]
    loss = f", tan δ {line.tan_delta:.3g}" if line.tan_delta else ""
    slot_note = " The slots are modelled in walls of no thickness, with air outside." if line.slots else ""
    return Drawing(
        title="Cross-section",
        shapes=tuple(shapes),
        walls=tuple(piece for wall in get_args(WallName) for piece in _metal_of(line, wall)),
        dimensions=(*sizes, *(size for _, exported in rows for size in exported)),
        interior=() if line.slots else (Rectangle("shield", "air", 0, 0, line.width, line.height),),
        note=f"A and B are {datums}.{slot_note}",
        callouts=Callouts(
            noun="Part",
            parts=tuple(part for part, _ in rows),
            sizes=sizes,
            datums=(Datum("A", "x", (0, 0)), Datum("B", "y", (0, 0))),
            materials=(f"filling: {filling or 'air'}{loss}", callouts.metal_label(line)),
            guide=("none: a shielded line",),
            notes=((_legend(line),),),
        ),
    )


def _legend(line: "ShieldedLine") -> str:
    kinds = {"C: conductor": line.conductors, "H: hole": line.holes, "S: slot": line.slots}
    ends = "centres, or to a slot's nearer edge" if line.slots else "centres"
    return f"{'; '.join(key for key, parts in kinds.items() if parts)}. Lengths from A and B run to {ends}."


def _round_parts(line: "ShieldedLine") -> Iterator[tuple[Part, list[Size]]]:
    """Each conductor and hole, with its rows of the exported table."""
    for path, part in line.circles().items():
        centre, radius = (part.x, part.y), part.radius
        x = callouts.horizontal("From A", (0, 0), centre, f"{path}.x")
        y = callouts.vertical("From B", (0, 0), centre, f"{path}.y", "left")
        extent = Extent("diameter", (part.x - radius, part.y), (part.x + radius, part.y))
        diameter = callouts.dimension("Diameter", extent, f"{path}.diameter")
        # The device's field is the radius, so the drawing takes both the value and the tolerance from that.
        cells = [x, y, replace(diameter, value=2 * radius, fields={f"{path}.radius": 2})]
        if isinstance(part, Hole) and _dielectric(part)[1]:
            cells.append(callouts.parameter(f"{path}.eps_r", part.eps_r, heading="Filled with εr"))
        label = f"{path[0].upper()}{int(path.partition('.')[2]) + 1}"
        yield Part(label, centre, tuple(cells), radius), [x, y, diameter]


def _slots(line: "ShieldedLine") -> Iterator[tuple[Part, list[Size]]]:
    """Each slot, with its rows of the exported table. Those give its centre, and the drawing its edge."""
    for index, slot in enumerate(line.slots):
        distances = 0, slot.center - slot.width / 2, slot.center, slot.center + slot.width / 2
        corner, start, middle, end = (_on_wall(line, slot.wall, distance) for distance in distances)
        path, side = f"slots.{index}", _OUTSIDE[slot.wall]
        size = callouts.horizontal if slot.is_horizontal else callouts.vertical
        edge = size("From A" if slot.is_horizontal else "From B", corner, start, f"{path}.center", side)
        width = size("Slot width", start, end, f"{path}.width", side)
        centre = callouts.parameter(f"{path}.center", slot.center, "m")
        yield Part(f"S{index + 1}", middle, (edge, width), 0.0), [centre, width]


def _dielectric(part: "ShieldedLine | Hole") -> tuple[Substance, str]:
    """The substance that fills the shield or a hole, and its label, which is empty for air."""
    return ("air", "") if part.eps_r == 1 and part.tan_delta == 0 else ("dielectric", f"εr {part.eps_r:.4g}")


def _on_wall(line: "ShieldedLine", wall: WallName, distance: float) -> tuple[float, float]:
    """The point on a wall at this distance from its lower or left end."""
    return {
        "bottom": (distance, 0.0),
        "top": (distance, line.height),
        "left": (0.0, distance),
        "right": (line.width, distance),
    }[wall]


def _metal_of(line: "ShieldedLine", wall: WallName) -> Iterator[Wall]:
    """The pieces of a wall that remain between its slots."""
    edges = [s.center + side * s.width / 2 for s in line.slots if s.wall == wall for side in (-1, 1)]
    ends = [0.0, *sorted(edges), line.width if wall in ("bottom", "top") else line.height]
    for start, end in zip(ends[::2], ends[1::2], strict=True):
        if end > start:
            yield Wall(*_on_wall(line, wall, start), *_on_wall(line, wall, end))
