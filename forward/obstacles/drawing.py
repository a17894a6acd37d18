"""The drawing of a guide with obstacles, seen from above, and that of a septum filter's insert from the side.

The guide's axis runs along the drawing's x, and one side wall lies on y = 0. The drawing gives positions as a
workshop measures them: to faces, and to the centres of posts. The exported table gives the model's own.
"""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Extent, Part, Phrase, Point, Remark, Size
from ..drawing.views import Circle, Corner, Drawing, Outline, Rectangle, Shape, Wall
from .parts import Diaphragm, Metal, Obstacle, Post, Slab, Strip, edges_of, faces_of

if TYPE_CHECKING:
    from .device import WaveguideObstacles

# The length of empty guide that is drawn before and behind the obstacles, as a fraction of its width.
_LEAD = 0.4
# A thinner jaw, in metres, is drawn as a foil. A search may leave a thickness just above 0, and no CAD kernel
# can separate two faces that close.
_MIN_THICKNESS = 2e-9
# Strips in one plane are cut from a foil if they are no wider than this fraction of the guide, which is
# 0.13 mm in WR-3. Wider ones are milled with the body.
_MAX_FOIL = 0.15
INSERT_TITLE = "The insert from the side"
# For each type of obstacle, the point to which its distance from the side wall is measured.
_FROM_WALL = {
    "diaphragm": "a window's nearer edge",
    "strip": "a strip's nearer edge",
    "post": "a post's centre",
}


class _Row(NamedTuple):
    """One row of the table of parts, before the sizes that place it along the guide are added.

    near, far: the part's two faces along the guide.
    position: the point that is measured from the datum: a post's centre, or else the near face.
    fields: the device fields that move that point, as in `Size.fields`.
    length: likewise, those that move the far face away from that point.
    exported: the part's rows of the exported table of dimensions.
    """

    part: Part
    kind: str
    near: Point
    far: Point
    position: Point
    fields: Mapping[str, float]
    exported: tuple[Size, ...] = ()
    length: Mapping[str, float] = {}


def top_view(device: "WaveguideObstacles") -> Drawing:
    guide, named = device.guide, [(f"obstacles.{i}", obstacle) for i, obstacle in enumerate(device.obstacles)]
    pieces = [piece for name, obstacle in named for piece in _pieces(name, obstacle, guide.a)]
    shapes = [piece for piece in pieces if not isinstance(piece, Wall)]
    xs = [*(obstacle.z for obstacle in device.obstacles), *(x for shape in shapes for x in shape.bounds[::2])]
    start, end = min(xs) - _LEAD * guide.a, max(xs) + _LEAD * guide.a
    width = callouts.vertical("Guide width", (start, 0.0), (start, guide.a), "guide.a", "left")
    rows = [_obstacle_row(device, index) for index in range(len(named))]
    dimensions = [width, *(size for row in rows for size in row.exported), *_spacings(named)]
    rows.sort(key=lambda row: row.position)
    walls, ending = [piece for piece in pieces if isinstance(piece, Wall)], "port 2"
    if field := device.end_distance:
        rows.append(_end_row(device, field))
        dimensions.append(callouts.parameter(field, device.at(field), "m"))
        plane = rows[-1].position[0]
        if device.is_shorted:
            end, ending = plane, "the short"
            walls.append(Wall(end, 0.0, end, guide.a))
        else:
            end, ending = max(end, plane + _LEAD * guide.a), "the load"
            # The load comes first, so that metal which crosses its reference plane is drawn over it.
            shapes.insert(0, Rectangle("load", "air", plane, 0.0, end, guide.a, "load"))
    return Drawing(
        title="The guide from above",
        shapes=tuple(shapes),
        walls=(*(Wall(start, y, end, y) for y in (0.0, guide.a)), *walls),
        dimensions=tuple(dimensions),
        depth=guide.b,
        interior=(_interior(device),),
        note=f"Port 1 is on the left, {ending} on the right.",
        callouts=_callouts(device, rows, width, start),
        details=(insert_view(device),) if is_septum_filter(device) else (),
    )


def _interior(device: "WaveguideObstacles") -> Rectangle:
    """The guide up to its short or its load, with a lead of one width at each port for a field solver."""
    width, faces = device.guide.a, [face for obstacle in device.obstacles for face in faces_of(obstacle)]
    end = max(faces) + width
    if field := device.end_distance:
        plane = max(obstacle.z for obstacle in device.obstacles) + device.at(field)
        end = plane if device.is_shorted else max(plane, end)
    return Rectangle("guide", "air", min(faces) - width, 0.0, end, width)


