"""The report: one HTML page that needs nothing outside itself."""

import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from ...forward.device import Device
from ...forward.spec import Floats
from ...forward.views import Chart
from ...objectives.goals.goal import Goal
from ...objectives.language.units import customary, format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep
from . import figures, sketch
from .properties import property_rows
from .trade_off import trade_off_views


class DevicePictures(NamedTuple):
    """Each is a title, an SVG and a note."""

    drawing: list[tuple[str, Markup, str]]
    charts: list[tuple[str, Markup, str]]


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def inline_picture(figure: Any) -> Markup:
    with warnings.catch_warnings():
        # The browser sets the text, so a glyph that Matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        return Markup(figures.to_svg(figure))


def device_pictures(devices: Mapping[str, Device], frequency: Floats | None) -> DevicePictures:
    """What the report shows of the design itself. It needs no verdict, so it can be drawn beside one."""
    found = DevicePictures([], [])
    device = next(iter(devices.values()), None)
    drawing = device.drawing() if device else None
    if drawing:
        note = f"Dimensions in mm. {drawing.note}"
        found.drawing.append((drawing.title, inline_picture(sketch.drawing_figure(drawing)), note))
    if device and frequency is not None:
        for chart in device.charts(np.unique(frequency), {k: v for k, v in devices.items() if k}):
            if isinstance(chart, Chart):
                figure = figures.chart_figure(chart)
            else:
                figure = sketch.field_figure(chart, drawing)
            found.charts.append((chart.title, inline_picture(figure), ""))
    return found


def render_report(
    problem: Problem,
    summary: Mapping[str, Any],
    panels: list[dict[str, Any]],
    devices: Mapping[str, Device],
    sweep: Sweep | None,
    drawn: DevicePictures | None = None,
) -> str:
    drawn = drawn or device_pictures(devices, sweep.frequency if sweep else None)
    context: dict[str, Any] = {
        "pictures": [*drawn.drawing],
        "sensitivities": _sensitivities(problem, summary),
    }
    if panels:
        context["pictures"].append(("Response", inline_picture(figures.response_figure(panels)), ""))
    if devices and sweep:
        context["properties"] = property_rows(next(iter(devices.values())), sweep.measures)
        context["pictures"] += drawn.charts
    if summary.get("pareto"):
        context["front"] = _front(problem, summary)
    if summary.get("trade_off"):
        head, rows, charts = trade_off_views(problem, summary["trade_off"])
        pictures = [inline_picture(figures.chart_figure(chart)) for chart in charts]
        context["trade_off"] = {"head": head, "rows": rows, "pictures": pictures}
    if summary["convergence"]:
        curve = figures.convergence_figure(
            summary["convergence"], summary["trials"], bool(problem.objectives)
        )
        context["convergence"] = inline_picture(curve)
    return templates().get_template("report.html.j2").render(result=summary, **context)


def _front(problem: Problem, summary: Mapping[str, Any]) -> dict[str, Any]:
    goals, designs = problem.objectives, summary["pareto"]
    units = [customary(goal.dimension) for goal in goals]
    labels = [
        f"{goal.name} ({symbol})" if symbol else goal.name
        for goal, (symbol, _) in zip(goals, units, strict=True)
    ]
    sizes = np.array([size for _, size in units])
    values = np.array([[design["goals"][goal.name] for goal in goals] for design in designs]) / sizes
    found = {entry["name"]: entry["value"] for entry in summary["goals"]}
    chosen = np.array([found[goal.name] for goal in goals], dtype=float)
    rows = [
        [*(f"{v:.5g}" for v in row), *design["shown"].values()]
        for row, design in zip(values, designs, strict=True)
    ]
    picture = inline_picture(figures.front_figure(labels, values, (chosen / sizes).tolist()))
    return {"picture": picture, "head": [*labels, *problem.names], "rows": rows}


def _sensitivities(problem: Problem, summary: Mapping[str, Any]) -> list[list[str]]:
    def cell(changes: list[float | None], goal: Goal) -> str:
        return " / ".join(
            "unsolved" if c is None else "+" * (c > 0) + format_quantity(c, goal.dimension, 3)
            for c in changes
        )

    return [
        [entry["name"], entry["shown"], *(cell(entry["changes"][goal.name], goal) for goal in problem.goals)]
        for entry in summary.get("sensitivities", [])
    ]
