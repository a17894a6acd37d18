"""Generates the candidate positions of each kind of annotation, best first.

The kinds are linear dimensions, diameters and radii, datum symbols, centre marks and the labels of parts.
Throughout, `height` is the text height and `view` is the part's bounding box. The constants are in text
heights.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ....forward.drawing.callouts import Datum, Extent, Point
from ....forward.drawing.views import Bounds
from .number_format import SizeText
from .primitives import Annotation, CadDimension, Segment, SheetText, outline, width_of
from .redrawing import ARROW

# Dimension lines outside the view stand in rows: the first row's distance, the pitch, and the number of rows.
_FIRST_ROW, _ROW, _MAX_ROWS = 3.0, 2.7, 16
# The distance from a dimension line to the middle of its text, and from its end to a text that stands beyond.
_TEXT_ASIDE, _TEXT_BEYOND = 1.0, 0.9
# The offsets from its feature that are tried for a dimension line inside the view.
_INSIDE_OFFSETS = (1.3, -1.3, 2.6, -2.6, 4.0, -4.0)
# How far an extension line passes its dimension line.
OVERSHOOT = 0.4
# The leader lines that are tried, with angles in degrees.
_LEADER_LENGTHS = (1.6, 3.0, 4.5, 6.5, 9.0, 12.0)
_LEADER_ANGLES = (50, 130, -50, -130, 72, 108, -72, -108, 25, 155, -25, -155)
_LABEL_GAP = 0.7
# A number must stand this many times nearer to its own feature than to any other of the same kind.
_MIN_DISTANCE_RATIO = 1.25
# For each side of the view, the sign of the outward direction and the side's index in the view's bounds.
_OUTWARDS = {"left": (-1, 0), "below": (-1, 1), "right": (1, 2), "above": (1, 3)}


def _point(z: complex) -> Point:
    return z.real, z.imag


def _arrow(tip: Point, tail: Point, height: float) -> tuple[Point, Point, Point]:
    """The triangle of an arrowhead at `tip`, on a line that comes from `tail`."""
    back = complex(*tail) - complex(*tip)
    back *= ARROW * height / abs(back)
    return tip, _point(complex(*tip) + back * (1 + 0.17j)), _point(complex(*tip) + back * (1 - 0.17j))


def _swap(kind: str, point: Point) -> Point:
    """Convert (x, y) to (along, across) for a dimension of this kind, or back again."""
    return point[::-1] if kind == "y" else point


def interval(extent: Extent) -> list[float]:
    """The lower and the higher coordinate of a linear dimension's ends, along its own axis."""
    return sorted(_swap(extent.kind, end)[0] for end in (extent.start, extent.end))


def is_outside(extent: Extent) -> bool:
    """Whether this is a linear dimension that is drawn outside the view."""
    return extent.kind in ("x", "y") and extent.side in _OUTWARDS


def extension_rays(extent: Extent, view: Bounds, height: float) -> list[Segment]:
    """The two extension lines of a dimension outside the view, at the greatest length that they can have."""
    sign, edge = _OUTWARDS[extent.side]
    last = view[edge] + sign * (_FIRST_ROW + _MAX_ROWS * _ROW) * height
    return [
        (end, _swap(extent.kind, (_swap(extent.kind, end)[0], last))) for end in (extent.start, extent.end)
    ]


def dimensions(
    extent: Extent, size_text: SizeText, view: Bounds, height: float, is_from_datum: bool = False
) -> Iterator[Annotation]:
    """The candidates for one dimension. `is_from_datum` says that it starts on a datum face."""
    if extent.kind in ("diameter", "radius"):
        return _round_dimensions(extent, size_text, height)
    if is_outside(extent):
        return _outside_dimensions(extent, size_text, view, height, is_from_datum)
    return _inside_dimensions(extent, size_text, height)


def is_mistakable(annotation: Annotation, others: Sequence[Extent]) -> bool:
    """Whether a dimension's text could be read as belonging to one of the `others`, which are of its kind.

    That is so if the text stands over another dimension and not over its own, or is about as near to another
    feature as to its own.
    """
    assert annotation.measured is not None
    own, (text,) = annotation.measured.extent, annotation.texts
    along, across = _swap(own.kind, (text.x, text.y))
    if is_outside(own):
        low, high = interval(own)
        return not low < along < high and any(start < along < end for start, end in map(interval, others))
    feature = _swap(own.kind, own.end)[1]
    rivals = {_swap(own.kind, extent.end)[1] for extent in others} - {feature}
    return own.kind in ("x", "y") and any(
        abs(x - across) < _MIN_DISTANCE_RATIO * abs(feature - across) for x in rivals
    )


