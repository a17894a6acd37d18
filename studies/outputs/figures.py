"""Draws charts with Matplotlib, for the report and for `Result.plot`.

The package `charts` decides what a chart shows; this module only draws it. It does not use pyplot, so it
leaves a script's own figures and backend alone.
"""

import io
import re
import warnings

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...forward.drawing.views import Chart
from ..charts.plot import COLOURS, DARK_GREY, GRID_COLOUR, Plot, Subplot, Trace

# Of every figure, in inches.
WIDTH = 8.6
# A longer legend would crowd out the chart, so further entries are left out.
_MAX_LEGEND_ENTRIES = 15
# About this many characters of a legend fit across a figure, of which each entry's symbol takes seven.
_LEGEND_CHARACTERS = 115
# Names under an axis are slanted if together they have more characters than this.
_LEVEL_TICK_CHARACTERS = 70
_MARKERS = {"": "", "circle": "o", "square": "s", "star": "*", "triangle-up": "^", "triangle-down": "v"}


def new_axes(x_label: str, y_label: str, height: float = 3.0) -> tuple[Figure, Axes]:
    """A figure of the given height in inches, with one empty pair of axes in the report's style."""
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, _apply_style(figure.subplots(), x_label, y_label)


def _apply_style(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.set_prop_cycle(color=COLOURS)
    axes.grid(color=GRID_COLOUR, linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _add_legend(figure: Figure, handles: dict[str, Artist]) -> None:
    """Put a legend above the figure, in as many columns as fit."""
    labels = list(handles)[:_MAX_LEGEND_ENTRIES]
    columns = max(_LEGEND_CHARACTERS // (7 + max(map(len, labels))), 1)
    shown = [handles[label] for label in labels]
    figure.legend(shown, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)


def disable_math_text(figure: Figure) -> Figure:
    """Turn off Matplotlib's math text in a figure, so that a `$` in a user's name is shown as it is."""
    for axes in figure.axes:
        legends = [text for legend in figure.legends for text in legend.texts]
        for text in [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts, *legends]:
            text.set_parse_math(False)
    return figure


def to_svg(figure: Figure) -> str:
    """The figure as an <svg> element for a page. Its text stays text, and it names no outside address."""
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser sets the text, so a glyph that Matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        disable_math_text(figure).savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = buffer.getvalue()
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :])


def plot_figure(plot: Plot) -> Figure:
    """Draw a Plot. The figure has one Axes for each subplot, row by row."""
    heights = [row[0].height for row in plot.rows]
    figure = Figure((WIDTH, 0.6 + sum(heights)), layout="constrained")
    # With two columns, a subplot that is alone in its row spans both.
    grid = figure.add_gridspec(len(heights), max(map(len, plot.rows)), height_ratios=heights)
    handles: dict[str, Artist] = {}
    for index, row in enumerate(plot.rows):
        for column, subplot in enumerate(row):
            shared = figure.axes[0] if index and plot.is_stacked else None
            axes = figure.add_subplot(grid[index, column] if len(row) > 1 else grid[index, :], sharex=shared)
            for trace in subplot.traces:
                handles.setdefault(trace.label, _draw_trace(axes, trace))
            _draw_axes(axes, subplot)
            if plot.is_stacked:
                axes.label_outer()
    if plot.legend:
        _add_legend(figure, {label: handles[label] for label in plot.legend})
    return disable_math_text(figure)


def _draw_axes(axes: Axes, subplot: Subplot) -> None:
    _apply_style(axes, subplot.x.label, subplot.y.label).set_title(subplot.title, fontsize=9)
    axes.ticklabel_format(useOffset=False)
    for name, axis in (("x", subplot.x), ("y", subplot.y)):
        if axis.is_log:
            axes.set(**{f"{name}scale": "log"})
        if axis.ticks:
            getattr(axes, f"set_{name}ticks")(list(axis.ticks), list(axis.ticks.values()), parse_math=False)
            axes.minorticks_off()
        if name == "x" and axis.ticks and sum(map(len, axis.ticks.values())) > _LEVEL_TICK_CHARACTERS:
            for text in axes.get_xticklabels():
                text.set(rotation=35, ha="right", rotation_mode="anchor")
        if axis.range:
            axes.set(**{f"{name}lim": axis.range})
    if not subplot.x.is_visible and not subplot.y.is_visible:
        # Without scales to read, the chart is a picture, such as a Smith chart, which must keep its shape.
        axes.set_aspect("equal")
        axes.set_axis_off()
    elif subplot.title:
        # A close-up is narrow, and its frequencies have many digits.
        axes.locator_params(nbins=6)
    elif not subplot.y.is_log and not subplot.y.ticks:
        # Ticks that change with the height of the axes can grow longer after the layout, and clip the label.
        axes.locator_params(axis="y", nbins=7)
    for note in subplot.annotations:
        anchor, rotation = note.anchor.replace("middle", "center"), 90 if note.is_vertical else 0
        axes.text(
            note.x,
            note.y,
            note.text,
            ha="center",
            va=anchor,
            rotation=rotation,
            fontsize=7.5,
            color=DARK_GREY,
        )


def _draw_trace(axes: Axes, trace: Trace) -> Artist:
    """Draw a trace, and return the artist that stands for it in a legend."""
    if trace.kind == "shade":
        return axes.fill_between(trace.x, *trace.y, color=trace.colour, alpha=trace.opacity, linewidth=0)
    if trace.kind == "hatch":
        return axes.fill_between(
            trace.x, *trace.y, facecolor="none", edgecolor=trace.colour, hatch="/////", linewidth=0
        )
    if trace.colour_scale:
        points = axes.scatter(trace.x, trace.y, c=trace.colour_scale[1], zorder=2)
        axes.figure.colorbar(points, label=trace.colour_scale[0])
        return points
    return axes.plot(
        trace.x,
        trace.y,
        label=trace.label,
        color=trace.colour,
        alpha=trace.opacity,
        linewidth=trace.width,
        linestyle=trace.dash,
        solid_capstyle="butt",
        drawstyle="steps-post" if trace.kind == "steps" else "default",
        marker=_MARKERS[trace.marker],
        markersize=trace.marker_size,
    )[0]


def chart_figure(chart: Chart) -> Figure:
    """Draw a Chart, the simpler description in which devices give charts of their own."""
    figure, axes = new_axes(chart.x_label, chart.y_label)
    for index, series in enumerate(chart.series):
        if chart.style == "bars":
            width, places, names = 0.8 / len(chart.series), np.arange(len(series.y)), list(map(str, series.x))
            axes.bar(places - 0.4 + width * (index + 0.5), series.y, width, label=series.label)
            rotation, alignment = (
                (35, "right") if sum(map(len, names)) > _LEVEL_TICK_CHARACTERS else (0, "center")
            )
            axes.set_xticks(places, names, parse_math=False, rotation=rotation, ha=alignment)
        elif chart.style == "steps":
            axes.stairs(series.y, series.x, baseline=None, label=series.label, linewidth=2)
        else:
            axes.plot(series.x, series.y, "o" if len(series.y) < 6 else "-", label=series.label)
    if chart.log_y:
        axes.set_yscale("log")
    handles, labels = axes.get_legend_handles_labels()
    if len(set(labels)) > 1:
        _add_legend(figure, dict(zip(labels, handles, strict=True)))
    return figure
