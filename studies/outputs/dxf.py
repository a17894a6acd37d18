"""Writes a drawing's sheets as a DXF file at full size, with one layer for each substance."""

import math
import re
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import units
from ezdxf.entities import Dimension
from ezdxf.enums import MTextEntityAlignment, TextEntityAlignment
from ezdxf.math import Vec2

from ...forward.drawing.views import Bounds, Circle, Outline
from ...objectives.parsing.units import LengthUnit
from .drafting.annotations import OVERSHOOT
from .drafting.cad_text import spelled
from .drafting.frame import TitleFields, framed
from .drafting.primitives import Annotation, SheetText, bounds_of
from .drafting.redrawing import ARROW, GAP, redrawn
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
# The text styles for users' words in other scripts. LibreCAD takes a style's name for that of its font: the
# first has Greek and the accented Latin letters, and the second Cyrillic and Japanese.
_GREEK_STYLE, _UNICODE_STYLE = "iso3098", "unicode"
# LibreCAD also takes a line type's dashes from its name. Those of HIDDEN are longer than a small part.
_HIDDEN = "DASHEDTINY"
_ALIGNED = {0: TextEntityAlignment.LEFT, 0.5: TextEntityAlignment.CENTER, 1: TextEntityAlignment.RIGHT}
# The dimension style's sizes, in text heights. A CAD program uses them if it redraws the dimensions.
_PROPORTIONS = {"dimtxt": 1, "dimasz": ARROW, "dimexe": OVERSHOOT, "dimexo": OVERSHOOT, "dimgap": GAP}
# Its other settings: decimal numbers at full scale, with a point and all their zeros, above their line.
_SETTINGS = {"dimlunit": 2, "dimlfac": 1, "dimscale": 1, "dimdsep": ord("."), "dimzin": 0}
_SETTINGS |= {"dimtad": 1, "dimtih": 0, "dimtoh": 0}
# The gap between sheets in text heights, and the share of the paper's width or height that a print takes.
_SHEET_GAP, _PAPER_USED = 4, 0.92


def _escape(text: str) -> str:
    """Make a text appear in CAD as written: remove line breaks, and break up codes such as %% or ^J.

    The diameter's sign becomes the code that every CAD font has.
    """
    plain = re.sub(r"%(?=[%<Ø])|\\(?=[UM]\+|[P~])", r"\g<0> ", " ".join(spelled(text).split()))
    return re.sub(r"Ø(?![^\W\d])", "%%c", plain.replace("^", "^ "))


def _style_of(text: str) -> str:
    highest = max(text, default=" ")
    if highest <= "ÿ":
        return _STYLE
    return _GREEK_STYLE if highest <= "Ͽ" else _UNICODE_STYLE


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
        space.add_line(start, end, {"layer": "VIEWS", "linetype": _HIDDEN if is_hidden else "BYLAYER"})


def _add_strokes(layout: Any, annotation: Annotation, layer: str) -> None:
    for start, end in annotation.lines:
        layout.add_line(start, end, {"layer": layer})
    for solid in annotation.solids:
        layout.add_solid(solid, {"layer": layer})


def _add_text(space: Any, text: SheetText, layer: str) -> None:
    written = _escape(text.text)
    added = space.add_text(
        written,
        height=text.height,
        rotation=text.rotation,
        dxfattribs={"layer": layer, "style": _style_of(written)},
    )
    down = Vec2(1, 0) if text.rotation else Vec2(0, -1)
    added.set_placement(Vec2(text.x, text.y) + down * text.height / 2, align=_ALIGNED[text.align])


