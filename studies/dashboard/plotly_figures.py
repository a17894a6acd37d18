"""Converts a Plot into a Plotly figure, which is JSON data that the browser hands to plotly.js.

The package `charts` decides what a chart shows; this module only draws it.
"""

import html
import textwrap
from typing import Any

import numpy as np

from ..charts.plot import GREY, GRID_COLOUR, Axis, Plot, PlotNote, Subplot, Trace

# Subplots are a little lower than in the report, so that a response fits on the screen beside its sliders.
_PIXELS_PER_INCH, _PIXELS_PER_POINT = 80, 96 / 72
# In pixels. The gap between rows must hold an x axis and a title, unless the rows share their x axis.
_MARGIN, _MIN_HEIGHT, _ROW_GAP, _STACKED_ROW_GAP = {"l": 60, "r": 15, "t": 30, "b": 45}, 380, 80, 25
# The gap between subplots that stand side by side, as a share of the figure's width.
_COLUMN_GAP = 0.14
# More named ticks than this do not fit side by side on an x axis, and are slanted.
_MAX_LEVEL_TICKS = 4
_DASHES = {"solid": "solid", "dashed": "dash", "dotted": "dot", "dashdot": "dashdot"}


def _escape(text: str) -> str:
    """Plotly interprets tags and entities in every text."""
    return html.escape(text, quote=False)


def plotly_figure(plot: Plot) -> dict[str, Any]:
    """The figure's `data` and `layout`. Its axes are numbered as the subplots are, row by row."""
    gap = _STACKED_ROW_GAP if plot.is_stacked else _ROW_GAP
    heights = [_PIXELS_PER_INCH * row[0].height for row in plot.rows]
    total = sum(heights) + gap * (len(heights) - 1)
    cells = [(index, column) for index, row in enumerate(plot.rows) for column in range(len(row))]
    data, notes, axes = [], [], {}
    for number, (index, column) in enumerate(cells, 1):
        # Plotly's first axes have no number in their names.
        y_id = str(number) if number > 1 else ""
        x_id = "" if plot.is_stacked else y_id
        subplot, pitch = plot.rows[index][column], (1 + _COLUMN_GAP) / len(plot.rows[index])
        left, right = column * pitch, min((column + 1) * pitch - _COLUMN_GAP, 1)
        top = 1 - (sum(heights[:index]) + gap * index) / total
        bottom = max(top - heights[index] / total, 0)
        # In a stack each subplot sets the one x axis again, which leaves it under the last subplot.
        axes[f"xaxis{x_id}"] = _x_axis(subplot.x) | {"domain": [left, right], "anchor": f"y{y_id}"}
        if any(note.is_vertical for note in subplot.annotations):
            # A grid line that runs into an upright number reads as a minus sign.
            axes[f"xaxis{x_id}"]["showgrid"] = False
        axes[f"yaxis{y_id}"] = _axis(subplot.y) | {"domain": [bottom, top], "anchor": f"x{x_id}"}
        data += [
            _trace(trace, subplot) | {"xaxis": f"x{x_id}", "yaxis": f"y{y_id}"} for trace in subplot.traces
        ]
        notes += [_annotation(note, f"x{x_id}", f"y{y_id}") for note in subplot.annotations]
        if subplot.title:
            notes.append(
                _annotation(PlotNote((left + right) / 2, top, subplot.title, "bottom"), "paper", "paper")
            )
    for label in plot.legend:
        next(trace for trace in data if trace["name"] == _escape(label))["showlegend"] = True
    layout = {
        "height": max(round(total) + 110, _MIN_HEIGHT),
        "margin": _MARGIN,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2429"},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hovermode": "closest" if any("customdata" in trace for trace in data) else "x unified",
        "hoversubplots": "axis",
        "hoverlabel": {"namelength": -1},
        "annotations": notes,
        # With a constant value here, Plotly keeps the user's zoom when new data arrive.
        "uirevision": "kept",
    }
    return {"data": data, "layout": layout | axes}


