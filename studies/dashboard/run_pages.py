"""The pages of one run: its result or progress, and its trials."""

from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException, Response
from fastapi.concurrency import run_in_threadpool

from ...objectives.errors import StudyError
from ...objectives.goals.goal import UNSOLVABLE
from ...objectives.secrets import masked
from ..service.routes import download
from ..store import journal, journal_sampling
from ..store.journal import OBJECTIVE, RELAXED, TRIAL, VIOLATION
from . import charts, pictures, search_charts, solving
from .catalogue import DAMAGE, Entry, damage_text
from .rendering import Board, PageRoute
from .stored import StoredRun, Unit
from .trials import digest_of, goals_of, ranked, values_of

# As many points as a chart can tell apart.
_SAMPLE = 1000
_LEADERS = 8
# Tells a live part of a page that the whole page is out of date.
_RELOAD = 205

router = APIRouter(prefix="/runs/{key}", route_class=PageRoute)


@router.get("")
def study(board: Board, key: str) -> Response:
    entry = board.entry(key)
    values: dict[str, Any] = {"entry": entry, "tab": "", "faults": []}
    if entry.state == "damaged":
        return board.page("study", **values)
    values["run_id"], values["mlflow_url"] = board.catalogue.mlflow_run(entry)
    if entry.has_result:
        run = board.run(entry)
        values["result"] = run.result | {"shown": run.shown(run.result["parameters"])}
        try:
            values["figure"] = charts.response_chart([charts.Response(run.response.get("panels", []))])
            if run.structures or run.result["has_drawing"]:
                values["drawing"], values["properties"] = pictures.part_of(run)
        except DAMAGE as error:
            values["faults"].append(f"Part of this run cannot be shown: {damage_text(error)}.")
    return board.page("study", files=board.catalogue.file_names(entry), **values)


@router.get("/files/{name:path}")
def file(board: Board, key: str, name: str) -> Response:
    if (path := board.catalogue.file(board.entry(key), name)) is None:
        raise HTTPException(404, "The run has no such file. Its page lists them once it has ended.")
    return download(path, name)


def _goal_texts(run: StoredRun, header: journal.Header, row: np.ndarray) -> dict[str, str]:
    unknown = Unit("" if run.structures else "(SI)")
    return {
        name: run.goal_units.get(name, unknown).text(value, 6) if np.isfinite(value) else "none"
        for name, value in goals_of(header, row).items()
    }


@router.get("/progress")
def progress(board: Board, key: str, state: str = "") -> Response:
    """`state` is the one that the asking page shows."""
    entry = board.entry(key)
    if state and state != entry.state:
        return Response(status_code=_RELOAD)
    digest = digest_of(board.catalogue.folder(entry, with_trials=True))
    return board.page("progress", entry=entry, digest=digest and digest.catch_up())


@router.get("/best")
async def best(board: Board, key: str, shown: int = 0) -> Response:
    """The best trial so far, unless it is the one `shown` already."""

    def best_number() -> int:
        digest = digest_of(board.catalogue.folder(board.entry(key), with_trials=True))
        row = digest.catch_up().best if digest else None
        return 0 if row is None else int(row[TRIAL])

    number = await run_in_threadpool(best_number)
    return Response(status_code=204) if number == shown else await trial(board, key, number, is_best=True)


def _recorded_trial(board: Board, key: str, number: int) -> tuple[Entry, StoredRun, dict[str, Any]]:
    entry = board.entry(key)
    run = board.run(entry, with_trials=True)
    header = journal.read_header(run.folder)
    rows = header and journal_sampling.find_trial(run.folder, header, number)
    if not header or not rows:
        return entry, run, {"fault": f"The run has no trial {number:,}."}
    row, values = rows.numbers[0], values_of(header, rows.numbers[0])
    found = {"values": values, "dimensions": run.shown(values), "is_relaxed": bool(row[RELAXED])}
    if rows.failures:
        return entry, run, found | {"fault": f"This trial failed: {masked(rows.failures[0])}"}
    if row[VIOLATION] >= UNSOLVABLE:
        return entry, run, found | {"fault": "This trial was not solved, because its parts overlap."}
    found |= {
        "searched": _goal_texts(run, header, row),
        "unsolved": run.why_unsolvable and f"Not solved again: {run.why_unsolvable}",
    }
    for own in run.structures[:1] if found["unsolved"] else ():
        with suppress(*DAMAGE):
            found["panels"] = pictures.recorded_panels(run.folder, own, number)
    return entry, run, found


@router.get("/trials/{number}")
async def trial(board: Board, key: str, number: int, is_best: bool = False) -> Response:
    entry, run, found = await run_in_threadpool(_recorded_trial, board, key, number)
    if not found.get("fault") and not found["unsolved"]:
        try:
            result = await board.solvers.call(
                solving.solve, solving.Design(run.folder, entry.stamp, found["values"])
            )
            found |= {"result": result, "panels": result["panels"], "drawing": result["drawing"]}
        except StudyError as error:
            found["unsolved"] = f"Not solved again: {error.message}"
    figure = charts.response_chart([charts.Response(found.get("panels", []))])
    return board.page("trial", number=number, figure=figure, is_best=is_best, **found)


def _search(board: Board, entry: Entry) -> dict[str, Any]:
    run = board.run(entry, with_trials=True)
    if (digest := digest_of(run.folder)) is None:
        return {}
    header, numbers = digest.header, journal_sampling.sample(run.folder, digest.header, _SAMPLE).numbers
    if entry.has_result:
        curve, count = run.result["convergence"], run.result["trials"]
    else:
        curve, count = digest.catch_up().curve, max(digest.count, entry.trials or 0)
        if digest.best is not None and digest.best[TRIAL] not in numbers[:, TRIAL]:
            numbers = np.vstack([numbers, digest.best])
    order = ranked(numbers)
    leaders = [
        {"trial": int(row[TRIAL]), "objective": row[OBJECTIVE], "feasible": row[VIOLATION] <= 0}
        | {"goals": goals_of(header, row), "verified": False}
        for row in order[:_LEADERS]
    ]
    return {
        "count": count,
        "sampled": len(numbers),
        "convergence": search_charts.convergence_chart(run, header, numbers, curve, count),
        "parallel": search_charts.parallel_chart(run, header, order),
        "front": search_charts.front_chart(run, header, order),
        "leaders": run.result.get("pareto") or run.result.get("alternatives") or leaders,
        "is_front": bool(run.result.get("pareto")),
        "goal_units": {name: run.goal_units.get(name, Unit()) for name in header.goals},
        "may_have_failures": not entry.has_result or run.result["failed_trials"] > 0,
    }


@router.get("/trials")
def trials(board: Board, key: str) -> Response:
    entry = board.entry(key)
    if entry.state == "damaged":
        return study(board, key)
    return board.page("trials", entry=entry, tab="trials", **_search(board, entry))


@router.get("/search")
def search(board: Board, key: str, state: str = "") -> Response:
    entry = board.entry(key)
    if state and state != entry.state:
        return Response(status_code=_RELOAD)
    return board.page("search", entry=entry, **_search(board, entry))


@router.get("/failures")
def failures(board: Board, key: str) -> Response:
    digest = digest_of(board.catalogue.folder(board.entry(key), with_trials=True))
    return board.page("failures", causes=digest.causes() if digest else [])
