"""The lines, texts and annotations that make up a sheet. Coordinates are in the sheet's unit of length."""

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ....forward.drawing.callouts import Extent, Point
from ....forward.drawing.views import Bounds
from .cad_text import spelled

Segment = tuple[Point, Point]

# The widths of letters, in text heights. They slightly exceed those of DejaVu Sans, which is wider than Arial
# and Helvetica, so that a text fits its box in any of these fonts.
_NARROW, _USUAL, _CAPITAL, _WIDE = 0.56, 0.89, 1.09, 1.4
# How far a letter may reach below the baseline, or above a capital.
_DESCENT = 0.3


def width_of(text: str) -> float:
    """An upper estimate of a text's width, in text heights, both as it is and as the DXF spells it."""
    return max(sum(map(_letter_width, each)) for each in {text, spelled(text)})


def _letter_width(letter: str) -> float:
    if letter in " .,:;!'|()/-ijlftI":
        return 0.45 if letter in " .,:" else _NARROW
    if letter in "mwMW@%±×#&+<=>^~—" or (ord(letter) > 0x3FF and letter != "–"):
        return _WIDE + 0.15 if unicodedata.east_asian_width(letter) == "W" or letter.isupper() else _WIDE
    return _CAPITAL if letter.isupper() or letter in "ωφψ" else _USUAL


def wrapped(text: str, width: float) -> Iterator[str]:
    """Break a text into lines no wider than `width` text heights. A longer word is split."""
    line = ""
    for word in text.split():
        if line and width_of(f"{line} {word}") > width:
            yield line
            line = ""
        elif line:
            line += " "
        for letter in word:
            if width_of(line + letter) > width:
                yield line
                line = ""
            line += letter
    yield line


class SheetText(NamedTuple):
    """One line of text, whose capitals have this `height`.

    The point (x, y) lies half that height above the baseline. `align` puts it at the text's start (0), middle
    (0.5) or end (1). `rotation` is 0, or 90 degrees for a text that reads upwards.
    """

    text: str
    x: float
    y: float
    height: float
    align: float = 0.5
    rotation: int = 0

    @property
    def width(self) -> float:
        return width_of(self.text) * self.height

    @property
    def bounds(self) -> Bounds:
        before, after = self.align * self.width, (1 - self.align) * self.width
        half = (0.5 + _DESCENT) * self.height
        if self.rotation:
            return self.x - half, self.y - before, self.x + half, self.y + after
        return self.x - before, self.y - half, self.x + after, self.y + half


class CadDimension(NamedTuple):
    """The data that make an annotation a true dimension in CAD.

    `line` is a point on its dimension line. In the `template`, <> stands for the number.
    """

    extent: Extent
    line: Point
    decimals: int
    template: str


class Annotation(NamedTuple):
    """One annotation, such as a dimension, a label or a datum symbol. `solids` are filled triangles."""

    texts: tuple[SheetText, ...] = ()
    lines: tuple[Segment, ...] = ()
    solids: tuple[tuple[Point, Point, Point], ...] = ()
    measured: CadDimension | None = None

    @property
    def corners(self) -> list[Point]:
        """Points whose bounding box encloses the annotation."""
        boxes = [text.bounds for text in self.texts]
        points = [point for shape in (*self.lines, *self.solids) for point in shape]
        return [*points, *(box[:2] for box in boxes), *(box[2:] for box in boxes)]


def bounds_of(points: list[Point]) -> Bounds:
    xs, ys = zip(*points or [(0.0, 0.0)], strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def outline(bounds: Bounds) -> tuple[Segment, ...]:
    """The four sides of a box."""
    left, bottom, right, top = bounds
    corners = (left, bottom), (right, bottom), (right, top), (left, top)
    return tuple(zip(corners, (*corners[1:], corners[0]), strict=True))
