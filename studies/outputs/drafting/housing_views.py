"""The workshop's views of a housing: each piece on its joint, the whole from the side, and the flange.

They follow the device's own sheet, which alone gives the sizes inside the guide.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ....forward.core.device import Device
from ....forward.drawing.callouts import (
    Callouts,
    Datum,
    Part,
    Phrase,
    Point,
    Remark,
    Size,
    ViewLine,
    horizontal,
    vertical,
)
from ....forward.drawing.views import Circle, Corner, Drawing, Outline, Rectangle, Shape, Substance
from ....forward.housing.cross_section import rounded_down
from ....forward.housing.layout import lay_out
from ....forward.housing.parts import Box, Hole, Layout, Piece
from ....forward.housing.settings import Housing
from ....forward.obstacles.device import WaveguideObstacles
from ....forward.obstacles.drawing import Blank, insert_view
from ....forward.obstacles.parts import Post, Slab, faces_of
from .primitives import outline


def housing_views(device: Device, housing: Housing) -> tuple[Drawing, ...]:
    """The sheets that follow the device's own. Raises DeviceError if this design can have no housing."""
    layout = lay_out(device, housing)
    assert isinstance(device, WaveguideObstacles)
    first, last = layout.pieces[0], layout.pieces[-1]
    return (
        _joint_view(device, layout, first),
        _joint_view(device, layout, last),
        _side_view(device, layout),
        _flange_view(layout),
        *([_insert_with_holes(device, layout)] if layout.has_insert else []),
    )


def _insert_with_holes(device: WaveguideObstacles, layout: Layout) -> Drawing:
    insert = layout.pieces[1]
    (foil,), holes = insert.blocks, (h for h in layout.holes if h.axis == 1 and _enters(h, insert))
    circles = tuple((hole.start[0], hole.start[2], hole.diameter) for hole in holes)
    return insert_view(device, Blank(foil.low[0], foil.high[0], layout.wall, circles))


def _sheet(layout: Layout, title: str, shapes: Sequence[Shape], **entries: Any) -> Drawing:
    """A view with the device's own metal and guide. `entries` are further fields of its `Callouts`."""
    own = layout.inside.callouts
    assert own is not None
    stated = Callouts(materials=own.materials[:1], guide=own.guide, is_housing=True, **entries)
    return Drawing(title, tuple(shapes), callouts=stated)


def _rectangle(box: Box, axis: int, substance: Substance = "metal") -> Rectangle:
    """A box as it is seen with x to the right and `axis` upwards."""
    return Rectangle("", substance, box.low[0], box.low[axis], box.high[0], box.high[axis])


def _hidden(left: float, bottom: float, right: float, top: float) -> list[ViewLine]:
    """The hidden edges of a box: its bottom, right, top and left."""
    return [ViewLine(*edge, is_hidden=True) for edge in outline((left, bottom, right, top))]


def _datum_a(device: WaveguideObstacles) -> Point:
    """The first face or post's centre, from which the device's own sheet measures."""
    return min(
        (part.z, device.guide.a / 2 + part.offset) if isinstance(part, Post) else (faces_of(part)[0], 0.0)
        for part in device.obstacles
    )


