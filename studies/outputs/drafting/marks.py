"""The ways to draw each kind of annotation, best first. Distances are in heights of a capital."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....forward.drawing.callouts import Datum, Point, Span
from ....forward.drawing.views import Bounds
from .numerals import Figure
from .strokes import Mark, Measured, Segment, Text, outline, width_of

_FIRST_ROW, _ROW, _MOST_ROWS = 3.0, 2.7, 16
# From a dimension line to the middle of its text, and from its end to a text that stands beyond.
_TEXT_ASIDE, _TEXT_BEYOND = 1.0, 0.9
_BESIDE = (1.3, -1.3, 2.6, -2.6, 4.0, -4.0)
_ARROW, _OVERSHOOT = 1.0, 0.4
_LEADER_LENGTHS = (1.6, 3.0, 4.5, 6.5, 9.0, 12.0)
_LEADER_ANGLES = (50, 130, -50, -130, 72, 108, -72, -108, 25, 155, -25, -155)
_LABEL_GAP = 0.7
# A figure stands this many times nearer to its own feature than to a like one.
_NEARER = 1.25
# The sign of each side's way out of the view, and its index in the view's bounds.
_OUTWARDS = {"left": (-1, 0), "below": (-1, 1), "right": (1, 2), "above": (1, 3)}


def _point(z: complex) -> Point:
    return z.real, z.imag


def _arrow(tip: Point, tail: Point, height: float) -> tuple[Point, Point, Point]:
    back = complex(*tail) - complex(*tip)
    back *= _ARROW * height / abs(back)
    return tip, _point(complex(*tip) + back * (1 + 0.17j)), _point(complex(*tip) + back * (1 - 0.17j))


class _Axes(NamedTuple):
    """Coordinates along a linear dimension and across it."""

    is_turned: bool

    def of(self, point: Point) -> Point:
        return point[::-1] if self.is_turned else point

    def at(self, along: float, across: float) -> Point:
        return self.of((along, across))


def is_outside(span: Span) -> bool:
    return span.kind in ("x", "y") and span.side in _OUTWARDS


def extension_rays(span: Span, view: Bounds, height: float) -> list[Segment]:
    """As far as the extension lines of a size outside the view can reach."""
    axes, (sign, edge) = _Axes(span.kind == "y"), _OUTWARDS[span.side]
    last = view[edge] + sign * (_FIRST_ROW + _MOST_ROWS * _ROW) * height
    return [(end, axes.at(axes.of(end)[0], last)) for end in (span.start, span.end)]


def dimensions(
    span: Span, figure: Figure, view: Bounds, height: float, is_from_datum: bool = False
) -> Iterator[Mark]:
    if span.kind in ("diameter", "radius"):
        return _round(span, figure, height)
    if is_outside(span):
        return _outside(span, figure, view, height, is_from_datum)
    return _inside(span, figure, height)


def is_mistakable(mark: Mark, others: Sequence[Span]) -> bool:
    """Whether it could be read as one of the others: its figure stands over one, or as near to one."""
    assert mark.measured is not None
    own, (text,) = mark.measured.span, mark.texts
    axes = _Axes(own.kind == "y")

    def is_under_text(span: Span) -> bool:
        low, high = sorted(axes.of(end)[0] for end in (span.start, span.end))
        return low < axes.of((text.x, text.y))[0] < high

    if is_outside(own):
        return not is_under_text(own) and any(map(is_under_text, others))
    feature, place = axes.of(own.end)[1], axes.of((text.x, text.y))[1]
    rivals = {axes.of(span.end)[1] for span in others} - {feature}
    return own.kind in ("x", "y") and any(abs(x - place) < _NEARER * abs(feature - place) for x in rivals)


def _text_places(span: Span, figure: Figure, height: float) -> list[float]:
    """Of its middle, along the line: between the ends if it fits there, then beyond either."""
    low, high = sorted(_Axes(span.kind == "y").of(end)[0] for end in (span.start, span.end))
    half = width_of(figure.text) * height / 2
    between = [
        share for share in (0.5, 0.25, 0.75) if (high - low) * min(share, 1 - share) > half + 0.2 * height
    ]
    beyond = half + _TEXT_BEYOND * height
    return [*(low + share * (high - low) for share in between), high + beyond, low - beyond]


def _outside(span: Span, figure: Figure, view: Bounds, height: float, is_from_datum: bool) -> Iterator[Mark]:
    (sign, edge), places = _OUTWARDS[span.side], _text_places(span, figure, height)
    rows = [view[edge] + sign * (_FIRST_ROW + row * _ROW) * height for row in range(_MOST_ROWS)]
    # A figure between its arrows is worth another row. Beyond the datum it cannot be taken for another's.
    for choices in (places[:-2], places[-1:] * is_from_datum, places[-2:]):
        for line in rows:
            for place in choices:
                yield _linear(span, figure, line, place, -1 if span.kind == "y" else 1, height)


def _inside(span: Span, figure: Figure, height: float) -> Iterator[Mark]:
    axes, places = _Axes(span.kind == "y"), _text_places(span, figure, height)
    middle = [sum(axes.of(end)[0] for end in (span.start, span.end)) / 2]
    for choices in (places[:-2], places[-2:], middle):
        for offset in (0.0,) * (span.side == "across") + _BESIDE:
            for place in choices:
                for aside in (1, -1) if offset > 0 else (-1, 1):
                    yield _linear(span, figure, axes.of(span.end)[1] + offset * height, place, aside, height)


def _linear(span: Span, figure: Figure, line: float, place: float, aside: int, height: float) -> Mark:
    """The dimension line comes first among the mark's lines."""
    axes = _Axes(span.kind == "y")
    ends = sorted(axes.of(end) for end in (span.start, span.end))
    (low, _), (high, _) = ends
    text = Text(
        figure.text, *axes.at(place, line + aside * _TEXT_ASIDE * height), height, 0.5, axes.is_turned
    )
    reach = (
        (low, high) if low <= place <= high else (low, high, place - text.width / 2, place + text.width / 2)
    )
    lines = [(axes.at(min(reach), line), axes.at(max(reach), line))]
    for along, start in ends:
        if abs(line - start) > _OVERSHOOT * height:
            step = math.copysign(_OVERSHOOT * height, line - start)
            lines.append((axes.at(along, start + step), axes.at(along, line + step)))
    tips, measured = (axes.at(low, line), axes.at(high, line)), (figure.decimals, figure.template)
    has_room = high - low > 2.6 * _ARROW * height
    arrows = (_arrow(*tips, height), _arrow(*tips[::-1], height)) if has_room else ()
    slant = 0.3 * height
    lines += [] if has_room else [((x - slant, y - slant), (x + slant, y + slant)) for x, y in tips]
    return Mark((text,), tuple(lines), arrows, Measured(span, tips[0], *measured))


