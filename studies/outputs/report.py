"""Writes report.html, a self-contained page with a run's verdict, response, drawing and tables.

This module gathers the figures and tables, and `report.html.j2` lays them out. The dashboard and the notebook
display reuse the macros in `sections.html.j2`.
"""

import base64
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.drawing.views import Chart, Drawing, FieldMap
from ...objectives.goals.goal import Goal
from ...objectives.verification.frequency_sweep import Sweep
from .. import labels
from ..charts.goal_panels import goal_panels
from ..charts.plot import Plot
from ..charts.response import PlottedDesign, response_panels, response_plots
from ..charts.search import SearchRecord, convergence_plot, front_plot
from ..charts.smith import smith_plot
from ..charts.states import state_plots
from ..charts.trade_off import trade_off_charts
from ..store import storage
from ..store.run_summary import GOOD_YIELD, percent
from ..study import Study
from . import drawing_figures, figures
from .drafting.frame import title_block, title_fields_of
from .drafting.number_format import Conventions
from .drafting.sheet import Sheet, details_of, draft, draft_alone
from .field_map import worst_field_map
from .properties import property_rows

# As many columns of numbers as fit across an A4 page. A wider table is cut into several.
_MAX_COLUMNS = 6

# The headings of the columns, and the rows.
Table = tuple[list[str], list[list[str]]]
# The title, the SVG, and a note to stand under it.
Picture = tuple[str, str, str]


class SheetPicture(NamedTuple):
    """A drawing for a page: its view as SVG, and the sheet whose table and notes the page sets as text.

    `details` are the sheets that follow it, such as those of a housing.
    """

    sheet: Sheet
    svg: str
    details: tuple["SheetPicture", ...] = ()


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "percent": percent,
        "as_dimension": labels.dimension_label,
        "as_option": labels.option_label,
        "with_goal_label": labels.with_goal_label,
    }
    environment.globals["good_yield"] = GOOD_YIELD
    return environment


def sheet_picture(device: Device, conventions: Conventions, with_details: bool = True) -> SheetPicture | None:
    """The device's dimensioned drawing, or None if it has no drawing."""
    if not (drawing := device.drawing_for(conventions.states)):
        return None
    details = tuple(
        _view_picture(replace(detail, title=f"Sheet {number}: {detail.title}"), conventions)
        for number, detail in enumerate(details_of(drawing, conventions) if with_details else (), 2)
    )
    return _view_picture(drawing, conventions)._replace(details=details)


def _view_picture(drawing: Drawing, conventions: Conventions) -> SheetPicture:
    sheet = draft_alone(drawing, conventions)
    return SheetPicture(sheet, figures.to_svg(drawing_figures.sheet_figure(sheet)))


def write_report(
    path: Path,
    study: Study,
    summary: Mapping[str, Any],
    point: Floats | None,
    conventions: Conventions,
    sweeps: Sequence[Sweep],
    sampled_parts: Sequence[Sweep],
) -> None:
    """Write the report of a run, whose `summary` is the content of result.json.

    `point` is None if the run has no design. `sweeps` are those that `with_passband` returns, or empty if the
    design was not solved. `sampled_parts` are the responses of parts sampled within the tolerances.
    """
    problem = study.problem
    device = None if point is None else next(iter(problem.family.devices(point).values()))
    drawing = sheet_picture(device, conventions) if device else None
    sheet = drawing.sheet if drawing else None
    stamp = title_fields_of(summary, sheet)
    context: dict[str, Any] = {
        "title_block": title_block(sheet, stamp),
        "stamp": stamp,
        "has_numbered_parts": any(
            re.search(r"[a-z]\.\d", name) for name in [*problem.names, *summary["warnings"]]
        ),
        "drawing": drawing,
        "sensitivities": _sensitivity_tables(study, summary),
    }
    if sheet:
        pdf = drawing_figures.sheets_pdf(draft(sheet.drawing, conventions), stamp)
        context["pdf"] = base64.b64encode(pdf).decode()
    if device and sweeps and point is not None:
        context["responses"] = _response_pictures(study, point, sweeps, sampled_parts)
        context["charts"] = list(_device_pictures(device, conventions.states, sweeps[0], sheet))
        if field := worst_field_map(problem, summary, problem.family.devices(point), sweeps[0]):
            svg = figures.to_svg(drawing_figures.field_figure(field, sheet))
            context["charts"].append((field.title, svg, field.note))
        context["properties"] = property_rows(device, sweeps[0].measures, study.length_unit)
    if summary.get("pareto"):
        context["front"] = _picture(front_plot(SearchRecord(study, summary)))
        context["front_tables"] = _front_tables(study, summary["pareto"])
    if summary.get("trade_off"):
        context["trade_off"] = _trade_off(study, summary["trade_off"])
    curve = summary["convergence"]
    # Without an objective, a search that met the limits at once has nothing to show.
    if summary["trials"] > 1 and curve and (problem.objectives or curve[0][2] != 0):
        context["convergence"] = _picture(
            convergence_plot(SearchRecord(study, summary), curve, summary["trials"])
        )
    storage.write_text(path, templates().get_template("report.html.j2").render(result=summary, **context))


