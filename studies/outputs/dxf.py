"""Writes a drawing sheet as a DXF file at full size, with one layer for each substance."""

import math
import re
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import units
from ezdxf.entities import Dimension
from ezdxf.enums import MTextEntityAlignment, TextEntityAlignment
from ezdxf.math import Vec2

from ...forward.drawing.views import Circle, Outline
from .drafting.frame import TitleFields, frame
from .drafting.primitives import Annotation, SheetText, bounds_of
from .drafting.sheet import Sheet

# The layers, with their AutoCAD colour indices.
_COLOURS = {
    "metal": 7,
    "dielectric": 40,
    "ferrite": 200,
    "coolant": 140,
    "air": 8,
    "walls": 7,
    "views": 8,
    "dimensions": 94,
    "notes": 7,
}
_STYLE = "WAVEFIT"
_ALIGNED = {0: TextEntityAlignment.LEFT, 0.5: TextEntityAlignment.CENTER, 1: TextEntityAlignment.RIGHT}
# The dimension style's sizes, in text heights. A CAD program uses them if it redraws the dimensions.
_PROPORTIONS = {"dimtxt": 1, "dimasz": 1, "dimexe": 0.4, "dimexo": 0.4, "dimgap": 0.3}


def _escape(text: str) -> str:
    """Make a text appear in CAD as written: remove line breaks, and break up codes such as %% or ^J."""
    return re.sub(r"%(?=[%<])|\\(?=[UM]\+)", r"\g<0> ", " ".join(text.split())).replace("^", "^ ")[:250]


def _add_parts(space: Any, sheet: Sheet) -> None:
    drawing, scale = sheet.drawing, sheet.scale
    for shape in drawing.shapes:
        on_layer = {"layer": shape.substance.upper()}
        if isinstance(shape, Circle):
            space.add_circle((shape.x * scale, shape.y * scale), shape.radius * scale, dxfattribs=on_layer)
        elif isinstance(shape, Outline):
            corners = [(x * scale, y * scale, math.tan(turn / 4)) for x, y, turn in shape.corners]
            space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs=on_layer)
        elif shape.x1 > shape.x0 or shape.substance == "metal":
            x0, y0, x1, y1 = (value * scale for value in shape.bounds)
            space.add_lwpolyline([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], close=True, dxfattribs=on_layer)
    for wall in drawing.walls:
        space.add_line(Vec2(wall.x0, wall.y0) * scale, Vec2(wall.x1, wall.y1) * scale, {"layer": "WALLS"})
    for start, end, is_hidden in sheet.lines:
        space.add_line(start, end, {"layer": "VIEWS", "linetype": "HIDDEN" if is_hidden else "BYLAYER"})


def _add_strokes(layout: Any, annotation: Annotation, layer: str) -> None:
    for start, end in annotation.lines:
        layout.add_line(start, end, {"layer": layer})
    for solid in annotation.solids:
        layout.add_solid(solid, {"layer": layer})


def _add_text(space: Any, text: SheetText, layer: str) -> None:
    added = space.add_text(
        _escape(text.text),
        height=text.height,
        rotation=text.rotation,
        dxfattribs={"layer": layer, "style": _STYLE},
    )
    down = Vec2(1, 0) if text.rotation else Vec2(0, -1)
    added.set_placement(Vec2(text.x, text.y) + down * text.height / 2, align=_ALIGNED[text.align])


def _add_dimension(space: Any, annotation: Annotation) -> None:
    """Add a DIMENSION entity, which CAD can measure. Its graphics are the sheet's own lines and text."""
    assert annotation.measured is not None
    (extent, line, decimals, template), (text,) = annotation.measured, annotation.texts
    start, end = Vec2(extent.start), Vec2(extent.end)
    # CAD adds the Ø of a diameter and the R of a radius by itself.
    written = template if extent.kind in ("x", "y") else template[1:]
    options = {
        "text": written,
        "dimstyle": _STYLE,
        "override": {"dimdec": decimals},
        "dxfattribs": {"layer": "DIMENSIONS"},
    }
    if extent.kind in ("x", "y"):
        added = space.add_linear_dim(line, start, end, angle=text.rotation, **options)
    elif extent.kind == "diameter":
        added = space.add_diameter_dim_2p(line, start + end - Vec2(line), **options)
    else:
        added = space.add_radius_dim_2p(start, end, **options)
    added.commit()
    block = space.doc.blocks.new_anonymous_block("D")
    _add_strokes(block, annotation, "DIMENSIONS")
    mtext = block.add_mtext(text.text, {"layer": "DIMENSIONS", "char_height": text.height, "style": _STYLE})
    mtext.set_location((text.x, text.y), text.rotation, MTextEntityAlignment.MIDDLE_CENTER)
    dimension = added.dimension
    dimension.dxf.geometry, dimension.dxf.text_midpoint = block.name, (text.x, text.y)
    dimension.set_flag_state(Dimension.USER_LOCATION_OVERRIDE, True, "dimtype")


def write_dxf(sheet: Sheet, title_fields: TitleFields, path: Path) -> None:
    document = ezdxf.new("R2010", units=units.MM if sheet.unit == "mm" else units.IN)
    for layer, colour in _COLOURS.items():
        document.layers.add(layer.upper(), color=colour)
    document.styles.add(_STYLE, font="arial.ttf")
    document.linetypes.add("HIDDEN", [share * sheet.height for share in (1.2, 0.8, -0.4)])
    style: dict[str, Any] = {key: share * sheet.height for key, share in _PROPORTIONS.items()}
    style |= {
        "dimzin": 0,
        "dimdsep": ord("."),
        "dimlfac": 1,
        "dimtad": 1,
        "dimtxsty": _STYLE,
        "dimtih": 0,
        "dimtoh": 0,
    }
    document.dimstyles.new(_STYLE, dxfattribs=style)
    space, border = document.modelspace(), frame(sheet, title_fields)
    _add_parts(space, sheet)
    for annotation in (*sheet.annotations, border):
        if annotation.measured:
            _add_dimension(space, annotation)
            continue
        layer = "NOTES" if annotation is border else "DIMENSIONS"
        _add_strokes(space, annotation, layer)
        for text in annotation.texts:
            _add_text(space, text, layer)
    left, bottom, right, top = bounds_of(border.corners)
    document.set_modelspace_vport(
        1.05 * max(top - bottom, (right - left) / 1.4), ((left + right) / 2, (bottom + top) / 2)
    )
    document.saveas(path)