class _Jaw(NamedTuple):
    """One jaw of a diaphragm, with corners of this `radius`.

    It starts at the side wall at y = `wall`, and extends by `depth` in the direction `inwards`, which is ±1.
    """

    name: str
    wall: float
    inwards: int
    depth: float
    radius: float

    def y(self, from_wall: float) -> float:
        return self.wall + self.inwards * from_wall

    @property
    def rise(self) -> float:
        """How far from the wall a corner's arc ends."""
        return min(self.depth, self.radius)

    @property
    def overhang(self) -> float:
        """How far from the jaw's face that arc meets the wall."""
        return math.sqrt(self.rise * (2 * self.radius - self.rise))

    @property
    def angle(self) -> float:
        """The angle of that arc, in radians."""
        return math.atan2(self.overhang, self.radius - self.rise)


def _jaws(name: str, diaphragm: Diaphragm, width: float) -> list[_Jaw]:
    """A diaphragm's jaws. Where the window reaches a side wall, there is none on that side."""
    low, high = edges_of(diaphragm, width)
    lower = _Jaw(f"{name} lower jaw", 0.0, 1, low, diaphragm.corner_radius)
    upper = _Jaw(f"{name} upper jaw", width, -1, width - high, diaphragm.corner_radius)
    return [jaw for jaw in (lower, upper) if jaw.depth > 1e-9 * width]


def _pieces(name: str, obstacle: Obstacle, width: float) -> Iterator[Shape | Wall]:
    """The shapes of one obstacle. Metal of no thickness is a `Wall`."""
    if isinstance(obstacle, Post):
        yield Circle(name, "metal", obstacle.z, width / 2 + obstacle.offset, obstacle.diameter / 2)
        return
    near, far = faces_of(obstacle)
    if isinstance(obstacle, Slab):
        is_air = obstacle.eps_r == 1 and obstacle.tan_delta == 0
        yield Rectangle(name, "air" if is_air else "dielectric", near, 0.0, far, width, obstacle.label)
    elif isinstance(obstacle, Strip):
        yield _plate(name, near, far, *edges_of(obstacle, width))
    else:
        for jaw in _jaws(name, obstacle, width):
            if jaw.radius:
                yield from _milled_jaw(jaw, near, far)
            else:
                yield _plate(jaw.name, near, far, *sorted((jaw.wall, jaw.y(jaw.depth))))


def _plate(name: str, near: float, far: float, low: float, high: float) -> Rectangle | Wall:
    return Rectangle(name, "metal", near, low, far, high) if far > near else Wall(near, low, near, high, name)


def _milled_jaw(jaw: _Jaw, near: float, far: float) -> Iterator[Outline | Wall]:
    """The outline of a jaw with its two fillets. If the jaw is a foil, its part beyond them is a `Wall`."""
    turn, shoulder, tip = -jaw.inwards * jaw.angle, jaw.y(jaw.rise), jaw.y(jaw.depth)
    is_foil = far - near < _MIN_THICKNESS
    corners = [Corner(near - jaw.overhang, jaw.wall), Corner(far + jaw.overhang, jaw.wall, turn)]
    if not is_foil:
        corners.append(Corner(far, shoulder))
        if jaw.depth > jaw.rise:
            corners += [Corner(far, tip), Corner(near, tip)]
    yield Outline(jaw.name, "metal", (*corners, Corner(near, shoulder, turn)))
    if is_foil and jaw.depth > jaw.rise:
        yield Wall(near, shoulder, near, tip, jaw.name)


def _spacings(named: list[tuple[str, Obstacle]]) -> list[Size]:
    """The distances between the planes of neighbouring obstacles, for the exported table."""
    neighbours = pairwise(sorted(named, key=lambda pair: pair[1].z))
    return [
        Size("", b.z - a.z, name=f"{first} to {second}")
        for (first, a), (second, b) in neighbours
        if b.z > a.z
    ]


def _has_offsets(device: "WaveguideObstacles") -> bool:
    return any(getattr(obstacle, "offset", 0) for obstacle in device.obstacles)


