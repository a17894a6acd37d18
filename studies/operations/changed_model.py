"""Finds out whether a run's trials still hold on its present model and data, and sets them aside if not.

A trial that is set aside stays in the journal, marked as `relaxed`, so that it is counted but never ranked.
A new segment then begins. The user's own model starts it from the best design so far, which is solved again.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...objectives.verification.verdict import Verdict, verify
from ..errors import RunError
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from ..execution.solvers.solve_cache import CachedSolve, with_cache
from ..results.confirmation import agrees, is_same_value
from ..results.summary import in_study_units
from ..search.scores import Feedback, score
from ..search.stored_solves import StoredSolves
from ..store import journal, storage
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, TRIAL, VIOLATION
from ..store.segments import begin_segment
from ..store.solve_file import SolveFile
from ..study import Study
from .resume import present_segment

UNSEEN_CHANGE = "the model or its data no longer give the recorded values"
# If the present model fails on this many of the best designs, it is taken to be broken.
_TRIES = 3


class Recorded(NamedTuple):
    """How far a run's records reach: the number of the last trial, and the bytes of stored solves."""

    trial: int
    solve_bytes: int

    @classmethod
    def of(cls, folder: Path) -> "Recorded":
        solves = SolveFile(folder)
        for _ in solves.records():
            pass
        last = max((rows.numbers[:, TRIAL].max() for rows in journal.read_rows(folder)), default=0)
        return cls(int(last), solves.size)


class _SolvedAgain(NamedTuple):
    """A trial's journal row from the present model, the solves made for it, and whether it is as before."""

    row: Floats
    solves: list[CachedSolve]
    is_same: bool


def _rows(folder: Path) -> Floats:
    """The whole journal. Only call this for the user's own solver, whose trials are few."""
    blocks = [rows.numbers for rows in journal.read_rows(folder)]
    return np.concatenate(blocks) if blocks else np.empty((0, len(FIXED_COLUMNS)))


def _point(study: Study, row: Floats) -> Floats:
    return row[len(FIXED_COLUMNS) : len(FIXED_COLUMNS) + study.problem.space.size]


def _solve_best_again(study: Study, folder: Path, dispatcher: Dispatcher, last: int) -> _SolvedAgain | None:
    """Solve the best of the trials up to `last` on the present model. None if none of them had succeeded."""
    rows = _rows(folder)
    rows = rows[(rows[:, TRIAL] <= last) & (rows[:, RELAXED] == 0) & np.isfinite(rows[:, VIOLATION])]
    stored, failure = StoredSolves(folder, is_costly=True), None
    for row in rows[journal.rank_order(rows[:, OBJECTIVE], rows[:, VIOLATION])[:_TRIES]]:
        point = _point(study, row)
        task = partial(score, study.problem, point[None], Feedback())
        returned = dict(dispatcher.run([partial(with_cache, task, [])]))[0]
        if isinstance(returned, LostTask) or returned[0].failures:
            failure = returned.reason if isinstance(returned, LostTask) else returned[0].failures[0]
            continue
        scores, solves = returned
        goals = slice(len(FIXED_COLUMNS) + len(point), None)
        # A trial of a later stage was scored on a finer grid, so its own solves are scored on the first.
        before, is_exact = stored.rescore(study.problem, point, Feedback(), last)
        is_same = all(map(is_same_value, scores.goals[0], row[goals])) or (
            is_exact and not study.files and all(map(is_same_value, scores.goals[0], before.goals[0]))
        )
        row[[OBJECTIVE, VIOLATION]], row[goals] = (scores.objective[0], scores.violation[0]), scores.goals[0]
        return _SolvedAgain(row, solves, is_same and failure is None)
    if failure:
        raise RunError(
            f"the model has changed, and now fails on the best designs so far ({failure}); "
            "mend it and resume again, or begin a new run"
        )
    return None


