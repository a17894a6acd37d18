"""The lines and texts of a sheet, in its own unit of length."""

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ....forward.drawing.callouts import Point, Span
from ....forward.drawing.views import Bounds

Segment = tuple[Point, Point]

# In heights of a capital, a little over those of DejaVu Sans, which is wider than Arial and Helvetica.
_NARROW, _USUAL, _CAPITAL, _WIDE = 0.56, 0.89, 1.09, 1.4
_DESCENT = 0.3


def width_of(text: str) -> float:
    """In heights of a capital."""
    return sum(map(_advance, text))


def _advance(letter: str) -> float:
    if letter in " .,:;!'|()/-ijlftI":
        return 0.45 if letter in " .,:" else _NARROW
    if letter in "mwMW@%±×#&+<=>^~—" or (ord(letter) > 0x3FF and letter != "–"):
        return _WIDE + 0.15 * (unicodedata.east_asian_width(letter) == "W" or letter.isupper())
    return _CAPITAL if letter.isupper() or letter in "ωφψ" else _USUAL


def wrapped(text: str, width: float) -> Iterator[str]:
    """Lines no wider than this many heights of a capital."""
    line = ""
    for word in text.split():
        if line and width_of(f"{line} {word}") > width:
            yield line
            line = ""
        line += " " * bool(line)
        for letter in word:
            if width_of(line + letter) > width:
                yield line
                line = ""
            line += letter
    yield line


class Text(NamedTuple):
    """(x, y) is half a capital above the baseline, and `align` of the way along: 0, ½ or 1.

    One that `is_turned` reads upwards.
    """

    text: str
    x: float
    y: float
    height: float
    align: float = 0.5
    is_turned: bool = False

    @property
    def width(self) -> float:
        return width_of(self.text) * self.height

    @property
    def bounds(self) -> Bounds:
        before, after = self.align * self.width, (1 - self.align) * self.width
        half = (0.5 + _DESCENT) * self.height
        if self.is_turned:
            return self.x - half, self.y - before, self.x + half, self.y + after
        return self.x - before, self.y - half, self.x + after, self.y + half


class Measured(NamedTuple):
    """What makes a mark a dimension in CAD. `line` is a point of its dimension line.

    In the `template`, <> stands for the figure.
    """

    span: Span
    line: Point
    decimals: int
    template: str


class Mark(NamedTuple):
    """One annotation. `solids` are filled triangles."""

    texts: tuple[Text, ...] = ()
    lines: tuple[Segment, ...] = ()
    solids: tuple[tuple[Point, Point, Point], ...] = ()
    measured: Measured | None = None

    @property
    def corners(self) -> list[Point]:
        boxes = [text.bounds for text in self.texts]
        points = [point for figure in (*self.lines, *self.solids) for point in figure]
        return [*points, *(box[:2] for box in boxes), *(box[2:] for box in boxes)]


def bounds_of(points: list[Point]) -> Bounds:
    xs, ys = zip(*points or [(0.0, 0.0)], strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def outline(bounds: Bounds) -> tuple[Segment, ...]:
    left, bottom, right, top = bounds
    corners = (left, bottom), (right, bottom), (right, top), (left, top)
    return tuple(zip(corners, (*corners[1:], corners[0]), strict=True))