def _obstacle_row(device: "WaveguideObstacles", index: int) -> _Row:
    obstacle, width, path = device.obstacles[index], device.guide.a, f"obstacles.{index}"
    (near, far), z, radius = faces_of(obstacle), obstacle.z, None
    # The lengths along the guide are measured at the height y, and the label points at the height `top`.
    x, y, top = near, 0.0, width
    if isinstance(obstacle, Post):
        x, radius = z, obstacle.diameter / 2
        y = top = width / 2 + obstacle.offset
    elif isinstance(obstacle, Strip):
        y, top = edges_of(obstacle, width)
    thickness = callouts.horizontal("Thickness", (near, y), (far, y), f"{path}.thickness")
    if not isinstance(obstacle, Slab):
        cells, exported = _metal_sizes(device, obstacle, path, thickness)
    else:
        material = [Remark("Material", obstacle.material)] if obstacle.material else []
        cells = [thickness, *material, callouts.parameter(f"{path}.eps_r", obstacle.eps_r, heading="εr")]
        exported = [thickness]
    part = Part(str(index + 1), (z, top), tuple(cells), radius)
    row = _Row(part, obstacle.type, (near, y), (far, y), (x, y), {f"{path}.z": 1}, tuple(exported))
    if not is_septum_filter(device):
        return row
    # A septum's length is a large part of the pitch, and moves both its faces.
    return row._replace(fields={f"{path}.z": 1, f"{path}.thickness": -0.5}, length={f"{path}.thickness": 1})


def _metal_sizes(
    device: "WaveguideObstacles", obstacle: Metal, path: str, thickness: Size
) -> tuple[list[Size | Remark], list[Size]]:
    """The sizes of a post, a strip or a diaphragm: those to draw, and those to export.

    The drawing measures an offset from the side wall, and the export from the axis. Zeros are not exported.
    """
    (near, far), (low, high), z = faces_of(obstacle), edges_of(obstacle, device.guide.a), obstacle.z
    if isinstance(obstacle, Post):
        extent, along = Extent("diameter", (z, low), (z, high)), []
        x, y = z, device.guide.a / 2 + obstacle.offset
    else:
        extent, along = Extent("y", (far, low), (far, high)), [thickness]
        x, y = near, low
    across = callouts.dimension(obstacle.across.capitalize(), extent, f"{path}.{obstacle.across}")
    corner = _corner_radius(path, obstacle, device.guide.a)
    from_wall = (
        [callouts.vertical("From B", (x, 0), (x, y), f"{path}.offset")] if _has_offsets(device) else []
    )
    exported = across, *along, callouts.parameter(f"{path}.offset", obstacle.offset, "m"), *corner
    return [*along, across, *corner, *from_wall], [size for size in exported if size.value]


def _corner_radius(path: str, obstacle: Obstacle, width: float) -> list[Size]:
    """The radius of a milled diaphragm's corners, measured on its longest arc. Other obstacles have none."""
    jaws = _jaws(path, obstacle, width) if isinstance(obstacle, Diaphragm) and obstacle.corner_radius else []
    if not jaws:
        return []
    # The upper jaw is preferred, since the other dimensions stand below the view.
    jaw = max(reversed(jaws), key=lambda jaw: jaw.rise)
    x, radius, half = faces_of(obstacle)[0] - jaw.overhang, jaw.radius, jaw.angle / 2
    on_arc = x + radius * math.sin(half), jaw.y(radius * (1 - math.cos(half)))
    extent = Extent("radius", (x, jaw.y(radius)), on_arc)
    return [callouts.dimension("Corner radius", extent, f"{path}.corner_radius")]


def _end_row(device: "WaveguideObstacles", field: str) -> _Row:
    """The row of the short or the load's plane. `field` holds its distance behind the last obstacle."""
    last = max(range(len(device.obstacles)), key=lambda index: device.obstacles[index].z)
    plane = device.obstacles[last].z + device.at(field), 0.0
    label, kind = ("S", "short") if device.is_shorted else ("L", "load's plane")
    part = Part(label, (plane[0], device.guide.a), ())
    return _Row(part, kind, plane, plane, plane, {f"obstacles.{last}.z": 1, field: 1})


