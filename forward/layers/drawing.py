"""A stack seen from the side, with port 1 on the left."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Remark, Size
from ..drawing.views import Dimension, Drawing, Rectangle, Wall
from ..guide import Guide
from ..materials import CONSTANTS, Layer, Medium

if TYPE_CHECKING:
    from .device import LayerStack

_AIR = [1, 0, 1, 0]
_HEADINGS = ("εr", "tan δ", "μr", "Magnetic tan δ")


def draw_stack(stack: "LayerStack") -> Drawing:
    faces = list(accumulate((layer.thickness for layer in stack.layers), initial=0.0))
    guide = stack.guide if isinstance(stack.guide, Guide) else None
    width = guide.a if guide else (faces[-1] / 2 or 1e-3)
    lead = 0.15 * max(faces[-1], width)
    end = faces[-1] + (lead if stack.load is None else 0.0)
    walls = [Wall(end, 0, end, width)] if stack.load == "short" else []
    shapes, dimensions, values = [], [], []
    for index, (layer, near, far) in enumerate(zip(stack.layers, faces, faces[1:], strict=False)):
        name, medium = f"layers.{index}", layer.medium
        if medium.sheet_resistance:
            walls.append(Wall(near, 0, near, width, name))
            values.append((f"{name}.sheet_resistance", medium.sheet_resistance, "ohm"))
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
    if stack.angle:
        values.append(("angle", stack.angle, "rad"))
        wave = (stack.polarization or "te").upper()
        notes.append(f"A {wave} wave falls at {math.degrees(stack.angle):.4g} deg from the normal.")
    return Drawing(
        "Layers, seen through the broad wall" if guide else "Layers",
        tuple(shapes),
        tuple(walls),
        tuple(dimensions),
        guide.b if guide else None,
        " ".join(notes),
        tuple(values),
        callouts=_callouts(stack, faces, width, lead),
    )


def _callouts(stack: "LayerStack", faces: list[float], width: float, lead: float) -> Callouts:
    guide = stack.guide if isinstance(stack.guide, Guide) else None
    paths = [f"layers.{index}.thickness" for index in range(len(stack.layers))]
    lengths = callouts.stacked_sizes([(x, 0.0) for x in faces], paths, "Thickness")
    parts = []
    for index, (layer, (thickness, place)) in enumerate(zip(stack.layers, lengths, strict=True)):
        cells = [*_constants(layer, f"layers.{index}"), *[thickness] * (not layer.medium.sheet_resistance)]
        parts.append(Part(str(index + 1), ((faces[index] + faces[index + 1]) / 2, width), (*cells, place)))
    sizes = [callouts.overall((0, 0), (faces[-1], 0))]
    sizes += [callouts.across("Guide width", (-lead, 0), (-lead, width), "guide.a", "left")] * bool(guide)
    walls = [f"walls: {callouts.metal(guide.conductivity)}"] if guide else []
    return Callouts(
        "Layer",
        tuple(parts),
        tuple(sizes),
        (Datum("A", "x", (0, 0)),),
        callouts.listed(
            [*("air" if layer.label == "εr 1" else layer.label for layer in stack.layers), *walls]
        ),
        callouts.guide_phrase(guide, "guide") if guide else ("none: a plane wave",),
    )


def _constants(layer: Layer, path: str) -> Iterator[Size | Remark]:
    medium = layer.medium
    path += ".material" * isinstance(medium, Medium)
    name = (
        medium.label
        if isinstance(medium, Medium) and (medium.name or medium.permittivity)
        else medium.material
    )
    if medium.sheet_resistance:
        yield Remark("Material", str(name or "resistive sheet"))
        yield callouts.constant("Ohm per square", medium.sheet_resistance, f"{path}.sheet_resistance", "ohm")
        return
    constants = [getattr(medium, key) for key in CONSTANTS]
    yield Remark("Material", str(name or ("air" if constants == _AIR else "dielectric")))
    for key, heading, value, usual in zip(CONSTANTS, _HEADINGS, constants, _AIR, strict=True):
        if value is not None and (value != usual or key == "eps_r"):
            yield callouts.constant(heading, value, f"{path}.{key}")
