"""Prepares a run's folder for `resume`: tries failed trials again, and begins a segment with a larger budget."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...forward.registry import device_class
from ...objectives.errors import StudyError
from ...objectives.problem.failures import FailureCause
from ...objectives.solver_traits import traits_of
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from ..inputs.settings import MAX_TRIALS, SearchSettings
from ..search.scores import Feedback, score
from ..search.stopping import StopCause, stored_stop_cause
from ..search.stored_solves import StoredSolves
from ..store import journal, storage
from ..store.failure_causes import read_causes
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, SECONDS, TRIAL, VIOLATION
from ..store.replay import cut_feedback
from ..store.segments import Segment, begin_segment, segments_of
from ..study import Study

# Retrying stops for an error message once it has come back this often, and altogether after this many.
_REPEATS_OF_A_MESSAGE, _REPEATS_IN_ALL = 2, 8

# The most trials and the most seconds of a whole run.
_Limits = tuple[int | None, float | None]


@dataclass
class _JournalState:
    """What `resume` needs to know of a journal.

    last: the number of its last trial.
    failed: the row and the message of each trial whose failure may have been temporary, by trial number.
    causes: the cause of every failure, by trial number.
    last_good: the number of the last trial that is not in `failed`.
    """

    last: int = 0
    last_good: int = 0
    seconds: float = 0.0
    failed: dict[int, tuple[Floats, str]] = field(default_factory=dict)
    causes: dict[int, FailureCause] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path, is_own_solver: bool) -> "_JournalState":
        """A built-in solver fails in the same way every time, unless it was its process that failed."""
        state = cls()
        for rows in journal.read_rows(folder):
            trials = rows.numbers[:, TRIAL].astype(int)
            state.causes |= read_causes(folder, {int(trials[row]): why for row, why in rows.failures.items()})
            temporary = [
                row
                for row in rows.failures
                if is_own_solver or state.causes[trials[row]] is FailureCause.PROCESS
            ]
            state.failed |= {int(trials[row]): (rows.numbers[row], rows.failures[row]) for row in temporary}
            state.last = int(trials.max(initial=state.last))
            state.last_good = int(np.delete(trials, temporary).max(initial=state.last_good))
            state.seconds = float(rows.numbers[:, SECONDS].max(initial=state.seconds))
        return state


def has_failures_to_retry(folder: Path, record: dict[str, Any]) -> bool:
    """Whether a finished run of the user's own solver has a failed trial that is worth another try."""
    kind = device_class(record["settings"]["device"])
    if kind is None or not traits_of(kind).is_unsafe:
        return False
    causes = _JournalState.read(folder, is_own_solver=True).causes.values()
    return any(cause is not FailureCause.NOT_FINITE for cause in causes)


def budget_note(result: dict[str, Any], folder: Path) -> list[str]:
    """If a finished run had used up its budget, a note that says how to carry it further."""
    options = {
        StopCause.TRIAL_LIMIT: f"--trials {2 * result['trials']}",
        StopCause.TIME_LIMIT: f"--time {math.ceil(2 * result['search_seconds'])}",
    }
    if (option := options.get(stored_stop_cause(result))) is None:
        return []
    remedy = f"to go further, give a larger budget, as in `wavefit resume {folder} {option}`"
    return [f"this run had ended already, because {result['stop_reason']}; {remedy}"]


def prepare_resume(study: Study, folder: Path, dispatcher: Dispatcher, wanted: SearchSettings) -> bool:
    """Return whether anything is left to search or to verify. `wanted` holds the new limits, if any."""
    is_own_solver = study.problem.traits.is_unsafe
    result = storage.read_json(folder / storage.RESULT) if storage.status_of(folder) else {}
    state, present = _JournalState.read(folder, is_own_solver), _present_segment(study, folder)
    limits = _new_limits((present.trials, present.time), wanted, state, result)

    def begin(after: int) -> None:
        begin_segment(folder, _next_segment(present, after, limits, result))

    # Remove the failures with which a search broke off, so that it goes on as if they had not happened.
    end = state.last if _has_ended(result) else max(state.last_good, present.after)
    if end < state.last:
        cut_feedback(folder, end)
        journal.rewrite(folder, end, {})
    has_begun = False
    if is_own_solver:
        for trial, row in _retry(study, folder, dispatcher, state, end):
            # If the run ended in nothing but failures, the search goes on from the first that now succeeds.
            is_in_final_outage = trial > state.last_good
            last_kept = trial if is_in_final_outage else end
            begin(last_kept)
            journal.rewrite(folder, last_kept, {trial: row})
            has_begun = True
            if is_in_final_outage:
                break
    if limits and not has_begun:
        begin(end)
    return has_begun or limits is not None or not _has_ended(result)


