"""Builds a housing's pieces, and the air inside a device, as build123d solids in millimetres.

build123d takes seconds to load, so this module is imported only when solids are asked for.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from build123d import Plane, Solid

from ...forward.core.errors import DeviceError
from ...forward.drawing.views import Circle, Drawing, Rectangle, Shape, Wall
from ...forward.housing.parts import Box, Hole, Layout
from .step import MM, foils, has_volume, solid_of

# A solid cannot hold a foil of no thickness, so the air gets a slit of this fraction of the guide's width.
SLIT = 1e-4


def air_of(drawing: Drawing, depth: float, name: str = "the air") -> Solid:
    """The drawing's interior less its metal, `depth` metres deep. Raises DeviceError unless it is whole."""
    spaces = [shape for shape in drawing.interior if has_volume(shape)]
    metal = [shape for shape in drawing.shapes if shape.substance == "metal" and has_volume(shape)]
    metal += slits(drawing)

    def solids(shapes: Iterable[Shape]) -> list[Solid]:
        return [Solid(solid_of(shape, drawing.form, depth)) for shape in shapes]

    return _combined(name, solids(spaces), solids(metal))


def slits(drawing: Drawing) -> list[Rectangle]:
    """A thin plate for each foil. A sheet across the whole guide is left out: it is resistive, not metal."""
    width = max(shape.y1 - shape.y0 for shape in drawing.interior)

    def plate(foil: Wall) -> Rectangle:
        (x0, x1), (y0, y1) = sorted((foil.x0, foil.x1)), sorted((foil.y0, foil.y1))
        half = SLIT * width / 2
        if x1 - x0 < y1 - y0:
            return Rectangle(foil.name, "metal", x0 - half, y0, x1 + half, y1)
        return Rectangle(foil.name, "metal", x0, y0 - half, x1, y1 + half)

    return [plate(foil) for foil in foils(drawing) if not math.isclose(abs(foil.y1 - foil.y0), width)]


def housing_of(layout: Layout) -> dict[str, Solid]:
    """Each piece and each pin, by name. Raises DeviceError if a piece is not one solid."""
    # The posts are pins, so the pocket is milled as if they were not there.
    milled = tuple(shape for shape in layout.inside.shapes if not isinstance(shape, Circle))
    pocket = air_of(replace(layout.inside, shapes=milled), layout.channel.high[2], "the pocket")
    drills = [_cylinder(hole) for hole in layout.holes]
    solids = {
        piece.name: _combined(f"the {piece.name}", [_block(box) for box in piece.blocks], [pocket, *drills])
        for piece in layout.pieces
    }
    pins = zip(layout.pins, layout.holes_of("pin"), strict=True)
    return solids | {f"pin {pin.number}": _cylinder(hole) for pin, hole in pins}


def _block(box: Box) -> Solid:
    length, width, height = (MM * (high - low) for low, high in zip(*box, strict=True))
    return Solid.make_box(length, width, height, Plane(tuple(MM * value for value in box.low)))


def _cylinder(hole: Hole) -> Solid:
    direction = tuple(float(axis == hole.axis) for axis in range(3))
    plane = Plane(tuple(MM * value for value in hole.start), z_dir=direction)
    return Solid.make_cylinder(MM * hole.diameter / 2, MM * hole.length, plane)


def _combined(name: str, added: Sequence[Solid], removed: Sequence[Solid]) -> Solid:
    """The union of some solids less others, which must be one valid solid."""
    shape: Any = added[0].fuse(*added[1:]) if len(added) > 1 else added[0]
    solids = (shape.cut(*removed) if removed else shape).solids()
    if len(solids) != 1:
        raise DeviceError(
            f"{name} is in {len(solids)} pieces, since metal closes the guide; leave an opening"
        )
    if not solids[0].is_valid:
        raise DeviceError(f"{name} is no valid solid; move apart any parts that touch only along a line")
    return solids[0]
