"""A drawing with its sizes: at their features where they fit, and otherwise in a table."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from ....forward.drawing.callouts import Callouts, Line, Part, Phrase, Point, Remark, Size, Span
from ....forward.drawing.views import Bounds, Circle, Drawing, Outline, Rectangle
from ....objectives.parsing.units import LengthUnit
from ...labels import dimension_words
from . import marks
from .board import Board
from .numerals import Conventions, Figure, Numerals
from .strokes import Mark, Segment, Text, bounds_of, outline

# More parts than this go in the table.
MOST_DRAWN = 6
# The view's size in heights of a capital: at this, figures are 2 mm high across an A4 page.
_VIEW_WIDTH, _VIEW_HEIGHT = 76, 44
# In heights of a capital: room for 40 labels and a few more. Beyond that, not every part has one.
_WIDEST_ROW = 102
_UNIT_NAMES = {"mm": "millimetres", "in": "inches"}
_SYMBOLS = {"diameter": "Ø", "radius": "R"}


@dataclass(frozen=True)
class Sheet:
    """`marks` and the `height` of a capital are in the sheet's `unit`, of which a metre has `scale`.

    `table` begins with its headings. `step` is the figures' last digit in metres, if any is rounded to it.
    """

    drawing: Drawing
    unit: LengthUnit
    scale: float
    height: float
    marks: tuple[Mark, ...]
    lines: tuple[Line, ...]
    bounds: Bounds
    table: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    material: str
    guide: str
    step: float | None
    is_on_grid: bool


class _Wanted(NamedTuple):
    """A size, with its span on the sheet and its figure in full."""

    size: Size
    span: Span
    figure: Figure


def _edges(drawing: Drawing) -> Iterator[Segment]:
    for shape in drawing.shapes:
        if isinstance(shape, Rectangle):
            yield from outline(shape.bounds)
            continue
        points = shape.polygon(8) if isinstance(shape, Outline) else _around(shape)
        yield from zip(points, [*points[1:], points[0]], strict=True)
    yield from (((wall.x0, wall.y0), (wall.x1, wall.y1)) for wall in drawing.walls)


def _around(circle: Circle, sides: int = 48) -> list[Point]:
    angles = [2 * math.pi * side / sides for side in range(sides)]
    return [(circle.x + circle.radius * math.cos(a), circle.y + circle.radius * math.sin(a)) for a in angles]


def _callouts_of(drawing: Drawing) -> Callouts:
    """A device that names none is shown with the model's own dimensions."""
    sizes = (
        Size(
            dimension_words(each.name),
            each.value,
            {each.name: 1},
            Span(each.kind, each.start, each.end, "below" if each.kind == "x" else "left"),
        )
        for each in drawing.dimensions
    )
    depth = [("Depth: ", Size("", drawing.depth), ".")] if drawing.depth else []
    return drawing.callouts or Callouts(sizes=tuple(sizes), notes=tuple(depth))


