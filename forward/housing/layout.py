"""Lays out the housing of one design: its leads and flanges, its joint, and the holes along that joint."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ..core.device import Device
from ..core.errors import DeviceError
from ..drawing.views import Rectangle
from ..guide import Guide
from ..obstacles.device import WaveguideObstacles
from ..obstacles.drawing import is_septum_filter
from ..obstacles.parts import Post, Slab, Strip, edges_of, faces_of
from .cross_section import MIN_PITCH, CrossSection, cross_section, rounded_down, rounded_up
from .hardware import at_least, in_mm
from .parts import Axis, Box, Hole, Layout, Piece, Pin, Point
from .settings import Housing

# Metal that is thinner than this, in metres, is a model's ideal foil and no part.
_MIN_THICKNESS = 1e-6
# In screw diameters: the distance from the barrel's end to the first screw, which clears its head; and the
# depth of a blind hole.
_END_DISTANCE, _BLIND_DEPTH = 1.25, 3.0


class _Ends(NamedTuple):
    """The x of the channel's two ends, and the leads."""

    start: float
    end: float
    leads: tuple[float, ...]


def section_of(device: Device, housing: Housing) -> CrossSection:
    """The sizes that do not depend on the obstacles. Raises DeviceError, as `lay_out` does."""
    if not isinstance(device, WaveguideObstacles):
        raise DeviceError(f"only waveguide_obstacles has a housing, and this is a {device.kind}; remove it")
    return cross_section(device.guide, housing)


def lay_out(device: Device, housing: Housing) -> Layout:
    """The housing of a design at 20 °C. Raises DeviceError, at a field of `housing`, if there can be none."""
    section = section_of(device, housing)
    assert isinstance(device, WaveguideObstacles)
    guide = device.guide
    _check_thicknesses(device)
    start, end, leads = _ends(device, housing, section)
    plates, necks, barrel = _outside(device, section, start, end)
    axis, pieces = _pieces(device, [*plates, *necks, barrel], barrel)
    screws, pitch = _screw_positions(barrel, section, start)
    pins = tuple(_pins(device, [*necks, barrel]))
    holes = (
        *_flange_holes(guide, section, plates),
        *_joint_holes(section, barrel, axis, pieces, screws),
        *(
            Hole("pin", 2, (pin.x, pin.y, (guide.b - pin.length) / 2), pin.length, pin.diameter)
            for pin in pins
        ),
    )
    return Layout(
        inside=replace(device.drawing(), interior=(Rectangle("guide", "air", start, 0.0, end, guide.a),)),
        channel=_box(guide, start, end, (guide.a, guide.b)),
        flanges=plates,
        necks=necks,
        barrel=barrel,
        axis=axis,
        pieces=pieces,
        holes=holes,
        pins=pins,
        flange=section.flange,
        screw=section.screw,
        pitch=pitch,
        wall=section.wall,
        leads=leads,
    )


def _check_thicknesses(device: WaveguideObstacles) -> None:
    for index, part in enumerate(device.obstacles):
        if not isinstance(part, Post | Slab) and part.thickness < _MIN_THICKNESS:
            raise DeviceError(f"obstacles.{index} has no thickness, so it cannot be made; give it one")


def _ends(device: WaveguideObstacles, housing: Housing, section: CrossSection) -> _Ends:
    """Add a lead at each port. A short ends the channel, and a load's plane is the face of its flange."""
    near = min(faces_of(part)[0] for part in device.obstacles)
    far = max(faces_of(part)[1] for part in device.obstacles)
    extents = [x for shape in device.drawing().shapes if shape.substance != "air" for x in shape.bounds[::2]]
    corners = max(near - min(extents, default=near), max(extents, default=far) - far)
    if housing.lead and housing.lead < corners - 1e-9:
        raise DeviceError(f"the milled corners reach past the lead; make it {at_least(corners)}", "lead")
    # The default lead leaves room for two screws in each row, even around a single thin obstacle.
    inset, barrel = section.flange_thickness + section.neck_length, _least_barrel(section)
    usual = max(device.guide.a, corners, inset + barrel / 2)
    if not device.end_distance:
        lead = housing.lead or rounded_up(usual, section.screw.step)
        return _Ends(near - lead, far + lead, (lead, lead))
    plane = max(part.z for part in device.obstacles) + device.at(device.end_distance)
    barrel_end = plane + section.wall if device.is_shorted else plane - inset
    lead = housing.lead or rounded_up(max(usual, inset + barrel - (barrel_end - near)), section.screw.step)
    if device.is_shorted:
        return _Ends(near - lead, plane, (lead,))
    if plane - far < (least := max(section.flange_thickness, corners)) - 1e-9:
        raise DeviceError(
            "the load is bolted on at its own plane, which is too near the last obstacle for a flange; "
            f"make `load_distance` {at_least(device.load_distance + least - (plane - far))}"
        )
    return _Ends(near - lead, plane, (lead, plane - far))


def _box(guide: Guide, start: float, end: float, size: tuple[float, float]) -> Box:
    """A box of this width and height, centred on the guide."""
    (a, b), (width, height) = (guide.a, guide.b), size
    return Box((start, (a - width) / 2, (b - height) / 2), (end, (a + width) / 2, (b + height) / 2))


