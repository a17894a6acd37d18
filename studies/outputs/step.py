"""A drawing's parts as named STEP solids, in millimetres.

Written through OCP, the OpenCascade binding under build123d and CadQuery, which loads in a fifth of
the time of either.
"""

from pathlib import Path
from typing import Any

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.IFSelect import IFSelect_ReturnStatus
from OCP.Message import Message, Message_Gravity
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.XCAFDoc import XCAFDoc_DocumentTool

from ...forward.views import Circle, Drawing, Rectangle
from .layout import MM

# Thinner than this, in mm, OpenCascade cannot tell two faces apart.
_THINNEST = 1e-6


def _box(shape: Rectangle | Circle) -> tuple[float, float, float, float]:
    if isinstance(shape, Rectangle):
        return shape.x0 * MM, shape.y0 * MM, shape.x1 * MM, shape.y1 * MM
    x, y, radius = shape.x * MM, shape.y * MM, shape.radius * MM
    return x - radius, y - radius, x + radius, y + radius


def _solid(shape: Rectangle | Circle, depth: float) -> Any:
    x0, y0, x1, y1 = _box(shape)
    if isinstance(shape, Rectangle):
        return BRepPrimAPI_MakeBox(gp_Pnt(x0, y0, 0), gp_Pnt(x1, y1, depth)).Shape()
    axis = gp_Ax2(gp_Pnt(shape.x * MM, shape.y * MM, 0), gp_Dir(0, 0, 1))
    return BRepPrimAPI_MakeCylinder(axis, shape.radius * MM, depth).Shape()


def _shared_extent(first: Rectangle | Circle, second: Rectangle | Circle) -> float:
    a, b = _box(first), _box(second)
    return min(min(a[2], b[2]) - max(a[0], b[0]), min(a[3], b[3]) - max(a[1], b[1]))


def write_step(drawing: Drawing, depth: float, path: Path) -> bool:
    """One solid per part that is not air, extruded by `depth` metres. False if there is no such part."""
    shapes = [shape for shape in drawing.shapes if _shared_extent(shape, shape) > _THINNEST]
    if all(shape.substance == "air" for shape in shapes):
        return False
    document = TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    XCAFDoc_DocumentTool.SetLengthUnit_s(document, 1 / MM)
    parts = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())
    for index, shape in enumerate(shapes):
        if shape.substance != "air":
            solid = _solid(shape, depth * MM)
            for later in shapes[index + 1 :]:
                if _shared_extent(shape, later) > _THINNEST:
                    solid = BRepAlgoAPI_Cut(solid, _solid(later, depth * MM)).Shape()
            TDataStd_Name.Set_s(
                parts.AddShape(solid, False), TCollection_ExtendedString(f"{shape.name} {shape.substance}")
            )
    # OpenCascade would print its statistics to standard output.
    for printer in Message.DefaultMessenger_s().Printers():
        printer.SetTraceLevel(Message_Gravity.Message_Fail)
    writer = STEPCAFControl_Writer()
    writer.Transfer(document)
    if writer.Write(str(path)) != IFSelect_ReturnStatus.IFSelect_RetDone:
        raise OSError(f"cannot write {path}")
    return True
