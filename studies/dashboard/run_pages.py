"""The routes of one run: its Design page with the result or the progress, its files, and its Trials page.

A route named `*_fragment` returns a part of a page, which a script fetches to keep that part up to date.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException, Response
from fastapi.concurrency import run_in_threadpool

from ...objectives.errors import StudyError
from ...objectives.goals.goal import UNSOLVABLE
from ...objectives.secrets import mask_secrets
from ..charts.plot import Plot
from ..charts.response import PlottedDesign, response_plots
from ..charts.search import SearchRecord, convergence_plot, front_plot, parallel_plot
from ..charts.states import state_plots
from ..search.progress import PROGRESS
from ..search.ranking import non_dominated
from ..service.routes import download, optional_json
from ..store import journal, journal_sampling
from ..store.journal import RELAXED, TRIAL, VIOLATION
from .catalogue import DAMAGE, DIAGNOSIS_STATES, RunEntry, damage_text
from .diagnosis_pages import diagnosis_page
from .drawings import drawing_and_properties
from .journal_digest import JournalDigest, digest_of, goals_of, rank_rows, values_of
from .rendering import CurrentDashboard, Dashboard, PageRoute
from .solver_tasks import DesignRequest, solve_design

# The charts show this many trials of a long search, which is about as many points as the eye can separate.
_CHARTED_TRIALS = 1000
# The length of the table of best designs while a run has no result.
_LISTED_TRIALS = 8
# These HTTP statuses tell the script that a fragment is unchanged, or that the whole page is out of date.
_UNCHANGED, _RELOAD = 204, 205

router = APIRouter(prefix="/runs/{key}", route_class=PageRoute)


@router.get("")
def design_page(dashboard: CurrentDashboard, key: str) -> Response:
    entry = dashboard.entry(key)
    if entry.state in DIAGNOSIS_STATES:
        return diagnosis_page(dashboard, entry)
    values: dict[str, Any] = {"entry": entry, "tab": ""}
    if entry.state == "damaged":
        return dashboard.page("study", **values)
    values["run_id"], values["mlflow_url"] = dashboard.catalogue.mlflow_run(entry)
    if entry.has_result:
        run = dashboard.run(entry)
        values["result"] = run.result | {"shown": run.value_texts(run.result["parameters"])}
        try:
            values["plots"] = response_plots([PlottedDesign(run.panels)])
            if run.study and run.panels and len(run.study.problem.scopes) > 1:
                study, point = run.design_at(run.result_values)
                values["plots"] += state_plots(study.problem, point, run.sweeps)
            if run.study or run.result["has_drawing"]:
                values["drawing"], values["properties"] = drawing_and_properties(run)
        except DAMAGE as error:
            values["fault"] = f"Part of this run cannot be shown: {damage_text(error)}."
    return dashboard.page("study", files=dashboard.catalogue.file_names(entry), **values)


@router.get("/files/{name:path}")
def download_file(dashboard: CurrentDashboard, key: str, name: str) -> Response:
    if (path := dashboard.catalogue.file(dashboard.entry(key), name)) is None:
        raise HTTPException(404, "The run has no such file. Its page lists them once it has ended.")
    return download(path, name)


def _digest(dashboard: Dashboard, key: str) -> JournalDigest | None:
    return digest_of(dashboard.catalogue.folder(dashboard.entry(key), with_trials=True))


@router.get("/progress")
def progress_fragment(dashboard: CurrentDashboard, key: str, state: str = "") -> Response:
    """`state` is the run's state as the requesting page shows it."""
    entry = dashboard.entry(key)
    if state and state != entry.state:
        return Response(status_code=_RELOAD)
    digest = _digest(dashboard, key)
    latest = optional_json(dashboard.catalogue.folder(entry) / PROGRESS) if entry.is_active else None
    return dashboard.page("progress", entry=entry, digest=digest and digest.catch_up(), latest=latest)


@router.get("/best")
async def best_trial_fragment(dashboard: CurrentDashboard, key: str, shown: int = 0) -> Response:
    """The best trial so far, unless it is the trial `shown` already."""
    digest = await run_in_threadpool(_digest, dashboard, key)
    best = (await run_in_threadpool(digest.catch_up)).best if digest else None
    if (number := 0 if best is None else int(best[TRIAL])) == shown:
        return Response(status_code=_UNCHANGED)
    return await trial_fragment(dashboard, key, number, is_best=True)