def _text_positions(extent: Extent, size_text: SizeText, height: float) -> list[float]:
    """Positions along the dimension line for the middle of its text.

    Those between the ends come first, if the text fits there. The last two are always beyond the higher end
    and beyond the lower end.
    """
    low, high = interval(extent)
    half = width_of(size_text.text) * height / 2
    between = [
        fraction
        for fraction in (0.5, 0.25, 0.75)
        if (high - low) * min(fraction, 1 - fraction) > half + 0.2 * height
    ]
    beyond = half + _TEXT_BEYOND * height
    return [*(low + fraction * (high - low) for fraction in between), high + beyond, low - beyond]


def _outside_dimensions(
    extent: Extent, size_text: SizeText, view: Bounds, height: float, is_from_datum: bool
) -> Iterator[Annotation]:
    (sign, edge), positions = _OUTWARDS[extent.side], _text_positions(extent, size_text, height)
    rows = [view[edge] + sign * (_FIRST_ROW + row * _ROW) * height for row in range(_MAX_ROWS)]
    # A text between its arrows is best, even if that takes a further row. Next best is a text beyond the
    # datum, where it cannot be mistaken for that of another dimension.
    for choices in (positions[:-2], positions[-1:] if is_from_datum else [], positions[-2:]):
        for line, position in product(rows, choices):
            yield _linear_dimension(
                extent, size_text, line, position, -1 if extent.kind == "y" else 1, height
            )


def _inside_dimensions(extent: Extent, size_text: SizeText, height: float) -> Iterator[Annotation]:
    positions, feature = _text_positions(extent, size_text, height), _swap(extent.kind, extent.end)[1]
    offsets = (0.0, *_INSIDE_OFFSETS) if extent.side == "across" else _INSIDE_OFFSETS
    for choices in (positions[:-2], positions[-2:], [sum(interval(extent)) / 2]):
        for offset, position in product(offsets, choices):
            for aside in (1, -1) if offset > 0 else (-1, 1):
                yield _linear_dimension(extent, size_text, feature + offset * height, position, aside, height)


def _linear_dimension(
    extent: Extent, size_text: SizeText, line: float, position: float, aside: int, height: float
) -> Annotation:
    """One linear dimension. Its dimension line is the first of the annotation's lines.

    `line` is that line's coordinate across the dimension. `position` is the text's coordinate along it, and
    `aside`, which is ±1, is the side of the line on which the text stands.
    """
    ends = sorted(_swap(extent.kind, end) for end in (extent.start, extent.end))
    (low, _), (high, _) = ends
    x, y = _swap(extent.kind, (position, line + aside * _TEXT_ASIDE * height))
    text = SheetText(size_text.text, x, y, height, rotation=90 if extent.kind == "y" else 0)
    # The dimension line is extended to run under a text that stands beyond its ends.
    reach = (
        (low, high)
        if low <= position <= high
        else (low, high, position - text.width / 2, position + text.width / 2)
    )
    lines = [(_swap(extent.kind, (min(reach), line)), _swap(extent.kind, (max(reach), line)))]
    for along, start in ends:
        if abs(line - start) > OVERSHOOT * height:
            step = math.copysign(OVERSHOOT * height, line - start)
            lines.append(
                (_swap(extent.kind, (along, start + step)), _swap(extent.kind, (along, line + step)))
            )
    first, second = _swap(extent.kind, (low, line)), _swap(extent.kind, (high, line))
    measured = CadDimension(extent, first, size_text.decimals, size_text.template)
    if high - low > 2.6 * ARROW * height:
        return Annotation(
            (text,), tuple(lines), (_arrow(first, second, height), _arrow(second, first, height)), measured
        )
    # Two arrowheads do not fit, so oblique ticks mark the ends.
    slant = 0.3 * height
    ticks = (((x - slant, y - slant), (x + slant, y + slant)) for x, y in (first, second))
    return Annotation((text,), (*lines, *ticks), measured=measured)


def _leader(tip: complex, vector: complex, text: str, height: float) -> Annotation:
    """A text on a leader line, which leaves `tip` along the vector `vector` and ends in a short shoulder."""
    elbow, sign = tip + vector * height, 1 if vector.real >= 0 else -1
    end = elbow + sign * 0.5 * height
    written = SheetText(text, end.real + sign * (0.3 + width_of(text) / 2) * height, end.imag, height)
    return Annotation((written,), ((_point(tip), _point(elbow)), (_point(elbow), _point(end))))