def _outside(
    device: WaveguideObstacles, section: CrossSection, start: float, end: float
) -> tuple[tuple[Box, ...], tuple[Box, ...], Box]:
    """The flanges' plates, their necks and the barrel."""
    guide, plate, square = device.guide, section.flange_thickness, (section.flange.side,) * 2
    inset = plate + section.neck_length
    plates = [_box(guide, start, start + plate, square)]
    necks = [_box(guide, start + plate, start + inset, section.neck)]
    if device.is_shorted:
        barrel = _box(guide, start + inset, end + section.wall, section.barrel)
    else:
        barrel = _box(guide, start + inset, end - inset, section.barrel)
        plates.append(_box(guide, end - plate, end, square))
        necks.append(_box(guide, end - inset, end - plate, section.neck))
    return tuple(plates), tuple(necks) if section.neck_length else (), barrel


def _pieces(device: WaveguideObstacles, blocks: list[Box], barrel: Box) -> tuple[Axis, tuple[Piece, ...]]:
    """The axis across the joint, and the pieces along it.

    The insert is clamped between the halves, each of which is shallower by its share of the foil. The guide
    thus keeps its width.
    """
    first, height = device.obstacles[0], device.guide.b
    if not (isinstance(first, Strip) and is_septum_filter(device)):
        return 2, (_slice("body", blocks, 2, -math.inf, height), _slice("lid", blocks, 2, height, math.inf))
    faces = edges_of(first, device.guide.a)
    start, end = min(box.low[0] for box in blocks), max(box.high[0] for box in blocks)
    foil = Box((start, faces[0], barrel.low[2]), (end, faces[1], barrel.high[2]))
    return 1, (
        _slice("half 1", blocks, 1, -math.inf, faces[0]),
        Piece("insert", *faces, (foil,)),
        _slice("half 2", blocks, 1, faces[1], math.inf),
    )


def _slice(name: str, blocks: list[Box], axis: Axis, low: float, high: float) -> Piece:
    """The piece that the blocks have between two planes across `axis`."""

    def clipped(corner: Point) -> Point:
        x, y, z = (min(max(value, low), high) if i == axis else value for i, value in enumerate(corner))
        return x, y, z

    own = tuple(Box(clipped(box.low), clipped(box.high)) for box in blocks)
    return Piece(name, min(box.low[axis] for box in own), max(box.high[axis] for box in own), own)


def _least_barrel(section: CrossSection) -> float:
    """The length of a barrel with two screws in each row."""
    return (2 * _END_DISTANCE + MIN_PITCH) * section.screw.diameter + section.grid


def _screw_positions(barrel: Box, section: CrossSection, face: float) -> tuple[list[float], float]:
    """The x of the screws of one row, and their pitch. `face` is the x of port 1."""
    length, diameter = barrel.high[0] - barrel.low[0], section.screw.diameter
    if (missing := _least_barrel(section) - length) > 1e-9:
        raise DeviceError(
            f"the housing is {in_mm(missing)} too short for two {section.screw.name} screws along its joint; "
            "make the lead longer, or choose smaller `screws`",
            "lead",
        )
    span = length - 2 * _END_DISTANCE * diameter
    gaps = min(math.ceil(span / section.screw_spacing), math.floor(span / (MIN_PITCH * diameter)))
    pitch = rounded_down(span / gaps, section.grid)
    centred = barrel.low[0] + (length - gaps * pitch) / 2
    first = face + section.grid * round((centred - face) / section.grid)
    return [first + n * pitch for n in range(gaps + 1)], pitch


def _flange_holes(guide: Guide, section: CrossSection, plates: tuple[Box, ...]) -> Iterator[Hole]:
    flange = section.flange
    for plate in plates:
        for y in (guide.a / 2 - flange.x, guide.a / 2 + flange.x):
            for z in (guide.b / 2 - flange.y, guide.b / 2 + flange.y):
                yield Hole("flange", 0, (plate.low[0], y, z), section.flange_thickness, flange.hole)


def _joint_holes(
    section: CrossSection, barrel: Box, axis: Axis, pieces: tuple[Piece, ...], screws: list[float]
) -> Iterator[Hole]:
    """A row of screws in the middle of each wall of the joint, and two dowels.

    The dowels stand at opposite ends and in opposite rows. One is midway between two screws and the other is
    not, so that the pieces fit together in one way only.
    """
    screw, across, joint = section.screw, 3 - axis, pieces[0].high
    rows = barrel.low[across] + section.wall / 2, barrel.high[across] - section.wall / 2
    bottom, top = barrel.low[axis], barrel.high[axis]
    # A blind hole that would leave less than a diameter of metal goes through.
    is_through = joint - bottom < (_BLIND_DEPTH + 1) * screw.diameter
    foot = bottom if is_through else joint - _BLIND_DEPTH * screw.diameter

    def point(x: float, row: float, level: float) -> Point:
        return (x, level, row) if axis == 1 else (x, row, level)

    for row in rows:
        for x in screws:
            yield Hole("tapped", axis, point(x, row, foot), joint - foot, screw.tap_drill, is_through)
            yield Hole("clearance", axis, point(x, row, joint), top - joint, screw.clearance)
    half = rounded_down((screws[1] - screws[0]) / 2, section.grid)
    off_middle = half - rounded_up(screw.diameter / 5, section.grid)
    for x, row in ((screws[0] + half, rows[0]), (screws[-1] - off_middle, rows[1])):
        yield Hole("dowel", axis, point(x, row, foot), top - foot, screw.dowel, is_through)


def _pins(device: WaveguideObstacles, blocks: list[Box]) -> Iterator[Pin]:
    """Each post's pin, which is as long as the housing is high where it stands."""
    for index, part in enumerate(device.obstacles):
        if isinstance(part, Post):
            near, far = faces_of(part)
            length = max(
                box.high[2] - box.low[2] for box in blocks if box.low[0] < far and near < box.high[0]
            )
            yield Pin(index + 1, part.z, device.guide.a / 2 + part.offset, part.diameter, length)
