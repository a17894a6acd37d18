"""A coaxial line cut through its axis."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum
from ..drawing.views import Dimension, Drawing, Rectangle, Wall
from ..network.sectioned_line import NEARER_END

if TYPE_CHECKING:
    from .device import CoaxialLine


def axial_section(line: "CoaxialLine") -> Drawing:
    faces, outer, port = line.faces(), line.outer_diameter / 2, float(line.diameters()[0]) / 2
    start, end = -outer, faces[-1] + outer
    shapes = [Rectangle("port1", "metal", start, -port, 0, port)]
    dimensions = [
        Dimension("outer_diameter", "y", (start, -outer), (start, outer)),
        Dimension("port_inner_diameter", "y", (start, -port), (start, port)),
    ]
    for index, (section, near, far) in enumerate(zip(line.sections, faces, faces[1:], strict=False)):
        name, inner = f"sections.{index}", section.inner_diameter / 2
        if section.eps_r != 1 or section.tan_delta:
            shapes.append(Rectangle(name, "dielectric", near, -outer, far, outer))
        shapes.append(Rectangle(name, "metal", near, -inner, far, inner))
        dimensions.append(Dimension(f"{name}.length", "x", (near, -inner), (far, -inner)))
        dimensions.append(Dimension(f"{name}.inner_diameter", "y", (far, -inner), (far, inner)))
    shapes.append(Rectangle("port2", "metal", faces[-1], -port, end, port))
    return Drawing(
        "Section through the axis, from port 1",
        tuple(shapes),
        tuple(Wall(start, y, end, y) for y in (-outer, outer)),
        tuple(dimensions),
        note="Every part is round. The ports' lines are alike, and may have any length.",
        form="turned",
        callouts=_callouts(line, start, end, port),
    )


def _callouts(line: "CoaxialLine", start: float, end: float, port: float) -> Callouts:
    outer = line.outer_diameter / 2
    parts, materials = (
        line.section_parts("inner_diameter", "Diameter", "Ø"),
        [callouts.metal(line.conductivity)],
    )
    for index, section in enumerate(line.sections):
        if section.eps_r != 1 or section.tan_delta:
            sleeve = callouts.constant("Sleeve's εr", section.eps_r, f"sections.{index}.eps_r")
            parts[index] = parts[index]._replace(cells=(*parts[index].cells, sleeve))
            materials.append(f"sleeves of εr {section.eps_r:.4g}")
    diameters = (
        callouts.across("Bore", (start, -outer), (start, outer), "outer_diameter", "left"),
        callouts.across("Ports' inner diameter", (end, -port), (end, port), side="right"),
    )
    corner = -line.sections[0].inner_diameter / 2
    return Callouts(
        "Section",
        tuple(parts),
        (line.overall_length(corner), *(replace(each, prefix="Ø") for each in diameters)),
        (Datum("A", "x", (0, corner)),),
        callouts.listed(materials),
        (f"coaxial, {line.impedance:.4g} ohm",),
        ((NEARER_END,),),
    )
