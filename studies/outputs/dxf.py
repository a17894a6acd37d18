"""A sheet as a DXF at full size, with one layer for each substance."""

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
from .drafting.frame import Stamp, frame
from .drafting.sheet import Sheet
from .drafting.strokes import Mark, Text, bounds_of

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
# Of a dimension, in heights of a capital, for CAD that draws it anew.
_PROPORTIONS = {"dimtxt": 1, "dimasz": 1, "dimexe": 0.4, "dimexo": 0.4, "dimgap": 0.3}


def _plain(text: str) -> str:
    """Text that CAD shows as written: no line breaks, and its control codes %% and \\U+ broken up."""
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


def _add_strokes(layout: Any, mark: Mark, layer: str) -> None:
    for start, end in mark.lines:
        layout.add_line(start, end, {"layer": layer})
    for solid in mark.solids:
        layout.add_solid(solid, {"layer": layer})


def _add_text(space: Any, text: Text, layer: str) -> None:
    added = space.add_text(
        _plain(text.text),
        height=text.height,
        rotation=90 * text.is_turned,
        dxfattribs={"layer": layer, "style": _STYLE},
    )
    down = Vec2(1, 0) if text.is_turned else Vec2(0, -1)
    added.set_placement(Vec2(text.x, text.y) + down * text.height / 2, align=_ALIGNED[text.align])


def _add_dimension(space: Any, mark: Mark) -> None:
    """A true dimension, which CAD can measure, with the sheet's own lines and text as its picture."""
    assert mark.measured is not None
    (span, line, decimals, template), (text,) = mark.measured, mark.texts
    start, end = Vec2(span.start), Vec2(span.end)
    # CAD writes the sign of a diameter or a radius by itself.
    written = template if span.kind in ("x", "y") else template[1:]
    styled = {
        "text": written,
        "dimstyle": _STYLE,
        "override": {"dimdec": decimals},
        "dxfattribs": {"layer": "DIMENSIONS"},
    }
    if span.kind in ("x", "y"):
        added = space.add_linear_dim(line, start, end, angle=90 * text.is_turned, **styled)
    elif span.kind == "diameter":
        added = space.add_diameter_dim_2p(line, start + end - Vec2(line), **styled)
    else:
        added = space.add_radius_dim_2p(start, end, **styled)
    added.commit()
    block = space.doc.blocks.new_anonymous_block("D")
    _add_strokes(block, mark, "DIMENSIONS")
    figure = block.add_mtext(text.text, {"layer": "DIMENSIONS", "char_height": text.height, "style": _STYLE})
    figure.set_location((text.x, text.y), 90 * text.is_turned, MTextEntityAlignment.MIDDLE_CENTER)
    dimension = added.dimension
    dimension.dxf.geometry, dimension.dxf.text_midpoint = block.name, (text.x, text.y)
    dimension.set_flag_state(Dimension.USER_LOCATION_OVERRIDE, True, "dimtype")


def write_dxf(sheet: Sheet, stamp: Stamp, path: Path) -> None:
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
    space, border = document.modelspace(), frame(sheet, stamp)
    _add_parts(space, sheet)
    for mark in (*sheet.marks, border):
        if mark.measured:
            _add_dimension(space, mark)
            continue
        layer = "NOTES" if mark is border else "DIMENSIONS"
        _add_strokes(space, mark, layer)
        for text in mark.texts:
            _add_text(space, text, layer)
    left, bottom, right, top = bounds_of(border.corners)
    document.set_modelspace_vport(
        1.05 * max(top - bottom, (right - left) / 1.4), ((left + right) / 2, (bottom + top) / 2)
    )
    document.saveas(path)