class _Draughtsman:
    def __init__(self, drawing: Drawing, conventions: Conventions) -> None:
        self.drawing, self.told, self.scale = drawing, _callouts_of(drawing), conventions.scale
        self.columns: dict[str, list[Size]] = {}
        for cell in (cell for part in self.told.parts for cell in part.cells if isinstance(cell, Size)):
            self.columns.setdefault(cell.heading, []).append(cell)
        phrases = (self.told.guide, *self.told.notes)
        single = [
            *self.told.sizes,
            *(each for phrase in phrases for each in phrase if isinstance(each, Size)),
        ]
        self.numerals = Numerals([*self.columns.values(), *([size] for size in single)], conventions)
        self.lines = tuple(Line(self.at(a), self.at(b), is_hidden) for a, b, is_hidden in self.told.lines)
        own = [(self.at(a), self.at(b)) for a, b in _edges(drawing)]
        self.edges = [*own, *(line[:2] for line in self.lines)]
        self.view, whole = (bounds_of([end for edge in edges for end in edge]) for edges in (own, self.edges))
        self.height = max((whole[2] - whole[0]) / _VIEW_WIDTH, (whole[3] - whole[1]) / _VIEW_HEIGHT)
        self.height = self.height or self.scale * 1e-3

    def at(self, point: Point) -> Point:
        return point[0] * self.scale, point[1] * self.scale

    def words(self, phrase: Phrase) -> str:
        return "".join(each if isinstance(each, str) else self.numerals[each].text for each in phrase)

    def draw(self) -> tuple[Board, set[str], list[Size]]:
        """The board, the columns that go in the table, and the sizes of the whole that found no place."""
        is_many = len(self.told.parts) > MOST_DRAWN
        tabled = {
            name for name, sizes in self.columns.items() if is_many or not all(map(self._has_extent, sizes))
        }
        while True:
            if any(size.span for name in tabled for size in self.columns[name]):
                # What only checks a column would stand in for it, if it stayed in the view.
                tabled |= {
                    name for name, sizes in self.columns.items() if any(s.role == "checks" for s in sizes)
                }
            board, left_out, is_labelled = self._attempt(tabled)
            crowded = [name for size in left_out for name, column in self.columns.items() if size in column]
            # Or else their lines may be what leaves a label no room.
            crowded += [name for name in self.columns if name not in tabled and not is_labelled]
            if not crowded:
                return board, tabled, left_out
            tabled.add(crowded[0])

    def _has_extent(self, size: Size) -> bool:
        """Whether it can be drawn, or need not be. A thickness of 0 can only be tabled."""
        return size.span is not None and (size.role != "defines" or float(self.numerals[size].number) > 0)

    def _attempt(self, tabled: Collection[str]) -> tuple[Board, list[Size], bool]:
        """Marks whose lines cannot move come first. The last value says whether the labels found room."""
        board, height = Board(self.height, self.edges), self.height
        parts = self.told.parts if len(self.told.parts) > 1 or self.table(tabled) else ()
        if row := _thinned([part for part in parts if part.radius is None]):
            board.place([marks.label_row([(p.label, self.at(p.anchor)) for p in row], self.view[3], height)])
        for shape in self.drawing.shapes if len(self.told.parts) <= MOST_DRAWN else ():
            if isinstance(shape, Circle):
                centre = self.at((shape.x, shape.y))
                board.place([marks.centre_mark(centre, shape.radius * self.scale, height)])
        wanted = self._wanted(tabled)
        outside = sorted(
            (each for each in wanted if marks.is_outside(each.span)), key=lambda each: each.size.value
        )
        # The shortest stand nearest to the view, each clear of the extension lines of those to come.
        rays = [ray for each in outside for ray in marks.extension_rays(each.span, self.view, height)]
        left_out = [
            each.size
            for n, each in enumerate(outside)
            if not board.place(self._ways(each, wanted), rays[2 * n + 2 :])
        ]
        for datum in self.told.datums:
            board.place(marks.datum_symbols(datum._replace(point=self.at(datum.point)), self.view, height))
        inside = (each for each in wanted if not marks.is_outside(each.span))
        left_out += [each.size for each in inside if not board.place(self._ways(each, wanted))]
        placed = [
            board.place(marks.labels_beside(label, self.at(anchor), radius * self.scale, height))
            for label, anchor, _, radius in parts
            if radius is not None
        ]
        for shape in self.drawing.shapes if not self.drawing.callouts else ():
            if isinstance(shape, Rectangle) and shape.label:
                x, y = self.at(((shape.x0 + shape.x1) / 2, (shape.y0 + shape.y1) / 2))
                board.place(Mark((Text(shape.label, x, y, height, 0.5, turned),)) for turned in (False, True))
        return board, left_out, all(placed)

    def _ways(self, own: _Wanted, wanted: list[_Wanted]) -> Iterator[Mark]:
        size, span, figure = own
        like = [
            each.span for each in wanted if (each.size.heading, each.span.side) == (size.heading, span.side)
        ]
        ways = marks.dimensions(span, figure, self.view, self.height, self._is_from_datum(size))
        return (way for way in ways if not marks.is_mistakable(way, like))

    def _is_from_datum(self, size: Size) -> bool:
        span = size.span
        return span is not None and any(
            datum.axis == span.kind and datum.point[span.kind == "y"] == span.start[span.kind == "y"]
            for datum in self.told.datums
        )

    def _wanted(self, tabled: Collection[str]) -> list[_Wanted]:
        """The sizes to draw, each once."""
        drawn = [size for name, column in self.columns.items() if name not in tabled for size in column]
        alike: dict[object, list[_Wanted]] = {}
        for size in sorted((*drawn, *self.told.sizes), key=lambda size: not self.numerals[size].is_defining):
            figure = self.numerals[size]
            is_idle = size.role == "datum" or (size.role == "spare" and not figure.is_defining)
            if size.span is None or is_idle or not float(figure.number):
                continue
            span = size.span._replace(start=self.at(size.span.start), end=self.at(size.span.end))
            figure = figure._replace(template=size.prefix + _SYMBOLS.get(span.kind, "") + figure.template)
            key: object = figure.text if span.kind == "radius" else id(size)
            if marks.is_outside(span):
                ends = sorted(round(end[span.kind == "y"] / self.height, 6) for end in (span.start, span.end))
                key = span.side, *ends
                if key in alike and figure.is_defining and figure.text != alike[key][0].figure.text:
                    key = id(size)
            alike.setdefault(key, []).append(_Wanted(size, span, figure))
        return list(map(_one_for_all, alike.values()))

    def table(self, tabled: Collection[str]) -> tuple[tuple[str, ...], ...]:
        rows = [
            {
                cell.heading: cell.text if isinstance(cell, Remark) else self.numerals[cell].text
                for cell in part.cells
                if isinstance(cell, Remark) or cell.heading in tabled
            }
            for part in self.told.parts
        ]
        headings = _merged([list(row) for row in rows])
        cells = (
            (part.label, *(row.get(h, "") for h in headings))
            for part, row in zip(self.told.parts, rows, strict=True)
        )
        return ((self.told.noun, *headings), *cells) if headings else ()


