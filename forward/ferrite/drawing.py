"""A filter seen through the broad wall."""

from typing import TYPE_CHECKING

import numpy as np

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Remark, Size
from ..drawing.views import Dimension, Drawing, Rectangle, Substance, Wall
from .parts import FilterLayer

if TYPE_CHECKING:
    from .device import FerriteFilter


def substance_of(layer: FilterLayer) -> Substance:
    if layer.ferrite or layer.coolant:
        return "ferrite" if layer.ferrite else "coolant"
    return "air" if layer.eps_r == 1 and layer.tan_delta == 0 else "dielectric"


def filter_drawing(design: "FerriteFilter") -> Drawing:
    faces = np.cumsum([0.0, *(layer.thickness for layer in design.layers)]).tolist()
    length, outer, inner = faces[-1], design.feed.a / 2, design.section_width / 2
    lead = 0.25 * max(length, design.feed.a)
    shapes, dimensions = [], []
    for index, (layer, near, far) in enumerate(zip(design.layers, faces, faces[1:], strict=False)):
        name = f"layers.{index}"
        shapes.append(Rectangle(name, substance_of(layer), near, -inner, far, inner, layer.label))
        dimensions.append(Dimension(f"{name}.thickness", "x", (near, -inner), (far, -inner)))
    dimensions.append(Dimension("section_width", "y", (length, -inner), (length, inner)))
    dimensions.append(Dimension("feed.a", "y", (-lead, -outer), (-lead, outer)))
    outline = [
        (-lead, outer),
        (0, outer),
        (0, inner),
        (length, inner),
        (length, outer),
        (length + lead, outer),
    ]
    walls = [
        Wall(x0, side * y0, x1, side * y1)
        for side in (1, -1)
        for (x0, y0), (x1, y1) in zip(outline, outline[1:], strict=False)
        if (x0, y0) != (x1, y1)
    ]
    note = "Port 1 is on the left. The bias points out of the page; coolant crosses between the side walls."
    return Drawing(
        "Layers, seen through the broad wall",
        tuple(shapes),
        tuple(walls),
        tuple(dimensions),
        design.feed.b,
        note,
        callouts=_callouts(design, faces, lead),
    )


def _callouts(design: "FerriteFilter", faces: list[float], lead: float) -> Callouts:
    outer, inner, end = design.feed.a / 2, design.section_width / 2, faces[-1]
    paths = [f"layers.{index}" for index in range(len(design.layers))]
    lengths = callouts.stacked_sizes(
        [(x, -inner) for x in faces], [f"{p}.thickness" for p in paths], "Thickness"
    )
    parts = []
    for index, (layer, path) in enumerate(zip(design.layers, paths, strict=True)):
        cells: list[Size | Remark] = [Remark("Material", _material(layer))]
        cells.append(callouts.constant("εr", layer.eps_r, f"{path}.eps_r"))
        cells += [callouts.constant("tan δ", layer.tan_delta, f"{path}.tan_delta")] * bool(layer.tan_delta)
        middle = (faces[index] + faces[index + 1]) / 2
        parts.append(Part(str(index + 1), (middle, inner), (*cells, *lengths[index])))
    sizes = (
        callouts.overall((0, -outer), (end, -outer)),
        callouts.across("Section width", (end, -inner), (end, inner), "section_width"),
        callouts.across("Feed width", (-lead, -outer), (-lead, outer), "feed.a", "left"),
    )
    materials = [*map(_material, design.layers), f"walls: {callouts.metal(design.feed.conductivity)}"]
    return Callouts(
        "Layer",
        tuple(parts),
        sizes,
        (Datum("A", "x", (0, -outer)),),
        callouts.listed(materials),
        callouts.guide_phrase(design.feed, "feed"),
    )


def _material(layer: FilterLayer) -> str:
    if layer.ferrite:
        return f"{layer.material or 'ferrite'}, Ms {layer.ferrite.ms / 1e3:.4g} kA/m"
    return "coolant" if layer.coolant else layer.material or substance_of(layer)
