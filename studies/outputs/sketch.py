"""A device's drawing, and fields over it, as figures."""

from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...forward.views import Circle, Drawing, FieldMap, Outline, Rectangle
from .figures import WIDTH
from .layout import MM, Layout, dimension_text, lay_out

FILLS = {
    "metal": "#8a9199",
    "dielectric": "#f3dfb0",
    "ferrite": "#9a7fb8",
    "coolant": "#a9d6ee",
    "air": "#ffffff",
}
_INK = "#2b3138"
_MOST_DIMENSIONS = 45


def _draw_parts(axes: Axes, drawing: Drawing, outline_only: bool = False) -> None:
    for shape in drawing.shapes:
        is_filled = not outline_only or shape.substance == "metal"
        fill = FILLS[shape.substance] if is_filled else "none"
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": _INK, "linewidth": 0.7, "zorder": 3}
        if isinstance(shape, Circle):
            axes.add_patch(patches.Circle((shape.x * MM, shape.y * MM), shape.radius * MM, **style))
        elif isinstance(shape, Outline):
            axes.add_patch(patches.Polygon(np.array(shape.polygon()) * MM, **style))
        else:
            size = (shape.x1 - shape.x0) * MM, (shape.y1 - shape.y0) * MM
            axes.add_patch(patches.Rectangle((shape.x0 * MM, shape.y0 * MM), *size, **style))
    for wall in drawing.walls:
        axes.plot(
            [wall.x0 * MM, wall.x1 * MM], [wall.y0 * MM, wall.y1 * MM], color=_INK, linewidth=2.4, zorder=4
        )
    axes.set_aspect("equal")


def _label_parts(axes: Axes, drawing: Drawing, layout: Layout) -> None:
    for shape in drawing.shapes:
        if not isinstance(shape, Rectangle) or not shape.label:
            continue
        width, length = (shape.x1 - shape.x0) * MM, 0.7 * layout.text * len(shape.label)
        if width > 4 * length:
            place, style = (shape.x0 * MM + layout.text / 2, shape.y1 * MM - layout.text), {"ha": "left"}
        elif width > 0.9 * layout.text:
            place = (shape.x0 + shape.x1) / 2 * MM, (shape.y0 + shape.y1) / 2 * MM
            style = {"ha": "center", "rotation": "horizontal" if width > length else "vertical"}
        else:
            continue
        axes.text(*place, shape.label, va="center", fontsize=8.5, zorder=5, **style)  # type: ignore[arg-type]


def _draw_dimensions(axes: Axes, drawing: Drawing, layout: Layout) -> None:
    thin: dict[str, Any] = {"color": "#6b7280", "linewidth": 0.6, "zorder": 5}
    figures: dict[str, Any] = {"ha": "center", "fontsize": 8.5, "zorder": 6}
    for dimension, line in layout.lines:
        order = 1 if dimension.kind == "x" else -1
        (a, from_a), (b, from_b) = (np.array(end[::order]) * MM for end in (dimension.start, dimension.end))
        for points in (([a, a], [from_a, line]), ([b, b], [from_b, line])):
            axes.plot(*points[::order], **thin | {"alpha": 0.5})
        axes.plot(*([a, b], [line, line])[::order], marker=(2, 0, -45), markersize=6, **thin)
        x, y = ((a + b) / 2, line + 0.8 * layout.text)[::order]
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.4}
        turn = 0 if order > 0 else 90
        axes.text(x, y, dimension_text(dimension), va="center", rotation=turn, bbox=box, **figures)
    for dimension in drawing.dimensions:
        if dimension.kind == "diameter":
            x, y = (np.add(dimension.start, dimension.end) / 2 + [0, dimension.value / 2]) * MM
            axes.text(x, y + 0.3 * layout.text, f"⌀{dimension_text(dimension)}", va="bottom", **figures)
        elif dimension.kind == "radius":
            centre, on_arc = np.array([dimension.start, dimension.end]) * MM
            x, y = on_arc + (centre - on_arc) * 1.6 * layout.text / (dimension.value * MM)
            axes.plot([on_arc[0], x], [on_arc[1], y], **thin)
            sides = {"ha": "right" if x < on_arc[0] else "left", "va": "top" if y < on_arc[1] else "bottom"}
            axes.text(x, y, f"R{dimension_text(dimension)}", **figures | sides)


def drawing_figure(drawing: Drawing) -> Figure:
    layout = lay_out(drawing)
    is_dimensioned = len(drawing.dimensions) <= _MOST_DIMENSIONS
    lines = layout.lines if is_dimensioned else ()
    left = min([layout.left, *(line for d, line in lines if d.kind == "y")]) - 2 * layout.text
    bottom = min([layout.bottom, *(line for d, line in lines if d.kind == "x")]) - layout.text
    right, top = layout.right + 2 * layout.text, layout.top + 2 * layout.text
    inches_per_mm = min(WIDTH / (right - left), 0.125 / layout.text)
    figure = Figure((WIDTH, max((top - bottom) * inches_per_mm, 0.8)))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    _draw_parts(axes, drawing)
    _label_parts(axes, drawing, layout)
    if is_dimensioned:
        _draw_dimensions(axes, drawing, layout)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    return figure


def field_figure(field: FieldMap, drawing: Drawing | None) -> Figure:
    aspect = np.ptp(field.y) / np.ptp(field.x)
    figure = Figure((WIDTH, float(np.clip(0.7 + 0.62 * WIDTH * aspect, 1.8, 4.5))), layout="compressed")
    axes = figure.subplots()
    reach = float(np.nanmax(np.abs(field.values))) or 1.0
    filled = axes.contourf(
        field.x * MM, field.y * MM, field.values, np.linspace(-reach, reach, 21), cmap="RdBu_r"
    )
    figure.colorbar(filled, label=field.label, ticks=[-reach, 0, reach], format="%.2g")
    if drawing:
        _draw_parts(axes, drawing, outline_only=True)
    axes.set(xlabel="x (mm)", ylabel="y (mm)")
    return figure
