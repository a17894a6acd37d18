"""A drawing as a dimensioned DXF in millimetres, with one DXF layer per substance."""

import math
import re
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import units
from ezdxf.math import Vec2

from ...forward.views import Circle, Dimension, Drawing, Outline
from .layout import MM, lay_out

_COLOURS = {
    "metal": 7,
    "dielectric": 40,
    "ferrite": 200,
    "coolant": 140,
    "air": 8,
    "walls": 7,
    "dimensions": 3,
    "notes": 7,
}


def _plain(text: str) -> str:
    """Text that CAD shows as written: no line breaks, and its control codes %% and \\U+ broken up."""
    return re.sub(r"%(?=[%<])|\\(?=[UM]\+)", r"\g<0> ", " ".join(text.split())).replace("^", "^ ")[:250]


def _add_radius(space: Any, dimension: Dimension, size: float, styled: dict[str, Any]) -> None:
    """With its text on the centre's side, since a fillet has metal on the other."""
    centre, on_arc = Vec2(dimension.start) * MM, Vec2(dimension.end) * MM
    inwards, inside = (centre - on_arc).normalize(), {"dimtix": 1, "dimtsz": 0, "dimcen": 0, "dimtih": 1}
    added = space.add_radius_dim(
        centre, radius=dimension.value * MM, angle=(-inwards).angle_deg, override=inside, **styled
    )
    added.render()
    # Given a place beyond the centre, ezdxf would point at the far side of the circle.
    elbow = on_arc + inwards * 2 * size
    place = elbow + Vec2(math.copysign(1.5 * size, inwards.x), 0)
    block = added.dimension.get_geometry_block()
    for line in block.query("LINE"):
        line.dxf.start, line.dxf.end = on_arc, elbow
    for text in block.query("MTEXT"):
        text.set_location(place, rotation=0)
    added.dimension.dxf.text_midpoint = place
    added.dimension.set_flag_state(added.dimension.USER_LOCATION_OVERRIDE, True, "dimtype")


def write_dxf(drawing: Drawing, name: str, path: Path) -> None:
    layout = lay_out(drawing)
    size = layout.text
    document = ezdxf.new("R2010", units=units.MM)
    for layer, colour in _COLOURS.items():
        document.layers.add(layer.upper(), color=colour)
    decimals = 4 if size > 0.01 else 8
    in_text_heights = {
        "dimtxt": 0.8,
        "dimtsz": 0.3,
        "dimasz": 0.6,
        "dimexe": 0.3,
        "dimexo": 0.2,
        "dimgap": 0.2,
    }
    style = {key: share * size for key, share in in_text_heights.items()}
    style |= {"dimdec": decimals, "dimzin": 8, "dimdsep": ord("."), "dimlfac": 1, "dimtad": 1}
    style |= dict.fromkeys(("dimclrd", "dimclre"), _COLOURS["dimensions"])
    document.dimstyles.new("WAVEFIT", dxfattribs=style)
    space = document.modelspace()

    for shape in drawing.shapes:
        on_layer = {"layer": shape.substance.upper()}
        if isinstance(shape, Circle):
            space.add_circle((shape.x * MM, shape.y * MM), shape.radius * MM, dxfattribs=on_layer)
        elif isinstance(shape, Outline):
            corners = [(x * MM, y * MM, math.tan(turn / 4)) for x, y, turn in shape.corners]
            space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs=on_layer)
        elif shape.x1 > shape.x0 or shape.substance == "metal":
            x0, y0, x1, y1 = (value * MM for value in (shape.x0, shape.y0, shape.x1, shape.y1))
            space.add_lwpolyline([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], close=True, dxfattribs=on_layer)
            if shape.label and x1 - x0 > size:
                label = space.add_text(
                    _plain(shape.label), height=0.7 * size, rotation=90, dxfattribs={"layer": "NOTES"}
                )
                label.set_placement((x0 + min((x1 - x0) / 2, size) + 0.35 * size, y0 + size))
    for wall in drawing.walls:
        space.add_line(
            (wall.x0 * MM, wall.y0 * MM), (wall.x1 * MM, wall.y1 * MM), dxfattribs={"layer": "WALLS"}
        )

    styled: dict[str, Any] = {"dimstyle": "WAVEFIT", "dxfattribs": {"layer": "DIMENSIONS"}}
    for dimension, line in layout.lines:
        start, end = Vec2(dimension.start) * MM, Vec2(dimension.end) * MM
        angle = 0 if dimension.kind == "x" else 90
        space.add_linear_dim((line, line), start, end, angle=angle, **styled).render()
    for dimension in drawing.dimensions:
        if dimension.kind == "diameter":
            centre = Vec2(dimension.start).lerp(Vec2(dimension.end)) * MM
            space.add_diameter_dim(centre, radius=dimension.value * MM / 2, angle=60, **styled).render()
        elif dimension.kind == "radius":
            _add_radius(space, dimension, size, styled)

    depth = f" Depth {drawing.depth * MM:.6g}." if drawing.depth else ""
    notes = [_plain(name), f"{drawing.title}. Dimensions in mm.{depth}", drawing.note]
    for row, note in enumerate(reversed(list(filter(None, notes)))):
        text = space.add_text(note, height=0.8 * size, dxfattribs={"layer": "NOTES"})
        text.set_placement((layout.left, layout.top + size * (2 + 1.6 * row)))
    centre_of_part = (layout.left + layout.right) / 2, (layout.bottom + layout.top) / 2
    document.set_modelspace_vport(
        max(layout.right - layout.left, layout.top - layout.bottom) + 20 * size, centre_of_part
    )
    document.saveas(path)
