"""The dimensions and notes that a device wants on its workshop drawing. Values are in SI units.

A device says what is measured, and between which points. `studies.outputs.drafting` decides how each number
is written and where it stands.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from ..guide import Guide
from ..metals import Metallic

Point = tuple[float, float]
# Where a dimension line is drawn. The first four lie outside the view, on that side of it. "across" runs
# through the feature itself, and "beside" next to it.
Side = Literal["below", "above", "left", "right", "across", "beside"]
# - A "defining" size is one to which the part is made.
# - A "reference" size follows from the others, and is written in brackets.
# - An "optional" size also follows from the others. It is drawn in the view only if it carries a tolerance.
# - A "datum" size is the 0 from which the other sizes of its column are measured.
Role = Literal["defining", "reference", "optional", "datum"]


class Extent(NamedTuple):
    """The two points between which a size is measured: along x, along y, across a circle, or as a radius.

    A radius runs from the centre to a point on the arc.
    """

    kind: Literal["x", "y", "diameter", "radius"]
    start: Point
    end: Point
    side: Side = "beside"

    @property
    def length(self) -> float:
        dx, dy = self.end[0] - self.start[0], self.end[1] - self.start[1]
        return abs({"x": dx, "y": dy}.get(self.kind, math.hypot(dx, dy)))


@dataclass(frozen=True)
class Size:
    """One number that describes a part, for its drawing or its exported table of dimensions.

    heading: its label on the drawing. The parts' sizes that share a heading form one column of a table.
    fields: the derivative of the value with respect to each device field on which it depends, by the field's
        path. The size takes its tolerance from those fields.
    extent: where it is measured in the view, or None for a value such as a permittivity.
    unit: its SI unit.
    prefix: text to write before the number in the view, such as "Ø".
    name: its name in the exported table. For a field of the device, that is the field's path.
    """

    heading: str
    value: float
    fields: Mapping[str, float] = field(default_factory=dict)
    extent: Extent | None = None
    role: Role = "defining"
    unit: str = "m"
    prefix: str = ""
    name: str = ""


class Remark(NamedTuple):
    """A cell of the table of parts that holds text, such as a material."""

    heading: str
    text: str


# A line of text, in which each size is formatted like the others on the drawing.
Phrase = tuple[str | Size, ...]


class Part(NamedTuple):
    """One part of a device, such as a layer or a post, with its row of the table of parts.

    In the view, its `label` points at `anchor`. If it has a `radius`, the label is placed at the circle of
    that radius around `anchor`.
    """

    label: str
    anchor: Point
    cells: tuple[Size | Remark, ...]
    radius: float | None = None


class Datum(NamedTuple):
    """The face through `point` from which lengths along this `axis` are measured."""

    letter: str
    axis: Literal["x", "y"]
    point: Point


class ViewLine(NamedTuple):
    """An edge of an additional view, such as a plan. A hidden edge is drawn dashed."""

    start: Point
    end: Point
    is_hidden: bool = False


@dataclass(frozen=True)
class Callouts:
    """Everything that a workshop drawing states besides the shapes.

    noun: what one of the `parts` is called, such as "Layer".
    sizes: the sizes of the device as a whole.
    materials, guide: the entries of the title block. A material that is listed twice is shown once.
    lines: the edges of any additional view.
    is_housing: whether this is a view of a housing, whose own sizes do not affect the response.
    """

    noun: str = "Part"
    parts: tuple[Part, ...] = ()
    sizes: tuple[Size, ...] = ()
    datums: tuple[Datum, ...] = ()
    materials: tuple[str, ...] = ()
    guide: Phrase = ()
    notes: tuple[Phrase, ...] = ()
    lines: tuple[ViewLine, ...] = ()
    is_housing: bool = False


def dimension(
    heading: str, extent: Extent, path: str = "", role: Role = "defining", prefix: str = ""
) -> Size:
    """The size that `extent` measures. `path` names the device field that sets it, if there is one."""
    return Size(heading, extent.length, {path: 1} if path else {}, extent, role, prefix=prefix, name=path)


def horizontal(
    heading: str, start: Point, end: Point, path: str = "", side: Side = "below", role: Role = "defining"
) -> Size:
    """A `dimension` along x."""
    return dimension(heading, Extent("x", start, end, side), path, role)


def vertical(
    heading: str, start: Point, end: Point, path: str = "", side: Side = "beside", prefix: str = ""
) -> Size:
    """A `dimension` along y."""
    return dimension(heading, Extent("y", start, end, side), path, prefix=prefix)


def parameter(path: str, value: float, unit: str = "", heading: str = "") -> Size:
    """A size that is not measured in the view. It can stand in a table or in a line of text."""
    return Size(heading, value, {path: 1}, unit=unit, name=path)


def overall(start: Point, end: Point) -> Size:
    """The overall length along x, as a reference size."""
    return horizontal("Overall length", start, end, role="reference")


def from_datum(datum: Point, face: Point, fields: Mapping[str, float], role: Role = "defining") -> Size:
    """The distance of a face along x from the datum A."""
    size = horizontal("From A", datum, face)
    return replace(size, fields=fields, role=role if size.value else "datum")


def stacked_sizes(faces: Sequence[Point], path: str, heading: str) -> list[tuple[Size, Size]]:
    """Each part's own length and its distance from the datum, for parts that are made singly and stacked.

    `path` names the length, with {} in place of the part's index.
    """
    return [
        (horizontal(heading, near, far, path.format(index)), from_datum(faces[0], near, {}, "reference"))
        for index, (near, far) in enumerate(pairwise(faces))
    ]


def named_lengths(parts: Iterable[Part]) -> list[Size]:
    """The parts' sizes that have a name and are measured in the view, for `Drawing.dimensions`."""
    return [c for part in parts for c in part.cells if isinstance(c, Size) and c.name and c.extent]


def metal_label(part: Metallic) -> str:
    """The part's metal for a title block, such as "aluminium, silver plated"."""
    if part.plating:
        return f"{part.metal or 'metal'}, {part.plating} plated"
    if part.metal:
        return part.metal
    if part.conductivity is None:
        return "metal, modelled without loss"
    return f"metal of {part.conductivity / 1e6:.3g} MS/m"


def guide_phrase(guide: Guide, path: str) -> Phrase:
    """The title block's entry for a waveguide, which is the device's field `path`.

    Only the height carries a tolerance here, since the view already shows the width with its own.
    """
    name = f"{guide.standard_name}, " if guide.standard_name else ""
    return name, Size("", guide.a), " × ", parameter(f"{path}.b", guide.b, "m")