def _axis(axis: Axis) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "title": {"text": _escape(axis.label), "standoff": 8},
        "visible": axis.is_visible,
        "exponentformat": "e",
        "hoverformat": ".5~g",
        "gridcolor": GRID_COLOUR,
        "zeroline": False,
        "showline": True,
        "linecolor": GREY,
        "automargin": True,
    }
    if axis.is_log and axis.range:
        # Plotly takes the range in decades. Ticks stand at whole decades, and at no more than eight of them.
        low, high = np.log10(axis.range)
        settings |= {"type": "log", "range": [low, high], "dtick": 1 + (high - low) // 7}
    elif axis.range:
        # The key must be absent for an automatic range, because plotly.js fails to redraw if it is null.
        settings["range"] = axis.range
    if axis.ticks:
        texts = list(map(_escape, axis.ticks.values()))
        settings |= {"tickmode": "array", "tickvals": list(axis.ticks), "ticktext": texts}
    return settings


def _x_axis(axis: Axis) -> dict[str, Any]:
    settings = _axis(axis) | {"hoverformat": ".7~g", "spikethickness": 1, "spikemode": "across"}
    if not axis.ticks:
        return settings | {"exponentformat": "none", "separatethousands": True}
    if len(axis.ticks) > _MAX_LEVEL_TICKS:
        return settings | {"tickangle": -40, "ticklabeloverflow": "allow"}
    wrapped = [textwrap.wrap(text, 70 // len(axis.ticks)) for text in axis.ticks.values()]
    texts = ["<br>".join(map(_escape, lines)) for lines in wrapped]
    return settings | {"ticktext": texts, "tickangle": 0, "ticklabeloverflow": "allow"}


def _annotation(note: PlotNote, x_axis: str, y_axis: str) -> dict[str, Any]:
    place = {
        "x": note.x,
        "y": note.y,
        "xref": x_axis,
        "yref": y_axis,
        "xanchor": "center",
        "yanchor": note.anchor,
    }
    style = {
        "showarrow": False,
        "bgcolor": "#fff",
        "font": {"size": 11},
        "textangle": -90 if note.is_vertical else 0,
    }
    return {"text": _escape(note.text), **place, **style}


def _trace(trace: Trace, subplot: Subplot) -> dict[str, Any]:
    name = _escape(trace.label)
    common = {"name": name, "legendgroup": name, "showlegend": False, "opacity": trace.opacity}
    if trace.kind in ("shade", "hatch"):
        return common | _area(trace)
    marker = {
        "symbol": trace.marker or "circle",
        "size": _PIXELS_PER_POINT * trace.marker_size,
        "color": trace.colour,
    }
    if trace.colour_scale:
        bar = {"title": {"text": _escape(trace.colour_scale[0]), "side": "right"}}
        marker |= {"color": trace.colour_scale[1].tolist(), "colorscale": "Viridis", "colorbar": bar}
    drawn = {
        "x": trace.x.tolist(),
        "y": trace.y.tolist(),
        "mode": "+".join(
            part for part, wanted in (("lines", trace.width), ("markers", trace.marker)) if wanted
        ),
        "marker": marker,
        "line": {
            "color": trace.colour,
            "width": _PIXELS_PER_POINT * trace.width,
            "dash": _DASHES[trace.dash],
            "shape": "hv" if trace.kind == "steps" else "linear",
        },
        "hoverinfo": "all" if trace.has_readout else "skip",
    }
    if trace.trials is not None:
        # On an axis with named ticks, a point's position is not its value.
        values = "" if subplot.x.ticks or subplot.y.ticks else ": %{x}, %{y}"
        hover = f"Trial %{{customdata}}{values}<extra></extra>"
        drawn |= {"customdata": trace.trials.astype(int).tolist(), "hovertemplate": hover}
    return common | drawn


def _area(trace: Trace) -> dict[str, Any]:
    """A shade or a hatch, as a polygon that runs out along one edge and back along the other."""
    is_known = np.isfinite(trace.y).all(axis=0)
    x, (first, second) = trace.x[is_known].tolist(), trace.y[:, is_known].tolist()
    polygon = {
        "x": x + x[::-1],
        "y": first + second[::-1],
        "mode": "none",
        "fill": "toself",
        "hoverinfo": "skip",
    }
    if trace.kind == "shade":
        return polygon | {"fillcolor": trace.colour}
    pattern = {"shape": "/", "fgcolor": trace.colour, "bgcolor": "rgba(0,0,0,0)", "size": 5, "solidity": 0.3}
    return polygon | {"fillpattern": pattern}
