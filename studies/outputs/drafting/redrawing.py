"""Predicts where a CAD program that redraws dimensions will put them, so that the sheet can allow for it.

AutoCAD shows a dimension's stored graphics. LibreCAD ignores them, and draws it anew from its points: always
with arrowheads, with the text along the dimension line, and with a diameter right across its circle.
"""

import cmath
import math
from typing import NamedTuple

from ....forward.drawing.callouts import Point
from ....forward.drawing.views import Bounds
from .cad_text import spelled
from .primitives import Annotation, Segment

# The arrowheads' length and the gap beside a text, in text heights, as the DXF's dimension style sets them.
ARROW, GAP = 1.0, 0.3
# A dimension shorter than this many arrowheads has them outside, on lines of twice their length.
_MIN_ARROWS = 2.5
# The widths of the letters of LibreCAD's standard font, in ninths of its height. Most are 4, and a gap of 3
# follows each.
_WIDTHS = {"1": 2, "4": 5, " ": 3.75, "(": 1, ")": 1, "s": 3.5} | dict.fromkeys(".:i", 0)
_WIDTHS |= dict.fromkeys("RTP", 5) | dict.fromkeys("ØYm", 6)


class Redrawn(NamedTuple):
    """A redrawn dimension: the point to store as its text's middle, and its dimension line.

    `boxes` cover its text, if that does not stand where the sheet has it.
    """

    text_point: Point
    line: Segment
    boxes: list[Bounds]


def redrawn(annotation: Annotation) -> Redrawn:
    """How a dimension is redrawn.

    A linear one keeps its text's place. The text of a round one continues its line, on the leader's side.
    """
    assert annotation.measured is not None
    (text,), extent, height = annotation.texts, annotation.measured.extent, annotation.texts[0].height
    start, end, tip = complex(*extent.start), complex(*extent.end), complex(*annotation.measured.line)
    width = (sum(_WIDTHS.get(letter, 4) + 3 for letter in spelled(text.text)) - 3) / 9 * height
    length, middle = extent.length, complex(text.x, text.y)
    if extent.kind in ("x", "y"):
        along = 1 if extent.kind == "x" else 1j
    else:
        along = complex(*annotation.lines[0][1]) - tip
        along /= abs(along)
    if extent.kind == "radius":
        is_short = length < 2 * ARROW * height + width
        ends = [start, end + (end - start) / length * is_short * (2 * ARROW * height + width)]
    else:
        first = tip - length * along if extent.kind == "diameter" else tip
        beyond = 2 * ARROW * height * (length < _MIN_ARROWS * ARROW * height)
        ends = [first - beyond * along, first + (length + beyond) * along]
    boxes = []
    if extent.kind not in ("x", "y"):
        outermost = max(ends, key=lambda z: (z / along).real)
        middle = outermost + (width / 2 + height) * along
        boxes = _boxes_along(middle, width * along, height)
    if extent.kind != "radius" and width > length:
        # LibreCAD moves a text that is longer than its dimension, even one that was given a place.
        forwards = along if -math.pi / 2 < cmath.phase(along) <= math.pi / 2 else -along
        middle -= ((width + length) / 2 + GAP * height) * forwards
    line = (ends[0].real, ends[0].imag), (ends[1].real, ends[1].imag)
    return Redrawn((middle.real, middle.imag), line, boxes)


def _boxes_along(middle: complex, span: complex, height: float) -> list[Bounds]:
    """A chain of squares that covers a slanting text, which runs along the vector `span`."""
    count, half = math.ceil(2 * abs(span) / height), 0.7 * height
    centres = (middle + span * ((index + 0.5) / count - 0.5) for index in range(count))
    return [(z.real - half, z.imag - half, z.real + half, z.imag + half) for z in centres]
