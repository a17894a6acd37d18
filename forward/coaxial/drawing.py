"""The drawing of a coaxial line: a section through its axis."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum
from ..drawing.views import Drawing, Rectangle, Wall
from ..network.sectioned_line import NEARER_END

if TYPE_CHECKING:
    from .device import CoaxialLine


def axial_section(line: "CoaxialLine") -> Drawing:
    faces, outer, port = line.faces(), line.outer_diameter / 2, float(line.diameters()[0]) / 2
    start, end = -outer, faces[-1] + outer
    shapes = [Rectangle("port1", "metal", start, -port, 0, port)]
    parts = line.section_parts("inner_diameter", "Diameter", "Ø")
    materials = [callouts.metal_label(line)]
    for index, (section, near, far) in enumerate(zip(line.sections, faces, faces[1:], strict=False)):
        path, inner = f"sections.{index}", section.inner_diameter / 2
        if section.eps_r != 1 or section.tan_delta:
            shapes.append(Rectangle(path, "dielectric", near, -outer, far, outer))
            sleeve = callouts.parameter(f"{path}.eps_r", section.eps_r, heading="Sleeve's εr")
            parts[index] = parts[index]._replace(cells=(*parts[index].cells, sleeve))
            materials.append(f"sleeves of εr {section.eps_r:.4g}")
        shapes.append(Rectangle(path, "metal", near, -inner, far, inner))
    bore = callouts.vertical("Bore", (start, -outer), (start, outer), "outer_diameter", "left", prefix="Ø")
    ports = callouts.vertical("Ports' inner diameter", (end, -port), (end, port), side="right", prefix="Ø")
    corner = -line.sections[0].inner_diameter / 2
    return Drawing(
        title="Section through the axis, from port 1",
        shapes=(*shapes, Rectangle("port2", "metal", faces[-1], -port, end, port)),
        walls=tuple(Wall(start, y, end, y) for y in (-outer, outer)),
        dimensions=(bore, replace(ports, name="port_inner_diameter"), *callouts.named_lengths(parts)),
        note="Every part is round. The ports' lines are alike, and may have any length.",
        form="turned",
        interior=(Rectangle("bore", "air", start, -outer, end, outer),),
        callouts=Callouts(
            noun="Section",
            parts=tuple(parts),
            sizes=(line.overall_length(corner), bore, ports),
            datums=(Datum("A", "x", (0, corner)),),
            materials=tuple(materials),
            guide=(f"coaxial, {line.impedance:.4g} ohm",),
            notes=((NEARER_END,),),
        ),
    )