def take_up_change(
    study: Study,
    folder: Path,
    dispatcher: Dispatcher,
    files: list[str],
    earlier: Recorded,
    is_certain: bool = False,
) -> None:
    """Deal with a change in these `files` or, if there are none, one that only a solve has shown.

    The `earlier` records are set aside, unless the user's own model still gives their best design the same
    values: then the edit was perhaps of a comment, or mended a crash, and hours of solves are worth keeping.
    With `is_certain`, a solve has shown already that the values of some design have changed.
    """
    is_own_solver = study.problem.traits.is_costly
    best = _solve_best_again(study, folder, dispatcher, earlier.trial) if is_own_solver else None
    cause = f"{', '.join(files)} changed after trial {earlier.trial:,}" if files else UNSEEN_CHANGE
    present, last = present_segment(study, folder), Recorded.of(folder).trial
    segment = replace(present, after=last, incumbent=None, was_met=False)
    if files and not is_certain and is_own_solver and (best is None or best.is_same):
        if best:
            _note(folder, f"{cause}; the best design's values are as before, so the earlier trials are kept")
        if storage.status_of(folder) not in (None, "interrupted"):
            result = storage.read_json(folder / storage.RESULT)
            incumbent, was_met = result["alternatives"][0]["trial"], result["status"] == "met"
            begin_segment(folder, replace(segment, incumbent=incumbent, was_met=was_met))
        return
    if not last:
        return
    remedy = "; for a full search of it, give more trials or begin a new run"
    if not is_own_solver:
        # A built-in solver is quick, so it is given the budget of a whole search again.
        seconds = present.time and present.time + (study.search.time or present.time)
        segment, remedy = (
            replace(segment, trials=last + max(last, study.search.trials or 0), time=seconds),
            "",
        )
    _note(
        folder,
        f"{cause}, so the trials up to {earlier.trial:,} were set aside, and this result is of the present "
        f"version{remedy}",
    )
    begin_segment(folder, segment)
    journal.rewrite(folder, last, {int(best.row[TRIAL]): best.row} if best else {}, outdated=earlier.trial)
    SolveFile(folder).set_aside(earlier.solve_bytes, f"{earlier.trial}-{time.time_ns()}")
    if best:
        stored = StoredSolves(folder, is_costly=True)
        stored.store_new((None, best.solves), _point(study, best.row), int(best.row[TRIAL]))


def _note(folder: Path, warning: str) -> None:
    """Keep a warning in run.json, for every later result of the run."""
    record = storage.read_json(folder / storage.RUN)
    if warning not in (changes := record.get("changes", [])):
        storage.write_run_record(folder, record | {"changes": [*changes, warning]})


def confirm_result(study: Study, folder: Path, dispatcher: Dispatcher) -> list[str] | None:
    """Verify a finished run's design afresh, or each design of its front.

    Returns None if a verdict is not the stored one, and otherwise any warnings that the stored result lacks.
    Raises SolverError or StudyError if a design cannot be solved.
    """
    result = storage.read_json(folder / storage.RESULT)
    designs = {each["trial"]: each for each in [*result["alternatives"][:1], *result.get("pareto", [])]}
    # The figures after a warning's colon depend on the frequencies that were solved.
    known, warnings = {warning.partition(":")[0] for warning in result["warnings"]}, []
    for design in designs.values():
        verdict = _verdict_of(study, folder, dispatcher, design)
        values = [design["goals"].get(goal.name) for goal in study.problem.goals]
        if not agrees(verdict, values, design["feasible"]):
            return None
        if design is result["alternatives"][0]:
            # A run that an earlier release stored has its warnings as the solver wrote them.
            pairs = zip(verdict.warnings, in_study_units(study.problem, verdict.warnings), strict=True)
            warnings = [pair[1] for pair in pairs if known.isdisjoint(w.partition(":")[0] for w in pair)]
    if study.problem.traits.is_costly and (result.get("yield") or result.get("sensitivities")):
        warnings.append(
            "the yield and sensitivities are the stored ones: only the design itself was solved again on the "
            "present model"
        )
    return warnings


def _verdict_of(study: Study, folder: Path, dispatcher: Dispatcher, design: Mapping[str, Any]) -> Verdict:
    if not study.problem.traits.is_costly:
        return verify(study.fixed(design["parameters"]).problem, np.empty(0))
    rows = _rows(folder)
    if not len(found := rows[rows[:, TRIAL] == design["trial"]]):
        raise SolverError(f"the journal lacks trial {design['trial']}")
    return dispatcher.call(partial(verify, study.problem, _point(study, found[0]), for_result=True))
