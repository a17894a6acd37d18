"""Lays out a drawing's sizes: at their features in the view where they fit, and otherwise in a table.

The parts' sizes form columns, such as all the thicknesses. A column goes either into the view or into the
table as a whole. If a size finds no clear place, its column moves to the table and the layout starts again.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from ....forward.drawing.callouts import Callouts, Extent, Part, Phrase, Point, Remark, Size, ViewLine
from ....forward.drawing.views import Bounds, Circle, Drawing, Outline, Rectangle
from ....objectives.parsing.units import LengthUnit
from . import annotations
from .number_format import Conventions, SizeFormatter, SizeText
from .placement import Placer
from .primitives import Annotation, Segment, SheetText, bounds_of, outline
from .redrawing import redrawn

# With more parts than this, all their sizes go into the table.
_MAX_DIMENSIONED_PARTS = 6
# The view fits a box of this many text heights. The numbers are then 2 mm high when it spans an A4 page.
_VIEW_WIDTH, _VIEW_HEIGHT = 76, 44
# In a set of sheets, the largest view may exceed that box by this factor, for the sake of the smallest.
_MAX_ENLARGEMENT = 1.6
# The widest row of labels, in text heights. It holds about 45. With more parts, only some get a label.
_MAX_ROW_WIDTH = 102
_UNIT_NAMES = {"mm": "millimetres", "in": "inches"}
# The general tolerance of a housing, by unit. It is ordinary milling, and lets every screw pass its holes.
_HOUSING_TOLERANCES = {"mm": "0.05 mm", "in": "0.002 in"}
_SYMBOLS = {"diameter": "Ø", "radius": "R"}


@dataclass(frozen=True)
class Sheet:
    """A drawing that has been laid out, ready to be rendered.

    unit, scale: the sheet's unit of length, and how many of it make a metre. `drawing` is in metres, and all
        other coordinates are in this unit.
    height: the text height.
    lines: the edges of any additional view.
    bounds: the box around the views and their annotations.
    table: the table of parts, starting with its headings. It is empty if none is needed.
    material, guide, tolerance: the entries of the title block.
    decimals: the decimals that most lengths have.
    step: the value of the lengths' last digit in metres, or None if no length had to be rounded.
    is_on_grid: whether the study has a resolution.
    details: the further sheets of the same drawing.
    """

    drawing: Drawing
    unit: LengthUnit
    scale: float
    height: float
    annotations: tuple[Annotation, ...]
    lines: tuple[ViewLine, ...]
    bounds: Bounds
    table: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    material: str
    guide: str
    tolerance: str
    decimals: int
    step: float | None
    is_on_grid: bool
    details: tuple["Sheet", ...] = ()


class _ViewSize(NamedTuple):
    """A size to draw in the view, with its extent in the sheet's unit and its whole text."""

    size: Size
    extent: Extent
    size_text: SizeText


def _edges(drawing: Drawing) -> Iterator[Segment]:
    """Every line of the part itself, with arcs and circles as polygons."""
    for shape in drawing.shapes:
        if isinstance(shape, Rectangle):
            yield from outline(shape.bounds)
            continue
        points = shape.polygon(8) if isinstance(shape, Outline) else _circle_polygon(shape)
        yield from zip(points, [*points[1:], points[0]], strict=True)
    yield from (((wall.x0, wall.y0), (wall.x1, wall.y1)) for wall in drawing.walls)


def _circle_polygon(circle: Circle, sides: int = 48) -> list[Point]:
    angles = [2 * math.pi * side / sides for side in range(sides)]
    return [(circle.x + circle.radius * math.cos(a), circle.y + circle.radius * math.sin(a)) for a in angles]


def _callouts_of(drawing: Drawing) -> Callouts:
    """The drawing's callouts. A device that gives none is shown with its `dimensions` and its depth."""
    depth = [("Depth: ", Size("", drawing.depth), ".")] if drawing.depth else []
    return drawing.callouts or Callouts(sizes=drawing.dimensions, notes=tuple(depth))


def _text_height(drawing: Drawing) -> float:
    """The text height, in metres, that suits the size of a drawing's views."""
    edges = [*_edges(drawing), *(line[:2] for line in _callouts_of(drawing).lines)]
    left, bottom, right, top = bounds_of([end for edge in edges for end in edge])
    return max((right - left) / _VIEW_WIDTH, (top - bottom) / _VIEW_HEIGHT) or 1e-3