def _leader_vectors(rotation: int = 0) -> Iterator[complex]:
    """The vectors of the leader lines to try, shortest first, rotated by `rotation` degrees."""
    for length, angle in product(_LEADER_LENGTHS, _LEADER_ANGLES):
        yield cmath.rect(length, math.radians(angle + rotation))


def _round_dimensions(extent: Extent, size_text: SizeText, height: float) -> Iterator[Annotation]:
    """The candidates for a diameter or a radius: a leader line with an arrowhead on the circle."""
    start, end = complex(*extent.start), complex(*extent.end)
    if extent.kind == "diameter":
        centre, radius = (start + end) / 2, abs(end - start) / 2
        leaders = [(centre + radius * vector / abs(vector), vector) for vector in _leader_vectors()]
    else:
        # Leaders on the side of the arc's centre come first, since a fillet has metal on the other side.
        inwards = (start - end) / abs(start - end)
        leaders = [(end, vector * length) for vector in (inwards, -inwards) for length in _LEADER_LENGTHS]
    for tip, vector in leaders:
        annotation = _leader(tip, vector, size_text.text, height)
        measured = CadDimension(extent, _point(tip), size_text.decimals, size_text.template)
        yield annotation._replace(solids=(_arrow(*annotation.lines[0], height),), measured=measured)


def centre_mark(centre: Point, radius: float, height: float) -> Annotation:
    (x, y), arm = centre, min(0.45 * height, 0.6 * radius)
    return Annotation(lines=(((x - arm, y), (x + arm, y)), ((x, y - arm), (x, y + arm))))


def datum_symbols(datum: Datum, view: Bounds, height: float) -> Iterator[Annotation]:
    """The candidates for a datum: a triangle on the face's extension line, joined to a framed letter.

    It stands below or left of the view if it can, and otherwise on the far side.
    """
    along, start = _swap(datum.axis, datum.point)
    edges = {-1: _swap(datum.axis, view[:2])[1], 1: _swap(datum.axis, view[2:])[1]}

    def at(offset: float, across: float) -> Point:
        return _swap(datum.axis, (along - offset * height, across))

    for sign, row in product(edges, range(_MAX_ROWS + 2)):
        across = edges[sign] + sign * (_FIRST_ROW + row * _ROW) * height
        x, y = at(2.9, across)
        triangle = at(0, across - 0.5 * height), at(0, across + 0.5 * height), at(0.8, across)
        lines = (
            (at(0, start + sign * OVERSHOOT * height), at(0, across + sign * height)),
            (at(0, across), at(1.9, across)),
            *outline((x - height, y - height, x + height, y + height)),
        )
        yield Annotation((SheetText(datum.letter, x, y, height),), lines, (triangle,))


def labels_beside(label: str, centre: Point, radius: float, height: float) -> Iterator[Annotation]:
    """The candidates for a round part's label: inside the circle if it fits, then on leader lines."""
    if radius > (width_of(label) / 2 + 0.5) * height:
        yield Annotation((SheetText(label, *centre, height),))
    for vector in _leader_vectors(180):
        yield _leader(complex(*centre) + radius * vector / abs(vector), vector, label, height)


def label_row(labels: Sequence[tuple[str, Point]], top: float, height: float) -> Annotation:
    """One row of labels above the view, each joined by a line to the point that it names.

    The labels keep the order of their parts and do not overlap. Isotonic regression finds the positions
    nearest to the parts, in least squares, that satisfy both conditions.
    """
    from scipy.optimize import isotonic_regression

    labels = sorted(labels, key=lambda label: label[1])
    widths = np.array([row_width([text]) * height for text, _ in labels])
    packed, anchors = np.cumsum(widths) - widths / 2, np.array([x for _, (x, _) in labels])
    positions = isotonic_regression(anchors - packed).x + packed
    knee = top + 0.8 * height
    row = knee + max(0.8 * height, min(0.4 * float(np.abs(positions - anchors).max()), 9 * height))
    lines: list[Segment] = []
    for (_, (x, y)), position in zip(labels, positions.tolist(), strict=True):
        is_alone = sum(other[0] == x for _, other in labels) == 1
        lines += (
            [((x, y), (x, knee)), ((x, knee), (position, row))] if is_alone else [((x, y), (position, row))]
        )
    texts = (
        SheetText(text, x, row + 1.1 * height, height)
        for (text, _), x in zip(labels, positions.tolist(), strict=True)
    )
    return Annotation(tuple(texts), tuple(lines))


def row_width(labels: Sequence[str]) -> float:
    """The width of a row of labels, in text heights."""
    return sum(width_of(label) + _LABEL_GAP for label in labels)
