"""Renders a drawing sheet, or a field map over the device's outline, as a Matplotlib figure or a PDF."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ...forward.drawing.views import Circle, Drawing, FieldMap, Outline
from .drafting.frame import TitleFields, framed
from .drafting.primitives import Annotation, bounds_of
from .drafting.sheet import Sheet
from .figures import WIDTH, disable_math_text

_FILLS = {
    "metal": "#b9c0c7",
    "dielectric": "#f3dfb0",
    "ferrite": "#b9a3d1",
    "coolant": "#a9d6ee",
    "air": "#ffffff",
}
# Different dielectrics cycle through these colours.
_DIELECTRICS = ("#f3dfb0", "#d9e8c0", "#f2cdb4", "#cfe0e8", "#e4d6ea", "#faf3d4")
_INK, _THIN = "#2b3138", "#5b6570"
# The largest text height on the figure, in inches.
_MAX_TEXT_HEIGHT = 0.095
# The pages A4 to A0 in millimetres. Their margin, and the smallest text height on them (1.8 mm), in inches.
_PAGES = ((210, 297), (297, 420), (420, 594), (594, 841), (841, 1189))
_MARGIN, _MIN_PRINTED_HEIGHT = 0.35, 0.07
# The height of a capital in DejaVu Sans, as a fraction of the font size.
_CAP_HEIGHT_RATIO = 0.729
_ALIGNED = {0: "left", 0.5: "center", 1: "right"}
# A run asks for the same PDF twice, for its report and as an export, and each page takes a tenth of a second.
_latest_pdf: dict[str, bytes] = {}


def _draw_parts(axes: Axes, drawing: Drawing, scale: float, outline_only: bool = False) -> None:
    shades: dict[str, str] = {}
    for shape in drawing.shapes:
        fill = _FILLS[shape.substance] if not outline_only or shape.substance == "metal" else "none"
        if fill == _FILLS["dielectric"]:
            fill = shades.setdefault(
                getattr(shape, "label", ""), _DIELECTRICS[len(shades) % len(_DIELECTRICS)]
            )
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": _INK, "linewidth": 0.7, "zorder": 3}
        if isinstance(shape, Circle):
            axes.add_artist(patches.Circle((shape.x * scale, shape.y * scale), shape.radius * scale, **style))
        elif isinstance(shape, Outline):
            axes.add_artist(patches.Polygon(np.array(shape.polygon()) * scale, **style))
        else:
            size = (shape.x1 - shape.x0) * scale, (shape.y1 - shape.y0) * scale
            axes.add_artist(patches.Rectangle((shape.x0 * scale, shape.y0 * scale), *size, **style))
    walls = [np.array([[wall.x0, wall.y0], [wall.x1, wall.y1]]) * scale for wall in drawing.walls]
    axes.add_collection(LineCollection(walls, colors=_INK, linewidths=1.8, zorder=4, capstyle="projecting"))
    axes.set_aspect("equal")


def sheet_figure(sheet: Sheet, *more: Annotation, on_paper: bool = False) -> Figure:
    """A figure of the sheet's view and annotations. `more` adds annotations, such as the frame.

    The figure has the width of a report's, or `on_paper` is a page on which the sheet can be read.
    """
    annotations = (*sheet.annotations, *more)
    corners = [
        sheet.bounds[:2],
        sheet.bounds[2:],
        *(corner for annotation in more for corner in annotation.corners),
    ]
    left, bottom, right, top = np.array(bounds_of(corners)) + sheet.height * np.array([-1, -1, 1, 1])
    inches = min(WIDTH / (right - left), _MAX_TEXT_HEIGHT / sheet.height)
    size = WIDTH, (top - bottom) * inches
    if on_paper:
        size, inches = _page(right - left, top - bottom, sheet.height)
    figure = Figure(size)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    _draw_parts(axes, sheet.drawing, sheet.scale)
    dashes = ["--" if line.is_hidden else "-" for line in sheet.lines] or "-"
    views = LineCollection(
        [line[:2] for line in sheet.lines], colors=_INK, linewidths=0.7, linestyles=dashes, zorder=4
    )
    lines = LineCollection(
        [line for annotation in annotations for line in annotation.lines],
        colors=_THIN,
        linewidths=0.5,
        zorder=5,
    )
    solids = PolyCollection(
        [each for annotation in annotations for each in annotation.solids],
        color=_THIN,
        linewidths=0,
        zorder=5,
    )
    for collection in (views, lines, solids):
        axes.add_collection(collection)
    for text in (text for annotation in annotations for text in annotation.texts):
        x, y = (text.x + text.height / 2, text.y) if text.rotation else (text.x, text.y - text.height / 2)
        place: dict[str, Any] = {
            "ha": _ALIGNED[text.align],
            "rotation": text.rotation,
            "rotation_mode": "anchor",
        }
        axes.text(x, y, text.text, fontsize=72 * inches * text.height / _CAP_HEIGHT_RATIO, zorder=6, **place)
    half = np.outer(size, [-0.5, 0.5]) / inches
    axes.set(xlim=(left + right) / 2 + half[0], ylim=(bottom + top) / 2 + half[1])
    return disable_math_text(figure)


def _page(width: float, height: float, text_height: float) -> tuple[tuple[float, float], float]:
    """The smallest page that keeps a sheet's text legible, in inches, and the inches to the sheet's unit."""
    for short, long in _PAGES:
        size = (long / 25.4, short / 25.4) if width > height else (short / 25.4, long / 25.4)
        inches = min((size[0] - 2 * _MARGIN) / width, (size[1] - 2 * _MARGIN) / height)
        if inches * text_height >= _MIN_PRINTED_HEIGHT:
            break
    return size, inches


def sheets_pdf(first: Sheet, title_fields: TitleFields) -> bytes:
    """A PDF of a sheet and its details, each on a page of its own."""
    key = repr((first, title_fields))
    pdf = _latest_pdf.get(key) or _rendered_pdf(first, title_fields)
    _latest_pdf.clear()
    _latest_pdf[key] = pdf
    return pdf


def _rendered_pdf(first: Sheet, title_fields: TitleFields) -> bytes:
    buffer, metadata = io.BytesIO(), {"Title": title_fields.name, "CreationDate": None}
    with warnings.catch_warnings(), PdfPages(buffer, metadata=metadata) as pages:
        # A letter that the font lacks is shown as a box, which needs no warning besides.
        warnings.filterwarnings("ignore", "Glyph")
        for sheet, border in framed(first, title_fields):
            pages.savefig(sheet_figure(sheet, border, on_paper=True))
    return buffer.getvalue()


def field_figure(field: FieldMap, sheet: Sheet | None) -> Figure:
    """A contour plot of a field, on a colour scale that starts at 0 or is symmetric about it."""
    scale, unit = (sheet.scale, sheet.unit) if sheet else (1e3, "mm")
    aspect = np.ptp(field.y) / np.ptp(field.x)
    height = 1.3 + 0.9 * WIDTH * aspect if field.is_amplitude else 0.7 + 0.62 * WIDTH * aspect
    figure = Figure((WIDTH, float(np.clip(height, 1.8, 4.5))), layout="compressed")
    axes = figure.subplots()
    peak = float(np.nanmax(np.abs(field.values))) or 1.0
    if field.is_amplitude:
        levels, colours, digits = np.linspace(0, peak, 21), "YlOrRd", "%.4g"
    else:
        levels, colours, digits = np.linspace(-peak, peak, 21), "RdBu_r", "%.2g"
    filled = axes.contourf(field.x * scale, field.y * scale, field.values, levels, cmap=colours)
    # A long guide leaves too little height for a labelled colour bar beside it.
    below: dict[str, Any] = {"location": "bottom", "shrink": 0.5} if field.is_amplitude else {}
    figure.colorbar(filled, label=field.label, ticks=levels[::10], format=digits, **below)
    if field.marker:
        axes.plot(
            *np.multiply(field.marker, scale),
            "x",
            color="white",
            markeredgewidth=1.6,
            zorder=5,
            clip_on=False,
        )
    if sheet and not field.own_axes:
        _draw_parts(axes, sheet.drawing, scale, outline_only=True)
    x_name, y_name = field.own_axes or ("x", "y")
    axes.set(xlabel=f"{x_name} ({unit})", ylabel=f"{y_name} ({unit})")
    return figure
