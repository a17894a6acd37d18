"""Writes a drawing's parts as named solids in a STEP file, in millimetres.

It uses OCP, the OpenCascade binding on which build123d and CadQuery are built, because OCP loads in a fifth
of the time that either of them takes.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder, BRepPrimAPI_MakePrism
from OCP.GC import GC_MakeArcOfCircle
from OCP.gp import gp_Ax2, gp_Ax3, gp_Dir, gp_Pln, gp_Pnt, gp_Vec
from OCP.IFSelect import IFSelect_ReturnStatus
from OCP.Message import Message, Message_Gravity
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.XCAFDoc import XCAFDoc_DocumentTool

from ...forward.drawing.views import Circle, Corner, Drawing, Rectangle, Shape, Wall

MM = 1e3
# OpenCascade cannot tell apart two faces that are closer than this, in mm.
_MIN_THICKNESS = 1e-6


def _overlap(first: Shape, second: Shape) -> float:
    """The shorter side in mm of the overlap of two shapes' bounding boxes; negative if they are apart."""
    a, b = first.bounds, second.bounds
    return MM * min(min(a[2], b[2]) - max(a[0], b[0]), min(a[3], b[3]) - max(a[1], b[1]))


def _point(x: float, y: float) -> Any:
    return gp_Pnt(x * MM, y * MM, 0)


def _edge(start: Corner, end: Corner) -> Any:
    """The straight edge or the arc from one corner to the next."""
    ends = _point(start.x, start.y), _point(end.x, end.y)
    if abs(start.turn) * ends[0].Distance(ends[1]) < _MIN_THICKNESS:
        return BRepBuilderAPI_MakeEdge(*ends).Edge()
    arc = GC_MakeArcOfCircle(ends[0], _point(*start.towards(end, 0.5)), ends[1])
    return BRepBuilderAPI_MakeEdge(arc.Value()).Edge()


def _prism(flat: Any, depth: float) -> Any:
    return BRepPrimAPI_MakePrism(flat, gp_Vec(0, 0, depth * MM)).Shape()


def _extruded_solid(shape: Shape, depth: float) -> Any:
    """Extrude a shape by `depth` metres."""
    if isinstance(shape, Rectangle):
        far = gp_Pnt(shape.x1 * MM, shape.y1 * MM, depth * MM)
        return BRepPrimAPI_MakeBox(_point(shape.x0, shape.y0), far).Shape()
    if isinstance(shape, Circle):
        axis = gp_Ax2(_point(shape.x, shape.y), gp_Dir(0, 0, 1))
        return BRepPrimAPI_MakeCylinder(axis, shape.radius * MM, depth * MM).Shape()
    wire = BRepBuilderAPI_MakeWire()
    kept = [start for start, end in shape.edges if math.dist(start[:2], end[:2]) * MM > _MIN_THICKNESS]
    for start, end in replace(shape, corners=tuple(kept)).edges:
        wire.Add(_edge(start, end))
    return _prism(BRepBuilderAPI_MakeFace(wire.Wire(), True).Face(), depth)


def has_volume(shape: Shape) -> bool:
    return _overlap(shape, shape) > _MIN_THICKNESS


def foils(drawing: Drawing) -> list[Wall]:
    """The metal parts that have no thickness."""
    thin = [Wall(*s.bounds, s.name) for s in drawing.shapes if s.substance == "metal" and not has_volume(s)]
    parts = [wall for wall in (*drawing.walls, *thin) if wall.name]
    return [part for part in parts if math.hypot(part.x1 - part.x0, part.y1 - part.y0) * MM > _MIN_THICKNESS]


def solid_of(shape: Shape, form: str, depth: float) -> Any:
    """A shape's solid, in a drawing of this `form`. A turned rectangle is revolved about the x axis."""
    if form != "turned":
        return _extruded_solid(shape, depth)
    near, _, far, radius = shape.bounds
    return BRepPrimAPI_MakeCylinder(
        gp_Ax2(_point(near, 0), gp_Dir(1, 0, 0)), radius * MM, (far - near) * MM
    ).Shape()


def _printed_face(shape: Shape, height: float) -> Any:
    """A rectangle as a face with no thickness, `height` metres above the drawing's plane."""
    x0, y0, x1, y1 = (side * MM for side in shape.bounds)
    plane = gp_Pln(gp_Ax3(gp_Pnt(0, 0, height * MM), gp_Dir(0, 0, 1), gp_Dir(1, 0, 0)))
    return BRepBuilderAPI_MakeFace(plane, x0, x1, y0, y1).Face()


def _bodies(drawing: Drawing, depth: float) -> Iterator[tuple[str, Any]]:
    """The name and the body of each part. Later shapes are cut out of the earlier ones that they overlap."""
    shapes = list(filter(has_volume, drawing.shapes))
    if drawing.form == "printed":
        yield from ((f"{s.name} foil", _printed_face(s, depth)) for s in shapes if s.substance == "metal")
        shapes = [shape for shape in shapes if shape.substance != "metal"]
    for index, shape in enumerate(shapes):
        if shape.substance != "air":
            solid = solid_of(shape, drawing.form, depth)
            for later in shapes[index + 1 :]:
                if _overlap(shape, later) > _MIN_THICKNESS:
                    solid = BRepAlgoAPI_Cut(solid, solid_of(later, drawing.form, depth)).Shape()
            yield f"{shape.name} {shape.substance}", solid
    for foil in foils(drawing):
        yield f"{foil.name} foil", _prism(_edge(Corner(foil.x0, foil.y0), Corner(foil.x1, foil.y1)), depth)


def write_step(drawing: Drawing, depth: float, path: Path) -> bool:
    """Write a solid for each part that is not air, and a face for each foil, all `depth` metres deep.

    Returns False, and writes nothing, if there is no such part.
    """
    bodies = list(_bodies(drawing, depth))
    if bodies:
        write_bodies(bodies, path)
    return bool(bodies)


def write_bodies(bodies: Iterable[tuple[str, Any]], path: Path) -> None:
    """Write OpenCascade shapes, whose lengths are in millimetres, each under its name."""
    document = TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    XCAFDoc_DocumentTool.SetLengthUnit_s(document, 1 / MM)
    parts = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())
    for name, body in bodies:
        TDataStd_Name.Set_s(parts.AddShape(body, False), TCollection_ExtendedString(name))
    # OpenCascade would print its statistics to standard output.
    for printer in Message.DefaultMessenger_s().Printers():
        printer.SetTraceLevel(Message_Gravity.Message_Fail)
    writer = STEPCAFControl_Writer()
    writer.Transfer(document)
    if writer.Write(str(path)) != IFSelect_ReturnStatus.IFSelect_RetDone:
        raise OSError(f"cannot write {path}")
