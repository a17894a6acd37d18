"""The report: one HTML page that needs nothing outside itself."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.drawing.views import Chart
from ...objectives.goals.goal import Goal
from ...objectives.parsing.units import LengthUnit, customary
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep, sweep_frequencies
from .. import labels
from ..store import storage
from ..store.run_summary import GOOD_YIELD, percent
from ..study import Study
from . import figures, network, sketch
from .drafting.frame import stamp_of, title_block
from .drafting.numerals import Conventions
from .drafting.sheet import Sheet, draft
from .panels import Panel, response_panels
from .properties import property_rows
from .smith import smith_figure
from .trade_off import trade_off_views

# A table with more columns of figures than fit across an A4 page is cut into several.
_MOST_COLUMNS = 6


class Picture(NamedTuple):
    title: str
    svg: Markup
    note: str = ""


class Drawn(NamedTuple):
    """A sheet as a page shows it: the view as a picture, and the rest as text."""

    sheet: Sheet
    svg: Markup


class DevicePictures(NamedTuple):
    """What the report shows of the design itself. It needs no verdict, so it can be made beside one."""

    drawing: Drawn | None = None
    charts: Sequence[Picture] = ()
    close_up: Sweep | None = None


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "percent": percent,
        "in_words": labels.dimension_words,
        "as_option": labels.option_words,
        "relabelled": labels.relabelled,
    }
    environment.globals["good_yield"] = GOOD_YIELD
    return environment


def inline_picture(figure: Any) -> Markup:
    with warnings.catch_warnings():
        # The browser sets the text, so a glyph that Matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        return Markup(figures.to_svg(figure))


def drawn(device: Device, conventions: Conventions) -> Drawn | None:
    sheet = draft(drawing, conventions) if (drawing := device.drawing()) else None
    return Drawn(sheet, inline_picture(sketch.sheet_figure(sheet))) if sheet else None


def device_pictures(problem: Problem, point: Floats, conventions: Conventions) -> DevicePictures:
    devices = problem.family.devices(point)
    device, charts = next(iter(devices.values())), []
    drawing = drawn(device, conventions)
    frequency = np.unique(sweep_frequencies(problem, devices))
    for chart in device.charts(frequency, {state: each for state, each in devices.items() if state}):
        if isinstance(chart, Chart):
            figure = figures.chart_figure(chart)
        else:
            figure = sketch.field_figure(chart, drawing.sheet if drawing else None)
        charts.append(Picture(chart.title, inline_picture(figure)))
    return DevicePictures(drawing, charts, network.close_up(problem, point, devices))


def write_report(
    path: Path,
    study: Study,
    summary: Mapping[str, Any],
    point: Floats | None,
    conventions: Conventions,
    sweep: Sweep | None,
    sampled_parts: Sequence[Sweep],
) -> None:
    """`point` is None if the run has no design, and `sweep` if its design was not solved."""
    problem, lengths = study.problem, study.length_unit
    device = None if point is None else next(iter(problem.family.devices(point).values()))
    if point is not None and sweep:
        pictures = device_pictures(problem, point, conventions)
    else:
        pictures = DevicePictures(drawn(device, conventions) if device else None)
    sheet = pictures.drawing.sheet if pictures.drawing else None
    stamp = stamp_of(summary, sheet)
    context: dict[str, Any] = {
        "title_block": title_block(sheet, stamp),
        "stamp": stamp,
        "has_numbered_parts": any(
            re.search(r"[a-z]\.\d", name) for name in [*problem.names, *summary["warnings"]]
        ),
        "drawing": pictures.drawing,
        "charts": pictures.charts,
        "sensitivities": _sensitivities(problem, summary, lengths),
    }
    if device and sweep:
        context["responses"] = list(_responses(problem, sweep, pictures.close_up, sampled_parts))
        context["properties"] = property_rows(device, sweep.measures, lengths)
    if summary.get("pareto"):
        context["front"] = _front(problem, summary, lengths)
    if summary.get("trade_off"):
        head, rows, charts = trade_off_views(problem, summary["trade_off"], lengths)
        svgs = [inline_picture(figures.chart_figure(chart)) for chart in charts]
        context["trade_off"] = {"by": head[:2], "tables": _tables(head, rows, 2), "pictures": svgs}
    steps = summary["convergence"] if summary["trials"] > 1 else []
    # Without an objective, a search that met the limits at once has no curve.
    if steps and (problem.objectives or steps[0][2] != 0):
        curve = figures.convergence_figure(
            summary["convergence"], summary["trials"], bool(problem.objectives)
        )
        context["convergence"] = inline_picture(curve)
    storage.write_text(path, templates().get_template("report.html.j2").render(result=summary, **context))


def _responses(
    problem: Problem, sweep: Sweep, closer: Sweep | None, parts: Sequence[Sweep]
) -> Iterator[Picture]:
    note = f"“As built” spans the responses of {len(parts)} random parts." * bool(parts)
    whole, close_ups = network.network_panels(problem, sweep, closer, parts)
    panels = [panel for panel in response_panels(problem, sweep, parts) if not whole or _adds(problem, panel)]
    if whole:
        yield Picture("Response", inline_picture(figures.network_figure(whole, close_ups)), note)
    if smith := smith_figure(problem, [sweep, *filter(None, [closer])]):
        yield Picture("Smith chart", inline_picture(smith), "S11, with impedances normalised to port 1.")
    for first in range(0, len(panels), 3):
        title = "" if first else "Further measures" if whole else "Response"
        yield Picture(title, inline_picture(figures.response_figure(panels[first : first + 3])), note)


def _adds(problem: Problem, panel: Panel) -> bool:
    """Whether it shows what the picture of the network does not: another measure, a target, a linear mean."""
    goals = [goal for goal in problem.goals if goal.reading.text == panel["label"].partition(" (")[0]]
    is_shown = (network.is_on_wave(goal) and (goal.is_limit or panel["in_db"]) for goal in goals)
    return not all(is_shown) or any(curve["state"] is None for curve in panel["curves"])


Table = tuple[list[str], list[list[str]]]


def _tables(head: Sequence[str], rows: Sequence[Sequence[str]], leading: int) -> list[Table]:
    """Without empty columns, and cut to the page's width. The `leading` columns begin each part."""
    filled = [column for column in range(leading, len(head)) if any(row[column] for row in rows)]
    cuts = np.array_split(filled, -(-len(filled) // max(_MOST_COLUMNS - leading, 1)) or 1) if rows else []
    kept = ([*range(leading), *map(int, cut)] for cut in cuts)
    return [([head[c] for c in columns], [[row[c] for c in columns] for row in rows]) for columns in kept]


def _front(problem: Problem, summary: Mapping[str, Any], lengths: LengthUnit) -> dict[str, Any]:
    goals, designs = problem.objectives, summary["pareto"]
    units = [customary(goal.dimension, lengths) for goal in goals]
    names = [
        labels.goal_words(goal, lengths) + f" ({symbol})" * bool(symbol)
        for goal, (symbol, _) in zip(goals, units, strict=True)
    ]
    sizes = np.array([size for _, size in units])
    values = np.array([[design["goals"][goal.name] for goal in goals] for design in designs]) / sizes
    found = {entry["name"]: entry["value"] for entry in summary["goals"]}
    chosen = np.array([found[goal.name] for goal in goals], dtype=float)
    rows = [
        [
            str(number),
            *(f"{v:.5g}" for v in row),
            *map(labels.option_words, design["shown"].values(), design["parameters"].values()),
        ]
        for number, (row, design) in enumerate(zip(values, designs, strict=True), 1)
    ]
    picture = inline_picture(figures.front_figure(names, values, (chosen / sizes).tolist()))
    return {
        "picture": picture,
        "tables": _tables(["No.", *names, *map(labels.dimension_words, problem.names)], rows, 1),
    }


def _sensitivities(problem: Problem, summary: Mapping[str, Any], lengths: LengthUnit) -> list[Table]:
    """The dimensions that matter most come first."""

    def cell(changes: list[float | None], goal: Goal) -> str:
        size = customary(goal.dimension, lengths)[1]
        return " / ".join(
            "unsolved" if c is None else f"{float(f'{c / size:.2g}'):+g}" if c else "0" for c in changes
        )

    def heading(goal: Goal) -> str:
        symbol = customary(goal.dimension, lengths)[0]
        return "\n".join(
            filter(
                None, [labels.goal_words(goal, lengths), labels.band_words(goal), symbol and f"({symbol})"]
            )
        )

    entries = sorted(
        summary.get("sensitivities", []), key=lambda e: -np.inf if e.get("cost") is None else -e["cost"]
    )
    rows = [
        [
            labels.dimension_words(e["name"]),
            e["shown"],
            *(cell(e["changes"][g.name], g) for g in problem.goals),
        ]
        for e in entries
    ]
    return _tables(["Dimension", "Tolerance", *map(heading, problem.goals)], rows if problem.goals else [], 2)