def _one_for_all(alike: list[_Wanted]) -> _Wanted:
    size, span, figure = alike[0]
    if span.kind == "radius" and alike[1:]:
        return _Wanted(size, span, figure._replace(template=f"{figure.template} TYP"))
    # The extension line from the farthest of several centres passes through them all.
    same = (each for each in alike if each.figure == figure)
    return max(same, key=lambda each: each.span.end[span.kind == "x"])


def _thinned(parts: list[Part]) -> list[Part]:
    """As many as one row can label, evenly chosen."""
    every = next(n for n in count(1) if marks.row_width([part.label for part in parts[::n]]) <= _WIDEST_ROW)
    return parts[::every]


def _merged(orders: list[list[str]]) -> list[str]:
    """All the names, each before whatever follows it in its own list."""
    merged: list[str] = []
    for order in orders:
        for index, name in reversed(list(enumerate(order))):
            if name not in merged:
                merged.insert(merged.index(order[index + 1]) if order[index + 1 :] else len(merged), name)
    return merged


def draft(drawing: Drawing, conventions: Conventions) -> Sheet:
    draughtsman = _Draughtsman(drawing, conventions)
    told, numerals = draughtsman.told, draughtsman.numerals
    board, tabled, left_out = draughtsman.draw()
    table = draughtsman.table(tabled)
    texts = [
        *(text.text for mark in board.marks for text in mark.texts),
        *(c for row in table[1:] for c in row),
    ]
    brackets = " Those in brackets follow from the others." * any(text.startswith("(") for text in texts)
    notes = [f"Lengths are in {_UNIT_NAMES[conventions.unit]}.{brackets}", drawing.note]
    if conventions.state:
        notes.append(f"This is the state {conventions.state}; other states differ from it.")
    notes += map(draughtsman.words, told.notes)
    notes += [f"{size.heading}: {numerals[size].text}." for size in left_out]
    points = [
        *(end for edge in draughtsman.edges for end in edge),
        *(p for m in board.marks for p in m.corners),
    ]
    has_lengths = any(isinstance(each, Size) for each in told.guide)
    return Sheet(
        drawing,
        conventions.unit,
        conventions.scale,
        draughtsman.height,
        tuple(board.marks),
        draughtsman.lines,
        bounds_of(points),
        table,
        tuple(filter(None, [*notes, *numerals.notes()])),
        told.material,
        draughtsman.words(told.guide) + f" {conventions.unit}" * has_lengths,
        numerals.step if numerals.is_rounded else None,
        conventions.resolution is not None,
    )