class _SheetLayout:
    """Chooses which sizes of one drawing go into the table, and places the others in the view.

    `columns` holds the parts' sizes by heading. In the methods, `in_table` names the columns that are in the
    table.
    """

    def __init__(self, drawing: Drawing, conventions: Conventions, height: float | None) -> None:
        self.drawing, self.callouts, self.scale = drawing, _callouts_of(drawing), conventions.scale
        self.columns: dict[str, list[Size]] = {}
        for cell in (cell for part in self.callouts.parts for cell in part.cells if isinstance(cell, Size)):
            self.columns.setdefault(cell.heading, []).append(cell)
        phrases = (self.callouts.guide, *self.callouts.notes)
        single = [
            *self.callouts.sizes,
            *(each for phrase in phrases for each in phrase if isinstance(each, Size)),
        ]
        self.formatter = SizeFormatter([*self.columns.values(), *([size] for size in single)], conventions)
        self.lines = tuple(
            ViewLine(self.to_sheet(a), self.to_sheet(b), is_hidden) for a, b, is_hidden in self.callouts.lines
        )
        own = [(self.to_sheet(a), self.to_sheet(b)) for a, b in _edges(drawing)]
        self.edges = [*own, *(line[:2] for line in self.lines)]
        self.view = bounds_of([end for edge in own for end in edge])
        self.height = (height or _text_height(drawing)) * self.scale

    def to_sheet(self, point: Point) -> Point:
        """Convert a point from metres to the sheet's unit."""
        return point[0] * self.scale, point[1] * self.scale

    def format_phrase(self, phrase: Phrase) -> str:
        return "".join(each if isinstance(each, str) else self.formatter[each].text for each in phrase)

    def arrange(self) -> tuple[Placer, set[str], list[Size]]:
        """Move columns to the table until the rest fit in the view.

        Returns the placed annotations, the headings of the table's columns, and any sizes of the device as a
        whole that found no place.
        """
        is_many = len(self.callouts.parts) > _MAX_DIMENSIONED_PARTS
        in_table = {
            name for name, sizes in self.columns.items() if is_many or not all(map(self._fits_view, sizes))
        }
        while True:
            if any(size.extent for name in in_table for size in self.columns[name]):
                # Reference sizes go too. Alone in the view, they would look like the ones to work to.
                in_table |= {
                    name for name, sizes in self.columns.items() if any(s.role == "reference" for s in sizes)
                }
            placer, unplaced, is_labelled = self._try_layout(in_table)
            crowded = [name for size in unplaced for name, column in self.columns.items() if size in column]
            if not is_labelled:
                # The lines of any column may be what leaves a label no room.
                crowded += [name for name in self.columns if name not in in_table]
            if not crowded:
                return placer, in_table, unplaced
            in_table.add(crowded[0])

    def _fits_view(self, size: Size) -> bool:
        """Whether a size can stay in the view. A defining size that reads 0 must go into the table."""
        return size.extent is not None and (size.role != "defining" or float(self.formatter[size].number) > 0)

    def _try_layout(self, in_table: Collection[str]) -> tuple[Placer, list[Size], bool]:
        """Place everything that is not in the table. Annotations that cannot move come first.

        Returns the placed annotations, the sizes that found no place, and whether every label found one.
        """
        placer, height = Placer(self.height, self.edges), self.height
        parts = self.callouts.parts if len(self.callouts.parts) > 1 or self.table(in_table) else ()
        if row := _parts_to_label([part for part in parts if part.radius is None]):
            labels = [(part.label, self.to_sheet(part.anchor)) for part in row]
            placer.place([annotations.label_row(labels, self.view[3], height)])
        for shape in self.drawing.shapes:
            if isinstance(shape, Circle) and len(self.callouts.parts) <= _MAX_DIMENSIONED_PARTS:
                centre = self.to_sheet((shape.x, shape.y))
                placer.place([annotations.centre_mark(centre, shape.radius * self.scale, height)])
        unplaced = self._place_dimensions(placer, self._view_sizes(in_table))
        placed = [
            placer.place(annotations.labels_beside(label, self.to_sheet(anchor), radius * self.scale, height))
            for label, anchor, _, radius in parts
            if radius is not None
        ]
        for shape in self.drawing.shapes:
            # Without callouts, only the shapes' own labels say what they are made of.
            if isinstance(shape, Rectangle) and shape.label and not self.drawing.callouts:
                x, y = self.to_sheet(((shape.x0 + shape.x1) / 2, (shape.y0 + shape.y1) / 2))
                placer.place(Annotation((SheetText(shape.label, x, y, height, rotation=r),)) for r in (0, 90))
        return placer, unplaced, all(placed)

    def _place_dimensions(self, placer: Placer, view_sizes: list[_ViewSize]) -> list[Size]:
        """Place the dimensions outside the view, the datums, and those inside. Return any that do not fit."""
        outside = sorted(
            (each for each in view_sizes if annotations.is_outside(each.extent)),
            key=lambda each: each.size.value,
        )
        # The shortest stand nearest to the view. Each must clear the extension lines of the longer ones.
        rays = [
            ray for each in outside for ray in annotations.extension_rays(each.extent, self.view, self.height)
        ]
        unplaced = [
            each.size
            for n, each in enumerate(outside)
            if not placer.place(self._candidates(each, view_sizes), reserved=rays[2 * n + 2 :])
        ]
        for datum in self.callouts.datums:
            placer.place(
                annotations.datum_symbols(
                    datum._replace(point=self.to_sheet(datum.point)), self.view, self.height
                )
            )
        inside = (each for each in view_sizes if not annotations.is_outside(each.extent))
        return unplaced + [
            each.size for each in inside if not placer.place(self._candidates(each, view_sizes))
        ]

    def _candidates(self, own: _ViewSize, view_sizes: list[_ViewSize]) -> Iterator[Annotation]:
        """The candidates for one dimension, except those that could be mistaken for another like it."""
        size, extent, size_text = own
        peers = [
            each.extent
            for each in view_sizes
            if (each.size.heading, each.extent.side) == (size.heading, extent.side)
        ]
        candidates = annotations.dimensions(
            extent, size_text, self.view, self.height, self._is_from_datum(extent)
        )
        return (candidate for candidate in candidates if not annotations.is_mistakable(candidate, peers))

    def _is_from_datum(self, extent: Extent) -> bool:
        axis = 1 if extent.kind == "y" else 0
        return any(
            datum.axis == extent.kind and self.to_sheet(datum.point)[axis] == extent.start[axis]
            for datum in self.callouts.datums
        )

    def _view_sizes(self, in_table: Collection[str]) -> list[_ViewSize]:
        """The sizes to draw in the view. Equal radii, and sizes of the same interval, are drawn once."""
        drawn = [size for name, column in self.columns.items() if name not in in_table for size in column]
        alike: dict[object, list[_ViewSize]] = {}
        for size in sorted(
            (*drawn, *self.callouts.sizes), key=lambda size: not self.formatter[size].is_defining
        ):
            size_text = self.formatter[size]
            is_omitted = size.role == "datum" or (size.role == "optional" and not size_text.is_defining)
            if size.extent is None or is_omitted or not float(size_text.number):
                continue
            extent = size.extent._replace(
                start=self.to_sheet(size.extent.start), end=self.to_sheet(size.extent.end)
            )
            size_text = size_text._replace(
                template=size.prefix + _SYMBOLS.get(extent.kind, "") + size_text.template
            )
            key: object = size_text.text if extent.kind == "radius" else id(size)
            if annotations.is_outside(extent):
                key = extent.side, *(round(end / self.height, 6) for end in annotations.interval(extent))
                if key in alike and size_text.is_defining and size_text.text != alike[key][0].size_text.text:
                    key = id(size)
            alike.setdefault(key, []).append(_ViewSize(size, extent, size_text))
        return list(map(_representative, alike.values()))

    def table(self, in_table: Collection[str]) -> tuple[tuple[str, ...], ...]:
        """The table of parts with its headings, or () if it would have no columns."""
        rows = [
            {
                cell.heading: cell.text if isinstance(cell, Remark) else self.formatter[cell].text
                for cell in part.cells
                if isinstance(cell, Remark) or cell.heading in in_table
            }
            for part in self.callouts.parts
        ]
        headings = _merge_headings([list(row) for row in rows])
        cells = (
            (part.label, *(row.get(h, "") for h in headings))
            for part, row in zip(self.callouts.parts, rows, strict=True)
        )
        return ((self.callouts.noun, *headings), *cells) if headings else ()


