"""The drawing of a layer stack, seen from the side with port 1 on the left."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Remark, Size
from ..drawing.views import Drawing, Rectangle, Wall
from ..guide import Guide
from ..materials import CONSTANTS, Layer, Medium

if TYPE_CHECKING:
    from .device import LayerStack

# The value of each of `CONSTANTS` in air, and its heading in the table of parts.
_AIR = [1, 0, 1, 0]
_HEADINGS = ("εr", "tan δ", "μr", "Magnetic tan δ")
# The length of empty guide that is drawn at each port, as a fraction of the stack's length or width.
_LEAD = 0.15


def draw_stack(stack: "LayerStack") -> Drawing:
    faces = list(accumulate((layer.thickness for layer in stack.layers), initial=0.0))
    guide = stack.guide if isinstance(stack.guide, Guide) else None
    width = guide.a if guide else (faces[-1] / 2 or 1e-3)
    lead = _LEAD * max(faces[-1], width)
    end = faces[-1] + (lead if stack.load is None else 0.0)
    shapes, sheets, parts = _draw_layers(stack, faces, width)
    walls = [Wall(end, 0, end, width), *sheets] if stack.load == "short" else sheets
    materials = ["air" if layer.label == "εr 1" else layer.label for layer in stack.layers]
    widths, behind = [], width if stack.load is None else 0.0
    if guide:
        walls += [Wall(-lead, y, end, y) for y in (0.0, width)]
        materials.append(f"walls: {callouts.metal_label(guide)}")
        widths.append(callouts.vertical("Guide width", (-lead, 0), (-lead, width), "guide.a", "left"))
    return Drawing(
        title="Layers, seen through the broad wall" if guide else "Layers",
        shapes=tuple(shapes),
        walls=tuple(walls),
        dimensions=(*callouts.named_lengths(parts), *widths, *_exported_parameters(stack)),
        depth=guide.b if guide else None,
        interior=(Rectangle("guide", "air", -width, 0, faces[-1] + behind, width),) if guide else (),
        note=" ".join(_notes(stack)),
        callouts=Callouts(
            noun="Layer",
            parts=tuple(parts),
            sizes=(callouts.overall((0, 0), (faces[-1], 0)), *widths),
            datums=(Datum("A", "x", (0, 0)),),
            materials=tuple(materials),
            guide=callouts.guide_phrase(guide, "guide") if guide else ("none: a plane wave",),
        ),
    )


def _draw_layers(
    stack: "LayerStack", faces: list[float], width: float
) -> tuple[list[Rectangle], list[Wall], list[Part]]:
    """A rectangle for each layer, a line for each resistive sheet, and a row of the table for each."""
    lengths = callouts.stacked_sizes([(x, 0.0) for x in faces], "layers.{}.thickness", "Thickness")
    shapes, sheets, parts = [], [], []
    for index, (layer, (thickness, position)) in enumerate(zip(stack.layers, lengths, strict=True)):
        path, near, far = f"layers.{index}", faces[index], faces[index + 1]
        cells = list(_material_cells(layer, path))
        if layer.medium.sheet_resistance:
            sheets.append(Wall(near, 0, near, width, path))
        else:
            is_air = _constants(layer) == _AIR
            shapes.append(
                Rectangle(path, "air" if is_air else "dielectric", near, 0, far, width, layer.label)
            )
            cells.append(thickness)
        parts.append(Part(str(index + 1), ((near + far) / 2, width), (*cells, position)))
    return shapes, sheets, parts


def _constants(layer: Layer) -> list[float | None]:
    return [getattr(layer.medium, key) for key in CONSTANTS]


def _material_cells(layer: Layer, layer_path: str) -> Iterator[Size | Remark]:
    """A layer's material and εr, and those of its other constants that differ from air's."""
    medium, constants = layer.medium, _constants(layer)
    path = layer_path if medium is layer else f"{layer_path}.material"
    has_own_label = isinstance(medium, Medium) and (medium.name or medium.permittivity)
    name = medium.label if has_own_label else medium.material
    if medium.sheet_resistance:
        yield Remark("Material", str(name or "resistive sheet"))
        yield callouts.parameter(f"{path}.sheet_resistance", medium.sheet_resistance, "ohm", "Ohm per square")
        return
    yield Remark("Material", str(name or ("air" if constants == _AIR else "dielectric")))
    for key, heading, value, in_air in zip(CONSTANTS, _HEADINGS, constants, _AIR, strict=True):
        if value is not None and (value != in_air or key == "eps_r"):
            yield callouts.parameter(f"{path}.{key}", value, heading=heading)


def _exported_parameters(stack: "LayerStack") -> Iterator[Size]:
    """The exported values that are not lengths: sheet resistances, magnetic constants and the angle."""
    for index, layer in enumerate(stack.layers):
        path, medium = f"layers.{index}", layer.medium
        if medium.sheet_resistance:
            yield callouts.parameter(f"{path}.sheet_resistance", medium.sheet_resistance, "ohm")
        elif medium.mu_r is not None and _constants(layer)[2:] != _AIR[2:]:
            yield from (callouts.parameter(f"{path}.{key}", getattr(medium, key)) for key in CONSTANTS[2:])
    if stack.angle:
        yield callouts.parameter("angle", stack.angle, "rad")


def _notes(stack: "LayerStack") -> Iterator[str]:
    load = "the short" if stack.load == "short" else "the load"
    yield f"Port 1 is on the left, {'port 2' if stack.load is None else load} on the right."
    if stack.guide == "tem":
        yield "The width is arbitrary."
    if stack.angle:
        wave = (stack.polarization or "te").upper()
        yield f"A {wave} wave falls at {math.degrees(stack.angle):.4g} deg from the normal."
