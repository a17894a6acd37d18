"""Responses as Plotly figures: plain data, which the page hands to plotly.js as it is."""

import html
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from ..labels import axis_words, curve_words
from ..outputs.figures import COLOURS, LIMIT_COLOUR, frequency_unit, vertical_range

Figure = dict[str, Any]
Panel = Mapping[str, Any]

GREY = "#9aa3ad"
_PANEL_PIXELS = 200


class Response(NamedTuple):
    """One design's panels. `colour` is for all its curves; without one each curve has its own."""

    panels: Sequence[Panel]
    name: str = ""
    colour: str | None = None


def literal(text: str) -> str:
    """Plotly reads tags and entities in any text."""
    return html.escape(text, quote=False)


def axis(title: str, **settings: Any) -> dict[str, Any]:
    style = {
        "gridcolor": "#e9ecef",
        "zeroline": False,
        "showline": True,
        "linecolor": GREY,
        "automargin": True,
    }
    return {"title": {"text": literal(title), "standoff": 8}, "exponentformat": "e", **style, **settings}


def stacked(
    x_axis: dict[str, Any], y_axes: list[dict[str, Any]], pixels: int = _PANEL_PIXELS
) -> dict[str, Any]:
    """A layout of panels one above the other, on one x axis."""
    count = len(y_axes)
    layout = {
        "height": max(110 + pixels * count, 380),
        "margin": {"l": 60, "r": 15, "t": 30, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2429"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        # So that new data keep the user's zoom.
        "uirevision": "kept",
        "xaxis": x_axis | {"anchor": y_name(count - 1)},
    }
    for index, y_axis in enumerate(y_axes):
        domain = [1 - (index + 1) / count + 0.13 / count * (index < count - 1), 1 - index / count]
        layout[y_name(index).replace("y", "yaxis")] = y_axis | {"domain": domain}
    return layout


def y_name(index: int) -> str:
    return f"y{index + 1}" if index else "y"


def response_chart(responses: Sequence[Response]) -> Figure | None:
    """Panels of the same measure are overlaid, each with its mask."""
    by_label: dict[str, list[tuple[Response, Panel]]] = {}
    for response in responses:
        for panel in response.panels:
            by_label.setdefault(panel["label"], []).append((response, panel))
    if not by_label:
        return None
    symbol, hertz = frequency_unit(max(panel["frequency"][-1] for r in responses for panel in r.panels))
    traces: list[dict[str, Any]] = []
    shapes: list[dict[str, Any]] = []
    y_axes, colours = [], _Colours()
    for index, (label, members) in enumerate(by_label.items()):
        curves = [np.array(c["values"], dtype=float) for _, panel in members for c in panel["curves"]]
        limits = [limit["value"] for _, panel in members for limit in panel["limits"]]
        low, high = vertical_range(curves, limits, members[0][1]["in_db"])
        y_axes.append(axis(axis_words(label), range=[low, high], hoverformat=".5~g"))
        has_one_mask = all(panel["limits"] == members[0][1]["limits"] for _, panel in members)
        for response, panel in members:
            traces += [trace | {"yaxis": y_name(index)} for trace in _curves(response, panel, hertz, colours)]
        for response, panel in members[:1] if has_one_mask else members:
            has_states = len({limit["state"] for limit in panel["limits"]}) > 1
            for limit in panel["limits"]:
                colour = None if has_one_mask else response.colour
                colour = colour or (has_states and colours.by_state.get(limit["state"])) or LIMIT_COLOUR
                traces += [t | {"yaxis": y_name(index)} for t in _mask(limit, hertz, high - low, colour)]
        for first, last in dict.fromkeys(tuple(band) for _, panel in members for band in panel["bands"]):
            band = {
                "x0": first / hertz,
                "x1": last / hertz,
                "y0": 0,
                "y1": 1,
                "yref": f"{y_name(index)} domain",
            }
            shapes.append(
                band | {"type": "rect", "fillcolor": COLOURS[0], "opacity": 0.07, "line": {"width": 0}}
            )
    named = set()
    for trace in traces:
        trace["showlegend"] = trace.get("showlegend", True) and trace["legendgroup"] not in named
        named |= {trace["legendgroup"]} if trace["showlegend"] else set()
    x_axis = axis(f"Frequency ({symbol})", hoverformat=".7~g", spikethickness=1, spikemode="across")
    layout = stacked(x_axis, y_axes) | {"hovermode": "x unified", "hoversubplots": "axis", "shapes": shapes}
    return {"data": traces, "layout": layout | {"showlegend": len(named) > 1}}


class _Colours:
    """A curve has the same colour in every panel."""

    def __init__(self) -> None:
        self._unused, self._by_label = cycle(COLOURS), dict[str, str]()
        self.by_state: dict[str, str] = {}

    def of(self, curve: Mapping[str, Any]) -> str:
        if curve["label"] not in self._by_label:
            self._by_label[curve["label"]] = next(self._unused)
        self.by_state[curve["state"]] = self._by_label[curve["label"]]
        return self._by_label[curve["label"]]


def _curves(response: Response, panel: Panel, hertz: float, colours: _Colours) -> list[dict[str, Any]]:
    frequency, traces = np.array(panel["frequency"], dtype=float) / hertz, []
    for curve, dash in zip(panel["curves"], cycle(("solid", "dot", "dashdot", "longdash")), strict=False):
        if curve["state"] is None:
            line = {"color": "#333", "dash": "dash", "width": 1.2}
        elif response.colour:
            line = {"color": response.colour, "dash": dash, "width": 1.6}
        else:
            line = {"color": colours.of(curve), "width": 2}
        name = literal(" ".join(filter(None, [response.name, curve_words(curve["label"])])) or "design")
        mode = "lines+markers" if len(frequency) < 12 else "lines"
        trace = {"x": frequency, "y": curve["values"], "mode": mode, "line": line}
        traces.append(trace | {"name": name, "legendgroup": name})
    return traces


def _mask(limit: Mapping[str, Any], hertz: float, height: float, colour: str) -> list[dict[str, Any]]:
    """A line with a shade on its forbidden side, or a pointer at each single frequency."""
    places, value = [f / hertz for f in limit["frequency"]], limit["value"]
    is_upper = limit["side"] == "upper"
    shared = {
        "name": "limit",
        "legendgroup": "limit",
        "hoverinfo": "skip",
        "showlegend": colour == LIMIT_COLOUR,
    }
    line = shared | {"x": places, "y": [value] * len(places), "legendrank": 2000}
    if not limit["is_band"]:
        marker = {"symbol": "triangle-down" if is_upper else "triangle-up", "size": 10, "color": colour}
        return [line | {"mode": "markers", "marker": marker}]
    beyond = value + (0.05 if is_upper else -0.05) * height
    shade = {"x": [*places, *places[::-1]], "y": [value, value, beyond, beyond], "showlegend": False}
    shade |= {"mode": "none", "fill": "toself", "fillcolor": colour, "opacity": 0.2}
    return [shared | shade, line | {"mode": "lines", "line": {"color": colour, "width": 2}}]
