"""Uploads a run's journal to MLflow: every trial as a row of a table, and convergence curves as metrics."""

import json

import numpy as np

from ...forward.core.spec import Floats
from ..store import journal, trial_text
from ..store.journal import OBJECTIVE, RELAXED, SECONDS, STAGE, TRIAL, VIOLATION
from .child_runs import ChildRuns
from .tracked_run import MetricPoint, MlflowRun

# MLflow's page freezes on much longer tables, and draws only a few hundred points of a chart.
_TABLE_ROWS, _CHART_POINTS = 5000, 160
# The tag that lists the tables for MLflow's page holds at most 8,000 characters.
_MAX_TABLES_LISTED = 150


def upload_trials(run: MlflowRun, children: ChildRuns) -> None:
    """Upload the trials that MLflow lacks. The last table is uploaded again each time, until it is full."""
    state, header = run.state, journal.read_header(run.folder)
    size = (run.folder / journal.JOURNAL).stat().st_size if header else 0
    if header is None or (size, header.revision) == (state.end, state.revision):
        return
    if size < state.end or header.revision != state.revision:
        # Trials were retried or set aside and the journal was rewritten, so start again from its first row.
        children.delete_outdated()
        state.tables = state.offset = state.end = state.rows = 0
        state.revision, state.best = header.revision, []
    for rows in journal.read_rows(run.folder, state.offset, _TABLE_ROWS):
        paths = [f"trials/{number:04d}.json" for number in range(state.tables + 1)]
        run.client.log_text(state.run_id, trial_text.json_table(header, rows), paths[-1])
        first_new = state.rows - state.tables * _TABLE_ROWS
        total = state.tables * _TABLE_ROWS + len(rows.numbers)
        listed = [{"path": path, "type": "table"} for path in paths[:_MAX_TABLES_LISTED]]
        tags = {"mlflow.loggedArtifacts": json.dumps(listed, separators=(",", ":")), "wavefit.trials": total}
        run.log(state.run_id, _convergence_curves(run, rows.numbers[first_new:]), tags=tags)
        if run.settings["child_runs"] == "all":
            children.log_trials(header, rows, first_new)
        state.rows, state.end = total, rows.end
        if len(rows.numbers) == _TABLE_ROWS:
            state.tables, state.offset = state.tables + 1, rows.end
        run.save_state()
        if len(rows.numbers) < _TABLE_ROWS:
            break
        run.pause_if_due()


def _convergence_curves(run: MlflowRun, numbers: Floats) -> list[MetricPoint]:
    """Return the points that new journal rows add to the curves, and update `run.state.best`.

    The curves are a subsample of the trials' objectives, and the best objective and violation so far.
    """
    if not len(numbers):
        return []
    state = run.state
    improvements, state.best = _improvements(numbers, state.best)
    best = _subsample(improvements, _CHART_POINTS)
    if state.best:
        # Extend the best-so-far curves to the latest trial.
        best = np.vstack([best, numbers[numbers[:, TRIAL].argmax()]])
        best[-1, [VIOLATION, OBJECTIVE]] = state.best[1:]
        best[:, VIOLATION] = np.maximum(best[:, VIOLATION], 0)
    count = max(2, _CHART_POINTS * len(numbers) // (state.rows + len(numbers)))
    curves = {"trial_objective": (_subsample(numbers, count), OBJECTIVE), "best_objective": (best, OBJECTIVE)}
    if run.record["has_limits"]:
        curves["best_violation"] = best, VIOLATION
    points = (
        (key, row[column], row[TRIAL], row[SECONDS])
        for key, (rows, column) in curves.items()
        for row in rows.tolist()
    )
    return list(dict.fromkeys(points))


def _improvements(numbers: Floats, best: list[float]) -> tuple[Floats, list[float]]:
    """Return the rows that are better than all before them, and the new `best` (see UploadState).

    Trials of different stages cannot be compared, so any trial of a later stage counts as better.
    """
    rows = numbers[(numbers[:, RELAXED] == 0) & np.isfinite(numbers[:, OBJECTIVE])]
    if not len(rows):
        return rows, best
    keys = np.column_stack([-rows[:, STAGE], np.maximum(rows[:, VIOLATION], 0), rows[:, OBJECTIVE]])
    keys = np.vstack([np.array(best, dtype=float).reshape(-1, 3), keys])
    order = journal.rank_order(objective=keys[:, 2], violation=keys[:, 1])
    rank = np.argsort(order[np.argsort(keys[order, 0], kind="stable")])
    is_best_so_far = rank == np.minimum.accumulate(rank)
    return rows[is_best_so_far[-len(rows) :]], keys[rank.argmin()].tolist()


def _subsample(rows: Floats, count: int) -> Floats:
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))] if len(rows) else rows
