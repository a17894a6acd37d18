"""A stack seen from the side, with port 1 on the left."""

import math
from itertools import accumulate
from typing import TYPE_CHECKING

from ..guide import Guide
from ..materials import CONSTANTS
from ..views import Dimension, Drawing, Rectangle, Wall

if TYPE_CHECKING:
    from .device import LayerStack

_AIR = [1, 0, 1, 0]


def draw_stack(stack: "LayerStack") -> Drawing:
    faces = list(accumulate((layer.thickness for layer in stack.layers), initial=0.0))
    guide = stack.guide if isinstance(stack.guide, Guide) else None
    width = guide.a if guide else (faces[-1] / 2 or 1e-3)
    lead = 0.15 * max(faces[-1], width)
    end = faces[-1] + (lead if stack.load is None else 0.0)
    walls = [Wall(end, 0, end, width)] if stack.load == "short" else []
    shapes, dimensions, values, sheets = [], [], [], []
    for index, (layer, near, far) in enumerate(zip(stack.layers, faces, faces[1:], strict=False)):
        name, medium = f"layers.{index}", layer.medium
        if medium.sheet_resistance:
            walls.append(Wall(near, 0, near, width, name))
            values.append((f"{name}.sheet_resistance", medium.sheet_resistance, "ohm"))
            sheets.append(f"{medium.label} at {near * 1e3:.4g} mm")
            continue
        constants = [getattr(medium, key) for key in CONSTANTS]
        is_air = constants == _AIR
        shapes.append(Rectangle(name, "air" if is_air else "dielectric", near, 0, far, width, layer.label))
        dimensions.append(Dimension(f"{name}.thickness", "x", (near, 0), (far, 0)))
        if medium.mu_r is not None and constants[2:] != _AIR[2:]:
            values += [(f"{name}.{key}", getattr(medium, key), "") for key in CONSTANTS[2:]]
    if guide:
        walls += [Wall(-lead, y, end, y) for y in (0.0, width)]
        dimensions.append(Dimension("guide.a", "y", (-lead, 0), (-lead, width)))
    ending = "port 2" if stack.load is None else "the short" if stack.load == "short" else "the load"
    notes = [f"Port 1 is on the left, {ending} on the right.", *["The width is arbitrary."] * (not guide)]
    notes += [f"Resistive sheets: {', '.join(sheets)}."] * bool(sheets)
    if stack.angle:
        values.append(("angle", stack.angle, "rad"))
        wave = (stack.polarization or "te").upper()
        notes.append(f"A {wave} wave falls at {math.degrees(stack.angle):.4g} deg from the normal.")
    title = "Layers, seen through the broad wall" if guide else "Layers"
    depth = guide.b if guide else None
    return Drawing(
        title, tuple(shapes), tuple(walls), tuple(dimensions), depth, " ".join(notes), tuple(values)
    )