def _read_trial(dashboard: Dashboard, key: str, number: int) -> tuple[dict[str, Any], DesignRequest | None]:
    """The template's values from what the run recorded of a trial, and its design if that can be solved."""
    entry = dashboard.entry(key)
    run = dashboard.run(entry, with_trials=True)
    header = journal.read_header(run.folder)
    if not header or not (rows := journal_sampling.find_trial(run.folder, header, number)):
        return {"fault": f"The run has no trial {number:,}."}, None
    row, variables = rows.numbers[0], values_of(header, rows.numbers[0])
    values: dict[str, Any] = {"dimensions": run.value_texts(variables), "is_relaxed": bool(row[RELAXED])}
    if rows.failures:
        return values | {"fault": f"This trial failed: {mask_secrets(rows.failures[0])}"}, None
    if row[VIOLATION] >= UNSOLVABLE:
        return values | {"fault": "This trial was not solved, because its parts overlap."}, None
    search = SearchRecord(run.study, {})
    values["searched"] = {
        search.name(name): search.text(name, x) for name, x in goals_of(header, row).items()
    }
    if not run.why_unsolvable:
        return values, DesignRequest(run.folder, entry.stamp, variables)
    with suppress(*DAMAGE):
        values["panels"] = run.recorded_panels(number)
    return values | {"why_unsolved": run.why_unsolvable}, None


@router.get("/trials/{number}")
async def trial_fragment(
    dashboard: CurrentDashboard, key: str, number: int, is_best: bool = False
) -> Response:
    """One trial, solved afresh if a page may solve it, and otherwise as the run recorded it."""
    values, design = await run_in_threadpool(_read_trial, dashboard, key, number)
    if design:
        try:
            result = await dashboard.solvers.call(solve_design, design)
            values |= {"result": result, "panels": result["panels"], "drawing": result["drawing"]}
        except StudyError as error:
            values["why_unsolved"] = error.message
    plots = response_plots([PlottedDesign(values.get("panels", []))])
    return dashboard.page("trial", number=number, plots=plots, is_best=is_best, **values)


def _front(search: SearchRecord) -> Plot | None:
    """The chart of the Pareto front, or None for a study with fewer than two objectives."""
    if len(search.objectives) < 2:
        return None
    search = search._replace(rows=search.rows[search.rows[:, VIOLATION] <= 0])
    # Without the study it is not known which objectives are maximised, so no front is made from the rows.
    goals = search.study.problem.objectives if search.study else []
    costs = np.array([goal.sign * search.values(goal.name) for goal in goals]).T
    return front_plot(search, non_dominated(costs).tolist() if goals else [])


def _search_values(dashboard: Dashboard, entry: RunEntry) -> dict[str, Any]:
    """The values for the template `search`: the charts of a sample of the trials, and the best designs."""
    run = dashboard.run(entry, with_trials=True)
    if (digest := digest_of(run.folder)) is None:
        return {}
    header, rows = digest.header, journal_sampling.sample(run.folder, digest.header, _CHARTED_TRIALS).numbers
    if entry.has_result:
        curve, count = run.result["convergence"], run.result["trials"]
    else:
        curve, count = digest.catch_up().curve, max(digest.count, entry.trials or 0)
        if digest.best is not None and digest.best[TRIAL] not in rows[:, TRIAL]:
            rows = np.vstack([rows, digest.best])
    ranked = SearchRecord(run.study, run.result, header, rank_rows(rows))
    best_sampled = [
        {"trial": int(row[TRIAL]), "feasible": row[VIOLATION] <= 0, "goals": goals_of(header, row)}
        for row in ranked.rows[:_LISTED_TRIALS]
    ]
    return {
        "count": count,
        "sampled": len(rows),
        "convergence": convergence_plot(ranked._replace(rows=rows), curve, count) if curve else None,
        "parallel": parallel_plot(ranked, run.units) if len(ranked.rows) > 1 and header.variables else None,
        "front": _front(ranked),
        "best_designs": run.result.get("pareto") or run.result.get("alternatives") or best_sampled,
        "is_front": bool(run.result.get("pareto")),
        "search": ranked,
        "may_have_failures": not entry.has_result or run.result["failed_trials"] > 0,
    }


@router.get("/trials")
def trials_page(dashboard: CurrentDashboard, key: str) -> Response:
    entry = dashboard.entry(key)
    if entry.state == "damaged":
        return design_page(dashboard, key)
    return dashboard.page("trials", entry=entry, tab="trials", **_search_values(dashboard, entry))


@router.get("/search")
def search_fragment(dashboard: CurrentDashboard, key: str, state: str = "") -> Response:
    """`state` is the run's state as the requesting page shows it."""
    entry = dashboard.entry(key)
    if state and state != entry.state:
        return Response(status_code=_RELOAD)
    return dashboard.page("search", entry=entry, **_search_values(dashboard, entry))


@router.get("/failures")
def failures_fragment(dashboard: CurrentDashboard, key: str) -> Response:
    digest = _digest(dashboard, key)
    return dashboard.page("failures", causes=digest.failure_groups() if digest else [])