def _representative(alike: list[_ViewSize]) -> _ViewSize:
    """Choose the one size that is drawn for a group of equal ones. A repeated radius is marked TYP."""
    size, extent, size_text = alike[0]
    if extent.kind == "radius" and alike[1:]:
        return _ViewSize(size, extent, size_text._replace(template=f"{size_text.template} TYP"))
    # The extension line from the farthest of several centres passes through them all.
    same = (each for each in alike if each.size_text == size_text)
    return max(same, key=lambda each: each.extent.end[1 if extent.kind == "x" else 0])


def _parts_to_label(parts: list[Part]) -> list[Part]:
    """Every n-th part, with the smallest n for which the labels fit in one row."""
    every = next(
        n for n in count(1) if annotations.row_width([part.label for part in parts[::n]]) <= _MAX_ROW_WIDTH
    )
    return parts[::every]


def _merge_headings(orders: list[list[str]]) -> list[str]:
    """Merge the rows' lists of headings into one. A new heading goes just before its successor in its row."""
    merged: list[str] = []
    for order in orders:
        for index, name in reversed(list(enumerate(order))):
            if name not in merged:
                merged.insert(merged.index(order[index + 1]) if order[index + 1 :] else len(merged), name)
    return merged


def _bounds(edges: list[Segment], placed: list[Annotation]) -> Bounds:
    """The box around the views and their annotations, both as they are and as CAD redraws them."""
    points = [end for edge in edges for end in edge]
    for annotation in placed:
        points += annotation.corners
        if annotation.measured:
            _, line, boxes = redrawn(annotation)
            points += [*line, *(box[:2] for box in boxes), *(box[2:] for box in boxes)]
    return bounds_of(points)


