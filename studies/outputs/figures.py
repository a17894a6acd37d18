"""Plots of responses and searches. They use no pyplot, so they touch no global state."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...forward.drawing.views import Chart
from ..labels import axis_words, curve_words

COLOURS = ("#1f6fb2", "#d9822b", "#2e8b57", "#8e5bb5", "#8c6d4f", "#17a2b8", "#c2559c", "#6b7280")
LIMIT_COLOUR = "#c0392b"
WIDTH = 8.6
# Darker than the curve of each wave.
_MASK_COLOURS = {None: LIMIT_COLOUR, "s11": "#a8320f", "s21": "#12345a"}
_MOST_IN_LEGEND = 15

Panel = Mapping[str, Any]


def new_axes(x_label: str, y_label: str, height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, height), layout="constrained")
    axes = figure.subplots()
    return figure, _styled(axes, x_label, y_label)


def _styled(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_prop_cycle(color=COLOURS)
    axes.grid(color="#e3e6ea", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def legend_entries(axes: Axes, most: int = _MOST_IN_LEGEND) -> dict[str, Any]:
    handles, labels = axes.get_legend_handles_labels()
    return dict(list(dict(zip(labels, handles, strict=True)).items())[:most])


def add_legend(axes: Axes) -> None:
    if len(entries := legend_entries(axes)) > 1:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        axes.legend(entries.values(), entries.keys(), frameon=False, fontsize=9, **place)


def literal(figure: Figure) -> Figure:
    """Keep a `$` in a user's name from being read as mathematics."""
    for axes in figure.axes:
        legends = filter(None, [axes.get_legend(), *figure.legends])
        texts = [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        for text in [*texts, *(text for legend in legends for text in legend.texts)]:
            text.set_parse_math(False)
    return figure


def to_svg(figure: Figure) -> str:
    """For use inside a page: the browser sets the text, and nothing refers to the outside."""
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        literal(figure).savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = buffer.getvalue()
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :])


