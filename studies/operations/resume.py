"""Prepares a run's folder for `resume`, before the search replays its journal.

The study is restored from run.json. Failed trials are tried again, since a failure may have been temporary.
A new run segment begins if the budget has grown or a failed trial now succeeds, because the method would not
retrace the journal after either change.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...forward.registry import device_class
from ...objectives.errors import StudyError
from ...objectives.parsing.documents import with_value
from ...objectives.problem.failures import FailureCause
from ...objectives.solver_traits import traits_of
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from ..inputs.file_paths import devices_in
from ..inputs.settings import MAX_TRIALS, SearchSettings
from ..search.scores import Feedback, score
from ..search.stopping import StopCause, stored_stop_cause
from ..search.stored_solves import StoredSolves
from ..store import journal, storage
from ..store.failure_causes import read_causes
from ..store.feedback_file import truncate_feedback
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, SECONDS, TRIAL, VIOLATION
from ..store.segments import Segment, begin_segment, segments_of
from ..store.shell import quoted
from ..study import Origin, Source, Study, load_study
from .fingerprints import problem_sections

# Trials that failed with the same message are not retried once two of their retries have failed. After eight
# failed retries in all, only the failures at the end of the run are still retried.
_MAX_REPEATS_OF_A_MESSAGE, _MAX_REPEATS = 2, 8

# The largest number of trials and of seconds for a whole run.
_Budget = tuple[int | None, float | None]


def restore_study(record: Mapping[str, Any], folder: Path, given: Source | None) -> Study:
    """The study in run.json's `record`. If the caller has `given` it again, check that it is the same one."""
    stored = record["study"]
    if given is None:
        for _, fields, kind in devices_in(stored):
            # `with_function_names` writes "<locals>" and "<lambda>" in a function's name with underscores.
            name = str(fields.get("function"))
            if kind == "python" and re.search("^__main__:|_locals_|_lambda_", name):
                raise StudyError(
                    f"{name} cannot be imported; in Python, call resume(folder, study=...)", file=str(folder)
                )
        given = Study.from_document(stored, Origin(folder, str(folder / storage.RUN)))
    elif problem_sections(load_study(given).document) != problem_sections(stored):
        raise StudyError("this is not the study that the run began with; pass that one", file=str(folder))
    pinned = stored
    for where, fields, kind in devices_in(stored):
        if kind == "monoblock_filter" and not record.get("has_open_end"):
            # Its journal was solved with an ideal open end, so the run must go on with that model.
            pinned = with_value(pinned, where, {"open_end": "ideal", **fields})
    if pinned is not stored:
        given = Study.from_document(pinned, Origin(folder, str(folder / storage.RUN)))
    return load_study(given).with_search(**stored.get("search") or {})


class _JournalState:
    """What `resume` needs to know of a journal.

    last, seconds: the number of its last trial, and the time searched until then.
    causes: the cause of every failure, by trial number.
    failed: the row and the message of each trial whose failure may have been temporary, by trial number. Any
        failure of the user's own solver may have been, but of a built-in solver only that of its process.
    last_good: the number of the last trial that is not in `failed`.
    """

    def __init__(self, folder: Path, is_own_solver: bool) -> None:
        self.last, self.last_good, self.seconds = 0, 0, 0.0
        self.causes: dict[int, FailureCause] = {}
        self.failed: dict[int, tuple[Floats, str]] = {}
        for rows in journal.read_rows(folder):
            trials = rows.numbers[:, TRIAL].astype(int)
            self.causes |= read_causes(folder, {int(trials[row]): why for row, why in rows.failures.items()})
            temporary = [
                row
                for row in rows.failures
                if is_own_solver or self.causes[trials[row]] is FailureCause.PROCESS
            ]
            self.failed |= {int(trials[row]): (rows.numbers[row], rows.failures[row]) for row in temporary}
            self.last = int(trials.max(initial=self.last))
            self.last_good = int(np.delete(trials, temporary).max(initial=self.last_good))
            self.seconds = float(rows.numbers[:, SECONDS].max(initial=self.seconds))


def has_failures_to_retry(folder: Path, record: Mapping[str, Any]) -> bool:
    """Whether a finished run of the user's own solver has a failed trial that is worth another try."""
    failed_trials = storage.read_json(folder / storage.RESULT)["failed_trials"]
    kind = device_class(record["settings"]["device"])
    if not failed_trials or kind is None or not traits_of(kind).is_unsafe:
        return False
    causes = _JournalState(folder, is_own_solver=True).causes.values()
    return any(cause is not FailureCause.NOT_FINITE for cause in causes)


def budget_warnings(folder: Path) -> list[str]:
    """If a finished run had used up its budget, a warning that says how to search further."""
    result = storage.read_json(folder / storage.RESULT)
    options = {
        StopCause.TRIAL_LIMIT: f"--trials {2 * result['trials']}",
        StopCause.TIME_LIMIT: f"--time {math.ceil(2 * result['search_seconds'])}",
    }
    if (option := options.get(stored_stop_cause(result))) is None:
        return []
    remedy = f"to go further, give a larger budget, as in `wavefit resume {quoted(folder)} {option}`"
    return [f"this run had ended already, because {result['stop_reason']}; {remedy}"]


