"""Where a drawing's dimension lines go, so that their texts do not collide. In millimetres."""

from dataclasses import dataclass

from ...forward.views import Dimension, Drawing

MM = 1e3


@dataclass(frozen=True)
class Layout:
    """The part's extent, the height of text, and the coordinate of each linear dimension's line."""

    left: float
    bottom: float
    right: float
    top: float
    text: float
    lines: tuple[tuple[Dimension, float], ...]


def dimension_text(dimension: Dimension) -> str:
    value = dimension.value * MM
    return f"{value:.4f}".rstrip("0").rstrip(".") if value >= 0.01 else f"{value:.3g}"


def lay_out(drawing: Drawing) -> Layout:
    corners = [(w.x0, w.y0) for w in drawing.walls] + [(w.x1, w.y1) for w in drawing.walls]
    for shape in drawing.shapes:
        corners += [shape.bounds[:2], shape.bounds[2:]]
    xs, ys = ([corner[axis] * MM for corner in corners or [(0.0, 0.0)]] for axis in (0, 1))
    left, bottom, right, top = min(xs), min(ys), max(xs), max(ys)
    text = max((right - left) / 60, (top - bottom) / 28) or 1.0
    lines = []
    for axis, (kind, edge) in enumerate((("x", bottom), ("y", left))):
        rows: list[list[tuple[float, float]]] = []
        for dimension in sorted(
            (d for d in drawing.dimensions if d.kind == kind and d.value > 0), key=lambda d: d.value
        ):
            low, high = sorted((dimension.start[axis] * MM, dimension.end[axis] * MM))
            half = max(high - low, text * (0.75 * len(dimension_text(dimension)) + 0.5)) / 2 - 1e-6 * text
            low, high = (low + high) / 2 - half, (low + high) / 2 + half
            level = next(
                (i for i, row in enumerate(rows) if all(high <= a or b <= low for a, b in row)), len(rows)
            )
            rows += [[]] * (level == len(rows))
            rows[level].append((low, high))
            lines.append((dimension, edge - text * (2.6 + 2.2 * level)))
    return Layout(left, bottom, right, top, text, tuple(lines))
