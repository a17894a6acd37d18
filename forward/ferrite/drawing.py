"""The drawing of a ferrite filter: its layers and feeds, seen through the broad wall."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Remark, Size
from ..drawing.views import Drawing, Rectangle, Substance, Wall
from .parts import FilterLayer

if TYPE_CHECKING:
    from .device import FerriteFilter

# The length of feed that is drawn at each end, as a fraction of the filter's length or width.
_LEAD = 0.25


def substance_of(layer: FilterLayer) -> Substance:
    if layer.ferrite or layer.coolant:
        return "ferrite" if layer.ferrite else "coolant"
    return "air" if layer.eps_r == 1 and layer.tan_delta == 0 else "dielectric"


def filter_drawing(design: "FerriteFilter", states: Mapping[str, "FerriteFilter"]) -> Drawing:
    """The table gives each plate's bias and each channel's flow, in each of the `states` if there are any."""
    faces = list(accumulate((layer.thickness for layer in design.layers), initial=0.0))
    end, outer, inner = faces[-1], design.feed.a / 2, design.section_width / 2
    lead = _LEAD * max(end, design.feed.a)
    lengths = callouts.stacked_sizes([(x, -inner) for x in faces], "layers.{}.thickness", "Thickness")
    shapes, parts = [], []
    for index, (layer, near, far) in enumerate(zip(design.layers, faces, faces[1:], strict=False)):
        path = f"layers.{index}"
        shapes.append(Rectangle(path, substance_of(layer), near, -inner, far, inner, layer.label))
        cells = (
            *_material_cells(layer, path),
            *lengths[index],
            *_operating_cells(states or {"": design}, index),
        )
        parts.append(Part(str(index + 1), ((near + far) / 2, inner), cells))
    widths = (
        callouts.vertical("Section width", (end, -inner), (end, inner), "section_width"),
        callouts.vertical("Feed width", (-lead, -outer), (-lead, outer), "feed.a", "left"),
    )
    outline = [(-lead, outer), (0, outer), (0, inner), (end, inner), (end, outer), (end + lead, outer)]
    materials = [*map(_material, design.layers), f"walls: {callouts.metal_label(design.feed)}"]
    return Drawing(
        title="Layers, seen through the broad wall",
        shapes=tuple(shapes),
        walls=tuple(
            Wall(x0, side * y0, x1, side * y1)
            for side in (1, -1)
            for (x0, y0), (x1, y1) in pairwise(outline)
            if (x0, y0) != (x1, y1)
        ),
        dimensions=(*callouts.named_lengths(parts), *widths),
        depth=design.feed.b,
        interior=(
            Rectangle("feed 1", "air", -design.feed.a, -outer, 0, outer),
            Rectangle("section", "air", 0, -inner, end, inner),
            Rectangle("feed 2", "air", end, -outer, end + design.feed.a, outer),
        ),
        note=(
            "Port 1 is on the left. The bias points out of the page; coolant crosses between the side walls."
        ),
        callouts=Callouts(
            noun="Layer",
            parts=tuple(parts),
            sizes=(callouts.overall((0, -outer), (end, -outer)), *widths),
            datums=(Datum("A", "x", (0, -outer)),),
            materials=tuple(materials),
            notes=(("H is the internal / the applied field, in kA/m.",),) if design.plates else (),
            guide=callouts.guide_phrase(design.feed, "feed"),
        ),
    )


def _operating_cells(states: Mapping[str, "FerriteFilter"], index: int) -> list[Remark]:
    """A plate's internal and applied field in each state, or a channel's flow, by state if that differs."""
    layers = {name: design.layers[index] for name, design in states.items() if index < len(design.layers)}
    flows = {name: f"{6e4 * layer.coolant.flow:.3g}" for name, layer in layers.items() if layer.coolant}
    if len(set(flows.values())) == 1:
        flows = {"": next(iter(flows.values()))}
    cells = [Remark(f"Flow {name}".strip() + " (L/min)", flow) for name, flow in flows.items()]
    for name, layer in layers.items():
        if layer.ferrite:
            internal, applied = layer.ferrite.fields(layer.thickness, states[name].feed.b)
            cells.append(Remark(f"H {name}".strip(), f"{internal / 1e3:.1f} / {applied / 1e3:.1f}"))
    return cells


def _material_cells(layer: FilterLayer, path: str) -> list[Size | Remark]:
    cells: list[Size | Remark] = [
        Remark("Material", _material(layer)),
        callouts.parameter(f"{path}.eps_r", layer.eps_r, heading="εr"),
    ]
    if layer.tan_delta:
        cells.append(callouts.parameter(f"{path}.tan_delta", layer.tan_delta, heading="tan δ"))
    return cells


def _material(layer: FilterLayer) -> str:
    if layer.ferrite:
        return f"{layer.material or 'ferrite'}, Ms {layer.ferrite.ms / 1e3:.4g} kA/m"
    return "coolant" if layer.coolant else layer.material or substance_of(layer)
