"""The page on which a design's dimensions are moved by hand."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool

from ...objectives.errors import StudyError, shown
from ...objectives.parsing.variables import Variable
from ..errors import RunError
from . import charts, pictures, solving
from .catalogue import DAMAGE, Entry
from .rendering import Board, PageRoute, address
from .run_pages import study
from .stored import StoredRun, Unit

_TUNED = " (tuned)"

router = APIRouter(prefix="/runs/{key}/tune", route_class=PageRoute)

# By variable, as the page's fields hold them: a number in the unit shown, or the index of a choice.
Fields = Annotated[dict[str, str], Body(embed=True)]


def _why_not(entry: Entry, run: StoredRun) -> str | None:
    if not entry.has_result:
        return "it has no result yet"
    return run.why_unsolvable or (None if run.result["parameters"] else "its result has no free dimension")


def _slider(variable: Variable, value: float, unit: Unit) -> dict[str, Any]:
    if variable.options:
        chosen = variable.numbers.index(value) if variable.numbers else int(value)
        return {"name": variable.name, "options": list(map(str, variable.options)), "chosen": chosen}
    numbers = {"low": variable.low, "high": variable.high, "value": value}
    texts = {key: f"{number / unit.size:.12g}" for key, number in numbers.items()}
    # Only fields that were changed are sent, so the others keep the digits that they do not show.
    texts |= {} if variable.step else {"value": f"{value / unit.size:.7g}"}
    step = f"{variable.step / unit.size:.12g}" if variable.step else "any"
    return {"name": variable.name, "unit": unit.symbol, "step": step, **texts}


@router.get("")
def page(board: Board, key: str) -> Response:
    entry = board.entry(key)
    if entry.state == "damaged":
        return study(board, key)
    run = board.run(entry)
    if reason := _why_not(entry, run):
        return board.page("tune", entry=entry, tab="tune", reason=reason)
    structure, point = run.design_at(run.chosen)
    pairs = zip(structure.problem.space.variables, point.tolist(), strict=True)
    sliders = [_slider(variable, value, run.units[variable.name]) for variable, value in pairs]
    name = entry.name.removesuffix(_TUNED) + _TUNED
    return board.page("tune", entry=entry, tab="tune", sliders=sliders, name=name)


def _value(variable: Variable, text: str, unit: Unit) -> Any:
    try:
        if variable.options and text.isdecimal():
            return (variable.numbers or variable.options)[int(text)]
        if not variable.options and math.isfinite(float(text)):
            return float(text) * unit.size
    except (ValueError, IndexError):
        pass
    remedy = "pick one of its choices" if variable.options else "give a number"
    raise StudyError(f"found {shown(text)}; {remedy}", (variable.name,))


def _design(board: Board, key: str, fields: Mapping[str, str]) -> tuple[StoredRun, solving.Design]:
    entry = board.entry(key)
    run = board.run(entry)
    if reason := _why_not(entry, run):
        raise StudyError(f"this run cannot be tuned: {reason}")
    variables = {v.name: v for v in run.design_at(run.chosen)[0].problem.space.variables}
    for name in fields.keys() - variables.keys():
        raise StudyError(f"the design has no dimension {shown(name)}; reload the page")
    values = {name: _value(variables[name], text, run.units[name]) for name, text in fields.items()}
    return run, solving.Design(run.folder, entry.stamp, run.chosen | values, is_tuned=True)


def _panels_before(run: StoredRun) -> list[Any]:
    try:
        panels = run.response.get("panels", [])
    except DAMAGE:
        return []
    curves = ([curve for curve in panel["curves"] if curve["state"] is not None] for panel in panels)
    return [panel | {"curves": own} for panel, own in zip(panels, curves, strict=True)]


@router.post("")
async def solve(board: Board, key: str, fields: Fields) -> Response:
    """A design that cannot be solved is an ordinary answer here: sliders pass through many."""
    try:
        run, design = await run_in_threadpool(_design, board, key, fields)
        result = await board.solvers.call(solving.solve, design)
    except StudyError as error:
        return board.page("tuned", fault=str(error))
    before = charts.Response(_panels_before(run), "before", charts.GREY)
    figure = charts.response_chart([before, charts.Response(result["panels"])])
    # A typed value may lie between the steps.
    solved, asked = run.shown(result["parameters"]), run.shown(design.values)
    moved = {name: text for name, text in solved.items() if text != asked[name]}
    return board.page("tuned", result=result, figure=figure, moved=moved)


@router.post("/drawing")
def drawing(board: Board, key: str, fields: Fields) -> Response:
    try:
        found = pictures.drawing_of(*_design(board, key, fields)[1].located())
    except DAMAGE:
        # The solve of the same values says what is wrong with them.
        found = None
    return board.page("drawing", drawing=found)


@router.post("/save")
async def save(
    board: Board, key: str, fields: Fields, name: Annotated[str, Body(max_length=200)] = ""
) -> dict[str, str]:
    """Answers with the `address` of the new run, or with a `message`."""

    def named() -> solving.Design:
        entry, design = board.entry(key), _design(board, key, fields)[1]
        return replace(
            design, name=name.strip() or entry.name + _TUNED, tracking=board.catalogue.tracking(entry)
        )

    try:
        design = await run_in_threadpool(named)
        # One that cannot be solved is refused before it has a folder.
        await board.solvers.call(solving.solve, design)
        folder, run_id = await board.solvers.call(solving.save, design)
    except (StudyError, RunError) as error:
        return {"message": f"Not saved: {error}"}
    if saved := await run_in_threadpool(board.catalogue.key_of, folder, run_id):
        return {"address": address(saved)}
    return {"message": f"Saved as {folder}. MLflow lacks it for now; `wavefit upload` sends it."}