def _joint_view(device: WaveguideObstacles, layout: Layout, piece: Piece) -> Drawing:
    """A piece as it lies on the mill, with its joint uppermost and port 1 on the left."""
    across, is_first = 3 - layout.axis, piece is layout.pieces[0]
    # Two faces that meet are mirror images. The datum E is the same side of the housing in both.
    sign = 1 if is_first != layout.has_insert else -1
    start, barrel, channel, plate = layout.channel.low[0], layout.barrel, layout.channel, layout.flanges[0]
    side = sign * barrel.low[across]

    def at(point: Sequence[float]) -> Point:
        return point[0], sign * point[across]

    shapes: list[Shape] = [_silhouette(piece, at)]
    holes = [hole for hole in layout.holes if hole.axis == layout.axis and _enters(hole, piece)]
    # The lower edges, in this view, of the flange and of the barrel.
    low, edge = (min(at(box.low)[1], at(box.high)[1]) for box in (plate, barrel))
    end = max(box.high[0] for box in layout.blocks), low if layout.flanges[1:] else edge
    # If the far face is a load's plane, the device's own sheet governs it.
    has_load = bool(device.end_distance) and not device.is_shorted
    sizes = [horizontal("Length", (start, low), end, role="reference" if has_load else "defining")]
    datums = [Datum("D", "x", (start, low)), Datum("E", "y", (barrel.low[0], side))]
    if is_first or layout.has_insert:
        (x0, y0), (x1, y1) = at(channel.low), at(channel.high)
        shapes.append(Rectangle("channel", "air", x0, min(y0, y1), x1, max(y0, y1)))
        sizes.append(vertical("From E to the channel", (barrel.high[0], side), (x1, y0), side="right"))
    if layout.has_insert:
        sizes.append(vertical("Channel's width", (x0, y0), (x0, y1), "guide.b", "left"))
    elif is_first:
        inside = layout.inside.shapes
        shapes += [s for s in inside if s.substance == "metal" and not isinstance(s, Circle)]
        sizes.append(horizontal("From D to A", (start, low), _datum_a(device)))
        datums += [Datum("A", "x", _datum_a(device)), Datum("B", "y", (start, 0.0))]
    shapes += [Circle(hole.kind, "air", *at(hole.start), hole.diameter / 2) for hole in holes]
    return _sheet(
        layout,
        f"{piece.name.capitalize()}, seen on its joint",
        shapes,
        noun="Holes",
        parts=tuple(_hole_rows(layout, piece, holes, at)),
        sizes=tuple(sizes),
        datums=tuple(datums),
        notes=tuple(_joint_notes(device, layout, piece)),
    )


def _silhouette(piece: Piece, at: Callable[[Sequence[float]], Point]) -> Outline:
    """The edge of a piece's joint, which all its blocks reach."""
    ends = sorted((at(box.low), at(box.high)) for box in piece.blocks)
    near = [Corner(x, low[1]) for low, high in ends for x in (low[0], high[0])]
    far = [Corner(x, high[1]) for low, high in ends for x in (low[0], high[0])]
    return Outline(piece.name, "metal", tuple(dict.fromkeys([*near, *far[::-1]])))


def _depth_in(hole: Hole, piece: Piece) -> float:
    """The length of a hole across the joint that lies within a piece."""
    start = hole.start[hole.axis]
    return min(start + hole.length, piece.high) - max(start, piece.low)


def _enters(hole: Hole, piece: Piece) -> bool:
    return _depth_in(hole, piece) > 1e-9


def _hole_rows(
    layout: Layout, piece: Piece, holes: list[Hole], at: Callable[[Sequence[float]], Point]
) -> Iterator[Part]:
    """A row of the table for each row of screws and for each dowel. Its label points at its first hole."""
    across, thread = 3 - layout.axis, layout.screw.name
    kinds = {
        "tapped": f"tapped {thread}",
        "clearance": f"clearance for {thread}",
        "dowel": "dowel, reamed H7",
    }
    rows: dict[tuple[str, float], list[Hole]] = {}
    for hole in (hole for hole in holes if hole.kind in kinds):
        rows.setdefault((hole.kind, hole.start[across]), []).append(hole)
    for number, (hole, *others) in enumerate(rows.values(), 1):
        is_blind = not hole.is_through and piece is layout.pieces[0]
        cells = (
            Remark("Kind", f"{1 + len(others)} × {kinds[hole.kind]}"),
            Size("Diameter", hole.diameter),
            Size("Depth", _depth_in(hole, piece)) if is_blind else Remark("Depth", "through"),
            Size("From D", hole.start[0] - layout.channel.low[0]),
            *([Size("Pitch", layout.pitch)] if others else []),
            Size("From E", hole.start[across] - layout.barrel.low[across]),
        )
        yield Part(f"J{number}", at(hole.start), cells, hole.diameter / 2)