def frequency_unit(highest: float) -> tuple[str, float]:
    units = ("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("Hz", 1.0)
    return next((symbol, size) for symbol, size in units if highest >= size or size == 1)


def response_figure(panels: Sequence[Panel]) -> Figure:
    figure = Figure((WIDTH, 0.6 + 2.4 * len(panels)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    symbol, size = frequency_unit(max(panels[0]["frequency"]))
    for axes, panel in zip(column, panels, strict=True):
        _draw_panel(_styled(axes, "", axis_words(panel["label"])), panel, size)
        add_legend(axes)
    column[-1].set_xlabel(f"Frequency ({symbol})")
    return literal(figure)


def network_figure(whole: Panel, close_ups: Sequence[Panel]) -> Figure:
    """The close-ups stand side by side under the whole response."""
    figure = Figure((WIDTH, 3.3 + 2.5 * bool(close_ups)), layout="constrained")
    grid = figure.add_gridspec(
        1 + bool(close_ups), len(close_ups) or 1, height_ratios=[3, 2][: 1 + bool(close_ups)]
    )
    places = [grid[0, :], *(grid[1, index] for index in range(len(close_ups)))]
    symbol, size = frequency_unit(whole["frequency"][1])
    for place, panel in zip(places, [whole, *close_ups], strict=True):
        axes = _styled(figure.add_subplot(place), f"Frequency ({symbol})", panel["label"])
        _draw_panel(axes, panel, size)
        if np.ptp(panel["frequency"]):
            axes.set_xlim(*panel["frequency"] / size)
        axes.ticklabel_format(useOffset=False)
        if panel is not whole:
            axes.set_title("Passband", fontsize=9)
            axes.locator_params(nbins=6)
    entries = legend_entries(figure.axes[0])
    above: dict[str, Any] = {"loc": "outside upper center", "ncols": min(len(entries), 6)}
    figure.legend(entries.values(), entries.keys(), frameon=False, fontsize=9, **above)
    return literal(figure)


def _draw_panel(axes: Axes, panel: Panel, hertz: float) -> None:
    """A curve may have its own `frequency`, a `spread`, and a `wave` that colours it and its limits."""
    states = list(dict.fromkeys(curve["state"] for curve in panel["curves"] if curve["state"] is not None))
    curves, colours = [np.array(curve["values"], dtype=float) for curve in panel["curves"]], {}
    for curve, values in zip(panel["curves"], curves, strict=True):
        frequency, wave = np.array(curve.get("frequency", panel["frequency"])) / hertz, curve.get("wave")
        style: dict[str, Any] = {"marker": "o" if len(frequency) < 12 else None}
        if curve["state"] is None:
            style |= {"color": "#333", "linestyle": "--", "linewidth": 1.2}
        elif wave and len(states) > 1:
            style["color"] = COLOURS[states.index(curve["state"]) % len(COLOURS)]
            style |= (
                {"linestyle": "--", "linewidth": 1.1} if wave == "s11" and "S21" in panel["label"] else {}
            )
        elif wave:
            style["color"] = COLOURS[wave == "s11"]
        (line,) = axes.plot(frequency, values, label=curve_words(curve["label"]) or "Design", **style)
        colour = colours[curve["state"], wave] = line.get_color()
        if spread := curve.get("spread"):
            label = f"{wave.upper()} as built" if wave and len(states) == 1 else "As built"
            shade: dict[str, Any] = {"color": colour, "alpha": 0.25, "linewidth": 0, "label": label}
            axes.fill_between(spread["frequency"] / hertz, *spread["values"], **shade)
    for low, high in dict.fromkeys(map(tuple, panel["bands"])):
        axes.axvspan(low / hertz, high / hertz, color="#5b6570", alpha=0.09, linewidth=0, label="Goal's band")
    spreads = [curve["spread"]["values"].ravel() for curve in panel["curves"] if "spread" in curve]
    limits = [limit["value"] for limit in panel["limits"]]
    low, high = panel.get("range") or vertical_range([*curves, *spreads], limits, panel["in_db"])
    _draw_mask(axes, panel["limits"], colours, hertz, high - low)
    axes.set_ylim(low, high)


def _draw_mask(
    axes: Axes, limits: Sequence[Panel], colours: Mapping[Any, Any], hertz: float, height: float
) -> None:
    """Each limit is shaded on its forbidden side. One that differs between states has its state's colour."""
    everywhere = len({state for state, _ in colours} - {None})
    keys = [(tuple(limit["frequency"]), limit["value"], limit["side"], limit.get("wave")) for limit in limits]
    for key, limit in dict(zip(keys, limits, strict=True)).items():
        places, value, wave = np.array(limit["frequency"]) / hertz, limit["value"], limit.get("wave")
        colour, label = _MASK_COLOURS[wave], f"Limit on {wave.upper()}" if wave else "Limit"
        if keys.count(key) < everywhere:
            colour, label = colours.get((limit["state"], wave), colour), ""
        if limit["is_band"]:
            axes.plot(places, [value, value], color=colour, linewidth=1.6, label=label)
            beyond = value + (0.04 if limit["side"] == "upper" else -0.04) * height
            hatched: dict[str, Any] = {
                "facecolor": "none",
                "edgecolor": colour,
                "hatch": "/////",
                "linewidth": 0,
            }
            axes.fill_between(places, value, beyond, **hatched)
        else:
            axes.plot(
                places,
                value + 0 * places,
                "v" if limit["side"] == "upper" else "^",
                color=colour,
                label=label,
            )


def vertical_range(curves: list[np.ndarray], limits: list[float], in_db: bool) -> tuple[float, float]:
    """A vertical range in which a deep null or a far stop band does not flatten the limits."""
    values = np.concatenate([*curves, limits])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if in_db or limits:
        reach = max(2.5 * max(map(abs, limits), default=0), 0 if limits else 80) or np.inf
        low, high = np.clip([low, high], min(-reach, high - reach), max(reach, low + reach))
    pad = 0.07 * (high - low) or 0.05 * abs(high) or 1.0
    return float(low - pad), float(high + pad)


def convergence_figure(curve: Sequence[Sequence[float]], trials: int, has_objective: bool) -> Figure:
    """The best design's objective once it is feasible, and before that how far it breaks its limits."""
    number, objective, violation = np.array(
        [*curve, [max(trials, curve[-1][0]), *curve[-1][1:]]], dtype=float
    ).T
    series = []
    if has_objective and violation.min() <= 0:
        series.append(("Objective", np.where(violation <= 0, objective, np.nan)))
    if violation.max() > 0 or not series:
        series.append(("Limit broken by (share)", violation))
    figure = Figure((WIDTH, 0.6 + 2.2 * len(series)), layout="constrained")
    for axes, (label, values) in zip(
        figure.subplots(len(series), sharex=True, squeeze=False)[:, 0], series, strict=True
    ):
        _styled(axes, "", label).step(number, values, where="post")
        positive = values[values > 0]
        if len(positive) and np.nanmin(values) >= 0 and positive.max() > 20 * positive.min():
            scale: dict[str, Any] = {} if np.nanmin(values) > 0 else {"linthresh": max(positive.min(), 1e-4)}
            axes.set_yscale("symlog" if scale else "log", **scale)
    axes.set_xlabel("Trial")
    axes.set_xlim(left=0)
    return figure


def front_figure(labels: Sequence[str], values: np.ndarray, chosen: Sequence[float]) -> Figure:
    """The first objective against the second; a third is shown as colour."""
    figure, axes = new_axes(labels[1], labels[0], 3.4)
    colour: dict[str, Any] = {"c": values[:, 2]} if len(labels) > 2 else {}
    points = axes.scatter(values[:, 1], values[:, 0], label="Front", zorder=3, **colour)
    if colour:
        figure.colorbar(points, label=labels[2])
    axes.plot(
        chosen[1], chosen[0], "*", color=LIMIT_COLOUR, markersize=13, label="Least weighted sum", zorder=4
    )
    if values[:, 0].min() > 0 and values[:, 0].max() > 30 * values[:, 0].min():
        axes.set_yscale("log")
    axes.legend(frameon=False)
    return figure


def chart_figure(chart: Chart) -> Figure:
    figure, axes = new_axes(chart.x_label, chart.y_label)
    for index, series in enumerate(chart.series):
        if chart.style == "bars":
            width, places = 0.8 / len(chart.series), np.arange(len(series.y))
            axes.bar(places - 0.4 + width * (index + 0.5), series.y, width, label=series.label)
            slanted: dict[str, Any] = (
                {"rotation": 35, "ha": "right"} if sum(map(len, map(str, series.x))) > 70 else {}
            )
            axes.set_xticks(places, list(map(str, series.x)), parse_math=False, **slanted)
        elif chart.style == "steps":
            axes.stairs(series.y, series.x, baseline=None, label=series.label, linewidth=2)
        else:
            axes.plot(series.x, series.y, "o" if len(series.y) < 6 else "-", label=series.label)
    if chart.log_y:
        axes.set_yscale("log")
    add_legend(axes)
    return figure