def _leader(tip: complex, way: complex, text: str, height: float) -> Mark:
    elbow, sign = tip + way * height, 1 if way.real >= 0 else -1
    end = elbow + sign * 0.5 * height
    written = Text(text, end.real + sign * (0.3 + width_of(text) / 2) * height, end.imag, height)
    return Mark((written,), ((_point(tip), _point(elbow)), (_point(elbow), _point(end))))


def _ways(turn: int = 0) -> Iterator[complex]:
    for length in _LEADER_LENGTHS:
        for angle in _LEADER_ANGLES:
            yield cmath.rect(length, math.radians(angle + turn))


def _round(span: Span, figure: Figure, height: float) -> Iterator[Mark]:
    start, end = complex(*span.start), complex(*span.end)
    if span.kind == "diameter":
        centre, radius = (start + end) / 2, abs(end - start) / 2
        pointers = [(centre + radius * way / abs(way), way) for way in _ways()]
    else:
        # From the centre's side, since a fillet has metal on the other.
        inwards = (start - end) / abs(start - end)
        pointers = [(end, inwards * length) for length in _LEADER_LENGTHS]
        pointers += [(end, -inwards * length) for length in _LEADER_LENGTHS]
    for tip, way in pointers:
        mark = _leader(tip, way, figure.text, height)
        measured = Measured(span, _point(tip), figure.decimals, figure.template)
        yield mark._replace(solids=(_arrow(*mark.lines[0], height),), measured=measured)


def centre_mark(centre: Point, radius: float, height: float) -> Mark:
    (x, y), arm = centre, min(0.45 * height, 0.6 * radius)
    return Mark(lines=(((x - arm, y), (x + arm, y)), ((x, y - arm), (x, y + arm))))


def datum_symbols(datum: Datum, view: Bounds, height: float) -> Iterator[Mark]:
    """A triangle on the face's extension line, joined to the letter in its frame."""
    axes = _Axes(datum.axis == "y")
    (along, start), edge = axes.of(datum.point), axes.of(view[:2])[1]
    for row in range(_MOST_ROWS + 2):
        across = edge - (_FIRST_ROW + row * _ROW) * height
        x, y = axes.at(along - 2.9 * height, across)
        base = axes.at(along, across - 0.5 * height), axes.at(along, across + 0.5 * height)
        lines = (
            (axes.at(along, start - _OVERSHOOT * height), axes.at(along, across - height)),
            (axes.at(along, across), axes.at(along - 1.9 * height, across)),
            *outline((x - height, y - height, x + height, y + height)),
        )
        yield Mark(
            (Text(datum.letter, x, y, height),), lines, ((*base, axes.at(along - 0.8 * height, across)),)
        )


def labels_beside(label: str, centre: Point, radius: float, height: float) -> Iterator[Mark]:
    if radius > (width_of(label) / 2 + 0.5) * height:
        yield Mark((Text(label, *centre, height),))
    for way in _ways(180):
        yield _leader(complex(*centre) + radius * way / abs(way), way, label, height)


def label_row(labels: Sequence[tuple[str, Point]], top: float, height: float) -> Mark:
    """Labels above the view, in the order of their parts and as near to them as their widths allow."""
    from scipy.optimize import isotonic_regression

    labels = sorted(labels, key=lambda label: label[1])
    widths = np.array([row_width([text]) * height for text, _ in labels])
    packed, wanted = np.cumsum(widths) - widths / 2, np.array([x for _, (x, _) in labels])
    places = isotonic_regression(wanted - packed).x + packed
    knee = top + 0.8 * height
    row = knee + max(0.8 * height, min(0.4 * float(np.abs(places - wanted).max()), 9 * height))
    lines: list[Segment] = []
    for (_, (x, y)), place in zip(labels, places.tolist(), strict=True):
        is_alone = sum(other[0] == x for _, other in labels) == 1
        lines += [((x, y), (x, knee)), ((x, knee), (place, row))] if is_alone else [((x, y), (place, row))]
    texts = (
        Text(text, x, row + 1.1 * height, height)
        for (text, _), x in zip(labels, places.tolist(), strict=True)
    )
    return Mark(tuple(texts), tuple(lines))


def row_width(labels: Sequence[str]) -> float:
    return sum(width_of(label) + _LABEL_GAP for label in labels)