def _joint_notes(device: WaveguideObstacles, layout: Layout, piece: Piece) -> Iterator[Phrase]:
    is_first = piece is layout.pieces[0]
    yield ("D is the face of port 1, and E is the same side of both pieces.",)
    yield ("Sheets 4 and 5 give the other sizes of the outside, and the channel's depth.",)
    if is_first and not layout.has_insert:
        yield ("Mill the inside to sheet 1, from A and the side wall B. Any diaphragm reaches the joint.",)
        if any(isinstance(part, Slab) for part in device.obstacles):
            yield ("The slabs of sheet 1 are separate parts, and are not shown.",)
    elif layout.has_insert and device.is_shorted:
        length = layout.channel.high[0] - layout.channel.low[0]
        yield "The channel ends at the short, ", Size("", length), " from D."
    if is_first:
        yield (
            "A tapped hole's diameter and depth are those of its drill. Its thread is ",
            Size("", _thread_depth(layout)),
            " deep.",
        )
    yield ("A row of holes is measured to its first. Errors of pitch must not add up.",)
    yield ("Ream the dowels' holes with the pieces clamped together.",)
    if layout.has_insert:
        yield ("The dowels align the channels, so their distance from those has the tolerance of sheet 1.",)
    if layout.pins:
        yield ("The holes within the guide's width are for the pins of sheet 4.",)


def _side_view(device: WaveguideObstacles, layout: Layout) -> Drawing:
    """The assembled housing, with its joint edge-on. It has the heights and the table of pins."""
    axis, first, last = layout.axis, layout.pieces[0], layout.pieces[-1]
    shapes = [_rectangle(box, axis) for piece in layout.pieces for box in piece.blocks]
    plate, barrel, channel = (_rectangle(b, axis) for b in (layout.flanges[0], layout.barrel, layout.channel))
    lower, upper = (piece.name if layout.has_insert else f"the {piece.name}" for piece in (first, last))
    start, end = channel.x0, max(shape.x1 for shape in shapes)
    sizes = [
        horizontal("Flange's thickness", (start, plate.y0), (plate.x1, plate.y0)),
        *(
            horizontal("From D to the neck's end", (start, plate.y0), (barrel.x0, barrel.y0))
            for _ in layout.necks[:1]
        ),
        vertical(f"Flange's height on {lower}", (start, plate.y0), (start, first.high), side="left"),
        vertical(f"Flange's height on {upper}", (start, last.low), (start, plate.y1), side="left"),
        vertical(f"Height of {lower}", (barrel.x1, barrel.y0), (end, first.high), side="right"),
        vertical(f"Height of {upper}", (end, last.low), (barrel.x1, barrel.y1), side="right"),
        vertical(f"Channel's depth in {lower}", (start, channel.y0), (start, first.high), side="left"),
    ]
    if layout.has_insert:
        sizes.append(
            vertical(f"Channel's depth in {upper}", (start, last.low), (start, channel.y1), side="left")
        )
        notes = [
            "Half 1 is below the insert, and half 2 above it. Each is measured from its own joint face.",
            "The two channels' depths and the insert add up to the guide's width. "
            "Its tolerance on sheet 1 is for that sum.",
        ]
    else:
        sizes[-1] = replace(sizes[-1], fields={"guide.b": 1})
        notes = ["The body is below the joint, and the lid above it. The lid is flat inside."]
    if layout.flanges[1:]:
        notes.append("Port 1 is on the left. The outside is alike at both ends.")
    # The channel's other edges lie on the joint or on a flange's face.
    floor, far, ceiling, _ = _hidden(*channel.bounds)
    lines = [floor, *([far] if device.is_shorted else []), *([ceiling] if layout.has_insert else [])]
    for pin in layout.pins:
        middle, radius = (channel.y0 + channel.y1) / 2, pin.diameter / 2
        bottom, top = middle - pin.length / 2, middle + pin.length / 2
        lines += _hidden(pin.x - radius, bottom, pin.x + radius, top)[1::2]
    if layout.pins:
        notes.append(
            "Ream the pins' holes through the assembled body and lid, from A and B of sheet 2. "
            "Press or solder each pin in, so that it makes contact all round at both broad walls."
        )
    return _sheet(
        layout,
        "The housing, seen along its joint",
        shapes,
        noun="Pin",
        parts=tuple(_pin_rows(device, layout)),
        sizes=tuple(sizes),
        notes=(*((note,) for note in notes), _fasteners(layout)),
        lines=tuple(lines),
    )