def details_of(drawing: Drawing, conventions: Conventions) -> tuple[Drawing, ...]:
    """The views that follow a device's own, each on a sheet to itself."""
    return conventions.housing_views or drawing.details


def draft(drawing: Drawing, conventions: Conventions) -> Sheet:
    """Lay out a drawing and its details, as sheets with one text height, since a DXF's header has one."""
    drawings = drawing, *details_of(drawing, conventions)
    heights = list(map(_text_height, drawings))
    height = max(min(heights), max(heights) / _MAX_ENLARGEMENT)
    first, *details = (draft_alone(each, conventions, height) for each in drawings)
    return replace(first, details=tuple(details))


def draft_alone(drawing: Drawing, conventions: Conventions, height: float | None = None) -> Sheet:
    """Lay out one drawing as a sheet. `height` is the text height in metres, by default one that suits it."""
    layout = _SheetLayout(drawing, conventions, height)
    callouts, formatter = layout.callouts, layout.formatter
    placer, in_table, unplaced = layout.arrange()
    table = layout.table(in_table)
    texts = [
        *(text.text for annotation in placer.annotations for text in annotation.texts),
        *(c for row in table[1:] for c in row),
    ]
    has_brackets = any(text.startswith("(") for text in texts)
    brackets = " Those in brackets follow from the others." if has_brackets else ""
    temperature = f", at {conventions.temperature}" if conventions.temperature else ""
    notes = [f"Lengths are in {_UNIT_NAMES[conventions.unit]}{temperature}.{brackets}", drawing.note]
    if conventions.state:
        notes.append(f"This is the state {conventions.state}; other states differ from it.")
    notes += map(layout.format_phrase, callouts.notes)
    notes += [f"{size.heading}: {formatter[size].text}." for size in unplaced]
    if callouts.is_housing:
        outside = _HOUSING_TOLERANCES[conventions.unit]
        tolerance = f"±{outside}. The guide's inside, and any pins, have the tolerances of sheet 1."
    else:
        tolerance = formatter.general_tolerance()
        notes += formatter.notes()
    guide_unit = f" {conventions.unit}" if any(isinstance(each, Size) for each in callouts.guide) else ""
    return Sheet(
        drawing=drawing,
        unit=conventions.unit,
        scale=conventions.scale,
        height=layout.height,
        annotations=tuple(placer.annotations),
        lines=layout.lines,
        bounds=_bounds(layout.edges, placer.annotations),
        table=table,
        notes=tuple(filter(None, [*notes, *conventions.remarks])),
        material="; ".join(dict.fromkeys(callouts.materials)),
        guide=layout.format_phrase(callouts.guide) + guide_unit,
        tolerance=tolerance,
        decimals=formatter.decimals,
        step=formatter.step if formatter.is_rounded else None,
        is_on_grid=conventions.resolution is not None,
    )
