"""Readies a run's folder for `resume`: tries failed trials again, and sets a larger budget."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.registry import device_class
from ...forward.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.needs import needs_of
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from ..inputs.settings import MAX_TRIALS, SearchSettings
from ..search.budget import SPENT, TIMED_OUT
from ..search.scores import Feedback, score
from ..search.solves import Solves
from ..store import journal, storage
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, SECONDS, TRIAL, VIOLATION
from ..store.legs import Leg, begin_leg, legs_of
from ..store.replay import cut_feedback
from ..study import Study

# A built-in solver fails alike every time, unless it was its process that failed.
_PASSING = re.compile("its worker process died|timed out|it killed every|the run was stopped")
# The model answered, so nothing stood in its way.
_LASTING = re.compile("is NaN, infinite or absent")
# A cause that shows again this often counts as lasting; and so do all, after this many in total.
_REPEATS_OF_A_CAUSE, _REPEATS_IN_ALL = 2, 8


@dataclass
class _Journalled:
    """`last_good` and `last` are trial numbers. `failed` holds rows and reasons, by trial."""

    count: int = 0
    last: int = 0
    last_good: int = 0
    seconds: float = 0.0
    failed: dict[int, tuple[Floats, str]] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path, is_own_solver: bool) -> "_Journalled":
        """A failure that cannot have passed counts as good."""
        found = cls()
        for rows in journal.read_rows(folder):
            trials = rows.numbers[:, TRIAL].astype(int)
            doubtful = [row for row, why in rows.failures.items() if is_own_solver or _PASSING.match(why)]
            found.failed |= {int(trials[row]): (rows.numbers[row], rows.failures[row]) for row in doubtful}
            found.count, found.last = found.count + len(trials), int(trials.max(initial=found.last))
            found.last_good = int(np.delete(trials, doubtful).max(initial=found.last_good))
            found.seconds = float(rows.numbers[:, SECONDS].max(initial=found.seconds))
        return found


def has_passing_failures(folder: Path, record: dict[str, Any]) -> bool:
    """Whether a finished run holds a failure that is worth another try."""
    kind = device_class(record["settings"]["device"])
    if kind is None or not needs_of(kind).is_unsafe:
        return False
    return any(
        not _LASTING.search(why) for rows in journal.read_rows(folder) for why in rows.failures.values()
    )


def budget_note(result: dict[str, Any], folder: Path) -> list[str]:
    """For a finished run that is resumed as it is."""
    options = {
        SPENT: f"--trials {2 * result['trials']}",
        TIMED_OUT: f"--time {math.ceil(2 * result['search_seconds'])}",
    }
    if (option := options.get(result["stop_reason"])) is None:
        return []
    remedy = f"to go further, give a larger budget, as in `wavefit resume {folder} {option}`"
    return [f"this run had ended already, because {result['stop_reason']}; {remedy}"]


def go_on(study: Study, folder: Path, dispatcher: Dispatcher, wanted: SearchSettings) -> bool:
    """Whether there is anything left to search or judge. `wanted` holds the new limits, if any."""
    legs, is_own_solver = legs_of(storage.read_json(folder / storage.RUN)), study.problem.needs.is_unsafe
    result = storage.read_json(folder / storage.RESULT) if storage.status_of(folder) else {}
    has_ended = result.get("status") not in (None, "interrupted")
    journalled = _Journalled.read(folder, is_own_solver)
    now = (legs[-1].trials, legs[-1].time) if legs else (study.search.trials, study.search.time)
    limits = _limits(now, wanted, journalled, result)
    incumbent = next((design["trial"] for design in result.get("alternatives", [])), None)
    was_met = result.get("status") == "met"
    if legs and not has_ended:
        incumbent, was_met = legs[-1].incumbent, legs[-1].was_met

    def begin(after: int) -> None:
        coarse_solves = result.get("coarse_solves", legs[-1].coarse_solves if legs else 0)
        begin_leg(folder, Leg(after, *(limits or now), incumbent, was_met, coarse_solves))

    def cut(after: int) -> None:
        if after < journalled.last:
            cut_feedback(folder, after)
            journal.rewrite(folder, after, {})

    # The failures with which a search broke off are taken back, so that it goes on as if they had never been.
    end = journalled.last if has_ended else max(journalled.last_good, legs[-1].after if legs else 0)
    cut(end)
    has_begun = False
    for trial, row in _mended(study, folder, dispatcher, journalled, end) if is_own_solver else ():
        is_outage = trial > journalled.last_good
        begin(trial if is_outage else end)
        journal.rewrite(folder, trial if is_outage else end, {trial: row})
        has_begun = True
        if is_outage:
            break
    if limits and not has_begun:
        begin(end)
    return has_begun or limits is not None or not has_ended


def _limits(
    now: tuple[int | None, float | None],
    wanted: SearchSettings,
    journalled: _Journalled,
    result: dict[str, Any],
) -> tuple[int | None, float | None] | None:
    """The new (trials, time), or None if they stay. One that is not given goes if it has been reached."""
    (trials, time), reason = now, result.get("stop_reason")
    made, seconds = journalled.last, max(journalled.seconds, result.get("search_seconds", 0.0))
    is_same = wanted.trials in (None, trials) and wanted.time in (None, time)
    is_too_few = wanted.trials is not None and wanted.trials <= made
    is_too_short = wanted.time is not None and wanted.time <= seconds
    has_ended = result.get("status") not in (None, "interrupted")
    if not (wanted.trials or wanted.time) or (is_same and (is_too_few or is_too_short or not has_ended)):
        return None
    if is_too_few:
        raise StudyError(
            f"it counts the whole run, which has made {made:,}; give more than that", ("trials",)
        )
    if is_too_short:
        raise StudyError(f"it counts the whole run, which has taken {seconds:.3g} s; give more", ("time",))
    if trials is None or reason == SPENT or made >= trials:
        trials = MAX_TRIALS
    if time is not None and (reason == TIMED_OUT or seconds >= time):
        time = None
    return wanted.trials or trials, wanted.time or time


def _mended(
    study: Study, folder: Path, dispatcher: Dispatcher, journalled: _Journalled, end: int
) -> Iterator[tuple[int, Floats]]:
    """Solve failed trials again, and yield the new rows of those that now succeed.

    No message tells a licence server that was down from a design that cannot be meshed; only trying does.
    Trials that failed in a row come first, as likeliest to have shared a cause, and the run's end comes last.
    """
    failed, size = journalled.failed, study.problem.space.size
    trials = [
        n for n, (row, why) in failed.items() if n <= end and not row[RELAXED] and not _LASTING.search(why)
    ]
    trials.sort(key=lambda n: (n > journalled.last_good, n - 1 not in failed and n + 1 not in failed, n))
    repeats: Counter[str] = Counter()
    solves = Solves(folder, is_costly=True)
    for trial in trials:
        row, reason = failed[trial]
        cause = re.sub(r"[\d.+-]+|; its files are kept.*", "", reason) + "end" * (
            trial > journalled.last_good
        )
        is_spent = repeats.total() >= _REPEATS_IN_ALL and trial <= journalled.last_good
        if repeats[cause] >= _REPEATS_OF_A_CAUSE or is_spent:
            continue
        point = row[None, len(FIXED_COLUMNS) : len(FIXED_COLUMNS) + size]
        task = solves.informed(partial(score, study.problem, point, Feedback()), point[0])
        scores = solves.kept(dict(dispatcher.run([task]))[0], point[0], trial)
        if isinstance(scores, Lost) or scores.failures:
            repeats[cause] += 1
            continue
        repeats[cause] = 0
        row[[OBJECTIVE, VIOLATION]] = scores.objective[0], scores.violation[0]
        row[len(FIXED_COLUMNS) + size :] = scores.goals[0]
        yield trial, row