def _fasteners(layout: Layout) -> Phrase:
    """The screws and the dowels to buy. A longer screw would reach the end of its thread."""
    screw, tapped, dowels = layout.screw, layout.holes_of("tapped"), layout.holes_of("dowel")
    longest = layout.holes_of("clearance")[0].length + _thread_depth(layout)
    return (
        f"Join the pieces with {len(tapped)} screws {screw.name}, up to ",
        Size("", rounded_down(longest, screw.step / 10)),
        f" long, and {len(dowels)} dowels Ø",
        Size("", screw.dowel),
        ".",
    )


def _thread_depth(layout: Layout) -> float:
    """The depth of full thread. A tap stops about a diameter short of a blind hole's end."""
    hole = layout.holes_of("tapped")[0]
    return hole.length if hole.is_through else hole.length - layout.screw.diameter


def _pin_rows(device: WaveguideObstacles, layout: Layout) -> Iterator[Part]:
    datum, _ = _datum_a(device)
    for pin in sorted(layout.pins, key=lambda pin: (pin.x, pin.y)):
        path = f"obstacles.{pin.number - 1}"
        cells = (
            Size("Diameter", pin.diameter, {f"{path}.diameter": 1}),
            Size("Length", pin.length),
            Size("From A", pin.x - datum, role="defining" if pin.x > datum else "datum"),
            Size("From B", pin.y),
        )
        yield Part(str(pin.number), (pin.x, (device.guide.b + pin.length) / 2), cells)


def _flange_view(layout: Layout) -> Drawing:
    """The face of port 1, about the guide's centre. The model's y then runs to the left."""
    flange, (_, a, b) = layout.flange, layout.channel.high
    half, x, y, radius = flange.side / 2, flange.x, flange.y, flange.hole / 2
    shapes: list[Shape] = [
        Rectangle("flange", "metal", -half, -half, half, half),
        Rectangle("guide", "air", -a / 2, -b / 2, a / 2, b / 2),
        *(Circle("flange hole", "air", i * x, j * y, radius) for i in (-1, 1) for j in (-1, 1)),
    ]
    sizes = [
        horizontal("Width", (-half, -half), (half, -half)),
        vertical("Height", (-half, -half), (-half, half), side="left"),
        horizontal("Holes along the broad wall", (-x, -y), (x, -y)),
        vertical("Holes along the narrow wall", (-x, -y), (-x, y), side="left"),
    ]
    if layout.has_insert:
        faces = (a / 2 - layout.pieces[1].low, a / 2 - layout.pieces[1].high)
        lines = [ViewLine((u, j * b / 2), (u, j * half)) for u in faces for j in (-1, 1)]
    else:
        lines = [ViewLine((i * a / 2, b / 2), (i * half, b / 2)) for i in (-1, 1)]
    notes: list[Phrase] = [
        ("The 4 holes are Ø", Size("", flange.hole), ", through the flange."),
        ("The outline and the holes are centred on the guide. The joint runs across the face.",),
    ]
    for name, box in (*(("neck", neck) for neck in layout.necks[:1]), ("housing", layout.barrel)):
        width, height = (box.high[axis] - box.low[axis] for axis in (1, 2))
        lines += _hidden(-width / 2, -height / 2, width / 2, height / 2)
        notes.append(
            (f"Behind it, the {name} is ", Size("", width), " wide and ", Size("", height), " high (dashed).")
        )
    notes += [
        ("Finish the face flat, and drill the holes, with the pieces assembled.",),
        ("Check this pattern against the mating part before you cut it.",),
    ]
    title = f"Flange {flange.name}" if flange.name else "Flange"
    return _sheet(
        layout,
        f"{title}, seen from port 1",
        shapes,
        sizes=tuple(sizes),
        notes=tuple(notes),
        lines=tuple(lines),
    )