def _add_dimension(space: Any, annotation: Annotation) -> None:
    """Add a DIMENSION entity, which CAD can measure. Its graphics are the sheet's own lines and text."""
    assert annotation.measured is not None
    (extent, line, decimals, template), (text,) = annotation.measured, annotation.texts
    start, end = Vec2(extent.start), Vec2(extent.end)
    # CAD fills in a measured number only where every program would write ours. LibreCAD gives all numbers
    # the header's decimals and leaves out the Ø and the R, and a final half may round either way.
    is_tie = abs(extent.length * 10**decimals % 1 - 0.5) < 1e-6
    is_measured = extent.kind in ("x", "y") and decimals == space.doc.header["$DIMDEC"] and not is_tie
    options = {
        "text": _escape(template if is_measured else text.text),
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
    mtext = block.add_mtext(
        spelled(text.text), {"layer": "DIMENSIONS", "char_height": text.height, "style": _STYLE}
    )
    mtext.set_location((text.x, text.y), text.rotation, MTextEntityAlignment.MIDDLE_CENTER)
    dimension = added.dimension
    dimension.dxf.geometry, dimension.dxf.text_midpoint = block.name, redrawn(annotation).text_point
    dimension.set_flag_state(Dimension.USER_LOCATION_OVERRIDE, True, "dimtype")


def _new_document(sheet: Sheet) -> Any:
    """An empty document with the layers and the styles, for sheets with this one's unit and text height."""
    document = ezdxf.new("R2010", units=units.MM if sheet.unit == "mm" else units.IN)
    for layer, colour in _COLOURS.items():
        document.layers.add(layer.upper(), color=colour)
    for name in (_STYLE, _GREEK_STYLE, _UNICODE_STYLE):
        document.styles.add(name, font="arial.ttf")
    document.linetypes.add(_HIDDEN, [share * sheet.height for share in (1.2, 0.8, -0.4)])
    style: dict[str, Any] = {key: share * sheet.height for key, share in _PROPORTIONS.items()}
    style |= {**_SETTINGS, "dimdec": sheet.decimals, "dimtxsty": _STYLE}
    document.dimstyles.new(_STYLE, dxfattribs=dict(style))
    # LibreCAD reads neither a dimension's style nor its overrides, but only the header.
    for key, value in (style | {"dimstyle": _STYLE}).items():
        document.header[f"${key.upper()}"] = value
    return document


def _add_sheet(space: Any, sheet: Sheet, border: Annotation, offset: Vec2) -> None:
    first = len(space)
    _add_parts(space, sheet)
    for annotation in (*sheet.annotations, border):
        if annotation.measured:
            _add_dimension(space, annotation)
            continue
        layer = "NOTES" if annotation is border else "DIMENSIONS"
        _add_strokes(space, annotation, layer)
        for text in annotation.texts:
            _add_text(space, text, layer)
    if first:
        for entity in list(space)[first:]:
            _move(entity, offset)


def _move(entity: Any, offset: Vec2) -> None:
    entity.translate(offset.x, offset.y, 0)
    if entity.dxftype() == "DIMENSION":
        # Moving a text turns its angle into a vector, which fewer programs read.
        for text in entity.get_geometry_block().query("MTEXT"):
            text.set_rotation(text.get_rotation())


def _offsets(boxes: list[Bounds], gap: float) -> list[Vec2]:
    """How far to move each sheet's box so that they stand in rows of two. The first stays where it is."""
    pitch = max(right - left for left, _, right, _ in boxes[::2]) + gap
    offsets, y = [], boxes[0][3]
    for first in range(0, len(boxes), 2):
        row = boxes[first : first + 2]
        offsets += [Vec2(boxes[0][0] + n * pitch - box[0], y - box[3]) for n, box in enumerate(row)]
        y -= max(top - bottom for _, bottom, _, top in row) + gap
    return offsets


def _set_view_and_paper(document: Any, bounds: Bounds, unit: LengthUnit) -> None:
    """Make CAD open the drawing on all of `bounds`, and print them in the middle of an A3 page."""
    low, high = Vec2(bounds[:2]), Vec2(bounds[2:])
    size, middle = high - low, (low + high) / 2
    document.set_modelspace_vport(1.05 * max(size.y, size.x / 1.4), middle)
    paper = (Vec2(420, 297) if size.x > size.y else Vec2(297, 420)) / (1 if unit == "mm" else 25.4)
    scale = _PAPER_USED * min(paper.x / size.x, paper.y / size.y)
    document.modelspace().reset_extents(low.vec3, high.vec3)
    document.layout().reset_limits((0, 0), paper)
    document.header["$PSVPSCALE"], document.header["$PINSBASE"] = scale, (paper / 2 - middle * scale).vec3.xyz


def write_dxf(first: Sheet, title_fields: TitleFields, path: Path) -> None:
    """Write a sheet and its details into one file. The first keeps the device's own coordinates."""
    document, sheets = _new_document(first), framed(first, title_fields)
    boxes = [bounds_of(border.corners) for _, border in sheets]
    corners = []
    for (sheet, border), box, offset in zip(
        sheets, boxes, _offsets(boxes, _SHEET_GAP * first.height), strict=True
    ):
        _add_sheet(document.modelspace(), sheet, border, offset)
        corners += [(x + offset.x, y + offset.y) for x, y in (box[:2], box[2:])]
    _set_view_and_paper(document, bounds_of(corners), first.unit)
    document.saveas(path)
