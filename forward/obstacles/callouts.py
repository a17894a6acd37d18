"""The sizes of a guide with obstacles, as a workshop measures them: to faces, and to the centres of posts."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part, Point, Remark, Size, Span
from ..drawing.views import Dimension
from .parts import Diaphragm, Metal, Obstacle, Post, Slab, edges_of, faces_of

if TYPE_CHECKING:
    from .device import WaveguideObstacles


class _Station(NamedTuple):
    """A part's two faces along the guide, and the point by which it is placed."""

    near: Point
    far: Point
    place: Point
    fields: Mapping[str, float]


def _from_wall(part: Metal, width: float) -> float:
    """To a post's centre, or to the nearer edge of a strip or a window."""
    return width / 2 + part.offset if isinstance(part, Post) else edges_of(part, width)[0]


def _station(path: str, obstacle: Obstacle, width: float) -> _Station:
    y = 0.0 if isinstance(obstacle, Diaphragm | Slab) else _from_wall(obstacle, width)
    near, far = faces_of(obstacle)
    place = obstacle.z if isinstance(obstacle, Post) else near
    return _Station((near, y), (far, y), (place, y), {f"{path}.z": 1})


def obstacle_callouts(device: "WaveguideObstacles", drawn: Mapping[str, Dimension]) -> Callouts:
    """`drawn` holds the model's own dimensions by name."""
    width, obstacles = device.guide.a, device.obstacles
    is_offset = any(getattr(obstacle, "offset", 0) for obstacle in obstacles)
    rows: list[tuple[_Station, Part]] = []
    for index, obstacle in enumerate(obstacles):
        station = _station(path := f"obstacles.{index}", obstacle, width)
        cells = tuple(_own_sizes(path, obstacle, station, drawn, width, is_offset))
        rows.append((station, _part(str(index + 1), obstacle, cells, width)))
    rows.sort(key=lambda row: row[0].place)
    if field := device.end_distance:
        last = max(range(len(obstacles)), key=lambda index: obstacles[index].z)
        plane = obstacles[last].z + device.at(field), 0.0
        label, kind = ("S", "short") if device.is_shorted else ("L", "load's plane")
        ending = Part(label, (plane[0], width), (Remark("Type", kind),))
        rows.append((_Station(plane, plane, plane, {f"obstacles.{last}.z": 1, field: 1}), ending))

    stations, kinds = [station for station, _ in rows], {part.cells[0] for _, part in rows}
    datum, parts, types = stations[0].place, [], {obstacle.type for obstacle in obstacles}
    for (station, part), following in zip(rows, [*stations[1:], None], strict=True):
        place = callouts.from_datum(datum, station.place, station.fields)
        step = _step(station, following, types == {"post"}) if following else None
        cells = (*part.cells[: len(kinds) > 1], place, *part.cells[1:], *filter(None, [step]))
        parts.append(part._replace(cells=cells))
    side, is_chain = drawn["guide.a"], stations[-1].place[0] > datum[0]
    length = callouts.overall(min(each.near for each in stations), max(each.far for each in stations))
    slabs = (obstacle.label for obstacle in obstacles if isinstance(obstacle, Slab))
    return Callouts(
        "Obstacle",
        tuple(parts),
        (*[length] * is_chain, callouts.across("Guide width", side.start, side.end, "guide.a", "left")),
        (*[Datum("A", "x", datum)] * is_chain, *[Datum("B", "y", side.start)] * is_offset),
        callouts.listed([callouts.metal(device.guide.conductivity), *slabs]),
        callouts.guide_phrase(device.guide, "guide"),
        ((" ".join(_how_placed(types, is_chain, is_offset)),),),
    )


def _part(label: str, obstacle: Obstacle, cells: tuple[Size | Remark, ...], width: float) -> Part:
    if isinstance(obstacle, Post):
        return Part(label, (obstacle.z, _from_wall(obstacle, width)), cells, obstacle.diameter / 2)
    top = width if isinstance(obstacle, Diaphragm | Slab) else edges_of(obstacle, width)[1]
    return Part(label, (obstacle.z, top), cells)


def _step(station: _Station, following: _Station, is_drilled: bool) -> Size | None:
    """To the next part, unless that stands beside this one."""
    start, end = (station.place, following.place) if is_drilled else (station.far, following.near)
    fields = dict(following.fields)
    for path, weight in station.fields.items():
        fields[path] = fields.get(path, 0) - weight
    size = callouts.along("Pitch to next" if is_drilled else "Clear gap to next", start, end)
    return replace(size, fields=fields, role="spare") if end[0] > start[0] else None


def _own_sizes(
    path: str,
    part: Obstacle,
    station: _Station,
    drawn: Mapping[str, Dimension],
    width: float,
    is_offset: bool,
) -> Iterator[Size | Remark]:
    yield Remark("Type", part.type)
    if not isinstance(part, Post):
        yield callouts.along("Thickness", station.near, station.far, f"{path}.thickness")
    if isinstance(part, Slab):
        yield from [Remark("Material", part.material)] if part.material else []
        yield callouts.constant("εr", part.eps_r, f"{path}.eps_r")
        return
    for field, heading in ((part.across, part.across.capitalize()), ("corner_radius", "Corner radius")):
        if own := drawn.get(f"{path}.{field}"):
            yield Size(heading, own.value, {own.name: 1}, Span(own.kind, own.start, own.end))
    if is_offset:
        x = station.place[0]
        yield callouts.across("From B", (x, 0), (x, _from_wall(part, width)), f"{path}.offset")


def _how_placed(types: Set[str], is_chain: bool, is_offset: bool) -> Iterator[str]:
    if is_chain:
        ends = ["the nearer face"] * (types != {"post"}) + ["a post's centre"] * ("post" in types)
        yield f"Lengths from A run to {' or '.join(ends)}."
        yield from ["The overall length is over the parts' surfaces."] * ("post" in types)
    if is_offset:
        edges = {
            "diaphragm": "a window's nearer edge",
            "strip": "a strip's nearer edge",
            "post": "a post's centre",
        }
        yield f"Lengths from the wall B run to {' or '.join(edges[each] for each in edges if each in types)}."
    yield f"All parts {'' if is_offset else 'are centred, and '}span the guide's height."