def _has_ended(result: dict[str, Any]) -> bool:
    return result.get("status") not in (None, "interrupted")


def _present_segment(study: Study, folder: Path) -> Segment:
    """run.json lists only the segments after the first."""
    first = Segment(0, study.search.trials, study.search.time)
    return [first, *segments_of(storage.read_json(folder / storage.RUN))][-1]


def _next_segment(present: Segment, after: int, limits: _Limits | None, result: dict[str, Any]) -> Segment:
    incumbent = next((design["trial"] for design in result.get("alternatives", [])), None)
    was_met = result.get("status") == "met"
    if present.after and not _has_ended(result):
        incumbent, was_met = present.incumbent, present.was_met
    trials, time = limits or (present.trials, present.time)
    return Segment(
        after, trials, time, incumbent, was_met, result.get("coarse_solves", present.coarse_solves)
    )


def _new_limits(
    present: _Limits, wanted: SearchSettings, state: _JournalState, result: dict[str, Any]
) -> _Limits | None:
    """The new limits, or None if they stay. A limit that was reached and is not given again is lifted."""
    (trials, time), cause = present, stored_stop_cause(result)
    seconds = max(state.seconds, result.get("search_seconds", 0.0))
    is_same = wanted.trials in (None, trials) and wanted.time in (None, time)
    is_too_few = wanted.trials is not None and wanted.trials <= state.last
    is_too_short = wanted.time is not None and wanted.time <= seconds
    if not (wanted.trials or wanted.time) or (
        is_same and (is_too_few or is_too_short or not _has_ended(result))
    ):
        return None
    if is_too_few:
        message = f"it counts the whole run, which has made {state.last:,}; give more than that"
        raise StudyError(message, ("trials",))
    if is_too_short:
        raise StudyError(f"it counts the whole run, which has taken {seconds:.3g} s; give more", ("time",))
    if trials is None or cause is StopCause.TRIAL_LIMIT or state.last >= trials:
        trials = MAX_TRIALS
    if time is not None and (cause is StopCause.TIME_LIMIT or seconds >= time):
        time = None
    return wanted.trials or trials, wanted.time or time


def _retry(
    study: Study, folder: Path, dispatcher: Dispatcher, state: _JournalState, end: int
) -> Iterator[tuple[int, Floats]]:
    """Solve the failed trials up to `end` again, and yield (trial, new journal row) of those that succeed.

    Only another try can tell a licence server that was down from a design that cannot be meshed. Trials
    that failed in a row come first, since they most likely shared a cause. Those at the run's end come last.
    """
    failed, size = state.failed, study.problem.space.size
    trials = [
        trial
        for trial, (row, _) in failed.items()
        if trial <= end and not row[RELAXED] and state.causes[trial] is not FailureCause.NOT_FINITE
    ]
    trials.sort(key=lambda n: (n > state.last_good, n - 1 not in failed and n + 1 not in failed, n))
    repeats: Counter[tuple[str, bool]] = Counter()
    stored = StoredSolves(folder, is_costly=True)
    for trial in trials:
        row, message = failed[trial]
        is_at_end = trial > state.last_good
        # Messages of the user's solver that differ only in their numbers and paths count as the same.
        group = re.sub(r"[\d.+-]+|\S*[/\\].*", "", message), is_at_end
        if repeats[group] >= _REPEATS_OF_A_MESSAGE or (repeats.total() >= _REPEATS_IN_ALL and not is_at_end):
            continue
        point = row[len(FIXED_COLUMNS) : len(FIXED_COLUMNS) + size]
        task = stored.with_known(partial(score, study.problem, point[None], Feedback()), point)
        scores = stored.store_new(dict(dispatcher.run([task]))[0], point, trial)
        if isinstance(scores, Lost) or scores.failures:
            repeats[group] += 1
            continue
        repeats[group] = 0
        row[[OBJECTIVE, VIOLATION]] = scores.objective[0], scores.violation[0]
        row[len(FIXED_COLUMNS) + size :] = scores.goals[0]
        yield trial, row