def _callouts(device: "WaveguideObstacles", rows: list[_Row], width: Size, start: float) -> Callouts:
    """Assemble the callouts. `rows` are in order along the guide, which is drawn from x = `start`."""
    datum, types = rows[0].position, {obstacle.type for obstacle in device.obstacles}
    is_mixed, is_chain = len({row.kind for row in rows}) > 1, rows[-1].position[0] > datum[0]
    parts, sizes, datums = [], [width], []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        kind = [Remark("Type", row.kind)] if is_mixed else []
        position = callouts.from_datum(datum, row.position, row.fields)
        step = _step_to_next(row, following, is_drilled=types == {"post"}) if following else []
        if row.length:
            # As on the insert's own sheet, the gaps define a septum filter and the positions follow.
            position = callouts.from_datum(datum, row.position, {}, "reference")
            step = [replace(size, role="defining") for size in step]
        parts.append(row.part._replace(cells=(*kind, position, *row.part.cells, *step)))
    if is_chain:
        sizes.insert(0, callouts.overall(min(row.near for row in rows), max(row.far for row in rows)))
        datums.append(Datum("A", "x", datum))
    if _has_offsets(device):
        datums.append(Datum("B", "y", (start, 0.0)))
    slabs = (obstacle.label for obstacle in device.obstacles if isinstance(obstacle, Slab))
    return Callouts(
        noun="Obstacle",
        parts=tuple(parts),
        sizes=tuple(sizes),
        datums=tuple(datums),
        materials=(callouts.metal_label(device.guide), *slabs),
        guide=callouts.guide_phrase(device.guide, "guide"),
        notes=((" ".join(_position_notes(types, is_chain, _has_offsets(device))),),),
    )


def _step_to_next(row: _Row, following: _Row, is_drilled: bool) -> list[Size]:
    """The pitch or the clear gap to the next part. Parts that stand side by side have none."""
    start, end = (row.position, following.position) if is_drilled else (row.far, following.near)
    fields = dict(following.fields)
    for path, weight in (*row.fields.items(), *row.length.items()):
        fields[path] = fields.get(path, 0) - weight
    size = callouts.horizontal("Pitch to next" if is_drilled else "Clear gap to next", start, end)
    return [replace(size, fields=fields, role="optional")] if end[0] > start[0] else []


def _position_notes(types: Set[str], is_chain: bool, has_offsets: bool) -> Iterator[str]:
    """The sentences that say to which points the positions are measured."""
    if is_chain and "post" in types:
        ends = "a post's centre" if types == {"post"} else "the nearer face or a post's centre"
        yield f"Lengths from A run to {ends}. The overall length is over the parts' surfaces."
    elif is_chain:
        yield "Lengths from A run to the nearer face."
    if has_offsets:
        ends = " or ".join(end for kind, end in _FROM_WALL.items() if kind in types)
        yield f"Lengths from the wall B run to {ends}. All parts span the guide's height."
    else:
        yield "All parts are centred, and span the guide's height."


def is_septum_filter(device: "WaveguideObstacles") -> bool:
    """Whether the obstacles are all septa of one foil, which lies along the guide and clear of its walls."""
    width, first = device.guide.a, device.obstacles[0]
    septa = [part for part in device.obstacles if isinstance(part, Strip) and part.thickness > 0]
    if len(septa) < len(device.obstacles) or not isinstance(first, Strip):
        return False
    low, high = edges_of(first, width)
    return (
        all(math.dist(edges_of(part, width), (low, high)) < 1e-9 * width for part in septa)
        and first.width <= _MAX_FOIL * width
        and first.width < max(part.thickness for part in septa)
        and min(low, width - high) > 1e-9 * width
    )


class Blank(NamedTuple):
    """The foil from which an insert is etched, in metres.

    start, end: the z of its two ends.
    rail: the width of the metal above and below the guide, which the housing clamps.
    holes: the z, the height over the lower broad wall, and the diameter of each.
    """

    start: float
    end: float
    rail: float
    holes: tuple[tuple[float, float, float], ...] = ()


def _plain_blank(device: "WaveguideObstacles") -> Blank:
    """The blank without a housing: as long as the guide's interior, with rails as wide as that is high."""
    inside, rail = _interior(device), device.guide.b
    return Blank(inside.x0, inside.x1 + (rail if device.is_shorted else 0.0), rail)


