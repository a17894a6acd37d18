"""The description of a chart as plain data, which either renderer can draw.

A Plot is a grid of subplots, and a Subplot holds two axes and the traces on them. Every number is already in
the unit that its axis names. A NaN leaves a gap in a line.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...forward.core.spec import Array, Floats

COLOURS = ("#1f6fb2", "#d9822b", "#2e8b57", "#8e5bb5", "#8c6d4f", "#17a2b8", "#c2559c", "#6b7280")
LIMIT_COLOUR, GREY, DARK_GREY, GRID_COLOUR = "#c0392b", "#9aa3ad", "#5b6570", "#e3e6ea"
# Red, green and blue along a scale from dark violet through green to amber, all of which show on white.
_SCALE = ((68, 1, 84), (49, 104, 142), (32, 164, 134), (144, 190, 40), (235, 160, 20))


class Axis(NamedTuple):
    """Without a `range` the renderer fits the data. `ticks` maps positions to texts, in place of numbers."""

    label: str = ""
    range: Sequence[float] | None = None
    is_log: bool = False
    ticks: Mapping[float, str] | None = None
    is_visible: bool = True


class Trace(NamedTuple):
    """One series of a subplot.

    label: its text in the legend, or "" for none. Traces with the same label share the first one's entry.
    kind: a "line" joins the points, and "steps" hold each y until the next x. A "shade" or a "hatch" fills
        the area between two edges, so its y has the shape (2, len(x)).
    width: of the line, in points. With 0, only the markers are drawn.
    dash: "solid", "dashed", "dotted" or "dashdot".
    marker: "circle", "square", "star", "triangle-up", "triangle-down", or "" for none.
    has_readout: whether an interactive chart shows the trace's value under the pointer.
    in_legend: whether the label is listed in the legend, besides naming the trace under the pointer.
    trials: the number of the trial at each point, which a click in the dashboard opens.
    colour_scale: the label and the values of a third quantity, which then colours the markers.
    """

    label: str
    x: Floats
    y: Floats
    colour: str
    kind: Literal["line", "steps", "shade", "hatch"] = "line"
    width: float = 1.5
    dash: str = "solid"
    marker: str = ""
    marker_size: float = 6.0
    opacity: float = 1.0
    has_readout: bool = True
    trials: Array | None = None
    colour_scale: tuple[str, Floats] | None = None
    in_legend: bool = True


class PlotNote(NamedTuple):
    """A text whose "top", "bottom" or "middle" lies at (x, y)."""

    x: float
    y: float
    text: str
    anchor: str = "middle"
    is_vertical: bool = False


class Subplot(NamedTuple):
    """A pair of axes with their traces. `height` is in inches, on a page of the report's width."""

    x: Axis
    y: Axis
    traces: Sequence[Trace]
    height: float = 2.4
    title: str = ""
    annotations: Sequence[PlotNote] = ()


class Plot(NamedTuple):
    """Rows of subplots under one legend. The subplots of a row stand side by side."""

    title: str
    rows: Sequence[Sequence[Subplot]]

    @property
    def is_stacked(self) -> bool:
        """Whether all subplots have the same x axis, which is then drawn once, under the last."""
        return all(len(row) == 1 and row[0].x == self.rows[0][0].x for row in self.rows)

    @property
    def legend(self) -> list[str]:
        """The labels in the legend. A single label would explain nothing, so the legend is then empty."""
        traces = (trace for row in self.rows for each in row for trace in each.traces)
        labels = {trace.label: None for trace in traces if trace.label and trace.in_legend}
        return list(labels) if len(labels) > 1 else []


def series_colour(index: int, count: int) -> str:
    """The colour of one of `count` curves. If there are more than `COLOURS`, they run through a scale."""
    if count <= len(COLOURS):
        return COLOURS[index]
    place = index / (count - 1) * (len(_SCALE) - 1)
    return "#" + "".join(
        f"{round(np.interp(place, range(len(_SCALE)), c)):02x}" for c in zip(*_SCALE, strict=True)
    )


def named_series(count: int) -> list[int]:
    """The indices of the curves that a legend names: all, or some at even steps along the scale."""
    return np.linspace(0, count - 1, min(count, len(COLOURS))).round().astype(int).tolist()


def needs_log_scale(values: Floats, ratio: float) -> bool:
    """Whether the finite values are all positive, and the largest is over `ratio` times the smallest."""
    values = values[np.isfinite(values)]
    return bool(len(values) and 0 < ratio * values.min() < values.max())
