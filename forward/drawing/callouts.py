"""What a workshop must be told of a part: the sizes that it can measure, by feature. Values are in SI."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from ..guide import Guide

Point = tuple[float, float]
# Outside the view, on that side of it; through the feature itself; or next to it.
Side = Literal["below", "above", "left", "right", "across", "beside"]
Role = Literal["defines", "checks", "spare", "datum"]


class Span(NamedTuple):
    """Where a size is taken: along x, along y, across a circle, or from an arc's centre to the arc."""

    kind: Literal["x", "y", "diameter", "radius"]
    start: Point
    end: Point
    side: Side = "beside"


@dataclass(frozen=True)
class Size:
    """A number on a drawing. It takes its tolerance from `fields`: paths of the device, with their weights.

    One that only "checks" follows from the others, and is bracketed. A "spare" one does too, and is not drawn
    unless the tolerances are stated on it. A "datum" is the 0 from which its column is measured.
    """

    heading: str
    value: float
    fields: Mapping[str, float] = field(default_factory=dict)
    span: Span | None = None
    role: Role = "defines"
    unit: str = "m"
    prefix: str = ""


class Remark(NamedTuple):
    heading: str
    text: str


Phrase = tuple[str | Size, ...]


class Part(NamedTuple):
    """A row of the table of parts. Its `label` points at `anchor`, or at a circle of this `radius` there."""

    label: str
    anchor: Point
    cells: tuple[Size | Remark, ...]
    radius: float | None = None


class Datum(NamedTuple):
    """The face through `point` from which lengths along this `axis` are taken."""

    letter: str
    axis: Literal["x", "y"]
    point: Point


class Line(NamedTuple):
    """Of a second view."""

    start: Point
    end: Point
    is_hidden: bool = False


@dataclass(frozen=True)
class Callouts:
    """`noun` is what a part is called, and `sizes` are those of the whole."""

    noun: str = "Part"
    parts: tuple[Part, ...] = ()
    sizes: tuple[Size, ...] = ()
    datums: tuple[Datum, ...] = ()
    material: str = ""
    guide: Phrase = ()
    notes: tuple[Phrase, ...] = ()
    lines: tuple[Line, ...] = ()


def along(heading: str, start: Point, end: Point, path: str = "", side: Side = "below") -> Size:
    return Size(heading, abs(end[0] - start[0]), {path: 1} if path else {}, Span("x", start, end, side))


def across(heading: str, start: Point, end: Point, path: str = "", side: Side = "beside") -> Size:
    return Size(heading, abs(end[1] - start[1]), {path: 1} if path else {}, Span("y", start, end, side))


def constant(heading: str, value: float, path: str, unit: str = "") -> Size:
    """A size that has no place in the view."""
    return Size(heading, value, {path: 1}, unit=unit)


def overall(start: Point, end: Point) -> Size:
    return replace(along("Overall length", start, end), role="checks")


def from_datum(datum: Point, face: Point, fields: Mapping[str, float], role: Role = "defines") -> Size:
    size = along("From A", datum, face)
    return replace(size, fields=fields, role=role if size.value else "datum")


def stacked_sizes(faces: Sequence[Point], paths: Sequence[str], heading: str) -> list[tuple[Size, Size]]:
    """Of parts that are made one by one and then stacked: each one's own length, and where it begins."""
    return [
        (along(heading, near, far, path), from_datum(faces[0], near, {}, "checks"))
        for (near, far), path in zip(pairwise(faces), paths, strict=True)
    ]


def metal(conductivity: float | None) -> str:
    return (
        "metal, modelled without loss" if conductivity is None else f"metal of {conductivity / 1e6:.3g} MS/m"
    )


def listed(materials: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(materials))


def guide_phrase(guide: Guide, path: str) -> Phrase:
    """The view gives the width, with its tolerance; the height stands only here."""
    name = f"{guide.standard_name}, " if guide.standard_name else ""
    return name, Size("", guide.a), " × ", constant("", guide.b, f"{path}.b", "m")