def insert_view(device: "WaveguideObstacles", blank: Blank | None = None) -> Drawing:
    """A septum filter's foil, seen from the side. The lower broad wall lies on y = 0."""
    start, end, rail, holes = blank or _plain_blank(device)
    height, gauge = device.guide.b, device.at("obstacles.0.width")
    rows = sorted((_obstacle_row(device, n) for n in range(len(device.obstacles))), key=lambda row: row.near)
    # The foil is open at each port. Behind a short it is closed.
    stop = _interior(device).x1 if device.is_shorted else end
    edges = [start, *(face[0] for row in rows for face in (row.near, row.far)), stop]
    windows = [(x0, x1) for x0, x1 in zip(edges[::2], edges[1::2], strict=True) if x1 > x0]
    datum, corner = (edges[1], 0.0), (start, -rail)
    sizes = [
        callouts.horizontal("Lead", corner, datum),
        callouts.horizontal("Overall length", corner, (end, -rail)),
        callouts.vertical("Window height", (start, 0.0), (start, height), "guide.b", "left"),
        callouts.vertical("Overall height", corner, (start, height + rail), side="left"),
        callouts.vertical("Rail", (end, -rail), (end, 0.0), side="right"),
    ]
    if device.is_shorted:
        sizes.insert(1, callouts.horizontal("Short from A", datum, (stop, 0.0)))
    foil = callouts.parameter("obstacles.0.width", gauge, "m")
    notes: list[Phrase] = [
        ("Etch through a foil of gauge ", foil, ". Lengths from A run to a septum's nearer edge.")
    ]
    if holes:
        notes.append(("A is the first septum's nearer edge, and C is the foil's lower edge.",))
        notes.append(("The lead, the overall sizes and the screws' holes have the tolerance of sheet 2.",))
    if blank is None:
        notes.append(("The lead and the rails are free: fit them to the housing, or give `housing`.",))
    return Drawing(
        title=INSERT_TITLE,
        shapes=(
            _foil_outline(
                Blank(start, end, rail), height, edges[1], None if device.is_shorted else edges[-2]
            ),
            *(
                Rectangle("window", "air", x0, 0.0, x1, height)
                for x0, x1 in windows
                if start < x0 and x1 < end
            ),
            *(Circle("hole", "air", x, y, diameter / 2) for x, y, diameter in holes),
        ),
        depth=gauge,
        note="Port 1 is on the left.",
        callouts=Callouts(
            noun="Septum or hole" if holes else "Septum",
            parts=(*_septum_parts(rows, datum, height), *_hole_parts(holes, (datum[0], -rail))),
            sizes=tuple(sizes),
            datums=(Datum("A", "x", datum), *([Datum("C", "y", corner)] if holes else [])),
            materials=(callouts.metal_label(device.guide),),
            guide=callouts.guide_phrase(device.guide, "guide"),
            notes=tuple(notes),
        ),
    )


def _foil_outline(blank: Blank, height: float, first: float, last: float | None) -> Outline:
    """The foil's edge, with a notch up to the `first` septum and, unless it is None, one from the `last`."""
    start, end, bottom, top = blank.start, blank.end, -blank.rail, height + blank.rail
    behind = [] if last is None else [(end, 0.0), (last, 0.0), (last, height), (end, height)]
    before = [(start, height), (first, height), (first, 0.0), (start, 0.0)]
    corners = [(start, bottom), (end, bottom), *behind, (end, top), (start, top), *before]
    return Outline("insert", "metal", tuple(Corner(x, y) for x, y in corners))


def _septum_parts(rows: list[_Row], datum: Point, height: float) -> Iterator[Part]:
    """The septa's lengths and the windows between them define the part. The positions follow from those."""
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        near, far = (row.near[0], 0.0), (row.far[0], 0.0)
        cells = [
            callouts.from_datum(datum, near, {}, "reference"),
            callouts.horizontal("Length", near, far, next(iter(row.length))),
        ]
        if following and (gap := _step_to_next(row, following, is_drilled=False)):
            window = callouts.horizontal("Window to next", far, (following.near[0], 0.0))
            cells.append(replace(window, fields=gap[0].fields))
        yield Part(row.part.label, ((near[0] + far[0]) / 2, height / 2), tuple(cells))


def _hole_parts(holes: tuple[tuple[float, float, float], ...], datum: Point) -> Iterator[Part]:
    """The holes by their coordinates, from the point where A meets C. One before A has a negative one."""
    for number, (x, y, diameter) in enumerate(sorted(holes), 1):
        cells = Size("From A", x - datum[0]), Size("From C", y - datum[1]), Size("Diameter", diameter)
        yield Part(f"H{number}", (x, y), cells, diameter / 2)
