"""The routes of the Tune page, on which the user moves a design's dimensions with sliders and saves it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool

from ...objectives.errors import StudyError, short_repr
from ...objectives.parsing.variables import Variable
from ..charts.goal_panels import Panel
from ..charts.plot import GREY
from ..charts.response import PlottedDesign, response_plots
from ..errors import RunError
from ..labels import DisplayUnit
from .catalogue import DAMAGE, RunEntry
from .drawings import drawing_of
from .rendering import CurrentDashboard, Dashboard, PageRoute, address
from .run_pages import design_page
from .solver_tasks import DesignRequest, save_design, solve_design
from .stored_run import StoredRun, open_run

_NAME_SUFFIX = " (tuned)"

router = APIRouter(prefix="/runs/{key}/tune", route_class=PageRoute)

# The text of each field that the user has changed, by variable: a number in the unit shown, or the index of
# a choice. Variables that are not sent keep the result's values, with the digits that a field does not show.
ChangedFields = Annotated[dict[str, str], Body(embed=True)]


def _why_untunable(entry: RunEntry, run: StoredRun) -> str | None:
    if not entry.has_result:
        return "it has no result yet"
    return run.why_unsolvable or (None if run.result["parameters"] else "its result has no free dimension")


def _slider(variable: Variable, value: float, unit: DisplayUnit) -> dict[str, Any]:
    """The template's values for a variable's slider, or for its list of choices."""
    if variable.options:
        chosen = variable.numbers.index(value) if variable.numbers else int(value)
        return {"name": variable.name, "options": list(map(str, variable.options)), "chosen": chosen}
    return {
        "name": variable.name,
        "unit": unit.symbol,
        "low": f"{variable.low / unit.size:.12g}",
        "high": f"{variable.high / unit.size:.12g}",
        "step": f"{variable.step / unit.size:.12g}" if variable.step else "any",
        "value": f"{value / unit.size:.{12 if variable.step else 7}g}",
    }


@router.get("")
def tuning_page(dashboard: CurrentDashboard, key: str) -> Response:
    entry = dashboard.entry(key)
    if entry.state == "damaged":
        return design_page(dashboard, key)
    run = dashboard.run(entry)
    if reason := _why_untunable(entry, run):
        return dashboard.page("tune", entry=entry, tab="tune", reason=reason)
    study, point = run.design_at(run.result_values)
    pairs = zip(study.problem.space.variables, point.tolist(), strict=True)
    sliders = [_slider(variable, value, run.units[variable.name]) for variable, value in pairs]
    name = entry.name.removesuffix(_NAME_SUFFIX) + _NAME_SUFFIX
    return dashboard.page("tune", entry=entry, tab="tune", sliders=sliders, name=name)


def _parse_field(variable: Variable, text: str, unit: DisplayUnit) -> Any:
    """The value that a field's text stands for: a number in SI, or a choice."""
    with suppress(ValueError, IndexError):
        if variable.options and text.isdecimal():
            return (variable.numbers or variable.options)[int(text)]
        if not variable.options and math.isfinite(float(text)):
            return float(text) * unit.size
    remedy = "pick one of its choices" if variable.options else "give a number"
    raise StudyError(f"found {short_repr(text)}; {remedy}", (variable.name,))


def _tuned_design(dashboard: Dashboard, key: str, fields: Mapping[str, str]) -> DesignRequest:
    """The run's result with the user's changes. Raises StudyError for a field that cannot be read."""
    entry = dashboard.entry(key)
    run = dashboard.run(entry)
    if reason := _why_untunable(entry, run):
        raise StudyError(f"this run cannot be tuned: {reason}")
    variables = {v.name: v for v in run.design_at(run.result_values)[0].problem.space.variables}
    if unknown := fields.keys() - variables.keys():
        raise StudyError(f"the design has no dimension {short_repr(min(unknown))}; reload the page")
    values = {name: _parse_field(variables[name], text, run.units[name]) for name, text in fields.items()}
    return DesignRequest(run.folder, entry.stamp, run.result_values | values, is_tuned=True)


def _panels_before_tuning(run: StoredRun) -> list[Panel]:
    """The panels of the run's result, without the target curves, which the tuned design's panels repeat."""
    with suppress(*DAMAGE):
        return [p | {"curves": [c for c in p["curves"] if c["state"] is not None]} for p in run.panels]
    return []


@router.post("")
async def response_fragment(
    dashboard: CurrentDashboard, key: str, fields: ChangedFields, verify: Annotated[bool, Body()] = False
) -> Response:
    """Solve the tuned design, on a fast model if the device has one, unless `verify` is set.

    Sliders pass through many unsolvable designs, so those are no HTTP error.
    """
    try:
        design = await run_in_threadpool(_tuned_design, dashboard, key, fields)
        result = await dashboard.solvers.call(solve_design, design._replace(may_estimate=not verify))
    except StudyError as error:
        return dashboard.page("tuned", fault=str(error))
    run = open_run(design.folder, design.stamp)
    plots = response_plots(
        [PlottedDesign(_panels_before_tuning(run), "Before", GREY), PlottedDesign(result["panels"])]
    )
    # A typed value that lies between the steps was solved at the nearest step, and the page says so.
    solved, requested = run.value_texts(result["parameters"]), run.value_texts(design.values)
    rounded = {name: text for name, text in solved.items() if text != requested[name]}
    return dashboard.page("tuned", result=result, plots=plots, rounded=rounded)


@router.post("/drawing")
def drawing_fragment(dashboard: CurrentDashboard, key: str, fields: ChangedFields) -> Response:
    try:
        drawing = drawing_of(*_tuned_design(dashboard, key, fields).study_and_point())
    except DAMAGE:
        # The response to the same fields already says what is wrong with them.
        drawing = None
    return dashboard.page("drawing", drawing=drawing)


@router.post("/save")
async def save(
    dashboard: CurrentDashboard,
    key: str,
    fields: ChangedFields,
    name: Annotated[str, Body(max_length=200)] = "",
) -> dict[str, str]:
    """Save the tuned design as a new run. The reply holds the run's `address`, or else a `message`."""

    def named_design() -> DesignRequest:
        entry, design = dashboard.entry(key), _tuned_design(dashboard, key, fields)
        return design._replace(
            name=name.strip() or entry.name + _NAME_SUFFIX, tracking=dashboard.catalogue.tracking(entry)
        )

    try:
        design = await run_in_threadpool(named_design)
        # Solving first refuses an unsolvable design before a folder is made for it.
        await dashboard.solvers.call(solve_design, design)
        folder, run_id = await dashboard.solvers.call(save_design, design)
    except (StudyError, RunError) as error:
        return {"message": f"Not saved: {error}"}
    if saved := await run_in_threadpool(dashboard.catalogue.key_of, folder, run_id):
        return {"address": address(saved)}
    return {"message": f"Saved as {folder}. MLflow lacks it for now; `wavefit upload` sends it."}