def _picture(plot: Plot, note: str = "") -> Picture:
    return plot.title, figures.to_svg(figures.plot_figure(plot)), note


def _response_pictures(
    study: Study, point: Floats, sweeps: Sequence[Sweep], parts: Sequence[Sweep]
) -> list[Picture]:
    note = f"“As built” spans the responses of {len(parts)} random parts." if parts else ""
    panels = response_panels(study.problem, sweeps, goal_panels(study.problem, sweeps[0], parts), parts)
    plots = [*response_plots([PlottedDesign(panels)]), *state_plots(study.problem, point, sweeps, parts)]
    pictures = [_picture(plot, note if "as built" in " ".join(plot.legend).lower() else "") for plot in plots]
    if smith := smith_plot(study.problem, sweeps):
        network_charts = sum(panel.get("view") == "sweep" for panel in panels)
        pictures.insert(network_charts or 1, _picture(smith, "S11, with impedances normalised to port 1."))
    return pictures


def _device_pictures(
    device: Device, states: Mapping[str, Device], sweep: Sweep, sheet: Sheet | None
) -> Iterator[Picture]:
    """The charts and field maps that the device itself offers."""
    for chart in device.charts(np.unique(sweep.frequency), states):
        figure = (
            figures.chart_figure(chart)
            if isinstance(chart, Chart)
            else drawing_figures.field_figure(chart, sheet)
        )
        yield chart.title, figures.to_svg(figure), chart.note if isinstance(chart, FieldMap) else ""


def _fit_to_page(head: Sequence[str], rows: Sequence[Sequence[str]], repeated: int) -> list[Table]:
    """A table without its empty columns, cut into parts that each begin with the first `repeated` columns."""
    if not rows:
        return []
    filled = [column for column in range(repeated, len(head)) if any(row[column] for row in rows)]
    cuts = np.array_split(filled, math.ceil(len(filled) / (_MAX_COLUMNS - repeated)) or 1)
    parts = ([*range(repeated), *cut.tolist()] for cut in cuts)
    return [([head[c] for c in columns], [[row[c] for c in columns] for row in rows]) for columns in parts]


def _front_tables(study: Study, designs: Sequence[Mapping[str, Any]]) -> list[Table]:
    goals, lengths = study.problem.objectives, study.length_unit
    units = {goal.name: labels.display_unit(goal.dimension, lengths) for goal in goals}
    head = [units[goal.name].title(labels.goal_label(goal, lengths)) for goal in goals]
    rows = [
        [
            str(number),
            *(unit.number(design["goals"][name]) for name, unit in units.items()),
            *map(labels.option_label, design["shown"].values(), design["parameters"].values()),
        ]
        for number, design in enumerate(designs, 1)
    ]
    return _fit_to_page(["No.", *head, *map(labels.dimension_label, study.problem.names)], rows, 1)


def _trade_off(study: Study, trade_off: Mapping[str, Any]) -> dict[str, Any]:
    """The charts and tables of the designs of each size that a needle synthesis found."""

    def note(design: Mapping[str, Any]) -> str:
        remarks = {"the result": design["is_result"], "not met": not design["met"]}
        return ", ".join(remark for remark, applies in remarks.items() if applies)

    by = [name.capitalize() for name in trade_off["by"]]
    head = [*by, *(labels.goal_label(goal, study.length_unit) for goal in study.problem.goals), "Note"]
    charts = trade_off_charts(study.problem, trade_off, study.length_unit)
    return {
        "by": by,
        "tables": _fit_to_page(
            head, [[*design["shown"], note(design)] for design in trade_off["designs"]], 2
        ),
        "pictures": [figures.to_svg(figures.chart_figure(chart)) for chart in charts],
    }


def _sensitivity_tables(study: Study, summary: Mapping[str, Any]) -> list[Table]:
    """The change in each goal at both ends of each tolerance. The dimensions that matter most come first."""
    goals, lengths = study.problem.goals, study.length_unit

    def change_text(change: float | None, goal: Goal) -> str:
        if change is None:
            return "unsolved"
        two_digits = float(f"{change / labels.display_unit(goal.dimension, lengths).size:.2g}")
        return f"{two_digits:+g}" if change else "0"

    def heading(goal: Goal) -> str:
        symbol = labels.display_unit(goal.dimension, lengths).symbol
        lines = [labels.goal_label(goal, lengths), labels.band_label(goal), f"({symbol})" if symbol else ""]
        return "\n".join(filter(None, lines))

    # A dimension has no cost if the design could not be solved at an end of its tolerance, which is worst.
    entries = sorted(
        summary.get("sensitivities", []), key=lambda e: -np.inf if e.get("cost") is None else -e["cost"]
    )
    rows = [
        [
            labels.dimension_label(entry["name"]),
            entry["shown"],
            *(
                " / ".join(change_text(change, goal) for change in entry["changes"][goal.name])
                for goal in goals
            ),
        ]
        for entry in entries
    ]
    return _fit_to_page(["Dimension", "Tolerance", *map(heading, goals)], rows, 2) if goals else []