def present_segment(study: Study, folder: Path) -> Segment:
    # run.json lists only the segments after the first.
    segments = segments_of(storage.read_json(folder / storage.RUN))
    return segments[-1] if segments else Segment(0, study.search.trials, study.search.time)


def check_budget(study: Study, folder: Path, wanted: SearchSettings) -> None:
    """Raises StudyError if the run has used up the `wanted` trials or time already."""
    result = storage.read_json(folder / storage.RESULT) if storage.status_of(folder) else {}
    present, state = present_segment(study, folder), _JournalState(folder, is_own_solver=False)
    _new_budget((present.trials, present.time), wanted, state, result)


def prepare_resume(study: Study, folder: Path, dispatcher: Dispatcher, wanted: SearchSettings) -> bool:
    """Bring the journal and run.json up to date, and return whether anything is left to search or verify.

    `wanted` holds the new `trials` and `time`, if the user gave any.
    """
    is_own_solver = study.problem.traits.is_unsafe
    result = storage.read_json(folder / storage.RESULT) if storage.status_of(folder) else {}
    state = _JournalState(folder, is_own_solver)
    present = present_segment(study, folder)
    budget = _new_budget((present.trials, present.time), wanted, state, result)

    # If an unfinished run ends in failures, remove those, so that it continues as if they had not happened.
    end = state.last if _has_ended(result) else max(state.last_good, present.after)
    if end < state.last:
        truncate_feedback(folder, end)
        journal.rewrite(folder, end, {})
    has_new_segment = False
    if is_own_solver:
        for trial, row in _retry(study, folder, dispatcher, state, end):
            # If a finished run ends in failures, the search continues from the first that now succeeds.
            is_in_final_failures = trial > state.last_good
            last_kept = trial if is_in_final_failures else end
            begin_segment(folder, _next_segment(present, last_kept, budget, result))
            journal.rewrite(folder, last_kept, {trial: row})
            has_new_segment = True
            if is_in_final_failures:
                break
    if budget and not has_new_segment:
        begin_segment(folder, _next_segment(present, end, budget, result))
    return has_new_segment or budget is not None or not _has_ended(result)


def _has_ended(result: Mapping[str, Any]) -> bool:
    return result.get("status") not in (None, "interrupted")


def _next_segment(present: Segment, after: int, budget: _Budget | None, result: Mapping[str, Any]) -> Segment:
    """The segment that begins after trial number `after`. Its incumbent is the run's result so far."""
    incumbent = next((design["trial"] for design in result.get("alternatives", [])), None)
    was_met = result.get("status") == "met"
    if present.after and not _has_ended(result):
        # An unfinished segment has no result of its own, so the result of the one before it stands.
        incumbent, was_met = present.incumbent, present.was_met
    trials, time = budget or (present.trials, present.time)
    coarse_solves = result.get("coarse_solves", present.coarse_solves)
    return Segment(after, trials, time, incumbent, was_met, coarse_solves)


def _new_budget(
    present: _Budget, wanted: SearchSettings, state: _JournalState, result: Mapping[str, Any]
) -> _Budget | None:
    """The new budget, or None if it stays. A limit that was reached and is not given again is lifted."""
    (trials, time), cause = present, stored_stop_cause(result)
    seconds = max(state.seconds, result.get("search_seconds", 0.0))
    is_too_few = wanted.trials is not None and wanted.trials <= state.last
    is_too_short = wanted.time is not None and wanted.time <= seconds
    # Repeating the present budget is no error. It begins a segment only if a finished run left some unspent.
    is_repeated = wanted.trials in (None, trials) and wanted.time in (None, time)
    has_some_left = _has_ended(result) and not is_too_few and not is_too_short
    if not (wanted.trials or wanted.time) or (is_repeated and not has_some_left):
        return None
    if is_too_few:
        raise StudyError(
            f"it counts the whole run, which has made {state.last:,}; give more than that", ("trials",)
        )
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
    """Solve the failed trials up to `end` again, and yield (trial, new journal row) for each that succeeds.

    Only another try can tell a licence server that was down from a design that cannot be meshed. Consecutive
    failures are tried first, since they suggest an outage. The failures after the last good trial are tried
    last, since the caller stops at the first of those that succeeds.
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
        if repeats[group] >= _MAX_REPEATS_OF_A_MESSAGE or (repeats.total() >= _MAX_REPEATS and not is_at_end):
            continue
        point = row[len(FIXED_COLUMNS) : len(FIXED_COLUMNS) + size]
        task = stored.with_known(partial(score, study.problem, point[None], Feedback()), point)
        scores = stored.store_new(dict(dispatcher.run([task]))[0], point, trial)
        if isinstance(scores, LostTask) or scores.failures:
            repeats[group] += 1
            continue
        repeats[group] = 0
        row[[OBJECTIVE, VIOLATION]] = scores.objective[0], scores.violation[0]
        row[len(FIXED_COLUMNS) + size :] = scores.goals[0]
        yield trial, row
